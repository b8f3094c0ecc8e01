//! Fetches blocks from one peer. A block that was not asked of that peer is dropped before it is decoded.

use std::{
    collections::{HashSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use scrim_proto::{
    Cid,
    bitswap::{Incoming, Outgoing, Payload, Want},
    block::v1,
};
use scrim_storage::Verified;
use tokio::{
    sync::{OwnedMutexGuard, mpsc},
    time::Instant,
};

use crate::{
    error::{Error, Result},
    p2p::{peer::Peer, sender::Sender, serving::Serving},
    tasks::blocking,
};

/// The most wants open at the peer. Others drop those past 1,024.
const WINDOW: usize = 960;
/// Messages that have queued up are checked together, up to about this much.
const BATCH_BYTES: usize = 1 << 20;
const BATCH_BLOCKS: usize = 256;
/// How long the peer may send nothing that was asked for, before the rest counts as failed.
const PATIENCE: Duration = Duration::from_secs(40);

/// One step of a fetch.
#[derive(Default)]
pub(crate) struct Fetched {
    pub(crate) blobs: Vec<Verified>,
    /// How many blocks the peer does not have, or did not send in time.
    pub(crate) failed: usize,
}

/// The one fetch that runs with a peer.
pub(crate) struct Fetch<'a> {
    serving: &'a Serving,
    peer: &'a Arc<Peer>,
    /// `None` only while it is dropped.
    sender: Option<OwnedMutexGuard<Sender>>,
    answers: mpsc::Receiver<Incoming>,
    queue: VecDeque<Cid>,
    open: Arc<Mutex<HashSet<Cid>>>,
    cancels: Vec<Cid>,
}

impl<'a> Fetch<'a> {
    /// Waits for its turn with the peer.
    pub(crate) async fn start(serving: &'a Serving, peer: &'a Arc<Peer>) -> Self {
        let sender = Some(peer.bitswap.turn.clone().lock_owned().await);
        let (tell, answers) = mpsc::channel(4);
        *peer.bitswap.answers.lock() = Some(tell);
        Self { serving, peer, sender, answers, queue: VecDeque::new(), open: Arc::default(), cancels: Vec::new() }
    }

    /// Adds CIDs to fetch. They are CIDv1, and none has been added before.
    pub(crate) fn want(&mut self, cids: impl IntoIterator<Item = Cid>) {
        self.queue.extend(cids);
    }

    /// The next verified blobs, or `None` when nothing is left to fetch. `queued` earlier batches wait for the writer.
    pub(crate) async fn next(&mut self, queued: usize) -> Result<Option<Fetched>> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            self.ask().await?;
            if self.open.lock().is_empty() {
                return Ok(None);
            }
            let first = tokio::select! {
                biased;
                () = tokio::time::sleep_until(deadline) => {
                    let failed = self.queue.drain(..).count() + self.open.lock().len();
                    self.cancels.extend(self.open.lock().drain());
                    return Ok(Some(Fetched { blobs: Vec::new(), failed }));
                }
                Some(message) = self.answers.recv() => message,
                () = self.peer.gone.cancelled() => return Err(self.peer.error("the connection closed")),
            };
            let fetched = self.check(first, queued).await?;
            if fetched.failed > 0 || !fetched.blobs.is_empty() {
                self.ask().await?;
                return Ok(Some(fetched));
            }
        }
    }

    /// Tops up the open wants, and cancels those that have been refused.
    async fn ask(&mut self) -> Result<()> {
        let mut message = Outgoing::default();
        self.cancels.drain(..).for_each(|cid| message.cancel(&cid));
        {
            let mut open = self.open.lock();
            let room = WINDOW - open.len();
            if room >= (WINDOW / 8).min(self.queue.len()) {
                for cid in self.queue.drain(..room.min(self.queue.len())) {
                    open.insert(cid);
                    message.want(Want { cid, block: true, send_dont_have: true });
                }
            }
        }
        match &mut self.sender {
            Some(sender) if !message.is_empty() => sender.send(&self.peer.connections, &message).await,
            _ => Ok(()),
        }
    }

    async fn check(&mut self, first: Incoming, queued: usize) -> Result<Fetched> {
        let Incoming { mut payloads, mut dont_haves, .. } = first;
        let mut bytes: usize = payloads.iter().map(Payload::size).sum();
        while bytes < BATCH_BYTES
            && payloads.len() + dont_haves.len() < BATCH_BLOCKS
            && let Ok(message) = self.answers.try_recv()
        {
            bytes += message.payloads.iter().map(Payload::size).sum::<usize>();
            payloads.extend(message.payloads);
            dont_haves.extend(message.dont_haves);
        }
        let (open, received) = (self.open.clone(), payloads.len());
        let verify = move || {
            let asked =
                |payload: Payload| payload.into_block().filter(|block| open.lock().remove(&block.cid())).ok_or(());
            Ok::<_, Error>(Verified::behind(queued, payloads, asked).into_iter().flatten().collect::<Vec<_>>())
        };
        let blobs = if received == 0 { Vec::new() } else { blocking(verify).await? };
        self.serving.metrics.blobs_received.inc_by(blobs.len() as u64);
        self.serving.metrics.blocks_unasked.inc_by((received - blobs.len()) as u64);
        let refused: Vec<Cid> = dont_haves.iter().map(v1).filter(|cid| self.open.lock().remove(cid)).collect();
        self.cancels.extend(&refused);
        Ok(Fetched { blobs, failed: refused.len() })
    }
}

impl Drop for Fetch<'_> {
    /// Cancels the wants that are still open, before the next fetch has its turn.
    fn drop(&mut self) {
        *self.peer.bitswap.answers.lock() = None;
        let mut message = Outgoing::default();
        self.open.lock().iter().chain(&self.cancels).for_each(|cid| message.cancel(cid));
        if let Some(mut sender) = self.sender.take().filter(|_| !message.is_empty() && !self.peer.gone.is_cancelled()) {
            let peer = self.peer.clone();
            self.serving
                .tasks
                .spawn_until(&self.peer.gone, async move { _ = sender.send(&peer.connections, &message).await });
        }
    }
}
