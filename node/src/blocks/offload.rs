//! Moves large blocks to the object store and back. A write is acknowledged from the local disk, and moves later.

use std::{path::Path, sync::Arc, time::Duration};

use scrim_storage::{Operator, Store};
use tokio::sync::Mutex;

use super::remote::{BlockBucket, BlockSetting, SETTING};
use crate::{
    buckets::{Location, keep_apart, last_mirror},
    error::{Error, Result},
    metrics::Metrics,
    progress::Progress,
    tasks::blocking,
};

/// How often `serve` looks for blocks to move. The wait doubles with each failure,
const FIRST_WAIT: Duration = Duration::from_millis(500);
/// up to this.
const LAST_WAIT: Duration = Duration::from_secs(30);

/// Where a node's large blocks are.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BlockPlaces {
    /// The object store.
    pub location: Location,
    /// Whether new blocks move there.
    pub offloading: bool,
    /// The most bytes that the local cache holds.
    pub cache_bytes: u64,
    /// How many are in local packs.
    pub local: u64,
    /// How many are in the object store alone.
    pub remote: u64,
}

/// Where the large blocks are kept, and their moves.
#[derive(Clone)]
pub(crate) struct BlockStore {
    operator: Operator,
    bucket: Arc<BlockBucket>,
    /// Held while blocks move, and while the place of the blocks or of the mirror is chosen.
    pub(crate) moving: Arc<Mutex<()>>,
}

impl BlockStore {
    /// Lets the store read the blocks that have been moved out. Nothing is contacted until one is needed.
    pub(crate) fn open(folder: &Path, store: &Store, metrics: Arc<Metrics>) -> Result<Self> {
        let operator = store.operator();
        let bucket = Arc::new(BlockBucket::new(folder, operator.setting(SETTING)?, metrics));
        // Peers would be told, with no word to the operator, that the node lacks those blocks.
        let BlockSetting { location, offload, .. } = bucket.setting();
        if let Some(location) = location.filter(|location| !location.is_in_reach())
            && (offload || operator.block_places()?.1 > 0)
        {
            let cause = location.out_of_reach();
            return Err(Error::Request(format!("the folder's block store {cause}: recall the blocks first")));
        }
        store.set_remote(bucket.clone())?;
        Ok(Self { operator, bucket, moving: Arc::default() })
    }

    /// The bucket that is set.
    pub(crate) fn location(&self) -> Option<Location> {
        self.bucket.setting().location
    }

    /// Takes up the stored setting, which on a replica another program changes. This call blocks.
    pub(crate) fn reload(&self) -> Result<()> {
        self.bucket.set(self.operator.setting(SETTING)?);
        Ok(())
    }

    /// Moves new blocks out whenever the setting says so, for as long as it runs.
    pub(crate) async fn keep_moving(self) {
        let mut wait = FIRST_WAIT;
        loop {
            wait = match self.move_some(true).await {
                Ok(0) => FIRST_WAIT,
                Ok(_) => Duration::ZERO,
                Err(error) => {
                    tracing::warn!("blocks stay on the local disk for now: {error}");
                    (wait * 2).clamp(FIRST_WAIT, LAST_WAIT)
                }
            };
            tokio::time::sleep(wait).await;
        }
    }

    pub(crate) async fn offload(
        &self,
        to: Option<Location>,
        cache_bytes: Option<u64>,
        progress: Option<Progress>,
    ) -> Result<u64> {
        self.set_blocks(move |store, before| {
            let location = to.or_else(|| before.location.clone());
            let location = location.ok_or_else(|| Error::request("no object store is set yet: give its URL"))?;
            let (_, remote) = store.operator.block_places()?;
            if let Some(old) = before.location.as_ref().filter(|old| **old != location && remote > 0) {
                return Err(Error::Request(format!("{remote} blocks are in {old}: run `scrim recall` first")));
            }
            if let Some(mirror) = last_mirror(&store.operator)? {
                keep_apart(&location, &mirror)?;
            }
            let cache_bytes = cache_bytes.unwrap_or(before.cache_bytes);
            let after = BlockSetting { location: Some(location), cache_bytes, offload: true };
            store.bucket.try_out(&after).map(|()| after)
        })
        .await?;
        self.move_blocks(true, progress).await
    }

    pub(crate) async fn recall(&self, progress: Option<Progress>) -> Result<u64> {
        self.set_blocks(|_, before| match before.location {
            Some(_) => Ok(BlockSetting { offload: false, ..before }),
            None => Err(Error::request("no object store is set: every block is here already")),
        })
        .await?;
        self.move_blocks(false, progress).await
    }

    pub(crate) async fn block_places(&self) -> Result<Option<BlockPlaces>> {
        let BlockSetting { location, cache_bytes, offload } = self.bucket.setting();
        let (Some(location), operator) = (location, self.operator.clone()) else { return Ok(None) };
        let (local, remote) = blocking(move || operator.block_places()).await?;
        Ok(Some(BlockPlaces { location, offloading: offload, cache_bytes, local, remote }))
    }

    async fn set_blocks(
        &self,
        change: impl FnOnce(&Self, BlockSetting) -> Result<BlockSetting> + Send + 'static,
    ) -> Result<()> {
        let store = self.clone();
        let moving = self.moving.clone().lock_owned().await;
        blocking(move || {
            let _moving = moving;
            let after = change(&store, store.bucket.setting())?;
            store.bucket.set(store.operator.update_setting(SETTING, |setting| *setting = after)?);
            Ok::<_, Error>(())
        })
        .await
    }

    async fn move_blocks(&self, out: bool, progress: Option<Progress>) -> Result<u64> {
        let total = self.block_places().await?.map_or(0, |places| if out { places.local } else { places.remote });
        let mut moved = 0;
        while let step @ 1.. = self.move_some(out).await? {
            moved += step;
            progress.iter().for_each(|progress| progress(moved, total.max(moved)));
        }
        Ok(moved)
    }

    /// One step, if the setting still points that way.
    async fn move_some(&self, out: bool) -> Result<u64> {
        let moving = self.moving.clone().lock_owned().await;
        if self.bucket.setting().offload != out {
            return Ok(0);
        }
        let operator = self.operator.clone();
        let step = if out { Operator::offload_blocks } else { Operator::recall_blocks };
        blocking(move || {
            let _moving = moving;
            step(&operator).map(|moved| moved as u64)
        })
        .await
    }
}
