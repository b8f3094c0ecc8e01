//! Subscriptions: resources that `serve` keeps in sync with their space's site, and with peers named for them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use libp2p::PeerId;
use parking_lot::Mutex;
use scrim_proto::{Resource, Space};
use scrim_storage::{Scope, now};
use tokio_util::sync::CancellationToken;

use super::{Backoff, SyncOptions};
use crate::{
    Depth, Error, Node, PeerAddress, Result, SubscriptionStatus, net::Target, node::WeakNode, reader::blocking,
};

const NAME: &str = "subscriptions";
/// How often a peer is asked even though it has sent no notice.
const POLL_EVERY: Duration = Duration::from_secs(15);

/// Each resource, with the peers named for it.
type Stored = BTreeMap<Resource, BTreeSet<PeerAddress>>;
/// A resource, and a named peer or else the site.
type Feed = (Resource, Option<PeerAddress>);

struct Running {
    stop: CancellationToken,
    status: Arc<Mutex<SubscriptionStatus>>,
}

/// The feeds that are being followed; `None` until the node serves.
#[derive(Default)]
pub(crate) struct Subscriptions(tokio::sync::Mutex<Option<BTreeMap<Feed, Running>>>);

fn feeds(stored: Stored) -> impl Iterator<Item = Feed> {
    stored.into_iter().flat_map(|(resource, peers)| {
        [None].into_iter().chain(peers.into_iter().map(Some)).map(move |peer| (resource.clone(), peer))
    })
}

impl Node {
    /// From now on, while it serves, the node keeps a resource and all below it in sync with the space's site, and
    /// with `peer`. That names the peer for the space: the node proves its member keys to it.
    pub async fn subscribe(&self, resource: &Resource, peer: Option<&PeerAddress>) -> Result<()> {
        if peer.is_some_and(|peer| peer.id == self.peer_id()) {
            return Err(Error::request("that peer is this node itself"));
        }
        let (resource, peer) = (resource.clone(), peer.cloned());
        self.change_subscriptions(move |stored| {
            let peers = stored.entry(resource).or_default();
            // A peer that has moved keeps only its new address.
            peers.retain(|known| peer.as_ref().is_none_or(|peer| peer.id != known.id));
            peers.extend(peer);
        })
        .await
    }

    /// Ends a subscription. The blobs stay.
    pub async fn unsubscribe(&self, resource: &Resource) -> Result<()> {
        if !self.stored_subscriptions().await?.contains_key(resource) {
            return Err(Error::Request(format!("there is no subscription to {resource}")));
        }
        let resource = resource.clone();
        self.change_subscriptions(move |stored| _ = stored.remove(&resource)).await
    }

    pub(crate) async fn subscription_statuses(&self) -> Result<Vec<SubscriptionStatus>> {
        let running = self.inner.background.subscriptions.0.lock().await;
        let status = |feed: Feed| match running.as_ref().and_then(|running| running.get(&feed)) {
            Some(running) => running.status.lock().clone(),
            None => SubscriptionStatus::new(feed.0, feed.1),
        };
        Ok(feeds(self.stored_subscriptions().await?).map(status).collect())
    }

    /// Whether the operator has named this peer in a subscription to part of this space.
    pub(super) async fn names_peer(&self, space: Space, peer: PeerId) -> Result<bool> {
        Ok(feeds(self.stored_subscriptions().await?)
            .any(|(resource, named)| resource.space() == space && named.is_some_and(|named| named.id == peer)))
    }

    pub(super) async fn start_subscriptions(&self) -> Result<()> {
        let mut running = self.inner.background.subscriptions.0.lock().await;
        self.follow_all(running.insert(BTreeMap::new()), self.stored_subscriptions().await?);
        Ok(())
    }

    async fn stored_subscriptions(&self) -> Result<Stored> {
        let operator = self.operator();
        blocking(move || operator.setting(NAME)).await
    }

    async fn change_subscriptions(&self, change: impl FnOnce(&mut Stored) + Send + 'static) -> Result<()> {
        let (mut running, operator) = (self.inner.background.subscriptions.0.lock().await, self.operator());
        let stored = blocking(move || operator.update_setting(NAME, change)).await?;
        running.as_mut().into_iter().for_each(|running| self.follow_all(running, stored.clone()));
        Ok(())
    }

    fn follow_all(&self, running: &mut BTreeMap<Feed, Running>, stored: Stored) {
        let (wanted, tasks): (BTreeSet<Feed>, _) = (feeds(stored).collect(), &self.inner.serving.tasks);
        running.iter().filter(|(feed, _)| !wanted.contains(feed)).for_each(|(_, running)| running.stop.cancel());
        running.retain(|feed, _| wanted.contains(feed));
        for feed in wanted {
            running.entry(feed.clone()).or_insert_with(|| {
                let (stop, status) = (
                    tasks.closing.child_token(),
                    Arc::new(Mutex::new(SubscriptionStatus::new(feed.0.clone(), feed.1.clone()))),
                );
                tasks.spawn_until(&stop, Follower { node: self.downgrade(), feed, status: status.clone() }.run());
                Running { stop, status }
            });
        }
    }
}

struct Follower {
    node: WeakNode,
    feed: Feed,
    status: Arc<Mutex<SubscriptionStatus>>,
}

impl Follower {
    async fn run(self) {
        let mut backoff = Backoff::default();
        while let Ok(node) = self.node.get() {
            let Ok(network) = node.network().await.cloned() else { return };
            let mut clock = node.inner.serving.clock.clone();
            let rights = clock.borrow().rights;
            drop(node);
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
        let node = self.node.get()?;
        match &self.feed.1 {
            Some(peer) => Ok(Some(peer.into())),
            None => {
                let failing = self.status.lock().error.is_some();
                let max_age = if failing { Duration::from_secs(10) } else { Duration::MAX };
                Ok(node
                    .inner
                    .resolver
                    .site(self.feed.0.space(), max_age)
                    .await?
                    .filter(|site| site.id != node.peer_id()))
            }
        }
    }

    /// Pulls on each notice and on a timer. It returns without an error when the site has moved.
    async fn follow(&self, target: &Target, backoff: &mut Backoff) -> Result<()> {
        let (resource, options) = (&self.feed.0, SyncOptions::from(Depth::Subtree));
        let caller = self.node.get()?.call(target).await?;
        let mut notices = None;
        loop {
            if notices.is_none() {
                notices = caller.watch(&Scope::of(resource.clone(), options.depth)).await;
            }
            let pulled = self.node.get()?.pull(&caller, resource, &options).await?;
            *backoff = Backoff::default();
            {
                let mut status = self.status.lock();
                (status.synced, status.fetched) = (Some(now()), status.fetched + pulled.fetched);
                status.error = (pulled.undelivered > 0)
                    .then(|| format!("the peer did not send {} blobs that it offered", pulled.undelivered));
            }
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
