//! The libp2p stack: transports, and the behaviours on them.

use std::{sync::Arc, time::Duration};

use libp2p::{
    Multiaddr, StreamProtocol, Swarm, SwarmBuilder, connection_limits, dcutr, identify,
    identity::Keypair,
    mdns, noise, ping, relay,
    swarm::{NetworkBehaviour, behaviour::toggle::Toggle},
    tcp, yamux,
};

use super::{serving::Serving, streams::Streams, tls::Tls};
use crate::{address::PeerAddress, open_files};

const MAX_INBOUND_CONNECTIONS: u32 = 2048;
const MAX_PENDING_CONNECTIONS: u32 = 512;
const MAX_CONNECTIONS_A_PEER: u32 = 8;
const MAX_STREAMS_A_CONNECTION: usize = 256;
const IDLE_TIMEOUT: Duration = Duration::from_secs(600);
pub(super) const DIAL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    limits: connection_limits::Behaviour,
    pub(super) identify: identify::Behaviour,
    ping: ping::Behaviour,
    relay_client: relay::client::Behaviour,
    relay_server: Toggle<relay::Behaviour>,
    hole_punching: dcutr::Behaviour,
    mdns: Toggle<mdns::tokio::Behaviour>,
    streams: Streams,
}

/// Where a swarm listens, and whom it keeps to. [`Config`](crate::Config) describes the fields.
#[derive(Default)]
pub(crate) struct SwarmConfig {
    pub(crate) listen: Vec<Multiaddr>,
    pub(crate) announce: Vec<Multiaddr>,
    pub(crate) peers: Vec<PeerAddress>,
    pub(crate) relays: Vec<PeerAddress>,
    pub(crate) relay_server: bool,
    pub(crate) mdns: bool,
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

fn muxer() -> yamux::Config {
    let mut config = yamux::Config::default();
    config.set_max_num_streams(MAX_STREAMS_A_CONNECTION);
    config
}

pub(super) fn swarm(
    identity: Keypair,
    protocol: StreamProtocol,
    config: &SwarmConfig,
    serving: Arc<Serving>,
) -> Result<Swarm<Behaviour>, Failure> {
    let peer_id = identity.public().to_peer_id();
    let behaviour = |key: &Keypair, relay_client| -> Result<Behaviour, Failure> {
        let room = u32::try_from(open_files::connections_each()).unwrap_or(u32::MAX);
        let limits = connection_limits::ConnectionLimits::default()
            .with_max_established_incoming(Some(MAX_INBOUND_CONNECTIONS.min(room - room / 4)))
            .with_max_pending_incoming(Some(MAX_PENDING_CONNECTIONS.min(room / 4)))
            .with_max_established_per_peer(Some(MAX_CONNECTIONS_A_PEER));
        let identify = identify::Config::new(protocol.to_string(), key.public())
            .with_agent_version(concat!("scrim/", env!("CARGO_PKG_VERSION")).into())
            .with_push_listen_addr_updates(true)
            // The node dials only addresses that it was given, never those that a peer claims.
            .with_cache_size(0);
        // Where hole punching fails, a circuit carries whole syncs.
        let relay = || relay::Config {
            max_circuit_duration: Duration::from_secs(3600),
            max_circuit_bytes: 1 << 30,
            max_circuits: 256,
            max_circuits_per_peer: 16,
            ..relay::Config::default()
        };
        Ok(Behaviour {
            limits: connection_limits::Behaviour::new(limits),
            identify: identify::Behaviour::new(identify),
            ping: ping::Behaviour::default(),
            relay_client,
            relay_server: config.relay_server.then(|| relay::Behaviour::new(peer_id, relay())).into(),
            hole_punching: dcutr::Behaviour::new(peer_id),
            mdns: config
                .mdns
                .then(|| mdns::tokio::Behaviour::new(mdns::Config::default(), peer_id))
                .transpose()?
                .into(),
            streams: Streams::new(serving, protocol),
        })
    };
    Ok(SwarmBuilder::with_existing_identity(identity)
        .with_tokio()
        .with_tcp(tcp::Config::default().nodelay(true), (Tls::new, noise::Config::new), muxer)?
        .with_quic()
        .with_relay_client((Tls::new, noise::Config::new), muxer)?
        .with_behaviour(behaviour)?
        .with_swarm_config(|config| config.with_idle_connection_timeout(IDLE_TIMEOUT))
        .with_connection_timeout(DIAL_TIMEOUT)
        .build())
}
