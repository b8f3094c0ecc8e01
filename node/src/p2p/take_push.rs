//! Takes a peer's push.
//!
//! A blob counts as known only if the pusher may read it here. The rest are fetched whether or not they are held,
//! so neither the counts nor the wants tell a stranger what the node has.

use std::{
    collections::HashSet,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{Stream, StreamExt, stream};
use scrim_proto::{Cid, block::parse_cid, wire::AnnounceBlobsProgress};
use scrim_storage::{Refusal, Source};
use tokio::sync::mpsc;
use tonic::Status;

use super::{
    download::{Download, Tally},
    peer::Peer,
    serving::Serving,
};
use crate::{error::Error, tasks::blocking};

const REPORT_EVERY: Duration = Duration::from_secs(1);
/// A push ends once this much of it has been refused.
const MAX_REFUSED_BYTES: u64 = 8 << 20;

pub(crate) async fn take_push(
    serving: Arc<Serving>,
    peer: Arc<Peer>,
    texts: Vec<String>,
) -> Result<impl Stream<Item = Result<AnnounceBlobsProgress, Status>>, Status> {
    let (intake, announced) = (serving.ingester.intake.clone(), texts.len() as i32);
    if !blocking(move || intake.takes_pushes()).await? {
        return Err(Status::permission_denied("this node takes no pushes"));
    }
    let wanted = serving.view_of(&peer, move |view| {
        let cids =
            texts.iter().map(|text| parse_cid(text).map_err(|error| scrim_storage::Error::Request(error.to_string())));
        let cids: Vec<Cid> = cids.collect::<Result<_, _>>()?;
        let mut seen = HashSet::new();
        let unknown = cids.iter().zip(view.readable(&cids)?).filter(|&(cid, known)| !known && seen.insert(cid));
        Ok(unknown.map(|(cid, _)| *cid).collect::<Vec<_>>())
    });
    let wanted = wanted.await?;
    let blobs_wanted = wanted.len() as i32;
    let report = move |tally: Tally| AnnounceBlobsProgress {
        blobs_announced: announced,
        blobs_known: announced - blobs_wanted,
        blobs_wanted,
        blobs_processed: (tally.stored + tally.failed()) as i32,
        blobs_failed: tally.failed() as i32,
    };
    let (reports, mut queue) = mpsc::channel(2);
    let tasks = serving.tasks.clone();
    tasks.spawn_until(&peer.gone.clone(), async move {
        if wanted.is_empty() {
            return;
        }
        let take = async {
            let mut download = Download::start(&serving, &peer, Source::Push(peer.id.to_string())).await;
            download.want(wanted);
            let mut reported = Instant::now();
            while download.tally.refused_bytes < MAX_REFUSED_BYTES && download.step(|_| {}).await? {
                if reported.elapsed() >= REPORT_EVERY {
                    reported = Instant::now();
                    _ = reports.try_send(Ok(report(download.tally)));
                }
            }
            download.flush().await?;
            Ok::<_, Error>(Tally {
                absent: download.tally.wanted - download.tally.stored - download.tally.rejected,
                ..download.tally
            })
        };
        // A pusher that stops listening ends its push.
        let outcome = tokio::select! { outcome = take => outcome, () = reports.closed() => return };
        let failure = match outcome {
            Ok(tally) => {
                _ = reports.send(Ok(report(tally))).await;
                tally.refusal.map(|refusal| match refusal {
                    Refusal::NotWelcome => Status::permission_denied(refusal.to_string()),
                    _ => Status::resource_exhausted(refusal.to_string()),
                })
            }
            Err(error) => Some(error.into()),
        };
        if let Some(failure) = failure {
            _ = reports.send(Err(failure)).await;
        }
    });
    Ok(stream::iter([Ok(report(Tally::default()))]).chain(stream::poll_fn(move |context| queue.poll_recv(context))))
}
