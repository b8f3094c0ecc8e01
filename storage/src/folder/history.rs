//! Names each state that an index has been in, so that a copy can be placed: earlier, later, or on another branch.

use rusqlite::{Connection, OptionalExtension, Result};

/// The index after one commit. The default is the state before any, which every history includes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Point {
    /// The token of the first run, which all copies of one index share.
    pub(crate) root: i64,
    pub(crate) run: i64,
    pub(crate) token: i64,
    pub(crate) commits: i64,
}

impl Point {
    /// Where an index is now. One of format 1 has no history.
    pub(crate) fn of(db: &Connection) -> Result<Self> {
        if !has_history(db)? {
            return Ok(Self::default());
        }
        let sql =
            "SELECT (SELECT token FROM history WHERE id = 1), id, token, commits FROM history ORDER BY id DESC LIMIT 1";
        Ok(db.query_row(sql, (), Self::read).optional()?.unwrap_or_default())
    }

    /// Whether an index has been in this state.
    pub(crate) fn is_in(self, db: &Connection) -> Result<bool> {
        let sql = "SELECT 1 FROM history WHERE id = ? AND token = ? AND commits >= ?";
        Ok(self == Self::default()
            || has_history(db)? && db.prepare(sql)?.exists((self.run, self.token, self.commits))?)
    }

    /// Counts the open transaction. `run` is the run that this process began, if it has committed before.
    pub(crate) fn advance(db: &Connection, run: Option<i64>) -> Result<Self> {
        let sql = "INSERT INTO history VALUES (?, random(), 1) ON CONFLICT DO UPDATE SET commits = commits + 1
                   RETURNING coalesce((SELECT token FROM history WHERE id = 1), token), id, token, commits";
        db.prepare_cached(sql)?.query_row([run], Self::read)
    }

    fn read(row: &rusqlite::Row<'_>) -> Result<Self> {
        Ok(Self { root: row.get(0)?, run: row.get(1)?, token: row.get(2)?, commits: row.get(3)? })
    }
}

fn has_history(db: &Connection) -> Result<bool> {
    db.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'history'")?.exists(())
}

/// Disowns every state before this process's run, so that no backup of one is replaced.
pub(crate) fn branch(db: &Connection, run: Option<i64>) -> Result<()> {
    db.execute("UPDATE history SET commits = 0 WHERE id IS NOT ?", [run]).map(drop)
}
