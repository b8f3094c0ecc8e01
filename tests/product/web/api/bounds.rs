//! What one outsider signs swells no list, and pushes nothing out of one.

use scrim_proto::blob::{Change, Ipld};

use super::*;

/// An answer about a few ordinary things is smaller than this.
const SMALL: usize = 64 << 10;

#[track_caller]
fn small(node: &Scrim, key: &str, parameters: Parameters<'_>) -> Value {
    let answer = call(node, key, parameters, &[]).is(200);
    assert!(answer.body.len() < SMALL, "{key} has {} bytes", answer.body.len());
    answer.json()["json"].take()
}

fn comment_of(doc: &Doc, author: &AccountKey, body: Vec<Content>) -> Block {
    scene::sign(author, Body::Comment(Comment { body, ..doc.draft_comment(Public, "", &[]) }))
}

#[test]
fn a_comment_of_countless_blocks_is_counted_and_in_no_list() {
    let [alice, bob, mallory] = ["alice", "bob", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let doc = Doc::new(&alice, "/page", Public).write("text");
    let heavy = comment_of(&doc, &mallory, vec![Content::default(); 10_001]);
    let answer = reply(&doc, &bob, &heavy, &heavy, "what is this?");
    publish(&node, &[&doc.blocks[..], &[heavy.clone(), answer.clone()]].concat()).is(200);

    let target = id(&doc.resource);
    let comments = small(&node, "ListComments", &[("targetId", &target)])["comments"].take();
    assert_eq!(
        (each(&comments, "/id"), &comments[0]["replyParent"]),
        (json!([record(&answer)]), &json!(record(&heavy)))
    );
    assert_eq!(
        each(&small(&node, "ListDiscussions", &[("targetId", &target)])["discussions"], "/id"),
        json!([record(&answer)])
    );
    assert_eq!(each(&small(&node, "ListEvents", &[])["events"], "/type"), json!(["comment", "doc-update"]));
    let children = small(&node, "Query", &[("includes", &below(&scene::resource(&alice, ""), "Children"))]);
    assert_eq!(children["results"][0]["activitySummary"]["commentCount"], 2);
    refused(call(&node, "Comment", &[("__value", &record(&heavy))], &[]), 400, "10001 blocks and annotations");
}

#[test]
fn countless_empty_blocks_take_more_of_the_quota_than_a_text_of_their_size() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice), "--peer-quota", "100KiB"]);
    let doc = Doc::new(&alice, "/page", Public).write("text");
    let attributes = [("padding".into(), Ipld::List(vec![Ipld::Map(Default::default()); 10_000]))].into();
    let dense = comment_of(&doc, &mallory, vec![Content { attributes, ..Content::default() }]);
    let plain = doc.comment(&mallory, Public, &"x".repeat(dense.data().len()), &[]);
    publish(&node, &[doc.blocks, vec![plain]].concat()).is(200);
    refused(publish(&node, &[dense]), 507, "the sender's quota");
}

#[test]
fn the_heaviest_of_many_comments_give_way_to_a_members_and_to_lighter_ones() {
    let [alice, bob, mallory] = ["alice", "bob", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let doc = Doc::new(&alice, "/page", Public).write("text");
    // Each of these weighs a little over 3 MiB, and a list has room for 64.
    let padded = |author: &AccountKey, items: usize| {
        let attributes = [("padding".into(), Ipld::List(vec![Ipld::Map(Default::default()); items]))].into();
        comment_of(&doc, author, vec![Content { attributes, ..Content::default() }])
    };
    let flood = Vec::from_iter((0..24).map(|_| padded(&mallory, 3072)));
    let wanted = [padded(&alice, 3100), doc.comment(&bob, Public, "last and light", &[])];
    publish(&node, &[&doc.blocks[..], &flood, &wanted].concat()).is(200);

    let listed = each(&get(&node, "ListComments", &[("targetId", &id(&doc.resource))])["comments"], "/id");
    assert_eq!(listed.as_array().unwrap()[20..], wanted.each_ref().map(|comment| json!(record(comment))));
    let (mut token, mut sizes) = (String::new(), Vec::new());
    while sizes.is_empty() || !token.is_empty() {
        let page = get(&node, "ListEvents", &[("pageSize", "100"), ("pageToken", &token)]);
        sizes.push(page["events"].as_array().unwrap().len());
        token = page["nextPageToken"].as_str().unwrap().to_owned();
    }
    assert_eq!(sizes, [6, 5, 5, 5, 6]);
}

#[test]
fn a_huge_name_or_attribute_is_whole_only_at_its_own_address() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let doc = Doc::new(&alice, "/page", Public).write("text");
    let huge = "x".repeat(2 * SMALL);
    let attributes = [("essay", huge.as_str()), ("name", &huge), ("summary", "Short")];
    let home =
        Doc::new(&mallory, "", Public).change(attributes.map(|(key, value)| scene::attribute(key, value)).into());
    let home = home.publish();
    let about = Profile { name: "Mallory".into(), avatar: huge.clone(), ..Profile::default() };
    let blocks = [
        home.republished_at(&mallory, "/one"),
        home.republished_at(&mallory, "/two"),
        scene::sign(&mallory, Body::Profile(about)),
        doc.comment(&mallory, Public, "hello", &[]),
    ];
    publish(&node, &[&doc.blocks[..], &home.blocks, &blocks].concat()).is(200);

    let authors = small(&node, "ListComments", &[("targetId", &id(&doc.resource))])["authors"].take();
    let metadata = &authors[account(&mallory)]["metadata"];
    assert_eq!(
        ["name", "summary", "essay"].map(|key| metadata[key].clone()),
        [json!("Mallory"), json!("Short"), json!(null)]
    );
    small(&node, "ListAccounts", &[]);
    assert_eq!(small(&node, "ListEvents", &[])["events"][0]["author"]["metadata"], *metadata);
    let copies = small(&node, "Query", &[("includes", &below(&home.resource, "Children"))])["results"].take();
    assert_eq!(each(&copies, "/metadata/name"), json!([huge[..2048], huge[..2048]]));
    let whole = get(&node, "Resource", &[("id", &home.resource.to_string())])["document"]["metadata"].take();
    assert!(whole["essay"] == huge && whole["name"] == huge);
}

#[test]
fn a_blocks_id_is_not_repeated_for_each_of_countless_links() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let doc = Doc::new(&alice, "/page", Public).write("text");
    let linking = |id: String| {
        let link = |number| paragraph_linking(&format!("{}#b{number}", doc.resource)).annotations;
        Content { id, annotations: (0..200).flat_map(link).collect(), ..Content::default() }
    };
    let comment = comment_of(&doc, &mallory, vec![linking("x".repeat(SMALL)), linking("short".into())]);
    publish(&node, &[&doc.blocks[..], &[comment]].concat()).is(200);
    let citations = get(&node, "ListCitations", &[("targetId", &doc.resource.to_string())])["citations"].take();
    assert_eq!(each(&citations, "/sourceContext"), json!([vec![""], vec!["short"; 100]].concat()));
}

#[test]
fn a_ref_is_followed_through_only_so_many_earlier_changes() {
    let mallory = scene::key("mallory");
    let node = Scrim::serving(&[]);
    let mut doc = Doc::new(&mallory, "/wide", Public);
    // Each Change follows all those before it, so 150 of them have over 11,000 deps.
    for depth in 1..=150 {
        let change = Change { genesis: Some(doc.genesis), deps: scene::cids(&doc.blocks), depth, ops: Vec::new() };
        doc.blocks.push(scene::sign(&mallory, Body::Change(change)));
    }
    publish(&node, &doc.blocks).is(200);
    let up_to = |position: usize| [Doc { head: doc.blocks[position].cid(), ..doc.clone() }.reference()];
    refused(publish(&node, &up_to(150)), 400, "send a Ref for part of them first");
    publish(&node, &up_to(100)).is(200);
    publish(&node, &up_to(150)).is(200);
}
