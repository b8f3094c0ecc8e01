//! How a node serves, and where it ended up listening.

use std::{net::SocketAddr, time::Duration};

use libp2p::{Multiaddr, PeerId};

use crate::{
    address::PeerAddress,
    error::{Error, Result},
    mirror::MirrorConfig,
    p2p::SwarmConfig,
    reading::SearchConfig,
    web::WebConfig,
};

/// How to serve. The default listens nowhere, and reaches out only for subscriptions and local writes.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// Where to listen for peers. Port 0 picks one.
    pub listen: Vec<Multiaddr>,
    /// The addresses to tell others, if they are not the ones listened on.
    pub announce: Vec<Multiaddr>,
    /// Where to serve the site's HTTP routes. It needs the feature `http`.
    pub http: Option<SocketAddr>,
    /// Where to serve the operator's own HTTP routes. It must be a loopback address, and needs the feature `inspector`.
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

impl Config {
    /// Fails on what no node could serve with.
    pub(crate) fn check(&self) -> Result<()> {
        let listeners =
            [(self.http, "http", cfg!(feature = "http")), (self.admin, "inspector", cfg!(feature = "inspector"))];
        for (address, feature, is_built) in listeners {
            if let Some(address) = address.filter(|_| !is_built) {
                let cause = format!("this program was built without scrim-node's feature `{feature}`");
                return Err(Error::Listen { address: address.to_string(), cause });
            }
        }
        if let Some(address) = self.admin.filter(|address| !address.ip().is_loopback()) {
            let cause = "the operator's listener must be on loopback".into();
            return Err(Error::Listen { address: address.to_string(), cause });
        }
        self.web.check()
    }

    pub(crate) fn swarm(&self) -> SwarmConfig {
        let Self { listen, announce, peers, relays, relay_server, mdns, .. } = self.clone();
        SwarmConfig { listen, announce, peers, relays, relay_server, mdns }
    }
}

/// The engines that a large site adds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ScaleConfig {
    /// The public mirror, and the caches to purge. A replica uses only its `public_url`.
    pub mirror: MirrorConfig,
    /// How often a primary notes in its index that it is alive. Its replicas do not serve without that.
    pub heartbeat: Option<Duration>,
    /// How old a replica's last heartbeat may be before it stops serving.
    pub stale_after: Duration,
}

impl Default for ScaleConfig {
    fn default() -> Self {
        Self { mirror: MirrorConfig::default(), heartbeat: None, stale_after: Duration::from_secs(30) }
    }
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
