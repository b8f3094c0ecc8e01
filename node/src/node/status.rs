//! What a node is doing, for its operator.

use libp2p::{Multiaddr, PeerId};
use scrim_proto::{Millis, Principal, Resource, Space};
use scrim_storage::{QuotaUse, UnportableBlob};

use super::open::Node;
use crate::{
    address::PeerAddress,
    blocks::BlockPlaces,
    error::Result,
    mirror::MirrorStatus,
    p2p::Network,
    sync::{SubscriptionStatus, Undelivered},
    tasks::blocking,
};

/// A node at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Status {
    /// Its peer id.
    pub peer_id: PeerId,
    /// Where peers can reach it.
    pub addrs: Vec<PeerAddress>,
    /// How many blobs it holds.
    pub blobs: u64,
    /// How many bytes count against its quota.
    pub quota_used: u64,
    /// The twenty senders and addresses that use most of it.
    pub quota_users: Vec<QuotaUse>,
    /// Who is connected.
    pub peers: Vec<PeerStatus>,
    /// Each subscription, once for its site and once for each peer named for it.
    pub subscriptions: Vec<SubscriptionStatus>,
    /// The resources whose local writes have not reached their site yet.
    pub undelivered: Vec<Resource>,
    /// The same with their reasons, and also those of spaces that have no site.
    pub outbox: Vec<Undelivered>,
    /// What its home spaces' members have signed that the network's other nodes would not take: the oldest hundred.
    pub unportable: Vec<UnportableBlob>,
    /// The spaces, none of them a home space, whose private documents it holds outside the link guard.
    pub unguarded: Vec<Space>,
    /// Where its large blocks are, if it has an object store.
    pub blocks: Option<BlockPlaces>,
    /// How the mirror and the caches are doing, if it has either.
    pub mirror: Option<MirrorStatus>,
    /// For a replica, the primary's last heartbeat that has reached it; 0 if none has.
    pub heard: Option<Millis>,
}

/// A connected peer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Its peer id.
    pub id: PeerId,
    /// The addresses of its connections.
    pub addrs: Vec<Multiaddr>,
    /// The accounts that it has proved to this node.
    pub proved: Vec<Principal>,
    /// The accounts that this node has proved to it.
    pub shown: Vec<Principal>,
}

impl Node {
    /// What the node is doing now.
    pub async fn status(&self) -> Result<Status> {
        let operator = self.operator();
        let (blobs, quota_used) = blocking(move || operator.totals()).await?;
        let operator = self.operator();
        let quota_users = blocking(move || operator.quota_users()).await?;
        let operator = self.operator();
        let unportable = blocking(move || operator.unportable_blobs()).await?;
        let operator = self.operator();
        let unguarded = blocking(move || operator.unguarded_spaces()).await?;
        let gate = self.parts.store.gate();
        let heard = if self.is_replica() { Some(blocking(move || gate.clock()).await?.beat) } else { None };
        let mut peers = self.parts.serving.peers.all();
        peers.sort_by_key(|peer| peer.id);
        let peers = peers.iter().map(|peer| PeerStatus {
            id: peer.id,
            addrs: peer.connections.addresses(),
            proved: peer.subject().accounts.into_iter().collect(),
            shown: peer.shown.lock().iter().copied().collect(),
        });
        Ok(Status {
            peer_id: self.peer_id(),
            addrs: self.parts.syncer.network.running().map(Network::addresses).unwrap_or_default(),
            blobs,
            quota_used,
            quota_users,
            peers: peers.collect(),
            subscriptions: self.parts.subscriptions.statuses().await?,
            undelivered: self.undelivered().await?,
            outbox: self.outbox().await?,
            unportable,
            unguarded,
            blocks: self.block_places().await?,
            mirror: self.mirror_status().await?,
            heard,
        })
    }
}
