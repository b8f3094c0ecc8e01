//! `comment`, `comments`, `history` and `delete --comment`.

use super::*;

fn listed(node: &Scrim, resource: &str, flags: &[&str]) -> Vec<String> {
    let lines = node.lines(&[&["comments", resource], flags].concat());
    lines.iter().map(|line| text(line, "markdown").trim().to_owned()).collect()
}

#[test]
fn a_comment_is_public_only_if_its_target_is_known_to_be() {
    let (node, space) = anns();
    publish(&node, "/news", "text", &[]);
    publish(&node, "/plan", "text", &["--private"]);
    for (path, visibility) in [("/news", "public"), ("/plan", "private"), ("/unknown", "private")] {
        node.write("a.png", path);
        let comment = node.ok(&["comment", &format!("{space}{path}"), "# Look\n\n![a](a.png)", "--key", "ann"]);
        assert_eq!(comment["visibility"], visibility);
        for cid in [text(&comment, "cid"), &file_cid(path)] {
            assert_eq!(node.blobs(AS_PUBLIC).contains(cid), visibility == "public");
        }
        let expected = format!("## Look\n\n![a](ipfs://{})\n", file_cid(path));
        assert_eq!(cat(&node, text(&comment, "cid"), &["--as", &space[5..]]), Some(expected));
    }
}

#[test]
fn a_reply_in_a_private_thread_is_private_on_a_public_document() {
    let (node, space) = anns();
    let news = format!("{space}/news");
    publish(&node, "/news", "text", &[]);
    for (flags, visibility) in [(&["--private"][..], "private"), (&[], "public")] {
        let mut last = node.ok(&[&["comment", &news, visibility, "--key", "ann"], flags].concat());
        for _ in 0..2 {
            let reply = node.ok(&["comment", text(&last, "cid"), "reply", "--key", "ann"]);
            assert_eq!((text(&reply, "visibility"), text(&reply, "resource")), (visibility, &*news));
            assert_eq!(node.lines(&["comments", &news]).last().unwrap()["reply_to"], last["cid"]);
            last = reply;
        }
    }
    assert_eq!(listed(&node, &news, AS_PUBLIC), ["public", "reply", "reply"]);
}

#[test]
fn only_its_author_deletes_a_comment_and_the_deletion_has_its_visibility() {
    let (node, space) = anns();
    let news = format!("{space}/news");
    node.add_key("bob");
    publish(&node, "/news", "text", &[]);
    let open = node.ok(&["comment", &news, "open", "--key", "bob"]);
    let quiet = node.ok(&["comment", &news, "quiet", "--key", "bob", "--private"]);
    refuses(&node, &["delete", "--comment", text(&open, "cid"), "--key", "ann"], "only its author");
    assert_eq!(listed(&node, &news, &[]), ["open", "quiet"]);
    for comment in [&open, &quiet] {
        let delete = ["delete", "--comment", text(comment, "cid"), "--key", "bob"];
        let deletion = node.ok(&delete);
        assert_eq!((&deletion["visibility"], &node.ok(&delete)), (&comment["visibility"], &deletion));
    }
    assert_eq!((listed(&node, &news, &[]), cat(&node, text(&open, "cid"), AS_PUBLIC)), (vec![], None));
}

#[test]
fn history_lists_the_changes_to_whoever_may_read_them() {
    let (node, space) = anns();
    let plan = format!("{space}/plan");
    let versions = ["one", "two"].map(|words| publish(&node, "/plan", words, &["--private"])["version"].take());
    let changes = node.lines(&["history", &plan, "--as", &space[5..]]);
    assert_eq!((&changes[0]["cid"], &changes[0]["deps"]), (&versions[1], &json!([versions[0]])));
    assert_eq!((&changes[0]["head"], &changes[1]["head"]), (&json!(true), &json!(false)));
    assert_eq!(cat(&node, text(&changes[1], "cid"), &[]).as_deref(), Some("one\n"));
    refuses(&node, &["history", &plan, "--as", "public"], "no document at");
}

#[test]
fn an_edit_keeps_a_comments_place_and_never_widens_it() {
    let (node, space) = anns();
    node.add_key("bob");
    let news = format!("{space}/news");
    publish(&node, "/news", "text", &[]);
    let write = |target: &str, words: &str, flags: &[&str]| {
        node.ok(&[&["comment", target, words, "--key", "ann"], flags].concat())
    };
    let first = write(&news, "first", &[]);
    let reply = write(text(&first, "cid"), "reply", &[]);
    let aside = write(&news, "aside", &["--private"]);
    assert_eq!(write(text(&reply, "cid"), "better", &["--edit"])["visibility"], "public");
    assert_eq!(write(text(&aside, "cid"), "quieter", &["--edit"])["visibility"], "private");
    assert_eq!(listed(&node, &news, &[]), ["first", "better", "quieter"]);
    assert_eq!(listed(&node, &news, AS_PUBLIC), ["first", "better"]);
    assert_eq!(node.lines(&["comments", &news])[1]["reply_to"], first["cid"]);

    refuses(&node, &["comment", text(&first, "cid"), "mine", "--key", "bob", "--edit"], "only its author edits it");
    refuses(&node, &["comment", &news, "what", "--key", "ann", "--edit"], "takes a comment's CID");
    node.ok(&["delete", "--key", "ann", "--comment", text(&aside, "cid")]);
    refuses(&node, &["comment", text(&aside, "cid"), "back", "--key", "ann", "--edit"], "is deleted");
    node.ok(&["unpublish", "--key", "ann", "--path", "/news"]);
    assert_eq!(write(text(&first, "cid"), "later", &["--edit"])["visibility"], "private");
}
