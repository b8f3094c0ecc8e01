//! Work that runs beside the caller: background tasks, and calls that block.

use std::time::Duration;

use scrim_storage::Clock;
use tokio::{sync::watch, time::timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::error::{Error, Result};

/// Work in the background starts when nothing has been committed for this long.
const QUIET: Duration = Duration::from_secs(5);

/// Waits until the store is quiet, but no longer than `latest`.
pub(crate) async fn until_quiet(clock: &mut watch::Receiver<Clock>, latest: Duration) {
    _ = timeout(latest, async { while let Ok(Ok(())) = timeout(QUIET, clock.changed()).await {} }).await;
}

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
