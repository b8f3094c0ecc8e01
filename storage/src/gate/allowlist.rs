//! The blobs that were announced to a peer, so that serving them needs no second decision.

use super::View;
use crate::{
    Clock,
    model::{BlobId, Set},
    now,
};

/// As many as one push may announce.
const MAX_BLOBS: usize = scrim_proto::wire::MAX_ANNOUNCED;
const LIFETIME: scrim_proto::Millis = 60_000;

/// A cache of one view's decisions, never a way round them: only a [`View`] adds to it, and it is void for a view with
/// other rights, after anything has been taken from anyone, and a minute after its first entry.
#[derive(Debug, Default)]
pub struct Allowlist {
    blobs: Set<BlobId>,
    rights: [u8; 32],
    epoch: i64,
    expires: scrim_proto::Millis,
    hits: u64,
}

impl Allowlist {
    /// Empties it.
    pub fn clear(&mut self) {
        self.blobs = Set::default();
    }

    /// Frees what has expired.
    pub fn trim(&mut self) {
        if self.expires <= now() {
            self.clear();
        }
    }

    /// How many wants it has answered since this was last called.
    pub fn take_hits(&mut self) -> u64 {
        std::mem::take(&mut self.hits)
    }

    fn holds_for(&self, view: &View<'_>) -> bool {
        self.rights == view.rights.key && self.epoch == view.db.clock.epoch && self.expires > now()
    }

    /// Adds blobs that were open to the view's rights in the epoch of `decided`.
    pub(super) fn extend(&mut self, view: &View<'_>, decided: Clock, blobs: impl Iterator<Item = BlobId>) {
        if self.blobs.is_empty() || !self.holds_for(view) || decided.epoch != self.epoch {
            *self = Self {
                blobs: Set::default(),
                rights: view.rights.key,
                epoch: decided.epoch,
                expires: now() + LIFETIME,
                ..*self
            };
        }
        let room = MAX_BLOBS - self.blobs.len();
        self.blobs.extend(blobs.take(room));
    }

    /// Whether a blob is on the list. It is asked for once, so it comes off.
    pub(super) fn take(&mut self, view: &View<'_>, blob: BlobId) -> bool {
        let listed = !self.blobs.is_empty() && self.holds_for(view) && self.blobs.remove(&blob);
        self.hits += u64::from(listed);
        listed
    }
}
