//! The local files that a document takes with it.

use std::os::unix::fs::symlink;

use super::*;

#[test]
fn linked_files_go_with_the_document_and_come_back_whole() {
    with_and_without_serve(|node, space| {
        let files = [("big one.bin", scene::file_content("big", 9 << 20)), ("empty", vec![]), ("i/a.png", vec![27; 9])];
        files.iter().for_each(|(name, content)| drop(node.write(name, content)));
        let page = "[Big](big%20one.bin)\n\n[nothing](empty)\n\n![a](i/a.png)\n\n![again](./i/a.png)";
        publish(node, "/page", page, &["--private"]);
        let written = cat(node, &format!("{space}/page"), &[]).unwrap();
        for (_, content) in &files {
            let cid = file_cid(content);
            assert!(written.contains(&format!("(ipfs://{cid})")), "{written}");
            assert_eq!(node.ok(&["cat", &cid, "--as", &space[5..], "-o", "out"])["size"], content.len());
            assert!(std::fs::read(node.path("out")).unwrap() == *content);
            assert_eq!(cat(node, &cid, AS_PUBLIC), None);
        }
        assert_eq!(publish(node, "/page", &written, &[])["changed"], false, "what `cat` wrote is the same document");
    });
}

#[test]
fn a_link_takes_only_an_ordinary_file_from_the_markdown_files_folder() {
    let (node, _) = anns();
    let outside = node.write("outside.txt", "outside");
    for name in ["docs/.env", "docs/.git/config", "docs/ann.hmkey.json", "docs/a.png"] {
        node.write(name, name);
    }
    symlink(&outside, node.path("docs/out.png")).unwrap();
    symlink(".env", node.path("docs/env.png")).unwrap();
    let args = ["publish", "docs/doc.md", "--key", "ann", "--path", "/page"];
    for (link, words, allow) in [
        ("../outside.txt", "is outside", "."),
        ("%2e%2e/outside.txt", "is outside", "outside.txt"),
        (&outside, "is outside", "."),
        ("out.png", "is outside", "."),
        (".env", "is hidden", "docs/.env"),
        ("env.png", "is hidden", "docs/.env"),
        (".git/config", "is hidden", "docs/.git/config"),
        ("ann.hmkey.json", "holds a key", "docs/ann.hmkey.json"),
    ] {
        node.write("docs/doc.md", format!("![a](a.png)\n\nSee [`{link}`]({link})."));
        refuses(&node, &args, words);
        assert_eq!(node.ok(&[&args[..], &["--allow", allow]].concat())["changed"], true);
    }
    node.write("docs/doc.md", "![a](gone.png)");
    refuses(&node, &args, "\"gone.png\" does not exist");
}

#[test]
fn a_linked_markdown_file_stays_a_link() {
    let (node, space) = anns();
    node.write("diary.md", "my diary");
    symlink("diary.md", node.path("diary.txt")).unwrap();
    let page = "[Diary](diary.md)\n\nAlso [here](diary.txt) and [soon](soon.MD#top).\n";
    let ran = node.run(&publishing(&node, "/page", page, &[]));
    assert!(ran.code == 0 && ran.stderr.contains("\"diary.md\" stays a link"), "{ran:?}");
    assert_eq!(cat(&node, &format!("{space}/page"), &[]).unwrap(), page);
    assert_eq!(cat(&node, &file_cid("my diary"), &[]), None);
    publish(&node, "/page", page, &["--allow", "diary.md"]);
    assert_eq!(cat(&node, &file_cid("my diary"), AS_PUBLIC).unwrap(), "my diary");
}
