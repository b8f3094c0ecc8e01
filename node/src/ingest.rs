//! The thread that commits what others send. Whatever has queued up goes into one transaction.

use std::sync::Arc;

use scrim_storage::{Arrival, Intake, Refusal, Verified};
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
        self.hasten_revocations(&arrival).await?;
        let bytes: usize = arrival.blobs.iter().map(|blob| blob.block().data().len() + BLOB_OVERHEAD).sum();
        let room = self
            .room
            .clone()
            .acquire_many_owned(bytes.clamp(1, QUEUE_BYTES) as u32)
            .await
            .map_err(|_| Error::Closed)?;
        let (reply, committed) = oneshot::channel();
        self.jobs.send(Job { intake: self.intake.clone(), arrival, reply, room }).map_err(|_| Error::Closed)?;
        Ok(async move {
            committed.await.map_err(|_| Error::Closed)?.map_err(|error| match *error {
                scrim_storage::Error::DiskFull => scrim_storage::Error::DiskFull.into(),
                scrim_storage::Error::ReadOnly => scrim_storage::Error::ReadOnly.into(),
                scrim_storage::Error::Damaged { ref path, damage } => {
                    scrim_storage::Error::Damaged { path: path.clone(), damage }.into()
                }
                _ => Error::Io { what: "cannot store blobs".into(), cause: std::io::Error::other(error) },
            })
        })
    }

    /// A revocation does not wait behind the queue. It is queued with the rest too, and is known by then.
    async fn hasten_revocations(&self, Arrival { source, blobs }: &Arrival) -> Result<()> {
        let revocations = blobs.iter().filter(|blob| blob.is_revocation());
        let blocks = Vec::from_iter(revocations.map(|blob| blob.block().clone()));
        if blocks.is_empty() || self.queued_bytes() == 0 {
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
