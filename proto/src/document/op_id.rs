//! The ids of a Change's steps, which order them and which later moves refer to.

use super::tree::Anchor;
use crate::{Millis, Principal};

const TS_LIMIT: u64 = (1 << 48) - 1;
const MAX_INDEX: u64 = (1 << 31) - 1;
/// With a time of 0, this actor stands for the Change that holds the reference.
const OWN_ACTOR: u64 = u64::MAX;

/// Names one step. The order of the fields is the order of steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OpId {
    ts: u64,
    index: u64,
    actor: u64,
}

impl OpId {
    /// The `ref` by which a later Change names this step.
    pub(crate) fn to_ref(self) -> Vec<u64> {
        vec![self.ts, self.index, self.actor]
    }
}

/// Hands out the ids of one Change.
pub(super) struct Numbering {
    next: OpId,
}

impl Numbering {
    pub(super) fn new(ts: Millis, signer: &Principal) -> Option<Self> {
        let ts = u64::try_from(ts).ok().filter(|&ts| ts < TS_LIMIT)?;
        Some(Self { next: OpId { ts, index: 0, actor: signer.actor() } })
    }

    /// For a Change that is only tried out: ids later than a given one.
    pub(super) fn after(last: Option<OpId>) -> Self {
        Self { next: OpId { ts: last.map_or(0, |last| last.ts) + 1, index: 0, actor: 0 } }
    }

    /// The ids of the next op's steps, less those past the highest index.
    ///
    /// The network spaces an op's steps by the triangular numbers (0, 1, 3, 6, …), and signed `ref`s depend on that.
    pub(super) fn next_op(&mut self, steps: usize) -> impl Iterator<Item = OpId> + use<> {
        let first = self.next;
        let index = move |step: u64| first.index.saturating_add(step.saturating_mul(step + 1) / 2);
        self.next.index = index(steps.saturating_sub(1) as u64).saturating_add(1);
        (0..steps as u64).map(move |step| OpId { index: index(step), ..first }).take_while(|id| id.index <= MAX_INDEX)
    }

    /// Reads a move's `ref`, unless it is malformed.
    pub(super) fn anchor(&self, reference: &[u64]) -> Option<Anchor> {
        match *reference {
            [] | [0, 0, 0] => Some(Anchor::First),
            [index] | [0, index, OWN_ACTOR] => Some(Anchor::After(OpId { index, ..self.next })),
            [ts, index, actor] => Some(Anchor::After(OpId { ts, index, actor })),
            _ => None,
        }
    }
}
