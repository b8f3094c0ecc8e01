//! Where a block's bytes live: in its row, in an append-only pack file, or in an object store.
//!
//! SQLite writes a large value twice, once to its log and once to the file, so large blocks go to packs.

use std::{
    fs::{self, File},
    io,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::Connection;
use scrim_proto::{Block, Cid};

use crate::{
    Error, Result,
    error::on,
    model::{BlockId, found},
    platform,
    sql::Sql,
};

/// The largest block without links that stays in its row.
pub(crate) const MAX_INLINE_BYTES: usize = 16 << 10;
/// A pack that has reached this size takes no more blocks.
const FULL_PACK_BYTES: i64 = 256 << 20;
const OPEN_PACKS: NonZeroUsize = NonZeroUsize::new(64).unwrap();
/// The name of the packs' folder in a data folder.
pub(crate) const FOLDER: &str = "blocks";

/// An object store that holds the blocks that have been moved out of the packs. Storage checks what it returns.
pub trait RemoteBlocks: Send + Sync {
    /// The bytes that were put under this CID.
    fn get(&self, cid: &Cid) -> io::Result<Bytes>;
    /// Stores blocks, and returns once they are durable.
    fn put(&self, blocks: &[Block]) -> io::Result<()>;
    /// Removes blocks. One that is not there is no error.
    fn delete(&self, cids: &[Cid]) -> io::Result<()>;
}

pub(crate) struct Packs {
    folder: PathBuf,
    open: Mutex<LruCache<i64, Arc<File>>>,
    pub(crate) remote: OnceLock<Arc<dyn RemoteBlocks>>,
}

impl Packs {
    pub(crate) fn new(data_dir: &Path) -> Self {
        Self { folder: data_dir.join(FOLDER), open: Mutex::new(LruCache::new(OPEN_PACKS)), remote: OnceLock::new() }
    }

    pub(crate) fn path(&self, pack: i64) -> PathBuf {
        self.folder.join(format!("{pack:08}.pack"))
    }

    /// A block's bytes, wherever they are.
    pub(crate) fn read(&self, db: &Connection, block: BlockId, cid: &Cid) -> Result<Bytes> {
        let row = db.row("SELECT data, pack, offset, size FROM blocks WHERE id = ?", [block])?;
        let bytes = match found::<(Option<Vec<u8>>, Option<i64>, Option<i64>, u32)>(row)? {
            (Some(data), ..) => Ok(data.into()),
            (_, Some(pack), Some(offset), size) => self.read_packed(pack, offset, size),
            _ => self.read_remote(cid),
        };
        bytes.map_err(|cause| Error::Unavailable { cid: Box::new(*cid), cause: cause.to_string() })
    }

    fn read_packed(&self, pack: i64, offset: i64, size: u32) -> io::Result<Bytes> {
        let file = self.open.lock().try_get_or_insert(pack, || File::open(self.path(pack)).map(Arc::new))?.clone();
        let mut data = vec![0; size as usize];
        platform::read_exact_at(&file, &mut data, offset.cast_unsigned())?;
        Ok(data.into())
    }

    fn read_remote(&self, cid: &Cid) -> io::Result<Bytes> {
        let remote =
            self.remote.get().ok_or_else(|| io::Error::other("they are in an object store, and none is set"))?;
        let block = Block::verify(cid, remote.get(cid)?);
        block.map(|block| block.data().clone()).map_err(|_| io::Error::other("the object store returned other bytes"))
    }

    /// Deletes the files of packs that the database no longer lists. Call it with the writer held.
    pub(crate) fn sweep(&self, db: &Connection) -> Result<()> {
        self.open.lock().clear();
        let listed: Vec<PathBuf> = db.values("SELECT id FROM packs", ())?.into_iter().map(|id| self.path(id)).collect();
        for entry in fs::read_dir(&self.folder).into_iter().flatten() {
            let path = entry.map_err(on(&self.folder))?.path();
            if path.extension().is_some_and(|extension| extension == "pack") && !listed.contains(&path) {
                fs::remove_file(&path).map_err(on(&path))?;
            }
        }
        Ok(())
    }
}

/// Appends to the newest pack within one transaction.
///
/// It starts at the size that the database has committed, so what a crash left beyond that is overwritten.
pub(crate) struct Appender {
    pack: i64,
    size: i64,
    /// How much of the file must stay when this is dropped.
    kept: i64,
    file: File,
    path: PathBuf,
}

impl Appender {
    /// Writes the bytes, and returns their pack and offset.
    pub(crate) fn append(slot: &mut Option<Self>, packs: &Packs, db: &Connection, data: &[u8]) -> Result<(i64, i64)> {
        if let Some(full) = slot.take_if(|appender| appender.size >= FULL_PACK_BYTES) {
            full.finish(db)?;
        }
        let appender = match slot {
            Some(appender) => appender,
            None => slot.insert(Self::open(packs, db)?),
        };
        let offset = appender.size;
        platform::write_all_at(&appender.file, data, offset.cast_unsigned()).map_err(on(&appender.path))?;
        appender.size += data.len() as i64;
        Ok((appender.pack, offset))
    }

    fn open(packs: &Packs, db: &Connection) -> Result<Self> {
        let (pack, size) = match db.row("SELECT id, size FROM packs ORDER BY id DESC LIMIT 1", ())? {
            Some((pack, size)) if size < FULL_PACK_BYTES => (pack, size),
            _ => (db.add("INSERT INTO packs (size) VALUES (0)", ())?, 0),
        };
        let path = packs.path(pack);
        let open = || {
            if size > 0 {
                return File::options().write(true).open(&path);
            }
            platform::create_private_folder(&packs.folder)?;
            let file = platform::open_private_file(&path)?;
            // The file's name must be as durable as its bytes.
            packs.folder.ancestors().take(2).try_for_each(platform::sync_folder)?;
            Ok(file)
        };
        let file = open().map_err(on(&path))?;
        Ok(Self { pack, size, kept: size, file, path })
    }

    /// Makes the appended bytes durable. The commit comes after this.
    pub(crate) fn finish(mut self, db: &Connection) -> Result<()> {
        self.file.sync_data().map_err(on(&self.path))?;
        self.kept = self.size;
        db.run("UPDATE packs SET size = ? WHERE id = ?", (self.size, self.pack)).map(drop)
    }
}

impl Drop for Appender {
    /// Gives back the room that a failed write took, which on a full disk is all there is.
    fn drop(&mut self) {
        _ = self.file.set_len(self.kept.cast_unsigned());
    }
}
