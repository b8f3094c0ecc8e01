//! Answers one peer's wants. Each batch passes the gate once, as that peer is at that moment.

use std::{sync::Arc, time::Duration};

use scrim_proto::bitswap::{Outgoing, Want};
use scrim_storage::{Lookup, Wanted};
use tokio::{sync::mpsc, time::Instant};

use crate::p2p::{peer::Peer, sender::Sender, serving::Serving};

/// Few enough that the peer checks one message while it stores another, and this node reads a third.
const BATCH_WANTS: usize = 256;
/// After a message that had room for few of its wants, the next takes twice as many as that, and at least this many.
const MIN_BATCH_WANTS: usize = 8;
/// A message ends with the block that takes it past this, so with one block of 2 MiB more it is still under 4 MiB.
const BATCH_BYTES: usize = 1 << 20;
/// A block this small is sent in place of a HAVE.
const SMALL_BLOCK: usize = 1024;
/// The least time between two looks at the wants that could not be met.
const RECONSIDER_EVERY: Duration = Duration::from_millis(200);
const TRIM_EVERY: Duration = Duration::from_secs(60);

pub(crate) async fn answer_wants(serving: Arc<Serving>, peer: Arc<Peer>) {
    // The next message is read from disk while this one is on the wire.
    let (ready, mut queue) = mpsc::channel::<Outgoing>(1);
    let send = async {
        let mut sender = Sender::default();
        while let Some(message) = queue.recv().await {
            if let Err(error) = sender.send(&peer.connections, &message).await {
                tracing::debug!("{error}");
            }
        }
    };
    let decide = async {
        let (mut clock, mut subject) = (serving.clock.clone(), peer.subject.subscribe());
        let mut next_look = Instant::now();
        let mut batch = BATCH_WANTS;
        loop {
            while let Ok(slot) = ready.reserve().await
                && let Some(message) = next_message(&serving, &peer, &mut batch).await
            {
                if !message.is_empty() {
                    slot.send(message);
                }
            }
            let unmet = !peer.ledger.lock().is_empty();
            let changed = async {
                tokio::time::sleep_until(next_look).await;
                tokio::select! { _ = clock.changed() => {}, _ = subject.changed() => {} }
            };
            tokio::select! {
                () = peer.wanting.notified() => {}
                () = changed, if unmet => {
                    peer.ledger.lock().reconsider();
                    next_look = Instant::now() + RECONSIDER_EVERY;
                }
                () = tokio::time::sleep(TRIM_EVERY) => peer.allowlist.lock().trim(),
            }
        }
    };
    tokio::join!(send, decide);
}

/// The answers to the next batch of wants, or `None` if none is due.
async fn next_message(serving: &Serving, peer: &Arc<Peer>, batch: &mut usize) -> Option<Outgoing> {
    let (wants, overflow) = {
        let mut ledger = peer.ledger.lock();
        (ledger.due(*batch), ledger.overflow(BATCH_WANTS))
    };
    let mut message = Outgoing::default();
    overflow.iter().for_each(|cid| message.presence(cid, false));
    if wants.is_empty() {
        return (!overflow.is_empty()).then_some(message);
    }
    let wanted = |want: &Want| Wanted { cid: want.cid, up_to: if want.block { usize::MAX } else { SMALL_BLOCK } };
    let (wanted, asker, metrics): (Vec<_>, _, _) =
        (wants.iter().map(wanted).collect(), peer.clone(), serving.metrics.clone());
    let lookups = serving.view_of(peer, move |view| {
        // Taken out, so that nobody waits on the lock while the disk is read.
        let mut allowlist = std::mem::take(&mut *asker.allowlist.lock());
        let lookups = view.lookup(&wanted, BATCH_BYTES, Some(&mut allowlist));
        metrics.allowlist_hits.inc_by(allowlist.take_hits());
        *asker.allowlist.lock() = allowlist;
        Ok(lookups)
    });
    let lookups = lookups.await.unwrap_or_else(|error| {
        tracing::warn!("the wants of {} are refused: {error}", peer.id);
        vec![Lookup::Absent; wants.len()]
    });
    let fitted = if lookups.len() < wants.len() { lookups.len() } else { *batch };
    *batch = (2 * fitted).clamp(MIN_BATCH_WANTS, BATCH_WANTS);
    peer.ledger.lock().settle(&wants, &lookups.iter().map(|lookup| *lookup != Lookup::Absent).collect::<Vec<_>>());
    for (want, lookup) in wants.iter().zip(lookups) {
        match lookup {
            Lookup::Block(data) => {
                serving.metrics.blobs_served.inc();
                serving.metrics.bytes_served.inc_by(data.len() as u64);
                message.block(want.cid, data);
            }
            Lookup::Present => message.presence(&want.cid, true),
            Lookup::Absent if want.send_dont_have => {
                serving.metrics.blobs_refused.inc();
                message.presence(&want.cid, false);
            }
            Lookup::Absent => {}
        }
    }
    Some(message)
}
