//! Documents that the apps have moved or republished.

use super::*;

fn at(path: &str) -> scrim_proto::Resource {
    scene::resource(&scene::key("ann"), path)
}

#[test]
fn cat_and_the_gateway_follow_a_move() {
    let (mut node, space) = anns();
    node.start(&[]);
    let (doc, image) = (Doc::new(&scene::key("ann"), "/old", Public).write("Otters"), scene::file("image", 100));
    node.import(&[doc.comment(&scene::key("bob"), Public, "A heron", &[image[0].cid()]), image[0].clone()]);
    let doc = doc.move_to(at("/new"));
    node.import(&doc.blocks);

    let ran = Ran::of(&mut node.command(&["cat", &format!("{space}/old"), "--as", "public"]));
    assert!(ran.stdout.contains("Otters") && ran.stderr.contains(&format!("has moved to {space}/new")), "{ran:?}");
    assert_eq!(node.ok(&["cat", &format!("{space}/old")])["resource"], format!("{space}/new"));
    assert_eq!(node.lines(&["comments", &format!("{space}/new"), "--as", "public"]).len(), 1);
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let status = || client.get(format!("{}/ipfs/{}", node.http(), image[0].cid())).send().unwrap().status();
    assert_eq!(status(), 200);

    node.import(&[doc.tombstone()]);
    assert_eq!(status(), 404);
    node.fails(1, &["cat", &format!("{space}/old")], &format!("redirects to {space}/new"));
}

#[test]
fn a_republished_document_is_read_listed_and_commented_on_at_its_second_path() {
    let (node, space) = anns();
    let (ann, copy) = (scene::key("ann"), format!("{space}/copy"));
    let doc = Doc::new(&ann, "/original", Public).write("Otters");
    node.import(&[&doc.blocks[..], &[doc.republished_at(&ann, "/copy")]].concat());
    let read = node.ok(&["cat", &copy, "--as", "public"]);
    assert_eq!([text(&read, "resource"), text(&read, "source")], [&copy, &format!("{space}/original")]);
    assert!(text(&read, "markdown").contains("Otters"));
    assert_eq!(node.ok(&["ls", &copy, "--as", "public"])["title"], "/original");
    assert_eq!(node.ok(&["comment", &copy, "Nice", "--key", "ann"])["visibility"], "public");

    node.import(&[Doc { visibility: Private, ..doc }.reference()]);
    assert_eq!(node.ok(&["comment", &copy, "Still nice", "--key", "ann"])["visibility"], "private");
}

#[test]
fn a_redirect_to_a_private_document_reads_to_a_stranger_like_an_empty_path() {
    let ann = scene::key("ann");
    let plan = Doc::new(&ann, "/old", Private).write("The merger").move_to(at("/plan"));
    let (node, twin) = (anns().0, anns().0);
    node.import(&[&plan.blocks[..], &[plan.republished_at(&ann, "/copy")]].concat());
    for path in ["/old", "/copy"].map(|path| at(path).to_string()) {
        assert!(cat(&node, &path, &["--as", &account(&ann)]).unwrap().contains("The merger"));
        for command in [["cat", &path], ["comments", &path], ["ls", &path], ["search", "merger"]] {
            let [ours, twins] = [&node, &twin].map(|node| Ran::of(node.command(&command).args(AS_PUBLIC)));
            assert_eq!((ours.code, ours.stdout, ours.stderr), (twins.code, twins.stdout, twins.stderr));
        }
    }
}

#[test]
fn a_loop_and_a_long_chain_each_get_their_own_answer() {
    let (node, space) = anns();
    let first = Doc::new(&scene::key("ann"), "/0", Public).write("Otters");
    let last = (1..=17).fold(first, |doc, number| doc.move_to(at(&format!("/{number}"))));
    node.import(&last.blocks);
    node.fails(1, &["cat", &format!("{space}/0"), "--as", "public"], "more than 16 redirects");
    assert!(cat(&node, &format!("{space}/1"), AS_PUBLIC).unwrap().contains("Otters"));
    node.import(&[last.redirect(&at("/16"), false)]);
    node.fails(1, &["cat", &format!("{space}/16"), "--as", "public"], "loop");
}
