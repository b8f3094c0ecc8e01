//! All that the code which answers others is given. It has no operator's view and no account key.

use std::sync::Arc;

use libp2p::PeerId;
use scrim_proto::Principal;
use scrim_storage::{Clock, View};
use tokio::sync::{Semaphore, watch};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    Error, Result,
    ingest::Ingester,
    metrics::Metrics,
    net::{Peer, Peers},
    reader::Reader,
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

impl Serving {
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

/// A node's background tasks, which all end when it closes.
#[derive(Clone, Default)]
pub(crate) struct Tasks {
    pub(crate) closing: CancellationToken,
    tracker: TaskTracker,
}

impl Tasks {
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn_until(&self.closing, task);
    }

    /// Spawns a task that also ends with a token, which must be a child of `closing`.
    pub(crate) fn spawn_until(&self, end: &CancellationToken, task: impl Future<Output = ()> + Send + 'static) {
        self.tracker.spawn(end.clone().run_until_cancelled_owned(task));
    }

    pub(crate) async fn close(&self) {
        self.closing.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }
}
