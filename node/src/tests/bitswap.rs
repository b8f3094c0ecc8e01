//! Open wants, unasked blocks, notices, and decisions that change on an open connection.

use scrim_proto::block::DAG_PB;
use scrim_storage::{Client, Depth, MaskState, MaskTarget, Scope, Status};

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn an_open_want_is_met_when_the_block_arrives_or_the_peer_proves_its_right() {
    let alice = key("alice");
    let (news, plan) = (Doc::new(&alice, "/news", Public).publish(), Doc::new(&alice, "/plan", Private).publish());
    let node = Running::with(&[]).await;
    let mut visitor = node.visit(&[]).await;
    assert_eq!(visitor.gets(&[&plan.blocks[..], &news.blocks].concat()).await, []);
    visitor.send(|message| message.cancel(&news.blocks[1].cid())).await;
    // Messages on one stream keep their order, so this answer shows that the cancel has been read.
    visitor.gets(&file("a marker", 1)).await;
    node.store(&[&plan.blocks[..], &news.blocks].concat());
    assert_eq!(sent(visitor.answer().await), [news.genesis]);
    visitor.caller.authenticate(&alice).await.unwrap();
    let mut late = sent(visitor.answer().await);
    late.sort_by_key(|cid| *cid != plan.genesis);
    assert_eq!(late, cids(&plan.blocks));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cid_v0_is_its_cid_v1_and_passes_the_same_gate() {
    let (alice, survey) = (key("alice"), file("survey", 300_000));
    let node = Running::with(&Doc::new(&alice, "/plan", Private).attach("A survey", &survey).blocks).await;
    let old = [Cid::new_v0(*survey[0].cid().hash()).unwrap()];
    assert_eq!(survey[0].cid().codec(), DAG_PB);
    assert_eq!(node.visit(&[]).await.ask(&old, true).await[0].dont_haves, old);
    assert_eq!(sent(node.visit(&[alice]).await.ask(&old, true).await.remove(0)), [survey[0].cid()]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_nobody_asked_for_is_dropped() {
    let (node, unasked) = (Running::with(&[]).await, file("unasked", 100).remove(0));
    let mut visitor = node.visit(&[]).await;
    visitor.send(|message| message.block(unasked.cid(), unasked.data().clone())).await;
    visitor.gets(&file("a marker", 1)).await;
    assert_eq!(node.node.parts.serving.metrics.blocks_unasked.get(), 1);

    // The same in the middle of a fetch from that very peer.
    let (asked, serving) = (file("asked", 100).remove(0), &node.node.parts.serving);
    let peer = serving.peers.all().remove(0);
    let mut fetch = crate::p2p::Fetch::start(serving, &peer).await;
    fetch.want([asked.cid()]);
    visitor
        .send(|message| [&unasked, &asked].iter().for_each(|block| message.block(block.cid(), block.data().clone())))
        .await;
    visitor.gets(&file("another marker", 1)).await;
    let blobs = fetch.next(0).await.unwrap().unwrap().blobs;
    assert_eq!(blobs.iter().map(Verified::block).collect::<Vec<_>>(), [&asked]);
    assert_eq!(node.node.operator().statuses(&[unasked.cid()]).unwrap(), [Status::Missing]);
}

#[tokio::test(flavor = "multi_thread")]
async fn masks_and_exclusions_bite_on_an_open_connection() {
    let alice = key("alice");
    let plan = Doc::new(&alice, "/plan", Private).write("The merger");
    let node = Running::with(&plan.blocks).await;
    let (mut member, operator) = (node.visit(std::slice::from_ref(&alice)).await, node.node.operator());
    let scope = Scope::of(plan.resource.clone(), Depth::Exact);
    let offered = async |member: &Visitor| {
        member.caller.reconcile(&scope, scrim_proto::rbsr::open(&Default::default())).await.unwrap()[0].values.len()
    };
    assert_eq!(offered(&member).await, 3);

    operator.open_mask("notice", "A notice").unwrap();
    operator.set_mask("notice", MaskState::Pending, &[MaskTarget::Bytes(plan.genesis)]).unwrap();
    assert_eq!((member.gets(&plan.blocks).await, offered(&member).await), (cids(&plan.blocks[1..]), 2));
    member.send(|message| message.cancel(&plan.genesis)).await;

    for client in [
        Client::Account(alice.principal()),
        Client::Peer(member.own.node.peer_id().to_string()),
        "127.0.0.0/8".parse().unwrap(),
    ] {
        let id = operator.exclude(&plan.resource, &client, None).unwrap();
        assert_eq!((member.gets(&plan.blocks[2..]).await, offered(&member).await), (vec![], 0), "{client}");
        operator.remove_exclusion(id).unwrap();
        assert_eq!((sent(member.answer().await), offered(&member).await), (cids(&plan.blocks[2..]), 2));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_notice_tells_only_of_what_the_watcher_may_read() {
    let (alice, node) = (key("alice"), Running::with(&[]).await);
    let (stranger, owner) = (node.visit(&[]).await, node.visit(std::slice::from_ref(&alice)).await);
    let scope = Scope::of(resource(&alice, ""), Depth::Subtree);
    let (mut strangers, mut owners) =
        (stranger.caller.watch(&scope).await.unwrap(), owner.caller.watch(&scope).await.unwrap());
    assert!(strangers.message().await.unwrap().is_some() && owners.message().await.unwrap().is_some());
    for path in ["/one", "/two", "/three"] {
        node.store(&Doc::new(&alice, path, Private).publish().blocks);
        assert!(owners.message().await.unwrap().is_some());
    }
    assert!(futures::FutureExt::now_or_never(strangers.message()).is_none());
    node.store(&Doc::new(&alice, "/news", Public).publish().blocks);
    assert!(strangers.message().await.unwrap().is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revocation_bites_on_an_open_connection_and_a_new_grant_readmits() {
    use scrim_proto::{
        blob::Role::Writer,
        scene::{grant, revoke},
    };

    let [alice, bob] = ["alice", "bob"].map(key);
    let plan = Doc::new(&alice, "/plan", Private).write("The merger");
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let node = Running::with(&[&plan.blocks[..], std::slice::from_ref(&to_bob)].concat()).await;
    let mut member = node.visit(std::slice::from_ref(&bob)).await;
    let scope = Scope::of(plan.resource.clone(), Depth::Exact);
    let offered = async |member: &Visitor| {
        member.caller.reconcile(&scope, scrim_proto::rbsr::open(&Default::default())).await.unwrap()[0].values.len()
    };
    assert_eq!(offered(&member).await, 3);

    node.store(&[revoke(&alice, &to_bob)]);
    assert_eq!((member.gets(&plan.blocks[2..]).await, offered(&member).await), (vec![], 0));
    node.store(&[grant(&alice, bob.principal(), Writer, "")]);
    assert_eq!((sent(member.answer().await), offered(&member).await), (cids(&plan.blocks[2..]), 3));
}
