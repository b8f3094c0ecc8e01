//! `scrim mask` and `scrim exclude`.

use std::{io::Write, process::Stdio};

use scrim_proto::blob::Role::Writer;

use crate::{
    support::*,
    sync::{alices_site, device},
};

#[test]
fn a_mask_holds_on_every_way_out_until_it_is_withdrawn() {
    let ((site, space), member, receiver) = (alices_site(&[]), device(&["alice"]), Scrim::serving(&[]));
    let poster = scene::file("poster", 300_000);
    let id = site.ok(&["mask", "new", "case-17", "--reason", "A secret reason"])["id"].take();
    site.ok(&["mask", "set", "case-17", "pending", &poster[0].cid().to_string(), &space.plan.resource.to_string()]);
    let left = &cids(&[&space.public]) - &cids(&[&poster]);

    let sync = ["sync", &space.root, "--recursive", "--peer", site.address()];
    member.ok(&sync);
    site.ok(&["push", &space.root, "--recursive", "--peer", receiver.address()]);
    assert_eq!(
        [member.blobs(&[]), receiver.blobs(&[]), site.blobs(&["--as", &account(&scene::key("alice"))])],
        [(); 3].map(|()| left.clone())
    );
    assert_eq!(site.ok(&["inspect", &poster[1].cid().to_string()])["masks"], json!([{"id": id, "state": "pending"}]));

    let exported = site.ok(&["export", "all.car", "--as", "public"]);
    assert_eq!((&exported["blobs"], exported["masked"].as_array().unwrap().len()), (&json!(left.len()), poster.len()));
    let refusal = site.fails(1, &["export", "space.car", "--as", "public", &space.root], id.as_str().unwrap()).stderr;
    assert!(
        !refusal.contains("case-17")
            && !refusal.contains("secret")
            && !refusal.contains(&space.plan.head.to_string())
            && !site.path("space.car").exists()
    );
    assert_eq!(site.ok(&["export", "space.car", "--as", "public", &space.root, "--skip-masked"])["blobs"], left.len());
    assert_eq!(site.ok(&["export", "operator.car"])["blobs"], space.public.len() + space.plan.blocks.len());

    site.ok(&["mask", "note", "case-17", "They took it back"]);
    site.ok(&["mask", "withdraw", "case-17"]);
    member.ok(&sync);
    assert_eq!(member.blobs(&[]), cids(&[&space.public, &space.plan.blocks]));
    let shown = site.ok(&["mask", "show", "case-17"]);
    assert_eq!(
        (&shown["status"], &shown["targets"], shown["history"].as_array().unwrap().len()),
        (&json!("withdrawn"), &json!([]), 4)
    );
    assert_eq!(site.ok(&["mask", "list"])["id"], id);
}

#[test]
fn targets_and_denylists_come_from_files_however_they_were_saved() {
    let (node, [one, two]) = (Scrim::new(), ["one", "two"].map(|name| scene::file(name, 10)[0].cid().to_string()));
    let utf16 = |text: String| {
        format!("\u{feff}{text}").replace('\n', " \r\n").encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()
    };
    let masked = || [&one, &two].map(|cid| node.ok(&["inspect", cid])["masks"].as_array().unwrap().len());
    node.fails(1, &["mask", "set", "notice", "pending", &one], "there is no masking request \"notice\"");
    node.ok(&["mask", "new", "notice", "--reason", "A notice"]);
    node.fails(1, &["mask", "new", "notice", "--reason", "Again"], "already");
    node.fails(
        1,
        &["mask", "set", "notice", "pending", "--file", &node.write("bad", format!("{one}\nnonsense\n"))],
        "line 2; nothing was changed",
    );
    assert_eq!(masked(), [0, 0]);
    node.ok(&[
        "mask",
        "set",
        "notice",
        "pending",
        "--file",
        &node.write("targets", utf16(format!("# From the notice\n\n  ipfs://{one} # the first\n"))),
    ]);
    assert_eq!(masked(), [1, 0]);

    let ran = node.run(&[
        "mask",
        "import",
        "notice",
        &node.write("list.deny", utf16(format!("name: A list\n---\n/ipfs/{two}\n/ipns/example.com\n"))),
    ]);
    assert_eq!((ran.code, &ran.lines()[0]["skipped"][0]["line"], masked()), (0, &json!(4), [1, 1]));
    node.ok(&["mask", "import", "notice", &node.write("list.deny", "# Nothing now\n")]);
    assert_eq!(masked(), [1, 0]);
}

#[test]
fn an_exclusion_cuts_off_a_former_member_in_both_directions() {
    let ((site, space), mut laptop, bob) = (alices_site(&[]), device(&["bob"]), scene::key("bob"));
    laptop.start(&[]);
    let ask = |command| laptop.run(&[command, &space.root, "--recursive", "--peer", site.address()]).lines().remove(0);
    ask("sync");
    let exclusion = site.ok(&["exclude", "add", &space.root, "--from", &account(&bob), "--until", "2999-01-01"]);
    assert_eq!((&site.ok(&["exclude", "list"]), &exclusion["until"]), (&exclusion, &json!("2999-01-01T00:00:00Z")));

    let (hers, his) =
        (space.plan.clone().write("After he left"), Doc { author: bob, ..space.plan.clone() }.write("Still here"));
    site.import(&hers.blocks);
    laptop.import(&his.blocks);
    let owners = || site.blobs(&["--as", &account(&scene::key("alice"))]);
    assert_eq!((&ask("sync")["fetched"], &ask("push")["failed"]), (&json!(0), &json!(0)));
    assert_eq!(owners(), cids(&[&space.public, &hers.blocks]));
    assert_eq!(site.ok(&["inspect", &his.blocks.last().unwrap().cid().to_string()])["void"], true);

    site.ok(&["exclude", "remove", &exclusion["id"].to_string()]);
    assert_eq!(ask("sync")["fetched"], 2);
    assert_eq!(owners(), cids(&[&space.public, &hers.blocks, &his.blocks]));
    site.fails(2, &["exclude", "add", &space.root, "--from", "somebody"], "is not an account");
}

#[test]
fn takedowns_do_not_wait_for_another_command_to_free_the_folder() {
    let node = Scrim::new();
    let (alice, bob) = (node.add_key("alice"), scene::key("bob"));
    let news = Doc::new(&alice, "/news", Public).write("Open house");
    let plan = Doc::new(&alice, "/plan", Private).write("The merger");
    node.import(&[&news.blocks[..], &plan.blocks, &[scene::grant(&alice, bob.principal(), Writer, "")]].concat());
    node.ok(&["mask", "new", "notice", "--reason", "A notice"]);

    // An import has the folder for as long as its input is open, and has it by the time that it has read a pipe's fill.
    let archive = scene::archive(&scene::file("large", 3 << 20));
    let mut import = node.command(&["import", "-"]).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut input = import.stdin.take().unwrap();
    input.write_all(&archive[..2 << 20]).unwrap();
    node.ok(&["mask", "set", "notice", "restricted", &news.resource.to_string()]);
    node.ok(&["exclude", "add", &plan.resource.to_string(), "--from", "192.0.2.1"]);
    node.lines(&["revoke", &account(&bob), "--key", "alice", "--yes"]);
    assert!(import.try_wait().unwrap().is_none());
    input.write_all(&archive[2 << 20..]).unwrap();
    drop(input);
    assert!(import.wait().unwrap().success());

    let readable = |who: &str| node.blobs(&["--as", who]);
    assert!(readable(&account(&bob)).is_disjoint(&cids(&[&news.blocks, &plan.blocks])));
    assert!(readable("alice").is_superset(&cids(&[&plan.blocks])));
    assert_eq!(node.lines(&["exclude", "list"]).len(), 1);
}
