//! Stores what a reader hands over in batches, while it reads and verifies the next, and counts what became of it.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    time::Duration,
};

use bytes::Bytes;
use scrim_proto::{Block, Cid};
use scrim_storage::{Operator, Outcome, Source, Status, Verified, internal::Feed};

use crate::error::{Error, Result};

/// A batch ends with the block that brings it to either of these. It is small, so that neither side waits long.
pub(crate) const BATCH_BLOCKS: usize = 256;
pub(crate) const BATCH_BYTES: usize = 1 << 20;
/// How far the reader may be ahead, which keeps it at work during a commit.
const QUEUED_BATCHES: usize = 8;
/// An import of this many new blobs ends by listing their other names, so that the next mask need not read them.
const MANY_BLOBS: u64 = 16_384;
const MAX_PROBLEMS: usize = 100;

/// What an import did. Each block of the archive is counted once.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// New and indexed.
    pub stored: u64,
    /// Already held.
    pub known: u64,
    /// New, and waiting for something that has not come.
    pub waiting: u64,
    /// Damaged, invalid or refused.
    pub invalid: u64,
    /// What is wrong with the first hundred of those.
    pub problems: Vec<String>,
    /// Why the archive could not be read to its end. The blocks before that point are stored.
    pub damage: Option<String>,
}

impl Imported {
    fn reject(&mut self, problem: String) {
        self.invalid += 1;
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(problem);
        }
    }
}

/// What a reader hands over.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) blocks: Vec<(Cid, Bytes)>,
    /// What is wrong with the blocks that could not be read.
    pub(crate) problems: Vec<String>,
    /// How many blocks it passed over because they are held.
    pub(crate) known: u64,
    /// How far it has come, for a progress bar.
    pub(crate) position: u64,
}

/// The reader's end of the queue.
pub(crate) struct Batches {
    queue: mpsc::SyncSender<(Vec<Verified>, Batch)>,
    queued: Arc<AtomicUsize>,
}

impl Batches {
    /// Checks a batch's blocks, and waits for room. It fails once the writer has stopped.
    pub(crate) fn send(&self, mut batch: Batch) -> Result<()> {
        let block = |(cid, data): (Cid, Bytes)| Block::verify(&cid, data).map_err(|error| format!("{cid}: {error}"));
        let checked = Verified::behind(self.queued.load(Relaxed), std::mem::take(&mut batch.blocks), block);
        let blobs = checked.into_iter().filter_map(|blob| blob.map_err(|problem| batch.problems.push(problem)).ok());
        let blobs = needed_first(blobs.collect());
        self.queued.fetch_add(1, Relaxed);
        self.queue.send((blobs, batch)).map_err(|_| Error::Closed)
    }
}

/// The writer's end of the queue.
struct Tally<'a> {
    queue: mpsc::Receiver<(Vec<Verified>, Batch)>,
    queued: Arc<AtomicUsize>,
    report: &'a dyn Fn(u64),
    imported: Imported,
    /// The blobs that are being stored, and the position after them.
    given: Vec<Cid>,
    position: u64,
    waiting: Vec<Box<[u8]>>,
}

impl Feed for Tally<'_> {
    fn next(&mut self, patience: Option<Duration>) -> Option<Vec<Verified>> {
        let batch = patience.map_or_else(|| self.queue.recv().ok(), |patience| self.queue.recv_timeout(patience).ok());
        let (blobs, Batch { problems, known, position, .. }) = batch?;
        self.queued.fetch_sub(1, Relaxed);
        self.imported.known += known;
        problems.into_iter().for_each(|problem| self.imported.reject(problem));
        self.given.extend(blobs.iter().map(|blob| blob.block().cid()));
        self.position = position;
        Some(blobs)
    }

    fn stored(&mut self, outcomes: Vec<Outcome>) {
        for (cid, outcome) in self.given.drain(..).zip(outcomes) {
            match outcome {
                Outcome::Known => self.imported.known += 1,
                Outcome::Waiting => self.waiting.push(cid.to_bytes().into_boxed_slice()),
                Outcome::Invalid(problem) => self.imported.reject(format!("{cid}: {problem}")),
                Outcome::Refused(refusal) => self.imported.reject(format!("{cid}: refused: {refusal}")),
                _ => self.imported.stored += 1,
            }
        }
        (self.report)(self.position);
    }
}

/// Puts each blob after those that it needs, so that it is not stored waiting. The rest keep their order.
fn needed_first(blobs: Vec<Verified>) -> Vec<Verified> {
    let places: HashMap<Cid, usize> = blobs.iter().map(|blob| blob.block().cid()).zip(0..).collect();
    let mut ordered = Vec::with_capacity(blobs.len());
    let mut left: Vec<Option<Verified>> = blobs.into_iter().map(Some).collect();
    // Each blob on the way down, with how many of its needs have been looked at.
    let mut way: Vec<(Verified, usize)> = Vec::new();
    for first in 0..left.len() {
        way.extend(left[first].take().map(|blob| (blob, 0)));
        while let Some((blob, seen)) = way.last_mut() {
            let Some(need) = blob.needs().get(*seen) else {
                ordered.extend(way.pop().map(|(blob, _)| blob));
                continue;
            };
            *seen += 1;
            let need = places.get(need).and_then(|&place| left[place].take());
            way.extend(need.map(|blob| (blob, 0)));
        }
    }
    ordered
}

/// Stores what `read` hands over, while it reads on. It returns why it stopped early, if it did. This call blocks.
pub(crate) fn store_batches(
    operator: &Operator,
    source: &Source,
    read: impl FnOnce(&Batches) -> Option<String> + Send + 'static,
    report: impl Fn(u64),
) -> Result<Imported> {
    let (sender, queue) = mpsc::sync_channel(QUEUED_BATCHES);
    let queued = Arc::<AtomicUsize>::default();
    let batches = Batches { queue: sender, queued: queued.clone() };
    // Not scoped: if a commit fails, the import returns without waiting for a slow input.
    let reading = std::thread::spawn(move || read(&batches));
    let mut tally = Tally {
        queue,
        queued,
        report: &report,
        imported: Imported::default(),
        given: Vec::new(),
        position: 0,
        waiting: Vec::new(),
    };
    operator.store_feed(source, &mut tally)?;
    let Tally { mut imported, waiting, .. } = tally;
    imported.damage = reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    // What waited may have been settled by a later batch.
    for page in waiting.chunks(4096) {
        let cids: Vec<Cid> = page.iter().filter_map(|bytes| scrim_proto::block::cid_from_bytes(bytes)).collect();
        for (cid, status) in cids.iter().zip(operator.statuses(&cids)?) {
            match status {
                Status::Indexed => imported.stored += 1,
                Status::Waiting => imported.waiting += 1,
                _ => {
                    let problem = operator.inspect(&[*cid])?.pop().and_then(|info| info.problem);
                    imported.reject(format!("{cid}: {}", problem.as_deref().unwrap_or("it is no longer held")));
                }
            }
        }
    }
    if imported.stored >= MANY_BLOBS
        && let Err(error) = operator.name_blocks(&|| false)
    {
        tracing::warn!("the next mask will read the new blocks: {error}");
    }
    Ok(imported)
}

#[cfg(test)]
mod tests {
    use scrim_proto::{
        Visibility,
        scene::{Doc, key},
    };

    use super::*;

    #[test]
    fn a_history_is_put_oldest_first_and_no_blob_is_lost() {
        let blocks = Doc::new(&key("alice"), "/plan", Visibility::Public).write("a").write("b").write("c").blocks;
        let order = |blocks: Vec<_>| needed_first(blocks.into_iter().map(Verified::new).collect());
        assert!(order(blocks.clone()).iter().map(Verified::block).eq(&blocks));
        let ordered = order(blocks.iter().rev().chain(&blocks[1..2]).cloned().collect());
        assert_eq!(ordered.len(), blocks.len() + 1);
        for (place, blob) in ordered.iter().enumerate() {
            let is_earlier = |need| ordered[..place].iter().any(|earlier| earlier.block().cid() == need);
            assert!(blob.needs().iter().copied().all(is_earlier));
        }
    }
}
