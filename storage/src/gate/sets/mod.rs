//! Reconciliation sets, kept for each scope and view, shared between rounds and peers, and brought up to date.
//!
//! A large space has two sets on disk, the public's and the members' (`stored`, `storing`). Any other view of all of
//! it, and any later moment, is one of those with a few edits: the gate decides again only the blobs that `changes`
//! lists. Every other set is made by a walk, and then follows the changes in the same way.

mod changes;
mod stored;
mod storing;

use std::sync::Arc;

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use scrim_proto::{
    Cid, Millis, Resource,
    block::cid_from_bytes,
    rbsr::{Edits, Item, Layered},
    wire::Range,
};

use self::{
    changes::Changes,
    stored::{Audience, Head, Rows, Stored},
};
use super::{
    Allowlist, Channel, Counts, Scope, View,
    related::Walk,
    selection::{Roll, Selection},
};
use crate::{
    Clock, Error, Result,
    model::{BlobId, BlobRow, KeyId, Place},
    outsiders::Offer,
};

const CACHED_SETS: usize = 1024;
/// The most items in all cached sets. The newest set stays whatever its size.
const CACHED_ITEMS: usize = 400_000;
/// What a filter in a key weighs, in items.
const FILTER_WEIGHT: usize = 40;

/// A set is built again if more blobs are in doubt than it has, and than this.
const FEW_DOUBTS: usize = 1024;

#[derive(Default)]
struct Kept {
    /// The moment that it is right for, once it has been built.
    clock: Option<Clock>,
    /// The stored set that it differs from, or none if it is all in memory.
    base: Option<i64>,
    /// The last stored set that was tried as its base.
    tried: Option<i64>,
    selection: Selection,
    edits: Edits,
}

impl Kept {
    /// What it holds in memory, in items.
    fn weight(&self) -> usize {
        let Selection { lacking, left_out, .. } = &self.selection;
        self.edits.weight() + self.base.map_or(0, |_| 1 + (lacking.len() + left_out.len()) / 4)
    }
}

type Key = (Scope, [u8; 32]);
type Weighed = (Arc<Mutex<Kept>>, usize);

pub(super) struct Cache {
    entries: Mutex<LruCache<Key, Weighed>>,
    rows: Rows,
    /// Held while a set is stored, since until then no row refers to its pages.
    storing: Mutex<()>,
    pub(super) counts: Counts,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            entries: Mutex::new(LruCache::unbounded()),
            rows: Rows::default(),
            storing: Mutex::default(),
            counts: Counts::default(),
        }
    }
}

impl Cache {
    /// Notes a set's size, and makes room. An empty set is not kept, so made-up paths use no memory.
    fn weigh(&self, key: &Key, items: usize) {
        let mut entries = self.entries.lock();
        let weight = items + FILTER_WEIGHT * key.0.filters.len();
        match entries.peek_mut(key) {
            _ if items == 0 => drop(entries.pop(key)),
            Some((_, known)) if *known != weight => {
                *known = weight;
                let mut total: usize = entries.iter().map(|(_, (_, weight))| weight).sum();
                while entries.len() > CACHED_SETS || total > CACHED_ITEMS && entries.len() > 1 {
                    total -= entries.pop_lru().map_or(0, |(_, (_, weight))| weight);
                }
            }
            _ => {}
        }
    }
}

impl View<'_> {
    fn with_set<T>(&self, scope: &Scope, work: impl FnOnce(&Kept) -> Result<T>) -> Result<T> {
        let cache = &self.core.caches.sets;
        let key = (scope.clone(), self.rights.key);
        let entry = cache.entries.lock().get_or_insert_ref(&key, Default::default).0.clone();
        let mut kept = entry.lock();
        let refreshed = self.refresh(scope, &mut kept);
        if refreshed.is_err() {
            *kept = Kept::default();
        }
        cache.weigh(&key, kept.weight());
        cache.counts.note(refreshed?);
        work(&kept)
    }

    fn stored_set(&self, id: Option<i64>) -> Result<Arc<Stored>> {
        self.core.caches.sets.rows.set(&self.db, id)
    }

    fn layered<T>(&self, kept: &Kept, work: impl FnOnce(&Layered<'_, Error>) -> Result<T>) -> Result<T> {
        let rows = &self.core.caches.sets.rows;
        let base = self.stored_set(kept.base)?;
        work(&Layered::new(&base.outline, &|index| rows.page(&self.db, &base, index), &kept.edits))
    }

    fn with_items<T>(&self, scope: &Scope, work: impl FnOnce(&Layered<'_, Error>) -> Result<T>) -> Result<T> {
        self.with_set(scope, |kept| self.layered(kept, work))
    }

    /// Brings a set up to this view's moment, and returns whether that was done without building it again.
    fn refresh(&self, scope: &Scope, kept: &mut Kept) -> Result<bool> {
        let head = self.nearest_stored(scope)?;
        let tried = head.map(|head| head.id);
        let is_new = std::mem::replace(&mut kept.tried, tried) != tried;
        // This snapshot has the pages of no other stored set.
        if kept.base.is_some() && is_new {
            *kept = Kept { tried, ..Kept::default() };
        }
        if !is_new && self.bring_up(scope, kept)? {
            return Ok(true);
        }
        if let Some(derived) = head.map(|head| self.derive(scope, head)).transpose()?.flatten() {
            *kept = derived;
            return Ok(true);
        }
        if is_new && self.bring_up(scope, kept)? {
            return Ok(true);
        }
        // The old one goes first, or both would be in memory at once.
        *kept = Kept::default();
        *kept = Kept { tried, ..self.build(scope)? };
        Ok(false)
    }

    /// The stored set from which this view's differs least.
    fn nearest_stored(&self, scope: &Scope) -> Result<Option<Head>> {
        let rights = &self.rights;
        let is_a_peer = rights.channel == Channel::Peers && !rights.everything && rights.within.is_none();
        let Some(space) = scope.whole_space().filter(|_| is_a_peer && !self.core.database.is_replica()) else {
            return Ok(None);
        };
        let Some(home) = Place::find(&self.db, &Resource::home(space))?.filter(|home| rights.knows(home)) else {
            return Ok(None);
        };
        let mut grants = rights.grants.get(&home.space).into_iter().flatten();
        // What a grant's exception closes must be hidden too, since only that is decided again.
        let reads_all = grants
            .any(|grant| grant.path.is_empty() && grant.except.iter().all(|except| rights.hidden.contains(except)));
        for audience in [Audience::Members, Audience::Public].into_iter().skip(usize::from(!reads_all)) {
            if let Some(head) = Head::find(&self.db, space, audience)?
                && self.remembers(head.clock.revision)?
            {
                return Ok(Some(head));
            }
        }
        Ok(None)
    }

    fn build(&self, scope: &Scope) -> Result<Kept> {
        let mut kept = Kept { clock: Some(self.db.clock), ..Kept::default() };
        let mut walk = Walk::new(self, scope, &mut kept.selection, Some(Offer::in_a_set(scope)));
        walk.everything()?;
        kept.edits.apply(self.items(walk.added)?, Vec::new());
        Ok(kept)
    }

    /// This view's set as edits to a stored one, unless building it would be less work.
    fn derive(&self, scope: &Scope, head: Head) -> Result<Option<Kept>> {
        let base = self.stored_set(Some(head.id))?;
        let most = base.outline.total().count.max(FEW_DOUBTS);
        let Some(mut changes) = self.changes_since(head.clock, most)? else { return Ok(None) };
        let member_of = match scope.whole_space().filter(|_| head.audience == Audience::Members) {
            Some(space) => KeyId::find(&self.db, &space)?,
            None => None,
        };
        if !self.add_differences(member_of, most, &mut changes)? {
            return Ok(None);
        }
        let selection = Selection::new(base.lacking.clone(), base.left_out.clone());
        let mut kept = Kept { base: Some(head.id), tried: Some(head.id), selection, ..Kept::default() };
        Ok(self.revise(scope, &base.roll, &mut kept, changes)?.then_some(kept))
    }

    /// Returns false if the set must be made again.
    fn bring_up(&self, scope: &Scope, kept: &mut Kept) -> Result<bool> {
        let (Some(then), now) = (kept.clock, self.db.clock) else { return Ok(false) };
        if then.revision >= now.revision {
            // Within an epoch a set only grows, so a later one holds nothing that these rights may not read.
            return Ok(then.epoch == now.epoch);
        }
        let base = self.stored_set(kept.base)?;
        let most = (base.outline.total().count + kept.edits.weight()).max(FEW_DOUBTS);
        self.changes_since(then, most)?.map_or(Ok(false), |changes| self.revise(scope, &base.roll, kept, changes))
    }

    /// Returns false, and changes nothing, if the set must be made again.
    fn revise(&self, scope: &Scope, base: &Roll, kept: &mut Kept, changes: Changes) -> Result<bool> {
        let mut offer = Offer::in_a_set(scope);
        if !offer.still_excuses(self, &kept.selection.left_out)? {
            return Ok(false);
        }
        let mut walk = Walk::new(self, scope, &mut kept.selection, Some(offer)).on(base);
        let unsettled = walk.drop_lost(changes.doubted)?;
        walk.catch_up(changes.gained.into_iter().chain(unsettled))?;
        let lost = self.items(walk.dropped.into_iter().map(|(id, ts)| (ts, id)))?;
        kept.edits.apply(self.items(walk.added)?, lost);
        kept.clock = Some(self.db.clock);
        Ok(true)
    }

    fn items(&self, blobs: impl IntoIterator<Item = (Millis, BlobId)>) -> Result<Vec<Item>> {
        blobs.into_iter().map(|(ts, id)| Ok(Item::new(ts, &id.cid(&self.db)?))).collect()
    }

    /// Leaves in a message only the CIDs that the peer named or that pass the gate now, and returns the latter.
    ///
    /// A set may have been decided long ago, and carried over many changes. So it is never the last word on a blob.
    fn vet(&self, message: &mut [Range], theirs: &[Range]) -> Result<Vec<BlobId>> {
        let theirs: crate::model::Set<&Bytes> = theirs.iter().flat_map(|range| &range.values).collect();
        let mut passed = Vec::new();
        for range in message {
            for value in std::mem::take(&mut range.values) {
                if !theirs.contains(&value) {
                    let row = cid_from_bytes(&value).map(|cid| BlobRow::find(&self.db, &cid)).transpose()?.flatten();
                    match row {
                        Some(row) if self.is_open(&row)? => passed.push(row.id),
                        _ => continue,
                    }
                }
                range.values.push(value);
            }
        }
        Ok(passed)
    }

    /// Answers one round of a peer's reconciliation. The CIDs that the peer is told of go on its allowlist.
    pub fn reconcile(&self, scope: &Scope, ranges: &[Range], allowlist: &Mutex<Allowlist>) -> Result<Vec<Range>> {
        let mut answer = self.with_items(scope, |set| set.respond(ranges, None))?;
        let announced = self.vet(&mut answer, ranges)?;
        if !announced.is_empty() {
            allowlist.lock().extend(self, self.db.clock, announced.into_iter());
        }
        Ok(answer)
    }

    /// The first message of a reconciliation with this view's subject. It describes only what that subject may read.
    pub fn open_reconciliation(&self, scope: &Scope) -> Result<Vec<Range>> {
        let mut first = self.with_items(scope, |set| set.open())?;
        self.vet(&mut first, &[]).map(|_| first)
    }

    /// The next message, which is empty at the end, and the CIDs that the subject has and this view lacks.
    pub fn continue_reconciliation(&self, scope: &Scope, ranges: &[Range]) -> Result<(Vec<Range>, Vec<Cid>)> {
        let mut lacking = Vec::new();
        let mut next = self.with_items(scope, |set| set.respond(ranges, Some(&mut lacking)))?;
        self.vet(&mut next, ranges)?;
        Ok((
            next,
            lacking.iter().filter_map(|cid| cid_from_bytes(cid)).map(|cid| scrim_proto::block::v1(&cid)).collect(),
        ))
    }

    /// The file blocks that a scope's set links to, and that do not exist for this view.
    pub fn lacking_files(&self, scope: &Scope) -> Result<Vec<Cid>> {
        let ids: Vec<BlobId> = self.with_set(scope, |kept| Ok(kept.selection.lacking.iter().copied().collect()))?;
        // The set can be newer than this view, and name a row that the view does not have yet.
        let mut cids: Vec<Cid> = ids.into_iter().filter_map(|id| id.cid(&self.db).ok()).collect();
        cids.sort_unstable();
        Ok(cids)
    }

    /// A value that changes when the scope's set does, and only then.
    pub fn fingerprint(&self, scope: &Scope) -> Result<[u8; 16]> {
        self.with_items(scope, |set| Ok(set.total().fingerprint()))
    }
}
