//! A quick "not masked" for nearly every blob, so that masks cost the gate almost nothing however many there are.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::{
    Result,
    database::Snapshot,
    model::{BlobId, ResourceId},
};

/// Ids that are equal modulo this share a bit, which only costs them a query. Each set takes at most 1 MiB.
const BITS: usize = 1 << 23;

#[derive(Default)]
struct Bits(Vec<u64>);

impl Bits {
    fn read(db: &Snapshot<'_>, sql: &str) -> Result<Self> {
        let mut words = Vec::new();
        for id in db.prepare_cached(sql)?.query_map((), |row| row.get::<_, i64>(0))? {
            let bit = id? as usize % BITS;
            words.resize(words.len().max(bit / 64 + 1), 0);
            words[bit / 64] |= 1 << (bit % 64);
        }
        Ok(Self(words))
    }

    fn has(&self, id: i64) -> bool {
        let bit = id as usize % BITS;
        self.0.get(bit / 64).is_some_and(|word| word >> (bit % 64) & 1 == 1)
    }
}

/// Every masked blob and resource of one epoch, and maybe a few more. Each new mask starts a new epoch.
pub(super) struct Sieve {
    epoch: i64,
    blobs: Bits,
    resources: Bits,
}

impl Sieve {
    pub(super) fn may_mask_blob(&self, blob: BlobId) -> bool {
        self.blobs.has(blob.0)
    }

    pub(super) fn may_mask_resource(&self, resource: ResourceId) -> bool {
        self.resources.has(resource.0)
    }
}

#[derive(Default)]
pub(super) struct Cache(Mutex<Option<Arc<Sieve>>>);

impl Cache {
    pub(super) fn get(&self, db: &Snapshot<'_>) -> Result<Arc<Sieve>> {
        let mut cached = self.0.lock();
        if let Some(sieve) = cached.as_ref().filter(|sieve| sieve.epoch == db.clock.epoch) {
            return Ok(sieve.clone());
        }
        let (blobs, resources) = (
            Bits::read(db, "SELECT blob FROM masked_blobs")?,
            Bits::read(db, "SELECT resource FROM masked_resources")?,
        );
        Ok(cached.insert(Arc::new(Sieve { epoch: db.clock.epoch, blobs, resources })).clone())
    }
}
