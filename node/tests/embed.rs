//! The embedding API: several accounts on one node, each with its own view.

use std::{collections::BTreeSet, io::Cursor};

use scrim_node::{
    Author, Changes, Cid, CommentOn, Draft, Error, Exposure, Heard, Node, Resource, Role, Subject, Viewer,
    Visibility::{Private, Public},
    proto::{
        Blob, Block, Kind,
        blob::{Body, Change},
        scene::{self, Doc},
        unixfs::file_blocks,
    },
    storage::{self, MaskState, MaskTarget, Source, Verified},
};
use tempfile::TempDir;

/// A node with the keys `ann` and `bob`.
async fn open() -> (TempDir, Node, Author, Author) {
    let folder = TempDir::new().unwrap();
    let node = Node::open(&folder).await.unwrap();
    for name in ["ann", "bob"] {
        node.keys().add(name, scene::key(name)).await.unwrap();
    }
    let (ann, bob) = (node.author("ann").unwrap(), node.author("bob").unwrap());
    (folder, node, ann, bob)
}

fn draft(markdown: &str) -> Draft {
    Draft::markdown(markdown).unwrap()
}

/// Publishes Ann's private `/plan`, with a file of several blocks.
async fn private_plan(ann: &Author) -> (Resource, Vec<Cid>, Cid, Vec<u8>) {
    let (plan, content) = (ann.resource("/plan").unwrap(), scene::file_content("budget", 600_000));
    let text = draft("secret\n\n[budget](b.bin)").attach("b.bin", Cursor::new(content.clone())).visibility(Private);
    let heads = ann.publish(&plan, text).await.unwrap().heads;
    (plan, heads, file_blocks(&content).0, content)
}

async fn bytes(viewer: &Viewer, cid: Cid) -> Option<Vec<u8>> {
    let (mut file, mut content) = (viewer.file(cid).await.unwrap()?, Vec::new());
    while let Some(bytes) = file.next().await.unwrap() {
        content.extend(bytes);
    }
    Some(content)
}

async fn heard(changes: &mut Changes) -> Vec<(String, Kind)> {
    let Heard::Updates(updates) = changes.next().await.unwrap() else { panic!("the stream lagged") };
    updates.into_iter().map(|update| (update.resource.path().to_owned(), update.kind)).collect()
}

fn receive(node: &Node, blocks: &[Block]) {
    node.operator().store(Source::Pull, blocks.iter().cloned().map(Verified::new).collect()).unwrap();
}

fn blob(node: &Node, cid: &Cid) -> Blob {
    Blob::decode(&node.operator().read(cid).unwrap().unwrap()).unwrap().unwrap()
}

#[track_caller]
fn refused<T: std::fmt::Debug>(result: Result<T, Error>, words: &str) {
    assert!(result.as_ref().is_err_and(|error| error.to_string().contains(words)), "expected {words:?}: {result:?}");
}

#[tokio::test]
async fn one_local_account_reads_nothing_private_of_another() {
    let (_folder, node, ann, bob) = open().await;
    let (plan, heads, file, content) = private_plan(&ann).await;
    let comment = ann.comment(CommentOn::Document(plan.clone()), draft("note")).await.unwrap().cid;
    for (viewer, member) in [(ann.viewer(), true), (bob.viewer(), false), (node.viewer(Subject::public()), false)] {
        assert_eq!(viewer.document(&plan).await.unwrap().is_some(), member);
        assert_eq!(viewer.version(&heads).await.unwrap().is_some(), member);
        assert_eq!(viewer.comment(comment).await.unwrap().is_some(), member);
        assert_eq!(viewer.comments(&plan).await.unwrap().len(), usize::from(member));
        assert_eq!(bytes(&viewer, file).await, member.then(|| content.clone()));
    }
    refused(bob.publish(&plan, draft("mine")).await, "may not write");
    refused(bob.comment(CommentOn::Comment(comment), draft("me too")).await, "is not a comment that");
}

#[tokio::test]
async fn one_local_account_cannot_link_its_way_to_the_file_of_another() {
    let (_folder, node, ann, bob) = open().await;
    let (plan, _, file, content) = private_plan(&ann).await;
    let (leaf, mine) = (file_blocks(&content).1[0].clone(), bob.resource("/mine").unwrap());
    let links = [file, leaf.cid(), leaf.with_codec(0x70).cid()].map(|cid| format!("ipfs://{cid}"));
    for link in links.into_iter().chain([format!("hm://c/{file}"), format!("{plan}?v={file}")]) {
        let text = || draft(&format!("see [this]({link})")).visibility(Private).confirm_exposure();
        refused(bob.publish(&mine, text()).await, "may not read");
        refused(bob.comment(CommentOn::Document(mine.clone()), text()).await, "may not read");
        ann.publish(&ann.resource("/other").unwrap(), text()).await.unwrap();
    }
    assert_eq!(bytes(&bob.viewer(), file).await, None);
    assert_eq!(bytes(&node.viewer(Subject::public()), file).await, None);
}

#[tokio::test]
async fn a_stream_tells_only_of_what_its_account_may_read() {
    let (_folder, node, ann, bob) = open().await;
    let (mut hers, mut his) = (ann.viewer().changes().await.unwrap(), bob.viewer().changes().await.unwrap());
    let (plan, ..) = private_plan(&ann).await;
    ann.comment(CommentOn::Document(plan), draft("note")).await.unwrap();
    let news = ann.resource("/news").unwrap();
    let (event, public) = tokio::join!(heard(&mut his), ann.publish(&news, draft("hello")));
    assert_eq!((event, public.unwrap().visibility), (vec![("/news".into(), Kind::Ref)], Public));
    let private = [("/plan".into(), Kind::Ref), ("/plan".into(), Kind::Comment)];
    assert_eq!(heard(&mut hers).await, [&private[..], &[("/news".into(), Kind::Ref)]].concat());

    ann.grant(bob.account(), Role::Writer, "/plan", "").await.unwrap();
    assert_eq!(heard(&mut his).await, private, "a grant brings what it opens");
    let mut anyones = node.viewer(Subject::public()).changes().await.unwrap();
    ann.delete(&news).await.unwrap();
    assert_eq!(heard(&mut anyones).await, [("/news".into(), Kind::Ref)]);

    node.close().await;
    assert!(matches!(anyones.next().await, Err(Error::Closed)));
}

#[tokio::test]
async fn a_stream_that_cannot_list_its_changes_says_so_and_goes_on() {
    let (_folder, node, ann, _) = open().await;
    let mut changes = ann.viewer().changes().await.unwrap();
    private_plan(&ann).await;
    node.operator().reindex(&mut |_| {}).unwrap();
    assert_eq!(changes.next().await.unwrap(), Heard::Lagged);
    ann.publish(&ann.resource("/next").unwrap(), draft("more")).await.unwrap();
    assert_eq!(heard(&mut changes).await, [("/next".into(), Kind::Ref)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_at_once_form_one_chain_of_rising_times() {
    let (_folder, node, ann, _) = open().await;
    let page = ann.resource("/page").unwrap();
    let writes = (0..12).map(async |number| ann.publish(&page, draft(&format!("text {number}"))).await.unwrap());
    let versions: BTreeSet<Cid> = futures::future::join_all(writes).await.iter().map(|done| done.heads[0]).collect();
    let state = ann.viewer().document(&page).await.unwrap().unwrap();
    let (mut heads, mut later) = (state.heads, i64::MAX);
    for expected in (0..12).rev() {
        let [head] = heads[..] else { panic!("the history forks: {heads:?}") };
        let Blob { ts, body: Body::Change(Change { deps, depth, .. }), .. } = blob(&node, &head) else { panic!() };
        assert!(versions.contains(&head) && depth == expected && ts < later);
        (heads, later) = (deps, ts);
    }
    assert_eq!((heads, state.generation), (vec![], later));
}

#[tokio::test]
async fn a_public_write_does_not_carry_a_private_history_that_a_writer_pointed_at() {
    let (_folder, node, ann, _) = open().await;
    let (_, heads, file, _) = private_plan(&ann).await;
    let (cat, blog) = (scene::key("cat"), ann.resource("/blog").unwrap());
    ann.grant(scrim_node::proto::Signer::principal(&cat), Role::Writer, "/blog", "").await.unwrap();
    let mut pointing = Doc::by(&cat, blog.clone(), Public);
    (pointing.genesis, pointing.head) = (heads[0], heads[0]);
    receive(&node, &[pointing.reference()]);

    assert_eq!(ann.exposures(&blog, &draft("typo")).await.unwrap(), [Exposure::PrivatePart(blog.clone())]);
    refused(ann.publish(&blog, draft("typo")).await, "whole history");
    assert_eq!(ann.comment(CommentOn::Document(blog.clone()), draft("hm")).await.unwrap().visibility, Private);
    let public = node.viewer(Subject::public());
    assert_eq!(bytes(&public, file).await, None);
    ann.publish(&blog, draft("typo").confirm_exposure()).await.unwrap();
    assert!(bytes(&public, file).await.is_some());
}

#[tokio::test]
async fn a_private_version_that_has_half_arrived_stops_a_public_default() {
    let (_folder, node, ann, _) = open().await;
    let elsewhere = Doc::new(&scene::key("ann"), "/plan", Private).write("secret");
    receive(&node, &[elsewhere.reference()]);
    refused(ann.publish(&elsewhere.resource, draft("secret, edited")).await, "only partly arrived");
    receive(&node, &elsewhere.blocks);
    assert_eq!(ann.publish(&elsewhere.resource, draft("secret, edited")).await.unwrap().visibility, Private);
}

#[tokio::test]
async fn a_mask_ends_a_file_that_is_being_read() {
    let (_folder, node, ann, _) = open().await;
    let (_, _, root, content) = private_plan(&ann).await;
    let mut file = ann.viewer().file(root).await.unwrap().unwrap();
    assert_eq!((file.size(), &file.next().await.unwrap().unwrap()[..]), (600_000, &content[..256 << 10]));
    node.operator().open_mask("claim", "a reason").unwrap();
    node.operator().set_mask("claim", MaskState::Restricted, &[MaskTarget::Bytes(root)]).unwrap();
    assert!(matches!(file.next().await, Err(Error::Storage(storage::Error::Masked(_)))));
}

#[tokio::test]
async fn signed_blobs_have_the_fields_that_other_nodes_expect() {
    let (_folder, node, ann, bob) = open().await;
    let (page, capability) =
        (ann.resource("/page").unwrap(), ann.grant(bob.account(), Role::Writer, "", "").await.unwrap());
    let mut changes = ann.viewer().changes().await.unwrap();
    let first = ann.publish(&page, draft("one")).await.unwrap().heads;
    let second = bob.publish(&page, draft("two")).await.unwrap().heads;
    let comment = bob.comment(CommentOn::Document(page.clone()), draft("# Hi\n\n- a\n  - b")).await.unwrap().cid;
    bob.delete_comment(comment).await.unwrap();
    ann.delete(&page).await.unwrap();

    let Heard::Updates(updates) = changes.next().await.unwrap() else { panic!() };
    let bodies: Vec<Body> = updates.iter().map(|update| blob(&node, &update.cid).body).collect();
    let [Body::Ref(made), Body::Ref(edited), Body::Comment(said), Body::Comment(unsaid), Body::Ref(tombstone)] =
        &bodies[..]
    else {
        panic!("{bodies:?}")
    };
    for (to, heads, capability) in
        [(made, &first, None), (edited, &second, Some(capability)), (tombstone, &vec![], None)]
    {
        assert_eq!((to.genesis, to.generation), (first[0], blob(&node, &first[0]).ts));
        assert_eq!((&to.heads, to.capability), (heads, capability));
    }
    let ids: BTreeSet<_> = scrim_node::proto::document::walk(&said.body).map(|(_, block)| &block.id).collect();
    assert!(ids.len() == 4 && ids.iter().all(|id| !id.is_empty()), "{ids:?}");
    let record = bob.viewer().comment(comment).await.unwrap().unwrap().id;
    assert_eq!((&unsaid.id, &unsaid.version, unsaid.body.len()), (&Some(record), &second, 0));
}
