//! Past a limit the refusal names it, and other peers are served as before.

use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::StreamProtocol;
use scrim_proto::{
    auth::Ends,
    bitswap::{MAX_OPEN_WANTS, Version},
    block::{RAW, SHA2_256, digest},
    wire::*,
};
use scrim_storage::{Depth, Scope, now};
use tonic::Code;

use super::*;
use crate::p2p::names::{ANNOUNCE_BLOBS, AUTHENTICATE, LIST_BLOBS, RECONCILE_BLOBS};

async fn serving_news() -> (Running, Doc) {
    let news = Doc::new(&key("alice"), "/news", Public).write("Open house");
    (Running::with(&news.blocks).await, news)
}

async fn still_serves(node: &Running, news: &Doc) {
    assert_eq!(node.visit(&[]).await.gets(&news.blocks).await, cids(&news.blocks));
}

#[track_caller]
fn refused<T: std::fmt::Debug>(called: Called<T>, code: Code, words: &str) {
    assert!(called.as_ref().is_err_and(|(got, message)| *got == code && message.contains(words)), "{called:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn oversized_and_malformed_requests_are_refused_by_name() {
    let (node, news) = serving_news().await;
    let visitor = node.visit(&[]).await;
    let filter = Scope::of(news.resource.clone(), Depth::Exact).to_wire().remove(0);
    let reconcile = async |filters, ranges| {
        visitor.call::<ReconcileBlobsResponse>(RECONCILE_BLOBS, ReconcileBlobsRequest { filters, ranges }).await
    };
    assert!(reconcile(vec![filter.clone(); MAX_FILTERS], vec![Range::default(); MAX_RANGES]).await.is_ok());
    refused(
        reconcile(vec![filter.clone(); MAX_FILTERS + 1], vec![]).await,
        Code::InvalidArgument,
        "more than 1024 filters",
    );
    refused(
        reconcile(vec![], vec![Range::default(); MAX_RANGES + 1]).await,
        Code::InvalidArgument,
        "more than 65536 ranges",
    );
    refused(
        reconcile(vec![Filter { resource: "hm://nobody".into(), ..filter.clone() }], vec![]).await,
        Code::InvalidArgument,
        "is not an account",
    );
    refused(
        reconcile(vec![filter], vec![Range { mode: 9, ..Range::default() }]).await,
        Code::InvalidArgument,
        "unknown mode 9",
    );

    let announce =
        async |cids| visitor.call::<AnnounceBlobsProgress>(ANNOUNCE_BLOBS, AnnounceBlobsRequest { cids }).await;
    refused(announce(vec![String::new(); MAX_ANNOUNCED + 1]).await, Code::InvalidArgument, "more than 200000 CIDs");
    refused(announce(vec!["bafy".into()]).await, Code::InvalidArgument, "\"bafy\" is not a valid CID");
    refused(
        visitor.call::<ListedBlob>(LIST_BLOBS, ListBlobsRequest { cursor: "a".repeat(MAX_MESSAGE_BYTES) }).await,
        Code::OutOfRange,
        "8388608",
    );
    refused(
        visitor.call::<Notice>("/com.seed.p2p.v1alpha.P2P/RequestInvoice", Notice {}).await,
        Code::Unimplemented,
        "no such method",
    );
    still_serves(&node, &news).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_may_prove_only_so_many_accounts_and_try_only_so_often() {
    let (node, news) = serving_news().await;
    let visitor = node.visit(&(0..64).map(|index| key(&index.to_string())).collect::<Vec<_>>()).await;
    let ends = Ends { caller: visitor.caller.serving.principal, callee: node.node.parts.serving.principal };
    let prove = async |name| visitor.call::<AuthenticateResponse>(AUTHENTICATE, ends.prove(&key(name), now())).await;
    refused(prove("one more").await, Code::ResourceExhausted, "at most 64 accounts");
    let mut tries = 65;
    while prove("0").await.is_ok() {
        tries += 1;
        assert!(tries <= 256, "the limit never came");
    }
    refused(prove("0").await, Code::ResourceExhausted, "more than 128 Authenticate calls");
    assert_eq!(node.visit(&[key("alice")]).await.gets(&news.blocks).await, cids(&news.blocks));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_may_run_only_so_many_watches() {
    let (node, news) = serving_news().await;
    let (visitor, scope, mut watches) =
        (node.visit(&[]).await, Scope::of(news.resource.clone(), Depth::Exact), Vec::new());
    while let Some(watch) = visitor.caller.watch(&scope).await {
        watches.push(watch);
        assert!(watches.len() <= 64);
    }
    assert_eq!(watches.len(), 64);
    assert!(
        visitor.caller.reconcile(&scope, vec![]).await.is_ok()
            && node.visit(&[]).await.caller.watch(&scope).await.is_some()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn wants_past_the_limit_are_refused_and_not_kept() {
    let (node, news) = serving_news().await;
    let made_up: Vec<Cid> = (0..MAX_OPEN_WANTS + 100)
        .map(|index| Cid::new_v1(RAW, digest(SHA2_256, &index.to_le_bytes()).unwrap()))
        .collect();
    let mut visitor = node.visit(&[]).await;
    assert_eq!(
        visitor.ask(&made_up, true).await.iter().map(|answer| answer.dont_haves.len()).sum::<usize>(),
        made_up.len()
    );
    assert_eq!(node.node.parts.serving.peers.all()[0].ledger.lock().len(), MAX_OPEN_WANTS);
    still_serves(&node, &news).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bitswap_message_over_the_limit_ends_its_stream_before_it_is_read() {
    let (node, news) = serving_news().await;
    let mut visitor = node.visit(&[]).await;
    let (_, mut stream) =
        visitor.caller.peer.connections.open(vec![StreamProtocol::new(Version::V1_2.protocol())]).await.unwrap();
    stream.write_all(&[0x81, 0x80, 0x80, 0x02]).await.unwrap();
    stream.flush().await.unwrap();
    assert!(!tokio::time::timeout(PATIENCE, stream.read(&mut [0])).await.unwrap().is_ok_and(|read| read > 0));
    assert_eq!(visitor.gets(&news.blocks).await, cids(&news.blocks));
}
