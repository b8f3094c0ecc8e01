//! No private history goes public by accident.

use super::*;

#[test]
fn a_private_document_goes_public_only_when_that_is_confirmed() {
    with_and_without_serve(|node, space| {
        node.write("old.png", "old image");
        node.write("new.png", "new image");
        let first = publish(node, "/plan", "first\n\n![a](old.png)", &["--private"]);
        assert_eq!(publish(node, "/plan", "second", &["--yes"])["visibility"], "private");
        refuses(node, &publishing(node, "/plan", "third\n\n![a](new.png)", &["--public"]), "whole history");
        assert_eq!(node.blobs(AS_PUBLIC), [].into());

        let ran = node.run(&publishing(node, "/plan", "third", &["--public", "--yes"]));
        assert!(ran.code == 0 && ran.stderr.contains("whole history"), "{ran:?}");
        assert_eq!(cat(node, &format!("{space}/plan"), AS_PUBLIC).unwrap(), "third\n");
        assert!(cat(node, text(&first, "version"), AS_PUBLIC).is_some());
        assert_eq!(cat(node, &file_cid("old image"), AS_PUBLIC).unwrap(), "old image");
        assert_eq!(publish(node, "/plan", "fourth", &[])["visibility"], "public");
    });
}

#[test]
fn an_unpublished_document_leaves_the_web_and_stays_private() {
    let (node, space) = anns();
    let (page, unpublish) = (format!("{space}/page"), ["unpublish", "--key", "ann", "--path", "/page"]);
    refuses(&node, &unpublish, "no document");
    publish(&node, "/page", "once public", &[]);
    let public = node.blobs(AS_PUBLIC);
    assert_eq!((&node.ok(&unpublish)["changed"], &node.ok(&unpublish)["changed"]), (&json!(true), &json!(false)));
    refuses(&node, &publishing(&node, "/page", "once public", &["--public"]), "whole history");
    publish(&node, "/page", "now private", &[]);
    assert_eq!((cat(&node, &page, AS_PUBLIC), node.blobs(AS_PUBLIC)), (None, public));
    assert_eq!(cat(&node, &page, &["--as", &space[5..]]).unwrap(), "now private\n");
}

#[test]
fn a_deleted_private_history_never_comes_back_in_public() {
    let (node, space) = anns();
    let (plan, delete) = (format!("{space}/plan"), ["delete", "--key", "ann", "--path", "/plan"]);
    publish(&node, "/plan", "secret", &["--private"]);
    node.ok(&delete);
    refuses(&node, &delete, "no document");
    assert_eq!(cat(&node, &plan, &[]), None);
    assert_eq!(publish(&node, "/plan", "again", &[])["visibility"], "private");
    node.ok(&delete);
    let private = node.blobs(&[]);
    assert_eq!(node.blobs(AS_PUBLIC), [].into(), "even the tombstones are private");

    publish(&node, "/plan", "fresh", &["--public"]);
    assert_eq!(cat(&node, &plan, AS_PUBLIC).unwrap(), "fresh\n");
    assert!(node.blobs(AS_PUBLIC).is_disjoint(&private));
    assert_eq!((&node.ok(&delete)["visibility"], cat(&node, &plan, AS_PUBLIC)), (&json!("public"), None));
}

#[test]
fn what_cannot_be_private_is_refused_rather_than_made_public() {
    let (node, _) = anns();
    for path in ["/", "/a/b"] {
        refuses(&node, &publishing(&node, path, "text", &["--private"]), "one segment");
        publish(&node, path, "text", &[]);
        refuses(&node, &["unpublish", "--key", "ann", "--path", path], "one segment");
    }
    refuses(&node, &["delete", "--key", "ann", "--path", "/"], "cannot be deleted");
    publish(&node, "/plan", "secret", &["--private"]);
    refuses(&node, &publishing(&node, "/plan/details", "more", &[]), "below a private document");
    publish(&node, "/plan/details", "more", &["--public"]);
}

#[test]
fn a_public_link_to_something_private_needs_confirming() {
    let (node, space) = anns();
    node.write("a.png", "private image");
    let (plan, image) = (publish(&node, "/plan", "![a](a.png)", &["--private"]), file_cid("private image"));
    let (private, citing) = (node.blobs(&[]), format!("see [it]({space}/plan?v={})", text(&plan, "version")));
    refuses(&node, &publishing(&node, "/news", &citing, &[]), "its address goes public");
    publish(&node, "/news", &citing, &["--yes"]);
    assert!(node.blobs(AS_PUBLIC).is_disjoint(&private), "a cited version stays private");

    let elsewhere = format!("![a](ipfs://{})", file_cid("not here"));
    refuses(&node, &publishing(&node, "/news", &elsewhere, &[]), "not known to be public");
    let showing = format!("![a](ipfs://{image})");
    refuses(&node, &publishing(&node, "/news", &showing, &[]), "is private");
    refuses(&node, &["comment", &format!("{space}/news"), &showing, "--key", "ann"], "is private");
    publish(&node, "/news", &showing, &["--yes"]);
    assert!(cat(&node, &image, AS_PUBLIC).is_some());
    publish(&node, "/more", &showing, &[]);
}

#[test]
fn a_stale_public_edit_does_not_take_private_edits_with_it() {
    let ((laptop, _), (phone, _)) = (anns(), anns());
    publish(&laptop, "/page", "one", &[]);
    copy(&laptop, &phone);
    let secret = publish(&laptop, "/page", "one\n\nsecret", &["--private"]);
    publish(&phone, "/page", "one, edited", &[]);
    copy(&phone, &laptop);
    refuses(&laptop, &publishing(&laptop, "/page", "one, edited twice", &["--keep-mine"]), "has private versions");
    publish(&laptop, "/page", "one, edited twice", &["--private", "--keep-mine"]);
    assert!(!laptop.blobs(AS_PUBLIC).contains(text(&secret, "version")));
}
