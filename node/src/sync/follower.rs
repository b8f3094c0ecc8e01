//! Keeps one feed of a subscription in sync.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use scrim_proto::{Millis, Resource};
use scrim_storage::{Depth, Scope, now};

use super::{
    feeds::Feed,
    remote::Remote,
    shortfall::Shortfall,
    syncer::{SyncOptions, Syncer},
};
use crate::{
    address::{PeerAddress, Target},
    backoff::Backoff,
    error::Result,
};

/// How often a peer is asked even though it has sent no notice.
const POLL_EVERY: Duration = Duration::from_secs(15);

/// How a subscription is doing with one peer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SubscriptionStatus {
    /// What is kept in sync.
    pub resource: Resource,
    /// With whom; none for the space's site, or a URL.
    pub peer: Option<PeerAddress>,
    /// The URL whose peer is followed, if that is not the space's site.
    pub url: Option<String>,
    /// When a pull last ended well, since the node started.
    pub synced: Option<Millis>,
    /// How many blobs have come since then.
    pub fetched: u64,
    /// Why the last pull failed, if it did.
    pub error: Option<String>,
    /// Why the last pull may have been given only the public blobs, if it may.
    pub shortfall: Option<Shortfall>,
}

impl SubscriptionStatus {
    pub(super) fn new((resource, remote): Feed) -> Self {
        let peer = remote.as_ref().and_then(Remote::peer).cloned();
        let url = remote.filter(|_| peer.is_none()).map(String::from);
        Self { resource, peer, url, synced: None, fetched: 0, error: None, shortfall: None }
    }
}

pub(super) struct Follower {
    pub(super) syncer: Arc<Syncer>,
    pub(super) feed: Feed,
    pub(super) status: Arc<Mutex<SubscriptionStatus>>,
}

impl Follower {
    pub(super) async fn run(self) {
        let mut backoff = Backoff::default();
        let Ok(network) = self.syncer.network.get().await else { return };
        let mut clock = self.syncer.serving.clock.clone();
        loop {
            let rights = clock.borrow().rights;
            let (error, peer) = match self.target().await {
                Ok(Some(target)) => match self.follow(&target, &mut backoff).await {
                    Ok(()) => continue,
                    Err(error) => (error, Some(target.id)),
                },
                Err(error) => (error, None),
                // The space has no site, or this node is it. That changes only with the rights.
                Ok(None) => {
                    self.status.lock().error = None;
                    _ = tokio::time::timeout(POLL_EVERY, clock.wait_for(|clock| clock.rights != rights)).await;
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            if self.status.lock().error.replace(error.to_string()).is_none() {
                tracing::warn!("cannot sync {}: {error}", self.feed.0);
            }
            network.pause(backoff.next(), peer).await;
        }
    }

    async fn target(&self) -> Result<Option<Target>> {
        let failing = self.status.lock().error.is_some();
        let max_age = if failing { Duration::from_secs(10) } else { Duration::MAX };
        match &self.feed.1 {
            Some(remote) => self.syncer.target(remote, max_age).await.map(Some),
            None => self.syncer.remote_site(self.feed.0.space(), max_age).await,
        }
    }

    /// Pulls on each notice and on a timer. It returns without an error when the site has moved.
    async fn follow(&self, target: &Target, backoff: &mut Backoff) -> Result<()> {
        let (resource, options) = (&self.feed.0, SyncOptions::from(Depth::Subtree));
        let caller = self.syncer.network.call(target).await?;
        let mut notices = None;
        loop {
            if notices.is_none() {
                notices = caller.watch(&Scope::of_typed(resource, options.depth)).await;
            }
            let pulled = self.syncer.pull(&caller, resource, &options).await?;
            *backoff = Backoff::default();
            {
                let mut status = self.status.lock();
                (status.synced, status.fetched) = (Some(now()), status.fetched + pulled.fetched);
                if let Some(shortfall) = pulled.shortfall.filter(|&new| status.shortfall != Some(new)) {
                    tracing::info!("syncing {resource} with {}: {shortfall}", target.id);
                }
                status.shortfall = pulled.shortfall;
                status.error = (pulled.undelivered > 0)
                    .then(|| format!("the peer did not send {} blobs that it offered", pulled.undelivered));
            }
            self.syncer.keep_sets(resource, &options).await;
            let notice = async {
                let Some(stream) = &mut notices else { return std::future::pending().await };
                if !matches!(stream.message().await, Ok(Some(_))) {
                    // They end with the connection that carried them, and the peer may have another.
                    notices = None;
                    tokio::time::sleep(Duration::from_millis(500)).await;
                }
            };
            tokio::select! {
                () = notice => {}
                () = tokio::time::sleep(POLL_EVERY) => {}
                () = caller.peer.gone.cancelled() => return Err(caller.peer.error("the connection closed")),
            }
            if self.target().await?.is_none_or(|now| now.id != target.id) {
                return Ok(());
            }
        }
    }
}
