//! Nothing becomes readable by accident: the slips that people make, and the check that stops them.

use std::collections::BTreeSet;

use super::*;

const PLAN: &str = "# Plan\n\nWe buy the mill by the harbour in March, before anyone else hears that it is for sale.\n\n\
    The bank has agreed to lend four fifths of the price.\n";

fn id(name: &str) -> String {
    account(&scene::key(name))
}

/// The node of Bob, a writer in the space of Ann, who has a private `/plan`. Also her space's address.
fn colleagues_node() -> (Scrim, String) {
    let (ann, space) = anns();
    let bob = Scrim::new();
    ann.ok(&["grant", &account(&bob.add_key("bob"))]);
    publish(&ann, "/plan", PLAN, &["--private"]);
    copy(&ann, &bob);
    (bob, space)
}

/// Ann's node with her private file of several blocks, and the file's CID.
fn anns_with_budget() -> (Scrim, String, scrim_proto::Cid) {
    let (node, space) = anns();
    let content = scene::file_content("budget", 600_000);
    node.write("budget.bin", &content);
    publish(&node, "/plan", "[budget](budget.bin)", &["--private"]);
    (node, space, file_cid(content).parse().unwrap())
}

fn receive(node: &Scrim, blocks: &[Block]) {
    node.ok(&["import", "--untrusted", &node.write("theirs.car", scene::archive(blocks))]);
}

fn reads(node: &Scrim, subject: &str, cid: impl ToString) -> bool {
    node.blobs(&["--as", subject]).contains(&cid.to_string())
}

fn with_yes<'a>(args: &[&'a str]) -> Vec<&'a str> {
    [args, &["--yes"]].concat()
}

#[test]
fn a_colleague_who_forgets_the_space_does_not_publish_the_plan() {
    let (bob, space) = colleagues_node();
    let edited = cat(&bob, &format!("{space}/plan"), &[]).unwrap().replace("March", "April");
    let as_bob = ["--key", "bob"];
    let same_text = format!("much of the text of the private {space}/plan");
    refuses(&bob, &publishing(&bob, "/plan", &edited, &as_bob), &same_text);
    refuses(&bob, &publishing(&bob, "/notes/mill", &edited.to_uppercase(), &["--key", "bob", "--public"]), &same_text);
    refuses(&bob, &publishing(&bob, "/plan", "All new.", &as_bob), &format!("the path of the private {space}/plan"));
    publish(&bob, "/news", "The mill by the harbour is open again.", &as_bob);
    refuses(&bob, &publishing(&bob, "/news", &edited, &as_bob), &same_text);

    let meant = publish(&bob, "/plan", &edited, &["--key", "bob", "--space", &space]);
    assert_eq!(meant["visibility"], "private");
    assert_eq!(publish(&bob, "/plan", &edited, &["--key", "bob", "--yes"])["readers"], json!(["public"]));
    publish(&bob, "/plan", &format!("{edited}\nSo it went.\n"), &as_bob);
}

#[test]
fn a_copy_is_judged_by_what_the_key_may_read_alone() {
    let (node, _) = anns();
    node.add_key("bob");
    publish(&node, "/plan", PLAN, &["--private"]);
    let ran = node.run(&publishing(&node, "/plan", PLAN, &["--key", "bob"]));
    assert!(ran.code == 0 && !ran.stderr.contains(&id("ann")), "Bob learns of Ann's document: {ran:?}");
    refuses(&node, &publishing(&node, "/announcement", PLAN, &[]), "much of the text");
    node.ok(&["delete", "--key", "ann", "--path", "/plan"]);
    publish(&node, "/announcement", PLAN, &[]);
}

#[test]
fn a_private_document_that_an_app_deleted_or_moved_leaves_its_path_private() {
    let (node, _) = anns();
    let ann = scene::key("ann");
    let [deleted, raised, moved] =
        ["/deleted", "/raised", "/moved"].map(|path| Doc::new(&ann, path, Private).write("Secret"));
    let tombstone = |doc: &Doc, generation| Doc { visibility: Public, generation, ..doc.clone() }.tombstone();
    node.import(&[&deleted.blocks[..], &[tombstone(&deleted, 1)], &raised.blocks, &[tombstone(&raised, 2)]].concat());
    node.import(&moved.move_to(scene::resource(&ann, "/elsewhere")).blocks);
    let public = node.blobs(AS_PUBLIC);
    for path in ["/deleted", "/raised", "/moved"] {
        assert_eq!(publish(&node, path, "Secret again", &[])["visibility"], "private", "{path}");
    }
    assert_eq!(node.blobs(AS_PUBLIC), public);

    let unseen = Doc::new(&ann, "/unseen", Private).write("Secret");
    node.import(&[tombstone(&unseen, 1)]);
    refuses(&node, &publishing(&node, "/unseen", "Secret again", &[]), "may have been private");
    let news = Doc::new(&ann, "/news", Public).write("Open");
    node.import(&[&news.blocks[..], &[news.tombstone()]].concat());
    assert_eq!(publish(&node, "/news", "Open again", &[])["visibility"], "public");
}

#[test]
fn a_site_that_says_it_is_anothers_gets_nothing_without_consent() {
    with_and_without_serve(|node, space| {
        let site = Scrim::serving(&["--host", &id("bob"), "--allow-private-sites"]);
        node.lines(&["config", "--allow-private-sites"]);
        let name_it = ["site", site.http()];
        refuses(node, &name_it, &format!("says that it is the site of {}", id("bob")));
        let plan = publish(node, "/plan", PLAN, &["--private"]);
        refuses(node, &name_it, &format!("could then read all that is private in {}", &space[5..]));
        assert_eq!(site.blobs(&[]), [].into());

        assert_eq!(node.ok(&with_yes(&name_it))["readers"], json!([id("ann"), site.http()]));
        eventually("the site has the plan", || site.blobs(&[]).contains(text(&plan, "version")));
    });
}

#[test]
fn editing_an_outsiders_document_does_not_open_a_file_that_its_history_links_to() {
    let (node, space, budget) = anns_with_budget();
    let mallory = scene::key("mallory");
    let trap = Doc::new(&mallory, "/draft", Private).link("See this", &[budget]);
    let gone = scrim_proto::blob::Op::DeleteBlocks { blocks: vec!["b0-0".into()] };
    let trap = trap.change(vec![gone]).publish();
    receive(
        &node,
        &[&trap.blocks[..], &[scene::grant(&mallory, scene::key("ann").principal(), scrim_node::Role::Writer, "")]]
            .concat(),
    );
    let theirs = ["--space", &id("mallory")].map(str::to_owned);
    let theirs = [&*theirs[0], &*theirs[1]];
    let edit = publishing(&node, "/draft", "See this, edited", &theirs);
    let named = format!("{} could then read {budget} and 3 more, from {space}/plan", id("mallory"));
    refuses(&node, &edit, &named);
    refuses(&node, &[&["move", "--path", "/draft", "--to", "/moved"], &theirs[..]].concat(), &named);
    node.ok(&["comment", &trap.resource.to_string(), "A comment opens nothing"]);
    assert!(!reads(&node, &id("mallory"), budget) && reads(&node, &id("ann"), budget));

    assert!(node.run(&with_yes(&edit)).stderr.contains(&named));
    assert!(reads(&node, &id("mallory"), budget));
}

#[test]
fn a_link_to_a_file_that_only_other_nodes_hold_is_not_vouched_for_unasked() {
    let (node, _) = anns();
    let logo = scene::file("logo", 100);
    node.ok(&["grant", &id("bob"), "--path", "/team"]);
    let page = Doc::by(&scene::key("bob"), scene::resource(&scene::key("ann"), "/team"), Private);
    receive(&node, &page.link("Ours", &[logo[0].cid()]).blocks);
    let edit = publishing(&node, "/team", "Ours, edited", &["--replace"]);
    refuses(&node, &edit, &format!("could then read {}, through a link that was written earlier", logo[0].cid()));
    receive(&node, &logo);
    node.ok(&edit);
}

#[test]
fn a_file_does_not_go_to_the_readers_of_a_link_that_waited_for_it() {
    let (node, _) = anns();
    let pay = file_cid("salaries");
    node.ok(&["grant", &id("bob")]);
    receive(&node, &Doc::new(&scene::key("bob"), "/guess", Public).link("Soon", &[pay.parse().unwrap()]).blocks);
    node.write("pay.txt", "salaries");
    refuses(
        &node,
        &publishing(&node, "/pay", "[pay](pay.txt)", &["--private"]),
        &format!("everyone could then read {pay}"),
    );
    publish(&node, "/pay", "[pay](pay.txt)", &[]);
    assert!(reads(&node, "public", pay));
}

#[test]
fn a_private_write_does_not_make_a_path_writers_link_count() {
    let (node, _, budget) = anns_with_budget();
    node.ok(&["grant", &id("bob"), "--path", "/blog"]);
    let blog = Doc::by(&scene::key("bob"), scene::resource(&scene::key("ann"), "/blog"), Public);
    receive(&node, &blog.link("Look", &[budget]).blocks);
    refuses(&node, &["unpublish", "--path", "/blog"], &format!("everyone could then read {budget}"));
    node.ok(&["delete", "--path", "/blog"]);

    let link = format!("[budget](ipfs://{budget})");
    refuses(&node, &publishing(&node, "/blog", &link, &["--private"]), "is private, and goes public");
    node.ok(&["grant", &id("cat"), "--path", "/team"]);
    refuses(
        &node,
        &publishing(&node, "/team", &link, &["--private"]),
        &format!("{} could then read {budget}", id("cat")),
    );
    publish(&node, "/other", &link, &["--private"]);
    assert!(!reads(&node, &id("bob"), budget));
}

#[test]
fn a_grant_does_not_make_its_delegates_earlier_links_count() {
    let (node, space, budget) = anns_with_budget();
    let comment = Doc::new(&scene::key("ann"), "/news", Public).comment(&scene::key("bob"), Public, "Look", &[budget]);
    receive(&node, &[comment]);
    let grant = ["grant", &id("bob")].map(str::to_owned);
    let grant = [&*grant[0], &*grant[1]];
    refuses(&node, &grant, &format!("everyone could then read {budget} and 3 more, from {space}/plan"));
    node.ok(&[&grant[..], &["--path", "/plan"]].concat());
    assert!(reads(&node, &id("bob"), budget) && !reads(&node, "public", budget));

    let waiting = Doc::by(&scene::key("cat"), scene::resource(&scene::key("ann"), "/cats"), Public);
    let waiting = waiting.attach("Early", &scene::file("cat", 100));
    receive(&node, &waiting.blocks);
    node.ok(&["grant", &id("cat")]);
    assert!(node.blobs(AS_PUBLIC).is_superset(&cids(&[&waiting.blocks])), "a grant asks for its delegate's own work");
}

#[test]
fn readmitting_a_member_does_not_bring_back_the_site_that_it_named() {
    let (node, _) = anns();
    publish(&node, "/", "Home", &[]);
    node.add_key("bob");
    let grant = ["grant", "bob", "--key", "ann"];
    node.ok(&grant);
    node.ok(&["site", "http://127.0.0.1:1", "--key", "bob", "--space", &id("ann")]);
    node.ok(&["revoke", "bob", "--key", "ann"]);
    refuses(&node, &grant, "the site http://127.0.0.1:1 could then read all that is private");
    node.ok(&["site", "--clear", "--key", "ann"]);
    assert_eq!(node.ok(&grant)["readers"].as_array().unwrap().len(), 2);
}

#[test]
fn a_dry_run_shows_the_change_and_its_readers_and_stores_nothing() {
    with_and_without_serve(|node, _| {
        node.ok(&["grant", &id("bob"), "--path", "/plan"]);
        node.ok(&["grant", &id("cat"), "--path", "/other"]);
        node.write("a.png", "image");
        let first = "# Plan\n\nOne\n\n![a](a.png)\n\nTwo";
        let readers = publish(node, "/plan", first, &["--private"])["readers"].clone();
        assert_eq!(serde_json::from_value::<BTreeSet<String>>(readers.clone()).unwrap(), [id("ann"), id("bob")].into());
        assert_eq!(publish(node, "/plan", first, &["--dry-run"])["changed"], false);

        let held = node.blobs(&[]);
        node.write("a.png", "another image");
        let second = first.replace("Two", "Three");
        let shown = publish(node, "/plan", &second, &["--dry-run"]);
        let image = |content| format!("![a](ipfs://{})", file_cid(content));
        let lines = [
            format!("- {}", image("image")),
            "- Two".into(),
            format!("+ {}", image("another image")),
            "+ Three".into(),
        ];
        assert_eq!([&shown["lines"], &shown["readers"], &shown["exposures"]], [&json!(lines), &readers, &json!([])]);
        let ran = Ran::of(&mut node.command(&publishing(node, "/plan", &second, &["--dry-run", "--public"])));
        assert!(ran.stdout.contains("+ Three\nNeeds consent: ") && ran.stdout.contains("whole history"), "{ran:?}");
        assert!(ran.code == 0 && ran.stdout.ends_with("Who can read it: everyone\n"), "{ran:?}");
        assert_eq!(node.blobs(&[]), held);
        assert_eq!(node.ok(&["check"])["problems"], 0);
    });
}

#[test]
fn every_write_ends_by_saying_who_can_read_it() {
    let (node, space) = anns();
    let (ann, bob) = (format!("ann ({})", id("ann")), id("bob"));
    let page = format!("{space}/page");
    node.write("doc.md", "Text");
    for (args, named, unnamed) in [
        (&["publish", "doc.md", "--path", "/page"][..], "everyone", &*ann),
        (&["comment", &page, "Good"], "everyone", &ann),
        (&["unpublish", "--path", "/page"], &ann, &bob),
        (&["grant", &bob], &bob, "everyone"),
        (&["comment", &page, "Better"], &bob, "everyone"),
        (&["site", "http://127.0.0.1:1"], "the site http://127.0.0.1:1", "everyone"),
        (&["move", "--path", "/page", "--to", "/moved"], &bob, "everyone"),
        (&["revoke", &bob], &ann, &bob),
        (&["delete", "--path", "/moved"], &ann, &bob),
        (&["profile", "--name", "Ann"], "everyone", &ann),
    ] {
        let ran = Ran::of(&mut node.command(args));
        let last = ran.stdout.lines().last().unwrap_or_default();
        assert!(
            last.starts_with("Who can read") && last.contains(named) && !last.contains(unnamed),
            "{args:?}: {ran:?}"
        );
    }
}

/// `script` gives the command a terminal. Where it is not installed, there is none to ask on.
#[cfg(target_os = "linux")]
#[test]
fn a_terminal_is_asked_only_about_what_a_write_opens() {
    let (node, space) = anns();
    publish(&node, "/plan", "Secret", &["--private"]);
    let on_terminal = |path: &str, answer: &str| {
        let command =
            format!("'{}' --data-dir data publish doc.md --public --path {path}", env!("CARGO_BIN_EXE_scrim"));
        let mut script = std::process::Command::new("/usr/bin/script");
        script.args(["-qec", &command, "/dev/null"]).env_clear().current_dir(node.path(""));
        Ran::of(script.stdin(std::fs::File::open(node.write("answer", answer)).unwrap()))
    };
    if !std::path::Path::new("/usr/bin/script").exists() {
        return;
    }
    let ran = on_terminal("/news", "n\n");
    assert!(ran.code == 0 && !ran.stdout.contains("[y/N]"), "{ran:?}");
    let ran = on_terminal("/plan", "n\n");
    assert!(ran.code == 1 && ran.stdout.contains("whole history") && ran.stdout.contains("[y/N]"), "{ran:?}");
    assert_eq!(cat(&node, &format!("{space}/plan"), AS_PUBLIC), None);
    assert_eq!(on_terminal("/plan", "y\n").code, 0);
    assert_eq!(cat(&node, &format!("{space}/plan"), AS_PUBLIC).unwrap(), "Secret\n");
}
