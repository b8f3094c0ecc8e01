//! Takes local writes to one site.

use std::collections::HashSet;

use scrim_proto::{Cid, Kind, Resource};
use scrim_storage::{Status, internal::LocalWrites};

use super::{
    ledger::{Entry, Obstacle},
    push::{Offer, announce, send},
    syncer::Syncer,
};
use crate::{
    error::{Error, Result},
    p2p::Caller,
    tasks::blocking,
};

/// The most extras that follow one round of writes.
const MAX_EXTRAS: usize = 100_000;

/// Why one resource's writes did not arrive: for the list, and for the caller.
pub(super) struct Setback {
    pub(super) obstacle: Obstacle,
    pub(super) error: Error,
}

impl Setback {
    pub(super) fn unreachable(error: Error) -> Self {
        Self { obstacle: Obstacle::Unreachable(error.to_string()), error }
    }
}

/// One round of deliveries. Each write goes alone, and the extras of them all go last, so that none holds up another.
pub(super) struct Courier<'a> {
    syncer: &'a Syncer,
    extras: Vec<Cid>,
    /// The blobs that have been announced in this round.
    announced: HashSet<Cid>,
    /// The same blobs as `extras`.
    queued: HashSet<Cid>,
}

impl<'a> Courier<'a> {
    pub(super) fn new(syncer: &'a Syncer) -> Self {
        Self { syncer, extras: Vec::new(), announced: HashSet::new(), queued: HashSet::new() }
    }

    /// Sends what is owed for one resource.
    pub(super) async fn carry(&mut self, site: &Caller, resource: &Resource, entry: &Entry) -> Result<(), Setback> {
        self.syncer.introduce(site, resource, false).await;
        let signers = self.syncer.keys.list().into_iter().map(|(_, account)| account).collect();
        let offer = self.syncer.offer(site, resource, entry.depth(), LocalWrites { signers, since: entry.since }).await;
        let Offer { parcels, mut extras, held_back } = offer.map_err(Setback::unreachable)?;
        let (mut owed, mut comments) = (parcels.writes, parcels.comments);
        if entry.recursive {
            owed.push(parcels.documents);
        } else {
            extras = [parcels.documents, std::mem::take(&mut comments), extras].concat();
        }
        let room = MAX_EXTRAS - self.extras.len();
        self.extras.extend(extras.into_iter().filter(|cid| self.queued.insert(*cid)).take(room));

        let mut refusal = None;
        for parcel in &owed {
            let receipt = send(site, parcel, &|_| {}).await.map_err(|error| match site.peer.gone.is_cancelled() {
                true => Setback::unreachable(error),
                false => Setback { obstacle: Obstacle::Refused(error.to_string()), error },
            })?;
            refusal = refusal.or(receipt.whole(site, resource).err());
        }
        let also = self.stored(entry).await.map_err(Setback::unreachable)?;
        refusal = refusal.or(self.syncer.send_blobs(site, resource, also).await.err());
        // A new site must be offered the others' comments, and may refuse them.
        announce(site, &comments, &|_| {}).await.map_err(Setback::unreachable)?;
        self.announced.extend(owed.into_iter().flatten().chain(comments));

        // A text is delivered without a file that the operator has masked, and not without a signed blob that it needs.
        let withheld = held_back.writes.iter().flatten().find(|cid| Kind::of_codec(cid.codec()).is_none());
        match (refusal, withheld) {
            (Some(error), _) => Err(Setback { obstacle: Obstacle::Refused(error.to_string()), error }),
            (None, Some(cid)) => {
                let obstacle = Obstacle::Withheld(cid.to_string());
                Err(Setback { error: Error::Request(format!("{resource}: {obstacle}")), obstacle })
            }
            (None, None) => Ok(()),
        }
    }

    /// The other blobs that an entry owes, less those that a crash kept from being stored.
    async fn stored(&self, entry: &Entry) -> Result<Vec<Cid>> {
        let mut cids: Vec<Cid> = entry.also.iter().filter_map(|cid| cid.parse().ok()).collect();
        let operator = self.syncer.operator.clone();
        blocking(move || {
            let mut statuses = operator.statuses(&cids)?.into_iter();
            cids.retain(|_| statuses.next() != Some(Status::Missing));
            Ok::<_, Error>(cids)
        })
        .await
    }

    /// Offers the related material, which the site is free to refuse.
    pub(super) async fn finish(mut self, site: &Caller) {
        self.extras.retain(|cid| !self.announced.contains(cid));
        if let Err(error) = announce(site, &self.extras, &|_| {}).await {
            tracing::debug!("{error}");
        }
        site.peer.allowlist.lock().clear();
    }
}
