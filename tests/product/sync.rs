//! `sync` and `push` between processes.

use scrim_proto::blob::Role;

use crate::support::*;

/// Alice's space: its public blobs, and a private document with a file.
pub(crate) struct Space {
    pub(crate) root: String,
    pub(crate) public: Vec<Block>,
    pub(crate) plan: Doc,
}

pub(crate) fn alices_space(site_url: &str) -> Space {
    let alice = scene::key("alice");
    let news = Doc::new(&alice, "/news", Public).attach("Open house", &scene::file("poster", 300_000));
    let plan = Doc::new(&alice, "/plan", Private).write("The merger").attach("Terms", &scene::file("terms", 600_000));
    let grant = scene::grant(&alice, scene::key("bob").principal(), Role::Writer, "");
    Space {
        root: format!("hm://{}", account(&alice)),
        public: [Doc::home(&alice, site_url).blocks, news.blocks, vec![grant]].concat(),
        plan,
    }
}

/// A node that may resolve sites on loopback, with these keys.
pub(crate) fn device(keys: &[&str]) -> Scrim {
    let node = Scrim::new();
    node.ok(&["config", "--allow-private-sites"]);
    keys.iter().for_each(|name| _ = node.add_key(name));
    node
}

/// A running site that holds all of Alice's space.
pub(crate) fn alices_site(flags: &[&str]) -> (Scrim, Space) {
    let site = Scrim::serving(&[&["--host", &account(&scene::key("alice")), "--allow-private-sites"], flags].concat());
    let space = alices_space(site.http());
    site.import(&[&space.public[..], &space.plan.blocks].concat());
    (site, space)
}

#[test]
fn a_node_with_only_a_key_gets_the_private_blobs_in_one_sync_and_a_stranger_does_not() {
    let (site, space) = alices_site(&["--listen", "/ip4/127.0.0.1/tcp/0", "--listen", "/ip4/127.0.0.1/udp/0/quic-v1"]);
    let everything = cids(&[&space.public, &space.plan.blocks]);
    for (key, transport, expected) in
        [("alice", 0, &everything), ("bob", 1, &everything), ("mallory", 0, &cids(&[&space.public]))]
    {
        let (node, peer) = (device(&[key]), site.ready["addrs"][transport].as_str().unwrap());
        let ran = node.run(&["sync", &space.root, "--recursive", "--peer", peer]);
        assert_eq!(
            (&ran.lines()[0]["fetched"], &ran.lines()[0]["failed"], ran.code),
            (&json!(expected.len()), &json!(0), 0),
            "{key}"
        );
        assert_eq!((&node.blobs(&[]), node.blobs(&["--as", "public"])), (expected, cids(&[&space.public])));
        assert_eq!(ran.stderr.contains("scrim join"), key == "bob", "{}", ran.stderr);
        assert_eq!(node.ok(&["sync", &space.root, "--recursive", "--peer", peer])["fetched"], 0);
    }
}

#[test]
fn one_private_document_syncs_to_a_writer_who_has_nothing_yet() {
    let ((site, space), laptop) = (alices_site(&[]), device(&["bob"]));
    laptop.ok(&["sync", &space.plan.resource.to_string(), "--peer", site.address()]);
    assert!(laptop.blobs(&[]).is_superset(&cids(&[&space.plan.blocks])));
}

#[test]
fn an_account_is_proved_only_to_the_site_or_a_peer_named_for_the_space() {
    let (_site, space) = alices_site(&[]);
    let (other, mut laptop) = (Scrim::serving(&[]), device(&["alice", "carol"]));
    other.import(&[&space.public[..], &space.plan.blocks].concat());
    laptop.start(&[]);
    let sync = ["sync", &space.root, "--recursive", "--peer", other.address()];
    let proved = || other.ok(&["status"])["peers"][0]["proved"].clone();
    assert!(laptop.run(&sync).stderr.contains("not this space's site"));
    assert_eq!((laptop.blobs(&[]), proved()), (cids(&[&space.public]), json!([])));
    laptop.ok(&[&sync[..], &["--prove"]].concat());
    assert_eq!(
        (laptop.blobs(&[]), proved()),
        (cids(&[&space.public, &space.plan.blocks]), json!([account(&scene::key("alice"))]))
    );
}

#[test]
fn a_push_takes_private_blobs_to_the_site_alone() {
    let (site, other, laptop) = (Scrim::serving(&[]), Scrim::serving(&[]), device(&["alice"]));
    let space = alices_space(site.http());
    laptop.import(&[&space.public[..], &space.plan.blocks].concat());
    for (peer, expected) in [(&site, cids(&[&space.public, &space.plan.blocks])), (&other, cids(&[&space.public]))] {
        let push = ["push", &space.root, "--recursive", "--peer", peer.address()];
        assert_eq!(laptop.ok(&push), json!({"announced": expected.len(), "sent": expected.len(), "failed": 0}));
        assert_eq!((peer.blobs(&[]), &laptop.ok(&push)["sent"]), (expected, &json!(0)));
    }
}

#[test]
fn a_sync_asks_for_the_file_blocks_that_are_missing() {
    let (alice, file) = (scene::key("alice"), scene::file("map", 600_000));
    let (news, elsewhere) = (
        Doc::new(&alice, "/news", Public).link("A map", &[file[0].cid()]),
        Doc::new(&alice, "/maps", Public).attach("Maps", &file),
    );
    let (peer, node) = (Scrim::serving(&[]), Scrim::new());
    node.import(&news.blocks);
    let sync = ["sync", &news.resource.to_string(), "--peer", peer.address()];
    assert_eq!(node.ok(&sync)["missing"], 1);
    // The peer's set for /news is empty, and it serves the file all the same.
    peer.import(&elsewhere.blocks);
    assert_eq!((&node.ok(&sync)["missing"], node.blobs(&[])), (&json!(0), cids(&[&news.blocks, &file])));
}

#[test]
fn a_peer_that_cannot_be_reached_is_named_with_the_cause() {
    let (mut peer, other, node) = (Scrim::serving(&[]), Scrim::serving(&["--network", "other"]), Scrim::new());
    let root = alices_space("").root;
    let sync = |address: &str, code, words: &str| node.fails(code, &["sync", &root, "--peer", address], words);
    sync(other.address(), 1, "network");
    let (bare, _) = peer.address().split_once("/p2p/").unwrap();
    sync(&format!("{bare}/p2p/{}", other.ready["peer_id"].as_str().unwrap()), 1, "another peer answers there");
    sync(bare, 2, "must end in /p2p/");
    peer.kill();
    sync(peer.address(), 1, &format!("peer {}: cannot connect: Connection refused", peer.address()));
}
