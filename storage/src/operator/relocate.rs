//! Moves large blocks: between packs to free space, and to and from an object store.
//!
//! Bytes are durable in their new place before the commit that points there, and leave the old one only after it.

use std::{sync::Arc, time::Duration};

use scrim_proto::{Block, Cid};

use crate::{
    Error, Operator, RemoteBlocks, Result,
    folder::files,
    model::BlockId,
    packs::Appender,
    sql::{Hash, Sql},
};

/// How many blocks move in one transaction.
const STEP_BLOCKS: i64 = 64;
/// How long an emptied pack waits for the readers that may still point into it. After that it is left for next time.
const READERS_PATIENCE: Duration = Duration::from_secs(5);

impl Operator {
    /// Moves some blocks from the packs to the object store. Returns how many; 0 means that none is left.
    #[doc(hidden)]
    pub fn offload_blocks(&self) -> Result<usize> {
        let _packs_move = self.0.maintenance.lock();
        self.0.packs.require_all()?;
        let blocks = self.load("k.pack IS NOT NULL", ())?;
        if !blocks.is_empty() {
            let (ids, blocks): (Vec<BlockId>, Vec<Block>) = blocks.into_iter().unzip();
            self.remote()?.put(&blocks).map_err(remote_error)?;
            self.0.write(|tx| {
                ids.iter().try_for_each(|id| {
                    tx.db.run("UPDATE blocks SET pack = NULL, offset = NULL WHERE id = ?", [id]).map(drop)
                })
            })?;
            self.drop_empty_packs()?;
            return Ok(ids.len());
        }
        Ok(0)
    }

    /// Moves some blocks from the object store back to the packs. Returns how many; 0 means that none is left.
    ///
    /// The objects stay, since a backup or a replica may still point at them.
    #[doc(hidden)]
    pub fn recall_blocks(&self) -> Result<usize> {
        let _packs_move = self.0.maintenance.lock();
        self.repack(&self.load("k.pack IS NULL", ())?)
    }

    /// How many large blocks are in the packs, and how many in the object store.
    #[doc(hidden)]
    pub fn block_places(&self) -> Result<(u64, u64)> {
        let sql = "SELECT count(pack), count(*) - count(pack) FROM blocks WHERE data IS NULL";
        let (packed, remote): (i64, i64) = self.0.database.snapshot()?.row(sql, ())?.unwrap_or_default();
        Ok((packed.unsigned_abs(), remote.unsigned_abs()))
    }

    /// Rewrites each pack that holds removed blocks. Call it with `maintenance` held.
    pub(super) fn compact_packs(&self) -> Result<()> {
        let sql = "SELECT id FROM packs p WHERE size > (SELECT coalesce(sum(size), 0) FROM blocks WHERE pack = p.id AND data IS NULL)";
        let sparse: Vec<i64> = self.0.database.snapshot()?.values(sql, ())?;
        // Appends go to the newest pack, which must not be one that is being emptied.
        self.0.write(|tx| tx.db.run("INSERT INTO packs (size) SELECT 0 WHERE ?", [!sparse.is_empty()]))?;
        for pack in sparse {
            while self.repack(&self.load("k.pack = ?", [pack])?)? > 0 {}
        }
        self.drop_empty_packs()
    }

    pub(super) fn delete_remote(&self, cids: &[Cid]) -> Result<()> {
        // One object holds the bytes for every codec.
        let sql = "SELECT 1 FROM blobs b JOIN blocks k ON k.id = b.block WHERE b.multihash = ? AND k.data IS NULL AND k.pack IS NULL";
        let (db, mut unused) = (self.0.database.snapshot()?, Vec::new());
        for cid in cids {
            unused.extend((!db.any(sql, [cid.hash().to_bytes()])?).then_some(*cid));
        }
        drop(db);
        if unused.is_empty() { Ok(()) } else { self.remote()?.delete(&unused).map_err(remote_error) }
    }

    fn remote(&self) -> Result<&Arc<dyn RemoteBlocks>> {
        self.0.packs.remote.get().ok_or_else(|| Error::Request("no object store is set for blocks".into()))
    }

    /// Reads and verifies some of the large blocks that meet a condition.
    fn load(&self, condition: &str, params: impl rusqlite::Params) -> Result<Vec<(BlockId, Block)>> {
        let db = self.0.database.snapshot()?;
        let sql = format!(
            "SELECT k.id, b.multihash, b.codec FROM blocks k JOIN blobs b ON b.id = k.blob WHERE k.data IS NULL AND {condition} LIMIT {STEP_BLOCKS}"
        );
        let load = |(id, hash, codec): (BlockId, Hash, i64)| {
            let cid = hash.cid(codec);
            let block = Block::verify(&cid, self.0.packs.read(&db, id, &cid)?);
            Ok((id, block.map_err(|error| Error::Unavailable { cid: Box::new(cid), cause: error.to_string() })?))
        };
        db.rows(&sql, params)?.into_iter().map(load).collect()
    }

    fn repack(&self, blocks: &[(BlockId, Block)]) -> Result<usize> {
        self.0.write(|tx| {
            for (id, block) in blocks {
                let (pack, offset) = Appender::append(&mut tx.appender, tx.packs, tx.db, block.data())?;
                tx.db.run("UPDATE blocks SET pack = ?, offset = ? WHERE id = ?", (pack, offset, id))?;
            }
            Ok(blocks.len())
        })
    }

    /// A pack stays listed until its file is gone, so a file that the index does not list is never deleted.
    fn drop_empty_packs(&self) -> Result<()> {
        let sql =
            "SELECT id, size FROM packs WHERE NOT EXISTS (SELECT 1 FROM blocks WHERE pack = packs.id AND data IS NULL)";
        let empty: Vec<(i64, i64)> = self.0.database.snapshot()?.rows(sql, ())?;
        if empty.is_empty() || !self.0.database.outlast_readers(READERS_PATIENCE) {
            return Ok(());
        }
        self.0.write(|tx| {
            for (pack, size) in tx.db.rows::<(i64, i64)>(sql, ())?.into_iter().filter(|pack| empty.contains(pack)) {
                tx.packs.delete(pack, size.cast_unsigned())?;
                tx.db.run("DELETE FROM packs WHERE id = ?", [pack])?;
            }
            Ok(())
        })
    }

    /// How many bytes in the packs belong to no block, since it was removed, mended or moved. `gc` frees them.
    #[doc(hidden)]
    pub fn unused_bytes(&self) -> Result<u64> {
        let sql = "SELECT id, size, (SELECT coalesce(sum(size), 0) FROM blocks WHERE pack = p.id AND data IS NULL) FROM packs p";
        let packs: Vec<(i64, i64, i64)> = self.0.database.snapshot()?.rows(sql, ())?;
        let unused = |(pack, size, used): (i64, i64, i64)| {
            let length = files::length(&self.0.packs.path(pack))?.unwrap_or(0);
            Ok(length.min(size.cast_unsigned()).saturating_sub(used.cast_unsigned()))
        };
        packs.into_iter().map(unused).sum()
    }
}

fn remote_error(cause: std::io::Error) -> Error {
    Error::File { path: "the object store".into(), cause }
}
