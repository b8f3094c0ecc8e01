//! A node with something in every kind of file, and ways to copy and compare folders.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use crate::support::*;

/// Each file below a folder, by its path from there.
pub(super) type Files = BTreeMap<PathBuf, Vec<u8>>;

/// All but those that hold nothing: the locks, the socket, an empty log and SQLite's index of the log.
pub(super) fn files(folder: &Path) -> Files {
    let mut found = Files::new();
    let mut pending = vec![folder.to_owned()];
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.is_file() && !["lock", "waiting", "index.db-shm"].iter().any(|name| path.ends_with(name)) {
            found.insert(path.strip_prefix(folder).unwrap().to_owned(), fs::read(path).unwrap());
        }
    }
    found.retain(|path, bytes| !(bytes.is_empty() && path.ends_with("index.db-wal")));
    found
}

/// Makes a folder hold these files and no other.
pub(super) fn lay_out(folder: &Path, files: &Files) {
    _ = fs::remove_dir_all(folder);
    for (name, bytes) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), bytes).unwrap();
    }
}

/// The names in a folder.
pub(super) fn names(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> =
        folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

pub(super) const PACK: &str = "blocks/00000001.pack";

/// A document whose file goes to a pack.
pub(super) fn illustrated(author: &str, name: &str, visibility: scrim_proto::Visibility) -> Doc {
    let doc = Doc::new(&scene::key(author), &format!("/{name}"), visibility);
    doc.attach("A file", &scene::file(&format!("{author} {name}"), 40_000))
}

/// A node with a key named `me`, and a private document.
pub(super) fn settled(author: &str) -> Scrim {
    let node = Scrim::new();
    let file = scrim_proto::key_file::encode(&scene::key(author), "", None).unwrap();
    node.ok(&["key", "import", "me", &node.write("key.hmkey.json", file)]);
    node.import(&illustrated(author, "plan", Private).blocks);
    node
}

/// Adds a public document, masks it, and excludes someone.
pub(super) fn go_on(node: &Scrim, author: &str) -> Doc {
    let news = illustrated(author, "news", Public);
    node.import(&news.blocks);
    node.ok(&["mask", "new", "notice", "--reason", "A notice"]);
    node.lines(&["mask", "set", "notice", "restricted", &news.head.to_string()]);
    node.lines(&["exclude", "add", &news.resource.to_string(), "--from", "192.0.2.0/24"]);
    news
}

/// All that a node has, as its operator and the public see it.
pub(super) fn holdings(node: &Scrim) -> Vec<Vec<Value>> {
    [&["blobs"][..], &["blobs", "--as", "public"], &["key", "list"], &["exclude", "list"], &["check"]]
        .map(|command| node.lines(command))
        .into()
}
