//! `revoke`, `who`, `members`, and the warnings of an unguarded space.

use std::collections::BTreeSet;

use scrim_proto::{
    Blob,
    blob::{Body, Change},
    scene::attribute,
};

use super::*;

/// Ann's node, her space's site, and the node of Bob, a writer at a path.
struct Team {
    ann: Scrim,
    site: Scrim,
    bob: Scrim,
    space: String,
}

fn id(name: &str) -> String {
    account(&scene::key(name))
}

impl Team {
    fn with_bob_at(path: &str) -> Self {
        let (ann, space) = anns();
        let site = Scrim::serving(&["--host", &space, "--allow-private-sites"]);
        ann.lines(&["config", "--allow-private-sites"]);
        ann.ok(&["site", site.http(), "--key", "ann"]);
        ann.ok(&["grant", &id("bob"), "--key", "ann", "--path", path]);
        let bob = Self::device(&site, "bob");
        Self { ann, site, bob, space }
    }

    fn device(site: &Scrim, name: &str) -> Scrim {
        let node = Scrim::new();
        node.add_key(name);
        node.lines(&["config", "--allow-private-sites"]);
        node.ok(&["sync", site.http(), "--recursive"]);
        node
    }

    fn bob_writes(&self, path: &str, text: &str, visibility: &str) {
        publish(&self.bob, path, text, &["--key", "bob", "--space", &self.space, visibility]);
    }

    fn at(&self, path: &str) -> String {
        format!("{}{path}", self.space)
    }

    fn on_site(&self, path: &str, reader: &str) -> Option<String> {
        cat(&self.site, &self.at(path), &["--as", &id(reader)])
    }
}

fn who(node: &Scrim, target: &str) -> BTreeSet<String> {
    node.lines(&["who", target]).iter().map(|line| text(line, "subject").to_owned()).collect()
}

#[test]
fn revoking_keeps_work_that_only_the_site_had_and_shuts_the_member_out_there() {
    let team = Team::with_bob_at("/");
    team.bob_writes("/leads", "first", "--private");
    team.bob_writes("/leads", "second", "--private");
    team.bob_writes("/news", "hello", "--public");
    publish(&team.ann, "/old", "stale", &[]);
    team.bob.ok(&["sync", team.site.http(), "--recursive"]);
    team.bob.ok(&["delete", "--key", "bob", "--space", &team.space, "--path", "/old"]);
    assert!(team.on_site("/leads", "bob").is_some());

    let planned = team.ann.ok(&["revoke", &id("bob"), "--key", "ann", "--dry-run"]);
    assert!(team.on_site("/leads", "bob").is_some());
    let revoked = team.ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
    assert_eq!(revoked["kept"], json!(["/leads", "/news", "/old"].map(|path| team.at(path))));
    assert_eq!((&planned["kept"], &planned["revoked"]), (&revoked["kept"], &revoked["revoked"]));

    assert_eq!(team.on_site("/leads", "ann").unwrap(), "second\n");
    assert_eq!(team.on_site("/news", "mallory").unwrap(), "hello\n");
    assert_eq!((team.on_site("/leads", "bob"), team.on_site("/old", "ann")), (None, None));
    assert_eq!(team.ann.ok(&["status"])["undelivered"], json!([]));
    team.bob_writes("/news", "defaced", "--public");
    assert_eq!(team.on_site("/news", "mallory").unwrap(), "hello\n");
    team.ann.fails(1, &["revoke", &id("bob"), "--key", "ann"], "no grant");

    let again = team.ann.run(&["grant", &id("bob"), "--key", "ann"]);
    assert!(again.stderr.contains("new key"), "{again:?}");
    assert!(team.on_site("/leads", "bob").is_some());
}

#[test]
fn a_page_that_links_to_a_private_file_is_not_signed_again() {
    let team = Team::with_bob_at("/blog");
    team.ann.write("pay.bin", "salaries");
    publish(&team.ann, "/plan", "[pay](pay.bin)", &["--private"]);
    team.bob_writes("/blog", "harmless", "--public");
    let link = format!("[pay](ipfs://{})", file_cid("salaries"));
    publish(&team.bob, "/blog", &link, &["--key", "bob", "--space", &team.space, "--yes"]);

    let revoked = team.ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
    assert_eq!(revoked["dropped"][0]["opens"], file_cid("salaries"));
    for node in [&team.ann, &team.site] {
        assert_eq!(cat(node, &file_cid("salaries"), AS_PUBLIC), None);
        assert_eq!(cat(node, &file_cid("salaries"), &["--as", &id("ann")]).unwrap(), "salaries");
        assert_eq!(cat(node, &team.at("/blog"), AS_PUBLIC).unwrap(), "harmless\n");
    }
}

#[test]
fn for_a_stolen_key_only_what_was_held_by_then_is_kept() {
    let team = Team::with_bob_at("/");
    team.bob_writes("/news", "honest", "--public");
    team.ann.ok(&["sync", team.site.http(), "--recursive"]);
    let stolen = jiff::Timestamp::now().to_string();
    team.bob_writes("/news", "forged", "--public");
    let revoked = team.ann.ok(&["revoke", &id("bob"), "--key", "ann", "--held-by", &stolen]);
    assert_eq!(
        (&revoked["dropped"][0]["resource"], &revoked["dropped"][0]["opens"]),
        (&json!(team.at("/news")), &json!(null))
    );
    assert_eq!(team.on_site("/news", "mallory").unwrap(), "honest\n");
}

#[test]
fn with_the_site_down_a_revocation_holds_here_and_arrives_later() {
    let mut team = Team::with_bob_at("/");
    publish(&team.ann, "/plan", "secret", &["--private"]);
    let http = team.site.http().trim_start_matches("http://").to_owned();
    team.site.kill();
    let ran = team.ann.run(&["revoke", &id("bob"), "--key", "ann"]);
    assert!(ran.code == 0 && ran.stderr.contains("waits in the outbox"), "{ran:?}");
    assert_eq!(cat(&team.ann, &team.at("/plan"), &["--as", &id("bob")]), None);
    assert_eq!(team.ann.ok(&["status"])["undelivered"], json!([team.space]));
    assert!(team.on_site("/plan", "bob").is_some());

    team.site.start(&["--http", &http]);
    team.ann.start(&[]);
    eventually("the site has the revocation", || team.on_site("/plan", "bob").is_none());
    assert!(team.on_site("/plan", "ann").is_some());
}

#[test]
fn a_writer_revokes_a_device_that_never_wrote_and_the_teams_site_hears_of_it() {
    let team = Team::with_bob_at("/");
    publish(&team.ann, "/plan", "secret", &["--private"]);
    team.bob.ok(&["grant", &id("phone"), "--key", "bob", "--role", "agent"]);
    team.bob.ok(&["push", &format!("hm://{}", id("bob")), "--peer", team.site.address()]);
    assert!(team.on_site("/plan", "phone").is_some());
    team.ann.fails(1, &["revoke", &id("phone"), "--key", "ann"], "no grant");

    team.bob.ok(&["revoke", &id("phone"), "--key", "bob"]);
    assert_eq!(team.on_site("/plan", "phone"), None);
    assert!(team.on_site("/plan", "bob").is_some());
}

#[test]
fn a_site_that_the_member_named_hears_of_the_revocation_and_can_be_named_again() {
    let team = Team::with_bob_at("/");
    publish(&team.ann, "/plan", "secret", &["--private"]);
    for place in ["--clear", team.site.http()] {
        team.bob.ok(&["site", place, "--key", "bob", "--space", &team.space]);
    }
    let revoked = team.ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
    assert_eq!(revoked["siteless"], json!([id("ann")]));
    assert_eq!(team.on_site("/plan", "bob"), None);
    assert_eq!(who(&team.ann, &team.at("/plan")), [id("ann")].into());

    team.ann.ok(&["site", team.site.http(), "--key", "ann"]);
    assert_eq!(who(&team.ann, &team.at("/plan")), [id("ann"), text(&team.site.ready, "peer_id").into()].into());
}

#[test]
fn a_member_who_clears_or_moves_the_site_does_not_keep_the_revocation_from_it() {
    let elsewhere = Scrim::serving(&["--allow-private-sites"]);
    for place in ["--clear", elsewhere.http()] {
        let team = Team::with_bob_at("/");
        publish(&team.ann, "/plan", "secret", &["--private"]);
        team.bob.ok(&["site", place, "--key", "bob", "--space", &team.space]);
        team.bob.ok(&["push", &team.space, "--peer", team.site.address()]);
        assert!(team.on_site("/plan", "bob").is_some());

        let revoked = team.ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
        assert_eq!((&revoked["displaced_sites"], &revoked["undelivered"]), (&json!([team.site.http()]), &json!([])));
        assert_eq!(team.on_site("/plan", "bob"), None, "{place}");
        assert!(team.on_site("/plan", "ann").is_some());
    }
}

#[test]
fn a_path_writers_link_is_not_signed_again_because_this_node_has_joined_its_space() {
    let team = Team::with_bob_at("/blog");
    team.ann.write("pay.bin", "salaries");
    publish(&team.ann, "/plan", "[pay](pay.bin)", &["--private"]);
    team.bob_writes("/blog", "harmless", "--public");
    let link = format!("[pay](ipfs://{})", file_cid("salaries"));
    publish(&team.bob, "/blog", &link, &["--key", "bob", "--space", &team.space, "--yes"]);
    team.ann.ok(&["join", &id("bob")]);

    team.ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
    assert_eq!(cat(&team.site, &file_cid("salaries"), AS_PUBLIC), None);
    assert_eq!(cat(&team.site, &file_cid("salaries"), &["--as", &id("ann")]).unwrap(), "salaries");
    assert_eq!(cat(&team.site, &team.at("/blog"), AS_PUBLIC).unwrap(), "harmless\n");
}

/// Bob's Change at a time of his choice, and a Ref to it.
fn dated(doc: Doc, ts: i64, key: &str, value: &str) -> Doc {
    let mut doc = Doc { author: scene::key("bob"), ..doc }.change(vec![attribute(key, value)]);
    let change = Blob::decode(doc.blocks.pop().unwrap().data()).unwrap().unwrap();
    let change = Blob::sign(&doc.author, ts, change.body).unwrap();
    doc.head = change.cid();
    doc.blocks.push(change);
    doc.publish()
}

#[test]
fn a_version_that_nothing_can_follow_is_not_signed_again() {
    let (ann, _) = anns();
    ann.ok(&["grant", &id("bob"), "--key", "ann"]);
    let page = |path| Doc::new(&scene::key("ann"), path, Public).write("ours");
    ann.import(&dated(page("/late"), 1 << 48, "name", "frozen").blocks);
    let last = Doc { author: scene::key("bob"), generation: i64::MAX, ..page("/last") };
    ann.import(&[&last.blocks[..], &[last.tombstone()]].concat());

    let revoked = ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
    assert_eq!([&revoked["dropped"][0]["freezes"], &revoked["dropped"][1]["freezes"]], [&json!(true); 2]);
    for path in ["/late", "/last"] {
        publish(&ann, path, "ours again", &[]);
        ann.ok(&["delete", "--key", "ann", "--path", path]);
    }
}

#[test]
fn a_site_named_under_another_genesis_does_not_outlast_the_owners() {
    let (ann, _) = anns();
    let (his, hers) = (Scrim::serving(&["--allow-private-sites"]), Scrim::serving(&["--allow-private-sites"]));
    ann.lines(&["config", "--allow-private-sites"]);
    ann.ok(&["grant", &id("bob"), "--key", "ann"]);
    let aside = Doc::by(&scene::key("bob"), scene::resource(&scene::key("ann"), ""), Public);
    ann.import(&dated(aside, 1 << 46, "siteUrl", his.http()).blocks);
    ann.import(&Doc::home(&scene::key("ann"), hers.http()).blocks);
    let site = || ann.lines(&["members", "ann"]).last().unwrap()["url"].clone();
    assert_eq!(site(), hers.http());
    ann.ok(&["revoke", &id("bob"), "--key", "ann"]);
    assert_eq!(site(), hers.http());
}

#[test]
fn who_lists_exactly_those_whom_why_allows() {
    let Team { ann, site, bob, space } = Team::with_bob_at("/plan");
    let grant = ann.ok(&["grant", &id("cat"), "--key", "ann", "--path", "/other"]);
    let agency = bob.ok(&["grant", &id("phone"), "--key", "bob", "--role", "agent"]);
    copy(&bob, &ann);
    let plan = format!("{space}/plan");
    let version = text(&publish(&ann, "/plan", "secret", &["--private"]), "version").to_owned();
    let peer = text(&site.ready, "peer_id").to_owned();
    let readers = BTreeSet::from([id("ann"), id("bob"), id("phone"), peer.clone()]);
    let (start, end) = (&version[..24], format!("…{}", &version[version.len() - 8..]));
    for target in [&plan, &version, &format!("{plan}?v={version}"), start, &end] {
        assert_eq!(who(&ann, target), readers, "{target}");
    }
    for subject in [id("ann"), id("bob"), id("cat"), id("phone"), peer, "public".into()] {
        assert_eq!(ann.ok(&["why", &plan, "--as", &subject])["allowed"], readers.contains(&subject), "{subject}");
    }
    assert_eq!(ann.ok(&["why", &end, "--as", "ann"])["allowed"], true);
    ann.fails(1, &["why", "bafy2bz"], "give more of it");
    ann.fails(2, &["why", &plan, "--as", "nobody"], "no key named");
    let through = ann.lines(&["who", &plan]).into_iter().find(|line| line["subject"] == id("phone")).unwrap();
    assert!(text(&through, "through").contains(text(&agency, "cid")), "{through}");

    ann.lines(&["exclude", "add", &plan, "--from", &id("bob")]);
    assert!(who(&ann, &plan).is_disjoint(&[id("bob"), id("phone")].into()));
    publish(&ann, "/news", "hello", &[]);
    assert_eq!(who(&ann, &format!("{space}/news")), ["public".into()].into());
    ann.ok(&["unpublish", "--key", "ann", "--path", "/news"]);
    assert!(!who(&ann, &format!("{space}/news")).contains("public"));

    ann.ok(&["revoke", &id("cat"), "--key", "ann"]);
    let members = ann.lines(&["members", "ann"]);
    assert_eq!(
        members.iter().map(|line| text(line, "role")).collect::<Vec<_>>(),
        ["owner", "writer", "writer", "agent", "site"]
    );
    assert_eq!(
        (&members[1]["revoked"], &members[2]["revoked"], &members[2]["cid"]),
        (&json!(false), &json!(true), &grant["cid"])
    );
}

#[test]
fn excluding_on_a_device_says_that_the_site_goes_on_serving_and_lists_what_is_kept() {
    let team = Team::with_bob_at("/");
    team.bob_writes("/leads", "text", "--private");
    team.ann.ok(&["sync", team.site.http(), "--recursive"]);
    let exclude = ["exclude", "add", &team.space, "--from", &id("bob")];
    let ran = team.ann.run(&exclude);
    assert!(ran.code == 0 && ran.stderr.contains(&format!("scrim revoke {}", id("bob"))), "{ran:?}");
    let kept = team.ann.lines(&["exclude", "kept", &ran.lines()[0]["id"].to_string()]);
    assert_eq!(kept.iter().map(|line| text(line, "resource")).collect::<Vec<_>>(), [team.at("/leads")]);
    assert!(!team.site.run(&exclude).stderr.contains("goes on"));
}

#[test]
fn an_unguarded_space_is_never_silent_and_a_strangers_comes_with_no_advice() {
    let (ann, space) = anns();
    let site = Scrim::serving(&["--allow-private-sites"]);
    ann.lines(&["config", "--allow-private-sites"]);
    publish(&ann, "/plan", "secret", &["--private"]);
    let notes = |node: &Scrim, args: &[&str]| {
        let ran = node.run(args);
        assert_eq!(ran.code, 0, "{ran:?}");
        ran.stderr
    };
    let name_site = ["site", site.http(), "--key", "ann"];
    assert!(notes(&ann, &name_site).contains(&format!("--host {}", id("ann"))));
    let status = notes(&site, &["status"]);
    assert!(status.contains("unguarded") && !status.contains("join") && !status.contains("--host"), "{status}");
    assert_eq!(site.ok(&["status"])["unguarded"], json!([id("ann")]));

    assert!(notes(&ann, &["grant", &id("bob"), "--key", "ann", "--path", "/plan"]).contains("whole space"));

    site.lines(&["config", "--host", &space]);
    assert_eq!([notes(&site, &["status"]), notes(&ann, &name_site)], ["", ""]);
    assert_eq!(notes(&ann, &["grant", &id("cat"), "--key", "ann", "--path", "/plan"]), "");

    let bob = Team::device(&site, "bob");
    let join = format!("scrim join {}", id("ann"));
    let commands = [&["sync", site.http(), "--recursive"][..], &["subscribe", site.http()], &["status"]];
    for command in commands {
        let said = notes(&bob, command);
        assert!(said.contains(&join) && said.contains("trusted"), "{command:?}: {said}");
    }
    bob.ok(&["join", &space]);
    assert!(commands.iter().all(|command| !notes(&bob, command).contains("unguarded")));
}

#[test]
fn the_owner_takes_the_site_back_from_a_writer_whose_claim_no_time_can_follow() {
    let team = Team::with_bob_at("/");
    let home = team.ann.ok(&["cat", &team.space]);
    let head = text(&home, "version").parse().unwrap();
    let genesis = Blob::sign(&scene::key("ann"), 0, Body::Change(Change::default())).unwrap().cid();
    let ops = vec![attribute("siteUrl", "http://127.0.0.1:1")];
    let claim = Change { genesis: Some(genesis), deps: vec![head], depth: 2, ops };
    let claim = Blob::sign(&scene::key("bob"), 1 << 48, Body::Change(claim)).unwrap();
    let reference = scrim_proto::blob::Ref {
        resource: team.space.parse().unwrap(),
        genesis,
        heads: vec![claim.cid()],
        generation: 0,
        capability: None,
        redirect: None,
        visibility: Public,
    };
    team.ann.import(&[claim, scene::sign(&scene::key("bob"), Body::Ref(reference))]);
    let site = || team.ann.lines(&["members", "ann"]).pop().unwrap()["url"].clone();
    assert_eq!(site(), "http://127.0.0.1:1");
    team.ann.ok(&["site", team.site.http(), "--key", "ann"]);
    assert_eq!(site(), team.site.http());
}
