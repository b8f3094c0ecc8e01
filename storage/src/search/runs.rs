//! Which entries have a word, and who reads each, packed so that a word in every entry is read in a few rows.
//!
//! Entries are grouped in runs by their ids. New ones go at the end of the last run. A removed one is only marked, until
//! half of its run's words are those of removed entries.

use rusqlite::Connection;

use super::{rank::Analysed, render::Readers};
use crate::{
    Error, Result,
    model::{KeyId, Map, found},
    sql::Sql,
};

/// The most entries in a run,
const SLOTS: i64 = 1024;
/// and the words after which it takes no more. So a small change rewrites little, however long other entries are.
const FULL_WORDS: i64 = 160_000;
/// Over how many rows a run's words are spread.
const BUCKETS: i64 = 256;
const FACTS_BYTES: usize = 9;

/// What decides who is shown an entry, besides its path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Facts {
    /// None for an entry that has been removed.
    pub(super) readers: Readers,
    pub(super) space: KeyId,
    pub(super) author: Option<KeyId>,
}

impl Facts {
    fn read(&[readers, a, b, c, d, e, f, g, h]: &[u8; FACTS_BYTES]) -> Self {
        let [space, author] = [[a, b, c, d], [e, f, g, h]].map(|id| KeyId(u32::from_le_bytes(id).into()));
        Self { readers, space, author: (author.0 != 0).then_some(author) }
    }

    fn write(self, to: &mut Vec<u8>) -> Result<()> {
        to.push(self.readers);
        for KeyId(id) in [self.space, self.author.unwrap_or(KeyId(0))] {
            let id = u32::try_from(id).map_err(|_| Error::Database("search takes at most 2^32 accounts".into()))?;
            to.extend(id.to_le_bytes());
        }
        Ok(())
    }
}

/// An entry's place in its run, and how much a word counts there.
type Posting = [u8; 3];

fn slot_of(&[low, high, _]: &Posting) -> usize {
    u16::from_le_bytes([low, high]).into()
}

/// By FNV-1a.
fn bucket_of(word: &[u8]) -> i64 {
    let hash = word.iter().fold(0x811c_9dc5_u32, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    i64::from(hash ^ hash >> 16) % BUCKETS
}

/// The words of a row, each with its entries. A word may come several times, each time with later entries.
fn read_lists(mut row: &[u8]) -> impl Iterator<Item = (&[u8], &[Posting])> {
    std::iter::from_fn(move || {
        let (&[length, low, high], rest) = row.split_first_chunk()?;
        let (word, rest) = rest.split_at_checked(length.into())?;
        let (postings, rest) = rest.split_at_checked(3 * usize::from(u16::from_le_bytes([low, high])))?;
        row = rest;
        Some((word, postings.as_chunks().0))
    })
}

/// No word has 256 bytes.
fn write_list(row: &mut Vec<u8>, word: &[u8], postings: &[Posting]) {
    row.push(word.len() as u8);
    row.extend((postings.len() as u16).to_le_bytes());
    row.extend(word);
    row.extend(postings.as_flattened());
}

/// A row of `search_runs`.
struct Run {
    id: i64,
    words: i64,
    removed_words: i64,
    facts: Vec<u8>,
}

impl Run {
    fn get(db: &Connection, id: i64) -> Result<Self> {
        let row = db.row("SELECT words, removed_words, facts FROM search_runs WHERE id = ?", [id])?;
        let (words, removed_words, facts) = row.unwrap_or_default();
        Ok(Self { id, words, removed_words, facts })
    }

    fn slots(&self) -> &[[u8; FACTS_BYTES]] {
        self.facts.as_chunks().0
    }

    fn is_shown(&self, slot: usize) -> bool {
        self.slots().get(slot).is_some_and(|facts| facts[0] != 0)
    }

    fn store(&self, db: &Connection) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO search_runs VALUES (?, ?, ?, ?)";
        db.run(sql, (self.id, self.words, self.removed_words, &self.facts)).map(drop)
    }

    fn rows(&self, db: &Connection) -> Result<Vec<(i64, Vec<u8>)>> {
        db.rows("SELECT id, lists FROM search_words WHERE id >= ?1 AND id < ?1 + ?2", (self.id * BUCKETS, BUCKETS))
    }

    /// Takes out the words of its removed entries. With none left, it goes itself.
    fn purge(mut self, db: &Connection) -> Result<()> {
        for (id, row) in self.rows(db)? {
            let mut purged = Vec::new();
            for (word, postings) in read_lists(&row) {
                let left = Vec::from_iter(postings.iter().copied().filter(|posting| self.is_shown(slot_of(posting))));
                if !left.is_empty() {
                    write_list(&mut purged, word, &left);
                }
            }
            if purged.is_empty() {
                db.run("DELETE FROM search_words WHERE id = ?", [id])?;
            } else if purged != row {
                db.run("UPDATE search_words SET lists = ? WHERE id = ?", (purged, id))?;
            }
        }
        self.words -= std::mem::take(&mut self.removed_words);
        match (0..self.slots().len()).any(|slot| self.is_shown(slot)) {
            true => self.store(db),
            false => db.run("DELETE FROM search_runs WHERE id = ?", [self.id]).map(drop),
        }
    }
}

/// Adds entries after all others, and returns the id of each.
pub(super) fn append(db: &Connection, entries: &[(Facts, &Analysed)]) -> Result<Vec<i64>> {
    let mut ids = Vec::with_capacity(entries.len());
    let mut next = db.value("SELECT coalesce(max(id), 0) FROM search_runs", ())?.unwrap_or(0);
    while ids.len() < entries.len() {
        let mut run = Run::get(db, next)?;
        next += 1;
        let mut lists = Map::<&str, Vec<Posting>>::default();
        let before = ids.len();
        for (facts, analysed) in &entries[before..] {
            let slot = run.slots().len() as i64;
            if slot == SLOTS || run.words >= FULL_WORDS {
                break;
            }
            let [low, high] = (slot as u16).to_le_bytes();
            analysed.words().for_each(|(word, weight)| lists.entry(word).or_default().push([low, high, weight]));
            facts.write(&mut run.facts)?;
            run.words += analysed.count();
            ids.push(run.id * SLOTS + slot);
        }
        let mut rows = vec![Vec::new(); BUCKETS as usize];
        for (word, postings) in lists {
            write_list(&mut rows[bucket_of(word.as_bytes()) as usize], word.as_bytes(), &postings);
        }
        for (id, more) in (run.id * BUCKETS..).zip(rows).filter(|(_, more)| !more.is_empty()) {
            let row: Vec<u8> = db.value("SELECT lists FROM search_words WHERE id = ?", [id])?.unwrap_or_default();
            db.run("INSERT OR REPLACE INTO search_words VALUES (?, ?)", (id, [row, more].concat()))?;
        }
        if ids.len() > before {
            run.store(db)?;
        }
    }
    Ok(ids)
}

/// A stored entry with other readers. With none, it is removed.
pub(super) struct Reread {
    pub(super) id: i64,
    pub(super) readers: Readers,
    /// How many distinct words it has.
    pub(super) words: i64,
}

pub(super) fn set_readers(db: &Connection, mut entries: Vec<Reread>) -> Result<()> {
    entries.sort_unstable_by_key(|entry| entry.id);
    for entries in entries.chunk_by(|one, other| one.id / SLOTS == other.id / SLOTS) {
        let mut run = Run::get(db, entries[0].id / SLOTS)?;
        for &Reread { id, readers, words } in entries {
            *found(run.facts.get_mut((id % SLOTS) as usize * FACTS_BYTES))? = readers;
            run.removed_words += if readers == 0 { words } else { 0 };
        }
        if 2 * run.removed_words >= run.words { run.purge(db)? } else { run.store(db)? }
    }
    Ok(())
}

/// An entry that has every word of a query.
pub(super) struct Match {
    pub(super) id: i64,
    pub(super) score: u16,
    facts: [u8; FACTS_BYTES],
}

impl Match {
    pub(super) fn facts(&self) -> Facts {
        Facts::read(&self.facts)
    }
}

/// The entries, hidden ones too, in which each of some words weighs at least `least`, in order of their ids.
pub(super) fn matches(db: &Connection, words: &[String], least: u8) -> Result<Vec<Match>> {
    let mut matches = Vec::new();
    for run in db.values::<i64>("SELECT id FROM search_runs ORDER BY id", ())? {
        // For each slot, how many of the words it has, and their weights' sum.
        let mut tallies = [(0_u16, 0_u16); SLOTS as usize];
        let mut has_any = false;
        for (before, word) in (0..).zip(words) {
            let id = run * BUCKETS + bucket_of(word.as_bytes());
            let row: Vec<u8> = db.value("SELECT lists FROM search_words WHERE id = ?", [id])?.unwrap_or_default();
            has_any = false;
            for posting in read_lists(&row).filter(|(listed, _)| *listed == word.as_bytes()).flat_map(|list| list.1) {
                let (count, score) = found(tallies.get_mut(slot_of(posting)))?;
                if *count == before && posting[2] >= least {
                    *count += 1;
                    *score += u16::from(posting[2]);
                    has_any = true;
                }
            }
            if !has_any {
                break;
            }
        }
        if has_any {
            for ((id, facts), (count, score)) in (run * SLOTS..).zip(Run::get(db, run)?.slots()).zip(tallies) {
                if usize::from(count) == words.len() && facts[0] != 0 {
                    matches.push(Match { id, score, facts: *facts });
                }
            }
        }
    }
    Ok(matches)
}

/// Whether the runs have just what `entries` gives for the ids in each range, and how many entries that is.
pub(super) fn compare(
    db: &Connection,
    mut entries: impl FnMut(i64, i64) -> Result<Vec<(i64, Facts, Analysed)>>,
) -> Result<Option<i64>> {
    let mut total = 0;
    for id in db.values("SELECT id FROM search_runs", ())? {
        let run = Run::get(db, id)?;
        let rows = run.rows(db)?;
        let mut listed = vec![Vec::new(); run.slots().len()];
        for (row, (word, postings)) in rows.iter().flat_map(|(id, row)| read_lists(row).map(move |list| (id, list))) {
            for posting in postings {
                match listed.get_mut(slot_of(posting)) {
                    Some(words) if row % BUCKETS == bucket_of(word) => words.push((word, posting[2])),
                    _ => return Ok(None),
                }
            }
        }
        let entries = entries(id * SLOTS, (id + 1) * SLOTS)?;
        if entries.len() != (0..listed.len()).filter(|&slot| run.is_shown(slot)).count() {
            return Ok(None);
        }
        for (entry, facts, analysed) in &entries {
            let slot = (entry % SLOTS) as usize;
            if run.slots().get(slot).map(Facts::read) != Some(*facts) {
                return Ok(None);
            }
            let mut words = Vec::from_iter(analysed.words().map(|(word, weight)| (word.as_bytes(), weight)));
            words.sort_unstable();
            listed[slot].sort_unstable();
            if words != listed[slot] {
                return Ok(None);
            }
        }
        total += entries.len() as i64;
    }
    let sql = "SELECT 1 FROM search_words WHERE id / ? NOT IN (SELECT id FROM search_runs)";
    Ok((!db.any(sql, [BUCKETS])?).then_some(total))
}
