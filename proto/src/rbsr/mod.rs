//! Range-based set reconciliation: a caller finds the items that a callee has and it lacks.
//!
//! The caller sends [`open`]. The callee replies with [`answer`], and the caller with [`proceed`], until that
//! returns no ranges. Neither side keeps anything between rounds but its [`Set`].

#[doc(hidden)]
mod layered;
mod set;

use std::{collections::HashSet, ops::ControlFlow};

use bytes::Bytes;

pub use self::set::{Item, Set};
#[doc(hidden)]
pub use self::{
    layered::{Edits, Layered, NextPage, Outline},
    set::Tally,
};
use crate::{
    Millis,
    wire::{Range, range::Mode},
};

const BUCKETS: usize = 16;
/// A message ends with one fingerprint of all the rest once it is this large.
const FULL_BYTES: usize = (1 << 20) - 200;
/// About what a range costs on the wire, besides its bound and its values.
const RANGE_BYTES: usize = 36;
const MAX_BOUND_BYTES: usize = 128;

type Bound = (Millis, Bytes);
const END: Bound = (Millis::MAX, Bytes::new());

/// Why a message cannot be answered.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RangeError {
    /// A mode that the protocol does not have.
    #[error("a range has the unknown mode {0}")]
    Mode(i32),
    /// A bound that is longer than any CID.
    #[error("a range's bound is longer than 128 bytes")]
    Bound,
}

/// The caller's first message.
pub fn open(set: &Set) -> Vec<Range> {
    Layered::in_memory(set, |set| set.open()).expect("a set in memory has no page that could fail")
}

/// The callee's reply.
pub fn answer(set: &Set, ranges: &[Range]) -> Result<Vec<Range>, RangeError> {
    Layered::in_memory(set, |set| set.respond(ranges, None))
}

/// The caller's next message, which is empty when it is done. Adds the CIDs that the set lacks to `lacking`.
pub fn proceed(set: &Set, ranges: &[Range], lacking: &mut Vec<Bytes>) -> Result<Vec<Range>, RangeError> {
    Layered::in_memory(set, |set| set.respond(ranges, Some(lacking)))
}

impl<E: From<RangeError>> Layered<'_, E> {
    /// As [`open`].
    pub fn open(&self) -> Result<Vec<Range>, E> {
        let mut message = Message::default();
        message.describe(self, Tally::default(), self.below((END.0, &END.1))?, END)?;
        Ok(message.ranges)
    }

    /// As [`proceed`], or without `lacking` as [`answer`].
    pub fn respond(&self, ranges: &[Range], mut lacking: Option<&mut Vec<Bytes>>) -> Result<Vec<Range>, E> {
        let mut message = Message::default();
        let mut from = Tally::default();
        // A bound that goes backwards covers nothing and is not looked up, so a message never returns to a page.
        let mut furthest = None;
        let later = |one: Tally, other: Tally| if one.count < other.count { other } else { one };
        for range in ranges {
            if range.bound_value.len() > MAX_BOUND_BYTES {
                return Err(RangeError::Bound.into());
            }
            let bound = (range.bound_timestamp, range.bound_value.clone());
            let key = (range.bound_timestamp, &range.bound_value[..]);
            let mut to = if Some(key) > furthest { later(from, self.below(key)?) } else { from };
            furthest = furthest.max(Some(key));
            match (Mode::try_from(range.mode).map_err(|_| RangeError::Mode(range.mode))?, &mut lacking) {
                (Mode::Fingerprint, _) if range.fingerprint[..] != (to - from).fingerprint() => {
                    message.describe(self, from, to, bound)?
                }
                (Mode::List, None) => to = message.list(self, from, to, bound)?,
                (Mode::List, Some(lacking)) => {
                    let mut sought: HashSet<&[u8]> = range.values.iter().map(|value| &value[..]).collect();
                    self.each(from.count..to.count, |item| {
                        sought.remove(&item.cid[..]);
                        if sought.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                    })?;
                    lacking.extend(range.values.iter().filter(|value| sought.contains(&value[..])).cloned());
                    message.skipped = Some(bound);
                }
                _ => message.skipped = Some(bound),
            }
            if message.size > FULL_BYTES {
                message.fingerprint(later(to, self.below((END.0, &END.1))?) - to, END);
                break;
            }
            from = to;
        }
        Ok(message.ranges)
    }
}

#[derive(Default)]
struct Message {
    ranges: Vec<Range>,
    size: usize,
    /// The end of the skipped ranges that have not been sent: they are, as one, only before a later range.
    skipped: Option<Bound>,
}

fn bound_of(item: &Item) -> Bound {
    (item.ts, Bytes::copy_from_slice(&item.cid))
}

impl Message {
    fn push(&mut self, mode: Mode, (bound_timestamp, bound_value): Bound, values: Vec<Bytes>, fingerprint: Bytes) {
        if let Some(skipped) = self.skipped.take() {
            self.push(Mode::Skip, skipped, Vec::new(), Bytes::new());
        }
        self.size += RANGE_BYTES + bound_value.len();
        self.ranges.push(Range { mode: mode.into(), bound_timestamp, bound_value, values, fingerprint });
    }

    fn fingerprint(&mut self, items: Tally, bound: Bound) {
        self.push(Mode::Fingerprint, bound, Vec::new(), Bytes::copy_from_slice(&items.fingerprint()));
    }

    /// Lists items until the message is full, and returns where it stopped.
    fn list<E>(&mut self, set: &Layered<'_, E>, from: Tally, to: Tally, bound: Bound) -> Result<Tally, E> {
        let mut values = Vec::new();
        let mut left_out = None;
        set.each(from.count..to.count, |item| {
            if self.size > FULL_BYTES && to.count - from.count >= 2 * BUCKETS {
                left_out = Some(bound_of(item));
                return ControlFlow::Break(());
            }
            self.size += item.cid.len() + 2;
            values.push(Bytes::copy_from_slice(&item.cid));
            ControlFlow::Continue(())
        })?;
        let end = left_out.as_ref().map_or(Ok(to), |(ts, cid)| set.below((*ts, cid)))?;
        self.push(Mode::List, left_out.unwrap_or(bound), values, Bytes::new());
        Ok(end)
    }

    fn describe<E>(&mut self, set: &Layered<'_, E>, mut from: Tally, to: Tally, bound: Bound) -> Result<(), E> {
        let count = to.count - from.count;
        if count < 2 * BUCKETS {
            return self.list(set, from, to, bound).map(drop);
        }
        for bucket in 0..BUCKETS {
            let mut next = None;
            set.each(from.count + count / BUCKETS + usize::from(bucket < count % BUCKETS)..to.count, |item| {
                next = Some(bound_of(item));
                ControlFlow::Break(())
            })?;
            let end = next.as_ref().map_or(Ok(to), |(ts, cid)| set.below((*ts, cid)))?;
            self.fingerprint(end - from, next.unwrap_or_else(|| bound.clone()));
            from = end;
        }
        Ok(())
    }
}
