//! Moves large blocks to the object store and back. A write is acknowledged from the local disk, and moves later.

use std::time::Duration;

use scrim_storage::Operator;

use super::{
    Location,
    blocks::{BlockSetting, SETTING},
    mirror,
};
use crate::{Error, Node, Progress, Result, reader::blocking};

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

impl Node {
    /// Moves the large blocks to an object store, where new ones follow while the node serves. The location and the
    /// cache's size are stored, and stay as they are if not given. Returns how many blocks this call moved.
    pub async fn offload(
        &self,
        to: Option<Location>,
        cache_bytes: Option<u64>,
        progress: Option<Progress>,
    ) -> Result<u64> {
        self.set_blocks(move |node, before| {
            let location = to.or_else(|| before.location.clone());
            let location = location.ok_or_else(|| Error::request("no object store is set yet: give its URL"))?;
            let (_, remote) = node.operator().block_places()?;
            if let Some(old) = before.location.as_ref().filter(|old| **old != location && remote > 0) {
                return Err(Error::Request(format!("{remote} blocks are in {old}: run `scrim recall` first")));
            }
            if let Some(mirror) = mirror::last_location(&node.operator())? {
                keep_apart(&location, &mirror)?;
            }
            let cache_bytes = cache_bytes.unwrap_or(before.cache_bytes);
            let after = BlockSetting { location: Some(location), cache_bytes, offload: true };
            node.inner.engines.blocks.try_out(&after).map(|()| after)
        })
        .await?;
        self.move_blocks(true, progress).await
    }

    /// Moves every block back to the local disk, and keeps new ones there. Returns how many moved.
    ///
    /// The objects stay, since a backup may point at them.
    pub async fn recall(&self, progress: Option<Progress>) -> Result<u64> {
        self.set_blocks(|_, before| match before.location {
            Some(_) => Ok(BlockSetting { offload: false, ..before }),
            None => Err(Error::request("no object store is set: every block is here already")),
        })
        .await?;
        self.move_blocks(false, progress).await
    }

    /// Where the large blocks are, if an object store is set.
    pub async fn block_places(&self) -> Result<Option<BlockPlaces>> {
        let BlockSetting { location, cache_bytes, offload } = self.inner.engines.blocks.setting();
        let (Some(location), operator) = (location, self.operator()) else { return Ok(None) };
        let (local, remote) = blocking(move || operator.block_places()).await?;
        Ok(Some(BlockPlaces { location, offloading: offload, cache_bytes, local, remote }))
    }

    async fn set_blocks(
        &self,
        change: impl FnOnce(&Self, BlockSetting) -> Result<BlockSetting> + Send + 'static,
    ) -> Result<()> {
        if self.is_replica() {
            return Err(scrim_storage::Error::ReadOnly.into());
        }
        let (node, moving) = (self.clone(), self.inner.engines.moving.clone().lock_owned().await);
        blocking(move || {
            let (_moving, blocks) = (moving, &node.inner.engines.blocks);
            let after = change(&node, blocks.setting())?;
            blocks.set(node.operator().update_setting(SETTING, |setting| *setting = after)?);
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

    /// One step, if the setting still points that way. The work under way does not keep the node open.
    fn move_some(&self, out: bool) -> impl Future<Output = Result<u64>> + use<> {
        let (operator, blocks, moving) =
            (self.operator(), self.inner.engines.blocks.clone(), self.inner.engines.moving.clone());
        let step = if out { Operator::offload_blocks } else { Operator::recall_blocks };
        async move {
            let moving = moving.lock_owned().await;
            if blocks.setting().offload != out {
                return Ok(0);
            }
            blocking(move || {
                let _moving = moving;
                step(&operator).map(|moved| moved as u64)
            })
            .await
        }
    }
}

/// The object store holds private blocks, and everything in the mirror is public.
pub(super) fn keep_apart(blocks: &Location, mirror: &Location) -> Result<()> {
    if mirror.contains(blocks) || blocks.contains(mirror) {
        return Err(Error::Request(format!(
            "the blocks in {blocks} are private and the mirror in {mirror} is public: neither may lie inside the other"
        )));
    }
    Ok(())
}

/// Starts to move new blocks out whenever the setting says so.
pub(super) fn start(node: &Node) {
    let weak = node.downgrade();
    node.inner.serving.tasks.spawn(async move {
        let mut wait = FIRST_WAIT;
        while let Ok(step) = weak.get().map(|node| node.move_some(true)) {
            wait = match step.await {
                Ok(0) => FIRST_WAIT,
                Ok(_) => Duration::ZERO,
                Err(error) => {
                    tracing::warn!("blocks stay on the local disk for now: {error}");
                    (wait * 2).clamp(FIRST_WAIT, LAST_WAIT)
                }
            };
            tokio::time::sleep(wait).await;
        }
    });
}
