//! Writing and reading documents.

mod accidents;
mod advice;
mod comments;
mod files;
mod folders;
mod merging;
mod moving;
mod outsiders;
mod profiles;
mod redirects;
mod revoking;
mod sharing;
mod spellings;
mod unasked;
mod visibility;
mod writing;

use crate::support::*;

/// A node with the key `ann`, and her space's address.
fn anns() -> (Scrim, String) {
    let node = Scrim::new();
    let space = format!("hm://{}", account(&node.add_key("ann")));
    (node, space)
}

/// Runs a story on a node without `serve`, and on one with it.
fn with_and_without_serve(story: impl Fn(&Scrim, &str)) {
    for serving in [false, true] {
        let (mut node, space) = anns();
        if serving {
            node.start(&[]);
        }
        story(&node, &space);
    }
}

/// Writes `doc.md`, and gives the arguments that publish it: as Ann, unless the flags name a key.
fn publishing<'a>(node: &Scrim, path: &'a str, text: &str, flags: &[&'a str]) -> Vec<&'a str> {
    node.write("doc.md", text);
    let key = if flags.contains(&"--key") { &[][..] } else { &["--key", "ann"] };
    [&["publish", "doc.md", "--path", path], key, flags].concat()
}

#[track_caller]
fn publish(node: &Scrim, path: &str, text: &str, flags: &[&str]) -> Value {
    node.ok(&publishing(node, path, text, flags))
}

/// Runs a command that must be refused with some words, and must store nothing.
#[track_caller]
fn refuses(node: &Scrim, args: &[&str], words: &str) {
    let before = node.blobs(&[]);
    node.fails(1, args, words);
    assert_eq!(node.blobs(&[]), before, "{args:?} stored something");
}

/// What `cat` prints, if it succeeds.
fn cat(node: &Scrim, target: &str, flags: &[&str]) -> Option<String> {
    let ran = Ran::of(node.command(&["cat", target]).args(flags));
    assert!(ran.code == 0 || ran.code == 1 && ran.stdout.is_empty(), "{ran:?}");
    (ran.code == 0).then_some(ran.stdout)
}

const AS_PUBLIC: &[&str] = &["--as", "public"];

/// Gives one node all that another holds.
fn copy(from: &Scrim, to: &Scrim) {
    let archive = to.write("copy.car", "");
    from.ok(&["export", &archive]);
    to.ok(&["import", &archive]);
}

fn text<'a>(line: &'a Value, field: &str) -> &'a str {
    line[field].as_str().unwrap()
}

fn file_cid(content: impl AsRef<[u8]>) -> String {
    scrim_proto::unixfs::file_blocks(content.as_ref()).0.to_string()
}
