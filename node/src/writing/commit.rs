//! Plans a write on one account's view, signs it, checks what it opens, and stores it in one transaction.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use parking_lot::Mutex;
use scrim_proto::{
    AccountKey, Blob, Block, Cid, Kind, Millis, Principal, Resource, Signer, Space, Unportable, Visibility,
    blob::{Body, Content, Invalid, named},
};
use scrim_storage::{
    Access, Gate, Operator, Outcome, Reader, Source, Subject, Verified, View, WriteRight,
    internal::{Effects, Proposal},
    now,
};

use super::{
    draft::links,
    exposure::{Intent, of_copy},
};
use crate::{
    error::{Error, Result},
    exposure::Exposure,
};

/// The ids of a Change's steps hold no later time.
pub(super) const END_OF_TIME: Millis = (1 << 48) - 1;
/// The time of the last write. It is held from reading a state until what follows that state is stored.
/// There is one for the process, since two nodes in it may hold the same key.
static LAST_WRITE: Mutex<Millis> = Mutex::new(0);
/// A time further ahead than this comes from one document's wrong clock, and must not spread to others.
const MAX_LEAD: Millis = 60_000;
const LINK_HINT: &str = ". In a path, `%` must start an escape such as `%25`; in a link, write a CID as `bafy…`";

/// Says whether an exposure is agreed to.
pub(super) type Consent = Arc<dyn Fn(&Exposure) -> bool + Send + Sync>;

/// What a write takes to a thread that may block.
pub(super) struct Committer {
    pub(super) key: AccountKey,
    pub(super) gate: Gate,
    pub(super) operator: Operator,
    pub(super) consent: Consent,
}

/// What a plan gave, and what storing its blobs would expose.
pub(super) struct Rehearsed<T> {
    pub(super) result: T,
    pub(super) exposures: Vec<Exposure>,
}

impl Committer {
    pub(super) fn begin(&self, last: Millis) -> Result<PendingWrite<'_>> {
        let Self { key, gate, operator, .. } = self;
        let account = key.principal();
        let view = gate.view(&Subject::account(account).on_web())?;
        let intent = Intent::default();
        Ok(PendingWrite { account, view, gate, operator, intent, key, last, blocks: Vec::new(), portable: 0 })
    }

    /// Runs a plan and checks it, and stores nothing.
    pub(super) fn rehearse<T>(&self, plan: impl FnOnce(&mut PendingWrite<'_>) -> Result<T>) -> Result<Rehearsed<T>> {
        let mut write = self.begin(0)?;
        let result = plan(&mut write)?;
        let PendingWrite { account, view, intent, blocks, .. } = write;
        drop(view);
        let effects = self.propose(&intent, blocks, Err)?.err().unwrap_or_default();
        let mut exposures = intent.exposures(account, effects)?;
        // This reads every private document, so it is done here alone, where no other write waits for it.
        let copies = self.operator.likenesses(&Subject::account(account), &intent.texts)?;
        exposures.extend(copies.into_iter().map(of_copy));
        Ok(Rehearsed { result, exposures })
    }

    /// Runs a plan, and stores its blobs if all that they expose is agreed to.
    pub(super) fn commit<T>(&self, plan: impl FnOnce(&mut PendingWrite<'_>) -> Result<T>) -> Result<T> {
        self.commit_if(plan, |intent, effects| self.check(intent, effects))?
    }

    /// Runs a plan, and stores its blobs if `judge` accepts their effects.
    pub(super) fn commit_if<T, E>(
        &self,
        plan: impl FnOnce(&mut PendingWrite<'_>) -> Result<T>,
        judge: impl FnOnce(&Intent, Effects) -> Result<(), E>,
    ) -> Result<Result<T, E>> {
        let mut last_write = LAST_WRITE.lock();
        let mut write = self.begin(*last_write)?;
        let result = plan(&mut write)?;
        let PendingWrite { view, intent, last, blocks, .. } = write;
        drop(view);
        if last < now() + MAX_LEAD {
            *last_write = last;
        }
        Ok(self.propose(&intent, blocks, |effects| judge(&intent, effects))?.map(|()| result))
    }

    /// Stores blocks of the files that are meant for some readers. An earlier link to one opens it as it arrives.
    pub(super) fn store_file_blocks(&self, blocks: Vec<Block>, readers: &[Reader]) -> Result<()> {
        let intent = Intent { readers: readers.to_vec(), ..Intent::default() };
        self.propose(&intent, blocks, |effects| self.check(&intent, effects))?
    }

    fn check(&self, intent: &Intent, effects: Effects) -> Result<()> {
        self.require_consent(intent.exposures(self.key.principal(), effects)?)
    }

    /// Fails with all of a write's exposures, unless each is agreed to.
    pub(super) fn require_consent(&self, exposures: Vec<Exposure>) -> Result<()> {
        if exposures.iter().all(&*self.consent) { Ok(()) } else { Err(Error::NeedsConsent(exposures)) }
    }

    /// Stores blocks if each takes effect and `judge` accepts what follows.
    fn propose<E>(
        &self,
        intent: &Intent,
        blocks: Vec<Block>,
        judge: impl FnOnce(Effects) -> Result<(), E>,
    ) -> Result<Result<(), E>> {
        if blocks.is_empty() {
            return Ok(Ok(()));
        }
        let cids: Vec<Cid> = blocks.iter().map(Block::cid).collect();
        let proposal = Proposal {
            signer: self.key.principal(),
            blobs: blocks.into_iter().map(Verified::new).collect(),
            attached: intent.attached.iter().copied().collect(),
        };
        let judged = self.operator.propose(proposal, |effects| {
            require_effect(&cids, &effects.outcomes).map_err(Err)?;
            judge(effects).map_err(Ok)
        })?;
        judged.map_or_else(|refusal| refusal.map(Err), |()| Ok(Ok(())))
    }
}

/// Stores revocations, which nothing may hold up.
pub(super) fn store_unchecked(operator: &Operator, blocks: Vec<Block>) -> Result<()> {
    let cids: Vec<Cid> = blocks.iter().map(Block::cid).collect();
    require_effect(&cids, &operator.store(Source::Operator, blocks.into_iter().map(Verified::new).collect())?)
}

fn require_effect(cids: &[Cid], outcomes: &[Outcome]) -> Result<()> {
    cids.iter().zip(outcomes).try_for_each(|(cid, outcome)| match outcome {
        Outcome::Stored | Outcome::Known => Ok(()),
        Outcome::Refused(refusal) => Err(Error::Request(format!("{cid} is refused: {refusal}"))),
        Outcome::Invalid(problem) => Err(Error::Request(format!("{cid} is invalid: {problem}"))),
        _ => Err(Error::Request(format!("{cid} would not take effect, since it needs a blob that is not here"))),
    })
}

/// What a plan reads, and signs with.
pub(super) struct PendingWrite<'a> {
    pub(super) account: Principal,
    /// The account's own view. Whatever a plan builds on comes from here.
    pub(super) view: View<'a>,
    pub(super) gate: &'a Gate,
    /// Only ever asked for reasons to refuse, and for readers.
    pub(super) operator: &'a Operator,
    pub(super) intent: Intent,
    key: &'a AccountKey,
    last: Millis,
    blocks: Vec<Block>,
    /// How many of those are known to be portable.
    portable: usize,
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

    /// Who reads an anchor at a resource. If it is private, it is for these spaces.
    pub(super) fn readers(&self, at: &Resource, visibility: Visibility, spaces: &[Space]) -> Result<Vec<Reader>> {
        Ok(match visibility {
            Visibility::Public => vec![Reader::Public],
            Visibility::Private => self.operator.private_readers(at, spaces)?,
        })
    }

    pub(super) fn are_public(&self, cids: &[Cid]) -> Result<bool> {
        let public = self.gate.view(&Subject::public())?;
        cids.iter().try_fold(true, |all, cid| Ok(all && public.access(cid)? != Access::Hidden))
    }

    /// Notes the private versions and comments that a public text names, less those that `before` does.
    pub(super) fn note_citations(&mut self, blocks: &[Content], before: &[Content]) -> Result<()> {
        let cids = |blocks| links(blocks).flat_map(|link| named(link).cids).collect::<BTreeSet<_>>();
        for cid in &cids(blocks) - &cids(before) {
            let is_file = matches!(Kind::of_codec(cid.codec()), Some(Kind::Raw | Kind::DagPB));
            if !is_file && self.view.access(&cid)? != Access::Hidden && !self.are_public(&[cid])? {
                self.intent.citations.insert(cid);
            }
        }
        Ok(())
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
        self.blocks.push(block);
        Ok(cid)
    }

    /// Adds a file that is small enough to be stored with what is signed.
    pub(super) fn attach(&mut self, content: &[u8]) -> Cid {
        let (root, blocks) = scrim_proto::unixfs::file_blocks(content);
        self.blocks.extend(blocks);
        self.intent.attached.insert(root);
        root
    }

    /// The Changes that some heads reach, among those that are held or have been signed so far.
    pub(super) fn changes(&self, heads: &[Cid]) -> Result<Vec<(Cid, Blob)>> {
        let mut pending = heads.to_vec();
        let mut changes = BTreeMap::new();
        while let Some(cid) = pending.pop() {
            if changes.contains_key(&cid) {
                continue;
            }
            let signed = || Some(self.blocks.iter().find(|block| block.cid() == cid)?.data().clone());
            let data = self.view.read(&[cid])?.pop().flatten().or_else(signed);
            let Some(Ok(blob)) = data.and_then(|data| Blob::decode(&data)) else { continue };
            if let Body::Change(change) = &blob.body {
                pending.extend(&change.deps);
            }
            changes.insert(cid, blob);
        }
        Ok(changes.into_iter().collect())
    }

    /// Fails if Seed's apps would not take something that has been signed so far.
    ///
    /// Only new text is held to this: whatever is there already can always be withdrawn.
    pub(super) fn require_portable(&mut self) -> Result<()> {
        for block in self.blocks[self.portable..].iter().filter(|block| Kind::of_codec(block.cid().codec()).is_none()) {
            if let Some(Ok(blob)) = Blob::decode(block.data()) {
                blob.check_portable(block.data()).map_err(|reason| {
                    let hint = if reason == Unportable::Link { LINK_HINT } else { "" };
                    Error::Request(format!("Seed's apps would not take this write: {reason}{hint}"))
                })?;
            }
        }
        self.excuse_from_portability();
        Ok(())
    }

    /// Lets what has been signed so far pass [`Self::require_portable`].
    pub(super) fn excuse_from_portability(&mut self) {
        self.portable = self.blocks.len();
    }
}
