//! What a stranger's push can and cannot do.

use crate::{support::*, sync::alices_site};

#[test]
fn a_strangers_link_opens_nothing_until_the_operator_approves_it() {
    let ((site, space), stranger, mallory) = (alices_site(&[]), Scrim::new(), scene::key("mallory"));
    let terms = scene::file("terms", 600_000);
    let graft = Doc::new(&mallory, "/mine", Public).link("Mine", &[terms[0].cid()]);
    stranger.import(&graft.blocks);
    let ask = |command| stranger.ok(&[command, &graft.resource.to_string(), "--peer", site.address()]);
    assert_eq!((&ask("push")["sent"], &ask("sync")["fetched"]), (&json!(3), &json!(0)));

    let why = site.ok(&["why", &terms[1].cid().to_string()]);
    assert!(why["reason"].as_str().unwrap().contains("link guard"), "{why}");
    site.ok(&["approve", why["path"][0].as_str().unwrap()]);
    assert_eq!(ask("sync")["fetched"], terms.len());
    site.fails(1, &["approve", &space.plan.head.to_string()], "is not a Ref, a Comment or a Profile");
}

#[test]
fn join_guards_a_space_on_a_members_device() {
    let (node, terms) = (Scrim::new(), scene::file("terms", 100));
    let plan = Doc::new(&scene::key("alice"), "/plan", Private).attach("Terms", &terms);
    let blocks =
        [&plan.blocks[..], &[plan.comment(&scene::key("mallory"), Public, "Mine", &[terms[0].cid()])]].concat();
    node.ok(&["import", "--untrusted", &node.write("in.car", scene::archive(&blocks))]);
    let (space, public) =
        (plan.resource.space().to_string(), || node.ok(&["inspect", &terms[0].cid().to_string()])["public"].clone());
    assert_eq!(public(), true);
    node.ok(&["join", &space]);
    assert_eq!(public(), false);
    node.ok(&["leave", &space]);
    assert_eq!(public(), true);
}

#[test]
fn a_push_past_the_quota_or_the_policy_is_refused_by_name_and_a_members_is_taken() {
    let ((site, _), sender) = (alices_site(&["--quota", "100KiB"]), Scrim::new());
    let [spam, own] = ["mallory", "bob"]
        .map(|name| Doc::new(&scene::key(name), "/film", Public).attach("A film", &scene::file(name, 600_000)));
    sender.import(&[&spam.blocks[..], &own.blocks].concat());
    let [spam_at, own_at] = [&spam, &own].map(|doc| doc.resource.to_string());
    sender.fails(
        1,
        &["push", &spam_at, "--peer", site.address()],
        "the node's quota for blobs that no member signed or links to is used up",
    );
    assert_eq!(sender.ok(&["push", &own_at, "--peer", site.address()])["failed"], 0);
    assert!((1..100 << 10).contains(&site.ok(&["status"])["quota_used"].as_u64().unwrap()));

    let gc = |flags: &[&str]| site.ok(&[&["gc", "--unvouched"], flags].concat())["blobs"].as_u64().unwrap();
    assert_eq!(gc(&[]), 0, "nothing is a week old");
    let would = gc(&["--older-than", "0", "--dry-run"]);
    assert!(would >= 3 && gc(&["--older-than", "0"]) == would && site.blobs(&[]).is_disjoint(&cids(&[&spam.blocks])));

    site.ok(&["config", "--quota", "1GiB", "--pushers", "home"]);
    sender.fails(1, &["push", &spam_at, "--peer", site.address()], "does not take pushes of this blob's space");
    site.ok(&["config", "--pushers", "nobody"]);
    sender.fails(1, &["push", &own_at, "--peer", site.address()], "this node takes no pushes");
}

#[test]
fn status_names_who_uses_the_quota_and_gc_drops_what_one_of_them_left() {
    let (site, _) = alices_site(&[]);
    let [(spammer, spam), (visitor, note)] = [("mallory", 50_000), ("dave", 100)].map(|(name, size)| {
        let (sender, doc) = (Scrim::new(), Doc::new(&scene::key(name), "/film", Public));
        let doc = doc.attach("A film", &scene::file(name, size));
        sender.import(&doc.blocks);
        sender.ok(&["push", &doc.resource.to_string(), "--peer", site.address()]);
        (sender.ok(&["status"])["peer_id"].clone(), doc.blocks)
    });
    let users = || site.ok(&["status"])["quota_users"].as_array().unwrap().clone();
    assert_eq!(Vec::from_iter(users().iter().map(|user| &user["sender"])), [&spammer, &visitor]);
    assert!(users()[0]["bytes"].as_u64().unwrap() > 50_000);

    assert_eq!(site.ok(&["gc", "--from", spammer.as_str().unwrap()])["blobs"], spam.len());
    let held = site.blobs(&[]);
    assert!(held.is_disjoint(&cids(&[&spam])) && held.is_superset(&cids(&[&note])));
    assert_eq!(users().len(), 1);
}

#[test]
fn gc_keeps_a_former_members_work_unless_it_is_told_otherwise() {
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let node = Scrim::new();
    node.add_key("alice");
    let grant = scene::grant(&alice, bob.principal(), scrim_proto::blob::Role::Writer, "");
    let work = Doc::by(&bob, scene::resource(&alice, "/notes"), Private).write("Notes");
    let grants = [scene::revoke(&alice, &grant), grant];
    node.ok(&["import", "--untrusted", &node.write("in.car", scene::archive(&[&grants[..], &work.blocks].concat()))]);
    assert_eq!(node.ok(&["gc", "--older-than", "0", "--unvouched"])["blobs"], 0);
    node.ok(&["gc", "--older-than", "0", "--void"]);
    assert_eq!(node.blobs(&[]), cids(&[&grants]));
}
