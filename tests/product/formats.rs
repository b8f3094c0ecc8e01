//! Data that a release stored opens, whole, in every later one.

use std::path::{Path, PathBuf};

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

fn schema(node: &Scrim) -> (u32, Vec<String>) {
    let db = rusqlite::Connection::open(node.path("data/index.db")).unwrap();
    let sql = "SELECT m.type || ' ' || m.name || coalesce('.' || c.name, '') FROM sqlite_schema m LEFT JOIN pragma_table_xinfo(m.name) c ORDER BY 1";
    let parts = db.prepare(sql).unwrap().query_map((), |row| row.get(0)).unwrap().map(Result::unwrap).collect();
    (db.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap(), parts)
}

#[test]
fn a_data_folder_of_each_schema_version_gives_its_old_answers_and_gets_the_present_schema() {
    let new = Scrim::new();
    new.ok(&["check"]);
    for version in 1..=schema(&new).0 {
        let (folder, node) =
            (PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/{version}")), Scrim::new());
        copy(&folder.join("data"), &node.path("data"));
        for answer in std::fs::read_to_string(folder.join("answers.jsonl")).unwrap().lines() {
            let answer: Value = serde_json::from_str(answer).unwrap();
            let command: Vec<&str> = answer["command"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
            let lines = json!(node.lines(&command));
            assert!(includes(&lines, &answer["lines"]), "version {version}, {command:?}: {lines}");
        }
        assert_eq!(schema(&node), schema(&new), "a change to the schema needs a new version and a migration");
    }
}
