//! Listening and dialling.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
    time::Duration,
};

use libp2p::{Multiaddr, PeerId, StreamProtocol, identity::Keypair, multiaddr::Protocol};
use tokio::sync::{mpsc, oneshot, watch};

use super::{
    behaviour::{DIAL_TIMEOUT, SwarmConfig, swarm},
    dialable::dialable,
    driver::{Command, Driver, Known},
    peer::Peer,
    serving::Serving,
};
use crate::{
    address::{PeerAddress, Target, ip_of, is_relayed, without_id},
    backoff::Backoff,
    error::{Error, Result},
};

/// How long a peer that does not offer the network's protocol has to say that it does after all.
const LATE_PROTOCOL: Duration = Duration::from_secs(2);

/// A handle on the running swarm.
#[derive(Clone)]
pub(crate) struct Network {
    serving: Arc<Serving>,
    pub(crate) protocol: StreamProtocol,
    announced: Arc<[Multiaddr]>,
    commands: mpsc::Sender<Command>,
    known: watch::Receiver<Known>,
}

impl Network {
    pub(crate) async fn start(
        identity: Keypair,
        protocol: String,
        config: &SwarmConfig,
        serving: Arc<Serving>,
    ) -> Result<Self> {
        // The TLS library's random source takes tens of milliseconds to seed itself. The first peer must not wait for it.
        let seeding = tokio::task::spawn_blocking(|| aws_lc_rs::rand::fill(&mut [0]));
        let protocol = StreamProtocol::try_from_owned(protocol).map_err(Error::request)?;
        let mut swarm = swarm(identity, protocol.clone(), config, serving.clone())
            .map_err(|cause| Error::Io { what: "cannot start libp2p".into(), cause: std::io::Error::other(cause) })?;
        config.announce.iter().for_each(|address| swarm.add_external_address(address.clone()));
        let ((commands, queue), (tell, known)) = (mpsc::channel(64), watch::channel(Known::default()));
        let driver = Driver {
            swarm,
            serving: serving.clone(),
            protocol: protocol.clone(),
            announces_listeners: config.relay_server && config.announce.is_empty(),
            known: tell,
            inbound: Default::default(),
            guests: Default::default(),
        };
        // If a listener fails, the guard stops the driver, which frees the others' ports.
        let started = serving.tasks.closing.child_token();
        serving.tasks.spawn_until(&started, driver.run(queue));
        let guard = started.drop_guard();
        let network = Self { serving, protocol, announced: config.announce.clone().into(), commands, known };
        for address in &config.listen {
            refuse_shared_port(address)
                .map_err(|cause| Error::Listen { address: address.to_string(), cause: cause.to_string() })?;
            network.listen(address.clone()).await?;
        }
        _ = seeding.await;
        guard.disarm();
        if config.listen.iter().filter_map(ip_of).any(|ip| ip.is_unspecified()) {
            // Each interface's address is reported by itself, with no word of which is the last.
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        for peer in &config.peers {
            network.serving.tasks.spawn(network.clone().stay_connected(peer.into(), false));
        }
        for relay in &config.relays {
            network.serving.tasks.spawn(network.clone().stay_connected(relay.into(), true));
        }
        Ok(network)
    }

    /// The addresses at which others can reach this node.
    pub(crate) fn addresses(&self) -> Vec<PeerAddress> {
        let listening = self.known.borrow().listening.clone();
        let listening = listening.into_iter().filter(|address| self.announced.is_empty() || is_relayed(address));
        let id = self.serving.peer_id;
        let own = |address| PeerAddress { id, address: without_id(address, id) };
        self.announced.iter().cloned().chain(listening).map(own).collect()
    }

    /// Returns once the listener has an address, with a receiver that ends when the listener does.
    async fn listen(&self, address: Multiaddr) -> Result<oneshot::Receiver<()>> {
        let ((done, result), (open, closed)) = (oneshot::channel(), oneshot::channel());
        self.commands.send(Command::Listen(address.clone(), done, open)).await.map_err(|_| Error::Closed)?;
        match tokio::time::timeout(DIAL_TIMEOUT, result).await {
            Ok(result) => result.map_err(|_| Error::Closed)?,
            Err(_) => Err("no network interface has such an address".into()),
        }
        .map_err(|cause| Error::Listen { address: address.to_string(), cause })?;
        Ok(closed)
    }

    /// A connected peer of this node's network.
    pub(crate) async fn connect(&self, target: &Target) -> Result<Arc<Peer>> {
        let peer = self.reach(target).await?;
        let mut identified = peer.identified.subscribe();
        let late = tokio::time::timeout(LATE_PROTOCOL, identified.wait_for(|&on_network| on_network == Some(true)));
        // A push that overtakes the first Identify is lost, so a stream has the last word.
        if late.await.is_err() {
            let elsewhere = format!("it is not on this node's network, {}", self.protocol);
            peer.connections.open(vec![self.protocol.clone()]).await.map_err(|_| Error::peer(target, elsewhere))?;
            peer.identified.send_replace(Some(true));
        }
        Ok(peer)
    }

    /// A connected peer of any kind, once it has said what it is.
    async fn reach(&self, target: &Target) -> Result<Arc<Peer>> {
        let reach = async {
            let peer = match self.serving.peers.get(&target.id) {
                Some(peer) => peer,
                None => self.dial(target).await.map_err(|cause| format!("cannot connect: {cause}"))?,
            };
            let mut identified = peer.identified.subscribe();
            tokio::select! {
                biased;
                Ok(_) = identified.wait_for(Option::is_some) => Ok(peer.clone()),
                () = peer.gone.cancelled() => Err("it closed the connection: it may be on another network".to_owned()),
            }
        };
        let reached = tokio::time::timeout(DIAL_TIMEOUT + Duration::from_secs(5), reach).await;
        reached
            .unwrap_or_else(|_| Err("cannot connect: it does not answer".into()))
            .map_err(|cause| Error::peer(target, cause))
    }

    async fn dial(&self, target: &Target) -> Result<Arc<Peer>, String> {
        let addresses = dialable(target).await?;
        if self.known.borrow().listening.is_empty() {
            // The network drops a peer that has no listen address.
            let local = addresses.iter().all(|address| ip_of(address).is_some_and(|ip| ip.is_loopback()));
            let ip = IpAddr::from(if local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED });
            self.listen(Multiaddr::from(ip).with(Protocol::Tcp(0))).await.map_err(|error| error.to_string())?;
        }
        let (done, result) = oneshot::channel();
        _ = self.commands.send(Command::Dial(target.id, addresses, done)).await;
        let dialled = result.await.unwrap_or_else(|_| Err(Error::Closed.to_string()));
        // The peer may have connected from its side meanwhile.
        self.serving.peers.get(&target.id).ok_or_else(|| {
            dialled.err().unwrap_or_else(|| "it closed the connection: it may be on another network".into())
        })
    }

    /// Waits out a pause, or less if a peer that was not connected connects, or mDNS finds someone.
    pub(crate) async fn pause(&self, pause: Duration, peer: Option<PeerId>) {
        let absent = peer.filter(|peer| self.serving.peers.get(peer).is_none());
        let mut known = self.known.clone();
        let seen = known.borrow().discoveries;
        tokio::select! {
            () = tokio::time::sleep(pause) => {}
            _ = self.serving.peers.wait_for(absent.as_ref().unwrap_or(&self.serving.peer_id)) => {}
            _ = known.wait_for(|known| known.discoveries != seen), if absent.is_some() => {}
        }
    }

    /// Keeps a connection to a peer and, if it is a relay, a reservation on it.
    async fn stay_connected(self, target: Target, relay: bool) {
        let mut backoff = Backoff::default();
        loop {
            let hold = async {
                let peer = self.reach(&target).await?;
                // It may be a plain IPFS node, and it may be a mistake.
                if !relay && let Err(error) = self.connect(&target).await {
                    tracing::warn!("{error}");
                }
                match peer.connections.addresses().pop().filter(|_| relay) {
                    Some(address) => {
                        _ = self
                            .listen(address.with_p2p(peer.id).unwrap_or_else(|other| other).with(Protocol::P2pCircuit))
                            .await?
                            .await
                    }
                    None => peer.gone.cancelled().await,
                }
                Ok::<_, Error>(())
            };
            match hold.await {
                Ok(()) => backoff = Backoff::default(),
                Err(error) => tracing::warn!("{error}"),
            }
            self.pause(backoff.next(), Some(target.id)).await;
        }
    }
}

/// libp2p's TCP listeners share their port, so a second node would take half the first one's peers instead of failing.
fn refuse_shared_port(address: &Multiaddr) -> std::io::Result<()> {
    match (ip_of(address), address.iter().nth(1)) {
        (Some(ip), Some(Protocol::Tcp(port))) if port != 0 => {
            let domain = if ip.is_ipv4() { socket2::Domain::IPV4 } else { socket2::Domain::IPV6 };
            let socket = socket2::Socket::new(domain, socket2::Type::STREAM, None)?;
            socket.set_reuse_address(scrim_storage::internal::platform::REBINDING_NEEDS_REUSE_ADDRESS)?;
            if ip.is_ipv6() {
                socket.set_only_v6(true)?;
            }
            socket.bind(&std::net::SocketAddr::new(ip, port).into())
        }
        _ => Ok(()),
    }
}
