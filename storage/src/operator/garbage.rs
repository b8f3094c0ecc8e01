//! `gc`: removes old blobs from peers that nothing uses.

use rusqlite::Connection;
use scrim_proto::{Cid, Kind, Millis};

use super::{
    doomed::{Candidate, Criteria, Void, hidden_by, is_a_guard, linked_from_waiting},
    retention,
};
use crate::{
    Operator, Result, Status,
    index::{Aftermath, Tx, misfits},
    model::{BlockId, Set},
    sql::Sql,
};

/// Which blobs to remove. What the operator stored or approved always stays.
#[derive(Debug, Clone, Copy)]
pub struct Garbage {
    /// Only blobs that arrived at or before this time.
    pub arrived_by: Millis,
    /// Also pushed blobs that have a record, if no member or former member signed them or links to them.
    pub unvouched: bool,
    /// Only say what would go.
    pub dry_run: bool,
}

/// A blob that was, or would be, removed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collected {
    /// Which.
    pub cid: Cid,
    /// Waiting, invalid, or indexed and unused.
    pub status: Status,
    /// Its size.
    pub size: u32,
}

impl Operator {
    /// Removes waiting, invalid and unlinked blobs that came from peers, and frees their space.
    pub fn collect_garbage(&self, garbage: Garbage) -> Result<Vec<Collected>> {
        self.collect(garbage, Void::Kept, None)
    }

    /// The same, and void anchors from peers too, with what only they reach. Readmitting their signer will not bring
    /// them back. A private one stays while any blob does that it alone guards.
    pub fn collect_void(&self, garbage: Garbage) -> Result<Vec<Collected>> {
        self.collect(garbage, Void::Removed, None)
    }

    /// As [`Operator::collect_garbage`], among what counts against one [sender or address](crate::QuotaUse), or what
    /// one account signed, with its files.
    pub fn collect_from(&self, sender: &str, garbage: Garbage) -> Result<Vec<Collected>> {
        self.collect(garbage, Void::Kept, Some(sender))
    }

    fn collect(&self, garbage: Garbage, void: Void, from: Option<&str>) -> Result<Vec<Collected>> {
        // What a lost blob kept in use looks like garbage until that blob is back.
        if !self.losses()?.is_empty() {
            return Err(crate::Error::Request("nothing is collected while a repair lists losses".into()));
        }
        let criteria = Criteria { garbage, void, from };
        if garbage.dry_run {
            let db = self.0.database.snapshot()?;
            let mut doomed = criteria.doomed(&db)?;
            doomed.sort_unstable_by_key(|candidate| candidate.block);
            return doomed.iter().map(|candidate| Collected::of(&db, candidate)).collect();
        }
        let _packs_move = self.0.maintenance.lock();
        self.0.packs.require_all()?;
        self.require_writable()?;
        let db = self.0.database.snapshot()?;
        let mut doomed = criteria.doomed(&db)?.into_iter();
        let mut removal = Removal::new(&db, criteria)?;
        drop(db);
        while doomed.len() > 0 {
            self.0.resume_members_work()?;
            self.0.write_slice(|tx| removal.go_on(tx, &mut doomed))?;
        }
        let misfits = misfits(&*self.0.database.snapshot()?)?;
        self.0.write_each(misfits, |tx, blob| tx.judge_again(blob).map(drop))?;
        self.compact_packs()?;
        self.delete_remote(&removal.remote)?;
        removal.collected.sort_by_key(|(block, _)| *block);
        Ok(removal.collected.into_iter().map(|(_, blob)| blob).collect())
    }
}

impl Collected {
    fn of(db: &Connection, &Candidate { blob, status, size, .. }: &Candidate) -> Result<Self> {
        Ok(Self { cid: blob.cid(db)?, status, size })
    }
}

/// Removes what was doomed in a snapshot, less what has come into use since.
struct Removal<'a> {
    criteria: Criteria<'a>,
    /// The last block whose links have been looked at.
    seen: BlockId,
    /// What the waiting blobs link to that came since the snapshot, or that turned out to stay.
    awaited: Set<BlockId>,
    /// Once a guard is to go, what is doomed in the transaction in which all the rest then goes.
    doomed_at_last: Option<Set<BlockId>>,
    collected: Vec<(BlockId, Collected)>,
    /// Those of them whose bytes are in the object store.
    remote: Vec<Cid>,
}

fn last_block(db: &Connection) -> Result<BlockId> {
    Ok(db.value("SELECT max(id) FROM blocks", ())?.flatten().unwrap_or(BlockId(0)))
}

impl<'a> Removal<'a> {
    fn new(db: &Connection, criteria: Criteria<'a>) -> Result<Self> {
        Ok(Self {
            criteria,
            seen: last_block(db)?,
            awaited: Set::default(),
            doomed_at_last: None,
            collected: Vec::new(),
            remote: Vec::new(),
        })
    }

    fn go_on(&mut self, tx: &mut Tx<'_>, doomed: impl Iterator<Item = Candidate>) -> Result<()> {
        if tx.is_behind()? {
            return Ok(());
        }
        let sql = "SELECT k.id FROM blocks k JOIN blobs b ON b.id = k.blob WHERE k.id > ? AND b.status = ?";
        for waiting in tx.db.values(sql, (self.seen, Status::Waiting))? {
            self.awaited.extend(linked_from_waiting(tx.db, waiting)?);
        }
        let before = self.collected.len();
        let mut aftermath = Aftermath::default();
        tx.fill_slice(doomed, |tx, candidate| self.remove(tx, &candidate, &mut aftermath))?;
        self.seen = last_block(tx.db)?;
        if self.collected.len() > before { tx.tidy_up(aftermath) } else { Ok(()) }
    }

    fn remove(&mut self, tx: &mut Tx<'_>, candidate: &Candidate, aftermath: &mut Aftermath) -> Result<()> {
        let &Candidate { block, blob, status, .. } = candidate;
        // In a later slice, a stranger could link to what it guarded, which would keep that and publish it.
        if self.doomed_at_last.is_none() && is_a_guard(tx.db, blob)? {
            tx.slice = None;
            self.doomed_at_last = Some(self.criteria.doomed(tx.db)?.iter().map(|doomed| doomed.block).collect());
        }
        if !self.is_still_garbage(tx.db, candidate)? {
            if status == Status::Waiting {
                self.awaited.extend(linked_from_waiting(tx.db, block)?);
            }
            return Ok(());
        }
        let collected = Collected::of(tx.db, candidate)?;
        if tx.db.any("SELECT 1 FROM blocks WHERE id = ? AND data IS NULL AND pack IS NULL", [block])? {
            self.remote.push(collected.cid);
        }
        self.collected.push((block, collected));
        tx.remove(blob, block, aftermath)
    }

    /// Whatever was doomed and links to it, or is hidden by it, has gone by now. So any of that which is left keeps it.
    fn is_still_garbage(&self, db: &Connection, &Candidate { block, blob, kind, .. }: &Candidate) -> Result<bool> {
        let sql = "SELECT 1 FROM blobs b JOIN blob_links k ON k.target IN (b.id, b.twin) WHERE b.id = ?";
        let is_in_use = self.awaited.contains(&block)
            || self.doomed_at_last.as_ref().is_some_and(|doomed| !doomed.contains(&block))
            || db.any(sql, [blob])?
            || !hidden_by(db, blob, kind)?.is_empty()
            || kind == Some(Kind::Capability) && retention::is_needed(db, blob)?;
        Ok(!is_in_use && self.criteria.candidates(db, block, block)?.iter().any(|now| now.blob == blob))
    }
}
