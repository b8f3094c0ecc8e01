//! What the site's routes share.

use std::sync::Arc;

use libp2p::PeerId;
use scrim_storage::{Concealed, Gate, Sites, Subject, View};
use tokio::sync::Semaphore;

use super::{config::WebConfig, edge::Edge, guesses::Guesses, sessions::Sessions, shelf::Shelf};
use crate::{http::Failure, ingest::Ingester, p2p::Network, reading::Viewers, sync::Registrar};

/// How many of the node's readers the files' routes may hold at once, and how many searches, listings and pages may.
/// The rest stay free for peers.
const READS: usize = 8;
const SEARCHES: usize = 4;
const ARCHIVES: usize = 64;
const UPLOADS: usize = 16;

/// All that the site is given. There is no operator in it, and no account key.
pub(crate) struct SiteParts {
    pub(crate) peer_id: PeerId,
    pub(crate) config: WebConfig,
    pub(crate) concealed: Concealed,
    pub(crate) viewers: Viewers,
    pub(crate) gate: Gate,
    pub(crate) ingester: Ingester,
    pub(crate) sites: Sites,
    pub(crate) registrar: Registrar,
    pub(crate) edge: Edge,
    /// A replica has none.
    pub(crate) network: Option<Network>,
}

/// The state of the site's routes.
#[derive(Clone)]
pub(super) struct Site {
    pub(super) parts: Arc<SiteParts>,
    /// The viewers for searches, listings and pages.
    pub(super) finders: Viewers,
    /// Room for CARs that are being sent, each of which remembers the blocks that it has had.
    pub(super) archives: Arc<Semaphore>,
    /// Room for uploads, each of which takes a thread.
    pub(super) uploads: Arc<Semaphore>,
    pub(super) guesses: Arc<Guesses>,
    pub(super) sessions: Arc<Sessions>,
    pub(super) shelf: Arc<Shelf>,
    readers: Viewers,
}

impl Site {
    pub(super) fn new(parts: SiteParts) -> Self {
        Self {
            finders: parts.viewers.limited_to(SEARCHES).impatient(),
            readers: parts.viewers.limited_to(READS),
            archives: Arc::new(Semaphore::new(ARCHIVES)),
            uploads: Arc::new(Semaphore::new(UPLOADS)),
            guesses: Arc::default(),
            sessions: Arc::new(Sessions::since(scrim_storage::now())),
            shelf: Arc::default(),
            parts: Arc::new(parts),
        }
    }

    /// Runs work on what a subject may read now.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        subject: &Subject,
        work: impl FnOnce(&View<'_>) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        self.readers.of(subject.clone()).view(|view| Ok(work(&view))).await?
    }
}
