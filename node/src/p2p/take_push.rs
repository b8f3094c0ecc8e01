//! Takes a peer's push.
//!
//! A blob counts as known only if the pusher may read it here. The rest are fetched whether or not they are held,
//! so neither the counts nor the wants tell a stranger what the node has.
//!
//! A pusher answers wants in any order, so they go out in waves: the signed blobs; then all that members vouch for,
//! which no quota limits; then the files of the other blobs, each from its root; and last the blocks that nothing
//! has linked to.

use std::{
    net::Ipv4Addr,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{Stream, StreamExt, stream};
use scrim_proto::{Cid, Kind, block::parse_cid, wire::AnnounceBlobsProgress};
use scrim_storage::{Refusal, Source, View};
use tokio::sync::mpsc;
use tonic::Status;

use super::{download::Download, peer::Peer, push_plan::Plan, serving::Serving};
use crate::{error::Result, tasks::blocking};

const REPORT_EVERY: Duration = Duration::from_secs(1);
/// A push ends once this much of its files has been refused.
const MAX_REFUSED_BYTES: u64 = 8 << 20;
/// How many levels of a file that no member vouches for are followed.
const MAX_UNVOUCHED_DEPTH: usize = 32;
/// The longest chain of signers in which each admits the next: the owner, a writer, an agent.
const GRANT_CHAIN: usize = 3;

type Report = Result<AnnounceBlobsProgress, Status>;

pub(crate) async fn take_push(
    serving: Arc<Serving>,
    peer: Arc<Peer>,
    texts: Vec<String>,
) -> Result<impl Stream<Item = Report>, Status> {
    let intake = serving.ingester.intake.clone();
    if !blocking(move || intake.takes_pushes()).await? {
        return Err(Status::permission_denied("this node takes no pushes"));
    }
    let announced = texts.len() as i32;
    let plan = serving.view_of(&peer, move |view| {
        let mut plan = Plan::default();
        for text in texts {
            let cid = parse_cid(&text).map_err(|error| scrim_storage::Error::Request(error.to_string()))?;
            plan.announce(cid, view.signer_if_readable(&cid)?);
        }
        Ok(plan)
    });
    let plan = plan.await?;
    let wanted = plan.wanted() as i32;
    let first = AnnounceBlobsProgress {
        blobs_announced: announced,
        blobs_known: announced - wanted,
        blobs_wanted: wanted,
        ..AnnounceBlobsProgress::default()
    };
    let (reports, mut queue) = mpsc::channel(2);
    let tasks = serving.tasks.clone();
    tasks.spawn_until(&peer.gone.clone(), async move {
        let mut push = Push {
            serving: &serving,
            peer: &peer,
            plan,
            reports: &reports,
            report: first,
            reported: Instant::now(),
            refused_bytes: 0,
        };
        // A pusher that stops listening ends its push.
        let outcome = tokio::select! { outcome = push.take() => outcome, () = reports.closed() => return };
        let failure = match outcome {
            Ok(()) => push.conclude().await,
            Err(error) => Some(error.into()),
        };
        if let Some(failure) = failure {
            _ = reports.send(Err(failure)).await;
        }
    });
    Ok(stream::iter([Ok(first)]).chain(stream::poll_fn(move |context| queue.poll_recv(context))))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wave {
    Signed,
    Vouched,
    Unvouched,
}

struct Push<'a> {
    serving: &'a Serving,
    peer: &'a Arc<Peer>,
    plan: Plan,
    reports: &'a mpsc::Sender<Report>,
    /// The last report, and when it was made.
    report: AnnounceBlobsProgress,
    reported: Instant,
    refused_bytes: u64,
}

impl Push<'_> {
    async fn take(&mut self) -> Result<()> {
        self.plan.queue_unasked(&[None, Some(Kind::Other)]);
        self.fetch_due(Wave::Signed).await?;
        for _ in 0..GRANT_CHAIN {
            let signers = self.plan.signers();
            let members = self.serving.view_of(self.peer, move |view| view.home_writers(signers)).await?;
            if members.is_empty() {
                break;
            }
            self.plan.vouch_for(&members);
            while self.fetch_due(Wave::Vouched).await? {}
        }
        self.plan.queue_unvouched_files();
        self.fetch_unvouched().await?;
        for kind in [Kind::DagPB, Kind::Raw] {
            self.plan.queue_unasked(&[Some(kind)]);
            self.fetch_unvouched().await?;
        }
        Ok(())
    }

    async fn fetch_unvouched(&mut self) -> Result<()> {
        for _ in 0..MAX_UNVOUCHED_DEPTH {
            if self.refused_bytes >= MAX_REFUSED_BYTES || !self.fetch_due(Wave::Unvouched).await? {
                break;
            }
        }
        Ok(())
    }

    /// Fetches and stores the next wave. Returns false if there was nothing to ask for.
    async fn fetch_due(&mut self, wave: Wave) -> Result<bool> {
        let cids = self.next_wants(wave == Wave::Vouched).await?;
        if cids.is_empty() {
            return Ok(false);
        }
        // What a member vouches for is taken as if this node had asked for it of its own accord.
        let source = if wave == Wave::Vouched { Source::Pull } else { self.sender() };
        let limit = if wave == Wave::Unvouched { MAX_REFUSED_BYTES - self.refused_bytes } else { u64::MAX };
        let mut download = Download::start(self.serving, self.peer, source).await;
        download.want(cids.clone());
        while download.tally.refused_bytes < limit
            && download.step(|blobs| blobs.iter().for_each(|blob| self.plan.came(blob))).await?
        {
            if self.reported.elapsed() >= REPORT_EVERY {
                self.reported = Instant::now();
                self.report.blobs_processed = self.report.blobs_processed.max(self.plan.progress().0 as i32);
                _ = self.reports.try_send(Ok(self.report));
            }
        }
        download.flush().await?;
        if wave == Wave::Unvouched {
            self.refused_bytes += download.tally.refused_bytes;
        }
        self.plan.finish(&cids, &download.refused);
        Ok(true)
    }

    /// Peers that come only through relays have no address of their own, and share one.
    fn sender(&self) -> Source {
        let address = self.peer.subject().addresses.first().copied().unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        Source::PushFrom { peer: Some(self.peer.id.to_string()), address }
    }

    /// What is due, with each blob that the pusher may read here replaced by the file blocks that it lacks.
    async fn next_wants(&mut self, vouched: bool) -> Result<Vec<Cid>> {
        let (mut wants, doubtful) = self.plan.take_due();
        let mut lacking = Vec::new();
        if !doubtful.is_empty() {
            let room = self.plan.room(vouched);
            let look = move |view: View<'_>| {
                let lacking = view.files_lacking_below(&doubtful, room)?;
                Ok((view.readable(&doubtful)?.into_iter().zip(doubtful), lacking))
            };
            let (looked_up, found) = self.serving.view_of(self.peer, look).await?;
            looked_up.for_each(|(readable, cid)| if readable { self.plan.known(&cid) } else { wants.push(cid) });
            lacking = found;
        }
        Ok(self.plan.ask(wants, lacking, vouched))
    }

    /// Sends the last report, and returns the status that ends a push which is refused.
    async fn conclude(self) -> Option<Status> {
        let wanted = self.report.blobs_wanted;
        if wanted > 0 {
            let blobs_failed = wanted - self.plan.progress().1 as i32;
            _ = self
                .reports
                .send(Ok(AnnounceBlobsProgress { blobs_processed: wanted, blobs_failed, ..self.report }))
                .await;
        }
        self.plan.refusal().map(|refusal| match refusal {
            Refusal::NotWelcome => Status::permission_denied(refusal.to_string()),
            _ => Status::resource_exhausted(refusal.to_string()),
        })
    }
}
