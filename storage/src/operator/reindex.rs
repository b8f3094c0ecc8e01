//! `reindex`: works out the index again beside the one in use, and replaces that only if they differ.

use super::check;
use crate::{CheckReport, Operator, Result, search, sql::Sql};

/// How many resources' search entries are removed at a time.
const STEP_RESOURCES: i64 = 16;

impl Operator {
    /// Works out the index again from the blobs, in a copy, while reads and writes go on. Only an index that turns out
    /// to be wrong is then built anew in place, during which readers see the old one and writers wait.
    pub fn reindex(&self, progress: &mut dyn FnMut(u64)) -> Result<()> {
        self.require_writable()?;
        match self.is_sound(progress) {
            Ok(true) => return self.make_search_again(),
            Ok(false) => tracing::warn!("the index is wrong, and writes wait until it has been built anew"),
            Err(error) => tracing::warn!("writes wait until the index has been built anew, since no copy was: {error}"),
        }
        self.0.write(|tx| tx.rebuild(progress))
    }

    /// Fails as a write would, if this store takes none.
    pub(super) fn require_writable(&self) -> Result<()> {
        self.0.write(|_| Ok(()))
    }

    fn is_sound(&self, progress: &mut dyn FnMut(u64)) -> Result<bool> {
        let db = self.0.database.snapshot()?;
        if db.values::<String>("PRAGMA integrity_check(1)", ())? != ["ok"] || !search::is_consistent(&db)? {
            return Ok(false);
        }
        let mut report = CheckReport::default();
        check::derived(&db, &check::copy_database(&db, &self.0.folder)?, progress, &mut report)?;
        Ok(report.problems == 0)
    }

    fn make_search_again(&self) -> Result<()> {
        let last = self.0.database.snapshot()?.value("SELECT coalesce(max(id), 0) FROM resources", ())?.unwrap_or(0);
        let firsts = (0..=last / STEP_RESOURCES).map(|step| step * STEP_RESOURCES);
        self.0.write_each(firsts, |tx, first| search::start_again(tx.db, first..first + STEP_RESOURCES))?;
        // The caches and the stored sets start again too, and so does whatever waits for the clock to bring search up to date.
        self.0.write(|tx| {
            tx.changes.narrowed = true;
            tx.db.run("DELETE FROM block_names", ())?;
            tx.db.run("DELETE FROM journal", ()).map(drop)
        })
    }
}
