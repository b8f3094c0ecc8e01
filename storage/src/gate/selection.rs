//! Which blobs a walk has selected, as changes to a stored set's.

use std::sync::LazyLock;

use crate::{
    model::{BlobId, BlobRow, KeyId, Map, Set},
    outsiders::LeftOut,
};

/// Some blobs, and who signed them.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Roll {
    /// A bit for each blob, by its id over 64. No word is 0.
    pub(super) blobs: Map<i64, i64>,
    /// How many of them each account signed. No count is 0.
    pub(super) signers: Map<KeyId, i64>,
}

pub(super) static NO_BLOBS: LazyLock<Roll> = LazyLock::new(Roll::default);

impl Roll {
    fn has(&self, blob: BlobId) -> bool {
        self.blobs.get(&(blob.0 / 64)).is_some_and(|word| word >> (blob.0 % 64) & 1 == 1)
    }

    fn flip(&mut self, blob: BlobId) {
        let word = self.blobs.entry(blob.0 / 64).or_default();
        *word ^= 1 << (blob.0 % 64);
        if *word == 0 {
            self.blobs.remove(&(blob.0 / 64));
        }
    }

    fn signed(&self, signer: KeyId) -> i64 {
        self.signers.get(&signer).copied().unwrap_or(0)
    }

    fn count(&mut self, signer: KeyId, more: i64) {
        match self.signed(signer) + more {
            0 => self.signers.remove(&signer),
            count => self.signers.insert(signer, count),
        };
    }
}

/// The blobs selected so far. Each method takes the roll that it started from.
#[derive(Default)]
pub(super) struct Selection {
    /// The blobs that have joined or left, and by how much each signer's count differs.
    changes: Roll,
    /// File blocks that members link to, and that do not exist for the view.
    pub(super) lacking: Set<BlobId>,
    pub(super) left_out: LeftOut,
}

impl Selection {
    pub(super) fn new(lacking: Set<BlobId>, left_out: LeftOut) -> Self {
        Self { changes: Roll::default(), lacking, left_out }
    }

    pub(super) fn has(&self, base: &Roll, blob: BlobId) -> bool {
        base.has(blob) != self.changes.has(blob)
    }

    /// How many of the members an account signed.
    pub(super) fn signed(&self, base: &Roll, signer: KeyId) -> i64 {
        base.signed(signer) + self.changes.signed(signer)
    }

    /// Adds a blob that is no member.
    pub(super) fn add(&mut self, blob: &BlobRow) {
        self.changes.flip(blob.id);
        blob.signer.into_iter().for_each(|signer| self.changes.count(signer, 1));
    }

    /// Takes out a member.
    pub(super) fn remove(&mut self, blob: &BlobRow) {
        self.changes.flip(blob.id);
        blob.signer.into_iter().for_each(|signer| self.changes.count(signer, -1));
    }

    /// All its members.
    pub(super) fn roll(&self, base: &Roll) -> Roll {
        let mut roll = base.clone();
        self.changes.blobs.iter().for_each(|(&at, word)| *roll.blobs.entry(at).or_default() ^= word);
        roll.blobs.retain(|_, word| *word != 0);
        self.changes.signers.iter().for_each(|(&signer, &more)| roll.count(signer, more));
        roll
    }
}
