//! Range-based set reconciliation: a caller finds the items that a callee has and it lacks.
//!
//! The caller sends [`open`]. The callee replies with [`answer`], and the caller with [`proceed`], until that
//! returns no ranges. Neither side keeps anything between rounds but its [`Set`].

mod set;

use std::{collections::HashSet, ops};

use bytes::Bytes;

pub use self::set::{Item, Set};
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
    let mut message = Message::default();
    message.describe(set, 0..set.rank((END.0, &END.1)), END);
    message.ranges
}

/// The callee's reply.
pub fn answer(set: &Set, ranges: &[Range]) -> Result<Vec<Range>, RangeError> {
    respond(set, ranges, None)
}

/// The caller's next message, which is empty when it is done. Adds the CIDs that the set lacks to `lacking`.
pub fn proceed(set: &Set, ranges: &[Range], lacking: &mut Vec<Bytes>) -> Result<Vec<Range>, RangeError> {
    respond(set, ranges, Some(lacking))
}

fn respond(set: &Set, ranges: &[Range], mut lacking: Option<&mut Vec<Bytes>>) -> Result<Vec<Range>, RangeError> {
    let (mut message, mut from) = (Message::default(), 0);
    for range in ranges {
        if range.bound_value.len() > MAX_BOUND_BYTES {
            return Err(RangeError::Bound);
        }
        let bound = (range.bound_timestamp, range.bound_value.clone());
        // A bound that goes backwards covers nothing, so no item is visited twice for one message.
        let mut to = set.rank((bound.0, &bound.1)).max(from);
        match (Mode::try_from(range.mode).map_err(|_| RangeError::Mode(range.mode))?, &mut lacking) {
            (Mode::Fingerprint, _) if range.fingerprint[..] != set.fingerprint(from..to) => {
                message.describe(set, from..to, bound)
            }
            (Mode::List, None) => to = message.list(set, from..to, bound),
            (Mode::List, Some(lacking)) => {
                let held: HashSet<&[u8]> = set.items(from..to).map(|item| &item.cid[..]).collect();
                lacking.extend(range.values.iter().filter(|value| !held.contains(&value[..])).cloned());
                message.skipped = Some(bound);
            }
            _ => message.skipped = Some(bound),
        }
        if message.size > FULL_BYTES {
            message.fingerprint(set, to..set.rank((END.0, &END.1)).max(to), END);
            break;
        }
        from = to;
    }
    Ok(message.ranges)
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

    fn fingerprint(&mut self, set: &Set, positions: ops::Range<usize>, bound: Bound) {
        self.push(Mode::Fingerprint, bound, Vec::new(), Bytes::copy_from_slice(&set.fingerprint(positions)));
    }

    /// Lists items until the message is full, and returns the position of the first one left out.
    fn list(&mut self, set: &Set, positions: ops::Range<usize>, mut bound: Bound) -> usize {
        let mut values = Vec::new();
        for item in set.items(positions.clone()) {
            if self.size > FULL_BYTES && positions.len() >= 2 * BUCKETS {
                bound = bound_of(item);
                break;
            }
            self.size += item.cid.len() + 2;
            values.push(Bytes::copy_from_slice(&item.cid));
        }
        let end = positions.start + values.len();
        self.push(Mode::List, bound, values, Bytes::new());
        end
    }

    fn describe(&mut self, set: &Set, positions: ops::Range<usize>, bound: Bound) {
        let count = positions.len();
        if count < 2 * BUCKETS {
            self.list(set, positions, bound);
            return;
        }
        let mut from = positions.start;
        for bucket in 0..BUCKETS {
            let to = from + count / BUCKETS + usize::from(bucket < count % BUCKETS);
            let next = set.items(to..positions.end).next().map_or_else(|| bound.clone(), bound_of);
            self.fingerprint(set, from..to, next);
            from = to;
        }
    }
}
