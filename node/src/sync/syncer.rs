//! What pulls and pushes share: the way to a peer, and the proof of membership.

use std::{sync::Arc, time::Duration};

use scrim_proto::{AccountKey, Resource, Signer, Space};
use scrim_storage::{Depth, Operator, Sites, Subject};

use super::{feeds::names_peer, remote::Remote};
use crate::{
    address::Target,
    error::{Error, Result},
    keys::Keys,
    p2p::{Caller, LazyNetwork, Serving},
    progress::Progress,
    sites::Resolver,
    tasks::blocking,
};

/// A smaller store builds a set in about the time that storing it would add to a pull.
const MANY_BLOBS: u64 = 50_000;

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

impl SyncOptions {
    pub(super) fn takes_whole_space(&self, resource: &Resource) -> bool {
        resource.path().is_empty() && self.depth == Depth::Subtree
    }
}

impl From<Depth> for SyncOptions {
    fn from(depth: Depth) -> Self {
        Self { depth, prove: false, progress: Arc::new(|_, _| {}) }
    }
}

/// Pulls and pushes. It holds the account keys, so serving code never holds one.
pub(crate) struct Syncer {
    pub(crate) network: LazyNetwork,
    pub(crate) serving: Arc<Serving>,
    pub(crate) resolver: Arc<Resolver>,
    pub(crate) keys: Keys,
    pub(crate) operator: Operator,
    pub(crate) sites: Sites,
}

impl Syncer {
    /// A space's site, unless it has none or this node is it. `max_age` is as for [`Resolver::site`].
    pub(super) async fn remote_site(&self, space: Space, max_age: Duration) -> Result<Option<Target>> {
        Ok(self.resolver.site(space, max_age).await?.filter(|site| site.id != self.serving.peer_id))
    }

    /// Connects to that site.
    pub(super) async fn call_site(&self, space: Space, max_age: Duration) -> Result<Option<Caller>> {
        let Some(site) = self.remote_site(space, max_age).await? else { return Ok(None) };
        self.network.call(&site).await.map(Some).map_err(|error| error.site_unreachable(space))
    }

    /// Connects to whoever answers at a URL, unless that is this node.
    pub(crate) async fn call_url(&self, url: &str) -> Result<Option<Caller>> {
        match self.resolver.peer_at(url, Duration::from_secs(2)).await? {
            peer if peer.id == self.serving.peer_id => Ok(None),
            peer => self.network.call(&peer).await.map(Some),
        }
    }

    /// The `siteUrl` of a space, as far as this node knows.
    pub(crate) async fn site_url(&self, space: Space) -> Result<Option<String>> {
        let sites = self.sites.clone();
        blocking(move || sites.url(space)).await
    }

    /// The peer behind a remote. `max_age` is as for [`Resolver::site`].
    pub(super) async fn target(&self, remote: &Remote, max_age: Duration) -> Result<Target> {
        match remote {
            Remote::Peer(peer) => Ok(peer.into()),
            Remote::Web(url) => self.resolver.peer_at(url, max_age).await,
            Remote::App(claimed) => {
                let id = remote.peer().ok_or_else(|| Error::request("an app is stored with no address"))?.id;
                Ok(self.resolver.claimed(id, claimed.iter().map(|claim| claim.address.clone()).collect()))
            }
        }
    }

    pub(super) async fn call(&self, remote: &Remote) -> Result<Caller> {
        self.network.call(&self.target(remote, Duration::from_secs(2)).await?).await
    }

    /// After a pull of all of a large space, stores its sets, so that the next pull does not build them.
    pub(super) async fn keep_sets(&self, resource: &Resource, options: &SyncOptions) {
        let space = resource.space();
        let operator = self.operator.clone();
        let keep = move || if operator.totals()?.0 < MANY_BLOBS { Ok(()) } else { operator.keep_sets(space, true) };
        if options.takes_whole_space(resource)
            && let Err(error) = blocking(keep).await
        {
            tracing::warn!("the next sync of {resource} will be slower: {error}");
        }
    }

    /// The node's keys that may read something private in a space.
    pub(super) async fn member_keys(&self, space: Space) -> Result<Vec<AccountKey>> {
        let mut members = Vec::new();
        for key in self.keys.all() {
            let account = key.principal();
            if account == space
                || self.serving.reader.view(Subject::account(account), move |view| view.is_member_of(space)).await?
            {
                members.push(key);
            }
        }
        Ok(members)
    }

    /// Proves the node's member keys to a peer, if it is the space's site or was named for the space.
    /// Returns whether a key was proved that had not been.
    pub(super) async fn prove(&self, caller: &Caller, space: Space, named: bool) -> Result<bool> {
        let keys = self.member_keys(space).await?;
        // The site is looked up with no key too: whether the peer is the site decides what it may read here.
        let is_site = self.resolver.is_site(space, caller.peer.id, !keys.is_empty());
        let mut new = false;
        if named || names_peer(&self.operator, space, caller.peer.id).await? || is_site.await? {
            for key in &keys {
                new |= caller.authenticate(key).await?;
            }
        }
        Ok(new)
    }
}
