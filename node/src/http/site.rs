//! What the site's routes share.

use std::sync::Arc;

use scrim_storage::{Subject, View};
use tokio::sync::Semaphore;

use super::WebConfig;
pub(crate) use super::{failure::Failure, visitor::Visitor};
use crate::{Error, scale::Edge, serving::Serving};

/// How many of the node's readers the files' routes may hold at once. The rest stay free for peers.
const READS: usize = 8;
const ARCHIVES: usize = 64;
const UPLOADS: usize = 16;

/// The state of the site's routes. It has no operator's view.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) serving: Arc<Serving>,
    pub(crate) edge: Edge,
    pub(super) config: Arc<WebConfig>,
    /// Room for CARs that are being sent, each of which remembers the blocks that it has had.
    pub(super) archives: Arc<Semaphore>,
    /// Room for uploads, each of which takes a thread.
    pub(super) uploads: Arc<Semaphore>,
    reads: Arc<Semaphore>,
}

impl Site {
    pub(super) fn new(serving: Arc<Serving>, edge: Edge, config: WebConfig) -> Self {
        let [archives, uploads, reads] = [ARCHIVES, UPLOADS, READS].map(|room| Arc::new(Semaphore::new(room)));
        Self { serving, edge, config: Arc::new(config), archives, uploads, reads }
    }

    /// Runs work on what a subject may read now.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        subject: &Subject,
        work: impl FnOnce(&View<'_>) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let turn = self.reads.clone().acquire_owned().await.map_err(|_| Error::Closed)?;
        self.serving.reader.view_holding(turn, subject.clone(), |view| Ok(work(&view))).await?
    }
}
