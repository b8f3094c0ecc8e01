//! Removes entries, so that the next update makes again those that are still wanted.

use std::ops::Range;

use rusqlite::Connection;

use crate::{Result, model::ResourceId, sql::Sql};

/// Removes a resource's entries for the comments that are gone, and if asked those for its document.
pub(crate) fn forget(db: &Connection, resource: ResourceId, document_too: bool) -> Result<()> {
    let sql = "DELETE FROM search_entries WHERE resource = ?
               AND iif(comment IS NULL, ?, NOT EXISTS (SELECT 1 FROM record_versions WHERE blob = comment)) RETURNING id";
    forget_words(db, db.values(sql, (resource, document_too))?)
}

/// Removes all the entries of the resources whose ids are in a range, and has them made again.
pub(crate) fn start_again(db: &Connection, resources: Range<i64>) -> Result<()> {
    let range = (resources.start, resources.end);
    db.run(
        "INSERT OR REPLACE INTO activity
         SELECT id, (SELECT revision FROM clock), 1 FROM resources WHERE id >= ? AND id < ?",
        range,
    )?;
    forget_words(db, db.values("DELETE FROM search_entries WHERE resource >= ? AND resource < ? RETURNING id", range)?)
}

/// Whether anything is left that [`start_again`] would not find.
pub(crate) fn has_strays(db: &Connection) -> Result<bool> {
    db.any(
        "SELECT 1 FROM search_words WHERE rowid NOT IN (SELECT id FROM search_entries)
         UNION ALL SELECT 1 FROM search_entries WHERE resource NOT IN (SELECT id FROM resources)",
        (),
    )
}

fn forget_words(db: &Connection, mut entries: Vec<i64>) -> Result<()> {
    // An update that is under way may be about to store what it made of the same blobs.
    db.run("UPDATE search_state SET writes = writes + 1", ())?;
    entries.sort_unstable();
    entries.into_iter().try_for_each(|entry| db.run("DELETE FROM search_words WHERE rowid = ?", [entry]).map(drop))
}
