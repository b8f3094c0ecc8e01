//! Pushes a resource to a peer: announces what that peer may read, and lets it fetch.
//!
//! A peer answers an announcement with counts alone, and some refuse all of one for a single blob. So what was asked
//! for and the extras around it go in separate announcements, and only the first kind can fail a push.

use std::{collections::HashMap, error::Error as _, time::Duration};

use scrim_proto::{Cid, Kind, Resource, wire::AnnounceBlobsProgress};
use scrim_storage::{
    Allowlist, Depth, Scope, View,
    internal::{LocalWrites, Parcels},
};

use super::syncer::{SyncOptions, Syncer};
use crate::{
    error::{Error, Result},
    p2p::Caller,
    tasks::blocking,
};

/// The most CIDs in one announcement, so that it stays under the size limit of a message.
const ANNOUNCE_AT_ONCE: usize = 100_000;
/// How long the peer may report nothing.
const PATIENCE: Duration = Duration::from_secs(300);
/// How often one parcel is announced while the peer takes more of it each time.
const MAX_TRIES: usize = 4;

/// What a push did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pushed {
    /// How many blobs were offered.
    pub announced: u64,
    /// How many the peer fetched and stored.
    pub sent: u64,
    /// How many of the resource's own it wanted and did not store.
    pub failed: u64,
    /// How many extras it did not store: cited and citing documents, and the signers' home documents.
    pub declined: u64,
    /// How many of the resource's blobs were not offered because the peer is not known to be a member that may read them.
    pub private: u64,
    /// How many were not offered because of a mask, an exclusion or the link guard.
    pub withheld: u64,
    /// One of those.
    pub withheld_example: Option<Cid>,
}

/// What one peer may be offered of a resource.
pub(super) struct Offer {
    pub(super) parcels: Parcels,
    /// The related material that is in no parcel.
    pub(super) extras: Vec<Cid>,
    /// The blobs that were taken out of the parcels, since the peer may not read them.
    pub(super) held_back: Parcels,
}

/// What became of one parcel.
#[derive(Default)]
pub(super) struct Receipt {
    sent: u64,
    failed: u64,
    /// The peer's own word on why it did not store it all.
    refusal: Option<Error>,
}

impl Receipt {
    /// Fails unless the peer has the whole parcel.
    pub(super) fn whole(self, caller: &Caller, resource: &Resource) -> Result<()> {
        match self {
            Self { refusal: Some(refusal), .. } => Err(refusal),
            Self { failed: 0, .. } => Ok(()),
            Self { failed, .. } => Err(caller.peer.error(format!("it did not store {failed} blobs of {resource}"))),
        }
    }
}

impl Syncer {
    pub(crate) async fn push(&self, caller: &Caller, resource: &Resource, options: &SyncOptions) -> Result<Pushed> {
        self.introduce(caller, resource, options.prove).await;
        let Offer { parcels, extras, held_back } =
            self.offer(caller, resource, options.depth, LocalWrites::default()).await?;
        let mut asked_for = vec![parcels.documents, parcels.comments];
        // A record's address has no blobs of its own: its related material is what was asked for.
        let extras =
            if asked_for.iter().all(Vec::is_empty) { std::mem::replace(&mut asked_for[0], extras) } else { extras };

        let announced = asked_for.iter().chain([&extras]).map(|parcel| parcel.len() as u64).sum();
        let mut pushed =
            self.count_held_back(caller, resource, [held_back.documents, held_back.comments].concat()).await?;
        pushed.announced = announced;
        let push = async {
            let (mut done, mut refusal) = (0, None);
            for parcel in &asked_for {
                let receipt = send(caller, parcel, &|part| (options.progress)(done + part, announced)).await?;
                done += parcel.len() as u64;
                pushed.sent += receipt.sent;
                pushed.failed += receipt.failed;
                refusal = refusal.or(receipt.refusal);
            }
            refusal.map_or(Ok(()), Err)?;
            let receipt = announce(caller, &extras, &|part| (options.progress)(done + part, announced)).await?;
            Ok(Pushed { sent: pushed.sent + receipt.sent, declined: receipt.failed, ..pushed })
        };
        let result = push.await;
        caller.peer.allowlist.lock().clear();
        result
    }

    /// Sends some blobs by name, for the sake of a resource. It fails unless the peer may read them all, and stores them.
    pub(crate) async fn send_blobs(&self, caller: &Caller, resource: &Resource, cids: Vec<Cid>) -> Result<()> {
        if cids.is_empty() {
            return Ok(());
        }
        let asked = cids.clone();
        let readable = caller.serving.view_of(&caller.peer, move |view| view.readable(&asked)).await?;
        let (open, closed): (Vec<_>, Vec<_>) = cids.into_iter().zip(readable).partition(|(_, is_open)| *is_open);
        let open: Vec<Cid> = open.into_iter().map(|(cid, _)| cid).collect();
        send(caller, &open, &|_| {}).await?.whole(caller, resource)?;
        closed
            .first()
            .map_or(Ok(()), |(cid, _)| Err(Error::Request(format!("this node does not let the site read {cid}"))))
    }

    /// A site that knows who pushes can say which private blobs it has, and so need not fetch them again.
    /// The push is as good without that.
    pub(super) async fn introduce(&self, caller: &Caller, resource: &Resource, named: bool) {
        if let Err(error) = self.prove(caller, resource.space(), named).await {
            tracing::debug!("{error}");
        }
    }

    /// Sorts what the peer's view offers into parcels. Nothing else is in them, and in each the signed blobs come first.
    pub(super) async fn offer(
        &self,
        caller: &Caller,
        resource: &Resource,
        depth: Depth,
        local: LocalWrites,
    ) -> Result<Offer> {
        // The parcels come first, so that a blob which is stored between the two is an extra and not held back.
        let (operator, top) = (self.operator.clone(), resource.clone());
        let all = blocking(move || operator.parcels(&top, depth, &local)).await?;
        let (scope, peer) = (Scope::of(resource.clone(), depth), caller.peer.clone());
        let sort = move |view: View<'_>| {
            let mut allowlist = Allowlist::default();
            let offered = view.announce(&scope, &mut allowlist)?;
            *peer.allowlist.lock() = allowlist;
            Ok(Offer::of(all, offered))
        };
        caller.serving.view_of(&caller.peer, sort).await
    }

    /// Tells the blobs that a member's account would open to the peer from those that nothing would.
    async fn count_held_back(&self, caller: &Caller, resource: &Resource, cids: Vec<Cid>) -> Result<Pushed> {
        let mut as_owner = caller.peer.subject();
        let as_it_is = as_owner.clone();
        as_owner.accounts.insert(resource.space());
        let mut closed = cids;
        let mut counts = [0; 2];
        for (subject, count) in [as_it_is, as_owner].into_iter().zip(&mut counts) {
            let unreadable = move |view: View<'_>| {
                let readable = view.readable(&closed)?;
                Ok(closed.into_iter().zip(readable).filter(|(_, open)| !open).map(|(cid, _)| cid).collect::<Vec<_>>())
            };
            closed = self.serving.reader.view(subject, unreadable).await?;
            *count = closed.len() as u64;
        }
        let [hidden, withheld] = counts;
        Ok(Pushed {
            private: hidden - withheld,
            withheld,
            withheld_example: closed.first().copied(),
            ..Pushed::default()
        })
    }
}

impl Offer {
    fn of(all: Parcels, offered: Vec<Cid>) -> Self {
        let mut places: HashMap<Cid, usize> = offered.iter().copied().zip(0..).collect();
        let mut split = |parcel: Vec<Cid>| {
            let (mut open, closed) = parcel.into_iter().partition::<Vec<_>, _>(|cid| places.contains_key(cid));
            open.sort_by_cached_key(|cid| (Kind::of_codec(cid.codec()), places[cid]));
            open.iter().for_each(|cid| _ = places.remove(cid));
            (open, closed)
        };
        let (mut parcels, mut held_back) = (Parcels::default(), Parcels::default());
        (parcels.writes, held_back.writes) = all.writes.into_iter().map(&mut split).unzip();
        (parcels.documents, held_back.documents) = split(all.documents);
        (parcels.comments, held_back.comments) = split(all.comments);
        Self { parcels, held_back, extras: offered.into_iter().filter(|cid| places.contains_key(cid)).collect() }
    }
}

/// Announces a parcel, and again while that helps: a peer may refuse a blob that came before the one that vouches for it.
pub(super) async fn send(caller: &Caller, parcel: &[Cid], progress: &(dyn Fn(u64) + Sync)) -> Result<Receipt> {
    let mut receipt = announce(caller, parcel, progress).await?;
    for _ in 1..MAX_TRIES {
        if receipt.failed == 0 || receipt.sent == 0 {
            break;
        }
        let again = announce(caller, parcel, progress).await?;
        let gained = receipt.failed.saturating_sub(again.failed);
        receipt = Receipt { sent: receipt.sent + gained, ..again };
        if gained == 0 {
            break;
        }
    }
    Ok(receipt)
}

/// Announces some blobs once. It fails if the peer takes no push or is lost, and not for what the peer refuses.
pub(super) async fn announce(caller: &Caller, cids: &[Cid], progress: &(dyn Fn(u64) + Sync)) -> Result<Receipt> {
    let count = |value: i32| u64::try_from(value).unwrap_or(0);
    let mut receipt = Receipt::default();
    for (index, part) in cids.chunks(ANNOUNCE_AT_ONCE).enumerate() {
        let mut reports = caller.announce(part).await?;
        let mut last: Option<AnnounceBlobsProgress> = None;
        let refusal = loop {
            let report = match tokio::time::timeout(PATIENCE, reports.message()).await {
                Ok(Ok(Some(report))) => last.insert(report),
                Ok(Ok(None)) => break None,
                // A status with a source was made here, of a broken connection.
                Ok(Err(status)) if status.source().is_none() => break Some(caller.failure("AnnounceBlobs", &status)),
                Ok(Err(status)) => return Err(caller.failure("AnnounceBlobs", &status)),
                Err(_) => return Err(caller.peer.error("it stopped reporting on the push")),
            };
            progress((index * ANNOUNCE_AT_ONCE) as u64 + count(report.blobs_known) + count(report.blobs_processed));
        };
        let Some(last) = last else {
            return Err(refusal.unwrap_or_else(|| caller.peer.error("it ended the push without a report")));
        };
        // A peer that counts no failure and then ends with an error has fetched the blobs, and not stored them.
        let lost = refusal.is_some() && last.blobs_failed == 0;
        let sent = if lost { 0 } else { count(last.blobs_processed).saturating_sub(count(last.blobs_failed)) };
        receipt.sent += sent;
        receipt.failed += count(last.blobs_wanted).saturating_sub(sent);
        receipt.refusal = receipt.refusal.or(refusal);
    }
    Ok(receipt)
}
