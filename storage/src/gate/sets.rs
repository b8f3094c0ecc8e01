//! Reconciliation sets, kept for each scope and view, shared between rounds and peers, and brought up to date.

use std::sync::Arc;

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use scrim_proto::{
    Cid,
    block::cid_from_bytes,
    rbsr::{self, Item},
    wire::Range,
};

use super::{
    Allowlist, Counts, Scope, View,
    related::{Selection, Walk},
};
use crate::{
    Clock, Error, Result,
    model::{BlobId, BlobRow},
    outsiders::Offer,
    sql::Sql,
};

const CACHED_SETS: usize = 1024;
/// The most items in all cached sets. The newest set stays whatever its size.
const CACHED_ITEMS: usize = 400_000;
/// What a filter in a key weighs, in items.
const FILTER_WEIGHT: usize = 40;

#[derive(Default)]
struct Kept {
    /// The moment that it is right for, once it has been built.
    clock: Option<Clock>,
    selection: Selection,
    set: rbsr::Set,
}

type Key = (Scope, [u8; 32]);
type Weighed = (Arc<Mutex<Kept>>, usize);

pub(super) struct Cache {
    entries: Mutex<LruCache<Key, Weighed>>,
    pub(super) counts: Counts,
}

impl Default for Cache {
    fn default() -> Self {
        Self { entries: Mutex::new(LruCache::unbounded()), counts: Counts::default() }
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
        cache.weigh(&key, kept.set.len());
        cache.counts.note(refreshed?);
        work(&kept)
    }

    /// Brings a set up to this view's moment, and returns whether that was done without building it again.
    fn refresh(&self, scope: &Scope, kept: &mut Kept) -> Result<bool> {
        let clock = self.db.clock;
        let changed = match kept.clock {
            Some(then) if then.epoch != clock.epoch => None,
            // Within an epoch a set only grows, so a later one holds nothing that these rights may not read.
            Some(then) if then.revision >= clock.revision => return Ok(true),
            Some(then) => self.changed_since(then.revision)?,
            None => None,
        };
        if changed.is_none() {
            *kept = Kept::default();
        }
        let reused = changed.is_some();
        let mut walk = Walk::new(self, scope, &mut kept.selection, Some(Offer::in_a_set(scope)));
        match changed {
            Some(changed) => walk.catch_up(changed)?,
            None => walk.everything()?,
        }
        let items =
            walk.added.into_iter().map(|(ts, id)| Ok(Item::new(ts, &id.cid(&self.db)?))).collect::<Result<Vec<_>>>()?;
        kept.set.extend(items);
        kept.clock = Some(clock);
        Ok(reused)
    }

    /// The blobs that may have become readable after a revision, if the journal goes back that far.
    pub(crate) fn changed_since(&self, revision: i64) -> Result<Option<Vec<BlobId>>> {
        let pages: Vec<Vec<u8>> = self.db.values("SELECT blobs FROM journal WHERE revision > ?", [revision])?;
        let ids = pages.iter().flat_map(|page| page.as_chunks().0).map(|id| BlobId(i64::from_le_bytes(*id)));
        Ok((pages.len() as i64 == self.db.clock.revision - revision).then(|| ids.collect()))
    }

    /// Answers one round of a peer's reconciliation. The CIDs that the peer is told of go on its allowlist.
    pub fn reconcile(&self, scope: &Scope, ranges: &[Range], allowlist: &Mutex<Allowlist>) -> Result<Vec<Range>> {
        let answer = self.with_set(scope, |kept| {
            rbsr::answer(&kept.set, ranges).map_err(|error| Error::Request(error.to_string()))
        })?;
        let theirs: crate::model::Set<&Bytes> = ranges.iter().flat_map(|range| &range.values).collect();
        let mut announced = Vec::new();
        for cid in answer
            .iter()
            .flat_map(|range| &range.values)
            .filter(|cid| !theirs.contains(cid))
            .filter_map(|cid| cid_from_bytes(cid))
        {
            announced.extend(BlobRow::find(&self.db, &cid)?.map(|row| row.id));
        }
        if !announced.is_empty() {
            allowlist.lock().extend(self, self.db.clock, announced.into_iter());
        }
        Ok(answer)
    }

    /// The first message of a reconciliation with this view's subject. It describes only what that subject may read.
    pub fn open_reconciliation(&self, scope: &Scope) -> Result<Vec<Range>> {
        self.with_set(scope, |kept| Ok(rbsr::open(&kept.set)))
    }

    /// The next message, which is empty at the end, and the CIDs that the subject has and this view lacks.
    pub fn continue_reconciliation(&self, scope: &Scope, ranges: &[Range]) -> Result<(Vec<Range>, Vec<Cid>)> {
        let mut lacking = Vec::new();
        let next = self.with_set(scope, |kept| {
            rbsr::proceed(&kept.set, ranges, &mut lacking).map_err(|error| Error::Request(error.to_string()))
        })?;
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
        self.with_set(scope, |kept| Ok(kept.set.fingerprint(0..kept.set.len())))
    }
}
