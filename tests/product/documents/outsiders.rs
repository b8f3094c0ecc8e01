//! Blobs that the network's other nodes would not take, between Scrim nodes and in `status`.

use scrim_proto::blob::{Body, Comment};

use super::*;

fn bad_comment(doc: &Doc, author: &str) -> Block {
    let mut comment = doc.draft_comment(Public, "See this", &[]);
    comment.body[0].link = "ipfs://nonsense".into();
    scene::sign(&scene::key(author), Body::Comment(comment))
}

#[test]
fn a_pull_leaves_an_outsiders_blob_behind_unless_a_member_answered_it_and_fetches_nothing_twice() {
    let (ann, site) = (scene::key("ann"), Scrim::serving(&[]));
    let doc = Doc::new(&ann, "/news", Public).write("Open house");
    let (ignored, answered) = (bad_comment(&doc, "mallory"), bad_comment(&doc, "trudy"));
    let answer = Comment { thread_root: Some(answered.cid()), ..doc.draft_comment(Public, "That link is broken", &[]) };
    let wanted = [&doc.blocks[..], &[answered, scene::sign(&ann, Body::Comment(answer))]].concat();
    site.import(&[&wanted[..], std::slice::from_ref(&ignored)].concat());

    let (device, space) = (Scrim::new(), format!("hm://{}", account(&ann)));
    let fetched = || device.ok(&["sync", &space, "--recursive", "--peer", site.address()])["fetched"].clone();
    assert_eq!(fetched(), wanted.len());
    assert_eq!(device.blobs(&["--as", "public"]), cids(&[&wanted]));
    assert_eq!(fetched(), 0);
    device.import(&[ignored]);
    assert_eq!(fetched(), 0);
}

#[test]
fn status_names_a_members_blob_and_no_outsiders() {
    let (node, _) = anns();
    let doc = Doc::new(&scene::key("ann"), "/news", Public).write("Open house");
    let own = bad_comment(&doc, "ann");
    node.import(&[&doc.blocks[..], &[own.clone(), bad_comment(&doc, "mallory")]].concat());
    let reason = "it has a link or a path that they cannot read";
    let expected = json!([{"cid": own.cid().to_string(), "signer": account(&scene::key("ann")), "reason": reason}]);
    assert_eq!(node.ok(&["status"])["unportable"], expected);
    assert!(Ran::of(&mut node.command(&["status"])).stdout.contains(&format!("will not take {}", own.cid())));
}

#[test]
fn no_text_is_signed_that_the_apps_would_not_take_and_what_is_there_can_be_withdrawn() {
    let (node, space) = anns();
    let words = "Seed's apps would not take this write";
    node.write("a.png", "image");
    refuses(&node, &publishing(&node, "/50%", "![a](a.png)", &[]), "`%` must start an escape");
    // These bytes are also the encoding of a Ref's type.
    refuses(&node, &publishing(&node, "/news", "dtypecRef", &[]), words);
    publish(&node, "/50%25", "Half", &[]);
    refuses(&node, &["comment", &format!("{space}/50%25"), "dtypecRef", "--key", "ann"], words);
    node.ok(&["comment", &format!("{space}/50%25"), "A Ref's type", "--key", "ann"]);
    assert_eq!(node.ok(&["status"])["unportable"], json!([]));

    node.import(&Doc::new(&scene::key("ann"), "/50%", Public).write("From elsewhere").blocks);
    refuses(&node, &["comment", &format!("{space}/50%"), "Agreed", "--key", "ann"], words);
    node.ok(&["unpublish", "--path", "/50%", "--key", "ann"]);
    node.ok(&["delete", "--path", "/50%", "--key", "ann"]);
}
