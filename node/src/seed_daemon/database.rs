//! Reads the daemon's table of blobs, and changes nothing in its folder: no file is made, and no byte written.

use std::{
    io::Read,
    path::{Path, PathBuf},
    time::Duration,
};

use bytes::Bytes;
use rusqlite::{Connection, OpenFlags, OptionalExtension, types::ValueRef};
use ruzstd::decoding::StreamingDecoder;
use scrim_proto::{
    Cid,
    block::{MAX_BLOCK_BYTES, Multihash},
};
use tempfile::TempDir;

use crate::error::{Error, Result, on};

const FILE: &str = "db/db.sqlite";
const COLUMNS: [&str; 5] = ["id", "multihash", "codec", "size", "data"];
/// The largest frame that a blob can be: zstd adds a little to what it cannot compress.
const MAX_FRAME_BYTES: i64 = MAX_BLOCK_BYTES as i64 + (64 << 10);
/// The daemon's encoder asks for no larger window.
const MAX_WINDOW_BYTES: u64 = 8 << 20;

/// A row that holds a blob.
pub(super) struct Row {
    pub(super) id: i64,
    /// None if its columns make no CID.
    pub(super) cid: Option<Cid>,
    size: i64,
}

pub(super) struct Database {
    db: Connection,
    pub(super) path: PathBuf,
    /// The copy that is being read, if there is one. It goes after the connection.
    _copy: Option<TempDir>,
}

impl Database {
    /// `scratch` is where a copy goes, if one is needed.
    pub(super) fn open(folder: &Path, scratch: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let refuse = |cause: String| {
            Error::Request(format!("{} is not a data folder of Seed's daemon: {cause}", folder.display()))
        };
        if !folder.metadata().map_err(on(folder))?.is_dir() {
            return Err(refuse(format!("it is a file; give the folder that holds {FILE}")));
        }
        if !path.try_exists().map_err(on(&path))? {
            let nearby = [folder.join("data"), folder.join("daemon"), folder.parent().unwrap_or(folder).to_owned()];
            let hint = nearby.iter().find(|other| other.join(FILE).exists());
            let hint = hint.map(|other| format!(", but {} has one", other.display())).unwrap_or_default();
            return Err(refuse(format!("it has no {FILE}{hint}")));
        }
        let failed = |error: rusqlite::Error| Error::Request(format!("cannot read {}: {error}", path.display()));
        let (db, copy) = connect(&path, scratch)?;
        let db = db.map_err(failed)?;
        db.busy_timeout(Duration::from_secs(10)).map_err(failed)?;
        let columns = db
            .prepare("SELECT name FROM pragma_table_info('blobs')")
            .and_then(|mut names| names.query_map((), |row| row.get(0))?.collect::<Result<Vec<String>, _>>());
        let columns = columns.map_err(failed)?;
        match COLUMNS.iter().find(|wanted| !columns.iter().any(|name| name == *wanted)) {
            Some(_) if columns.is_empty() => Err(refuse(format!("{FILE} has no table `blobs`"))),
            Some(missing) => Err(refuse(format!("the table `blobs` in {FILE} has no column `{missing}`"))),
            None => Ok(Self { db, path, _copy: copy }),
        }
    }

    /// How many blobs it holds.
    pub(super) fn count(&self) -> rusqlite::Result<u64> {
        self.db.query_row("SELECT count(*) FROM blobs WHERE size >= 0", (), |row| row.get(0).map(i64::unsigned_abs))
    }

    /// The next rows. Each call is a short read, so that a running daemon can go on folding its log.
    pub(super) fn rows_after(&self, id: i64, limit: u32) -> rusqlite::Result<Vec<Row>> {
        let sql = "SELECT id, multihash, codec, size FROM blobs WHERE id > ? AND size >= 0 ORDER BY id LIMIT ?";
        let mut statement = self.db.prepare_cached(sql)?;
        let rows = statement.query_map((id, limit), |row| {
            let hash = row.get_ref(1)?.as_blob().ok().and_then(|bytes| Multihash::from_bytes(bytes).ok());
            let codec = row.get::<_, i64>(2).ok().and_then(|codec| u64::try_from(codec).ok());
            let cid = codec.zip(hash).map(|(codec, hash)| Cid::new_v1(codec, hash));
            Ok(Row { id: row.get(0)?, cid, size: row.get(3).unwrap_or(i64::MAX) })
        })?;
        rows.collect()
    }

    /// A row's bytes, or what is wrong with them.
    pub(super) fn data(&self, row: &Row) -> rusqlite::Result<Result<Bytes, String>> {
        let size = match usize::try_from(row.size) {
            Ok(0) => return Ok(Ok(Bytes::new())),
            Ok(size) if size <= MAX_BLOCK_BYTES => size,
            _ => return Ok(Err(format!("its size of {} bytes is over the limit of 2 MiB", row.size))),
        };
        let mut statement = self.db.prepare_cached("SELECT data FROM blobs WHERE id = ? AND length(data) <= ?")?;
        let data = statement.query_row((row.id, MAX_FRAME_BYTES), |found| match found.get_ref(0)? {
            ValueRef::Blob(frame) => Ok(decompress(frame, size)),
            _ => Ok(Err("its data is not a zstd frame".into())),
        });
        Ok(data.optional()?.unwrap_or_else(|| Err("its data is missing, or larger than any blob".into())))
    }
}

/// SQLite's ordinary read-only mode makes a log and its shared index if they are absent, and writes to that index.
fn connect(path: &Path, scratch: &Path) -> Result<(rusqlite::Result<Connection>, Option<TempDir>)> {
    std::fs::File::open(path).map_err(on(path))?;
    // SQLite looks for its other files beside the real one.
    let path = &path.canonicalize().map_err(on(path))?;
    let beside = |suffix: &str| {
        let mut name = path.clone().into_os_string();
        name.push(suffix);
        PathBuf::from(name)
    };
    let (log, index) = (beside("-wal"), beside("-shm"));
    let mode = match (log.exists(), index.exists()) {
        (true, true) => "readonly_shm=1",
        (false, _) => "immutable=1",
        // A log without its index is that of a copied folder, and cannot be read where it is.
        (true, false) => {
            let copy = tempfile::Builder::new().prefix(".seed-").tempdir_in(scratch).map_err(on(scratch))?;
            for (from, name) in [(path, "db"), (&log, "db-wal")] {
                let mut to = std::fs::File::create(copy.path().join(name)).map_err(on(copy.path()))?;
                std::fs::File::open(from).and_then(|mut from| std::io::copy(&mut from, &mut to)).map_err(on(from))?;
            }
            return Ok((Connection::open(copy.path().join("db")), Some(copy)));
        }
    };
    let uri = url::Url::from_file_path(path).map_err(|()| Error::Request(format!("cannot open {}", path.display())))?;
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Ok((Connection::open_with_flags(format!("{uri}?{mode}"), flags), None))
}

/// Decodes one frame, and never more than its stated size and one window of it.
fn decompress(frame: &[u8], size: usize) -> Result<Bytes, String> {
    let damaged = |cause: &dyn std::fmt::Display| format!("its zstd frame is damaged: {cause}");
    let decoder =
        StreamingDecoder::new_with_max_window_size(frame, MAX_WINDOW_BYTES).map_err(|error| damaged(&error))?;
    let mut data = Vec::with_capacity(size + 1);
    decoder.take(size as u64 + 1).read_to_end(&mut data).map_err(|error| damaged(&error))?;
    if data.len() == size {
        Ok(data.into())
    } else {
        Err(format!("its data does not have its stated size of {size} bytes"))
    }
}
