//! The calls that look after the data: backups, the block store and the mirror.

use std::path::Path;

use super::open::Node;
use crate::{
    backup,
    blocks::BlockPlaces,
    buckets::Location,
    error::{Result, on},
    mirror::MirrorStatus,
    progress::Progress,
    tasks::blocking,
};

impl Node {
    /// Copies the blobs, their origins, the settings and the keys into a new folder, which is itself a data folder.
    /// Returns how many blobs it holds.
    pub async fn backup(&self, to: impl AsRef<Path>) -> Result<u64> {
        self.require_primary()?;
        let to = std::path::absolute(&to).map_err(on(to.as_ref()))?;
        let node = self.clone();
        blocking(move || backup::backup(&node.parts.folder, &to, &node.operator(), node.keys())).await
    }

    /// Moves the large blocks to an object store, where new ones follow while the node serves. The location and the
    /// cache's size are stored, and stay as they are if not given. Returns how many blocks this call moved.
    pub async fn offload(
        &self,
        to: Option<Location>,
        cache_bytes: Option<u64>,
        progress: Option<Progress>,
    ) -> Result<u64> {
        self.require_primary()?;
        self.parts.blocks.offload(to, cache_bytes, progress).await
    }

    /// Moves every block back to the local disk, and keeps new ones there. Returns how many moved.
    ///
    /// The objects stay, since a backup may point at them.
    pub async fn recall(&self, progress: Option<Progress>) -> Result<u64> {
        self.require_primary()?;
        self.parts.blocks.recall(progress).await
    }

    /// Where the large blocks are, if an object store is set.
    pub async fn block_places(&self) -> Result<Option<BlockPlaces>> {
        self.parts.blocks.block_places().await
    }

    /// How the mirror and the caches that `serve` was last given are doing, if it was given any.
    pub async fn mirror_status(&self) -> Result<Option<MirrorStatus>> {
        self.parts.mirror.status().await
    }

    /// Compares every blob and every object with the ledger, and tries each outdated file once, now.
    ///
    /// A file that fails is no error here: the status counts it.
    pub async fn sync_mirror(&self) -> Result<MirrorStatus> {
        self.require_primary()?;
        self.parts.mirror.sync().await
    }
}
