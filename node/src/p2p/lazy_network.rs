//! The network of a node that may never need one.

use std::sync::Arc;

use libp2p::identity::Keypair;
use tokio::sync::OnceCell;

use super::{behaviour::SwarmConfig, network::Network, rpc::Caller, serving::Serving};
use crate::{address::Target, error::Result};

/// Starts the swarm when the node serves, or else on its first call to a peer.
pub(crate) struct LazyNetwork {
    /// The peer key, or why the node may not be on the network.
    identity: Box<dyn Fn() -> Result<Keypair> + Send + Sync>,
    /// The protocol of the network that the node is set to now.
    protocol: Box<dyn Fn() -> String + Send + Sync>,
    serving: Arc<Serving>,
    started: OnceCell<Network>,
}

impl LazyNetwork {
    pub(crate) fn new(
        identity: impl Fn() -> Result<Keypair> + Send + Sync + 'static,
        protocol: impl Fn() -> String + Send + Sync + 'static,
        serving: Arc<Serving>,
    ) -> Self {
        Self { identity: Box::new(identity), protocol: Box::new(protocol), serving, started: OnceCell::new() }
    }

    /// The network, if it has started.
    pub(crate) fn running(&self) -> Option<&Network> {
        self.started.get()
    }

    /// The network, which starts with this configuration unless it runs.
    pub(crate) async fn start(&self, config: &SwarmConfig) -> Result<&Network> {
        let identity = (self.identity)()?;
        let start = || Network::start(identity, (self.protocol)(), config, self.serving.clone());
        self.started.get_or_try_init(start).await
    }

    pub(crate) async fn get(&self) -> Result<&Network> {
        self.start(&SwarmConfig::default()).await
    }

    /// Connects to a peer.
    pub(crate) async fn call(&self, target: &Target) -> Result<Caller> {
        let network = self.get().await?;
        let peer = network.connect(target).await?;
        Ok(Caller { serving: self.serving.clone(), peer, protocol: network.protocol.clone() })
    }
}
