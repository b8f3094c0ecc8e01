//! Every change to the entries. Their runs and their counts follow in the same transaction.

use std::ops::Range;

use rusqlite::Connection;
use scrim_proto::Millis;

use super::{
    VERSION,
    rank::{self, Analysed},
    render::Readers,
    runs::{self, Facts, Reread},
};
use crate::{
    Result,
    model::{BlobId, KeyId, Map, ResourceId, found},
    sql::Sql,
};

/// The columns of an entry that its source decides.
pub(super) struct Entry {
    pub(super) comment: Option<(BlobId, KeyId)>,
    pub(super) tie: i64,
    pub(super) private: bool,
    pub(super) updated: Millis,
    pub(super) version: String,
    pub(super) authors: String,
    pub(super) title: String,
    pub(super) text: String,
    pub(super) analysed: Analysed,
}

/// An entry, with where it is and who reads it.
pub(super) struct NewEntry<'a> {
    pub(super) resource: ResourceId,
    pub(super) space: KeyId,
    pub(super) address: &'a str,
    pub(super) readers: Readers,
    pub(super) entry: &'a Entry,
}

/// An address as far as its last `/`. That of a home document is `hm://`.
pub(super) fn folder_of(address: &str) -> &str {
    &address[..address.rfind('/').map_or(0, |slash| slash + 1)]
}

/// Rows of `search_counts`, or changes to them.
#[derive(Default, PartialEq)]
struct Counts(Map<(String, KeyId, Readers), i64>);

impl Counts {
    fn add(&mut self, address: &str, space: KeyId, readers: Readers, more: i64) {
        if readers != 0 {
            *self.0.entry((folder_of(address).to_owned(), space, readers)).or_default() += more;
        }
    }

    fn apply(self, db: &Connection) -> Result<()> {
        for ((folder, space, readers), more) in self.0.into_iter().filter(|(_, more)| *more != 0) {
            let sql = "INSERT INTO search_counts VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET count = count + ?4";
            db.run(sql, (&folder, space, readers, more))?;
            let sql = "DELETE FROM search_counts WHERE folder = ? AND space = ? AND readers = ? AND count = 0";
            db.run(sql, (&folder, space, readers))?;
        }
        Ok(())
    }
}

pub(super) fn add(db: &Connection, entries: &[NewEntry<'_>]) -> Result<()> {
    let listed = Vec::from_iter(entries.iter().map(|&NewEntry { space, readers, entry, .. }| {
        (Facts { readers, space, author: entry.comment.map(|(_, author)| author) }, &entry.analysed)
    }));
    let mut counts = Counts::default();
    for (id, NewEntry { resource, space, address, readers, entry }) in runs::append(db, &listed)?.iter().zip(entries) {
        let Entry { tie, private, updated, version, authors, title, text, analysed, .. } = entry;
        let (comment, author) = entry.comment.unzip();
        let words = analysed.count();
        db.run(
            "INSERT INTO search_entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            rusqlite::params![
                id, resource, space, address, readers, comment, author, tie, private, updated, words, version, authors,
                title, text
            ],
        )?;
        if comment.is_none() {
            counts.add(address, *space, *readers, 1);
        }
    }
    counts.apply(db)
}

/// Gives entries other readers. One with none goes.
pub(super) fn set_readers(db: &Connection, entries: impl IntoIterator<Item = (i64, Readers)>) -> Result<()> {
    let mut counts = Counts::default();
    let mut changed = Vec::new();
    for (id, readers) in entries {
        let sql = "SELECT iif(comment IS NULL, address, NULL), space, readers, words FROM search_entries WHERE id = ?";
        let (document, space, before, words): (Option<String>, _, _, _) = found(db.row(sql, [id])?)?;
        match readers {
            0 => db.run("DELETE FROM search_entries WHERE id = ?", [id])?,
            _ => db.run("UPDATE search_entries SET readers = ? WHERE id = ?", (readers, id))?,
        };
        if let Some(address) = document {
            counts.add(&address, space, before, -1);
            counts.add(&address, space, readers, 1);
        }
        changed.push(Reread { id, readers, words });
    }
    runs::set_readers(db, changed)?;
    counts.apply(db)
}

/// Removes a resource's entries for the comments that are gone, and if asked those for its document.
pub(crate) fn forget(db: &Connection, resource: ResourceId, document_too: bool) -> Result<()> {
    let sql = "SELECT id FROM search_entries WHERE resource = ?
               AND iif(comment IS NULL, ?, NOT EXISTS (SELECT 1 FROM record_versions WHERE blob = comment))";
    remove(db, db.values(sql, (resource, document_too))?)
}

/// Removes all the entries of the resources whose ids are in a range, and has them made again.
pub(crate) fn start_again(db: &Connection, resources: Range<i64>) -> Result<()> {
    let range = (resources.start, resources.end);
    db.run(
        "INSERT OR REPLACE INTO activity
         SELECT id, (SELECT revision FROM clock), 1 FROM resources WHERE id >= ? AND id < ?",
        range,
    )?;
    remove(db, db.values("SELECT id FROM search_entries WHERE resource >= ? AND resource < ?", range)?)
}

fn remove(db: &Connection, entries: Vec<i64>) -> Result<()> {
    // An update that is under way may be about to store what it made of the same blobs.
    db.run("UPDATE search_state SET writes = writes + 1", ())?;
    set_readers(db, entries.into_iter().map(|id| (id, 0)))
}

/// Whether each entry is of a resource, and the runs and the counts are what the entries give.
pub(crate) fn is_consistent(db: &Connection) -> Result<bool> {
    if db.any("SELECT 1 FROM search_state WHERE version != ?", [VERSION])? {
        return Ok(true);
    }
    let mut counts = Counts::default();
    let listed = runs::compare(db, |first, end| {
        let rows = db.rows::<(_, _, _, Option<KeyId>, String, String, String)>(
            "SELECT id, readers, space, author, address, title, text FROM search_entries WHERE id >= ? AND id < ?",
            (first, end),
        )?;
        let mut entries = Vec::new();
        for (id, readers, space, author, address, title, text) in rows {
            if author.is_none() {
                counts.add(&address, space, readers, 1);
            }
            entries.push((id, Facts { readers, space, author }, rank::analyse(&title, &text)));
        }
        Ok(entries)
    })?;
    let stored = db.rows("SELECT folder, space, readers, count FROM search_counts", ())?.into_iter();
    Ok(listed == db.value("SELECT count(*) FROM search_entries", ())?
        && counts == Counts(stored.map(|(folder, space, readers, count)| ((folder, space, readers), count)).collect())
        && !db.any("SELECT 1 FROM search_entries WHERE resource NOT IN (SELECT id FROM resources)", ())?)
}
