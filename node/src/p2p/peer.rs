//! What the node knows of a connected peer. All of it is forgotten when the peer's last connection closes.

use std::{
    collections::{HashMap, HashSet},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use libp2p::{Multiaddr, PeerId, swarm::ConnectionId};
use parking_lot::Mutex;
use scrim_proto::{Cid, Principal, bitswap::Ledger};
use scrim_storage::{Allowlist, Subject};
use tokio::sync::{Notify, Semaphore, watch};
use tokio_util::sync::CancellationToken;

use super::{
    connections::{Connection, Connections},
    sessions::{BitswapSession, RpcSession},
};
use crate::{
    address::{ip_of, is_relayed},
    error::Error,
};

/// The most accounts that one peer may prove.
const MAX_ACCOUNTS: usize = 64;
/// The most Authenticate calls that one peer may make in a minute.
const MAX_PROOFS_A_MINUTE: u32 = 128;
const MAX_STREAMS: usize = 128;
const MAX_READS: usize = 3;
const MAX_ADDRESSES: usize = 64;
/// The most connections from one address, other than this machine's own.
const MAX_CONNECTIONS_AN_ADDRESS: usize = 64;

pub(crate) struct Peer {
    pub(crate) id: PeerId,
    pub(crate) gone: CancellationToken,
    /// What it has proved, and where it is.
    pub(crate) subject: watch::Sender<Subject>,
    /// Whether its latest Identify shows it to be on this node's network, once one has come or failed.
    pub(super) identified: watch::Sender<Option<bool>>,
    pub(crate) allowlist: Mutex<Allowlist>,
    pub(crate) ledger: Mutex<Ledger>,
    /// Wakes the task that answers its wants.
    pub(crate) wanting: Notify,
    pub(crate) bitswap: BitswapSession,
    pub(crate) rpc: RpcSession,
    /// The accounts that this node has proved to it.
    pub(crate) shown: Mutex<HashSet<Principal>>,
    /// Blobs that it has sent and may not read here. It knows that they are held, so they need not be fetched again.
    pub(crate) sent: Mutex<HashSet<Cid>>,
    pub(crate) reads: Arc<Semaphore>,
    pub(super) streams: Arc<Semaphore>,
    proofs: Mutex<(Instant, u32)>,
    pub(crate) connections: Connections,
}

impl Peer {
    pub(crate) fn subject(&self) -> Subject {
        self.subject.borrow().clone()
    }

    pub(crate) fn error(&self, cause: impl ToString) -> Error {
        Error::peer(self.id, cause)
    }

    /// Counts an Authenticate call, and says whether it is within the limit.
    pub(crate) fn may_try_proof(&self) -> bool {
        let (since, count) = &mut *self.proofs.lock();
        if since.elapsed() >= Duration::from_secs(60) {
            (*since, *count) = (Instant::now(), 0);
        }
        *count = count.saturating_add(1);
        *count <= MAX_PROOFS_A_MINUTE
    }

    /// Adds a proved account, unless it has proved too many.
    pub(crate) fn add_account(&self, account: Principal) -> bool {
        self.subject
            .send_if_modified(|subject| subject.accounts.len() < MAX_ACCOUNTS && subject.accounts.insert(account));
        self.subject.borrow().accounts.contains(&account)
    }
}

#[derive(Default)]
struct Connected {
    peers: HashMap<PeerId, Arc<Peer>>,
    by_address: HashMap<IpAddr, usize>,
}

/// The connected peers.
#[derive(Default)]
pub(crate) struct Peers {
    connected: Mutex<Connected>,
    /// Wakes whoever waits for some peer to connect.
    arrived: Notify,
}

impl Peers {
    pub(crate) fn get(&self, id: &PeerId) -> Option<Arc<Peer>> {
        self.connected.lock().peers.get(id).cloned()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Peer>> {
        self.connected.lock().peers.values().cloned().collect()
    }

    /// Waits until a peer is connected.
    pub(crate) async fn wait_for(&self, id: &PeerId) -> Arc<Peer> {
        loop {
            let arrived = self.arrived.notified();
            if let Some(peer) = self.get(id) {
                return peer;
            }
            arrived.await;
        }
    }

    /// Whether another connection from this address is within the limit.
    pub(super) fn has_room_for(&self, address: &Multiaddr) -> bool {
        let count = |ip| self.connected.lock().by_address.get(&ip).copied().unwrap_or(0);
        source(address).is_none_or(|ip| ip.is_loopback() || count(ip) < MAX_CONNECTIONS_AN_ADDRESS)
    }

    /// Notes a connection, and returns its peer and whether that is new.
    pub(super) fn attach(&self, id: PeerId, connection: Connection, closing: &CancellationToken) -> (Arc<Peer>, bool) {
        let mut connected = self.connected.lock();
        let new = !connected.peers.contains_key(&id);
        let peer = connected.peers.entry(id).or_insert_with(|| {
            Arc::new(Peer {
                id,
                gone: closing.child_token(),
                subject: watch::Sender::new(Subject::peer(id)),
                identified: watch::Sender::new(None),
                allowlist: Mutex::default(),
                ledger: Mutex::default(),
                wanting: Notify::new(),
                bitswap: BitswapSession::default(),
                rpc: RpcSession::default(),
                shown: Mutex::default(),
                sent: Mutex::default(),
                reads: Arc::new(Semaphore::new(MAX_READS)),
                streams: Arc::new(Semaphore::new(MAX_STREAMS)),
                proofs: Mutex::new((Instant::now(), 0)),
                connections: Connections::to(id),
            })
        });
        let peer = peer.clone();
        if let Some(ip) = source(&connection.address) {
            *connected.by_address.entry(ip).or_default() += 1;
            peer.subject
                .send_if_modified(|subject| subject.addresses.len() < MAX_ADDRESSES && subject.addresses.insert(ip));
        }
        peer.connections.open.lock().push(connection);
        self.arrived.notify_waiters();
        (peer, new)
    }

    pub(super) fn detach(&self, peer: &Peer, connection: ConnectionId) {
        let mut connected = self.connected.lock();
        let mut connections = peer.connections.open.lock();
        for ip in connections.extract_if(.., |open| open.id == connection).filter_map(|closed| source(&closed.address))
        {
            if connected.by_address.get_mut(&ip).is_some_and(|count| {
                *count -= 1;
                *count == 0
            }) {
                connected.by_address.remove(&ip);
            }
        }
        if connections.is_empty() {
            connected.peers.remove(&peer.id);
            peer.gone.cancel();
        }
    }
}

/// The address that a connection comes from. A relay's own says nothing of the peer.
pub(super) fn source(address: &Multiaddr) -> Option<IpAddr> {
    ip_of(address).filter(|_| !is_relayed(address))
}
