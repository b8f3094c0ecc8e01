//! The stored list of subscriptions. Each has a feed from its space's site, and one from each remote chosen for it.

use std::collections::{BTreeMap, BTreeSet};

use libp2p::PeerId;
use scrim_proto::{Resource, Space};
use scrim_storage::Operator;

use super::remote::Remote;
use crate::{error::Result, tasks::blocking};

const NAME: &str = "subscriptions";

/// Each resource, with the remotes chosen for it.
pub(super) type StoredFeeds = BTreeMap<Resource, BTreeSet<Remote>>;
/// A resource, and a remote or else the site.
pub(super) type Feed = (Resource, Option<Remote>);

pub(super) fn feeds(stored: StoredFeeds) -> impl Iterator<Item = Feed> {
    stored.into_iter().flat_map(|(resource, peers)| {
        [None].into_iter().chain(peers.into_iter().map(Some)).map(move |peer| (resource.clone(), peer))
    })
}

pub(super) async fn stored_feeds(operator: &Operator) -> Result<StoredFeeds> {
    let operator = operator.clone();
    blocking(move || operator.setting(NAME)).await
}

pub(super) async fn change_feeds(
    operator: &Operator,
    change: impl FnOnce(&mut StoredFeeds) + Send + 'static,
) -> Result<StoredFeeds> {
    let operator = operator.clone();
    blocking(move || operator.update_setting(NAME, change)).await
}

/// Whether the operator has named this peer in a subscription to part of this space. A URL names no peer.
pub(super) async fn names_peer(operator: &Operator, space: Space, peer: PeerId) -> Result<bool> {
    Ok(feeds(stored_feeds(operator).await?).any(|(resource, remote)| {
        resource.space() == space && matches!(remote, Some(Remote::Peer(named)) if named.id == peer)
    }))
}
