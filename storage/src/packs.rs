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
    Damage, Error, Result,
    error::on,
    folder::{files, stamp::Stamper},
    model::{BlockId, found},
    platform,
    sql::Sql,
};

/// The largest block without links that stays in its row.
pub(crate) const MAX_INLINE_BYTES: usize = 16 << 10;
/// A pack that has reached this size takes no more blocks.
pub(crate) const FULL_PACK_BYTES: i64 = 256 << 20;
const OPEN_PACKS: NonZeroUsize = NonZeroUsize::new(64).unwrap();
/// The name of the packs' folder in a data folder.
const FOLDER: &str = "blocks";

/// An object store that holds the blocks that have been moved out of the packs. Storage checks what it returns.
pub trait RemoteBlocks: Send + Sync {
    /// The bytes that were put under this CID.
    fn get(&self, cid: &Cid) -> io::Result<Bytes>;
    /// Stores blocks, and returns once they are durable.
    fn put(&self, blocks: &[Block]) -> io::Result<()>;
    /// Removes blocks. One that is not there is no error.
    fn delete(&self, cids: &[Cid]) -> io::Result<()>;
    /// Whether it wants to be told of blocks before they are read.
    fn reads_ahead(&self) -> bool {
        false
    }
    /// Starts to fetch a block that `get` will soon be asked for, without waiting. Returns whether it had room to.
    fn read_ahead(&self, _cid: &Cid, _size: u32) -> bool {
        false
    }
}

pub(crate) struct Packs {
    folder: PathBuf,
    open: Mutex<LruCache<i64, Arc<File>>>,
    /// Each pack that the open transaction has added to, with its size before.
    uncommitted: Mutex<Vec<(i64, u64)>>,
    /// The packs that were missing or short when the folder was opened, each with the size that it should have.
    short: Mutex<Vec<(i64, u64)>>,
    /// Only the packs of a folder that is open for writing have one.
    pub(crate) stamper: Option<Stamper>,
    pub(crate) remote: OnceLock<Arc<dyn RemoteBlocks>>,
}

impl Packs {
    /// The packs of a data folder, to read.
    pub(crate) fn new(data_dir: &Path) -> Self {
        Self {
            folder: data_dir.join(FOLDER),
            open: Mutex::new(LruCache::new(OPEN_PACKS)),
            uncommitted: Mutex::default(),
            short: Mutex::default(),
            stamper: None,
            remote: OnceLock::new(),
        }
    }

    /// The same, to write too.
    pub(crate) fn stamped(data_dir: &Path, stamper: Stamper, short: Vec<(i64, u64)>) -> Self {
        Self { stamper: Some(stamper), short: short.into(), ..Self::new(data_dir) }
    }

    /// No pack changes while one is lacking: their disk may not be mounted, or a restore may be under way.
    pub(crate) fn require_all(&self) -> Result<()> {
        let mut short = self.short.lock();
        while let Some(&(pack, size)) = short.last() {
            let path = self.path(pack);
            match files::length(&path)? {
                None => return Err(Error::Damaged { path, damage: Damage::Missing }),
                Some(length) if length < size => return Err(Error::Damaged { path, damage: Damage::CutShort }),
                Some(_) => _ = short.pop(),
            }
        }
        Ok(())
    }

    pub(crate) fn path(&self, pack: i64) -> PathBuf {
        self.folder.join(format!("{pack:08}.pack"))
    }

    /// The numbers of the files that are named as packs are. Any other file is not Scrim's.
    pub(crate) fn on_disk(&self) -> Result<Vec<i64>> {
        let entries = match fs::read_dir(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(on(&self.folder))?,
        };
        let mut packs = Vec::new();
        for entry in entries {
            let path = entry.map_err(on(&self.folder))?.path();
            let number = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
            packs.extend(number.filter(|&pack| pack > 0 && self.path(pack) == path));
        }
        packs.sort_unstable();
        Ok(packs)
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
        read_at(&file, offset.cast_unsigned(), size)
    }

    fn read_remote(&self, cid: &Cid) -> io::Result<Bytes> {
        let remote =
            self.remote.get().ok_or_else(|| io::Error::other("they are in an object store, and none is set"))?;
        let block = Block::verify(cid, remote.get(cid)?);
        block.map(|block| block.data().clone()).map_err(|_| io::Error::other("the object store returned other bytes"))
    }

    /// Makes the next reads open the files that now have the packs' names.
    pub(crate) fn close_files(&self) {
        self.open.lock().clear();
    }

    /// Deletes a pack that holds no block. Call it with the writer held.
    pub(crate) fn delete(&self, pack: i64, size: u64) -> Result<()> {
        self.require_all()?;
        self.open.lock().pop(&pack);
        let path = self.path(pack);
        match files::length(&path)? {
            Some(length) if length > size => Err(Error::Damaged { path, damage: Damage::Unaccounted(length - size) }),
            Some(_) => files::cut(&path, 0),
            None => Ok(()),
        }
    }

    /// Notes that the open transaction has committed.
    pub(crate) fn keep_appended(&self) {
        self.uncommitted.lock().clear();
    }

    /// Gives back the room that a failed transaction took, which on a full disk is all there is.
    pub(crate) fn take_back_appended(&self) {
        for (pack, size) in std::mem::take(&mut *self.uncommitted.lock()) {
            if files::cut(&self.path(pack), size).is_err() {
                self.stamper.iter().for_each(Stamper::leave_unfinished);
            }
        }
    }
}

pub(crate) fn read_at(file: &File, offset: u64, size: u32) -> io::Result<Bytes> {
    let mut data = vec![0; size as usize];
    platform::read_exact_at(file, &mut data, offset)?;
    Ok(data.into())
}

/// Appends to the newest pack within one transaction. It never writes where a file has bytes already.
pub(crate) struct Appender {
    pack: i64,
    size: i64,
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
        packs.require_all()?;
        let length = |pack| Ok::<_, Error>(files::length(&packs.path(pack))?.unwrap_or(0).cast_signed());
        let (pack, size) = match db.row("SELECT id, size FROM packs ORDER BY id DESC LIMIT 1", ())? {
            Some((pack, size)) if size < FULL_PACK_BYTES && length(pack)? == size => (pack, size),
            _ => (db.add("INSERT INTO packs (size) VALUES (0)", ())?, 0),
        };
        let path = packs.path(pack);
        if let extra @ 1.. = length(pack)? - size {
            return Err(Error::Damaged { path, damage: Damage::Unaccounted(extra.cast_unsigned()) });
        }
        packs.stamper.as_ref().ok_or(Error::ReadOnly)?.will_append()?;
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
        packs.uncommitted.lock().push((pack, size.cast_unsigned()));
        Ok(Self { pack, size, file, path })
    }

    /// Makes the appended bytes durable. The commit comes after this.
    pub(crate) fn finish(self, db: &Connection) -> Result<()> {
        self.file.sync_data().map_err(on(&self.path))?;
        db.run("UPDATE packs SET size = ? WHERE id = ?", (self.size, self.pack)).map(drop)
    }
}
