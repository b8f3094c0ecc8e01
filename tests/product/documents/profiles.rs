//! `profile`.

use super::*;

const PNG: &[u8] = b"\x89PNG\r\n\x1a\n and the rest of a picture";

#[test]
fn a_profile_is_public_with_its_picture_and_keeps_what_is_not_given() {
    with_and_without_serve(|node, _| {
        let picture = [PNG, &scene::file_content("face", 300_000)].concat();
        node.write("me.png", &picture);
        refuses(node, &["profile", "--picture", "me.png"], "needs a name");
        let first = node.ok(&["profile", "--name", " Ann Ashby ", "--picture", "me.png"]);
        assert_eq!([text(&first, "name"), text(&first, "picture")], ["Ann Ashby", &file_cid(&picture)]);
        assert_eq!(node.ok(&["cat", text(&first, "picture"), "--as", "public", "-o", "out"])["size"], picture.len());
        assert_eq!(node.ok(&["inspect", text(&first, "cid")])["type"], "Profile");

        let second = node.ok(&["profile", "--description", "Baker"]);
        assert_eq!([&second["name"], &second["picture"]], [&first["name"], &first["picture"]]);
        assert_eq!(node.ok(&["profile", "--name", "Ann Ashby"])["changed"], false);
        let third = node.ok(&["profile", "--no-picture"]);
        assert_eq!([&third["description"], &third["picture"]], [&json!("Baker"), &Value::Null]);
        assert_eq!(node.ok(&["check"])["problems"], 0);
    });
}

#[test]
fn a_profile_takes_no_file_but_an_image() {
    let (node, _) = anns();
    node.write("empty.png", "");
    node.write("huge.png", [PNG, &vec![0; 10 << 20]].concat());
    for (file, words) in [
        ("key.hmkey.json", "not an image"),
        ("empty.png", "empty"),
        ("huge.png", "10 MiB"),
        ("none.png", "cannot read"),
    ] {
        refuses(&node, &["profile", "--name", "Ann", "--picture", file], words);
    }
    refuses(&node, &["profile", "--name", "Two\nlines"], "one line");
    refuses(&node, &["profile", "--name", &"n".repeat(257)], "256 bytes");
    node.fails(2, &["profile"], "--name");
}

#[test]
fn a_device_that_stands_for_an_account_sets_that_accounts_profile() {
    let (ann, phone) = (scene::key("ann"), scene::key("phone"));
    let profile = |key, profile| scene::sign(key, scrim_proto::blob::Body::Profile(profile));
    let node = Scrim::new();
    node.add_key("phone");
    node.import(&[
        scene::grant(&ann, phone.principal(), scrim_node::Role::Agent, ""),
        profile(&ann, scrim_node::write::Profile { name: "Ann".into(), ..Default::default() }),
        profile(&phone, scrim_node::write::Profile { alias: Some(ann.principal()), ..Default::default() }),
    ]);
    let set = node.ok(&["profile", "--description", "Baker"]);
    assert_eq!([text(&set, "account"), text(&set, "name")], [&account(&ann), "Ann"]);
    assert_eq!(node.ok(&["profile", "--description", "Baker"])["changed"], false);
}
