//! Moving blobs between nodes: pulls, pushes in both directions, subscriptions, and the outbox of local writes.

mod download;
mod outbox;
mod pull;
mod push;
mod subscriptions;
mod take_push;

use std::{sync::Arc, time::Duration};

use scrim_proto::{AccountKey, Signer, Space};
use scrim_storage::Subject;
use tokio::sync::Notify;

pub use self::{pull::Pulled, push::Pushed};
pub(crate) use self::{subscriptions::Subscriptions, take_push::take_push};
use crate::{Depth, Node, Result, net::Target, rpc::Caller, sites};

/// Hears how much is done, and of how much, as far as that is known.
pub type Progress = Arc<dyn Fn(u64, u64) + Send + Sync>;

/// How to pull or push once.
#[derive(Clone)]
#[non_exhaustive]
pub struct SyncOptions {
    /// How much below the resource.
    pub depth: Depth,
    /// Names the peer for this space: the node proves its member keys to it even if it is not the space's site.
    pub prove: bool,
    /// Hears of the progress.
    pub progress: Progress,
}

impl From<Depth> for SyncOptions {
    fn from(depth: Depth) -> Self {
        Self { depth, prove: false, progress: Arc::new(|_, _| {}) }
    }
}

/// The state of what `serve` does by itself.
#[derive(Default)]
pub(crate) struct Background {
    pub(crate) subscriptions: Subscriptions,
    /// Wakes the task that empties the outbox.
    posted: Arc<Notify>,
    /// Held while the outbox is being emptied.
    delivering: tokio::sync::Mutex<()>,
}

/// Pauses that double, from a quarter of a second to a limit, each cut by up to a quarter so that peers spread out.
pub(crate) struct Backoff {
    next: Duration,
    most: Duration,
}

impl Default for Backoff {
    fn default() -> Self {
        Self::up_to(Duration::from_secs(30))
    }
}

impl Backoff {
    pub(crate) fn up_to(most: Duration) -> Self {
        Self { next: Duration::from_millis(250), most }
    }

    pub(crate) fn next(&mut self) -> Duration {
        let pause = self.next;
        self.next = (pause * 2).min(self.most);
        pause - pause * (getrandom::u32().unwrap_or(0) % 256) / 1024
    }
}

impl Node {
    pub(crate) async fn start_background(&self) -> Result<()> {
        let (tasks, clock) = (&self.inner.serving.tasks, self.inner.serving.clock.clone());
        self.start_subscriptions().await?;
        tasks.spawn(sites::keep_resolved(self.inner.resolver.clone(), tasks.clone(), clock));
        tasks.spawn(outbox::keep_delivering(self.downgrade()));
        Ok(())
    }

    pub(crate) async fn call(&self, target: &Target) -> Result<Caller> {
        let network = self.network().await?;
        Ok(Caller {
            serving: self.inner.serving.clone(),
            peer: network.connect(target).await?,
            protocol: network.protocol.clone(),
        })
    }

    /// The node's keys that may read something private in a space.
    async fn member_keys(&self, space: Space) -> Result<Vec<AccountKey>> {
        let mut members = Vec::new();
        for key in self.keys().all() {
            let account = key.principal();
            if account == space
                || self
                    .inner
                    .serving
                    .reader
                    .view(Subject::account(account), move |view| view.is_member_of(space))
                    .await?
            {
                members.push(key);
            }
        }
        Ok(members)
    }

    /// Proves the node's member keys to a peer, if it is the space's site or was named for the space.
    /// Returns whether a key was proved that had not been.
    async fn prove(&self, caller: &Caller, space: Space, named: bool) -> Result<bool> {
        let keys = self.member_keys(space).await?;
        // The site is looked up with no key too: whether the peer is the site decides what it may read here.
        let is_site = self.inner.resolver.is_site(space, caller.peer.id, !keys.is_empty());
        let mut new = false;
        if named || self.names_peer(space, caller.peer.id).await? || is_site.await? {
            for key in &keys {
                new |= caller.authenticate(key).await?;
            }
        }
        Ok(new)
    }
}
