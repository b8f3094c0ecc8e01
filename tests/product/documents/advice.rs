//! Advice in an error works when it is followed.

use super::*;

/// Runs a command that must fail, and returns its error.
#[track_caller]
fn error(node: &Scrim, args: &[&str]) -> String {
    let ran = node.run(args);
    assert_ne!(ran.code, 0, "{args:?}: {ran:?}");
    let failure: Value = serde_json::from_str(ran.stderr.lines().last().unwrap()).unwrap();
    text(&failure, "error").to_owned()
}

/// The flags that an error names.
fn flags(error: &str) -> Vec<&str> {
    error.split([' ', ',', ':']).filter(|word| word.starts_with("--")).collect()
}

/// The arguments of the command that an error names.
fn command(error: &str) -> Option<Vec<&str>> {
    Some(error.split_once("`scrim ")?.1.split('`').next()?.split(' ').collect())
}

/// Checks that a command is refused with some words, and succeeds with each flag that the refusal names. Each try is on a
/// new node.
#[track_caller]
fn each_flag_works(scene: impl Fn(&Scrim), args: &[&str], words: &str, expected: &[&str]) {
    for flag in expected {
        let (node, _) = anns();
        scene(&node);
        node.write("doc.md", "Text");
        let error = error(&node, args);
        assert!(error.contains(words) && flags(&error) == expected, "{args:?}: {error}");
        node.ok(&[args, &[flag]].concat());
    }
}

fn bob_lets_ann_write(node: &Scrim) {
    node.import(&[scene::grant(&scene::key("bob"), scene::key("ann").principal(), scrim_node::Role::Writer, "")]);
}

#[test]
fn each_visibility_that_is_advised_can_be_had() {
    let both = ["--public", "--private"];
    let at = |path| ["publish", "doc.md", "--path", path];
    let notes = |node: &Scrim| drop(publish(node, "/notes", "Secret", &["--private"]));
    each_flag_works(notes, &at("/notes/x"), "private at a path of one segment", &["--public"]);
    let (node, _) = anns();
    notes(&node);
    publish(&node, "/x", "Text", &["--private"]);

    let bob = account(&scene::key("bob"));
    each_flag_works(bob_lets_ann_write, &[&at("/x")[..], &["--space", &bob]].concat(), "sync it first", &both);
    each_flag_works(
        bob_lets_ann_write,
        &[&at("/x/y")[..], &["--space", &bob]].concat(),
        "sync it first",
        &["--public"],
    );
    let plan = Doc::new(&scene::key("ann"), "/plan", Private).write("Secret");
    each_flag_works(|node| drop(node.import(&[plan.reference()])), &at("/plan"), "sync again", &both);
    let tombstone = [Doc { visibility: Public, ..plan.clone() }.tombstone()];
    each_flag_works(|node| drop(node.import(&tombstone)), &at("/plan"), "sync it first", &both);
}

#[test]
fn a_sync_that_is_advised_settles_the_doubt() {
    let (ann, bob) = (scene::key("ann"), scene::key("bob"));
    let plan = Doc::new(&ann, "/plan", Private).write("Secret");
    let gone = Doc::new(&ann, "/gone", Private).write("Secret");
    let tombstone = Doc { visibility: Public, ..gone.clone() }.tombstone();
    let theirs = [Doc::new(&bob, "/theirs", Private).write("Secret"), Doc::new(&bob, "", Public).write("Home")];
    let peer = Scrim::serving(&[]);
    peer.import(&[&plan.blocks[..], &gone.blocks, &theirs[0].blocks, &theirs[1].blocks].concat());
    bob_lets_ann_write(&peer);

    let (node, _) = anns();
    node.import(&[plan.blocks.last().unwrap().clone(), tombstone]);
    let home = publishing(&node, "/", "Text", &["--space"]);
    let space = account(&bob);
    assert!(error(&node, &[&home[..], &[&space]].concat()).contains("the owner's grant, synced to this node"));
    bob_lets_ann_write(&node);
    for doc in [&plan, &gone, &theirs[1], &theirs[0]] {
        let space = doc.resource.space().to_string();
        let path = format!("{}/", doc.resource.path());
        let args = publishing(&node, &path, "Text", &["--space", &space, "--replace"]);
        let error = error(&node, &args);
        assert!(error.contains(": sync ") && (path != "/" || flags(&error).is_empty()), "{error}");
        node.ok(&["sync", &doc.resource.to_string(), "--peer", peer.address(), "--prove"]);
        assert_eq!(node.ok(&args)["visibility"], doc.visibility.to_string());
    }
}

#[test]
fn each_write_that_needs_consent_takes_it() {
    let (ann, bob) = (scene::key("ann"), scene::key("bob"));
    let pay = scene::file("pay", 100);
    let plan = Doc::new(&ann, "/plan", Private).attach("Secret", &pay);
    let linking = |path| Doc::by(&bob, scene::resource(&ann, path), Public).link("Look", &[pay[0].cid()]);
    let blog = [vec![scene::grant(&ann, bob.principal(), scrim_node::Role::Writer, "/blog")], linking("/blog").blocks];
    let scene = |node: &Scrim| {
        node.import(&[&plan.blocks[..], &blog.concat()].concat());
        node.import(&Doc::new(&ann, "", Public).write("Home").blocks);
    };
    let site = Scrim::serving(&["--host", &account(&bob)]);
    let link = format!("[pay](ipfs://{})", pay[0].cid());
    for args in [
        &["publish", "doc.md", "--path", "/plan", "--public"][..],
        &["publish", "doc.md", "--path", "/blog", "--replace"],
        &["unpublish", "--path", "/blog"],
        &["move", "--path", "/blog", "--to", "/news"],
        &["comment", &format!("hm://{}", account(&ann)), &link],
        &["grant", &account(&bob)],
    ] {
        each_flag_works(scene, args, "cannot be undone", &["--yes"]);
    }
    let allow = |node: &Scrim| drop(node.lines(&["config", "--allow-private-sites"]));
    each_flag_works(allow, &["site", site.http()], "cannot be undone", &["--yes"]);
}

#[test]
fn what_cannot_be_unpublished_is_deleted_unless_it_is_the_home_document() {
    let (node, space) = anns();
    publish(&node, "/a/b", "Text", &[]);
    let refusal = error(&node, &["unpublish", "--path", "/a/b"]);
    node.ok(&[&command(&refusal).unwrap()[..], &["--path", "/a/b"]].concat());
    assert_eq!(cat(&node, &format!("{space}/a/b"), AS_PUBLIC), None);
    publish(&node, "/", "Text", &[]);
    assert_eq!(command(&error(&node, &["unpublish", "--path", "/"])), None);
}

#[test]
fn the_key_may_be_left_out_while_there_is_one() {
    let node = Scrim::new();
    node.write("doc.md", "Text");
    let args = ["publish", "doc.md", "--path", "/page"];
    node.ok(&command(&error(&node, &args)).unwrap());
    let first = node.ok(&["key", "list"]);
    assert_eq!(node.ok(&args)["resource"], format!("hm://{}/page", text(&first, "account")));

    node.add_key("ann");
    node.fails(2, &args, "say which key signs");
    let refusal = error(&node, &args);
    let choices: Vec<&str> = refusal.split_once(": ").unwrap().1.split(" or ").collect();
    assert_eq!(choices.len(), 2);
    for choice in choices {
        node.ok(&[&args[..], &Vec::from_iter(choice.split(' '))].concat());
    }
    let listed = node.lines(&command(&error(&node, &[&args[..], &["--key", "anne"]].concat())).unwrap());
    assert!(listed.iter().any(|key| key["name"] == "ann"));
}

#[test]
fn a_listing_that_is_advised_has_what_the_command_needs() {
    let (node, space) = anns();
    let bob = account(&scene::key("bob"));
    node.ok(&["grant", &bob]);
    let members = node.lines(&command(&error(&node, &["revoke", &account(&scene::key("cat"))])).unwrap());
    assert!(members.iter().any(|member| member["role"] == "writer" && member.to_string().contains(&bob)));
    node.ok(&["revoke", &bob]);

    let page = format!("{space}/page");
    let version = format!("{page}?v={}", text(&publish(&node, "/page", "Text", &[]), "version"));
    assert!(error(&node, &["comment", &version, "Good"]).ends_with("leave out ?v="));
    node.ok(&["comment", &page, "Good"]);
    let refusal = error(&node, &["comment", &page, "Better", "--edit"]);
    let listed = node.ok(&[&command(&refusal).unwrap()[..], &[&page]].concat());
    node.ok(&["comment", text(&listed, "cid"), "Better", "--edit"]);
}

#[test]
fn a_quota_that_is_full_can_be_raised_or_set_aside_by_hosting() {
    let (node, space) = anns();
    publish(&node, "/page", "Text", &[]);
    for remedy in [&["--quota", "1MiB", "--peer-quota", "1MiB"][..], &["--host", &space]] {
        let site = Scrim::serving(&["--quota", "1"]);
        let push = ["push", &space, "--recursive", "--peer", site.address()];
        let refusal = error(&node, &push);
        assert!(flags(&remedy.join(" ")).iter().all(|flag| flags(&refusal).contains(flag)), "{refusal}");
        site.lines(&[&["config"], remedy].concat());
        assert_eq!(node.ok(&push)["sent"], 2);
    }
}
