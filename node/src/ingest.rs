//! The thread that commits what others send. Whatever has queued up goes into one transaction.

use std::{sync::Arc, time::Duration};

use scrim_proto::Block;
use scrim_storage::{Arrival, Intake, Refusal, Source, Verified};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use crate::{
    error::{Error, Result},
    tasks::blocking,
};

/// The most bytes that are queued or being committed. Senders wait beyond that.
const QUEUE_BYTES: usize = 24 << 20;
/// A transaction takes no more jobs once it has this much, so that there is room to download while it commits.
const BATCH_BYTES: usize = QUEUE_BYTES / 3;
/// What a verified blob takes in memory besides its bytes.
const BLOB_OVERHEAD: usize = 1024;
/// How long a revocation stays with the blobs that it came with, which may be the Refs that were signed again for it.
const REVOCATION_GRACE: Duration = Duration::from_millis(150);

type Reply = Result<Vec<Option<Refusal>>, Arc<scrim_storage::Error>>;

struct Job {
    /// The thread has the store only while it has a job, so the store closes, and folds its log, with the node.
    intake: Intake,
    arrival: Arrival,
    reply: oneshot::Sender<Reply>,
    room: OwnedSemaphorePermit,
}

#[derive(Clone)]
pub(crate) struct Ingester {
    pub(crate) intake: Intake,
    jobs: mpsc::UnboundedSender<Job>,
    room: Arc<Semaphore>,
}

impl Ingester {
    /// Starts the thread, which ends with the last handle.
    pub(crate) fn start(intake: Intake) -> Result<Self> {
        let (jobs, mut queue) = mpsc::unbounded_channel::<Job>();
        let commit = move || {
            while let Some(first) = queue.blocking_recv() {
                let writer = first.intake.clone();
                let (mut bytes, mut batch) = (first.room.num_permits(), vec![first]);
                while bytes < BATCH_BYTES
                    && let Ok(job) = queue.try_recv()
                {
                    bytes += job.room.num_permits();
                    batch.push(job);
                }
                let (arrivals, replies): (Vec<_>, Vec<_>) =
                    batch.into_iter().map(|job| (job.arrival, (job.reply, job.room))).unzip();
                let mut results = writer.take(arrivals).map(Vec::into_iter).map_err(Arc::new);
                for (reply, _room) in replies {
                    // The sender may have stopped waiting.
                    _ = reply.send(
                        results
                            .as_mut()
                            .map(|results| results.next().unwrap_or_default())
                            .map_err(|error| error.clone()),
                    );
                }
            }
        };
        std::thread::Builder::new()
            .name("scrim-writer".into())
            .spawn(commit)
            .map_err(|cause| Error::Io { what: "the writer thread".into(), cause })?;
        Ok(Self { intake, jobs, room: Arc::new(Semaphore::new(QUEUE_BYTES)) })
    }

    /// Waits for room and queues some blobs. The returned future ends once they are on disk, with each one's refusal.
    pub(crate) async fn queue(
        &self,
        arrival: Arrival,
    ) -> Result<impl Future<Output = Result<Vec<Option<Refusal>>>> + use<>> {
        let revocations = arrival.blobs.iter().filter(|blob| blob.is_revocation());
        let mut revocations = Vec::from_iter(revocations.map(|blob| blob.block().clone()));
        let source = arrival.source.clone();
        if self.queued_bytes() > 0 {
            self.hasten(&source, std::mem::take(&mut revocations)).await?;
        }
        let bytes: usize = arrival.blobs.iter().map(|blob| blob.block().data().len() + BLOB_OVERHEAD).sum();
        let room = self
            .room
            .clone()
            .acquire_many_owned(bytes.clamp(1, QUEUE_BYTES) as u32)
            .await
            .map_err(|_| Error::Closed)?;
        let (reply, mut committed) = oneshot::channel();
        self.jobs.send(Job { intake: self.intake.clone(), arrival, reply, room }).map_err(|_| Error::Closed)?;
        // Nothing was queued, but other work may have the writer, or the blobs before a revocation may take long.
        let mut early = None;
        if !revocations.is_empty() {
            early = tokio::time::timeout(REVOCATION_GRACE, &mut committed).await.ok();
            if early.is_none() {
                self.hasten(&source, revocations).await?;
            }
        }
        Ok(async move {
            let reply = match early {
                Some(reply) => reply,
                None => committed.await,
            };
            reply.map_err(|_| Error::Closed)?.map_err(|error| match *error {
                scrim_storage::Error::DiskFull => scrim_storage::Error::DiskFull.into(),
                scrim_storage::Error::ReadOnly => scrim_storage::Error::ReadOnly.into(),
                scrim_storage::Error::Damaged { ref path, damage } => {
                    scrim_storage::Error::Damaged { path: path.clone(), damage }.into()
                }
                _ => Error::Io { what: "cannot store blobs".into(), cause: std::io::Error::other(error) },
            })
        })
    }

    /// Stores members' revocations ahead of the queue. They are queued with the rest too, and are known by then.
    async fn hasten(&self, source: &Source, blocks: Vec<Block>) -> Result<()> {
        if blocks.is_empty() {
            return Ok(());
        }
        let intake = self.intake.clone();
        let source = source.clone();
        blocking(move || intake.take_revocations(source, blocks.into_iter().map(Verified::new).collect())).await
    }

    pub(crate) fn queued_bytes(&self) -> usize {
        QUEUE_BYTES - self.room.available_permits()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::sync_channel;

    use scrim_proto::{
        Signer,
        Visibility::Public,
        blob::Role::Writer,
        scene::{Doc, cids, grant, key, resource, revoke},
    };
    use scrim_storage::{HomeReason, Store, Subject};

    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_members_revocation_among_other_blobs_holds_readers_back_while_the_writer_is_busy() {
        let [alice, bob] = ["alice", "bob"].map(key);
        let folder = tempfile::TempDir::new().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let verified = |blocks: &[Block]| Vec::from_iter(blocks.iter().cloned().map(Verified::new));
        let to_bob = grant(&alice, bob.principal(), Writer, "");
        let page = Doc::by(&bob, resource(&alice, "/page"), Public).write("Open house");
        store.operator().set_home(alice.principal(), HomeReason::Join, true).unwrap();
        store.operator().store(Source::Pull, verified(std::slice::from_ref(&to_bob))).unwrap();

        // The listener runs before the writer is let go, so the next commit keeps it until `release` is dropped.
        let (holding, is_held) = sync_channel(16);
        let (release, released) = sync_channel::<()>(0);
        let released = std::sync::Mutex::new(released);
        store.on_commit(move |_| _ = (holding.try_send(()), released.lock().unwrap().recv())).unwrap();
        let (operator, blobs) = (store.operator(), verified(&page.blocks));
        let other_work = std::thread::spawn(move || operator.store(Source::Pull, blobs));
        is_held.recv().unwrap();

        let again = Doc { author: alice.clone(), ..page.clone() }.reference();
        let blobs = verified(&[again.clone(), revoke(&alice, &to_bob)]);
        let ingester = Ingester::start(store.intake()).unwrap();
        let arrival = Arrival { source: Source::Push("a peer".into()), blobs };
        let push = tokio::spawn(async move { ingester.queue(arrival).await?.await });
        let is_refused = |_| {
            std::thread::sleep(Duration::from_millis(100));
            matches!(store.gate().view(&Subject::public()), Err(scrim_storage::Error::Busy))
        };
        assert!((0..200).any(is_refused));

        drop(release);
        other_work.join().unwrap().unwrap();
        assert_eq!(push.await.unwrap().unwrap(), [None, None]);
        let asked = cids(&[again, page.blocks.last().unwrap().clone()]);
        assert_eq!(store.gate().view(&Subject::public()).unwrap().readable(&asked).unwrap(), [true, false]);
    }
}
