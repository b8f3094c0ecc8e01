//! One key's writes: each is planned on that account's own view, and stored in one transaction.

use std::sync::Arc;

use parking_lot::Mutex;
use scrim_proto::{
    AccountKey, Blob, Block, Cid, Millis, Principal, Resource, Signer,
    blob::{Body, Invalid},
};
use scrim_storage::{Depth, Gate, Operator, Outcome, Source, Subject, Verified, View, WriteRight, now};

use super::{Draft, Viewer, draft::Text};
use crate::{Error, Node, Result, reader::blocking};

/// The time of the last write. It is held from reading a state until what follows that state is stored.
/// There is one for the process, since two nodes in it may hold the same key.
static LAST_WRITE: Mutex<Millis> = Mutex::new(0);
/// A time further ahead than this comes from one document's wrong clock, and must not spread to others.
const MAX_LEAD: Millis = 60_000;
/// The ids of a Change's steps hold no later time.
const END_OF_TIME: Millis = (1 << 48) - 1;

/// Writes as one of the node's keys. What it stores goes to the space's site while the node serves, or with
/// [`Node::deliver`]. A write that is refused stores nothing.
#[derive(Clone)]
pub struct Author {
    node: Node,
    key: AccountKey,
}

impl Node {
    /// Writes as the key of this name.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> scrim_node::Result<()> {
    /// # let folder = tempfile::tempdir().unwrap();
    /// use scrim_node::{Draft, Node, Subject, Visibility};
    ///
    /// let node = Node::open(&folder).await?;
    /// node.keys().create("work").await?;
    /// let author = node.author("work")?;
    /// let plan = author.resource("/plan")?;
    /// let draft = Draft::markdown("# Plan\n\nShip in May.")?.visibility(Visibility::Private);
    /// author.publish(&plan, draft).await?;
    ///
    /// let own = author.viewer().document(&plan).await?.expect("its author reads it");
    /// assert_eq!(own.content.plain_text(), "Ship in May.");
    /// assert!(node.viewer(Subject::public()).document(&plan).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub fn author(&self, key_name: &str) -> Result<Author> {
        Ok(Author { node: self.clone(), key: self.keys().get(key_name)? })
    }
}

impl Author {
    /// Its account, which is also its own space.
    pub fn account(&self) -> Principal {
        self.key.principal()
    }

    /// A resource in its own space.
    pub fn resource(&self, path: &str) -> Result<Resource> {
        Resource::new(self.account(), path).map_err(Error::request)
    }

    /// Reads as its account.
    pub fn viewer(&self) -> Viewer {
        self.node.viewer(Subject::account(self.account()))
    }

    /// Runs a plan, and throws away what it signs.
    pub(super) async fn rehearse<T: Send + 'static>(
        &self,
        plan: impl FnOnce(&mut Pen<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let desk = self.desk();
        blocking(move || plan(&mut desk.pen(0)?)).await
    }

    /// Runs a plan, and stores what it signs.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        resource: &Resource,
        depth: Depth,
        plan: impl Fn(&mut Pen<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let plan = Arc::new(plan);
        let rehearsal = plan.clone();
        self.rehearse(move |pen| rehearsal(pen)).await?;
        let desk = self.desk();
        self.node.posting(resource, depth, blocking(move || desk.commit(&*plan))).await
    }

    /// Stores a draft's files, runs a plan on its text, and stores what that signs.
    ///
    /// The plan is rehearsed first, so that a refusal comes before any file. The files are stored outside the lock,
    /// and nobody can read them until the plan's blobs link to them.
    pub(super) async fn write_draft<T: Send + 'static>(
        &self,
        resource: &Resource,
        draft: Draft,
        plan: impl Fn(&mut Pen<'_>, Text) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let (plan, text) = (Arc::new(plan), draft.with_stand_ins());
        let rehearsal = plan.clone();
        self.rehearse(move |pen| rehearsal(pen, text)).await?;
        let desk = self.desk();
        let write = move || {
            let text = draft.store_files(&desk.operator)?;
            desk.commit(|pen| plan(pen, text))
        };
        self.node.posting(resource, Depth::Exact, blocking(write)).await
    }

    fn desk(&self) -> Desk {
        Desk { key: self.key.clone(), gate: self.node.inner.store.gate(), operator: self.node.operator() }
    }
}

/// What a write takes to a thread that may block.
struct Desk {
    key: AccountKey,
    gate: Gate,
    operator: Operator,
}

impl Desk {
    fn pen(&self, last: Millis) -> Result<Pen<'_>> {
        let (account, Self { key, gate, operator }) = (self.key.principal(), self);
        let view = gate.view(&Subject::account(account).on_web())?;
        Ok(Pen { account, view, gate, operator, key, last, signed: Vec::new() })
    }

    fn commit<T>(&self, plan: impl FnOnce(&mut Pen<'_>) -> Result<T>) -> Result<T> {
        let mut last_write = LAST_WRITE.lock();
        let mut pen = self.pen(*last_write)?;
        let result = plan(&mut pen)?;
        let Pen { view, last, signed, .. } = pen;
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
pub(super) struct Pen<'a> {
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

impl Pen<'_> {
    /// The account's view among peers, which also has what was once public.
    pub(super) fn as_peer(&self) -> Result<View<'_>> {
        Ok(self.gate.view(&Subject::account(self.account))?)
    }

    /// The capability by which the account may write at a resource, unless it is the owner. It fails if it may not.
    pub(super) fn capability(&self, resource: &Resource) -> Result<Option<Cid>> {
        match self.view.write_right(self.account, resource)? {
            Some(WriteRight::Owner) => Ok(None),
            Some(WriteRight::Capability(cid)) => Ok(Some(cid)),
            None => Err(Error::Request(format!(
                "{} may not write at {resource}: it needs the owner's grant, synced to this node, and no exclusion",
                self.account
            ))),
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
}
