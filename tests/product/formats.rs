//! Data that a release stored opens, whole, in every later one.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
};

use crate::support::*;

fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        std::fs::create_dir(to).unwrap();
        from.read_dir().unwrap().map(Result::unwrap).for_each(|entry| copy(&entry.path(), &to.join(entry.file_name())));
    } else {
        std::fs::copy(from, to).unwrap();
    }
}

/// A later version may add fields.
fn includes(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(_), Value::Object(then)) => then.iter().all(|(name, then)| includes(&now[name], then)),
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| includes(now, then))
        }
        _ => now == then,
    }
}

fn released(version: impl Display) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/{version}"))
}

fn node_of(version: impl Display) -> Scrim {
    let node = Scrim::new();
    copy(&released(version).join("data"), &node.path("data"));
    node
}

fn index(node: &Scrim) -> rusqlite::Connection {
    rusqlite::Connection::open(node.path("data/index.db")).unwrap()
}

/// Its version, and each definition less its comments, spaces and quotes.
fn schema(node: &Scrim) -> (u32, Vec<String>) {
    let db = index(node);
    let mut definitions = db.prepare("SELECT sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY name").unwrap();
    let bare = |sql: String| {
        let code = sql.lines().flat_map(|line| line.split("--").next().unwrap().chars());
        code.filter(|letter| !letter.is_whitespace() && *letter != '"').collect()
    };
    let definitions = definitions.query_map((), |row| row.get(0)).unwrap().map(Result::unwrap).map(bare).collect();
    (db.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap(), definitions)
}

#[track_caller]
fn gives_the_answers_of(version: impl Display, node: &Scrim) {
    for answer in std::fs::read_to_string(released(&version).join("answers.jsonl")).unwrap().lines() {
        let answer: Value = serde_json::from_str(answer).unwrap();
        let command: Vec<&str> = answer["command"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
        let lines = json!(node.lines(&command));
        assert!(includes(&lines, &answer["lines"]), "version {version}, {command:?}: {lines}");
    }
}

#[test]
fn a_data_folder_of_each_released_version_gives_its_old_answers_and_gets_the_present_schema() {
    let new = Scrim::new();
    new.lines(&["blobs"]);
    let present = schema(&new);
    // The present version has no folder until it is released.
    for version in (1..=present.0).filter(|&version| version < present.0 || released(version).exists()) {
        let node = node_of(version);
        gives_the_answers_of(version, &node);
        let upgraded = schema(&node);
        let differing = |ours: &[String], theirs: &[String]| -> Vec<String> {
            ours.iter().filter(|definition| !theirs.contains(definition)).cloned().collect()
        };
        assert_eq!(
            (upgraded.0, differing(&upgraded.1, &present.1)),
            (present.0, differing(&present.1, &upgraded.1)),
            "a change to parts 1 and 2 of the schema needs a step in storage/migrations"
        );
    }
}

#[test]
fn an_upgrade_that_stops_halfway_leaves_the_old_version_whole() {
    let node = node_of(1);
    let before = schema(&node);
    // The clock moves last, after the whole index has been built again.
    index(&node)
        .execute_batch("CREATE TRIGGER stop BEFORE UPDATE OF epoch ON clock BEGIN SELECT raise(ABORT, 'stopped'); END")
        .unwrap();
    node.fails(1, &["blobs"], "stopped");
    index(&node).execute_batch("DROP TRIGGER stop").unwrap();
    assert_eq!(schema(&node), before);
    gives_the_answers_of(1, &node);
}

#[test]
fn an_upgrade_reads_no_large_block_and_keeps_the_tables_of_other_programs() {
    let node = node_of(1);
    index(&node).execute_batch("CREATE TABLE _copier (position); INSERT INTO _copier VALUES (7)").unwrap();
    std::fs::rename(node.path("data/blocks"), node.path("away")).unwrap();
    node.lines(&["blobs"]);
    _ = std::fs::remove_dir(node.path("data/blocks"));
    std::fs::rename(node.path("away"), node.path("data/blocks")).unwrap();
    gives_the_answers_of(1, &node);
    assert_eq!(index(&node).query_row("SELECT position FROM _copier", (), |row| row.get(0)), Ok(7));
}

#[test]
fn a_replica_reads_only_a_copy_of_its_own_version() {
    let node = node_of(1);
    let follow = || scrim_storage::Store::follow(&node.path("data"));
    assert!(follow().err().unwrap().to_string().contains("upgrade it first"));
    node.lines(&["blobs"]);
    let replica = follow().unwrap().gate();
    replica.clock().unwrap();
    index(&node).pragma_update(None, "user_version", schema(&node).0 + 1).unwrap();
    assert!(replica.clock().unwrap_err().to_string().contains("upgrade Scrim"));
}

#[test]
fn version_1s_exclusions_keep_their_effect_and_open_nothing() {
    let node = node_of("1-exclusions");
    gives_the_answers_of("1-exclusions", &node);
    node.lines(&["reindex"]);
    gives_the_answers_of("1-exclusions", &node);

    // Bob is excluded from the whole space, and what he signs there from now on is void.
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let before = node.blobs(&["--as", &account(&alice)]);
    node.import(&Doc::by(&bob, scene::resource(&alice, "/notes"), Public).write("After the upgrade").blocks);
    assert_eq!(node.blobs(&["--as", &account(&alice)]), before);
}

#[test]
fn a_mask_of_version_1_closes_every_spelling_of_its_path() {
    let (node, ann) = (node_of(1), scene::key("ann"));
    let [composed, decomposed] = ["/caf\u{e9}", "/cafe\u{301}"].map(|path| scene::resource(&ann, path).to_string());
    let db = index(&node);
    db.execute("INSERT INTO mask_requests VALUES (99, ?, 'old', 'A notice', 'open', 0)", ["0".repeat(32)]).unwrap();
    db.execute("INSERT INTO mask_targets VALUES (1, ?, 99, 'restricted', NULL, 0)", [decomposed.as_bytes()]).unwrap();
    drop(db);
    node.import(&Doc::new(&ann, "/caf\u{e9}", Public).write("Text").blocks);
    node.fails(1, &["cat", &composed, "--as", "public"], "restricted");
    node.lines(&["mask", "set", "old", "visible", &composed]);
    node.ok(&["cat", &decomposed, "--as", "public"]);
}
