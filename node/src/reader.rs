//! Runs storage calls off the async runtime's threads.

use std::sync::Arc;

use scrim_storage::{Gate, Subject, View};
use tokio::sync::Semaphore;

use crate::{Error, Result};

/// The most views that are read at once.
const READERS: usize = 16;

/// Runs work on a thread that may block.
pub(crate) async fn blocking<T, E>(work: impl FnOnce() -> Result<T, E> + Send + 'static) -> Result<T>
where
    T: Send + 'static,
    E: Into<Error> + Send + 'static,
{
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result.map_err(Into::into),
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        Err(_) => Err(Error::Closed),
    }
}

/// The gate, for async code. It is all that serving code has of the store's contents.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) gate: Gate,
    permits: Arc<Semaphore>,
}

impl Reader {
    pub(crate) fn new(gate: Gate) -> Self {
        Self { gate, permits: Arc::new(Semaphore::new(READERS)) }
    }

    /// Runs work on what a subject may read now.
    pub(crate) async fn view<T: Send + 'static>(
        &self,
        subject: Subject,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.view_holding((), subject, work).await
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
