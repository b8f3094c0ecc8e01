//! Makes, updates, withdraws and deletes documents.

use scrim_proto::{
    Cid, Millis, Resource, Visibility,
    blob::{Body, Change, Content, Op, Ref, version_text},
    block::sha256,
    document::{Document, walk},
};
use scrim_storage::{Depth, DocumentState};

use super::{
    author::Author,
    commit::{END_OF_TIME, PendingWrite},
    draft::{Draft, Text},
    exposure::require_consent,
};
use crate::{
    error::{Error, Result},
    exposure::Exposure,
};

/// A document after a write.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Published {
    /// Where it is.
    pub resource: Resource,
    /// Its latest Changes. A deleted document has none.
    pub heads: Vec<Cid>,
    /// Whom it is for.
    pub visibility: Visibility,
    /// False if it was like this already, so that nothing was signed.
    pub changed: bool,
}

impl Published {
    /// The text of its version, as `?v=` takes it.
    pub fn version(&self) -> String {
        version_text(&self.heads)
    }
}

impl Author {
    /// Makes a document, or changes it to the draft's text. Blocks that stay keep their ids, so edits elsewhere merge.
    ///
    /// After a deletion it starts a new history, with the visibility that the old one had. If the node has no document
    /// there, it first asks the space's site for one, for up to five seconds.
    pub async fn publish(&self, resource: &Resource, draft: Draft) -> Result<Published> {
        self.parts.syncer.fetch_if_unknown(resource).await;
        let at = resource.clone();
        self.write_draft(resource, draft, move |write, text| Ok(publish(write, &at, text)?.0)).await
    }

    /// What [`Author::publish`] would make public that is not, to be shown before [`Draft::confirm_exposure`].
    pub async fn exposures(&self, resource: &Resource, draft: &Draft) -> Result<Vec<Exposure>> {
        self.parts.syncer.fetch_if_unknown(resource).await;
        let (at, text) = (resource.clone(), Text { confirmed: true, ..draft.with_stand_ins() });
        self.rehearse(move |write| Ok(publish(write, &at, text)?.1)).await
    }

    /// Makes a document private, which takes it off the web. Peers keep the versions that were public.
    pub async fn unpublish(&self, resource: &Resource) -> Result<Published> {
        let at = resource.clone();
        self.write(resource, Depth::Exact, move |write| {
            let page = Page::open(write, &at)?;
            let state = page.existing()?;
            if !may_be_private(&at) {
                return Err(Error::NeverPrivate { resource: at.clone(), unpublishing: true });
            }
            write.exposes_history(&state.heads, Visibility::Private)?;
            page.write(write, |_| Vec::new(), Visibility::Private, false)
        })
        .await
    }

    /// Deletes a document. Its blobs stay, and only those who could read it learn of its deletion.
    pub async fn delete(&self, resource: &Resource) -> Result<Published> {
        let at = resource.clone();
        self.write(resource, Depth::Exact, move |write| {
            let page = Page::open(write, &at)?;
            if at.path().is_empty() {
                return Err(Error::request("a space's home document cannot be deleted"));
            }
            let &DocumentState { genesis, generation, visibility, updated, .. } =
                page.state.as_ref().filter(|state| !state.deleted).ok_or_else(|| page.absent())?;
            let ts = write.tick(updated)?;
            page.point(write, ts, (genesis, generation), Vec::new(), visibility)
        })
        .await
    }
}

fn publish(write: &mut PendingWrite<'_>, resource: &Resource, mut text: Text) -> Result<(Published, Vec<Exposure>)> {
    let page = Page::open(write, resource)?;
    let visibility = text.visibility.map_or_else(|| page.kept_visibility(write), Ok)?;
    if visibility == Visibility::Private && !may_be_private(resource) {
        return Err(Error::NeverPrivate { resource: resource.clone(), unpublishing: false });
    }
    let mut exposures = Vec::from_iter(page.history_exposure(write, visibility)?);
    let before = page.current().map(|state| state.content.blocks()).unwrap_or_default();
    exposures.extend(write.link_exposures(&text, &before, visibility)?);
    require_consent(&exposures, text.confirmed)?;

    keep_file_sizes(&mut text.blocks, &before);
    let (blank, account) = (Document::default(), write.account);
    let content = page.current().map_or(&blank, |state| &state.content);
    let ops = |ts| content.edit(Some(&text.title), text.blocks, block_ids(account.as_bytes(), ts));
    let published = page.write(write, ops, visibility, !exposures.is_empty())?;
    write.require_portable()?;
    Ok((published, exposures))
}

/// Ids for new blocks, which differ for each signer and time.
pub(super) fn block_ids(signer: &[u8], ts: Millis) -> impl FnMut() -> String + use<> {
    let mut hash = sha256(&[signer, &ts.to_be_bytes()].concat());
    move || {
        hash = sha256(&hash);
        data_encoding::BASE64URL_NOPAD.encode(&hash[..6])
    }
}

/// Markdown has no place for the size of a file that it names by its CID.
fn keep_file_sizes(blocks: &mut [Content], before: &[Content]) {
    let sizes = walk(before).filter_map(|(_, block)| Some(((&block.kind, &block.link), block.attributes.get("size")?)));
    let sizes: std::collections::HashMap<_, _> = sizes.collect();
    let mut pending: Vec<&mut Content> = blocks.iter_mut().collect();
    while let Some(block) = pending.pop() {
        if let Some(size) = sizes.get(&(&block.kind, &block.link)).map(|&size| size.clone()) {
            block.attributes.entry("size".into()).or_insert(size);
        }
        pending.extend(&mut block.children);
    }
}

fn may_be_private(resource: &Resource) -> bool {
    resource.path().matches('/').count() == 1
}

/// A resource at which the writing account may write, and what is there.
pub(super) struct Page<'a> {
    resource: &'a Resource,
    capability: Option<Cid>,
    state: Option<DocumentState>,
}

impl<'a> Page<'a> {
    pub(super) fn open(write: &PendingWrite<'_>, resource: &'a Resource) -> Result<Self> {
        let (capability, state) = (write.capability(resource)?, write.view.document(resource)?);
        if state.is_none() && write.operator.view()?.document(resource)?.is_some() {
            return Err(Error::Request(format!("{resource} has a history that {} may not read", write.account)));
        }
        Ok(Self { resource, capability, state })
    }

    /// The state that an edit builds on. What is deleted or has moved is not built on, so it never comes back.
    pub(super) fn current(&self) -> Option<&DocumentState> {
        self.state.as_ref().filter(|state| !state.deleted && state.redirect.is_none() && !state.heads.is_empty())
    }

    /// The same page, for a write that needs only to descend from the heads, even if no time could follow theirs.
    pub(super) fn by_descent(mut self) -> Self {
        self.state.iter_mut().filter(|state| state.updated >= END_OF_TIME / 2).for_each(|state| state.updated = 0);
        self
    }

    fn existing(&self) -> Result<&DocumentState> {
        self.current().ok_or_else(|| self.absent())
    }

    fn absent(&self) -> Error {
        Error::Request(format!("this node has no document at {}", self.resource))
    }

    /// The visibility of a write that names none. It fails where the answer would be a guess in favour of the public.
    fn kept_visibility(&self, write: &PendingWrite<'_>) -> Result<Visibility> {
        let Self { resource, state, .. } = self;
        let top = resource.path().split('/').nth(1).map(|top| Resource::new(resource.space(), &format!("/{top}")));
        let below_private = || match top.and_then(Result::ok).filter(|top| top != *resource) {
            Some(top) => {
                write.view.document(&top).map(|top| top.is_some_and(|top| top.visibility == Visibility::Private))
            }
            None => Ok(false),
        };
        let doubt = match state {
            Some(state) if state.visibility == Visibility::Private => return Ok(Visibility::Private),
            _ if write
                .operator
                .awaits_private_ref(resource, state.as_ref().map_or(i64::MIN, |state| state.generation))? =>
            {
                "a private version of it has only partly arrived: sync again"
            }
            None if self.capability.is_some() => "this node does not have it, and its space may: sync it first",
            None if below_private()? => "it would be public below a private document: choose a path of one segment",
            _ => return Ok(Visibility::Public),
        };
        Err(Error::UnclearVisibility { resource: self.resource.clone(), doubt })
    }

    pub(super) fn history_exposure(
        &self,
        write: &PendingWrite<'_>,
        visibility: Visibility,
    ) -> Result<Option<Exposure>> {
        let Some(state) = self.current() else { return Ok(None) };
        let exposes = write.exposes_history(&state.heads, visibility)?;
        Ok(match (state.visibility, visibility) {
            (Visibility::Private, Visibility::Public) => Some(Exposure::History(self.resource.clone())),
            _ => exposes.then(|| Exposure::PrivatePart(self.resource.clone())),
        })
    }

    /// Signs a Change if there are ops, and a Ref if anything differs or `anyway`. `ops` gets the Change's time.
    pub(super) fn write(
        &self,
        write: &mut PendingWrite<'_>,
        ops: impl FnOnce(Millis) -> Vec<Op>,
        visibility: Visibility,
        anyway: bool,
    ) -> Result<Published> {
        let ts = write.tick(self.current().map_or(0, |state| state.updated))?;
        let ops = ops(ts);
        let next_generation = |least: i64| match self.state.as_ref().map(|state| state.generation.checked_add(1)) {
            Some(None) => Err(Error::Request(format!("{} has used up its generations", self.resource))),
            next => Ok(next.flatten().unwrap_or(least).max(least)),
        };
        let (genesis, generation, deps, depth) = match self.current() {
            Some(state) if ops.is_empty() && state.visibility == visibility && !anyway => {
                let (resource, heads) = (self.resource.clone(), state.heads.clone());
                return Ok(Published { resource, heads, visibility, changed: false });
            }
            Some(state) => (state.genesis, state.generation, state.heads.clone(), state.depth),
            None if !self.resource.path().is_empty() => {
                let genesis = write.sign(ts, Body::Change(Change { ops, ..Change::default() }))?;
                return self.point(write, ts, (genesis, next_generation(ts)?), vec![genesis], visibility);
            }
            None if self.capability.is_some() => {
                return Err(Error::Request(format!("{}: sync it, since only its owner can start one", self.absent())));
            }
            // Every device derives this genesis and this generation, so home documents that start apart merge.
            None => {
                let genesis = write.sign(0, Body::Change(Change::default()))?;
                (genesis, next_generation(0)?, vec![genesis], 0)
            }
        };
        let heads = match ops.is_empty() {
            true => deps,
            false => {
                let change = Change { genesis: Some(genesis), deps, depth: depth.saturating_add(1), ops };
                vec![write.sign(ts, Body::Change(change))?]
            }
        };
        self.point(write, ts, (genesis, generation), heads, visibility)
    }

    fn point(
        &self,
        write: &mut PendingWrite<'_>,
        ts: Millis,
        (genesis, generation): (Cid, i64),
        heads: Vec<Cid>,
        visibility: Visibility,
    ) -> Result<Published> {
        let published = Published { resource: self.resource.clone(), heads: heads.clone(), visibility, changed: true };
        let (resource, capability) = (self.resource.clone(), self.capability);
        let reference = Ref { resource, genesis, heads, generation, capability, redirect: None, visibility };
        write.sign(ts, Body::Ref(reference)).map(|_| published)
    }
}
