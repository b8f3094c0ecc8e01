//! Peers that do not offer the network's protocol are strangers like any other.

use futures::StreamExt;
use libp2p::{identify, identity::Keypair, relay, swarm::NetworkBehaviour};

use super::*;
use crate::{
    address::Target,
    p2p::{Network, SwarmConfig},
};

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_that_speaks_only_bitswap_stays_and_reads_what_is_public() {
    let alice = key("alice");
    let [news, plan] =
        [("/news", Public), ("/plan", Private)].map(|(path, to)| Doc::new(&alice, path, to).write("Text").blocks);
    let site = Running::with(&[&news[..], &plan].concat()).await;

    // A node of another network has no protocol in common with the site but Identify and Bitswap.
    let folder = TempDir::new().unwrap();
    let node = Node::open(folder.path()).await.unwrap();
    node.configure(|settings| settings.network = Some("other".into())).await.unwrap();
    let listen = vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()];
    let config = Config { listen, peers: vec![site.address.clone()], ..Config::default() };
    let guest = Running { address: node.serve(config).await.unwrap().addrs.remove(0), node, _folder: folder };
    let serving = guest.node.parts.serving.clone();
    let peer = tokio::time::timeout(PATIENCE, serving.peers.wait_for(&site.address.id)).await.unwrap();

    let refusal = site.node.parts.syncer.network.call(&(&guest.address).into()).await.err().unwrap();
    assert!(refusal.to_string().contains("it is not on this node's network"), "{refusal}");
    let (tell, answers) = mpsc::channel(1024);
    *peer.bitswap.answers.lock() = Some(tell);
    let caller = Caller { serving, peer, protocol: libp2p::StreamProtocol::new("/unused") };
    let mut visitor = Visitor { own: guest, caller, sender: Sender::default(), answers };
    assert_eq!(visitor.gets(&[&news[..], &plan].concat()).await, cids(&news));
    assert!(!visitor.caller.peer.gone.is_cancelled());
}

/// A relay can start to offer its protocol at any time, so here that stands in for the network's.
#[derive(NetworkBehaviour)]
struct Late {
    identify: identify::Behaviour,
    relay: relay::Behaviour,
}

/// As the Seed daemon does with its bootstrap peers.
#[tokio::test(flavor = "multi_thread")]
async fn a_peer_may_connect_first_and_offer_the_networks_protocol_later() {
    let folder = TempDir::new().unwrap();
    let node = Node::open(folder.path()).await.unwrap();
    let serving = node.parts.serving.clone();
    let config = SwarmConfig { listen: vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()], ..SwarmConfig::default() };
    let protocol = relay::HOP_PROTOCOL_NAME.to_string();
    let network = Network::start(Keypair::generate_ed25519(), protocol, &config, serving.clone()).await.unwrap();

    let mut late = libp2p::SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(Default::default(), libp2p::noise::Config::new, libp2p::yamux::Config::default)
        .unwrap()
        .with_behaviour(|key| Late {
            identify: identify::Behaviour::new(identify::Config::new(String::new(), key.public())),
            relay: relay::Behaviour::new(key.public().to_peer_id(), relay::Config::default()),
        })
        .unwrap()
        .with_swarm_config(|config| config.with_idle_connection_timeout(PATIENCE))
        .build();
    let target = Target { id: *late.local_peer_id(), addresses: Vec::new(), public_only: false };
    late.dial(network.addresses().remove(0).address).unwrap();
    let (offer, mut offered) = mpsc::channel(1);
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = late.select_next_some() => {}
                Some(()) = offered.recv() => late.behaviour_mut().relay.set_status(Some(relay::Status::Enable)),
            }
        }
    });

    let first = tokio::time::timeout(PATIENCE, serving.peers.wait_for(&target.id)).await.unwrap();
    assert!(network.connect(&target).await.is_err());
    offer.send(()).await.unwrap();
    assert!(std::sync::Arc::ptr_eq(&network.connect(&target).await.unwrap(), &first), "it was never dropped");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_peer_may_have_a_key_of_another_type() {
    let node = Running::with(&[]).await;
    for key in [Keypair::generate_ecdsa(), Keypair::generate_secp256k1()] {
        let id = key.public().to_peer_id();
        let mut plain = libp2p::SwarmBuilder::with_existing_identity(key)
            .with_tokio()
            .with_tcp(Default::default(), libp2p::noise::Config::new, libp2p::yamux::Config::default)
            .unwrap()
            .with_behaviour(|key| identify::Behaviour::new(identify::Config::new(String::new(), key.public())))
            .unwrap()
            .build();
        plain.dial(node.address.address.clone()).unwrap();
        tokio::spawn(plain.for_each(async |_| {}));
        tokio::time::timeout(PATIENCE, node.node.parts.serving.peers.wait_for(&id)).await.unwrap();
    }
}
