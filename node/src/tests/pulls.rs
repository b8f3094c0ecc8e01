//! A pull brings all that the space's members vouch for, however little quota there is.

use scrim_proto::{
    block::{DAG_PB, RAW, SHA2_256},
    dagpb::{Node, NodeLink},
};
use scrim_storage::Depth;

use super::*;

/// A file whose nodes each have two children, with its root first.
fn tree(name: &str, depth: usize) -> Vec<Block> {
    if depth == 0 {
        return vec![Block::new(RAW, SHA2_256, name.repeat(100)).unwrap()];
    }
    let halves = ["l", "r"].map(|side| tree(&format!("{name}{side}"), depth - 1));
    let links = halves.iter().map(|half| NodeLink { cid: half[0].cid(), name: String::new(), size: 1 }).collect();
    let root = Block::new(DAG_PB, SHA2_256, Node { links, data: Default::default() }.encode()).unwrap();
    [&[root][..], &halves.concat()].concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_files_of_a_space_that_is_no_home_take_nothing_of_the_quota() {
    let alice = key("alice");
    let page = Doc::new(&alice, "/page", Public).attach("A film", &tree("film", 6));
    let source = Running::with(&page.blocks).await;
    let reader = source.visit(&[]).await;
    let node = &reader.own.node;
    node.operator().update_policy(|policy| policy.peer_quota = 20_000).unwrap();
    let pulled = node.parts.syncer.pull(&reader.caller, &resource(&alice, ""), &Depth::Subtree.into()).await.unwrap();
    assert_eq!((pulled.fetched, pulled.refused), (page.blocks.len() as u64, 0));
    assert_eq!(node.operator().quota_used().unwrap(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_strangers_file_stops_at_the_quota_and_each_refused_block_counts_once() {
    let [alice, mallory] = ["alice", "mallory"].map(key);
    let page = Doc::new(&alice, "/page", Public).write("Open house");
    let junk = file("junk", 600_000);
    let comment = page.comment(&mallory, Public, "Buy", &[junk[0].cid()]);
    let source = Running::with(&[&page.blocks[..], &junk, &[comment]].concat()).await;
    let reader = source.visit(&[]).await;
    let node = &reader.own.node;
    node.operator().update_policy(|policy| policy.peer_quota = 20_000).unwrap();
    let pulled = node.parts.syncer.pull(&reader.caller, &resource(&alice, ""), &Depth::Subtree.into()).await.unwrap();
    assert_eq!((pulled.fetched, pulled.refused), (page.blocks.len() as u64 + 2, junk.len() as u64 - 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_comment_keeps_no_private_file_from_coming() {
    let [alice, mallory] = ["alice", "mallory"].map(key);
    let page = Doc::new(&alice, "/page", Private).attach("A film", &tree("film", 7));
    let comment = page.comment(&mallory, Private, "Buy", &[]);
    let source = Running::with(&[&page.blocks[..], &[comment]].concat()).await;
    let reader = source.visit(std::slice::from_ref(&alice)).await;
    let node = &reader.own.node;
    node.operator().update_policy(|policy| policy.peer_quota = 0).unwrap();
    let pulled = node.parts.syncer.pull(&reader.caller, &resource(&alice, ""), &Depth::Subtree.into()).await.unwrap();
    assert_eq!((pulled.fetched, pulled.refused), (page.blocks.len() as u64, 1));
}
