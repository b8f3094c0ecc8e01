//! Full-text search and listings.
//!
//! `render` works out, through real views, what each kind of reader sees of a resource, and `update` stores that as
//! `entries`, after the ingest that called for it, with their words in `runs`. `query` finds, ranks and pages the entries
//! that `filter` shows to one view, most of them in `bulk`, and `redirected` says where redirects show them. `words` and
//! `rank` look at one text at a time, so no result depends on what else is held.

mod bulk;
mod entries;
mod filter;
pub(crate) mod likeness;
mod query;
mod rank;
mod redirected;
mod render;
mod results;
mod runs;
mod update;
mod words;

use rusqlite::Connection;

pub(crate) use self::entries::{forget, is_consistent, start_again};
pub use self::results::{Among, Concealed, Hit, HitKind, Hits, Paging};
use crate::{Result, model::ResourceId, sql::Sql};

/// Raise it with any change to what an entry holds or who is shown it. Each store then makes its entries again.
const VERSION: i64 = 4;

/// Puts a resource's entries in doubt, in the transaction that may have taken something from it.
pub(crate) fn withdraw(db: &Connection, resource: ResourceId) -> Result<()> {
    let sql = "INSERT OR IGNORE INTO search_doubts SELECT resource FROM search_entries WHERE resource = ? LIMIT 1";
    db.run(sql, [resource]).map(drop)
}

/// Removes every entry, before the index is rebuilt under new ids.
pub(crate) fn clear(db: &Connection) -> Result<()> {
    db.execute_batch(
        "DELETE FROM search_entries; DELETE FROM search_doubts;
         DELETE FROM search_runs; DELETE FROM search_words; DELETE FROM search_counts",
    )?;
    let sql = "INSERT INTO search_state VALUES (0, ?1, 0) ON CONFLICT DO UPDATE SET version = ?1, writes = writes + 1";
    db.run(sql, [VERSION]).map(drop)
}
