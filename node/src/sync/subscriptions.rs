//! Subscriptions: resources that `serve` keeps in sync with their space's site, and with peers named for them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use scrim_proto::Resource;
use scrim_storage::Depth;
use tokio_util::sync::CancellationToken;

use super::{
    feeds::{Feed, StoredFeeds, change_feeds, feeds, stored_feeds},
    follower::{Follower, SubscriptionStatus},
    remote::Remote,
    syncer::Syncer,
};
use crate::{
    address::PeerAddress,
    error::{Error, Result},
};

struct Running {
    stop: CancellationToken,
    status: Arc<Mutex<SubscriptionStatus>>,
}

/// Clones share them.
#[derive(Clone)]
pub(crate) struct Subscriptions {
    syncer: Arc<Syncer>,
    /// The feeds that are being followed; `None` until the node serves.
    running: Arc<tokio::sync::Mutex<Option<BTreeMap<Feed, Running>>>>,
}

impl Subscriptions {
    pub(crate) fn new(syncer: Arc<Syncer>) -> Self {
        Self { syncer, running: Arc::default() }
    }

    pub(crate) async fn subscribe(&self, resource: &Resource, peer: Option<&PeerAddress>) -> Result<()> {
        self.refuse_self(peer.map(|peer| peer.id))?;
        self.add(resource.clone(), peer.cloned().map(Remote::Peer)).await
    }

    /// Subscribes to what a site shows. The home document comes now, since it says whether that is the space's own
    /// site, which is followed anyway, and wherever it moves.
    pub(crate) async fn subscribe_at(&self, resource: &Resource, site: &str) -> Result<()> {
        let (space, remote) = (resource.space(), Remote::Web(site.to_owned()));
        let peer = self.syncer.target(&remote, Duration::from_secs(2)).await?.id;
        self.refuse_self(Some(peer))?;
        self.syncer.pull_from(&remote, &Resource::home(space), &Depth::Exact.into()).await?;
        let is_site = self.syncer.resolver.is_site(space, peer, true).await?;
        self.add(resource.clone(), (!is_site).then_some(remote)).await
    }

    fn refuse_self(&self, peer: Option<libp2p::PeerId>) -> Result<()> {
        if peer == Some(self.syncer.serving.peer_id) {
            Err(Error::request("that peer is this node itself"))
        } else {
            Ok(())
        }
    }

    pub(super) async fn add(&self, resource: Resource, remote: Option<Remote>) -> Result<()> {
        self.change(move |stored| {
            let remotes = stored.entry(known_as(stored, &resource).unwrap_or(resource)).or_default();
            // A peer that has moved keeps only its new address, and a space only the app that registered last.
            match &remote {
                Some(Remote::Peer(peer)) => {
                    remotes.retain(|known| known.peer().is_none_or(|known| known.id != peer.id))
                }
                Some(Remote::App(_)) => remotes.retain(|known| !matches!(known, Remote::App(_))),
                _ => {}
            }
            remotes.extend(remote);
        })
        .await
    }

    pub(crate) async fn unsubscribe(&self, resource: &Resource) -> Result<()> {
        let Some(resource) = known_as(&stored_feeds(&self.syncer.operator).await?, resource) else {
            return Err(Error::Request(format!("there is no subscription to {resource}")));
        };
        self.change(move |stored| _ = stored.remove(&resource)).await
    }

    pub(crate) async fn statuses(&self) -> Result<Vec<SubscriptionStatus>> {
        let running = self.running.lock().await;
        let status = |feed: Feed| match running.as_ref().and_then(|running| running.get(&feed)) {
            Some(running) => running.status.lock().clone(),
            None => SubscriptionStatus::new(feed),
        };
        Ok(feeds(stored_feeds(&self.syncer.operator).await?).map(status).collect())
    }

    pub(crate) async fn start(&self) -> Result<()> {
        let mut running = self.running.lock().await;
        self.follow_all(running.insert(BTreeMap::new()), stored_feeds(&self.syncer.operator).await?);
        Ok(())
    }

    async fn change(&self, change: impl FnOnce(&mut StoredFeeds) + Send + 'static) -> Result<()> {
        let mut running = self.running.lock().await;
        let stored = change_feeds(&self.syncer.operator, change).await?;
        running.as_mut().into_iter().for_each(|running| self.follow_all(running, stored.clone()));
        Ok(())
    }

    fn follow_all(&self, running: &mut BTreeMap<Feed, Running>, stored: StoredFeeds) {
        let (wanted, tasks): (BTreeSet<Feed>, _) = (feeds(stored).collect(), &self.syncer.serving.tasks);
        running.iter().filter(|(feed, _)| !wanted.contains(feed)).for_each(|(_, running)| running.stop.cancel());
        running.retain(|feed, _| wanted.contains(feed));
        for feed in wanted {
            running.entry(feed.clone()).or_insert_with(|| {
                let (stop, status) =
                    (tasks.closing.child_token(), Arc::new(Mutex::new(SubscriptionStatus::new(feed.clone()))));
                tasks.spawn_until(&stop, Follower { syncer: self.syncer.clone(), feed, status: status.clone() }.run());
                Running { stop, status }
            });
        }
    }
}

/// The spelling under which a resource is subscribed to.
fn known_as(stored: &StoredFeeds, resource: &Resource) -> Option<Resource> {
    let folded = resource.folded();
    stored.keys().filter(|known| known.folded() == folded).min_by_key(|known| *known != resource).cloned()
}
