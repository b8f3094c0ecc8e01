//! Which files the public mirror should hold, which it does, and what the caches must forget.
//!
//! [`MirrorLedger::survey`] asks the public's view about each blob, and records each change of answer with its time.
//! Whoever applies the changes takes them from [`MirrorLedger::due`], and reports to [`MirrorLedger::settle`].

mod judge;
mod survey;

use std::sync::Arc;

use rusqlite::{
    Connection,
    types::{FromSql, FromSqlError, FromSqlResult, ValueRef},
};
use scrim_proto::{Cid, Millis, block::cid_from_bytes};

pub use self::survey::Survey;
use crate::{Result, now, sql::Sql, store::Core};

/// The wait after a first failure. It doubles with each further one,
const FIRST_RETRY: Millis = 1000;
/// up to this.
const LAST_RETRY: Millis = 300_000;

/// What the public has of a blob: the column `public`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exposure {
    Withheld = 0,
    /// A whole file, which the mirror should hold.
    File = 1,
    /// Any other blob that the gateway serves, so that a cache may hold it.
    Served = 2,
}

impl Exposure {
    fn recorded(db: &Connection, cid: &Cid) -> Result<Self> {
        Ok(match db.value("SELECT public FROM mirror_files WHERE cid = ?", [cid.to_bytes()])? {
            Some(1) => Self::File,
            Some(2) => Self::Served,
            _ => Self::Withheld,
        })
    }
}

/// A column that holds a CID's bytes.
struct CidColumn(Cid);

impl FromSql for CidColumn {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        cid_from_bytes(value.as_blob()?).map(Self).ok_or(FromSqlError::InvalidType)
    }
}

/// The two queues of outdated blobs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MirrorQueue {
    /// What must leave the mirror or the caches.
    Withdrawals,
    /// What must enter the mirror.
    Uploads,
}

/// A blob for which the mirror or the caches are behind.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outdated {
    /// Which.
    pub cid: Cid,
    /// When what the public has of it last changed.
    pub changed: Millis,
    /// Whether the mirror has yet to match that. Clear it once it does.
    pub unmirrored: bool,
    /// Whether the caches have yet to forget it. Clear it once they have.
    pub unpurged: bool,
    /// Set it if the try failed.
    pub error: Option<String>,
    /// Set it to put off what is left, if nothing failed.
    pub not_before: Millis,
    /// Set it to the latest time for the next try, if this one failed.
    pub retry_by: Option<Millis>,
    attempts: u32,
}

/// How far the mirror and the caches are behind.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MirrorBacklog {
    /// Files that have yet to enter or leave the mirror.
    pub outdated: u64,
    /// Blobs whose last purge is still to come.
    pub unpurged: u64,
    /// Those of either kind whose last try failed.
    pub failing: u64,
    /// Why one of them did.
    pub error: Option<String>,
}

/// The record of the mirror's state. It survives a restart, and a reindex.
#[derive(Clone)]
pub struct MirrorLedger(pub(crate) Arc<Core>);

impl MirrorLedger {
    /// Up to `limit` blobs of a queue whose next try is at or before `by`, the earliest first.
    pub fn due(&self, queue: MirrorQueue, by: Millis, limit: u32) -> Result<Vec<Outdated>> {
        let states = if queue == MirrorQueue::Uploads { "1" } else { "0, 2" };
        let sql = format!(
            "SELECT cid, changed, mirrored < changed, purged < changed, attempts FROM mirror_files
             WHERE (mirrored < changed OR purged < changed) AND public IN ({states}) AND retry <= ? ORDER BY retry LIMIT ?"
        );
        let outdated = |(CidColumn(cid), changed, unmirrored, unpurged, attempts)| Outdated {
            cid,
            changed,
            unmirrored,
            unpurged,
            error: None,
            not_before: 0,
            retry_by: None,
            attempts,
        };
        Ok(self.0.database.snapshot()?.rows(&sql, (by, limit))?.into_iter().map(outdated).collect())
    }

    /// Records how some tries ended. A blob that has changed since it was taken stays outdated.
    pub fn settle(&self, queue: MirrorQueue, tried: &[Outdated]) -> Result<()> {
        self.0.write(|tx| {
            for file in tried {
                let (attempts, retry) = match file.error {
                    Some(_) => {
                        let usual = now() + (FIRST_RETRY << file.attempts.min(16)).min(LAST_RETRY);
                        (file.attempts + 1, file.retry_by.map_or(usual, |latest| latest.min(usual)))
                    }
                    None => (0, file.not_before),
                };
                let cid = file.cid.to_bytes();
                let unchanged = tx.db.run(
                    "UPDATE mirror_files SET mirrored = iif(?, mirrored, changed), purged = iif(?, purged, changed),
                            attempts = ?, retry = ?, error = ? WHERE cid = ? AND changed = ?",
                    (file.unmirrored, file.unpurged, attempts, retry, &file.error, &cid, file.changed),
                )?;
                // The upload may have landed after the removal that its change called for.
                if unchanged == 0 && queue == MirrorQueue::Uploads {
                    note_stray(tx.db, &file.cid)?;
                }
                let done =
                    "DELETE FROM mirror_files WHERE cid = ? AND public = 0 AND mirrored = changed AND purged = changed";
                tx.db.run(done, [&cid])?;
            }
            Ok(())
        })
    }

    /// Makes every outdated blob due now.
    pub fn retry_now(&self) -> Result<()> {
        let sql = "UPDATE mirror_files SET retry = 0 WHERE (mirrored < changed OR purged < changed) AND retry != 0";
        self.0.write(|tx| tx.db.run(sql, ()).map(drop))
    }

    /// Those of these objects that the mirror should not hold.
    pub fn strays(&self, found: &[Cid]) -> Result<Vec<Cid>> {
        let (db, mut strays) = (self.0.database.snapshot()?, Vec::new());
        for cid in found {
            strays.extend((Exposure::recorded(&db, cid)? != Exposure::File).then_some(*cid));
        }
        Ok(strays)
    }

    /// Queues the removal of objects that were found in the mirror, unless it should hold them.
    pub fn remove_strays(&self, strays: &[Cid]) -> Result<()> {
        self.0.write(|tx| strays.iter().try_for_each(|cid| note_stray(tx.db, cid)))
    }

    /// Up to `limit` of the files that are current in the mirror, in order, after one.
    pub fn current(&self, after: Option<&Cid>, limit: u32) -> Result<Vec<Cid>> {
        let sql =
            "SELECT cid FROM mirror_files WHERE cid > ? AND public = 1 AND mirrored = changed ORDER BY cid LIMIT ?";
        let cids = self.0.database.snapshot()?.values(sql, (after.map(Cid::to_bytes).unwrap_or_default(), limit))?;
        Ok(cids.into_iter().map(|CidColumn(cid)| cid).collect())
    }

    /// Queues files to be uploaded again.
    pub fn upload_again(&self, lost: &[Cid]) -> Result<()> {
        let sql = "UPDATE mirror_files SET mirrored = 0, retry = 0 WHERE cid = ? AND public = 1";
        self.0.write(|tx| lost.iter().try_for_each(|cid| tx.db.run(sql, [cid.to_bytes()]).map(drop)))
    }

    /// Queues every file to be uploaded again, for a mirror in a new place.
    pub fn upload_all_again(&self) -> Result<()> {
        self.0.write(|tx| tx.db.run("UPDATE mirror_files SET mirrored = 0, retry = 0 WHERE public = 1", ()).map(drop))
    }

    /// How far the mirror and the caches are behind.
    pub fn backlog(&self) -> Result<MirrorBacklog> {
        let sql =
            "SELECT coalesce(sum(mirrored < changed), 0), coalesce(sum(purged < changed), 0), count(error), max(error)
                   FROM mirror_files WHERE mirrored < changed OR purged < changed";
        let (outdated, unpurged, failing, error): (i64, i64, i64, _) =
            self.0.database.snapshot()?.row(sql, ())?.unwrap_or_default();
        let [outdated, unpurged, failing] = [outdated, unpurged, failing].map(i64::unsigned_abs);
        Ok(MirrorBacklog { outdated, unpurged, failing, error })
    }

    /// How many files are current in the mirror.
    pub fn files(&self) -> Result<u64> {
        let sql = "SELECT count(*) FROM mirror_files WHERE public = 1 AND mirrored = changed";
        Ok(self.0.database.snapshot()?.value::<i64>(sql, ())?.unwrap_or(0).unsigned_abs())
    }
}

/// Moves a blob to a state. What it was behind in, it stays behind in.
fn record(db: &Connection, cid: &Cid, state: Exposure, unmirrored: bool, unpurged: bool) -> Result<()> {
    let sql = "INSERT INTO mirror_files (cid, public, changed, mirrored, purged) VALUES (?1, ?2, ?3, iif(?4, 0, ?3), iif(?5, 0, ?3))
               ON CONFLICT DO UPDATE SET public = ?2, changed = max(?3, changed + 1), attempts = 0, retry = 0, error = NULL,
                   mirrored = iif(?4 OR mirrored < changed, mirrored, max(?3, changed + 1)),
                   purged = iif(?5 OR purged < changed, purged, max(?3, changed + 1))";
    db.run(sql, (cid.to_bytes(), state as i64, now(), unmirrored, unpurged)).map(drop)
}

fn note_stray(db: &Connection, cid: &Cid) -> Result<()> {
    match Exposure::recorded(db, cid)? {
        Exposure::File => Ok(()),
        state => record(db, cid, state, true, true),
    }
}
