//! A name is the same name whether its accents are typed composed or decomposed.

use super::*;

const BOTH: [&str; 2] = ["/caf\u{e9}", "/cafe\u{301}"];

#[test]
fn every_command_reaches_a_private_document_by_its_other_spelling() {
    for [signed, typed] in [BOTH, [BOTH[1], BOTH[0]]] {
        let (node, space) = anns();
        node.import(&Doc::new(&scene::key("ann"), signed, Private).write("Secret").blocks);
        let (resource, asked) = (format!("{space}{signed}"), format!("{space}{typed}"));
        let edited = publish(&node, typed, "Still secret", &[]);
        assert_eq!((text(&edited, "resource"), text(&edited, "visibility")), (&*resource, "private"));
        assert_eq!(node.blobs(AS_PUBLIC).len(), 0);
        refuses(&node, &publishing(&node, &format!("{typed}/menu"), "Tea", &[]), "below a private document");

        let bob = account(&scene::key("bob"));
        for command in [&["cat", &asked][..], &["comment", &asked, "Hi"], &["grant", &bob, "--path", typed]] {
            assert_eq!(text(&node.ok(command), "resource"), resource, "{command:?}");
        }
        assert_eq!(cat(&node, &asked, &["--as", &bob]).unwrap(), "Still secret\n");
        for command in ["comments", "history", "ls", "who"] {
            assert!(!node.lines(&[command, &asked]).is_empty(), "{command}");
        }
        assert_eq!(text(&node.ok(&["delete", "--path", typed]), "resource"), resource);
        assert_eq!(publish(&node, typed, "Secret again", &[])["visibility"], "private");
    }
}

#[test]
fn a_sync_fetches_the_other_spelling() {
    let (from, to, ann) = (Scrim::serving(&[]), Scrim::new(), scene::key("ann"));
    let page = Doc::new(&ann, BOTH[1], Public).write("Text").blocks;
    from.import(&page);
    to.ok(&["sync", &scene::resource(&ann, BOTH[0]).to_string(), "--peer", from.address()]);
    assert_eq!(to.blobs(&[]), cids(&[&page]));
}

#[test]
fn a_key_has_one_name_in_both_spellings() {
    let node = Scrim::new();
    let zoe = account(&node.add_key("zoe\u{308}"));
    node.fails(1, &["key", "new", "zo\u{eb}"], "already a key");
    for name in ["zoe\u{308}", "zo\u{eb}"] {
        assert_eq!(
            text(&publish(&node, "/cafe\u{301}", "Text", &["--key", name]), "resource"),
            format!("hm://{zoe}/caf\u{e9}")
        );
        assert!(!node.blobs(&["--as", name]).is_empty());
    }
}
