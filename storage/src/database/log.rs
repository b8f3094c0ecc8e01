//! The write-ahead log of an index that no store has open.

use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use crate::{Error, Result, folder::files};

/// The name of the database's log in a data folder.
pub(crate) const LOG: &str = "index.db-wal";
/// SQLite's index of the log, which it makes again.
const LOG_INDEX: &str = "index.db-shm";

/// Moves a folder's log, if it has one, into the database file.
pub(crate) fn fold_log(folder: &Path) -> Result<()> {
    if files::length(&folder.join(LOG))? > Some(0) {
        let db = Connection::open_with_flags(folder.join(super::FILE), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        db.execute_batch("PRAGMA fullfsync = ON; PRAGMA synchronous = FULL")?;
        if db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", (), |row| row.get(0))? {
            return Err(Error::Database(format!("another program is reading the index in {}", folder.display())));
        }
    }
    remove_log(folder)
}

/// Removes a log that is empty, or has been copied.
pub(crate) fn remove_log(folder: &Path) -> Result<()> {
    [LOG, LOG_INDEX].into_iter().try_for_each(|name| files::remove(&folder.join(name)))
}
