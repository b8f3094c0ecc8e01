//! The calls that move blobs between nodes.

use scrim_proto::Resource;

use super::open::Node;
use crate::{
    address::PeerAddress,
    error::Result,
    sync::{Pulled, Pushed, SyncOptions},
};

impl Node {
    /// Pulls a resource from a peer once, and returns when all is stored.
    ///
    /// If the peer turns out to be the space's site, the node proves its member keys and pulls the private blobs too.
    pub async fn sync(
        &self,
        resource: &Resource,
        peer: &PeerAddress,
        options: impl Into<SyncOptions>,
    ) -> Result<Pulled> {
        let syncer = &self.parts.syncer;
        self.errors.apply(syncer.pull(&syncer.network.call(&peer.into()).await?, resource, &options.into()).await)
    }

    /// Pushes a resource to a peer once. Private blobs go only to the space's site, or a peer that proved a member.
    pub async fn push(
        &self,
        resource: &Resource,
        peer: &PeerAddress,
        options: impl Into<SyncOptions>,
    ) -> Result<Pushed> {
        let syncer = &self.parts.syncer;
        self.errors.apply(syncer.push(&syncer.network.call(&peer.into()).await?, resource, &options.into()).await)
    }

    /// From now on, while it serves, the node keeps a resource and all below it in sync with the space's site, and
    /// with `peer`. That names the peer for the space: the node proves its member keys to it.
    pub async fn subscribe(&self, resource: &Resource, peer: Option<&PeerAddress>) -> Result<()> {
        self.parts.subscriptions.subscribe(resource, peer).await
    }

    /// Ends a subscription. The blobs stay.
    pub async fn unsubscribe(&self, resource: &Resource) -> Result<()> {
        self.parts.subscriptions.unsubscribe(resource).await
    }

    /// The resources whose local writes have not reached their site yet.
    pub async fn undelivered(&self) -> Result<Vec<Resource>> {
        self.parts.outbox.undelivered().await
    }

    /// Pushes local writes to their spaces' sites now. A node that serves does this by itself.
    ///
    /// What cannot be delivered stays in the outbox, and the first such failure is returned.
    pub async fn deliver(&self) -> Result<()> {
        self.errors.apply(self.parts.outbox.deliver().await)
    }
}
