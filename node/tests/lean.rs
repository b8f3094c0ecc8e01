//! The node without its Cargo features: `cargo test -p scrim-node --no-default-features --test lean`.
#![cfg(not(any(feature = "http", feature = "s3")))]

use scrim_node::{Config, Draft, Error, Node, Subject, Visibility};
use serde_json::{Value, json};

fn lacks<T>(result: Result<T, Error>, feature: &str) {
    let text = result.err().expect("a refusal").to_string();
    assert!(text.contains(&format!("built without scrim-node's feature `{feature}`")), "{text}");
}

#[tokio::test]
async fn a_listener_that_is_left_out_is_refused_by_name() {
    let address = Some("127.0.0.1:0".parse().unwrap());
    for feature in ["http", "inspector"] {
        let folder = tempfile::tempdir().unwrap();
        let node = Node::open(folder.path()).await.unwrap();
        let mut config = Config::default();
        *(if feature == "http" { &mut config.http } else { &mut config.admin }) = address;
        lacks(node.serve(config).await, feature);
    }
}

#[tokio::test]
async fn the_node_still_serves_peers_and_keeps_a_secret() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::open(folder.path()).await.unwrap();
    let mut config = Config::default();
    config.listen = vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()];
    assert_eq!(node.serve(config).await.unwrap().addrs.len(), 1);
    node.keys().create("me").await.unwrap();
    let author = node.author("me").unwrap();
    let plan = author.resource("/plan").unwrap();
    author.publish(&plan, Draft::markdown("The merger").unwrap().visibility(Visibility::Private)).await.unwrap();
    assert!(author.viewer().document(&plan).await.unwrap().is_some());
    assert!(node.viewer(Subject::public()).document(&plan).await.unwrap().is_none());
}

#[tokio::test]
async fn blocks_can_go_to_a_folder_and_not_to_s3() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::open(folder.path().join("data")).await.unwrap();
    lacks(node.offload(Some("s3://blocks".parse().unwrap()), None, None).await, "s3");
    let beside = url::Url::from_file_path(folder.path().join("blocks")).unwrap();
    node.offload(Some(beside.as_str().parse().unwrap()), None, None).await.unwrap();
}

#[tokio::test]
async fn a_folder_whose_blocks_are_in_s3_opens_only_once_they_are_recalled() {
    let folder = tempfile::tempdir().unwrap();
    let set_offloading = |offload: bool| {
        let operator = scrim_storage::Store::open(folder.path()).unwrap().operator();
        let setting = json!({"location": "s3://blocks", "offload": offload});
        operator.update_setting("blocks", |stored: &mut Value| *stored = setting).unwrap();
    };
    set_offloading(true);
    lacks(Node::open(folder.path()).await, "s3");
    set_offloading(false);
    Node::open(folder.path()).await.unwrap();
}
