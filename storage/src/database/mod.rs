//! Connections: the schema's version, the one writer, and snapshots for readers.

mod kept;
mod log;
mod readers;
pub(crate) mod schema;

use std::{
    ops::Deref,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::SeqCst, fence},
    time::Duration,
};

use parking_lot::{Mutex, MutexGuard};
use rusqlite::{Connection, OpenFlags};

pub(crate) use self::log::{LOG, fold_log, remove_log};
use self::readers::{Readers, Reading};
use crate::{Clock, Error, Result, sql::Sql};

/// The name of the database in a data folder.
pub(crate) const FILE: &str = "index.db";

const IDLE_READERS: usize = 4;
const WRITER_CACHE_KIB: i64 = 24 << 10;
/// It holds all the pages that a long import's transaction changes, so none is written twice.
const WIDE_CACHE_KIB: i64 = 96 << 10;
const READER_CACHE_KIB: i64 = 4 << 10;

pub(crate) struct Database {
    path: PathBuf,
    // Declared before the writer, so that the last connection to close is one that can fold the log into the file.
    idle: Mutex<Vec<Connection>>,
    writer: Option<Mutex<Connection>>,
    /// How often the writer has been taken.
    writes: AtomicU64,
    readers: Readers,
}

impl Database {
    /// Opens or makes the database. One of an earlier version must be [upgraded](schema::upgrade) before it is used.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let mut db =
            connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE, WRITER_CACHE_KIB)?;
        let is_new = schema::version(&db)? == 0;
        // Without `fullfsync`, which other platforms ignore, a commit on macOS stops at the drive's cache.
        db.execute_batch(
            "PRAGMA fullfsync = ON; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 67108864",
        )?;
        if is_new {
            schema::create(&mut db)?;
        }
        Ok(Self {
            path: path.to_owned(),
            idle: Mutex::default(),
            writer: Some(Mutex::new(db)),
            writes: AtomicU64::new(0),
            readers: Readers::default(),
        })
    }

    /// Opens a copy that another program keeps up to date.
    ///
    /// That program writes pages under SQLite's exclusive lock, and need not move the file's change counter. A
    /// connection that stayed open could answer from old pages, or hold the lock for good, so each snapshot has a new one.
    pub(crate) fn follow(path: &Path) -> Result<Self> {
        let database = Self {
            path: path.to_owned(),
            idle: Mutex::default(),
            writer: None,
            writes: AtomicU64::new(0),
            readers: Readers::default(),
        };
        database.snapshot()?;
        Ok(database)
    }

    pub(crate) fn is_replica(&self) -> bool {
        self.writer.is_none()
    }

    pub(crate) fn writer(&self) -> Result<MutexGuard<'_, Connection>> {
        let writer = self.writer.as_ref().ok_or(Error::ReadOnly)?.lock();
        self.writes.fetch_add(1, SeqCst);
        Ok(writer)
    }

    pub(crate) fn widen_cache(&self, wide: bool) -> Result<()> {
        Ok(self.writer()?.pragma_update(None, "cache_size", -if wide { WIDE_CACHE_KIB } else { WRITER_CACHE_KIB })?)
    }

    /// How many writes there have been, if all have ended. A copy is written by another program, so it cannot tell.
    pub(crate) fn ended_writes(&self) -> Option<u64> {
        // In this order, since a write that is counted has taken the lock before.
        let writes = self.writes.load(SeqCst);
        let is_writing = self.writer.as_ref()?.is_locked();
        fence(SeqCst);
        (!is_writing).then_some(writes)
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot<'_>> {
        let reading = self.readers.enter(self.is_replica());
        let idle = self.idle.lock().pop();
        let db = idle.map_or_else(|| connect(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY, READER_CACHE_KIB), Ok)?;
        db.run("BEGIN", ())?;
        if self.is_replica() {
            // The primary can be upgraded under a replica that is running.
            schema::require_current(&db)?;
        }
        let mut clock = Clock::read(&db)?;
        if self.is_replica() {
            // A copy can be caught half updated, so nothing that is cached from it outlives a heartbeat.
            clock.rights = clock.rights.wrapping_add(clock.beat);
            clock.epoch = clock.epoch.wrapping_add(clock.beat);
        }
        Ok(Snapshot { database: self, db: Link::Reader(Some(db)), clock, _reading: reading })
    }

    /// What the writer's open transaction has made of the database. Its clock has not moved, so no cache may be used.
    pub(crate) fn uncommitted<'a>(&'a self, writer: &'a Connection) -> Result<Snapshot<'a>> {
        let clock = Clock::read(writer)?;
        Ok(Snapshot { database: self, db: Link::Writer(writer), clock, _reading: self.readers.enter(false) })
    }

    /// Waits for the snapshots that are open now, and returns whether they all ended in time.
    pub(crate) fn outlast_readers(&self, limit: Duration) -> bool {
        self.readers.outlast(limit)
    }
}

fn connect(path: &Path, flags: OpenFlags, cache_kib: i64) -> Result<Connection> {
    let db = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    db.busy_timeout(Duration::from_secs(10))?;
    // Without this, a statement that could use a partial index is compiled again for each new parameter.
    db.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    db.set_prepared_statement_cache_capacity(192);
    db.pragma_update(None, "cache_size", -cache_kib)?;
    Ok(db)
}

/// The database as it was at one moment.
pub(crate) struct Snapshot<'a> {
    database: &'a Database,
    db: Link<'a>,
    pub(crate) clock: Clock,
    _reading: Reading<'a>,
}

enum Link<'a> {
    Reader(Option<Connection>),
    Writer(&'a Connection),
}

impl Deref for Snapshot<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        match &self.db {
            Link::Reader(db) => db.as_ref().expect("the connection is taken only on drop"),
            Link::Writer(db) => db,
        }
    }
}

impl Drop for Snapshot<'_> {
    fn drop(&mut self) {
        let Link::Reader(db) = &mut self.db else { return };
        if let Some(db) = db.take().filter(|db| !self.database.is_replica() && db.run("ROLLBACK", ()).is_ok()) {
            let mut idle = self.database.idle.lock();
            if idle.len() < IDLE_READERS {
                idle.push(db);
            }
        }
    }
}
