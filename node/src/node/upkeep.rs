//! The calls that look after the data: backups, the block store and the mirror.

use std::path::Path;

use scrim_storage::BackedUp;

use super::open::Node;
use crate::{
    backup::Original,
    blocks::BlockPlaces,
    buckets::Location,
    error::{Result, on},
    mirror::MirrorStatus,
    progress::Progress,
    tasks::blocking,
};

impl Node {
    /// Copies the blobs, their origins, the settings and the keys into a folder, which is then a data folder that
    /// passes [`Operator::check`](scrim_storage::Operator::check). Returns how many blobs it holds.
    ///
    /// The folder is new, or holds an earlier backup of this node. Then only what is new is copied, and the old
    /// backup stays whole until the new one is.
    pub async fn backup(&self, to: impl AsRef<Path>) -> Result<u64> {
        Ok(self.backup_with(to, None).await?.blobs)
    }

    /// The same, with what was copied. `progress` hears of blobs checked.
    pub async fn backup_with(&self, to: impl AsRef<Path>, progress: Option<Progress>) -> Result<BackedUp> {
        let peer_key = self.parts.peer_key.clone().ok_or(scrim_storage::Error::ReadOnly)?;
        let to = std::path::absolute(&to).map_err(on(to.as_ref()))?;
        let node = self.clone();
        blocking(move || {
            let operator = node.operator();
            let (total, _) = operator.totals()?;
            let original =
                Original { folder: &node.parts.folder, operator: &operator, keys: node.keys(), peer_key: &peer_key };
            original.back_up(&to, &mut |done| progress.iter().for_each(|progress| progress(done, total)))
        })
        .await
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
        self.parts.admission.require()?;
        self.parts.mirror.sync().await
    }
}
