//! Takes arrivals in as many transactions as they need, so that no other write waits long for them.

use std::collections::VecDeque;

use super::{
    Arrival, Outcome, Source, Tx, Verified,
    authority::writes_at_home,
    backlog::has_backlog,
    budget::{Sender, Workload},
    grants::would_revoke,
};
use crate::{
    Result,
    sql::{Sql, meter},
    store::Core,
    turns::Takedown,
};

/// A transaction takes no stranger's blob after the one that brings its work for them to this many steps.
const STRANGERS_STEPS: u64 = 1_000_000;
/// A refused blob may be vouched for by one that comes later, so the refused get a few more turns.
const TURNS: usize = 4;

/// An arrival, as far as it has been taken.
struct Delivery {
    source: Source,
    /// It has a revocation that no stranger can have sent, so it is neither split nor held up.
    is_whole: bool,
    outcomes: Vec<Outcome>,
    pending: VecDeque<(usize, Verified)>,
    refused: VecDeque<(usize, Verified)>,
    /// How many blobs this turn began with.
    began_with: usize,
    turn: usize,
}

impl Delivery {
    fn new(Arrival { source, blobs }: Arrival) -> Self {
        let mut delivery = Self {
            source,
            is_whole: false,
            outcomes: Vec::new(),
            pending: VecDeque::new(),
            refused: VecDeque::new(),
            began_with: 0,
            turn: 1,
        };
        delivery.add(blobs);
        delivery
    }

    /// Starts on a batch, which has turns of its own. None may be pending or refused.
    fn add(&mut self, blobs: Vec<Verified>) {
        self.is_whole |= Sender::of(&self.source).is_none() && blobs.iter().any(Verified::is_revocation);
        let first = self.outcomes.len();
        self.outcomes.resize(first + blobs.len(), Outcome::Known);
        self.began_with = blobs.len();
        self.turn = 1;
        self.pending.extend((first..).zip(blobs));
    }

    fn may_grow(&self) -> bool {
        !self.is_whole && self.pending.is_empty() && self.refused.is_empty()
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
    /// Stores arrivals, and says what became of each blob. Revocations go first, and then what no quota applies to.
    pub(crate) fn take(&self, arrivals: Vec<Arrival>) -> Result<Vec<Vec<Outcome>>> {
        self.take_with(arrivals, &mut || None)
    }

    /// The same. While a transaction has room, `more` may add batches to the last arrival in turn. One that is empty,
    /// or has a takedown or a refused blob, is the last.
    pub(super) fn take_with(
        &self,
        arrivals: Vec<Arrival>,
        more: &mut dyn FnMut() -> Option<Vec<Verified>>,
    ) -> Result<Vec<Vec<Outcome>>> {
        let mut takedown = None;
        let mut deliveries = Vec::new();
        for arrival in arrivals {
            let mut delivery = Delivery::new(arrival);
            takedown = takedown.or(self.ask_for_takedown(&mut delivery)?);
            deliveries.push(delivery);
        }
        let mut order: Vec<&mut Delivery> = deliveries.iter_mut().collect();
        order.sort_by_key(|delivery| (!delivery.is_whole, Sender::of(&delivery.source).is_some()));
        let mut has_ever_put_off = false;
        loop {
            let has_put_off = self.write_slice(|tx| {
                tx.end_expired_exclusions()?;
                order.iter_mut().try_for_each(|delivery| tx.deliver(delivery, &self.workload))?;
                while let Some(last) = order.last_mut().filter(|last| last.may_grow())
                    && tx.may_go_on()
                    && let Some(blobs) = more()
                {
                    last.add(blobs);
                    takedown = takedown.take().or(self.ask_for_takedown(last)?);
                    tx.deliver(last, &self.workload)?;
                }
                Ok(tx.backlog.has_put_off)
            })?;
            drop(takedown.take());
            has_ever_put_off |= has_put_off;
            if !order.iter_mut().any(|delivery| delivery.has_more()) {
                break;
            }
            if has_put_off {
                self.resume_members_work()?;
            }
        }
        if self.turns.take_failure() || has_ever_put_off {
            self.resume_put_off()?;
        }
        Ok(deliveries.into_iter().map(|delivery| delivery.outcomes).collect())
    }

    /// Counts what is pending as a takedown, if it is one. A delivery with nothing else pending is not split.
    fn ask_for_takedown(&self, delivery: &mut Delivery) -> Result<Option<Takedown<'_>>> {
        let mut urgent = 0;
        for (_, blob) in &delivery.pending {
            urgent += usize::from(self.is_takedown(blob, &delivery.source)?);
        }
        delivery.is_whole |= urgent == delivery.pending.len();
        Ok((delivery.is_whole && urgent > 0).then(|| self.turns.takedown()))
    }

    /// Whether a blob revokes a grant that is in force, and comes from the operator or from a home space's writer.
    pub(crate) fn is_takedown(&self, blob: &Verified, source: &Source) -> Result<bool> {
        let Some((signer, grant)) = blob.revocation() else { return Ok(false) };
        let db = self.database.snapshot()?;
        Ok(would_revoke(&db, signer, grant)? && (*source == Source::Operator || writes_at_home(&db, signer)?))
    }

    /// Does the work that was put off, other than strangers'.
    pub(crate) fn resume_members_work(&self) -> Result<()> {
        let sql = "SELECT 1 FROM woken_blobs WHERE charged = 0 UNION ALL SELECT 1 FROM pending_records";
        while self.database.snapshot()?.any(sql, ())? {
            self.write_slice(|tx| tx.resume())?;
        }
        Ok(())
    }

    /// Does all the work that was put off.
    pub(crate) fn resume_put_off(&self) -> Result<()> {
        while has_backlog(&*self.database.snapshot()?)? {
            self.write_slice(|tx| tx.resume().and_then(|()| tx.resume_charged(&self.workload)))?;
        }
        Ok(())
    }
}

impl Tx<'_> {
    /// A stranger's blob is indexed whole or not at all, so not while a record that may outweigh its own is to come.
    pub(super) fn has_room_for_strangers(&mut self) -> Result<bool> {
        Ok(self.strangers_steps < STRANGERS_STEPS && self.rank_put_off()?.is_none())
    }

    fn deliver(&mut self, delivery: &mut Delivery, workload: &Workload) -> Result<()> {
        let sender = Sender::of(&delivery.source);
        if sender.is_some() {
            self.catch_up()?;
        }
        let before = self.strangers_steps;
        while delivery.has_more() {
            if !delivery.is_whole && (self.is_slice_over() || sender.is_some() && !self.has_room_for_strangers()?) {
                self.backlog.has_put_off |= self.rank_put_off()?.is_some();
                break;
            }
            let Some((index, blob)) = delivery.pending.pop_front() else { break };
            delivery.outcomes[index] = match self.take_one(blob, &delivery.source, workload)? {
                Ok(outcome) => outcome,
                Err((refusal, blob)) => {
                    delivery.refused.push_back((index, *blob));
                    Outcome::Refused(refusal)
                }
            };
            self.follow_up(workload)?;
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
}
