//! Takes arrivals in as many transactions as strangers' blobs need, so that no other write waits long for those.

use std::collections::VecDeque;

use super::{
    Arrival, Outcome, Source, Tx, Verified,
    budget::{Sender, Workload},
};
use crate::{
    Result,
    model::{BlobId, BlobRow, found},
    sql::{Sql, meter},
    store::Core,
};

/// A transaction ends with the blob that brings its work for strangers to this many steps.
const SLICE_STEPS: u64 = 1_000_000;
/// A refused blob may be vouched for by one that comes later, so the refused get a few more turns.
const TURNS: usize = 4;

/// An arrival, as far as it has been taken.
struct Delivery {
    source: Source,
    outcomes: Vec<Outcome>,
    pending: VecDeque<(usize, Verified)>,
    refused: VecDeque<(usize, Verified)>,
    /// How many blobs this turn began with.
    began_with: usize,
    turn: usize,
}

impl Delivery {
    fn new(Arrival { source, blobs }: Arrival) -> Self {
        Self {
            source,
            outcomes: vec![Outcome::Known; blobs.len()],
            began_with: blobs.len(),
            pending: blobs.into_iter().enumerate().collect(),
            refused: VecDeque::new(),
            turn: 1,
        }
    }

    /// Whether a blob is pending, once the refused have been given another turn if it can help them.
    fn has_more(&mut self) -> bool {
        if self.pending.is_empty() && self.refused.len() < self.began_with && self.turn < TURNS {
            self.pending = std::mem::take(&mut self.refused);
            self.began_with = self.pending.len();
            self.turn += 1;
        }
        !self.pending.is_empty()
    }
}

impl Core {
    /// Stores arrivals, and says what became of each blob. Those to which no quota applies go first.
    pub(crate) fn take(&self, arrivals: Vec<Arrival>) -> Result<Vec<Vec<Outcome>>> {
        let mut deliveries: Vec<Delivery> = arrivals.into_iter().map(Delivery::new).collect();
        let mut order: Vec<&mut Delivery> = deliveries.iter_mut().collect();
        order.sort_by_key(|delivery| Sender::of(&delivery.source).is_some());
        let mut has_put_off = false;
        loop {
            self.write(|tx| {
                tx.end_expired_exclusions()?;
                order.iter_mut().try_for_each(|delivery| tx.deliver(delivery, &self.workload))?;
                has_put_off |= tx.has_put_off;
                Ok(())
            })?;
            if !order.iter_mut().any(|delivery| delivery.has_more()) {
                break;
            }
        }
        if has_put_off {
            self.resume_put_off()?;
        }
        Ok(deliveries.into_iter().map(|delivery| delivery.outcomes).collect())
    }

    /// Settles the blobs whose wait ended in a transaction that had no time left for them.
    pub(crate) fn resume_put_off(&self) -> Result<()> {
        while self.database.snapshot()?.any("SELECT 1 FROM woken_blobs", ())? {
            self.write(|tx| {
                let sql = "DELETE FROM woken_blobs WHERE blob = (SELECT min(blob) FROM woken_blobs) RETURNING blob";
                while !tx.is_slice_over()
                    && let Some(blob) = tx.db.value(sql, ())?
                {
                    tx.woken.push(blob);
                    tx.resume_woken(&self.workload)?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Tx<'_> {
    fn is_slice_over(&self) -> bool {
        self.strangers_steps >= SLICE_STEPS
    }

    fn deliver(&mut self, delivery: &mut Delivery, workload: &Workload) -> Result<()> {
        let sender = Sender::of(&delivery.source);
        if sender.is_some() {
            self.catch_up()?;
        }
        let before = self.strangers_steps;
        while !(sender.is_some() && self.is_slice_over())
            && delivery.has_more()
            && let Some((index, blob)) = delivery.pending.pop_front()
        {
            delivery.outcomes[index] = match self.take_one(blob, &delivery.source, workload)? {
                Ok(outcome) => outcome,
                Err((refusal, blob)) => {
                    delivery.refused.push_back((index, *blob));
                    Outcome::Refused(refusal)
                }
            };
            self.resume_woken(workload)?;
        }
        // Ratings and sites follow once for all of its blobs. That cannot be undone, but it counts.
        let own_steps = self.strangers_steps - before;
        if let Some(sender) = sender.filter(|_| own_steps > 0) {
            let (result, steps) = meter::measure(u64::MAX, || self.catch_up());
            self.strangers_steps += steps;
            workload.add(&sender, steps.saturating_sub(own_steps), 0);
            result?;
        }
        Ok(())
    }

    /// Settles the blobs whose wait may be over, each on the account of whoever sent it, whoever ended the wait.
    fn resume_woken(&mut self, workload: &Workload) -> Result<()> {
        while let Some(id) = self.woken.pop() {
            let Some(candidate) = self.waited(id)? else { continue };
            let row = candidate.row;
            let Some((sender, paid)) = self.payer_of(row.block)? else {
                self.settle_with_twins(candidate)?;
                continue;
            };
            let signed = candidate.facts.signed.as_deref();
            if signed.map_or(Ok(false), |signed| self.vouches(signed.signer))? {
                self.settle_with_twins(candidate)?;
            } else if self.is_slice_over() {
                self.has_put_off = true;
                self.db.run("INSERT OR IGNORE INTO woken_blobs VALUES (?)", [id])?;
            } else {
                let charge = self.charge_after_waiting(sender, paid, workload)?;
                let block = found(row.block)?;
                let settle = |tx: &mut Self| tx.settle_with_twins(candidate).map(|_| (id, block));
                if self.on_account(&charge, paid, workload, settle)?.is_err() {
                    self.forget(id)?;
                }
            }
        }
        Ok(())
    }

    /// Removes a waiting blob that its sender cannot pay for, as if it had been refused when it came.
    fn forget(&mut self, id: BlobId) -> Result<()> {
        let block = BlobRow::get(self.db, id)?.block;
        self.discharge(block)?;
        self.db.run("DELETE FROM blocks WHERE id = ?", [block])?;
        self.db.run("DELETE FROM blob_waits WHERE blob = ?", [id])?;
        self.db.run("DELETE FROM grant_waits WHERE blob = ?", [id])?;
        let sql = "UPDATE blobs SET status = ?, block = NULL, type = NULL, standing = 0 WHERE id = ?";
        self.db.run(sql, (crate::Status::Missing, id)).map(drop)
    }
}
