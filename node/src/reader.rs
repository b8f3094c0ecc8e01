//! The gate, for async code.

use std::sync::Arc;

use scrim_storage::{Gate, Subject, View};
use tokio::sync::Semaphore;

use crate::{
    error::{Error, Result},
    tasks::blocking,
};

/// The most views that are read at once.
const READERS: usize = 16;

/// It reads off the async runtime's threads, and is all that serving code has of the store's contents.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) gate: Gate,
    permits: Arc<Semaphore>,
    /// If set, it takes no more of those permits than this has.
    share: Option<Arc<Semaphore>>,
}

impl Reader {
    pub(crate) fn new(gate: Gate) -> Self {
        Self { gate, permits: Arc::new(Semaphore::new(READERS)), share: None }
    }

    /// A reader that, with its clones, reads only a few views at once, and leaves the rest to others.
    pub(crate) fn limited_to(&self, views: usize) -> Self {
        Self { share: Some(Arc::new(Semaphore::new(views))), ..self.clone() }
    }

    /// Runs work on what a subject may read now.
    pub(crate) async fn view<T: Send + 'static>(
        &self,
        subject: Subject,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = match self.share.clone() {
            Some(share) => Some(share.acquire_owned().await.map_err(|_| Error::Closed)?),
            None => None,
        };
        self.view_holding(turn, subject, work).await
    }

    /// The same, and keeps `held` until the work ends, even if the caller stops waiting for it.
    pub(crate) async fn view_holding<T: Send + 'static>(
        &self,
        held: impl Send + 'static,
        subject: Subject,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = self.permits.clone().acquire_owned().await.map_err(|_| Error::Closed)?;
        let gate = self.gate.clone();
        blocking(move || {
            let _held = (permit, held);
            work(gate.view(&subject)?)
        })
        .await
    }
}
