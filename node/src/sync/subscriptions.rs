//! Subscriptions: resources that `serve` keeps in sync with their space's site, and with peers named for them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use parking_lot::Mutex;
use scrim_proto::Resource;
use tokio_util::sync::CancellationToken;

use super::{
    feeds::{Feed, StoredFeeds, change_feeds, feeds, stored_feeds},
    follower::{Follower, SubscriptionStatus},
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

pub(crate) struct Subscriptions {
    syncer: Arc<Syncer>,
    /// The feeds that are being followed; `None` until the node serves.
    running: tokio::sync::Mutex<Option<BTreeMap<Feed, Running>>>,
}

impl Subscriptions {
    pub(crate) fn new(syncer: Arc<Syncer>) -> Self {
        Self { syncer, running: tokio::sync::Mutex::default() }
    }

    pub(crate) async fn subscribe(&self, resource: &Resource, peer: Option<&PeerAddress>) -> Result<()> {
        if peer.is_some_and(|peer| peer.id == self.syncer.serving.peer_id) {
            return Err(Error::request("that peer is this node itself"));
        }
        let (resource, peer) = (resource.clone(), peer.cloned());
        self.change(move |stored| {
            let peers = stored.entry(resource).or_default();
            // A peer that has moved keeps only its new address.
            peers.retain(|known| peer.as_ref().is_none_or(|peer| peer.id != known.id));
            peers.extend(peer);
        })
        .await
    }

    pub(crate) async fn unsubscribe(&self, resource: &Resource) -> Result<()> {
        if !stored_feeds(&self.syncer.operator).await?.contains_key(resource) {
            return Err(Error::Request(format!("there is no subscription to {resource}")));
        }
        let resource = resource.clone();
        self.change(move |stored| _ = stored.remove(&resource)).await
    }

    pub(crate) async fn statuses(&self) -> Result<Vec<SubscriptionStatus>> {
        let running = self.running.lock().await;
        let status = |feed: Feed| match running.as_ref().and_then(|running| running.get(&feed)) {
            Some(running) => running.status.lock().clone(),
            None => SubscriptionStatus::new(feed.0, feed.1),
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
                let (stop, status) = (
                    tasks.closing.child_token(),
                    Arc::new(Mutex::new(SubscriptionStatus::new(feed.0.clone(), feed.1.clone()))),
                );
                tasks.spawn_until(&stop, Follower { syncer: self.syncer.clone(), feed, status: status.clone() }.run());
                Running { stop, status }
            });
        }
    }
}
