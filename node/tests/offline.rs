//! A program may write before it serves.

use scrim_node::{Config, Draft, Node, peers::PeerId};

#[tokio::test]
async fn writes_before_serve_leave_the_node_free_to_serve() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::open(&folder).await.unwrap();
    node.keys().create("ann").await.unwrap();
    let ann = node.author("ann").unwrap();
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let peer = format!("/ip4/127.0.0.1/tcp/{}/p2p/{}", address.port(), PeerId::random()).parse().unwrap();
    node.subscribe(&ann.resource("").unwrap(), Some(&peer)).await.unwrap();

    ann.publish(&ann.resource("/news").unwrap(), Draft::markdown("Open").unwrap()).await.unwrap();
    ann.set_site(ann.account(), Some(&format!("https://{address}"))).await.unwrap();
    node.serve(Config::default()).await.unwrap();
    node.close().await;
}
