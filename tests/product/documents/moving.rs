//! `move`.

use scrim_proto::{Blob, blob::Body};

use super::*;

fn moving<'a>(from: &'a str, to: &'a str) -> [&'a str; 5] {
    ["move", "--path", from, "--to", to]
}

fn comments(node: &Scrim, resource: &str, flags: &[&str]) -> usize {
    node.lines(&[&["comments", resource], flags].concat()).len()
}

#[test]
fn a_public_document_moves_with_its_comments_and_the_documents_below_it() {
    with_and_without_serve(|node, space| {
        let first = publish(node, "/old", "Otters", &[]);
        publish(node, "/old/pups", "Pups", &[]);
        publish(node, "/old/gone", "Gone", &[]);
        publish(node, "/older", "Herons", &[]);
        node.ok(&["delete", "--path", "/old/gone"]);
        node.ok(&["comment", &format!("{space}/old"), "Lovely"]);

        let moved = node.ok(&moving("/old", "/river/new"));
        let new = format!("{space}/river/new");
        assert_eq!([&moved["resource"], &moved["version"]], [&json!(new), &first["version"]]);
        assert_eq!(moved["below"], json!([format!("{new}/pups")]));
        for (path, content) in [("/old", "Otters\n"), ("/river/new", "Otters\n"), ("/old/pups", "Pups\n")] {
            assert_eq!(cat(node, &format!("{space}{path}"), AS_PUBLIC).unwrap(), content);
        }
        assert_eq!(node.ok(&["cat", &format!("{space}/older")])["resource"], format!("{space}/older"));
        assert_eq!(comments(node, &new, AS_PUBLIC), 1);

        node.ok(&["comment", &new, "Still lovely"]);
        node.ok(&moving("/river/new", "/old"));
        assert_eq!(node.ok(&["cat", &new, "--as", "public"])["resource"], format!("{space}/old"));
        assert_eq!(comments(node, &format!("{space}/old"), AS_PUBLIC), 2);
    });
}

#[test]
fn a_move_is_two_refs_of_the_documents_own_generation() {
    let (node, _) = anns();
    let ann = scene::key("ann");
    let doc = Doc::new(&ann, "/old", Public).write("Otters");
    node.import(&doc.blocks);
    node.ok(&moving("/old", "/new"));

    let new = &node.blobs(&[]) - &cids(&[&doc.blocks]);
    let store = scrim_storage::Store::open(&node.path("data")).unwrap();
    let body = |data: &[u8]| Blob::decode(data).unwrap().unwrap().body;
    let written: Vec<Body> =
        new.iter().map(|cid| body(&store.operator().read(&cid.parse().unwrap()).unwrap().unwrap())).collect();
    let by_an_app = doc.move_to(scene::resource(&ann, "/new")).blocks;
    assert!(written.len() == 2 && by_an_app.iter().rev().take(2).all(|block| written.contains(&body(block.data()))));
}

#[test]
fn a_private_document_moves_unseen() {
    let (node, space) = anns();
    publish(&node, "/plan", "Secret", &["--private"]);
    node.ok(&["comment", &format!("{space}/plan"), "Agreed"]);
    refuses(&node, &moving("/plan", "/plans/mill"), "one segment");
    assert_eq!(node.ok(&moving("/plan", "/mill"))["visibility"], "private");
    assert_eq!(node.blobs(AS_PUBLIC), [].into(), "even the redirect is private");
    assert_eq!(cat(&node, &format!("{space}/plan"), &["--as", "ann"]).unwrap(), "Secret\n");
    assert_eq!(comments(&node, &format!("{space}/mill"), &["--as", "ann"]), 1);
    assert_eq!(publish(&node, "/plan", "Another", &[])["visibility"], "private");
}

#[test]
fn a_move_to_new_readers_needs_consent() {
    let (node, space) = anns();
    let bob = account(&scene::key("bob"));
    node.ok(&["grant", &bob, "--path", "/team"]);
    publish(&node, "/plan", "Secret", &["--private"]);
    refuses(&node, &moving("/plan", "/team"), &format!("{bob} could then read"));
    node.ok(&[&moving("/plan", "/team")[..], &["--yes"]].concat());
    assert_eq!(cat(&node, &format!("{space}/team"), &["--as", &bob]).unwrap(), "Secret\n");

    publish(&node, "/news/today", "Open", &[]);
    node.lines(&["exclude", "add", &format!("{space}/news"), "--from", "192.0.2.0/24"]);
    node.ok(&moving("/news/today", "/news/yesterday"));
    refuses(&node, &moving("/news/yesterday", "/archive"), "192.0.2.0/24 could then read");
}

#[test]
fn a_move_replaces_nothing() {
    let (node, space) = anns();
    for path in ["/", "/a", "/a/x", "/b", "/c/x"] {
        publish(&node, path, path, &[]);
    }
    for (from, to, words) in [
        ("/a", "/b", "there is a document at"),
        ("/a", "/c", "/c/x: delete it first"),
        ("/a", "/a/y", "below it"),
        ("/a", "/a", "its own path"),
        ("/a", "/", "home document"),
        ("/", "/d", "home document"),
        ("/none", "/d", "no document"),
        ("/a", "/50%", "would not take"),
    ] {
        refuses(&node, &moving(from, to), words);
    }
    node.ok(&["delete", "--path", "/b"]);
    node.ok(&moving("/a", "/b"));
    assert_eq!(cat(&node, &format!("{space}/b"), AS_PUBLIC).unwrap(), "/a\n");
}

#[test]
fn a_move_reaches_the_site() {
    let (node, space) = anns();
    let site = Scrim::serving(&["--host", &space]);
    node.lines(&["config", "--allow-private-sites"]);
    node.ok(&["site", site.http()]);
    publish(&node, "/a/old", "Otters", &[]);
    node.ok(&moving("/a/old", "/b/new"));
    node.ok(&["profile", "--name", "Ann"]);
    assert_eq!(site.blobs(&[]), node.blobs(&[]));
}
