//! A long import, in transactions that grow with it.
//!
//! Each new blob changes a page of the index of hashes at random, and a commit writes each changed page once. So a large
//! store takes many blobs in one commit far more cheaply than in several.

use std::time::Duration;

use super::{Arrival, Outcome, Source, Verified};
use crate::{Result, store::Core};

/// A transaction takes batches until it has this many blobs, or a quarter of all before it, unless its slice ends first.
const FIRST_BLOBS: usize = 4096;
/// It takes none after this many bytes, since it must sync them before a takedown has its turn.
const MAX_BYTES: usize = 32 << 20;
/// How long it waits for a batch, with the writer held.
const PATIENCE: Duration = Duration::from_millis(20);
/// The writer's cache is widened once this many blobs are stored.
const WIDEN_AT: usize = 50_000;

/// Batches of blobs that are checked while earlier ones are stored.
pub trait Feed {
    /// The next batch, unless there is no more, or it takes longer than `patience`.
    fn next(&mut self, patience: Option<Duration>) -> Option<Vec<Verified>>;
    /// Hears what became of each blob that it gave since the last call. They are on disk.
    fn stored(&mut self, outcomes: Vec<Outcome>);
}

/// Gives the writer's cache its usual size again when it is dropped.
struct Widened<'a>(&'a Core);

impl Drop for Widened<'_> {
    fn drop(&mut self) {
        _ = self.0.database.widen_cache(false);
    }
}

impl Core {
    pub(crate) fn take_feed(&self, source: &Source, feed: &mut dyn Feed) -> Result<()> {
        let size = |blobs: &[Verified]| blobs.iter().map(|blob| blob.block.data().len()).sum::<usize>();
        let mut done = 0;
        let mut widened = None;
        while let Some(blobs) = feed.next(None) {
            let limit = FIRST_BLOBS.max(done / 4);
            let (mut count, mut bytes) = (blobs.len(), size(&blobs));
            let mut more = || {
                let blobs = (count < limit && bytes < MAX_BYTES).then(|| feed.next(Some(PATIENCE)))??;
                count += blobs.len();
                bytes += size(&blobs);
                Some(blobs)
            };
            let outcomes = self.take_with(vec![Arrival { source: source.clone(), blobs }], &mut more)?.concat();
            done += outcomes.len();
            feed.stored(outcomes);
            if done >= WIDEN_AT && widened.is_none() {
                widened = Some(Widened(self));
                self.database.widen_cache(true)?;
            }
        }
        Ok(())
    }
}
