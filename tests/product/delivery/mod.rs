//! Getting writes to their site, and following a site.

mod held_back;
mod moving_in;
mod outbox;
mod site_choice;
mod urls;

use crate::support::*;

/// Publishes some Markdown as a key, and returns how that went. It must succeed.
#[track_caller]
fn publish(node: &Scrim, key: &str, path: &str, text: &str, flags: &[&str]) -> Ran {
    let ran = node.run(&[&["publish", &node.write("doc.md", text), "--key", key, "--path", path], flags].concat());
    assert_eq!(ran.code, 0, "{ran:?}");
    ran
}

/// Whether a node has the Change or the comment that a write printed.
fn has(node: &Scrim, write: &Ran) -> bool {
    let line = &write.lines()[0];
    let cid = line["version"].as_str().or(line["cid"].as_str()).unwrap();
    node.ok(&["inspect", cid])["status"] == "indexed"
}

/// Each resource in the outbox, with the code of its reason.
fn outbox(node: &Scrim) -> Vec<(String, String)> {
    let text = |listed: &Value, field: &str| listed[field].as_str().unwrap().to_owned();
    let status = node.ok(&["status"]);
    status["outbox"].as_array().unwrap().iter().map(|listed| (text(listed, "resource"), text(listed, "code"))).collect()
}

/// The arguments of the last command that a note advises.
fn advised(note: &str) -> Vec<&str> {
    note.rsplit_once("`scrim ").unwrap().1.split('`').next().unwrap().split(' ').collect()
}
