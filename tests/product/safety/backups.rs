//! A backup that succeeds can be restored, and one that does not leaves the old one whole.

use std::{fs, process::Stdio, time::Instant};

use scrim_proto::scene::Dice;

use super::story::*;
use crate::support::*;

fn back_up(node: &Scrim, to: &Scrim) -> Value {
    node.ok(&["backup", to.path("data").to_str().unwrap()])
}

fn refuses(node: &Scrim, to: &Scrim, words: &str) {
    let before = files(&to.path("data"));
    node.fails(1, &["backup", to.path("data").to_str().unwrap()], words);
    assert!(files(&to.path("data")) == before);
}

#[test]
fn a_second_backup_copies_only_what_is_new() {
    let node = settled("alice");
    let copy = Scrim::new();
    let small: Vec<Block> = (0..200).flat_map(|number| scene::file(&number.to_string(), 10_000)).collect();
    node.import(&[small, scene::file("film", 2_000_000)].concat());
    node.write("data/config.toml", "mdns = false\n");
    assert!(back_up(&node, &copy)["copied"].as_u64().unwrap() > 4_000_000);
    assert_eq!(back_up(&node, &copy)["copied"], 0);
    // Reading a backup does not make it another.
    assert_eq!(copy.lines(&["ls"]).len(), 1);

    go_on(&node, "alice");
    node.ok(&["key", "new", "second"]);
    let copied = back_up(&node, &copy)["copied"].as_u64().unwrap();
    assert!((40_000..500_000).contains(&copied), "{copied}");
    assert_eq!(names(&copy.path("data")), ["blocks", "config.toml", "index.db", "keys", "lock", "peer.key", "stamp"]);
    assert_eq!(holdings(&copy), holdings(&node));
}

#[test]
fn a_backup_follows_gc_and_mends_its_own_rot() {
    let node = settled("alice");
    let copy = Scrim::new();
    node.ok(&["import", "--untrusted", &node.write("junk.car", scene::archive(&scene::file("junk", 900_000)))]);
    back_up(&node, &copy);
    let mut pack = fs::read(copy.path("data").join(PACK)).unwrap();
    pack[400_000] ^= 1;
    fs::write(copy.path("data").join(PACK), pack).unwrap();
    copy.fails(1, &["check"], "do not match");
    back_up(&node, &copy);
    assert_eq!(holdings(&copy), holdings(&node));

    node.ok(&["gc", "--older-than", "0s"]);
    back_up(&node, &copy);
    assert_eq!(names(&copy.path("data/blocks")), ["00000002.pack"]);
    assert_eq!(holdings(&copy), holdings(&node));
}

#[test]
fn damaged_data_is_not_backed_up_over_a_sound_backup() {
    let node = settled("alice");
    let copy = Scrim::new();
    back_up(&node, &copy);
    go_on(&node, "alice");
    node.import(&scene::file("last", 40_000));
    let sound = files(&node.path("data"));
    let mut pack = fs::read(node.path("data").join(PACK)).unwrap();
    pack[60_000] ^= 1;
    fs::write(node.path("data").join(PACK), pack).unwrap();
    refuses(&node, &copy, "nothing was backed up");
    node.fails(1, &["backup", "new"], "nothing was backed up");
    assert!(!names(&node.path("")).iter().any(|name| name == "new" || name.starts_with('.')));

    lay_out(&node.path("data"), &sound);
    let index = rusqlite::Connection::open(node.path("data/index.db")).unwrap();
    index.execute_batch("DELETE FROM blob_visibility WHERE NOT own").unwrap();
    drop(index);
    refuses(&node, &copy, "nothing was backed up");
    node.ok(&["repair"]);
    back_up(&node, &copy);
    assert_eq!(holdings(&copy), holdings(&node));
}

#[test]
fn a_backup_never_replaces_what_the_node_lacks() {
    let node = settled("alice");
    let copy = Scrim::new();
    let earlier = files(&node.path("data"));
    go_on(&node, "alice");
    back_up(&node, &copy);
    refuses(&settled("bob"), &copy, "another node's data");
    refuses(&node, &node, "in use");

    let restored = Scrim::new();
    lay_out(&restored.path("data"), &earlier);
    refuses(&restored, &copy, "it may hold what this node lacks");
    for name in ["a", "b", "c", "d", "e"] {
        restored.ok(&["key", "new", name]);
    }
    refuses(&restored, &copy, "it may hold what this node lacks");

    let before_the_loss = Scrim::new();
    back_up(&node, &before_the_loss);
    copy.ok(&["key", "new", "made-in-the-backup"]);
    refuses(&node, &copy, "it may hold what this node lacks");
    fs::remove_file(node.path("data").join(PACK)).unwrap();
    node.fails(1, &["repair"], "it has lost");
    refuses(&node, &before_the_loss, "it may hold what this node lacks");

    node.write("papers/letter.txt", "Mine");
    node.fails(1, &["backup", "papers"], "is not empty");
    assert_eq!(names(&node.path("papers")), ["letter.txt"]);
}

#[test]
fn a_backup_that_is_killed_at_any_moment_is_the_old_one_or_the_new() {
    let node = settled("alice");
    let copy = Scrim::new();
    let mut dice = Dice(14);
    let started = Instant::now();
    back_up(&node, &copy);
    let usual = started.elapsed();
    let mut killed = 0;
    for round in 0..12 {
        let old = copy.blobs(&[]);
        node.import(&illustrated("alice", &format!("page{round}"), Public).blocks);
        let mut backup = node.command(&["backup", copy.path("data").to_str().unwrap()]);
        let mut backup = backup.stdout(Stdio::null()).spawn().unwrap();
        std::thread::sleep(usual * dice.below(120) as u32 / 100);
        backup.kill().unwrap();
        killed += usize::from(!backup.wait().unwrap().success());
        assert_eq!(copy.ok(&["check"])["problems"], 0, "round {round}");
        assert!([old, node.blobs(&[])].contains(&copy.blobs(&[])), "round {round}");
    }
    assert!(killed > 0, "no kill came in the middle of the work");
    back_up(&node, &copy);
    assert_eq!(holdings(&copy), holdings(&node));
    for folder in [&copy, &node] {
        assert!(!names(&folder.path("data")).iter().any(|name| name.starts_with('.')));
    }
}

#[test]
fn gc_and_its_dry_run_report_every_byte() {
    let node = settled("alice");
    let packed = || files(&node.path("data/blocks")).values().map(Vec::len).sum::<usize>();
    node.import(&scene::file("last", 50_000));
    node.ok(&["import", "--untrusted", &node.write("junk.car", scene::archive(&scene::file("junk", 30_000)))]);
    // Mending a block leaves its damaged bytes behind.
    let mut pack = fs::read(node.path("data").join(PACK)).unwrap();
    pack[100] ^= 1;
    fs::write(node.path("data").join(PACK), pack).unwrap();
    node.import(&illustrated("alice", "plan", Private).blocks);

    let before = packed();
    let foretold = node.ok(&["gc", "--older-than", "0s", "--dry-run"]);
    assert_eq!((&foretold["bytes"], &foretold["unused"], packed()), (&json!(70_000), &json!(40_000), before));
    assert_eq!((&node.ok(&["gc", "--older-than", "0s"])["bytes"], packed()), (&json!(70_000), before - 70_000));
    assert_eq!(node.ok(&["gc", "--older-than", "0s"])["bytes"], 0);
}
