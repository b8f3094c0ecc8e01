//! `publish FOLDER`, links between documents, and what the author is told of a file.

use super::*;

fn write_notes(node: &Scrim) {
    node.write("notes/Ann's plan.md", "# Plan\n\nSee [the menu](food/caf%C3%A9.md#tea) and [food](food/).\n");
    node.write("notes/food/README.md", "# Food\n\nBack to [the plan](<../Ann's plan.md>).\n");
    node.write("notes/food/cafe\u{301}.MD", "# Menu\n\n![cup](../img/th\u{e9}.png)\n");
    node.write("notes/img/the\u{301}.png", "a cup");
    node.write("notes/.trash/old.md", "Thrown away");
    node.write("notes/unlinked.txt", "Not a note");
}

fn paths<'a>(lines: &'a [Value], space: &str) -> Vec<&'a str> {
    lines.iter().map(|line| text(line, "resource").strip_prefix(space).unwrap()).collect()
}

#[test]
fn a_folder_becomes_linked_documents_and_then_only_what_changed_is_written() {
    with_and_without_serve(|node, space| {
        write_notes(node);
        node.write("diary.md", "Outside");
        std::os::unix::fs::symlink("../diary.md", node.path("notes/diary.md")).unwrap();
        let args = ["publish", "notes", "--path", "/n"];
        let ran = node.run(&args);
        assert_eq!(paths(&ran.lines(), space), ["/n/Anns-plan", "/n/food", "/n/food/caf\u{e9}"], "{ran:?}");
        assert!(ran.stderr.contains("diary.md is left out"), "{ran:?}");
        let read = |path: &str| cat(node, &format!("{space}/n/{path}"), AS_PUBLIC).unwrap();
        assert_eq!(
            read("Anns-plan"),
            format!("# Plan\n\nSee [the menu]({space}/n/food/caf\u{e9}#tea) and [food]({space}/n/food).\n")
        );
        assert!(read("food").contains(&format!("({space}/n/Anns-plan)")));
        assert!(read("food/caf\u{e9}").contains(&file_cid("a cup")));

        // The same notes, as Windows saves them.
        let held = node.blobs(&[]);
        let saved = "\u{feff}# Food\r\n\r\nBack to [the plan](<../Ann's plan.md>).\r\n";
        node.write("notes/food/README.md", Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes)));
        let changed = || Vec::from_iter(node.lines(&args).iter().map(|line| line["changed"] == true));
        assert_eq!((changed(), node.blobs(&[])), (vec![false; 3], held.clone()));
        node.write("notes/food/README.md", "# Food\n");
        assert_eq!((changed(), node.blobs(&[]).len()), (vec![false, true, false], held.len() + 2));
    });
}

#[test]
fn one_bad_note_stops_a_folder_before_anything_is_written() {
    let (node, space) = anns();
    write_notes(&node);
    for (name, content, words) in [
        ("z.md", &b"ok\ncaf\xe9"[..], "z.md: line 2 is not UTF-8"),
        ("z.md", b"ok\n\n![a](gone.png)", "z.md: line 3: the linked file \"gone.png\" does not exist"),
        ("z.md", b"[a](/gone.pdf)", "z.md: the linked file \"/gone.pdf\" does not exist"),
        ("z.md", b"[a](ipfs://nope)", "z.md: the link"),
        ("Anns plan.md", b"Another", "would both be /Anns-plan"),
    ] {
        let file = node.write(&format!("notes/{name}"), content);
        refuses(&node, &["publish", "notes"], words);
        std::fs::remove_file(file).unwrap();
    }
    refuses(&node, &["publish", "notes", "--private"], "/food/caf\u{e9} cannot be private");
    refuses(&node, &["publish", "notes/img"], "has no Markdown file");
    node.fails(2, &["publish", "notes/food/README.md"], "--path");

    let private = node.lines(&["publish", "notes/food", "--private", "--allow", "notes"]);
    assert_eq!(paths(&private, &space), ["/README", "/caf\u{e9}"]);
    assert!(private.iter().all(|line| line["visibility"] == "private"));
}

#[test]
fn a_new_note_beside_private_ones_is_public_only_with_consent() {
    for (flags, is_public) in [(&["--yes"][..], true), (&["--private"], false)] {
        let (node, space) = anns();
        node.write("notes/plan.md", "The plan");
        node.ok(&["publish", "notes", "--private"]);
        node.write("notes/pay.md", "Salaries");
        let words = format!("{space}/pay, which is new, and is published with the private {space}/plan");
        refuses(&node, &["publish", "notes"], &words);
        node.lines(&[&["publish", "notes"], flags].concat());

        // From then on each note keeps its visibility.
        node.write("notes/pay.md", "New salaries");
        assert_eq!(node.lines(&["publish", "notes"]).len(), 2);
        let public = |path: &str| cat(&node, &format!("{space}/{path}"), AS_PUBLIC);
        assert_eq!((public("pay"), public("plan")), (is_public.then(|| "New salaries\n".into()), None));
    }
}

#[test]
fn a_folder_brings_back_no_document_that_was_deleted_or_has_moved() {
    let (node, space) = anns();
    for name in ["a", "b", "c"] {
        node.write(&format!("notes/{name}.md"), format!("Note {name}"));
    }
    let folder = ["publish", "notes"];
    let changes = || node.lines(&folder).iter().filter(|line| line["changed"] == true).count();
    assert_eq!(changes(), 3);

    node.ok(&["move", "--path", "/a", "--to", "/z"]);
    refuses(&node, &folder, &format!("{space}/a has moved to {space}/z: rename its note"));
    std::fs::rename(node.path("notes/a.md"), node.path("notes/z.md")).unwrap();
    assert_eq!(changes(), 0);

    node.ok(&["delete", "--path", "/b"]);
    refuses(&node, &folder, "/b has been deleted: take its note out of the folder, or publish that file by itself");
    std::fs::rename(node.path("notes/b.md"), node.path("b.md")).unwrap();
    assert_eq!((changes(), cat(&node, &format!("{space}/b"), AS_PUBLIC)), (0, None));
    std::fs::rename(node.path("b.md"), node.path("notes/b.md")).unwrap();
    node.ok(&["publish", "notes/b.md", "--path", "/b"]);
    assert_eq!((changes(), cat(&node, &format!("{space}/b"), AS_PUBLIC)), (0, Some("Note b\n".into())));

    let ran = node.run(&publishing(&node, "/a", "Another", &[]));
    assert!(ran.code == 0 && ran.stderr.contains(&format!("{space}/a leads to {space}/z")), "{ran:?}");
}

#[test]
fn a_link_to_a_path_leads_to_that_document_of_the_space() {
    let (node, space) = anns();
    publish(&node, "/plan", "The plan", &[]);
    let ran =
        node.run(&publishing(&node, "/page", "See [the plan](/plan), [it](plan.md) and [more](/50%25%20more).", &[]));
    assert!(ran.code == 0 && ran.stderr.contains("\"/50% more\" leads to no document yet"), "{ran:?}");
    let expected = format!("See [the plan]({space}/plan), [it]({space}/plan) and [more]({space}/50%25%20more).\n");
    assert_eq!(cat(&node, &format!("{space}/page"), &[]).unwrap(), expected);
}

#[test]
fn hidden_text_is_left_out_and_named_by_its_line() {
    let (node, space) = anns();
    let ran = node.run(&publishing(&node, "/page", "Shown\n\n<!-- a note to self -->\n", &[]));
    assert!(ran.code == 0 && ran.stderr.contains("doc.md: line 3: a comment is left out"), "{ran:?}");
    assert_eq!(cat(&node, &format!("{space}/page"), &[]).unwrap(), "Shown\n");
    assert!(node.lines(&["search", "self"]).is_empty());
    refuses(&node, &publishing(&node, "/page", "<!-- only this -->", &[]), "but for hidden text");
}
