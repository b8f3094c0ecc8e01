//! Takes what is due from the ledger, and makes the mirror and the caches match it.

use std::{collections::BTreeMap, time::Duration};

use futures::{StreamExt, stream};
use scrim_proto::{Cid, Millis};
use scrim_storage::{MirrorQueue, Outdated, now};

use super::{state::Mirror, upload};
use crate::error::Result;

const REMOVALS_A_STEP: u32 = 2000;
const UPLOADS_A_STEP: u32 = 64;
const PARALLEL_UPLOADS: usize = 8;
/// Takedowns that keep coming do not hold up a command for ever.
const CATCH_UP_ROUNDS: usize = 3;
/// How long a dry run waits before it logs the same thing again.
const DRY_RUN_REPEAT: Millis = 300_000;

impl Mirror {
    /// Takes a step of the survey, and removes and purges all that is due. Returns whether the survey has more.
    pub(super) async fn withdraw(&self) -> Result<bool> {
        // While the survey is held, no file becomes public again between its removal and the record of that.
        let mut survey = self.survey.lock().await;
        let mut next = survey.clone();
        let (next, more) = self.ledger(move |ledger| ledger.survey(&mut next).map(|more| (next, more))).await?;
        *survey = next;
        let began = now();
        loop {
            let mut due =
                self.ledger(move |ledger| ledger.due(MirrorQueue::Withdrawals, began, REMOVALS_A_STEP)).await?;
            if due.is_empty() {
                return Ok(more);
            }
            if !self.only_logged(&mut due, "remove") {
                self.remove(&mut due).await;
                self.purge(&mut due).await;
            }
            self.settle(MirrorQueue::Withdrawals, due).await?;
        }
    }

    /// Uploads some of the files that were due by a time. Returns whether there were any.
    pub(super) async fn upload(&self, by: Millis) -> Result<bool> {
        let _uploading = self.uploading.lock().await;
        // Removals that are under way go first. One that comes later does not wait for these uploads.
        let withdrawing = self.survey.lock().await;
        let mut due = self.ledger(move |ledger| ledger.due(MirrorQueue::Uploads, by, UPLOADS_A_STEP)).await?;
        drop(withdrawing);
        if due.is_empty() {
            return Ok(false);
        }
        if !self.only_logged(&mut due, "upload") {
            let Some(bucket) = &self.bucket else { return Ok(false) };
            let copy = |mut file: Outdated| async move {
                if file.unmirrored {
                    file.error =
                        upload::upload(&self.gate, bucket, file.cid).await.err().map(|error| error.to_string());
                    file.unmirrored = file.error.is_some();
                    self.metrics.mirror.uploads.inc_by((!file.unmirrored).into());
                }
                file
            };
            due = stream::iter(due).map(copy).buffer_unordered(PARALLEL_UPLOADS).collect().await;
            self.purge(&mut due).await;
        }
        self.settle(MirrorQueue::Uploads, due).await.map(|()| true)
    }

    async fn remove(&self, due: &mut [Outdated]) {
        let due: Vec<_> = due.iter_mut().filter(|file| file.unmirrored).collect();
        let Some(bucket) = &self.bucket else { return due.into_iter().for_each(|file| file.unmirrored = false) };
        let keys: Vec<_> = due.iter().map(|file| upload::key(&file.cid)).collect();
        for (file, failure) in due.into_iter().zip(bucket.remove(&keys).await) {
            (file.unmirrored, file.error) = (failure.is_some(), failure);
            self.metrics.mirror.removals.inc_by((!file.unmirrored).into());
        }
    }

    /// Purges even if the removal failed, for the gateway's sake. Only a purge after the removal, and after the
    /// time in which a cache can fill again, is the last.
    async fn purge(&self, due: &mut [Outdated]) {
        let mut due: Vec<_> = due.iter_mut().filter(|file| file.unpurged).collect();
        let Some(purger) = &self.purger else { return due.into_iter().for_each(|file| file.unpurged = false) };
        purger.purge(&mut due).await;
    }

    /// Tries all that is due, and stays for the purges that only wait to fill a request.
    pub(super) async fn catch_up(&self) -> Result<()> {
        let gathers_until = || self.purger.as_ref().map_or(0, |purger| purger.gathers_until());
        for _ in 0..CATCH_UP_ROUNDS {
            let until = gathers_until();
            tokio::time::sleep(Duration::from_millis((until - now()).try_into().unwrap_or(0))).await;
            while self.withdraw().await? {}
            let began = now();
            while self.upload(began).await? {}
            if gathers_until() == until {
                break;
            }
        }
        Ok(())
    }

    fn only_logged(&self, due: &mut [Outdated], verb: &str) -> bool {
        for file in due.iter_mut().filter(|_| self.config.dry_run) {
            if file.unmirrored {
                tracing::info!("dry run: would {verb} {}", file.cid);
            }
            if file.unpurged && self.config.purges() {
                tracing::info!("dry run: would purge {}", file.cid);
            }
            file.not_before = now() + DRY_RUN_REPEAT;
        }
        self.config.dry_run
    }

    async fn settle(&self, queue: MirrorQueue, tried: Vec<Outdated>) -> Result<()> {
        let mut failures: BTreeMap<&String, Vec<Cid>> = BTreeMap::new();
        for (cid, error) in tried.iter().filter_map(|file| Some((file.cid, file.error.as_ref()?))) {
            self.metrics.mirror.failures.inc();
            failures.entry(error).or_default().push(cid);
        }
        for (error, cids) in failures {
            let which = match cids.len() - 1 {
                0 => format!("{} stays", cids[0]),
                more => format!("{} and {more} more stay", cids[0]),
            };
            tracing::warn!("{which} outdated in the mirror or a cache, and will be tried again: {error}");
        }
        self.ledger(move |ledger| ledger.settle(queue, &tried)).await
    }
}
