//! All that the code which answers peers is given. It has no operator's view and no account key.

use std::sync::Arc;

use libp2p::PeerId;
use scrim_proto::Principal;
use scrim_storage::{Clock, View};
use tokio::sync::{Semaphore, watch};

use super::peer::{Peer, Peers};
use crate::{
    address::principal_of,
    error::{Error, Result},
    ingest::Ingester,
    metrics::Metrics,
    reader::Reader,
    tasks::Tasks,
};

pub(crate) struct Serving {
    pub(crate) peer_id: PeerId,
    /// The peer key, as Authenticate names it.
    pub(crate) principal: Principal,
    pub(crate) reader: Reader,
    pub(crate) ingester: Ingester,
    /// Moves with each commit. It says when to look again, and is never shown to anyone.
    pub(crate) clock: watch::Receiver<Clock>,
    pub(crate) peers: Peers,
    /// How many more CIDs large pushes may have announced.
    pub(crate) announced: Arc<Semaphore>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) tasks: Tasks,
}

/// The most CIDs that all running large pushes may have announced together.
const MAX_ANNOUNCED_IN_ALL: usize = 1_000_000;

impl Serving {
    /// The peer id must be that of an Ed25519 key.
    pub(crate) fn new(
        peer_id: PeerId,
        reader: Reader,
        ingester: Ingester,
        clock: watch::Receiver<Clock>,
        metrics: Arc<Metrics>,
        tasks: Tasks,
    ) -> Self {
        let principal = principal_of(&peer_id).expect("the peer key is Ed25519");
        let announced = Arc::new(Semaphore::new(MAX_ANNOUNCED_IN_ALL));
        Self { peer_id, principal, reader, ingester, clock, peers: Peers::default(), announced, metrics, tasks }
    }

    /// Runs work on what a peer may read now. One peer takes only a few of the readers, however much it asks.
    pub(crate) async fn view_of<T: Send + 'static>(
        &self,
        peer: &Peer,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = peer.reads.clone().acquire_owned().await.map_err(|_| Error::Closed)?;
        self.reader.view_holding(turn, peer.subject(), work).await
    }
}
