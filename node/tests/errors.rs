//! Typed refusals, and what a program written against release 0.1.0 goes on getting.

use scrim_node::{
    Author, Config, Draft, Error, Node, Resource,
    Visibility::{Private, Public},
    proto::{Signer, scene},
    read::Depth,
    write::Exposure,
};
use tempfile::TempDir;

/// Every name that release 0.1.0 had at the crate's root.
#[allow(unused_imports)]
mod first_release {
    use scrim_node::{
        AccountKey, Author, BlockPlaces, Changes, Cid, Collection, CommentOn, CommentState, Commented, Config, Depth,
        DocumentState, Draft, Error, Exported, Exposure, FileStream, Heard, Imported, Keys, LinkedFile, Listening,
        Location, MAX_MARKDOWN_BYTES, MirrorConfig, MirrorStatus, Multiaddr, Node, PeerAddress, PeerId, PeerStatus,
        Principal, Progress, Published, Pulled, Pushed, Reading, Resource, Result, Role, ScaleConfig, SearchConfig,
        Settings, Space, Status, Subject, SubscriptionStatus, SyncOptions, Token, Trust, Update, Viewer, Visibility,
        WebConfig, proto, site_peer_id, storage,
    };
}

/// A node with Ann's key, as a plain handle and as a typed one.
async fn open() -> (TempDir, Node, Node) {
    let folder = TempDir::new().unwrap();
    let node = Node::open(&folder).await.unwrap();
    node.keys().add("ann", scene::key("ann")).await.unwrap();
    (folder, node.clone(), node.typed_errors())
}

fn ann(node: &Node) -> Author {
    node.author("ann").unwrap()
}

fn draft() -> Draft {
    Draft::markdown("Ship in May.").unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_consent_carries_its_exposures() {
    let (_folder, plain, typed) = open().await;
    let plan = ann(&plain).resource("/plan").unwrap();
    ann(&plain).publish(&plan, draft().visibility(Private)).await.unwrap();

    let refused = ann(&typed).publish(&plan, draft().visibility(Public)).await.unwrap_err();
    assert!(!refused.to_string().contains("--"), "{refused}");
    assert!(matches!(refused, Error::NeedsConsent(exposures) if exposures == [Exposure::History(plan.clone())]));
    let refused = ann(&plain).publish(&plan, draft().visibility(Public)).await.unwrap_err();
    assert!(matches!(refused, Error::Request(text) if text.ends_with("cannot be undone: confirm it with --yes")));

    let agreed = ann(&typed).publish(&plan, draft().visibility(Public).confirm_exposure()).await.unwrap();
    assert_eq!(agreed.visibility, Public);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_right_or_key_is_named() {
    let (_folder, plain, typed) = open().await;
    let theirs = Resource::new(scene::key("bob").principal(), "/plan").unwrap();
    let refused = ann(&typed).publish(&theirs, draft()).await;
    assert!(matches!(refused, Err(Error::MayNotWrite { account, resource })
        if account == ann(&typed).account() && resource == theirs));
    assert!(matches!(ann(&plain).publish(&theirs, draft()).await, Err(Error::Request(_))));

    assert!(matches!(typed.author("bob"), Err(Error::NoSuchKey(name)) if name == "bob"));
    assert!(matches!(plain.author("bob"), Err(Error::Request(_))));
    assert!(matches!(typed.keys().get("bob"), Err(Error::Request(_))));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unreachable_site_names_its_space() {
    let (_folder, plain, typed) = open().await;
    let space = ann(&plain).account();
    // Plain HTTP is refused before anything is sent.
    ann(&plain).set_site(space, Some("http://127.0.0.1:1")).await.unwrap();
    assert!(matches!(typed.deliver().await, Err(Error::SiteUnreachable { space: named, .. }) if named == space));
    assert!(matches!(plain.deliver().await, Err(Error::Request(text)) if text.contains("does not resolve")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_quota_is_told_from_other_failures_of_a_peer() {
    let (_folder, plain, typed) = open().await;
    let site_folder = TempDir::new().unwrap();
    let site = Node::open(&site_folder).await.unwrap();
    let mut config = Config::default();
    config.listen.push("/ip4/127.0.0.1/tcp/0".parse().unwrap());
    let address = site.serve(config).await.unwrap().addrs.remove(0);
    let news = ann(&plain).resource("/news").unwrap();
    ann(&plain).publish(&news, draft()).await.unwrap();

    site.operator().update_policy(|policy| policy.total_quota = 1).unwrap();
    assert!(matches!(typed.push(&news, &address, Depth::Exact).await, Err(Error::OverQuota { .. })));
    assert!(matches!(plain.push(&news, &address, Depth::Exact).await, Err(Error::Peer { .. })));

    site.operator().update_policy(|policy| policy.total_quota = 1 << 20).unwrap();
    assert_eq!(typed.push(&news, &address, Depth::Exact).await.unwrap().sent, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn later_calls_give_typed_errors_and_several_drafts_are_one_write() {
    let (_folder, plain, _) = open().await;
    let ann = ann(&plain);
    let [news, plan] = ["/news", "/plan"].map(|path| ann.resource(path).unwrap());
    ann.publish(&plan, draft().visibility(Private)).await.unwrap();
    let drafts = || vec![(news.clone(), draft()), (plan.clone(), draft().visibility(Public))];
    let history = Exposure::History(plan.clone());
    assert_eq!(ann.preview(drafts()).await.unwrap().exposures, std::slice::from_ref(&history));
    assert!(matches!(ann.publish_all(drafts()).await, Err(Error::NeedsConsent(_))));
    let to_another = ann.consenting(|exposure| matches!(exposure, Exposure::Citation(_)));
    assert!(matches!(to_another.publish_all(drafts()).await, Err(Error::NeedsConsent(_))));
    assert!(matches!(ann.move_document(&plan, "/a/b").await, Err(Error::NeverPrivate { .. })));
    assert!(ann.viewer().document(&news).await.unwrap().is_none());

    let published = ann.consenting(move |exposure| *exposure == history).publish_all(drafts()).await.unwrap();
    assert!(published.iter().map(|document| &document.resource).eq([&news, &plan]));
    let comment = ann.comment(scrim_node::CommentOn::Document(news), draft()).await.unwrap().cid;
    let unknown = Draft::markdown(&format!("![a](ipfs://{})", scene::file("a", 1)[0].cid())).unwrap();
    assert!(matches!(ann.edit_comment(comment, unknown).await, Err(Error::NeedsConsent(_))));
}
