//! What follows from a blob and is still to do, in an order in which it can stop anywhere and open nothing by that.
//!
//! First every wait ends, which lets no record flow. Then records flow, those that can set others aside first. Blobs
//! that a stranger pays for come last. What is left when a slice ends is in `woken_blobs` and `pending_records`.

use super::{
    Tx,
    budget::Workload,
    propagate::{Flow, Pending, Rank},
};
use crate::{
    Result,
    model::{BlobId, BlobRow, LabelId, found},
    sql::Sql,
};

/// How many pending records are taken up at a time.
const PAGE: u32 = 256;

/// The part of the backlog that one transaction has in hand.
#[derive(Default)]
pub(super) struct Backlog {
    /// Blobs whose wait may be over.
    pub(super) woken: Vec<BlobId>,
    /// Those of them that a stranger pays for.
    pub(super) charged: Vec<BlobId>,
    /// The records to make, for each rank.
    pub(super) records: [Vec<Pending>; Rank::ALL.len()],
    /// What [`Tx::rank_put_off`] has found.
    rank_put_off: Option<Option<Rank>>,
    /// Whether this transaction has left work for a later one, or waits for such work.
    pub(super) has_put_off: bool,
}

/// Whether a snapshot has work that was put off, and so may differ from an index that is built anew.
pub(crate) fn has_backlog(db: &rusqlite::Connection) -> Result<bool> {
    db.any("SELECT 1 FROM woken_blobs UNION ALL SELECT 1 FROM pending_records", ())
}

impl Tx<'_> {
    /// The highest rank of a record that may come of the work that was put off, other than strangers'.
    pub(super) fn rank_put_off(&mut self) -> Result<Option<Rank>> {
        if let Some(known) = self.backlog.rank_put_off {
            return Ok(known);
        }
        let rank = match self.db.any("SELECT 1 FROM woken_blobs WHERE charged = 0", ())? {
            true => Some(Rank::Member),
            false => self.db.value("SELECT max(rank) FROM pending_records", ())?.flatten(),
        };
        Ok(*self.backlog.rank_put_off.insert(rank))
    }

    /// Does what follows from the blobs taken so far, and puts off what the slice has no room for.
    pub(super) fn follow_up(&mut self, workload: &Workload) -> Result<()> {
        loop {
            self.end_waits_in_hand()?;
            self.spread()?;
            if self.backlog.charged.is_empty() || self.is_slice_over() || !self.has_room_for_strangers()? {
                return self.put_off();
            }
            if let Some(blob) = self.backlog.charged.pop() {
                self.settle_on_account(blob, workload)?;
            }
        }
    }

    /// Does what follows from the blobs taken so far, all of it and on nobody's account.
    pub(super) fn follow_up_whole(&mut self) -> Result<()> {
        while let Some(blob) = self.backlog.woken.pop() {
            self.waited(blob)?.map(|candidate| self.settle_with_twins(candidate)).transpose()?;
        }
        self.spread_whole()
    }

    /// Settles the woken blobs that no stranger pays for, until the slice is over.
    fn end_waits_in_hand(&mut self) -> Result<()> {
        while !self.backlog.woken.is_empty() && !self.is_slice_over() {
            if let Some(blob) = self.backlog.woken.pop() {
                self.end_wait(blob)?;
            }
        }
        Ok(())
    }

    fn end_wait(&mut self, blob: BlobId) -> Result<()> {
        let Some(candidate) = self.waited(blob)? else { return Ok(()) };
        let signer = candidate.facts.signed.as_ref().map(|signed| signed.signer);
        if self.payer_of(candidate.row.block)?.is_none() || signer.map_or(Ok(false), |signer| self.vouches(signer))? {
            return self.settle_with_twins(candidate).map(drop);
        }
        self.waiting.insert(blob, candidate.facts);
        self.backlog.charged.push(blob);
        Ok(())
    }

    /// Settles a blob on the account of whoever sent it, whoever ended its wait.
    fn settle_on_account(&mut self, blob: BlobId, workload: &Workload) -> Result<()> {
        let Some(candidate) = self.waited(blob)? else { return Ok(()) };
        let block = found(candidate.row.block)?;
        let Some((sender, paid)) = self.payer_of(Some(block))? else {
            return self.settle_with_twins(candidate).map(drop);
        };
        let charge = self.charge_after_waiting(sender, paid, workload)?;
        let settle = |tx: &mut Self| tx.settle_with_twins(candidate).map(|_| (blob, block));
        // One that its sender cannot pay for goes, as if it had been refused when it came.
        if self.on_account(&charge, paid, workload, settle)?.is_err() {
            self.drop_block(blob, block)?;
        }
        Ok(())
    }

    /// Makes the records in hand, until the slice is over or the next must wait for one that was put off.
    fn spread(&mut self) -> Result<()> {
        while let Some(rank) = self.highest_rank_in_hand()
            && self.backlog.woken.is_empty()
            && !self.is_slice_over()
            && Some(rank) >= self.rank_put_off()?
        {
            self.spread_one(rank)?;
        }
        Ok(())
    }

    /// Makes all the records in hand.
    pub(super) fn spread_whole(&mut self) -> Result<()> {
        while let Some(rank) = self.highest_rank_in_hand() {
            self.make_next_record(rank)?;
        }
        Ok(())
    }

    fn spread_one(&mut self, rank: Rank) -> Result<()> {
        // Any later record may set this one aside, so the rest is done in this transaction.
        if rank == Rank::Barred && self.slice.is_some() {
            return self.clear_backlog();
        }
        self.make_next_record(rank)
    }

    fn make_next_record(&mut self, rank: Rank) -> Result<()> {
        self.backlog.records[rank as usize].pop().map_or(Ok(()), |pending| self.make_record(pending))
    }

    fn highest_rank_in_hand(&self) -> Option<Rank> {
        Rank::ALL.into_iter().rfind(|&rank| !self.backlog.records[rank as usize].is_empty())
    }

    /// Leaves all that is in hand for a later transaction.
    pub(super) fn put_off(&mut self) -> Result<()> {
        let Backlog { woken, charged, records, .. } = &mut self.backlog;
        if woken.is_empty() && charged.is_empty() && records.iter().all(Vec::is_empty) {
            return Ok(());
        }
        let free = woken.drain(..).map(|blob| (false, blob));
        for row in free.chain(charged.drain(..).map(|blob| (true, blob))) {
            self.db.run("INSERT OR IGNORE INTO woken_blobs VALUES (?, ?)", row)?;
        }
        for Pending { flow, row } in records.iter_mut().flat_map(std::mem::take) {
            self.db.run("INSERT OR IGNORE INTO pending_records VALUES (?, ?, ?)", (flow.label, row.id, flow.rank))?;
            self.rehomed.extend(flow.home_of);
        }
        self.backlog.rank_put_off = None;
        self.backlog.has_put_off = true;
        Ok(())
    }

    /// Goes on with the work that was put off, other than strangers', until the slice is over. It does some in any case.
    pub(super) fn resume(&mut self) -> Result<()> {
        let sql =
            "DELETE FROM woken_blobs WHERE charged = 0 AND blob = (SELECT max(blob) FROM woken_blobs WHERE charged = 0)
                   RETURNING blob";
        while let Some(blob) = self.backlog.woken.pop().map_or_else(|| self.db.value(sql, ()), |blob| Ok(Some(blob)))? {
            self.backlog.rank_put_off = None;
            self.end_wait(blob)?;
            if self.is_slice_over() {
                return self.put_off();
            }
        }
        loop {
            if self.rank_put_off()? > self.highest_rank_in_hand() {
                self.take_up_records()?;
                continue;
            }
            let Some(rank) = self.highest_rank_in_hand() else { break };
            self.spread_one(rank)?;
            if self.is_slice_over() {
                break;
            }
        }
        self.put_off()
    }

    /// Does all the work that was put off, other than strangers', and lets nothing cut this transaction short.
    pub(super) fn clear_backlog(&mut self) -> Result<()> {
        self.slice = None;
        self.resume()
    }

    /// The same with strangers' too, on nobody's account.
    pub(crate) fn clear_backlog_unmetered(&mut self) -> Result<()> {
        self.backlog.woken = self.db.values("DELETE FROM woken_blobs RETURNING blob", ())?;
        self.follow_up_whole()?;
        self.clear_backlog()
    }

    fn take_up_records(&mut self) -> Result<()> {
        let page: Vec<(LabelId, BlobId)> = self.db.rows(
            "DELETE FROM pending_records WHERE (label, blob) IN (
                 SELECT label, blob FROM pending_records WHERE rank = (SELECT max(rank) FROM pending_records) LIMIT ?)
             RETURNING label, blob",
            [PAGE],
        )?;
        for (label, blob) in page {
            let flow = Flow::of(self.db, label)?;
            self.rehomed.extend(flow.home_of);
            self.plan_record(flow, BlobRow::get(self.db, blob)?);
        }
        self.backlog.rank_put_off = None;
        Ok(())
    }

    /// Goes on with strangers' blobs that were put off, while there is room for them.
    pub(super) fn resume_charged(&mut self, workload: &Workload) -> Result<()> {
        let sql =
            "DELETE FROM woken_blobs WHERE charged = 1 AND blob = (SELECT min(blob) FROM woken_blobs WHERE charged = 1)
                   RETURNING blob";
        while !self.is_slice_over()
            && self.has_room_for_strangers()?
            && let Some(blob) = self.db.value(sql, ())?
        {
            self.end_wait(blob)?;
            if let Some(blob) = self.backlog.charged.pop() {
                self.settle_on_account(blob, workload)?;
            }
            self.follow_up(workload)?;
        }
        Ok(())
    }

    /// Follows a label's new rating, or its having taken over another's records.
    pub(super) fn rank_again(&mut self, label: LabelId) -> Result<()> {
        if self.db.any("SELECT 1 FROM pending_records WHERE label = ?", [label])? {
            let rank = Flow::of(self.db, label)?.rank;
            self.db.run("UPDATE pending_records SET rank = ? WHERE label = ?", (rank, label))?;
            self.backlog.rank_put_off = None;
        }
        Ok(())
    }
}
