//! The imports inside `node/` and `cli/` run one way, and serving code has no way to the operator.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

/// A file's place in its crate, such as `["web", "routes"]`. The crate's root is empty.
type Module = Vec<String>;

/// The rooms of `node/`, from the top. A room may import those on lower floors, and never one on its own.
/// Whatever is not named here is on the ground floor.
const FLOORS: [&[&str]; 6] =
    [&["node"], &["config"], &["web", "inspector", "mirror"], &["writing"], &["sync"], &["p2p", "sites", "reading"]];

/// The rooms that answer strangers, and the handles that they read and store through.
const SERVING: [&str; 5] = ["web", "p2p", "http", "reader", "ingest"];
/// The types that see every blob, or lead to one that does, or hold an account key.
const ALL_SEEING: [&str; 10] = [
    "Operator",
    "Store",
    "Keys",
    "Syncer",
    "Subscriptions",
    "Outbox",
    "Author",
    "Authoring",
    "BlockStore",
    "StoredSettings",
];

/// The words and punctuation of a file, less its comments, its strings and its unit tests.
fn tokens(source: &str) -> Vec<String> {
    let mut rest = source.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default().trim_start();
    let mut tokens = Vec::new();
    while !rest.is_empty() {
        let after = after_text(rest).unwrap_or_else(|| {
            let word = rest.find(|char: char| !char.is_alphanumeric() && char != '_').unwrap_or(rest.len());
            let mark = if rest.starts_with("::") { 2 } else { rest.chars().next().unwrap().len_utf8() };
            let (token, after) = rest.split_at(word.max(mark));
            tokens.push(token.to_owned());
            after
        });
        rest = after.trim_start();
    }
    tokens
}

/// What follows a comment, a string or a quotation mark's literal, if the source starts with one.
/// One that does not end is a failure, since it would hide the rest of its file.
fn after_text(source: &str) -> Option<&str> {
    let past = |start: usize, end: &str| source[start..].split_once(end).expect("a text that does not end").1;
    let raw = ["r", "br", "cr"].iter().find_map(|prefix| source.strip_prefix(prefix));
    if let Some(raw) = raw
        && let Some(text) = raw.trim_start_matches('#').strip_prefix('"')
    {
        let hashes = &raw[..raw.len() - text.len() - 1];
        return Some(past(source.len() - text.len(), &format!("\"{hashes}")));
    }
    if let Some(text) = source.strip_prefix('"') {
        let mut chars = text.chars();
        while chars.find(|char| matches!(char, '"' | '\\')).expect("a string that does not end") == '\\' {
            chars.next();
        }
        return Some(chars.as_str());
    }
    match source.get(..2) {
        Some("//") => Some(source.split_once('\n').unwrap_or_default().1),
        Some("/*") => Some(past(2, "*/")),
        _ => ["'\"'", "'\\\"'"].iter().find_map(|literal| source.strip_prefix(literal)),
    }
}

/// Reads a path, or a tree of them, that continues `path`. Returns the tokens after it.
fn read_paths<'a>(mut path: Module, tokens: &'a [String], found: &mut Vec<Module>) -> &'a [String] {
    let [first, rest @ ..] = tokens else { return tokens };
    let mut rest = rest;
    match first.as_str() {
        "{" => {
            while rest[0] != "}" {
                rest = read_paths(path.clone(), rest, found);
                rest = &rest[rest.iter().position(|token| token == "," || token == "}").unwrap()..];
                rest = &rest[usize::from(rest[0] == ",")..];
            }
            return &rest[1..];
        }
        "crate" => path.clear(),
        "super" => _ = path.pop(),
        "self" => {}
        _ => path.push(first.clone()),
    }
    if rest.first().is_some_and(|next| next == "::") {
        return read_paths(path, &rest[1..], found);
    }
    found.push(path);
    rest
}

/// The source of one crate.
struct Crate(BTreeMap<Module, Vec<String>>);

impl Crate {
    fn of(files: impl IntoIterator<Item = (String, String)>) -> Self {
        let module = |name: &str| -> Module {
            let parts = name.trim_end_matches(".rs").split(['/', '\\']);
            parts.filter(|part| !matches!(*part, "lib" | "main" | "mod")).map(str::to_owned).collect()
        };
        Self(files.into_iter().map(|(name, source)| (module(&name), tokens(&source))).collect())
    }

    fn read(folder: &str) -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
        let mut pending = vec![root.clone()];
        let mut files = Vec::new();
        while let Some(path) = pending.pop() {
            if path.is_dir() && !path.ends_with("tests") {
                pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let name = path.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
                files.push((name, fs::read_to_string(path).unwrap().replace('\r', "")));
            }
        }
        assert!(files.len() > 20, "{folder} has moved");
        Self::of(files)
    }

    /// The other files that a file names, in a `use` or in its code.
    fn imports(&self, module: &Module) -> BTreeSet<Module> {
        let mut rest = &self.0[module][..];
        // A file that is declared under another name, by `#[path]`, counts as imported.
        let is_renamed = |file: &&Module| {
            let Some((name, parent)) = file.split_last() else { return false };
            parent == module && !rest.windows(2).any(|words| words[0] == "mod" && words[1] == *name)
        };
        let mut paths: Vec<Module> = self.0.keys().filter(is_renamed).cloned().collect();
        while let [first, second, ..] = rest {
            let is_child = self.0.contains_key(&[&module[..], std::slice::from_ref(first)].concat());
            let starts_path = second == "::" && (is_child || matches!(first.as_str(), "crate" | "super" | "self"));
            rest = match first.as_str() {
                // `pub(in crate::web)` imports nothing.
                "(" if second == "in" => &rest[rest.iter().position(|token| token == ")").unwrap()..],
                _ if starts_path => read_paths(module.clone(), rest, &mut paths),
                _ => &rest[1..],
            };
        }
        let file_of = |mut path: Module| {
            while !self.0.contains_key(&path) && path.pop().is_some() {}
            path
        };
        paths.into_iter().map(file_of).filter(|file| file != module).collect()
    }

    /// Some files that import each other in a circle, if there are any.
    fn circle(&self) -> Option<Vec<String>> {
        let mut left: BTreeMap<_, _> = self.0.keys().map(|module| (module.clone(), self.imports(module))).collect();
        // A file that imports none of those left is on no circle.
        while let Some(free) = left.keys().find(|file| !left[*file].iter().any(|next| left.contains_key(next))) {
            left.remove(&free.clone());
        }
        let mut walk = vec![left.keys().next()?];
        loop {
            let next = left[*walk.last()?].iter().find(|next| left.contains_key(*next))?;
            if let Some(start) = walk.iter().position(|file| *file == next) {
                return Some(walk[start..].iter().map(|file| format!("crate::{}", file.join("::"))).collect());
            }
            walk.push(next);
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    for folder in ["node/src", "cli"] {
        assert_eq!(Crate::read(folder).circle(), None, "in {folder}: move what they share into a file below them");
    }
}

#[test]
fn a_circle_is_found_however_its_paths_are_written() {
    let with = |last: &str| {
        let files = [
            ("lib.rs", "mod a; mod b; pub use self::a::A;"),
            ("a.rs", "use crate::{b::{B, self as room}};"),
            ("b/mod.rs", "mod c; pub(crate) use c::B;"),
            ("b/c.rs", last),
        ];
        Crate::of(files.map(|(name, source)| (name.into(), source.into()))).circle()
    };
    assert_eq!(with("// crate::a::A\nconst TEXT: &str = \"\\\"crate::a::A\"; pub(in crate::b) fn f() {}"), None);
    assert_eq!(with("fn f() { crate::a::g() }").unwrap(), ["crate::a", "crate::b", "crate::b::c"]);
    for last in [
        "use crate::A;",
        "use super::*;",
        "use super::super::{x, a::A};",
        "fn f() { for _ in crate::a::all() {} }",
        r##"const TAG: &str = r#"<a href=""#; use crate::A;"##,
        r#"const DRIVE: &str = r"C:\"; use crate::A;"#,
        r#"const MARK: char = '\"'; /* " */ const SAME: u8 = b'"'; use crate::A;"#,
    ] {
        assert!(with(last).is_some(), "{last}");
    }

    let renamed = [("a/mod.rs", "#[path = \"unix.rs\"] mod system;"), ("a/unix.rs", "use super::A;")];
    assert!(Crate::of(renamed.map(|(name, source)| (name.into(), source.into()))).circle().is_some());
}

#[test]
fn a_room_of_the_node_imports_only_from_the_floors_below() {
    let node = Crate::read("node/src");
    let floor = |room: &str| FLOORS.iter().position(|rooms| rooms.contains(&room));
    for room in FLOORS.concat() {
        assert!(node.0.contains_key(&vec![room.to_owned()]), "there is no room {room}");
    }
    for module in node.0.keys().filter(|module| !module.is_empty()) {
        for import in node.imports(module).iter().filter(|import| import.first() != module.first()) {
            let room = import.first().unwrap_or_else(|| panic!("{module:?} imports through lib.rs"));
            let Some(theirs) = floor(room) else { continue };
            assert!(floor(&module[0]).is_some_and(|ours| ours < theirs), "{module:?} imports {import:?}");
        }
    }
}

#[test]
fn serving_code_names_nothing_that_sees_every_blob() {
    let node = Crate::read("node/src");
    let named_in = |room: &str| -> BTreeSet<&str> {
        let files = node.0.iter().filter(|(module, _)| module.first().is_some_and(|first| first == room));
        let words = files.flat_map(|(_, tokens)| tokens).map(String::as_str);
        words.filter(|word| ALL_SEEING.contains(word) || *word == "operator").collect()
    };
    for room in SERVING {
        assert!(node.0.contains_key(&vec![room.to_owned()]), "there is no room {room}");
        assert_eq!(named_in(room), BTreeSet::new(), "in {room}/");
    }
    assert!(named_in("node").is_superset(&ALL_SEEING.into()), "a type on the list has been renamed");
}
