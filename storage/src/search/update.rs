//! Brings the entries up to date in steps. Each is worked out from a snapshot, and holds the writer only to store it.

use std::{num::NonZeroUsize, ops::ControlFlow, thread};

use parking_lot::MutexGuard;
use rusqlite::Connection;
use scrim_proto::{
    Blob, Principal, Visibility,
    blob::{Body, version_text},
    block::sha256,
    document::plain_text,
};

use super::{
    VERSION,
    entries::{self, Entry, NewEntry},
    rank,
    render::{self, Readers, Renderer, Source},
};
use crate::{
    Clock, DocumentState, Operator, Result,
    model::{BlobId, BlobRow, KeyId, ResourceId, found},
    sql::Sql,
};

/// A step ends after this many resources, or once its new entries have this many bytes.
const STEP_RESOURCES: i64 = 512;
const STEP_BYTES: usize = 2 << 20;
/// A step is worked out on up to this many threads, each with at least this many resources.
const THREADS: usize = 4;
const THREAD_RESOURCES: usize = 64;
/// What an entry counts for besides its text.
const ENTRY_BYTES: usize = 512;
/// The rest of a longer title or text is neither searched nor shown.
const MAX_TITLE_BYTES: usize = 1 << 10;
const MAX_TEXT_BYTES: usize = 1 << 20;

fn start_of(text: &str, bytes: usize) -> String {
    let end = (0..=bytes.min(text.len())).rfind(|&end| text.is_char_boundary(end));
    text[..end.unwrap_or(0)].to_owned()
}

impl Entry {
    fn of_document(document: &DocumentState) -> Self {
        let title = start_of(document.content.title(), MAX_TITLE_BYTES);
        let text = start_of(&document.content.plain_text(), MAX_TEXT_BYTES);
        Self {
            comment: None,
            tie: 0,
            private: document.visibility == Visibility::Private,
            updated: document.updated,
            version: version_text(&document.heads),
            authors: document.authors.iter().map(Principal::to_string).collect::<Vec<_>>().join(" "),
            analysed: rank::analyse(&title, &text),
            title,
            text,
        }
    }

    fn of_comment(operator: &Operator, db: &Connection, id: BlobId) -> Result<Option<Self>> {
        let (row, cid) = (BlobRow::get(db, id)?, id.cid(db)?);
        let bytes = operator.0.packs.read(db, found(row.block)?, &cid)?;
        let Some(Ok(Blob { signer, ts, body: Body::Comment(comment) })) = Blob::decode(&bytes) else { return Ok(None) };
        let text = start_of(&plain_text(&comment.body), MAX_TEXT_BYTES);
        Ok(Some(Self {
            comment: Some((id, found(row.signer)?)),
            tie: sha256(&cid.to_bytes())[..7].iter().fold(1, |tie, &byte| tie << 8 | i64::from(byte)),
            private: comment.visibility == Visibility::Private,
            updated: ts,
            version: cid.to_string(),
            authors: signer.to_string(),
            analysed: rank::analyse("", &text),
            title: String::new(),
            text,
        }))
    }
}

/// What one step changes for one resource.
struct Patch {
    resource: ResourceId,
    /// Its `activity.revision` in the snapshot.
    revision: i64,
    space: KeyId,
    address: String,
    /// Stored entries whose readers differ now. One with none goes.
    changed: Vec<(i64, Readers)>,
    added: Vec<(Entry, Readers)>,
    /// Whether the step had room for all of its new entries.
    whole: bool,
}

/// Patches, from one snapshot for each thread.
struct Step {
    /// The count of writes in each snapshot.
    seen: Vec<Option<i64>>,
    patches: Vec<Patch>,
    /// The first resource that is left for the next step.
    resume: i64,
}

fn writes(db: &Connection) -> Result<Option<i64>> {
    db.value("SELECT writes FROM search_state WHERE version = ?", [VERSION])
}

impl Operator {
    /// Brings search and listings up to the present, and returns the clock of that moment. Views do not do it.
    ///
    /// After each step, `stepped` is told how many resources are done, and may stop the work, which gives `None`.
    #[doc(hidden)]
    pub fn update_search(&self, stepped: &mut dyn FnMut(u64) -> ControlFlow<()>) -> Result<Option<Clock>> {
        self.migrate_search()?;
        let db = self.0.database.snapshot()?;
        let (clock, sql) = (db.clock, "SELECT min(resource), max(resource) FROM activity WHERE unsearched = 1");
        let Some((Some(mut next), Some(last))) = db.row::<(Option<i64>, Option<i64>)>(sql, ())? else {
            return Ok(Some(clock));
        };
        drop(db);
        // Going by id visits each resource once, so neither new ones nor a busy one keeps the work from ending.
        let mut done = 0;
        loop {
            let turn = self.0.searching.lock();
            let Some(Step { seen, patches, resume }) = self.plan(next, last)? else { return Ok(Some(clock)) };
            if self.0.write_derived(|tx| apply(tx.db, &seen, &patches))? {
                next = resume;
                done += patches.iter().filter(|patch| patch.whole).count() as u64;
            }
            MutexGuard::unlock_fair(turn);
            if stepped(done).is_break() {
                return Ok(None);
            }
        }
    }

    /// Starts again if the entries were made under other rules, or are gone.
    fn migrate_search(&self) -> Result<()> {
        let outdated = |db: &Connection| -> Result<bool> {
            let sql = "SELECT 1 FROM activity a JOIN documents d USING (resource) WHERE a.unsearched = 0 AND NOT d.deleted AND d.redirect IS NULL";
            let has_had_entries =
                || Ok::<_, crate::Error>(db.any("SELECT 1 FROM search_runs", ())? || db.any(sql, ())?);
            Ok(writes(db)?.is_none() || !db.any("SELECT 1 FROM search_entries", ())? && has_had_entries()?)
        };
        if !outdated(&*self.0.database.snapshot()?)? {
            return Ok(());
        }
        self.0.write_derived(|tx| {
            if outdated(tx.db)? {
                super::clear(tx.db)?;
                tx.db.run("UPDATE activity SET unsearched = 1 WHERE unsearched = 0", ())?;
            }
            Ok(())
        })
    }

    /// Works out the next step, if there is one.
    fn plan(&self, first: i64, last: i64) -> Result<Option<Step>> {
        let outdated: Vec<i64> = self.0.database.snapshot()?.values(
            "SELECT resource FROM activity WHERE resource BETWEEN ? AND ? AND +unsearched = 1 ORDER BY resource LIMIT ?",
            (first, last, STEP_RESOURCES),
        )?;
        if outdated.is_empty() {
            return Ok(None);
        }
        let threads = match outdated.len() / THREAD_RESOURCES {
            0 | 1 => 1,
            most => thread::available_parallelism().map_or(1, NonZeroUsize::get).min(THREADS).min(most),
        };
        let plan = |part: &[i64]| self.plan_part(part[0], part[part.len() - 1], STEP_BYTES / threads);
        let parts = Vec::from_iter(outdated.chunks(outdated.len().div_ceil(threads)));
        thread::scope(|scope| {
            let others = Vec::from_iter(parts[1..].iter().map(|part| scope.spawn(|| plan(part))));
            let mut step = plan(parts[0])?;
            for (other, before) in others.into_iter().zip(&parts) {
                let other = other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
                if Some(&step.resume) > before.last() {
                    step.resume = other.resume;
                }
                step.seen.extend(other.seen);
                step.patches.extend(other.patches);
            }
            Ok(Some(step))
        })
    }

    fn plan_part(&self, first: i64, last: i64, most_bytes: usize) -> Result<Step> {
        let mut renderer = Renderer::new(self.view()?)?;
        let seen = vec![writes(renderer.db()?)?];
        let outdated: Vec<(ResourceId, i64)> = renderer.db()?.rows(
            "SELECT resource, revision FROM activity WHERE resource BETWEEN ? AND ? AND +unsearched = 1 ORDER BY resource LIMIT ?",
            (first, last, STEP_RESOURCES),
        )?;
        let (mut patches, mut bytes) = (Vec::new(), 0);
        for (resource, revision) in outdated {
            let mut wanted = renderer.render(resource)?;
            let db = renderer.db()?;
            let (space, address) = (wanted.place.space, wanted.place.resource(db)?.to_string());
            let (mut changed, mut added, mut whole) = (Vec::new(), Vec::new(), true);
            for (id, source, before) in render::stored(db, resource)? {
                let readers = wanted.readers.remove(&source).unwrap_or(0);
                changed.extend((readers != before).then_some((id, readers)));
            }
            for (source, readers) in wanted.readers {
                let entry = match source {
                    Source::Document { .. } => wanted.documents.get(&source).map(Entry::of_document),
                    Source::Comment(id) if bytes < most_bytes => Entry::of_comment(self, db, id)?,
                    Source::Comment(_) => {
                        whole = false;
                        None
                    }
                };
                bytes += entry.as_ref().map_or(0, |entry| ENTRY_BYTES + entry.text.len());
                added.extend(entry.map(|entry| (entry, readers)));
            }
            patches.push(Patch { resource, revision, space, address, changed, added, whole });
            if bytes >= most_bytes || patches.len() as i64 == STEP_RESOURCES {
                return Ok(Step { seen, patches, resume: resource.0 + i64::from(whole) });
            }
        }
        Ok(Step { seen, patches, resume: last + 1 })
    }
}

/// Stores a step, unless another update or a rebuild has changed the entries since its snapshot.
fn apply(db: &Connection, seen: &[Option<i64>], patches: &[Patch]) -> Result<bool> {
    let now = writes(db)?;
    if seen.iter().any(|seen| *seen != now) {
        return Ok(false);
    }
    db.run("UPDATE search_state SET writes = writes + 1", ())?;
    entries::set_readers(db, patches.iter().flat_map(|patch| patch.changed.iter().copied()))?;
    let mut added = Vec::new();
    for &Patch { resource, space, ref address, added: ref new, .. } in patches {
        added.extend(new.iter().map(|&(ref entry, readers)| NewEntry { resource, space, address, readers, entry }));
    }
    entries::add(db, &added)?;
    for patch @ Patch { resource, .. } in patches {
        // A resource that has changed since the snapshot stays outdated, and what was made of it is in doubt.
        let sql = "UPDATE activity SET unsearched = ? WHERE resource = ? AND revision = ?";
        match db.run(sql, (!patch.whole, resource, patch.revision))? {
            0 => super::withdraw(db, *resource)?,
            _ => _ = db.run("DELETE FROM search_doubts WHERE resource = ?", [resource])?,
        }
    }
    Ok(true)
}
