//! A stored set: its rows, and how they are read.

use std::{num::NonZeroUsize, sync::Arc};

use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::{Connection, Row};
use scrim_proto::{
    Space,
    rbsr::{self, Item, Outline, Tally},
};

use crate::{
    Clock, Error, Result,
    gate::selection::Roll,
    model::{BlobId, KeyId, Set, found},
    outsiders::LeftOut,
    sql::{Sql, read_numbers, write_numbers},
};

const CACHED_OUTLINES: NonZeroUsize = NonZeroUsize::new(32).unwrap();
const CACHED_PAGES: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// Whose set of a whole space is stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Public,
    /// Those who may read all of it.
    Members,
}

/// The small columns of a row of `stored_sets`.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub(super) id: i64,
    pub(super) audience: Audience,
    /// Only its revision and its epoch are set.
    pub(super) clock: Clock,
}

impl Head {
    pub(super) fn find(db: &Connection, space: Space, audience: Audience) -> Result<Option<Self>> {
        let sql = "SELECT id, revision, epoch FROM stored_sets WHERE space = ? AND members = ?";
        let row = db.row(sql, (space.as_bytes(), audience == Audience::Members))?;
        Ok(row.map(|(id, revision, epoch)| Self { id, audience, clock: Clock { revision, epoch, ..Clock::default() } }))
    }
}

/// The rest of that row: all of a set but its items.
#[derive(Default)]
pub(super) struct Stored {
    pub(super) outline: Outline,
    /// The row of `set_pages` for each page of the outline.
    pub(super) pages: Vec<i64>,
    pub(super) roll: Roll,
    pub(super) lacking: Set<BlobId>,
    pub(super) left_out: LeftOut,
}

fn damaged() -> Error {
    Error::Database("a stored reconciliation set is damaged: run `scrim reindex`".into())
}

fn read_pairs(bytes: &[u8]) -> impl Iterator<Item = (i64, i64)> {
    read_numbers(bytes).step_by(2).zip(read_numbers(bytes).skip(1).step_by(2))
}

/// Its time, the length of its CID, and that. No CID has more than 85 bytes.
pub(super) fn write_item(to: &mut Vec<u8>, item: &Item) {
    to.extend(item.ts.to_le_bytes());
    to.push(item.cid.len() as u8);
    to.extend(&item.cid[..]);
}

fn read_item(bytes: &mut &[u8]) -> Option<Item> {
    let ts = i64::from_le_bytes(take(bytes)?);
    let [length] = take(bytes)?;
    Some(Item { ts, cid: bytes.split_off(..usize::from(length))?.into() })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl Stored {
    fn read(row: &Row<'_>) -> Option<Self> {
        let column = |index| row.get_ref(index).ok()?.as_blob().ok();
        let pages: Vec<i64> = read_numbers(column(0)?).collect();
        let mut outline = Outline::default();
        let mut bytes = column(1)?;
        for _ in &pages {
            let first = read_item(&mut bytes)?;
            let count = u16::from_le_bytes(take(&mut bytes)?);
            outline.push(first, Tally::new(count.into(), take(&mut bytes)?));
        }
        let roll = Roll {
            blobs: read_pairs(column(2)?).collect(),
            signers: read_pairs(column(3)?).map(|(signer, count)| (KeyId(signer), count)).collect(),
        };
        let mut left_out = LeftOut::default();
        for (signer, blob) in read_pairs(column(5)?) {
            left_out.blobs.entry(KeyId(signer)).or_default().insert(BlobId(blob));
        }
        left_out.excused = read_numbers(column(6)?).map(KeyId).collect();
        Some(Self { outline, pages, roll, lacking: read_numbers(column(4)?).map(BlobId).collect(), left_out })
    }

    /// Replaces a space's row. Its pages are stored already.
    pub(super) fn write(&self, db: &Connection, space: Space, audience: Audience, clock: Clock) -> Result<()> {
        let mut outline = Vec::new();
        for (first, items) in (0..self.pages.len()).map(|index| self.outline.page(index)) {
            write_item(&mut outline, first);
            outline.extend((items.count as u16).to_le_bytes());
            outline.extend(items.sum());
        }
        let left_out =
            self.left_out.blobs.iter().flat_map(|(signer, blobs)| blobs.iter().flat_map(|blob| [signer.0, blob.0]));
        let values = rusqlite::params![
            space.as_bytes(),
            audience == Audience::Members,
            clock.revision,
            clock.epoch,
            write_numbers(self.pages.iter().copied()),
            outline,
            write_numbers(self.roll.blobs.iter().flat_map(|(&at, &word)| [at, word])),
            write_numbers(self.roll.signers.iter().flat_map(|(signer, &count)| [signer.0, count])),
            write_numbers(self.lacking.iter().map(|blob| blob.0)),
            write_numbers(left_out),
            write_numbers(self.left_out.excused.iter().map(|signer| signer.0)),
        ];
        db.run("INSERT OR REPLACE INTO stored_sets VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values).map(drop)
    }

    pub(super) fn load(db: &Connection, id: i64) -> Result<Self> {
        let sql = "SELECT pages, outline, blobs, signers, lacking, left_out, excused FROM stored_sets WHERE id = ?";
        db.prepare_cached(sql)?.query_row([id], |row| Ok(Self::read(row)))?.ok_or_else(damaged)
    }

    /// Fails unless the page is the one that the outline describes.
    pub(super) fn load_page(&self, db: &Connection, index: usize) -> Result<rbsr::Set> {
        let bytes: Vec<u8> = found(db.value("SELECT items FROM set_pages WHERE id = ?", [self.pages[index]])?)?;
        let mut bytes = &bytes[..];
        let page: rbsr::Set = std::iter::from_fn(|| read_item(&mut bytes)).collect();
        let (first, items) = self.outline.page(index);
        if page.tally() == items && page.items(0..1).eq([first]) { Ok(page) } else { Err(damaged()) }
    }
}

/// The rows that were read last. A row never changes, and its id is never given out again.
pub(super) struct Rows {
    sets: Mutex<LruCache<i64, Arc<Stored>>>,
    pages: Mutex<LruCache<i64, Arc<rbsr::Set>>>,
}

impl Default for Rows {
    fn default() -> Self {
        Self { sets: Mutex::new(LruCache::new(CACHED_OUTLINES)), pages: Mutex::new(LruCache::new(CACHED_PAGES)) }
    }
}

fn through<T>(cache: &Mutex<LruCache<i64, Arc<T>>>, id: i64, load: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
    if let Some(known) = cache.lock().get(&id) {
        return Ok(known.clone());
    }
    let loaded = Arc::new(load()?);
    cache.lock().put(id, loaded.clone());
    Ok(loaded)
}

impl Rows {
    /// With no id, the empty set.
    pub(super) fn set(&self, db: &Connection, id: Option<i64>) -> Result<Arc<Stored>> {
        id.map_or_else(|| Ok(Arc::default()), |id| through(&self.sets, id, || Stored::load(db, id)))
    }

    pub(super) fn page(&self, db: &Connection, set: &Stored, index: usize) -> Result<Arc<rbsr::Set>> {
        through(&self.pages, set.pages[index], || set.load_page(db, index))
    }

    /// Frees a set that has been replaced.
    pub(super) fn forget(&self, id: i64) {
        self.sets.lock().pop(&id);
    }
}
