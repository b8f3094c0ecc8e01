//! `repair` saves and fetches what it can, and opens nothing.

use std::fs;

use super::story::*;
use crate::support::*;

const SERVE: [&str; 5] = ["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0"];

/// A running node that has the same blobs, as a peer's.
fn colleague(node: &Scrim, flags: &[&str]) -> Scrim {
    let peer = Scrim::serving(flags);
    let archive = peer.path("all.car");
    node.ok(&["export", archive.to_str().unwrap()]);
    peer.ok(&["import", "--untrusted", "all.car"]);
    peer
}

#[track_caller]
fn stays_off_the_network(node: &Scrim, peer: &Scrim) {
    let space = format!("hm://{}", account(&scene::key("alice")));
    for command in
        [&SERVE[..], &["push", &space, "--peer", peer.address()], &["sync", &space, "--peer", peer.address()]]
    {
        node.fails(1, command, "the node stays off the network");
    }
}

#[test]
fn a_sound_folder_needs_nothing_and_a_served_one_is_left_alone() {
    let mut node = settled("alice");
    let before = holdings(&node);
    assert_eq!(node.ok(&["repair"]), json!({"fetched": 0, "missing": [], "lost": [], "set_aside": []}));
    assert_eq!(holdings(&node), before);
    node.start(&[]);
    node.fails(1, &["repair"], "stop `scrim serve` first");
}

#[test]
fn lost_blocks_are_listed_then_fetched_and_keep_their_origins() {
    let mut node = settled("alice");
    go_on(&node, "alice");
    // Only its origin keeps this file from the stranger who links to it.
    let loose = scene::file("loose", 40_000);
    let graft = Doc::new(&scene::key("mallory"), "/mine", Public).link("Mine", &[loose[0].cid()]);
    node.import(&loose);
    node.ok(&["import", "--untrusted", &node.write("graft.car", scene::archive(&graft.blocks))]);
    let peer = colleague(&node, &[]);
    let before = (node.blobs(&[]), node.blobs(&["--as", "public"]));
    assert!(before.1.is_disjoint(&cids(&[&loose])));

    fs::remove_file(node.path("data").join(PACK)).unwrap();
    assert_eq!(node.fails(1, &["check"], "unavailable").lines()[0]["problems"], 3);
    assert_eq!(node.fails(1, &["repair"], "it has lost").lines()[0]["missing"].as_array().unwrap().len(), 3);
    stays_off_the_network(&node, &peer);

    let repaired = node.ok(&["repair", "--peer", peer.address()]);
    assert_eq!((&repaired["fetched"], &repaired["missing"]), (&json!(3), &json!([])));
    assert_eq!((node.blobs(&[]), node.blobs(&["--as", "public"])), before);
    node.start(&[]);
    assert_eq!(node.ok(&["check"])["problems"], 0);
}

#[test]
fn a_members_device_fetches_from_the_site_unasked() {
    let node = settled("alice");
    let site = colleague(&node, &["--allow-private-sites"]);
    let home = Doc::home(&scene::key("alice"), site.http());
    site.import(&home.blocks);
    node.ok(&["config", "--allow-private-sites"]);
    node.import(&home.blocks);
    let before = holdings(&node);
    fs::write(node.path("data").join(PACK), [0; 40_000]).unwrap();
    assert_eq!(node.ok(&["repair"])["fetched"], 1);
    assert_eq!((node.blobs(&[]).len(), &holdings(&node)[2..]), (before[0].len(), &before[2..]));
}

#[test]
fn a_pack_or_a_key_that_turns_up_after_a_repair_is_taken_back() {
    let node = settled("alice");
    go_on(&node, "alice");
    let sound = files(&node.path("data"));
    let before = (node.blobs(&[]), node.lines(&["key", "list"]));
    let lost = [PACK, "keys/me.hmkey.json", "peer.key"];
    for name in lost {
        fs::write(node.path("data").join(name), &sound[std::path::Path::new(name)][..20]).unwrap();
    }
    let report = node.fails(1, &["repair"], "it has lost").lines().remove(0);
    assert_eq!(["missing", "lost", "set_aside"].map(|list| report[list].as_array().unwrap().len()), [2, 2, 3]);
    for name in lost {
        fs::write(node.path("data").join(name), &sound[std::path::Path::new(name)]).unwrap();
    }
    node.ok(&["repair"]);
    assert_eq!((node.blobs(&[]), node.lines(&["key", "list"])), before);
    assert_eq!(node.ok(&["check"])["problems"], 0);
}

#[test]
fn an_older_or_a_lost_index_does_not_serve_until_the_operator_agrees() {
    let foreign = fs::read(settled("bob").path("data/index.db")).unwrap();
    for how in ["older", "missing", "another node's"] {
        let mut node = settled("alice");
        let older = fs::read(node.path("data/index.db")).unwrap();
        let news = go_on(&node, "alice");
        let peer = colleague(&node, &[]);
        let blobs = node.blobs(&[]);
        let pack = fs::read(node.path("data").join(PACK)).unwrap();
        match how {
            "older" => fs::write(node.path("data/index.db"), older),
            "missing" => fs::remove_file(node.path("data/index.db")),
            _ => fs::write(node.path("data/index.db"), &foreign),
        }
        .unwrap();

        node.fails(1, &["repair", "--peer", peer.address()], "masks, exclusions");
        assert_eq!(node.blobs(&[]), blobs, "{how}");
        assert!(files(&node.path("data/set-aside")).values().any(|kept| kept.ends_with(&pack[40_000..])), "{how}");
        // The mask is gone, so the masked Change would be served.
        assert!(node.blobs(&["--as", "public"]).contains(&news.head.to_string()));
        stays_off_the_network(&node, &peer);
        node.fails(1, &["repair"], "masks, exclusions");

        node.ok(&["mask", "new", "notice", "--reason", "A notice"]);
        assert_eq!(node.ok(&["repair", "--accept"])["accepted"], 1);
        node.start(&[]);
        assert_eq!(node.ok(&["check"])["problems"], 0);
    }
}

#[test]
fn an_index_with_damaged_pages_keeps_the_rows_of_the_others() {
    let node = settled("alice");
    let news = go_on(&node, "alice");
    let small: Vec<Block> = (0..100).flat_map(|number| scene::file(&number.to_string(), 3_000)).collect();
    node.import(&small);
    let sound = files(&node.path("data"));
    let index = &sound[std::path::Path::new("index.db")];
    let held = node.blobs(&[]);
    let page = index.windows(64).position(|bytes| bytes == &small[50].data()[..64]).unwrap() / 4096 * 4096;
    let holed = [&index[..page], &[0; 4096], &index[page + 4096..]].concat();
    for (damaged, at_least) in [(&holed[..], held.len() - 2), (&index[..page], 40)] {
        lay_out(&node.path("data"), &sound);
        fs::write(node.path("data/index.db"), damaged).unwrap();
        node.fails(1, &["repair"], "parts of the index");
        let saved = node.blobs(&[]);
        assert!((at_least..held.len()).contains(&saved.len()), "{} of at least {at_least}", saved.len());
        assert!(saved.is_subset(&held), "{:?}", saved.difference(&held));
        assert!(saved.is_superset(&cids(&[&news.blocks])), "{:?}", cids(&[&news.blocks]).difference(&saved));
        assert!(!node.blobs(&["--as", "public"]).contains(&news.head.to_string()), "the mask is saved");
        assert_eq!(node.ok(&["check"])["problems"], 0);
        assert!(fs::read(node.path("data/set-aside/index.db")).unwrap() == damaged);
    }
}

#[test]
fn a_damaged_private_ref_is_not_simply_dropped() {
    let mut node = settled("alice");
    let page = Doc::new(&scene::key("alice"), "/page", Public).write("Soon withdrawn");
    node.import(&page.blocks);
    node.lines(&["unpublish", "--key", "me", "--path", "/page"]);
    let index = rusqlite::Connection::open(node.path("data/index.db")).unwrap();
    index.execute("UPDATE blocks SET data = zeroblob(size) WHERE id = (SELECT max(id) FROM blocks)", ()).unwrap();
    drop(index);
    node.fails(1, &["repair"], &format!("of {}", page.resource));
    assert_eq!(node.lines(&["ls", "--as", "public"]).len(), 1, "the page would be on the web again");
    node.fails(1, &SERVE, "the node stays off the network");
    node.ok(&["repair", "--accept"]);
    node.start(&[]);
}

#[test]
fn gc_spares_what_a_lost_blob_kept_in_use() {
    let node = Scrim::new();
    let page = illustrated("alice", "page", Public);
    node.ok(&["import", "--untrusted", &node.write("page.car", scene::archive(&page.blocks))]);
    let change = page.blocks.iter().find(|block| block.cid() == page.head).unwrap();
    let index = rusqlite::Connection::open(node.path("data/index.db")).unwrap();
    assert_eq!(index.execute("UPDATE blocks SET data = zeroblob(size) WHERE data = ?", [&change.data()[..]]), Ok(1));
    drop(index);
    node.fails(1, &["repair"], "it has lost");
    let left = node.blobs(&[]);

    for command in ["status", "check"] {
        assert!(node.run(&[command]).stderr.contains("it has lost"), "{command}");
    }
    let gc = ["gc", "--older-than", "0s"];
    assert!(node.fails(1, &gc, "gc waits").stderr.contains(r#""code":"needs_acceptance""#));
    assert_eq!(node.blobs(&[]), left);
    node.ok(&["repair", "--accept"]);
    assert_ne!(node.ok(&gc)["blobs"], 0);
}
