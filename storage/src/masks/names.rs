//! The other names of held bytes, so that a mask on a CID that is not held finds their copies without reading them all.
//!
//! A name here only says which blocks to read. Whether one is masked is decided from its bytes.

use rayon::prelude::*;
use rusqlite::Connection;
use scrim_proto::{
    Block, Cid,
    block::{BLAKE2B_256, Multihash, SHA2_256},
};

use super::{
    matching::{self, Matcher},
    sweep::is_held,
};
use crate::{
    Operator, Result,
    model::{BlobId, BlockId, Set},
    packs::Packs,
    sql::{Hash, Sql},
};

/// The functions that the network's CIDs use.
const FUNCTIONS: [u64; 2] = [SHA2_256, BLAKE2B_256];
/// How many block ids one row covers.
const RUN: i64 = 1024;
/// About how many bytes are read at a time.
const STEP_BYTES: usize = 8 << 20;
/// How many rows are stored in one transaction.
const STEP_ROWS: usize = 64;
/// A store with fewer blocks names none until a mask asks.
const FEW_BLOCKS: i64 = 16 * RUN;

/// Which of [`FUNCTIONS`], and the start of the digest.
type Name = [u8; 5];
/// A block's place in its run, and one of its names.
type Entry = [u8; 7];

fn name(hash: &Multihash) -> Option<Name> {
    let function = FUNCTIONS.iter().position(|&code| code == hash.code())?;
    let [a, b, c, d] = *hash.digest().first_chunk()?;
    Some([function as u8, a, b, c, d])
}

/// What stands for any name under a function.
fn unknown(function: u8) -> Name {
    [function, 0, 0, 0, 0]
}

fn entry(block: BlockId, [function, a, b, c, d]: Name) -> Entry {
    let [low, high] = ((block.0 % RUN) as u16).to_le_bytes();
    [low, high, function, a, b, c, d]
}

/// A block, with its bytes if they are here and can be read.
struct Held {
    id: BlockId,
    cid: Cid,
    data: Option<bytes::Bytes>,
}

impl Held {
    /// `None` if its bytes are not known.
    fn names(&self) -> Option<Vec<Name>> {
        let block = Block::verify(&self.cid, self.data.clone()?).ok()?;
        let hashes = matching::names(&block, &FUNCTIONS);
        Some(hashes.iter().filter(|hash| *hash != self.cid.hash()).filter_map(name).collect())
    }

    fn entries(&self) -> Vec<Entry> {
        // The large blocks of files are named by SHA2-256, and a mask by that function must not download them all.
        let is_open = |code| code != SHA2_256 || code != self.cid.hash().code() || self.data.is_some();
        let any = || (0..).zip(FUNCTIONS).filter(|(_, code)| is_open(*code)).map(|(at, _)| unknown(at)).collect();
        self.names().unwrap_or_else(any).into_iter().map(|name| entry(self.id, name)).collect()
    }
}

/// The next blocks after one, up to another. It downloads none.
fn read(db: &Connection, packs: &Packs, after: i64, last: i64) -> Result<Vec<Held>> {
    let mut select = db.prepare_cached(
        "SELECT k.id, b.multihash, b.codec, k.data, k.pack IS NOT NULL FROM blocks k CROSS JOIN blobs b ON b.id = k.blob
         WHERE k.id > ? AND k.id <= ? ORDER BY k.id",
    )?;
    let mut blocks = Vec::new();
    let mut bytes = 0;
    for row in select.query_map((after, last), |row| <(BlockId, Hash, i64, Option<Vec<u8>>, bool)>::try_from(row))? {
        let (id, hash, codec, inline, is_packed) = row?;
        let cid = hash.cid(codec);
        let data = if is_packed { packs.read(db, id, &cid).ok() } else { inline.map(Into::into) };
        bytes += data.as_ref().map_or(0, bytes::Bytes::len);
        blocks.push(Held { id, cid, data });
        if bytes >= STEP_BYTES {
            break;
        }
    }
    crate::sql::meter::count(blocks.len() as u64 + bytes as u64 / 16)?;
    Ok(blocks)
}

/// A row of `block_names`.
struct Run {
    number: i64,
    /// The id, the `blob` and the `received` of the last block that it covers.
    last: (i64, BlobId, i64),
    names: Vec<u8>,
}

impl Run {
    /// The stored row, if it still counts. It is empty otherwise.
    fn stored(db: &Connection, number: i64) -> Result<Self> {
        let row = db.row(
            "SELECT n.last, n.blob, n.received, n.names FROM block_names n
             CROSS JOIN blocks k ON k.id = n.last AND k.blob = n.blob AND k.received = n.received WHERE n.run = ?",
            [number],
        )?;
        let (last, blob, received, names) = row.unwrap_or((number * RUN - 1, BlobId(0), 0, Vec::new()));
        Ok(Self { number, last: (last, blob, received), names })
    }

    /// Adds the blocks that it does not cover yet, and returns whether there were any.
    fn complete(&mut self, db: &Connection, packs: &Packs, is_stopped: &dyn Fn() -> bool) -> Result<bool> {
        let mut after = self.last.0;
        while !is_stopped() {
            let blocks = read(db, packs, after, (self.number + 1) * RUN - 1)?;
            let Some(last) = blocks.last() else { break };
            after = last.id.0;
            self.names.extend(blocks.par_iter().flat_map_iter(Held::entries).collect::<Vec<_>>().as_flattened());
        }
        let last = db.row("SELECT id, blob, received FROM blocks WHERE id = ?1 AND ?1 > ?2", (after, self.last.0))?;
        self.last = last.unwrap_or(self.last);
        Ok(last.is_some())
    }

    fn store(&self, db: &Connection) -> Result<()> {
        let (last, blob, received) = self.last;
        let sql = "INSERT OR REPLACE INTO block_names VALUES (?, ?, ?, ?, ?)";
        db.run(sql, (self.number, last, blob, received, &self.names)).map(drop)
    }
}

fn last_block(db: &Connection) -> Result<i64> {
    Ok(db.value("SELECT coalesce(max(id), 0) FROM blocks", ())?.unwrap_or(0))
}

/// Whether each row that counts has every name of each block that it covers.
pub(crate) fn names_are_right(db: &Connection, packs: &Packs) -> Result<bool> {
    for number in db.values("SELECT run FROM block_names", ())? {
        let run = Run::stored(db, number)?;
        let entries: Set<&Entry> = run.names.as_chunks().0.iter().collect();
        let is_listed = |block: &Held| {
            let has = |name| entries.contains(&entry(block.id, name));
            block.names().into_iter().flatten().all(|name| has(name) || has(unknown(name[0])))
        };
        let mut after = number * RUN - 1;
        while let blocks = read(db, packs, after, run.last.0)?
            && let Some(last) = blocks.last()
        {
            after = last.id.0;
            if !blocks.par_iter().all(is_listed) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// The names of some targets that are not held.
#[derive(Default)]
pub(super) struct Sought(Set<Name>);

impl Sought {
    /// Returns false for a multihash of a kind that is not listed.
    pub(super) fn add(&mut self, db: &Connection, key: &[u8]) -> Result<bool> {
        let Some(name) = Multihash::from_bytes(key).ok().as_ref().and_then(name) else { return Ok(false) };
        if !is_held(db, key)? {
            self.0.extend([name, unknown(name[0])]);
        }
        Ok(true)
    }
}

impl Operator {
    /// Lists the names of the blocks that have come since the last time, unless the store is small.
    #[doc(hidden)]
    pub fn name_blocks(&self, is_stopped: &dyn Fn() -> bool) -> Result<()> {
        if last_block(&*self.0.database.snapshot()?)? < FEW_BLOCKS {
            return Ok(());
        }
        self.each_run(is_stopped, |_, _| Ok(()))
    }

    /// Finds the held blobs whose bytes a request masks by one of some names, among those that share a name's start.
    /// `take` has each run's at once, since storing new names may wait long for the writer.
    pub(super) fn blocks_named(
        &self,
        sought: &Sought,
        request: i64,
        take: impl Fn(Vec<Cid>) -> Result<()>,
    ) -> Result<()> {
        if sought.0.is_empty() {
            return Ok(());
        }
        self.each_run(&|| false, |db, run| {
            let mut found = Vec::new();
            for [low, high, name @ ..] in run.names.as_chunks::<7>().0 {
                if !sought.0.contains(name) {
                    continue;
                }
                let block = run.number * RUN + i64::from(u16::from_le_bytes([*low, *high]));
                let matcher = Matcher::read(db)?;
                if let Some(blob) = db.value("SELECT blob FROM blocks WHERE id = ?", [block])?
                    && let Some(block) = matcher.bytes_to_match(db, &self.0.packs, blob)?
                    && matching::state_of(&matcher.hits_on_bytes(db, &block)?, request).is_some()
                {
                    found.push(block.cid());
                }
            }
            take(found)
        })
    }

    /// Visits the names of all blocks, each run with the snapshot that it is right for, and stores those that are new.
    fn each_run(
        &self,
        is_stopped: &dyn Fn() -> bool,
        mut visit: impl FnMut(&Connection, &Run) -> Result<()>,
    ) -> Result<()> {
        let last = last_block(&*self.0.database.snapshot()?)? / RUN;
        let mut new = Vec::new();
        for number in (0..=last).take_while(|_| !is_stopped()) {
            let db = self.0.database.snapshot()?;
            let mut run = Run::stored(&db, number)?;
            let has_grown = run.complete(&db, &self.0.packs, is_stopped)?;
            visit(&db, &run)?;
            drop(db);
            new.extend(has_grown.then_some(run));
            if new.len() == STEP_ROWS || number == last && !new.is_empty() {
                // A takedown must not fail for want of room for what only saves time.
                if let Err(error) = self.0.write_derived(|tx| new.iter().try_for_each(|run| run.store(tx.db))) {
                    tracing::warn!("the next mask will read some blocks again: {error}");
                }
                new.clear();
            }
        }
        Ok(())
    }
}
