//! Stores a blob's bytes, with where they came from.

use std::net::IpAddr;

use scrim_proto::{Block, Principal};

use super::{
    Tx, Verified,
    budget::{BLOB_COST, Sender, Workload},
};
use crate::{
    Result, Status,
    model::{BlobId, BlobRow, BlockId, Origin, found},
    now,
    packs::Appender,
    sql::{Sql, meter},
};

/// Who brings some blobs.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// The operator, or a program that embeds the node.
    Operator,
    /// A peer that this node asked, or a file from one. No quota applies.
    Pull,
    /// A peer that this node asked for a space. The quotas apply to what no member of that space vouches for.
    PullFrom {
        /// The text of its peer id.
        peer: String,
        /// The space.
        space: Principal,
    },
    /// A peer, by the text of its id, of its own accord. The quotas apply.
    Push(String),
    /// The same from a known address, all of whose senders also have one share of the quota between them.
    PushFrom {
        /// The text of its peer id, or `None` for a request over HTTP.
        peer: Option<String>,
        /// Where it came from.
        address: IpAddr,
    },
    /// A member, over HTTP. The quotas apply.
    Upload(Principal),
}

/// Some blobs from one source.
#[derive(Debug)]
pub struct Arrival {
    /// Who brings them.
    pub source: Source,
    /// The blobs.
    pub blobs: Vec<Verified>,
}

/// What became of one blob.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It is new, and indexed.
    Stored,
    /// It was already held.
    Known,
    /// It is new, and needs something that has not come.
    Waiting,
    /// It is held, and invalid for this reason.
    Invalid(String),
    /// It was not stored.
    Refused(Refusal),
}

impl Outcome {
    pub(crate) fn refusal(self) -> Option<Refusal> {
        if let Self::Refused(refusal) = self { Some(refusal) } else { None }
    }
}

/// Why a blob was not stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// See [`crate::Policy::peer_quota`].
    #[error("the sender's quota for blobs that no member signed or links to is used up")]
    PeerQuota,
    /// See [`crate::Policy::total_quota`].
    #[error("the node's quota for blobs that no member signed or links to is used up")]
    TotalQuota,
    /// Never given: a blob that waits counts against the quotas.
    #[doc(hidden)]
    #[error("too many blobs are waiting for others")]
    TooManyWaiting,
    /// See [`crate::Pushers`].
    #[error("the node does not take pushes of this blob's space")]
    NotWelcome,
    /// Never given: an excluded account's blobs are stored, and void.
    #[doc(hidden)]
    #[error("its signer is excluded from that resource")]
    Excluded,
    /// The senders at one address have used twice [`crate::Policy::peer_quota`].
    #[error("the quota of the sender's address for blobs that no member signed or links to is used up")]
    AddressQuota,
    /// Indexing it would hold up other writes.
    #[error("it takes more work to index than a blob may that no member signed or links to")]
    TooCostly,
}

type Location<'a> = (Option<i64>, Option<i64>, Option<&'a [u8]>);

impl Tx<'_> {
    /// Takes one blob. One that is not admitted is handed back.
    pub(super) fn take_one(
        &mut self,
        blob: Verified,
        source: &Source,
        workload: &Workload,
    ) -> Result<Result<Outcome, (Refusal, Box<Verified>)>> {
        let cid = blob.block.cid();
        let known = BlobRow::find(self.db, &cid)?;
        let origin = match source {
            Source::Operator => Origin::Operator,
            Source::Upload(_) => Origin::Upload,
            Source::Pull | Source::PullFrom { .. } | Source::Push(_) | Source::PushFrom { .. } => Origin::Peer,
        };
        let admission = match Sender::of(source) {
            None => Ok(None),
            Some(sender) => {
                let admit = || self.admit(&blob, known.as_ref(), source, sender.clone(), workload);
                let (admission, steps) = meter::measure(u64::MAX, admit);
                if !matches!(admission, Ok(Ok(None))) {
                    self.strangers_steps += steps;
                    workload.add(&sender, steps, blob.block.data().len() as u64 + BLOB_COST);
                }
                admission?
            }
        };
        if let Some(row) = known
            && let Some(block) = self.own_block(&row)?
        {
            // A sender that would be refused a blob is not told that it is here already.
            if let Err(refusal) = admission {
                return Ok(Err((refusal, Box::new(blob))));
            }
            // It would have been free had it come this way first, so its first sender's quota must not undo it.
            if row.status == Status::Waiting && matches!(admission, Ok(None)) {
                self.discharge(Some(block))?;
            }
            if origin == Origin::Operator {
                self.mend(block, &blob)?;
            }
            if origin > Origin::Peer {
                self.raise_origin(&row, block, origin)?;
            }
            return Ok(Ok(if row.status == Status::Invalid { self.outcome(row.id)? } else { Outcome::Known }));
        }
        let charge = match admission {
            Ok(charge) => charge,
            Err(refusal) => return Ok(Err((refusal, Box::new(blob)))),
        };

        // A pack is appended to first, since that cannot be undone with the rest.
        let block = blob.block.clone();
        let location = self.put(&block, blob.inline)?;
        let is_certain = known.is_none() && charge.as_ref().is_some_and(|charge| charge.covers_for_certain(&blob));
        let mut status = Status::Missing;
        let store = |tx: &mut Self| {
            let row = known.map_or_else(|| tx.new_blob_row(&cid), Ok)?;
            let stored = tx.store_block(row.id, &block, location, origin)?;
            tx.match_bytes(&block)?;
            status = tx.place(row, stored, origin, blob, known.is_none())?;
            Ok((row.id, stored))
        };
        let stored = match charge {
            Some(charge) if is_certain => Ok(self.on_credit(&charge, workload, store)?),
            Some(charge) => self.on_account(&charge, 0, workload, store)?,
            None => Ok(store(self)?.0),
        };
        Ok(Ok(match stored {
            Ok(_) if status == Status::Indexed => Outcome::Stored,
            Ok(id) => self.outcome(id)?,
            Err(refusal) => Outcome::Refused(refusal),
        }))
    }

    /// The block that arrived under this blob's own CID.
    fn own_block(&self, row: &BlobRow) -> Result<Option<BlockId>> {
        match row.twin {
            None => Ok(row.block),
            Some(_) => self.db.value("SELECT id FROM blocks WHERE id = ? AND blob = ?", (row.block, row.id)),
        }
    }

    /// Replaces a held block's bytes if they have been damaged here.
    fn mend(&mut self, id: BlockId, Verified { block, inline, .. }: &Verified) -> Result<()> {
        let local =
            self.db.any("SELECT 1 FROM blocks WHERE id = ? AND (data IS NOT NULL OR pack IS NOT NULL)", [id])?;
        if local && !self.packs.read(self.db, id, &block.cid()).is_ok_and(|held| held == block.data()) {
            let (pack, offset, data) = self.put(block, *inline)?;
            self.db.run("UPDATE blocks SET pack = ?, offset = ?, data = ? WHERE id = ?", (pack, offset, data, id))?;
        }
        Ok(())
    }

    /// Appends a block to a pack unless it is `inline`, and returns its `pack`, `offset` and `data` columns.
    fn put<'b>(&mut self, block: &'b Block, inline: bool) -> Result<Location<'b>> {
        let data = &block.data()[..];
        let packed = (!inline).then(|| Appender::append(&mut self.appender, self.packs, self.db, data)).transpose()?;
        let (pack, offset) = packed.unzip();
        Ok((pack, offset, inline.then_some(data)))
    }

    fn store_block(&mut self, blob: BlobId, block: &Block, location: Location<'_>, origin: Origin) -> Result<BlockId> {
        let (pack, offset, data) = location;
        self.db.add(
            "INSERT INTO blocks (blob, origin, received, size, pack, offset, data) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (blob, origin, now(), block.data().len() as i64, pack, offset, data),
        )
    }

    fn outcome(&self, blob: BlobId) -> Result<Outcome> {
        Ok(match found(self.db.row("SELECT status, problem FROM blobs WHERE id = ?", [blob])?)? {
            (Status::Invalid, problem) => Outcome::Invalid(Option::unwrap_or_default(problem)),
            (Status::Waiting | Status::Missing, _) => Outcome::Waiting,
            (Status::Indexed, _) => Outcome::Stored,
        })
    }
}
