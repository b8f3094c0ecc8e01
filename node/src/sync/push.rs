//! Pushes a resource to a peer: announces what that peer may read, and lets it fetch.

use std::time::Duration;

use scrim_proto::{Resource, wire::AnnounceBlobsProgress};
use scrim_storage::Scope;

use super::syncer::{SyncOptions, Syncer};
use crate::{error::Result, p2p::Caller};

/// The most CIDs in one announcement, so that it stays under the size limit of a message.
const ANNOUNCE_AT_ONCE: usize = 100_000;
/// How long the peer may report nothing.
const PATIENCE: Duration = Duration::from_secs(300);

/// What a push did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pushed {
    /// How many blobs were offered.
    pub announced: u64,
    /// How many the peer fetched and stored.
    pub sent: u64,
    /// How many it wanted and did not store.
    pub failed: u64,
}

impl Syncer {
    pub(crate) async fn push(&self, caller: &Caller, resource: &Resource, options: &SyncOptions) -> Result<Pushed> {
        let Caller { serving, peer, .. } = caller;
        // A site that knows who pushes can say which private blobs it has, and so need not fetch them again.
        // The push is as good without that.
        if let Err(error) = self.prove(caller, resource.space(), options.prove).await {
            tracing::debug!("{error}");
        }
        let (scope, target) = (Scope::of(resource.clone(), options.depth), peer.clone());
        let announce = move |view: scrim_storage::View<'_>| {
            let mut allowlist = scrim_storage::Allowlist::default();
            let cids = view.announce(&scope, &mut allowlist)?;
            *target.allowlist.lock() = allowlist;
            Ok(cids)
        };
        let cids = serving.view_of(peer, announce).await?;
        let mut pushed = Pushed { announced: cids.len() as u64, ..Pushed::default() };
        let push = async {
            for (index, part) in cids.chunks(ANNOUNCE_AT_ONCE).enumerate() {
                let (mut reports, mut last) = (caller.announce(part).await?, AnnounceBlobsProgress::default());
                let count = |value: i32| u64::try_from(value).unwrap_or(0);
                loop {
                    match tokio::time::timeout(PATIENCE, reports.message()).await {
                        Ok(Ok(Some(report))) => last = report,
                        Ok(Ok(None)) => break,
                        Ok(Err(status)) => return Err(caller.failure("AnnounceBlobs", &status)),
                        Err(_) => return Err(peer.error("it stopped reporting on the push")),
                    }
                    (options.progress)(
                        (index * ANNOUNCE_AT_ONCE) as u64 + count(last.blobs_known) + count(last.blobs_processed),
                        pushed.announced,
                    );
                }
                let sent = count(last.blobs_processed).saturating_sub(count(last.blobs_failed));
                pushed.sent += sent;
                pushed.failed += count(last.blobs_wanted).saturating_sub(sent);
            }
            Ok(pushed)
        };
        let result = push.await;
        peer.allowlist.lock().clear();
        result
    }
}
