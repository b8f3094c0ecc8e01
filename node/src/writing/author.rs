//! One key's writes: each is planned on that account's own view, and stored in one transaction.

use std::sync::Arc;

use scrim_proto::{AccountKey, Principal, Resource, Signer};
use scrim_storage::{Depth, Gate, Operator, Subject};

use super::{
    commit::{Committer, PendingWrite},
    draft::{Draft, Text},
};
use crate::{
    error::{Error, ErrorStyle, Result},
    folder::Tenancy,
    reading::{Viewer, Viewers},
    sync::{Outbox, Syncer},
    tasks::blocking,
};

/// Writes as one of the node's keys. What it stores goes to the space's site while the node serves, or with
/// [`Node::deliver`](crate::Node::deliver). A write that is refused stores nothing.
#[derive(Clone)]
pub struct Author {
    pub(super) parts: Arc<Authoring>,
    pub(super) key: AccountKey,
    errors: ErrorStyle,
}

/// The parts of a node that every author works with.
pub(crate) struct Authoring {
    pub(crate) gate: Gate,
    pub(crate) operator: Operator,
    pub(crate) viewers: Viewers,
    pub(crate) syncer: Arc<Syncer>,
    pub(crate) outbox: Arc<Outbox>,
    /// An author keeps its node open.
    pub(crate) _tenancy: Arc<Tenancy>,
}

impl Author {
    pub(crate) fn new(parts: Arc<Authoring>, key: AccountKey, errors: ErrorStyle) -> Self {
        Self { parts, key, errors }
    }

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
        self.parts.viewers.of(Subject::account(self.account()))
    }

    /// Runs a plan, and throws away what it signs.
    pub(super) async fn rehearse<T: Send + 'static>(
        &self,
        plan: impl FnOnce(&mut PendingWrite<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let committer = self.committer();
        self.errors.apply(blocking(move || plan(&mut committer.begin(0)?)).await)
    }

    /// Runs a plan, and stores what it signs.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        resource: &Resource,
        depth: Depth,
        plan: impl Fn(&mut PendingWrite<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let plan = Arc::new(plan);
        let rehearsal = plan.clone();
        self.rehearse(move |write| rehearsal(write)).await?;
        let committer = self.committer();
        let commit = move || committer.commit(&*plan);
        self.errors.apply(self.parts.outbox.posting(resource, depth, blocking(commit)).await)
    }

    /// Stores a draft's files, runs a plan on its text, and stores what that signs.
    ///
    /// The plan is rehearsed first, so that a refusal comes before any file. The files are stored outside the lock,
    /// and nobody can read them until the plan's blobs link to them.
    pub(super) async fn write_draft<T: Send + 'static>(
        &self,
        resource: &Resource,
        draft: Draft,
        plan: impl Fn(&mut PendingWrite<'_>, Text) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let (plan, text) = (Arc::new(plan), draft.with_stand_ins());
        let rehearsal = plan.clone();
        self.rehearse(move |write| rehearsal(write, text)).await?;
        let committer = self.committer();
        let commit = move || {
            let text = draft.store_files(&committer.operator)?;
            committer.commit(|write| plan(write, text))
        };
        self.errors.apply(self.parts.outbox.posting(resource, Depth::Exact, blocking(commit)).await)
    }

    pub(super) fn committer(&self) -> Committer {
        Committer { key: self.key.clone(), gate: self.parts.gate.clone(), operator: self.parts.operator.clone() }
    }
}
