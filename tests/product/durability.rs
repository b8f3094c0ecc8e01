//! Nothing that was acknowledged is lost: kills, a disk that takes no more, and backups.

use std::{
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use scrim_proto::scene::Dice;

use crate::support::*;

/// A document with some history and a file that goes to a pack.
fn document(number: usize) -> Doc {
    let doc =
        (0..12).fold(Doc::new(&scene::key("alice"), &format!("/doc{number}"), Public), |doc, _| doc.write("An edit"));
    doc.attach("A file", &scene::file(&number.to_string(), 400_000))
}

#[test]
fn a_node_that_is_killed_at_any_moment_keeps_what_it_acknowledged() {
    let (mut node, source, mut dice) = (Scrim::new(), Scrim::serving(&[]), Dice(9));
    let (mut acknowledged, mut interrupted, mut longest) = (Vec::new(), 0, Duration::ZERO);
    for round in 0..33 {
        let doc = document(round);
        let (archive, resource) = (node.write("in.car", scene::archive(&doc.blocks)), doc.resource.to_string());
        source.import(&doc.blocks);
        node.start(&[]);
        let mut command = match round % 3 {
            0 => node.command(&["import", &archive]),
            1 => node.command(&["sync", &resource, "--peer", source.address()]),
            _ => source.command(&["push", &resource, "--peer", node.address()]),
        };
        let (mut command, started) =
            (command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap(), Instant::now());
        // The first rounds run to their end, and show how long the work takes on this machine.
        if round < 3 {
            assert!(command.wait().unwrap().success());
            longest = longest.max(started.elapsed());
        } else {
            std::thread::sleep(longest * dice.below(100) as u32 / 100);
        }
        node.kill();
        match command.wait().unwrap().success() {
            true => acknowledged.extend(doc.blocks),
            false => interrupted += 1,
        }
        assert!(node.blobs(&["--as", "public"]).is_superset(&cids(&[&acknowledged])), "round {round}");
    }
    assert!(interrupted > 0, "no kill came in the middle of the work");
    assert_eq!(node.ok(&["check"])["problems"], 0);
}

/// A limit on file size stands in for a full disk, which takes privileges to make. tests/system has the real one.
#[test]
fn a_write_that_the_disk_refuses_fails_clearly_and_leaves_the_store_readable() {
    let (mut node, first) = (Scrim::new(), document(0));
    node.import(&first.blocks);
    let mut serve = Command::new("sh");
    serve
        .args([
            "-c",
            "trap '' XFSZ; ulimit -f 4096; exec \"$@\"",
            "sh",
            env!("CARGO_BIN_EXE_scrim"),
            "--json",
            "--data-dir",
        ])
        .arg(node.path("data"));
    node.start_with(serve.args(["serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0"]));
    let film = Doc::new(&scene::key("alice"), "/film", Public).attach("A film", &scene::file("film", 5 << 20));
    node.fails(1, &["import", &node.write("film.car", scene::archive(&film.blocks))], "File too large");
    assert!(node.blobs(&["--as", "public"]).is_superset(&cids(&[&first.blocks])));
    node.kill();
    assert_eq!(node.ok(&["check"])["problems"], 0);
    node.import(&film.blocks);
    assert_eq!(
        (node.blobs(&["--as", "public"]), &node.ok(&["check"])["problems"]),
        (cids(&[&first.blocks, &film.blocks]), &json!(0))
    );
}

#[test]
fn a_backup_of_a_running_node_is_the_same_node() {
    let (node, mut restored, file) =
        (Scrim::serving(&["--network", "test"]), Scrim::new(), scene::file("loose", 300_000));
    let (alice, doc) = (node.add_key("alice"), document(0));
    node.import(&[&doc.blocks[..], &file].concat());
    let graft = Doc::new(&scene::key("mallory"), "/mine", Public).link("Mine", &[file[0].cid()]);
    node.ok(&["import", "--untrusted", &node.write("graft.car", scene::archive(&graft.blocks))]);
    node.ok(&["mask", "new", "notice", "--reason", "A notice"]);
    node.ok(&["mask", "set", "notice", "pending", &doc.head.to_string()]);
    node.ok(&["subscribe", &format!("hm://{}", account(&alice))]);

    let folder = restored.path("data");
    node.ok(&["backup", folder.to_str().unwrap()]);
    restored.start(&[]);
    node.fails(1, &["backup", folder.to_str().unwrap()], "is not empty");
    restored.ok(&["reindex"]);
    assert_eq!(restored.ready["peer_id"], node.ready["peer_id"]);
    for command in [
        &["blobs"][..],
        &["blobs", "--as", "public"],
        &["key", "list"],
        &["config"],
        &["mask", "show", "notice"],
        &["check"],
    ] {
        assert_eq!(restored.lines(command), node.lines(command), "{command:?}");
    }
    assert!(restored.blobs(&["--as", "public"]).is_disjoint(&cids(&[&file])), "the origins came too");
}

#[test]
fn check_fails_on_a_damaged_index_and_a_newer_one_is_refused() {
    let node = Scrim::new();
    node.import(&document(0).blocks);
    let sql =
        |statement| rusqlite::Connection::open(node.path("data/index.db")).unwrap().execute_batch(statement).unwrap();
    sql("DELETE FROM blob_visibility WHERE NOT own");
    assert_eq!(node.fails(1, &["check"], "run `scrim reindex`").lines()[0]["problems"], 17);
    node.ok(&["reindex"]);
    node.ok(&["check"]);
    sql("PRAGMA user_version = 99");
    node.fails(1, &["blobs"], "schema version 99, which is newer");
}
