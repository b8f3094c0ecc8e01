//! Keeps documents that have been merged, for each distinct set of rights, until something that they rest on changes.

use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::Edition;
use crate::{
    Clock, Result, View,
    model::{BlobRow, ResourceId},
    sql::Sql,
};

const CACHED_BYTES: usize = 64 << 20;

/// Equal for two views only if they read the same. It tells of private blobs too, so it is never shown to a subject.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Stamp {
    rights: [u8; 32],
    clock: [i64; 3],
}

type Key = ([u8; 32], ResourceId);

struct Entries {
    editions: LruCache<Key, (Clock, Arc<Edition>)>,
    weight: usize,
}

pub(crate) struct Editions(Mutex<Entries>);

impl Default for Editions {
    fn default() -> Self {
        Self(Mutex::new(Entries { editions: LruCache::unbounded(), weight: 0 }))
    }
}

impl Editions {
    fn keep(&self, key: Key, clock: Clock, edition: &Arc<Edition>) {
        if edition.weight > CACHED_BYTES / 4 {
            return;
        }
        let mut entries = self.0.lock();
        entries.weight += edition.weight;
        entries.weight -= entries.editions.put(key, (clock, edition.clone())).map_or(0, |(_, old)| old.weight);
        while entries.weight > CACHED_BYTES {
            entries.weight -= entries.editions.pop_lru().map_or(0, |(_, (_, old))| old.weight);
        }
    }
}

impl View<'_> {
    /// The key under which something that was worked out from this view may be kept.
    #[doc(hidden)]
    pub fn stamp(&self) -> Stamp {
        let Clock { revision, epoch, rights, .. } = self.db.clock;
        Stamp { rights: self.rights.key, clock: [revision, epoch, rights] }
    }

    /// The latest version at a resource, unless it is deleted.
    pub(super) fn edition(&self, resource: ResourceId) -> Result<Option<Arc<Edition>>> {
        let cache = &self.core.caches.editions;
        let key = (self.rights.key, resource);
        let kept = cache.0.lock().editions.get(&key).cloned();
        let edition = match kept {
            Some((made, edition)) if self.still_holds(made, resource, &edition)? => Some(edition),
            _ => self.make_edition(resource)?.map(Arc::new),
        };
        edition.iter().for_each(|edition| cache.keep(key, self.db.clock, edition));
        Ok(edition)
    }

    /// A Change may be readable only through another document that shares it, so that one's deletion counts too.
    /// Every label on a Change is also on its genesis.
    fn still_holds(&self, made: Clock, resource: ResourceId, edition: &Edition) -> Result<bool> {
        let now = self.db.clock;
        if made.epoch != now.epoch || made.revision >= now.revision {
            return Ok((made.epoch, made.revision) == (now.epoch, now.revision));
        }
        let Some(genesis) = BlobRow::find(&self.db, &edition.state.genesis)? else { return Ok(false) };
        let changed = self.db.any(
            "SELECT 1 FROM activity WHERE +revision > ?1 AND resource IN (
                 SELECT ?2 UNION SELECT l.resource FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ?3)",
            (made.revision, resource, genesis.id),
        )?;
        Ok(!changed)
    }
}
