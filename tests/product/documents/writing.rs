//! `publish` and `cat`.

use super::*;

const SAMPLE: &str =
    "# Café\n\nSome **bold** and a [link](https://example.org).\n\n## List\n\n- one\n  1. two\n\n```sh\nls\n```\n";

#[test]
fn a_published_file_reads_back_and_each_version_stays_readable() {
    with_and_without_serve(|node, space| {
        let (first, resource) = (publish(node, "/page", SAMPLE, &[]), format!("{space}/page"));
        assert_eq!((text(&first, "resource"), text(&first, "visibility")), (&*resource, "public"));
        assert_eq!(cat(node, &resource, AS_PUBLIC).unwrap(), SAMPLE);

        let (held, again) = (node.blobs(&[]), publish(node, "page/", SAMPLE, &[]));
        assert_eq!((&again["version"], &again["changed"], node.blobs(&[])), (&first["version"], &json!(false), held));

        publish(node, "/page", "Only this.", &[]);
        assert_eq!(node.ok(&["cat", &resource])["markdown"], "Only this.\n");
        assert_eq!(cat(node, text(&first, "version"), &[]).unwrap(), SAMPLE);
        assert_eq!(cat(node, &format!("{resource}?v={}", text(&first, "version")), &[]).unwrap(), SAMPLE);
        assert_eq!(node.ok(&["check"])["problems"], 0);
    });
}

#[test]
fn a_file_as_windows_saves_it_is_the_same_document() {
    let (node, _) = anns();
    let args = publishing(&node, "/page", SAMPLE, &[]);
    node.ok(&args);
    let saved = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
    for bytes in [saved.clone().into_bytes(), saved.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        node.write("doc.md", bytes);
        assert_eq!(node.ok(&args)["changed"], false);
    }
    node.write("doc.md", b"ok\ncaf\xe9");
    refuses(&node, &args, "doc.md: line 2 is not UTF-8");
}

#[test]
fn a_text_that_other_nodes_would_reject_is_refused_before_its_files_are_stored() {
    let (node, space) = anns();
    node.write("a.png", "image");
    for (body, words) in [
        ("[a](ipfs://nope)".to_owned(), "\"nope\" is not a valid CID"),
        ("see [a](hm://c/nope)".into(), "not a valid CID"),
        (format!("- [a]({space}/x?l&v={}.nope)", file_cid("x")), "\"nope\" is not a valid CID"),
        (format!("![a](IPFS://{})", file_cid("x")), "must start with ipfs://"),
        (format!("```\n{}\n```", "x".repeat(2 << 20)), "larger than 2 MiB"),
        ("x".repeat(8 << 20), "limit of 8 MiB"),
    ] {
        refuses(&node, &publishing(&node, "/page", &format!("![a](a.png)\n\n{body}"), &[]), words);
    }
    refuses(&node, &publishing(&node, "/page", " \n", &[]), "is empty");
    publish(&node, "/page", &format!("![a](a.png)\n\n[a]({space}/x?v=#b)"), &[]);
}

#[test]
fn concurrent_edits_merge_to_the_same_text_on_both_nodes() {
    let ((laptop, space), phone) = (anns(), Scrim::new());
    let (bob, page) = (account(&phone.add_key("bob")), format!("{space}/page"));
    let as_bob = ["--key", "bob", "--space", &space];
    laptop.ok(&["grant", &bob, "--key", "ann"]);
    publish(&laptop, "/page", "one\n\ntwo\n\nthree\n\nfour", &["--private"]);
    copy(&laptop, &phone);
    publish(&laptop, "/page", "one, says Ann\n\ntwo\n\nAnn adds\n\nthree\n\nfour", &[]);
    publish(&phone, "/page", "# Title\n\none\n\ntwo\n\nBob adds\n\nthree", &as_bob);
    copy(&laptop, &phone);
    copy(&phone, &laptop);

    let merged = laptop.ok(&["cat", &page]);
    assert_eq!(merged["markdown"], "# Title\n\none, says Ann\n\ntwo\n\nBob adds\n\nAnn adds\n\nthree\n");
    assert_eq!((phone.ok(&["cat", &page]), text(&merged, "version").split('.').count()), (merged.clone(), 2));

    let joined = publish(&phone, "/page", &format!("{}\nend\n", text(&merged, "markdown")), &as_bob);
    copy(&phone, &laptop);
    assert_eq!(laptop.ok(&["cat", &page])["version"], joined["version"]);
    assert!(!text(&joined, "version").contains('.') && cat(&laptop, &page, AS_PUBLIC).is_none());
}

#[test]
fn a_masked_read_fails_with_every_masked_blob() {
    let (node, space) = anns();
    let blocks = scene::file("big", 700_000);
    node.write("big.bin", scene::file_content("big", 700_000));
    let versions = ["one", "two"].map(|word| publish(&node, "/page", &format!("{word}\n\n[big](big.bin)"), &[]));
    let (root, leaves) = (blocks[0].cid().to_string(), [2, 3].map(|leaf| blocks[leaf].cid().to_string()));
    let (page, changes) = (format!("{space}/page"), versions.map(|line| text(&line, "version").to_owned()));
    node.ok(&["mask", "new", "claim", "--reason", "a reason"]);
    for (target, masked) in [(&root, leaves), (&page, changes)] {
        assert!(cat(&node, target, AS_PUBLIC).is_some());
        node.lines(&["mask", "set", "claim", "restricted", &masked[0], &masked[1]]);
        let ran = Ran::of(&mut node.command(&["cat", target, "--as", "public"]));
        assert_eq!((ran.code, &*ran.stdout, ran.stderr.lines().count()), (1, "", 1), "{ran:?}");
        assert!(masked.iter().all(|cid| ran.stderr.contains(cid)), "{ran:?}");
        assert!(cat(&node, target, &[]).is_some(), "the operator can review what is masked");
    }
}
