//! `grant` and `site`.

use super::*;

#[test]
fn a_key_writes_only_where_it_has_a_right_to() {
    let (node, space) = anns();
    let [bob, cat_key] = ["bob", "cat"].map(|name| account(&node.add_key(name)));
    node.write("a.png", "image");
    let write = |key, path| publishing(&node, path, "![a](a.png)", &["--key", key, "--space", &space, "--public"]);
    refuses(&node, &write("bob", "/blog"), "may not write");
    node.ok(&["grant", &bob, "--key", "ann", "--path", "/blog"]);
    refuses(&node, &write("bob", "/blogs"), "may not write");
    refuses(&node, &write("cat", "/blog"), "may not write");
    refuses(&node, &["site", "https://localhost", "--key", "bob", "--space", &space], "may not write");
    refuses(&node, &["grant", &cat_key, "--key", "bob", "--role", "agent", "--path", "/blog"], "takes no path");
    node.ok(&["grant", &cat_key, "--key", "bob", "--role", "agent"]);
    for (key, path) in [("bob", "/blog"), ("cat", "/blog/post")] {
        node.ok(&write(key, path));
        assert!(cat(&node, &format!("{space}{path}"), AS_PUBLIC).is_some());
    }
    publish(&node, "/other", "text", &[]);
    for command in ["delete", "unpublish"] {
        refuses(&node, &[command, "--key", "bob", "--space", &space, "--path", "/other"], "may not write");
    }
    node.lines(&["exclude", "add", &space, "--from", &bob]);
    refuses(&node, &write("cat", "/blog/next"), "may not write");
    node.write("b.png", "another image");
    let comment = |key| ["comment", &space, "![b](b.png)", "--key", key];
    refuses(&node, &comment("bob"), "may not comment");
    node.ok(&comment("ann"));
}

#[test]
fn a_writer_who_lacks_the_document_must_say_whom_it_is_for() {
    let ((owner, space), writer) = (anns(), Scrim::new());
    owner.ok(&["grant", &account(&writer.add_key("bob")), "--key", "ann"]);
    copy(&owner, &writer);
    publish(&owner, "/plan", "secret", &["--private"]);
    let args = publishing(&writer, "/plan", "secret, edited", &["--key", "bob", "--space", &space]);
    refuses(&writer, &args, "say --public or --private");
    copy(&owner, &writer);
    assert_eq!(writer.ok(&args)["visibility"], "private");
}

#[test]
fn naming_a_site_sends_it_the_whole_space_and_each_later_write() {
    let (node, space) = anns();
    let mut site = Scrim::serving(&["--host", &space, "--allow-private-sites"]);
    node.lines(&["config", "--allow-private-sites"]);
    node.write("a.png", "image");
    publish(&node, "/plan", "![a](a.png)", &["--private"]);
    refuses(&node, &["site", &site.http().replace("//", "//ann:secret@"), "--key", "ann"], "no user name");
    node.ok(&["site", site.http(), "--key", "ann"]);
    assert_eq!(site.blobs(&[]), node.blobs(&[]));

    publish(&node, "/", "# Home", &[]);
    node.ok(&["comment", &format!("{space}/plan"), "note", "--key", "ann"]);
    node.ok(&["grant", &account(&scene::key("bob")), "--key", "ann", "--path", "/blog"]);
    node.ok(&["delete", "--key", "ann", "--path", "/plan"]);
    assert_eq!((site.blobs(&[]), site.blobs(AS_PUBLIC)), (node.blobs(&[]), node.blobs(AS_PUBLIC)));

    let (peer, image) = (site.ready["peer_id"].as_str().unwrap().to_owned(), file_cid("image"));
    site.kill();
    let ran = node.run(&publishing(&node, "/later", "text", &[]));
    assert!(ran.code == 0 && ran.stderr.contains("not at the site yet"), "{ran:?}");
    assert!(node.blobs(&["--as", &peer]).contains(&image));
    node.ok(&["site", "--clear", "--key", "ann"]);
    assert!(!node.blobs(&["--as", &peer]).contains(&image));
    assert_eq!(cat(&node, &space, AS_PUBLIC).unwrap(), "# Home\n");
}

#[test]
fn home_documents_that_start_on_two_devices_merge() {
    let ((laptop, space), (phone, _)) = (anns(), anns());
    publish(&laptop, "/", "from the laptop", &[]);
    publish(&phone, "/", "from the phone", &[]);
    copy(&phone, &laptop);
    assert_eq!(cat(&laptop, &space, &[]).unwrap(), "from the phone\n\nfrom the laptop\n");
}
