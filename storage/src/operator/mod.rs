//! The operator's all-seeing view, and the work that only the operator starts.

mod audience;
mod backup;
mod check;
mod doomed;
mod explain;
mod garbage;
mod handover;
mod inspect;
mod membership;
mod mend;
mod openings;
mod parcels;
mod proposal;
mod readers;
mod reindex;
mod relocate;
mod retention;
mod senders;
mod unguarded;

use std::sync::Arc;

use bytes::Bytes;
use scrim_proto::Cid;

pub use self::{
    audience::Reader,
    backup::{BackedUp, Staged},
    check::CheckReport,
    explain::{Explanation, RecordInfo, Step},
    garbage::{Collected, Garbage},
    handover::{Bequest, Fate, Handover},
    inspect::{BlobInfo, Need},
    membership::{GrantInfo, KeptAnchor},
    openings::{Opening, Was},
    parcels::{LocalWrites, Parcels},
    proposal::{Effects, Proposal},
    readers::Readership,
    senders::QuotaUse,
    unguarded::Unguarded,
};
use crate::{
    Arrival, Outcome, Result, Source, Subject, Verified, View,
    gate::Rights,
    model::{BlobRow, BlockId},
    now,
    sql::{Hash, Sql},
    store::Core,
};

/// Sees every blob, through masks too, and makes the operator's decisions. Code that serves others never holds one.
#[derive(Clone)]
pub struct Operator(pub(crate) Arc<Core>);

impl Operator {
    /// Stores blobs, and says what became of each. It is one transaction, unless a quota applies to their source,
    /// or it is thousands of rows of work.
    #[doc(hidden)]
    pub fn store(&self, source: Source, blobs: Vec<Verified>) -> Result<Vec<Outcome>> {
        Ok(self.0.take(vec![Arrival { source, blobs }])?.pop().unwrap_or_default())
    }

    /// The same for a long run of batches, of which several may share a transaction.
    #[doc(hidden)]
    pub fn store_feed(&self, source: &Source, feed: &mut dyn crate::index::Feed) -> Result<()> {
        self.0.take_feed(source, feed)
    }

    /// The bytes of any blob that is held.
    pub fn read(&self, cid: &Cid) -> Result<Option<Bytes>> {
        let db = self.0.database.snapshot()?;
        BlobRow::find(&db, cid)?.and_then(|row| row.block).map(|block| self.0.packs.read(&db, block, cid)).transpose()
    }

    /// Visits every block as it arrived, in order of arrival.
    pub fn each_block<E: From<crate::Error>>(
        &self,
        mut visit: impl FnMut(Cid, Result<Bytes>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut after = BlockId(0);
        loop {
            let db = self.0.database.snapshot()?;
            let sql = "SELECT k.id, b.multihash, b.codec FROM blocks k JOIN blobs b ON b.id = k.blob WHERE k.id > ? ORDER BY k.id LIMIT 256";
            let page: Vec<(BlockId, Hash, i64)> = db.rows(sql, [after])?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.0;
            for (block, hash, codec) in page {
                let cid = hash.cid(codec);
                visit(cid, self.0.packs.read(&db, block, &cid))?;
            }
        }
    }

    /// A view to which every record is open, set aside or not, and nothing is masked.
    #[doc(hidden)]
    pub fn view(&self) -> Result<View<'_>> {
        self.view_with(|rights| (rights.link_guard, rights.masking) = (false, false))
    }

    /// A view to which every record is open.
    fn view_with(&self, change: impl FnOnce(&mut Rights)) -> Result<View<'_>> {
        let db = self.0.database.snapshot()?;
        let mut rights = Rights::of(&db, &Subject::public())?;
        rights.everything = true;
        change(&mut rights);
        Ok(View::new(&self.0, db, Arc::new(rights.keyed())))
    }

    /// Gives a Ref, a Comment or a Profile a member's standing, or takes that back.
    pub fn approve(&self, anchor: &Cid, approved: bool) -> Result<()> {
        self.0.write(|tx| tx.approve(anchor, approved))
    }

    /// Notes the time in the index, so that a replica can tell how old its copy is.
    #[doc(hidden)]
    pub fn beat(&self) -> Result<()> {
        self.0.write(|tx| tx.db.run("UPDATE clock SET beat = ?", [now()]).map(drop))
    }

    /// How many blocks are held, and how many bytes count against the quota.
    pub fn totals(&self) -> Result<(u64, u64)> {
        let sql = "SELECT (SELECT coalesce(max(id), 0) FROM blocks) - count FROM block_gaps";
        let blocks = self.0.database.snapshot()?.value(sql, ())?;
        Ok((blocks.map_or(0, i64::unsigned_abs), self.quota_used()?))
    }
}
