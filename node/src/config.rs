//! How a node serves, and where it ended up listening.

use std::net::SocketAddr;

use libp2p::{Multiaddr, PeerId};

use crate::{PeerAddress, ScaleConfig, SearchConfig, WebConfig};

/// How to serve. The default listens nowhere, and reaches out only for subscriptions and local writes.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// Where to listen for peers. Port 0 picks one.
    pub listen: Vec<Multiaddr>,
    /// The addresses to tell others, if they are not the ones listened on.
    pub announce: Vec<Multiaddr>,
    /// Where to serve the site's HTTP routes.
    pub http: Option<SocketAddr>,
    /// Where to serve the operator's own HTTP routes. It must be a loopback address.
    pub admin: Option<SocketAddr>,
    /// Peers to stay connected to.
    pub peers: Vec<PeerAddress>,
    /// Circuit relays through which to be reachable from behind NAT.
    pub relays: Vec<PeerAddress>,
    /// Whether to relay for other peers.
    pub relay_server: bool,
    /// Whether to find peers on the local network, and be found, by mDNS.
    pub mdns: bool,
    /// How the HTTP routes behave.
    pub web: WebConfig,
    /// What search and listings show to the public.
    pub search: SearchConfig,
    /// The engines that a large site adds.
    pub scale: ScaleConfig,
}

/// Where a node serves.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Listening {
    /// Its peer id.
    pub peer_id: PeerId,
    /// Its addresses for peers, each ending in `/p2p/…`.
    pub addrs: Vec<PeerAddress>,
    /// The address of the site's HTTP routes.
    pub http: Option<SocketAddr>,
    /// The address of the operator's HTTP routes.
    pub admin: Option<SocketAddr>,
    /// The URL that opens the inspector there. It holds a secret token.
    pub inspector: Option<String>,
}
