//! What the mirror's steps share.

use std::sync::Arc;

use scrim_storage::{Gate, MirrorLedger, Survey};
use tokio::sync::Mutex;

use super::{config::MirrorConfig, purge::Purger};
use crate::{buckets::Bucket, error::Result, metrics::Metrics, tasks::blocking};

/// It reads blobs through the gate alone, as the public.
pub(super) struct Mirror {
    pub(super) config: MirrorConfig,
    pub(super) gate: Gate,
    pub(super) ledger: MirrorLedger,
    pub(super) bucket: Option<Bucket>,
    pub(super) purger: Option<Purger>,
    pub(super) metrics: Arc<Metrics>,
    /// Held while withdrawals are found and applied.
    pub(super) survey: Mutex<Survey>,
    /// Held while files go up, and while the mirror is listed. It is taken before `survey`.
    pub(super) uploading: Mutex<()>,
}

impl Mirror {
    pub(super) async fn ledger<T: Send + 'static>(
        &self,
        work: impl FnOnce(MirrorLedger) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        let ledger = self.ledger.clone();
        blocking(move || work(ledger)).await
    }
}
