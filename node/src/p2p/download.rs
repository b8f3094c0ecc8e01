//! Fetches blobs from a peer and stores them. Downloading, verifying and committing overlap.

use std::sync::Arc;

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesOrdered};
use scrim_proto::{Cid, Kind};
use scrim_storage::{Arrival, Refusal, Source, Verified};

use super::{
    bitswap::{Fetch, Fetched},
    peer::Peer,
    serving::Serving,
};
use crate::error::Result;

/// What has become of the blobs that were wanted. None of it depends on what else the node holds.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) wanted: u64,
    /// Those that are on disk, and valid by themselves.
    pub(crate) stored: u64,
    /// Those that did not come.
    pub(crate) absent: u64,
    /// Those that came, and are invalid or were refused.
    pub(crate) rejected: u64,
    /// The bytes of those that were refused, other than by an exclusion.
    pub(crate) refused_bytes: u64,
}

impl Tally {
    pub(crate) fn failed(&self) -> u64 {
        self.absent + self.rejected
    }
}

/// What is remembered of a blob while it is being committed.
struct Sent {
    cid: Cid,
    size: usize,
    /// Whether it is valid by itself.
    valid: bool,
}

type Committed = Result<Vec<(Sent, Option<Refusal>)>>;

pub(crate) struct Download<'a> {
    serving: &'a Serving,
    fetch: Fetch<'a>,
    source: Source,
    commits: FuturesOrdered<BoxFuture<'static, Committed>>,
    pub(crate) tally: Tally,
    pub(crate) refused: Vec<(Cid, Refusal)>,
}

impl<'a> Download<'a> {
    pub(crate) async fn start(serving: &'a Serving, peer: &'a Arc<Peer>, source: Source) -> Self {
        Self {
            serving,
            fetch: Fetch::start(serving, peer).await,
            source,
            commits: FuturesOrdered::new(),
            tally: Tally::default(),
            refused: Vec::new(),
        }
    }

    /// Adds blobs to fetch. Signed blobs go first and leaves last, so that a file is vouched for by the time it comes.
    pub(crate) fn want(&mut self, mut cids: Vec<Cid>) {
        cids.sort_by_key(|cid| Kind::of_codec(cid.codec()));
        self.tally.wanted += cids.len() as u64;
        self.fetch.want(cids);
    }

    /// Takes the next blobs, shows them to `inspect` and queues them. Returns false when nothing is left to fetch.
    pub(crate) async fn step(&mut self, inspect: impl FnOnce(&[Verified])) -> Result<bool> {
        let Some(Fetched { blobs, failed }) = self.fetch.next(self.commits.len()).await? else { return Ok(false) };
        self.tally.absent += failed as u64;
        if !blobs.is_empty() {
            inspect(&blobs);
            let sent = |blob: &Verified| Sent {
                cid: blob.block().cid(),
                size: blob.block().data().len(),
                valid: blob.fault().is_none(),
            };
            let facts: Vec<Sent> = blobs.iter().map(sent).collect();
            let commit = self.serving.ingester.queue(Arrival { source: self.source.clone(), blobs }).await?;
            self.commits.push_back(commit.map(|refusals| Ok(facts.into_iter().zip(refusals?).collect())).boxed());
        }
        while let Some(Some(committed)) = self.commits.next().now_or_never() {
            self.count(committed)?;
        }
        Ok(true)
    }

    /// Waits until all that has come is on disk.
    pub(crate) async fn flush(&mut self) -> Result<()> {
        while let Some(committed) = self.commits.next().await {
            self.count(committed)?;
        }
        Ok(())
    }

    fn count(&mut self, committed: Committed) -> Result<()> {
        for (Sent { cid, size, valid }, refusal) in committed? {
            *if valid && refusal.is_none() { &mut self.tally.stored } else { &mut self.tally.rejected } += 1;
            self.refused.extend(refusal.map(|refusal| (cid, refusal)));
            if refusal.is_some() {
                self.tally.refused_bytes += size.max(1024) as u64;
            }
        }
        Ok(())
    }
}
