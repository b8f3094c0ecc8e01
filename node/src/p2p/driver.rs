//! The task that owns the swarm: it listens, dials, and hears what peers say of themselves.

use std::{collections::HashMap, net::IpAddr, num::NonZeroUsize, sync::Arc};

use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId, StreamProtocol, Swarm,
    core::transport::{ListenerId, TransportError},
    identify, mdns, ping,
    swarm::{
        ConnectionId, DialError, SwarmEvent,
        dial_opts::{DialOpts, PeerCondition},
    },
};
use lru::LruCache;
use tokio::sync::{mpsc, oneshot, watch};

use super::{
    behaviour::{Behaviour, BehaviourEvent},
    guests::Guests,
    peer::source,
    serving::Serving,
};
use crate::error::with_causes;

const NEARBY_PEERS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

type Done = oneshot::Sender<Result<(), String>>;

pub(super) enum Command {
    Dial(PeerId, Vec<Multiaddr>, Done),
    /// The first reply comes once the listener has an address; the second sender is dropped when it closes.
    Listen(Multiaddr, Done, oneshot::Sender<()>),
}

/// What the driver tells the rest of the node.
#[derive(Default)]
pub(super) struct Known {
    pub(super) listening: Vec<Multiaddr>,
    /// How many times mDNS has found a peer.
    pub(super) discoveries: u64,
}

pub(super) struct Driver {
    pub(super) swarm: Swarm<Behaviour>,
    pub(super) serving: Arc<Serving>,
    pub(super) protocol: StreamProtocol,
    /// A relay with no address to announce hands out those that it listens on.
    pub(super) announces_listeners: bool,
    pub(super) known: watch::Sender<Known>,
    /// Where each inbound connection comes from.
    pub(super) inbound: HashMap<ConnectionId, Option<IpAddr>>,
    pub(super) guests: Guests,
}

#[derive(Default)]
struct Pending {
    dials: HashMap<ConnectionId, Done>,
    listeners: HashMap<ListenerId, (Option<Done>, oneshot::Sender<()>)>,
}

impl Driver {
    pub(super) async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        let (mut pending, mut nearby) = (Pending::default(), LruCache::new(NEARBY_PEERS));
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.on_event(event, &mut pending, &mut nearby),
                Some(command) = commands.recv() => self.on_command(command, &mut pending, &nearby),
            }
        }
    }

    fn on_command(&mut self, command: Command, pending: &mut Pending, nearby: &LruCache<PeerId, ()>) {
        match command {
            Command::Dial(peer, addresses, done) => {
                let options = DialOpts::peer_id(peer).condition(PeerCondition::Always).addresses(addresses);
                let options =
                    if nearby.contains(&peer) { options.extend_addresses_through_behaviour() } else { options }.build();
                let connection = options.connection_id();
                match self.swarm.dial(options) {
                    Ok(()) => _ = pending.dials.insert(connection, done),
                    Err(error) => _ = done.send(Err(dial_failure(&error))),
                }
            }
            Command::Listen(address, done, open) => match self.swarm.listen_on(address) {
                Ok(listener) => _ = pending.listeners.insert(listener, (Some(done), open)),
                Err(error) => _ = done.send(Err(transport_failure(&error))),
            },
        }
    }

    fn on_event(
        &mut self,
        event: SwarmEvent<BehaviourEvent>,
        pending: &mut Pending,
        nearby: &mut LruCache<PeerId, ()>,
    ) {
        let mut listener_done = |id, result| {
            pending.listeners.get_mut(&id).and_then(|(done, _)| done.take()).map(|done| done.send(result));
        };
        match event {
            SwarmEvent::NewListenAddr { listener_id, address } => {
                if self.announces_listeners {
                    self.swarm.add_external_address(address.clone());
                }
                self.known.send_modify(|known| known.listening.push(address));
                listener_done(listener_id, Ok(()));
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                self.known.send_modify(|known| known.listening.retain(|other| *other != address))
            }
            SwarmEvent::ListenerClosed { listener_id, addresses, reason } => {
                self.known.send_modify(|known| known.listening.retain(|other| !addresses.contains(other)));
                listener_done(
                    listener_id,
                    Err(reason.map_or_else(|error| with_causes(&error), |()| "it closed".into())),
                );
                pending.listeners.remove(&listener_id);
            }
            SwarmEvent::ConnectionEstablished { connection_id, endpoint, .. } => {
                if endpoint.is_listener() {
                    self.inbound.insert(connection_id, source(endpoint.get_remote_address()));
                }
                _ = pending.dials.remove(&connection_id).map(|done| done.send(Ok(())))
            }
            SwarmEvent::ConnectionClosed { connection_id, .. } => {
                self.inbound.remove(&connection_id);
                self.guests.forget(connection_id);
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                _ = pending.dials.remove(&connection_id).map(|done| done.send(Err(dial_failure(&error))));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                connection_id,
                info,
            })) => {
                self.identified(peer_id, connection_id, Some(info.protocols.contains(&self.protocol)));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Error {
                peer_id, connection_id, ..
            })) => {
                self.identified(peer_id, connection_id, None);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping::Event {
                connection,
                result: Err(ping::Failure::Timeout),
                ..
            })) => {
                self.swarm.close_connection(connection);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Mdns(mdns::Event::Discovered(found))) => {
                found.into_iter().for_each(|(peer, _)| _ = nearby.put(peer, ()));
                self.known.send_modify(|known| known.discoveries += 1);
            }
            SwarmEvent::Behaviour(BehaviourEvent::HolePunching(event)) => tracing::debug!("hole punching: {event:?}"),
            _ => {}
        }
    }

    /// Takes a peer's latest Identify or Identify push: a node can connect before it offers its protocols. One that
    /// fails changes nothing that is known. A peer that is not on the network stays, as a guest.
    fn identified(&mut self, id: PeerId, connection: ConnectionId, on_network: Option<bool>) {
        let Some(peer) = self.serving.peers.get(&id) else { return };
        let on_network = on_network.or(*peer.identified.borrow()).unwrap_or(false);
        peer.identified.send_replace(Some(on_network));
        if on_network {
            self.guests.forget(connection);
        } else if let Some(oldest) = self.inbound.get(&connection).and_then(|&from| self.guests.admit(connection, from))
        {
            self.swarm.close_connection(oldest);
        }
    }
}

fn transport_failure(error: &TransportError<std::io::Error>) -> String {
    match error {
        TransportError::MultiaddrNotSupported(_) => "only TCP and QUIC v1 addresses are supported".into(),
        TransportError::Other(error) => with_causes(error),
    }
}

fn dial_failure(error: &DialError) -> String {
    match error {
        DialError::Transport(failures) => {
            let mut causes: Vec<String> = failures.iter().map(|(_, error)| transport_failure(error)).collect();
            causes.dedup();
            causes.join("; ")
        }
        DialError::WrongPeerId { obtained, .. } => format!("another peer answers there, {obtained}"),
        DialError::NoAddresses => "no address of it is known".into(),
        DialError::LocalPeerId { .. } => "that is this node itself".into(),
        other => with_causes(other),
    }
}
