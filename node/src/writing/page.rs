//! One path at which an account may write: what is there, and the Changes and Refs that follow it.

use scrim_proto::{
    Cid, Millis, Resource, Visibility,
    blob::{Body, Change, Op, Redirect, Ref, version_text},
    document::split,
};
use scrim_storage::{DocumentState, Reader, Subject};

use super::{
    commit::{END_OF_TIME, PendingWrite},
    merging::{Earlier, Edit},
};
use crate::error::{Error, Result};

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
    /// Who can read it, as far as this node knows.
    pub readers: Vec<Reader>,
    /// In how many blocks it differs from the draft, for the edits that others have made since the draft's base.
    pub kept: usize,
    /// The version that has the draft's own text. A further edit of that text is [based on](crate::Draft::based_on) it.
    pub base: Vec<Cid>,
}

impl Published {
    /// The text of its version, as `?v=` takes it.
    pub fn version(&self) -> String {
        version_text(&self.heads)
    }
}

/// The fields of a Ref that do not follow from its place.
pub(super) struct Pointer {
    pub(super) genesis: Cid,
    pub(super) generation: i64,
    pub(super) heads: Vec<Cid>,
    pub(super) redirect: Option<Redirect>,
    pub(super) visibility: Visibility,
}

impl Pointer {
    /// One that deletes a document, for those who could read it.
    pub(super) fn tombstone(state: &DocumentState) -> Self {
        let &DocumentState { genesis, generation, visibility, .. } = state;
        Self { genesis, generation, heads: Vec::new(), redirect: None, visibility }
    }
}

/// Whether the network allows a private document at a resource.
pub(super) fn may_be_private(resource: &Resource) -> bool {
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
        let capability = write.capability(resource)?;
        let state = write.view.document(resource)?;
        if state.is_none() && write.operator.view()?.document(resource)?.is_some() {
            return Err(Error::Request(format!("{resource} has a history that {} may not read", write.account)));
        }
        Ok(Self { resource, capability, state })
    }

    /// The state that an edit builds on. What is deleted or has moved is not built on, so it never comes back.
    pub(super) fn current(&self) -> Option<&DocumentState> {
        self.shown().filter(|state| state.redirect.is_none() && !state.heads.is_empty())
    }

    /// The state of a document here, or of a redirect that republishes one.
    pub(super) fn shown(&self) -> Option<&DocumentState> {
        self.state.as_ref().filter(|state| !state.deleted)
    }

    /// The same page, for a write that needs only to descend from the heads, even if no time could follow theirs.
    pub(super) fn by_descent(mut self) -> Self {
        self.state.iter_mut().filter(|state| state.updated >= END_OF_TIME / 2).for_each(|state| state.updated = 0);
        self
    }

    pub(super) fn existing(&self) -> Result<&DocumentState> {
        self.current().ok_or_else(|| self.absent())
    }

    /// Fails if there was a document here, and it has been deleted or has moved.
    pub(super) fn require_not_gone(&self) -> Result<()> {
        let Some(state) = self.state.as_ref().filter(|_| self.current().is_none()) else { return Ok(()) };
        let moved_to = state.redirect.as_ref().map(|redirect| Box::new(redirect.to.clone()));
        Err(Error::Gone { resource: self.resource.clone(), moved_to })
    }

    pub(super) fn absent(&self) -> Error {
        Error::Request(format!("this node has no document at {}", self.resource))
    }

    /// Whether a private Ref that would count here is still waiting for its Changes.
    pub(super) fn awaits_private_ref(&self, write: &PendingWrite<'_>) -> Result<bool> {
        let generation = self.state.as_ref().map_or(i64::MIN, |state| state.generation);
        Ok(write.operator.awaits_private_ref(self.resource, generation)?)
    }

    /// The visibility of a write that names none. It fails where the answer would be a guess in favour of the public.
    pub(super) fn kept_visibility(&self, write: &PendingWrite<'_>) -> Result<Visibility> {
        let Self { resource, state, .. } = self;
        let top = resource.path().split('/').nth(1).map(|top| Resource::new(resource.space(), &format!("/{top}")));
        let below_private = || match top.and_then(Result::ok).filter(|top| top != *resource) {
            Some(top) => {
                write.view.document(&top).map(|top| top.is_some_and(|top| top.visibility == Visibility::Private))
            }
            None => Ok(false),
        };
        let former = if self.current().is_none() { write.view.last_written(resource)? } else { None };
        let is_unseen = |state: &DocumentState| former.is_none_or(|(_, genesis)| genesis != state.genesis);
        let doubt = match state {
            Some(state) if state.visibility == Visibility::Private => return Ok(Visibility::Private),
            _ if matches!(former, Some((Visibility::Private, _))) => return Ok(Visibility::Private),
            _ if self.awaits_private_ref(write)? => "a private version of it has only partly arrived: sync again",
            Some(state) if state.deleted && may_be_private(resource) && is_unseen(state) => {
                "this node has only the deletion of a document there, which may have been private: sync it first"
            }
            // Only its owner starts a home document, whatever the writer says.
            None if self.capability.is_some() && resource.path().is_empty() => return Ok(Visibility::Public),
            None if below_private()? => {
                "it would be public below a private document: make it private at a path of one segment"
            }
            None if self.capability.is_some() => "this node does not have it, and its space may: sync it first",
            _ => return Ok(Visibility::Public),
        };
        Err(Error::UnclearVisibility {
            resource: self.resource.clone(),
            doubt,
            may_be_private: may_be_private(resource),
        })
    }

    /// The generation of a history that replaces whatever was here.
    pub(super) fn next_generation(&self, least: i64) -> Result<i64> {
        match self.state.as_ref().map(|state| state.generation.checked_add(1)) {
            Some(None) => Err(Error::Request(format!("{} has used up its generations", self.resource))),
            next => Ok(next.flatten().unwrap_or(least).max(least)),
        }
    }

    /// Whether a document has this visibility in fact. A public one is not shown while part of its history is private.
    fn is_for(state: &DocumentState, visibility: Visibility, write: &PendingWrite<'_>) -> Result<bool> {
        let is_shown = || Ok::<_, Error>(write.gate.view(&Subject::public())?.version(&state.heads)?.is_some());
        Ok(state.visibility == visibility && (visibility == Visibility::Private || is_shown()?))
    }

    /// The time for its next Change.
    pub(super) fn next_time(&self, write: &mut PendingWrite<'_>) -> Result<Millis> {
        write.tick(self.current().map_or(0, |state| state.updated))
    }

    /// Signs ops that follow the latest version, and a Ref if anything differs.
    pub(super) fn write(
        &self,
        write: &mut PendingWrite<'_>,
        ops: Vec<Op>,
        visibility: Visibility,
    ) -> Result<Published> {
        let ts = self.next_time(write)?;
        self.write_edit(write, ts, Edit { ops, earlier: None }, visibility)
    }

    /// Signs as many Changes as an edit needs, from [`Self::next_time`] on, and a Ref if anything differs.
    pub(super) fn write_edit(
        &self,
        write: &mut PendingWrite<'_>,
        mut ts: Millis,
        edit: Edit,
        visibility: Visibility,
    ) -> Result<Published> {
        let Edit { ops, earlier } = edit;
        let is_empty = ops.is_empty();
        let mut parts = split(ops).into_iter();
        let (genesis, generation, mut heads, depth) = match self.current() {
            Some(state) => (state.genesis, state.generation, state.heads.clone(), state.depth),
            None if !self.resource.path().is_empty() => {
                let ops = parts.next().unwrap_or_default();
                let genesis = write.sign(ts, Body::Change(Change { ops, ..Change::default() }))?;
                let generation = self.next_generation(ts)?;
                ts = if parts.len() > 0 { write.tick(ts)? } else { ts };
                (genesis, generation, vec![genesis], 0)
            }
            None if self.capability.is_some() => {
                return Err(Error::Request(format!("{}: sync it, since only its owner can start one", self.absent())));
            }
            // Every device derives this genesis and this generation, so home documents that start apart merge.
            None => {
                let genesis = write.sign(0, Body::Change(Change::default()))?;
                (genesis, self.next_generation(0)?, vec![genesis], 0)
            }
        };
        let Earlier { heads: mut base, mut depth, kept } =
            earlier.unwrap_or(Earlier { heads: heads.clone(), depth, kept: 0 });
        while let Some(ops) = parts.next() {
            heads.retain(|head| !base.contains(head));
            depth = depth.saturating_add(1);
            base = vec![write.sign(ts, Body::Change(Change { genesis: Some(genesis), deps: base, depth, ops }))?];
            heads.extend(&base);
            ts = if parts.len() > 0 { write.tick(ts)? } else { ts };
        }
        heads.sort_unstable();
        let base = if kept == 0 { heads.clone() } else { base };
        let published = match self.current() {
            Some(state) if is_empty && Self::is_for(state, visibility, write)? => {
                Published { changed: false, ..self.published(write, heads, visibility)? }
            }
            _ => self.point(write, ts, Pointer { genesis, generation, heads, redirect: None, visibility })?,
        };
        Ok(Published { base, kept, ..published })
    }

    /// Signs a Ref.
    pub(super) fn point(&self, write: &mut PendingWrite<'_>, ts: Millis, pointer: Pointer) -> Result<Published> {
        let Pointer { genesis, generation, heads, redirect, visibility } = pointer;
        let resource = self.resource.clone();
        if visibility == Visibility::Public {
            write.intent.public.insert(resource.clone(), self.current().map_or(visibility, |state| state.visibility));
        }
        let published = self.published(write, heads.clone(), visibility)?;
        let reference = Ref { resource, genesis, heads, generation, capability: self.capability, redirect, visibility };
        write.sign(ts, Body::Ref(reference)).map(|_| published)
    }

    fn published(&self, write: &PendingWrite<'_>, heads: Vec<Cid>, visibility: Visibility) -> Result<Published> {
        let readers = write.readers(self.resource, visibility, &[self.resource.space()])?;
        Ok(Published {
            resource: self.resource.clone(),
            base: heads.clone(),
            heads,
            visibility,
            changed: true,
            readers,
            kept: 0,
        })
    }
}
