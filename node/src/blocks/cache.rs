//! Keeps on the local disk the blocks last read from the object store. It can be deleted at any time.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
};

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use scrim_storage::internal::platform;

use crate::folder::make_private;

struct Contents {
    sizes: LruCache<String, u64>,
    bytes: u64,
}

pub(super) struct BlockCache {
    folder: PathBuf,
    limit: u64,
    contents: Mutex<Contents>,
}

impl BlockCache {
    /// Takes over the files that are there, the oldest first in line to go.
    pub(super) fn open(folder: PathBuf, limit: u64) -> Self {
        let describe = |entry: fs::DirEntry| {
            let metadata = entry.metadata().ok()?;
            Some((metadata.modified().ok()?, entry.file_name().into_string().ok()?, metadata.len()))
        };
        let mut found: Vec<_> = fs::read_dir(&folder).into_iter().flatten().flatten().filter_map(describe).collect();
        // What other software leaves here is not the cache's to delete.
        found.retain(|(_, name, _)| name.ends_with(".block") && !name.starts_with('.') || name.starts_with(".tmp"));
        found.sort_unstable();
        let cache = Self { folder, limit, contents: Mutex::new(Contents { sizes: LruCache::unbounded(), bytes: 0 }) };
        found.into_iter().for_each(|(_, name, size)| cache.count(&mut cache.contents.lock(), name, size));
        cache
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.contents.lock().sizes.get(name).is_some()
    }

    /// The caller checks the bytes: nothing here is synced, so a crash can leave a file short.
    pub(super) fn get(&self, name: &str) -> Option<Bytes> {
        self.contents.lock().sizes.get(name)?;
        fs::read(self.folder.join(name)).ok().map(Bytes::from)
    }

    pub(super) fn put(&self, name: &str, data: &[u8]) -> io::Result<()> {
        if data.len() as u64 > self.limit {
            return Ok(());
        }
        make_private(&self.folder).map_err(io::Error::other)?;
        let mut file = platform::temporary_file(&self.folder)?;
        file.write_all(data)?;
        let mut contents = self.contents.lock();
        file.persist(self.folder.join(name))?;
        self.count(&mut contents, name.to_owned(), data.len() as u64);
        Ok(())
    }

    pub(super) fn remove(&self, name: &str) {
        let mut contents = self.contents.lock();
        contents.bytes -= contents.sizes.pop(name).unwrap_or(0);
        _ = fs::remove_file(self.folder.join(name));
    }

    fn count(&self, contents: &mut Contents, name: String, size: u64) {
        contents.bytes += size;
        contents.bytes -= contents.sizes.put(name, size).unwrap_or(0);
        while contents.bytes > self.limit
            && let Some((name, size)) = contents.sizes.pop_lru()
        {
            contents.bytes -= size;
            _ = fs::remove_file(self.folder.join(name));
        }
    }
}
