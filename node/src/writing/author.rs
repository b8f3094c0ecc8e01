//! One key's writes: each is planned on that account's own view, and stored in one transaction.

use std::sync::Arc;

use scrim_proto::{AccountKey, Principal, Resource, Signer};
use scrim_storage::{Depth, Gate, Operator, Reader, Subject};

use super::{
    commit::{Committer, Consent, PendingWrite, Rehearsed},
    draft::{Draft, Text},
    origins::Origins,
};
use crate::{
    error::{Error, ErrorStyle, Result},
    exposure::Exposure,
    folder::Tenancy,
    progress::Progress,
    reading::{Viewer, Viewers},
    sync::{Outbox, Syncer},
    tasks::blocking,
};

/// Writes as one of the node's keys. What it stores goes to the space's site while the node serves, or with
/// [`Node::deliver`](crate::Node::deliver). A write that is refused stores nothing.
///
/// A write that would open more than it asks for is refused, unless each [`Exposure`] is [agreed to](Self::consenting).
#[derive(Clone)]
pub struct Author {
    pub(super) parts: Arc<Authoring>,
    pub(super) key: AccountKey,
    errors: ErrorStyle,
    consent: Consent,
    pub(super) progress: Progress,
}

/// The parts of a node that every author works with.
pub(crate) struct Authoring {
    pub(crate) gate: Gate,
    pub(crate) operator: Operator,
    pub(crate) origins: Origins,
    pub(crate) viewers: Viewers,
    pub(crate) syncer: Arc<Syncer>,
    pub(crate) outbox: Arc<Outbox>,
    /// An author keeps its node open.
    pub(crate) _tenancy: Arc<Tenancy>,
}

impl Author {
    pub(crate) fn new(parts: Arc<Authoring>, key: AccountKey, errors: ErrorStyle) -> Self {
        Self { parts, key, errors, consent: Arc::new(|_| false), progress: Arc::new(|_, _| {}) }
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

    /// The same author, whose writes agree to each [`Exposure`] that a function accepts.
    ///
    /// The function may be asked more than once, and while other writes wait, so it must answer at once. To ask a person,
    /// show them the exposures of [`Error::NeedsConsent`], and write again with a function that accepts just those.
    pub fn consenting(&self, agrees: impl Fn(&Exposure) -> bool + Send + Sync + 'static) -> Self {
        Self { consent: Arc::new(agrees), ..self.clone() }
    }

    /// The same author, who tells how far each pass over the drafts of [`Author::publish_all`] has come.
    #[doc(hidden)]
    pub fn reporting(&self, progress: Progress) -> Self {
        Self { progress, ..self.clone() }
    }

    /// Who can read the private documents at a resource, as far as this node knows.
    pub async fn private_readers(&self, resource: &Resource) -> Result<Vec<Reader>> {
        let operator = self.parts.operator.clone();
        let resource = resource.clone();
        blocking(move || operator.private_readers(&resource, &[resource.space()])).await
    }

    /// The same author, for a call that release 0.1.0 did not have.
    pub(super) fn typed(&self) -> Self {
        Self { errors: ErrorStyle::Typed, ..self.clone() }
    }

    /// Runs work on a thread that may block.
    pub(super) async fn with_committer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Committer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let committer = Committer {
            key: self.key.clone(),
            gate: self.parts.gate.clone(),
            operator: self.parts.operator.clone(),
            consent: self.consent.clone(),
        };
        self.errors.apply(blocking(move || work(&committer)).await)
    }

    /// Reads as a plan would.
    pub(super) async fn look<T: Send + 'static>(
        &self,
        read: impl FnOnce(&PendingWrite<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.with_committer(move |committer| read(&committer.begin(0)?)).await
    }

    /// Runs a plan and stores nothing. It fails as the write would.
    async fn rehearse<T: Send + 'static>(
        &self,
        plan: impl FnOnce(&mut PendingWrite<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.with_committer(move |committer| {
            let Rehearsed { result, exposures } = committer.rehearse(plan)?;
            committer.require_consent(exposures).map(|()| result)
        })
        .await
    }

    /// Runs a plan, and stores what it signs, which lies at a resource or to some depth below it.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        resource: &Resource,
        depth: Depth,
        plan: impl Fn(&mut PendingWrite<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let plan = Arc::new(plan);
        let rehearsal = plan.clone();
        self.rehearse(move |write| rehearsal(write)).await?;
        let commit = self.with_committer(move |committer| committer.commit(&*plan));
        self.errors.apply(self.parts.outbox.posting(resource, depth, commit).await)
    }

    /// Stores some drafts' files, runs a plan on each text and its index, and stores all that those sign.
    ///
    /// The plans are rehearsed first, so that a refusal comes before any file. The files are stored outside the lock,
    /// and nobody can read them until something links to them.
    pub(super) async fn write_drafts<T: Written + Send + 'static>(
        &self,
        resource: &Resource,
        depth: Depth,
        drafts: Vec<Draft>,
        plan: impl Fn(&mut PendingWrite<'_>, usize, Text) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Vec<T>> {
        let texts: Vec<Text> = drafts.iter().map(Draft::with_stand_ins).collect();
        let author = if texts.iter().all(|text| text.confirmed) { self.consenting(|_| true) } else { self.clone() };
        let plan = Arc::new(plan);
        let rehearsal = plan.clone();
        let planned = author.rehearse(move |write| plan_each(write, texts, &*rehearsal)).await?;
        let commit = author.with_committer(move |committer| {
            let store = |(draft, planned): (Draft, T)| {
                draft.store_files(&mut |blocks| committer.store_file_blocks(blocks, planned.readers()))
            };
            let texts = drafts.into_iter().zip(planned).map(store).collect::<Result<_>>()?;
            committer.commit(|write| plan_each(write, texts, &*plan))
        });
        self.errors.apply(self.parts.outbox.posting(resource, depth, commit).await)
    }

    /// The same for one draft.
    pub(super) async fn write_draft<T: Written + Send + 'static>(
        &self,
        resource: &Resource,
        draft: Draft,
        plan: impl Fn(&mut PendingWrite<'_>, Text) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let written = self.write_drafts(resource, Depth::Exact, vec![draft], move |write, _, text| plan(write, text));
        Ok(written.await?.swap_remove(0))
    }
}

/// What a plan makes of a draft.
pub(super) trait Written {
    fn readers(&self) -> &[Reader];
}

/// Runs a plan on each text and its index, as one write.
pub(super) fn plan_each<T>(
    write: &mut PendingWrite<'_>,
    texts: Vec<Text>,
    plan: impl Fn(&mut PendingWrite<'_>, usize, Text) -> Result<T>,
) -> Result<Vec<T>> {
    write.intent.is_batch = texts.len() > 1;
    write.intent.attached.extend(texts.iter().flat_map(|text| &text.attached));
    texts.into_iter().enumerate().map(|(index, text)| plan(write, index, text)).collect()
}

/// The lowest resource that contains two of one space.
pub(super) fn common_top(one: &Resource, other: &Resource) -> Resource {
    let path = one.path();
    let tops = path.match_indices('/').map(|(slash, _)| &path[..slash]).chain([path]);
    let common = tops.filter_map(|top| Resource::new(one.space(), top).ok()).rfind(|top| top.contains(other));
    common.unwrap_or(Resource::home(one.space()))
}
