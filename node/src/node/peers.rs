//! The calls that move blobs between nodes.

use scrim_proto::{Resource, Space};

use super::open::Node;
use crate::{
    address::PeerAddress,
    error::Result,
    sites::{Located, SiteReport, WebAddress},
    sync::{Pulled, Pushed, Remote, SyncOptions, Undelivered},
};

impl Node {
    /// Goes on the network without serving, as the first sync or push does. Writes then ask peers for a home document
    /// that the node lacks. Like those calls, it rules out a later [`Node::serve`].
    pub async fn connect(&self) -> Result<()> {
        self.parts.syncer.network.get().await.map(drop)
    }

    /// Pulls a resource from a peer once, and returns when all is stored.
    ///
    /// If the peer turns out to be the space's site, the node proves its member keys and pulls the private blobs too.
    pub async fn sync(
        &self,
        resource: &Resource,
        peer: &PeerAddress,
        options: impl Into<SyncOptions>,
    ) -> Result<Pulled> {
        self.errors.apply(self.pull(Remote::Peer(peer.clone()), resource, options.into()).await)
    }

    /// Finds the resource that a page's or a site's URL shows. The URL is held to the same rules as a `siteUrl`.
    pub async fn locate(&self, url: &WebAddress) -> Result<Located> {
        self.parts.syncer.resolver.locate(url).await
    }

    /// Pulls once from the peer that a URL's site names. Keys are proved to it only if it is the space's own site,
    /// or was named for the space before.
    pub async fn sync_located(&self, located: &Located, options: impl Into<SyncOptions>) -> Result<Pulled> {
        let mut options = options.into();
        options.prove = false;
        self.pull(Remote::Web(located.site.clone()), &located.resource, options).await
    }

    async fn pull(&self, remote: Remote, resource: &Resource, options: SyncOptions) -> Result<Pulled> {
        let pulled = self.parts.syncer.pull_from(&remote, resource, &options).await;
        self.parts.outbox.seek_site(resource.space()).await?;
        self.parts.authoring.keep_chosen_sites().await;
        pulled
    }

    /// A space's `siteUrl`, if the node holds a home document that names one.
    pub async fn site_url(&self, space: Space) -> Result<Option<String>> {
        self.parts.syncer.site_url(space).await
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

    /// The same for what a URL shows. If its peer is not the space's site, that is followed too, and shown no key.
    /// The peer must be reachable now.
    pub async fn subscribe_located(&self, located: &Located) -> Result<()> {
        self.parts.subscriptions.subscribe_at(&located.resource, &located.site).await?;
        self.parts.authoring.keep_chosen_sites().await;
        Ok(())
    }

    /// Asks a space's site what it says of itself, if the space has one.
    pub async fn site_report(&self, space: Space) -> Result<Option<SiteReport>> {
        let syncer = &self.parts.syncer;
        let Some(url) = syncer.site_url(space).await? else { return Ok(None) };
        Ok(Some(syncer.resolver.report(space, url).await))
    }

    /// Ends a subscription. The blobs stay.
    pub async fn unsubscribe(&self, resource: &Resource) -> Result<()> {
        self.parts.subscriptions.unsubscribe(resource).await
    }

    /// The resources whose local writes have not reached their site yet, unless the space is known to have none.
    pub async fn undelivered(&self) -> Result<Vec<Resource>> {
        self.parts.outbox.undelivered().await
    }

    /// Every resource with local writes that no site has taken, and why.
    pub async fn outbox(&self) -> Result<Vec<Undelivered>> {
        self.parts.outbox.list().await
    }

    /// As [`Node::deliver`], for the writes that have not been tried, such as those made before their site was known.
    pub async fn deliver_queued(&self) -> Result<()> {
        self.parts.outbox.deliver_queued().await
    }

    /// Pushes local writes to their spaces' sites now. A node that serves does this by itself.
    ///
    /// What cannot be delivered stays in the outbox, and the first such failure is returned. A write whose
    /// space has no known site stays too, and is no failure.
    pub async fn deliver(&self) -> Result<()> {
        self.errors.apply(self.parts.outbox.deliver().await)
    }
}
