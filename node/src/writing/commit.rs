//! Plans a write on one account's view, signs it, and stores it in one transaction.

use parking_lot::Mutex;
use scrim_proto::{
    AccountKey, Blob, Block, Cid, Millis, Principal, Resource, Signer, Unportable,
    blob::{Body, Invalid},
};
use scrim_storage::{Gate, Operator, Outcome, Source, Subject, Verified, View, WriteRight, now};

use crate::error::{Error, Result};

/// The ids of a Change's steps hold no later time.
pub(super) const END_OF_TIME: Millis = (1 << 48) - 1;
/// The time of the last write. It is held from reading a state until what follows that state is stored.
/// There is one for the process, since two nodes in it may hold the same key.
static LAST_WRITE: Mutex<Millis> = Mutex::new(0);
/// A time further ahead than this comes from one document's wrong clock, and must not spread to others.
const MAX_LEAD: Millis = 60_000;
const LINK_HINT: &str = ". In a path, `%` must start an escape such as `%25`; in a link, write a CID as `bafy…`";

/// What a write takes to a thread that may block.
pub(super) struct Committer {
    pub(super) key: AccountKey,
    pub(super) gate: Gate,
    pub(super) operator: Operator,
}

impl Committer {
    pub(super) fn begin(&self, last: Millis) -> Result<PendingWrite<'_>> {
        let Self { key, gate, operator } = self;
        let account = key.principal();
        let view = gate.view(&Subject::account(account).on_web())?;
        Ok(PendingWrite { account, view, gate, operator, key, last, signed: Vec::new() })
    }

    pub(super) fn commit<T>(&self, plan: impl FnOnce(&mut PendingWrite<'_>) -> Result<T>) -> Result<T> {
        let mut last_write = LAST_WRITE.lock();
        let mut write = self.begin(*last_write)?;
        let result = plan(&mut write)?;
        let PendingWrite { view, last, signed, .. } = write;
        drop(view);
        if last < now() + MAX_LEAD {
            *last_write = last;
        }
        store(&self.operator, signed).map(|()| result)
    }
}

/// Stores blocks as the operator's, and fails unless each has taken effect.
pub(super) fn store(operator: &Operator, blocks: Vec<Block>) -> Result<()> {
    let cids: Vec<Cid> = blocks.iter().map(Block::cid).collect();
    let outcomes = operator.store(Source::Operator, blocks.into_iter().map(Verified::new).collect())?;
    cids.iter().zip(outcomes).try_for_each(|(cid, outcome)| match outcome {
        Outcome::Stored | Outcome::Known => Ok(()),
        Outcome::Refused(refusal) => Err(Error::Request(format!("{cid} is refused: {refusal}"))),
        Outcome::Invalid(problem) => Err(Error::Request(format!("{cid} is invalid: {problem}"))),
        _ => Err(Error::Request(format!("{cid} has not taken effect: see `scrim inspect {cid}`"))),
    })
}

/// What a plan reads, and signs with.
pub(super) struct PendingWrite<'a> {
    pub(super) account: Principal,
    /// The account's own view. Whatever a plan builds on comes from here.
    pub(super) view: View<'a>,
    pub(super) gate: &'a Gate,
    /// Only ever asked for reasons to refuse.
    pub(super) operator: &'a Operator,
    key: &'a AccountKey,
    last: Millis,
    signed: Vec<Block>,
}

impl PendingWrite<'_> {
    /// The account's view among peers, which also has what was once public.
    pub(super) fn as_peer(&self) -> Result<View<'_>> {
        Ok(self.gate.view(&Subject::account(self.account))?)
    }

    /// The capability by which the account may write at a resource, unless it is the owner. It fails if it may not.
    pub(super) fn capability(&self, resource: &Resource) -> Result<Option<Cid>> {
        match self.view.write_right(self.account, resource)? {
            Some(WriteRight::Owner) => Ok(None),
            Some(WriteRight::Capability(cid)) => Ok(Some(cid)),
            None => Err(Error::MayNotWrite { account: self.account, resource: resource.clone() }),
        }
    }

    /// A time that no write here has had, and that is later than `after`.
    pub(super) fn tick(&mut self, after: Millis) -> Result<Millis> {
        self.last = now().max(self.last.max(after).saturating_add(1));
        if self.last >= END_OF_TIME {
            return Err(Error::request("nothing can follow this version: its time lies beyond the year 10000"));
        }
        Ok(self.last)
    }

    pub(super) fn sign(&mut self, ts: Millis, body: Body) -> Result<Cid> {
        let block = Blob::sign(self.key, ts, body)
            .map_err(|error: Invalid| Error::Request(format!("this write cannot be one blob: {error}")))?;
        let cid = block.cid();
        self.signed.push(block);
        Ok(cid)
    }

    /// Fails if Seed's apps would not take something that has been signed so far.
    ///
    /// Only new text is held to this: whatever is there already can always be withdrawn.
    pub(super) fn require_portable(&self) -> Result<()> {
        for block in &self.signed {
            if let Some(Ok(blob)) = Blob::decode(block.data()) {
                blob.check_portable(block.data()).map_err(|reason| {
                    let hint = if reason == Unportable::Link { LINK_HINT } else { "" };
                    Error::Request(format!("Seed's apps would not take this write: {reason}{hint}"))
                })?;
            }
        }
        Ok(())
    }
}
