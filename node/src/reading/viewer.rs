//! Reads documents, comments and files as one subject.

use std::sync::Arc;

use scrim_proto::{Blob, Cid, Resource, blob::Body, document::Document};
use scrim_storage::{Clock, CommentState, Destination, DocumentState, Operator, Subject, View};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::{
    search_index::{Freshness, SearchIndex},
    view_source::ViewSource,
};
use crate::{error::Result, reader::Reader};

/// Reads as one subject. What that subject may not read is `None`, as if it were not here.
///
/// Like the web, it shows a non-member only what is live. A read that meets a mask fails with
/// [`Masked`](scrim_storage::Error::Masked), which lists each masked blob. A viewer gives no way to another subject's
/// blobs or to a key, so it can be handed to the code that serves that subject.
#[derive(Clone)]
pub struct Viewer {
    pub(super) source: ViewSource,
    pub(super) shared: Arc<Shared>,
}

/// What the viewers of one origin have in common. None of it reads a blob but through the gate.
#[derive(Clone)]
pub(super) struct Shared {
    reader: Reader,
    pub(super) clock: watch::Receiver<Clock>,
    pub(super) closing: CancellationToken,
    pub(super) search: Freshness,
}

/// Makes viewers. Serving code holds one, and has no operator to give it.
#[derive(Clone)]
pub(crate) struct Viewers(Arc<Shared>);

impl Viewers {
    pub(crate) fn new(
        reader: Reader,
        clock: watch::Receiver<Clock>,
        closing: CancellationToken,
        search: SearchIndex,
    ) -> Self {
        Self(Arc::new(Shared { reader, clock, closing, search: Freshness::Complete(search) }))
    }

    /// Viewers that together read only a few views at once.
    pub(crate) fn limited_to(&self, views: usize) -> Self {
        Self(Arc::new(Shared { reader: self.0.reader.limited_to(views), ..Shared::clone(&self.0) }))
    }

    /// Viewers that wait only so long for the search index, and share its updates. This starts a task.
    pub(crate) fn impatient(&self) -> Self {
        Self(Arc::new(Shared { search: self.0.search.bounded(), ..Shared::clone(&self.0) }))
    }

    /// Reads as a subject, by the web's rules.
    pub(crate) fn of(&self, subject: Subject) -> Viewer {
        Viewer { source: ViewSource::Subject(self.0.reader.clone(), subject.on_web()), shared: self.0.clone() }
    }

    pub(crate) fn of_operator(&self, operator: Operator) -> Viewer {
        Viewer { source: ViewSource::Operator(operator), shared: self.0.clone() }
    }
}

impl Viewer {
    /// Runs work on one snapshot of what it may read.
    pub(crate) async fn view<T: Send + 'static>(
        &self,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        self.source.view(work).await
    }

    /// The document at a resource, unless it is deleted or has moved. A resource that republishes another gives that
    /// one's state, with `redirect` set.
    pub async fn document(&self, resource: &Resource) -> Result<Option<DocumentState>> {
        let resource = resource.clone();
        let read = move |view: View<'_>| match view.document(&view.spelled(&resource)?)?.filter(|state| !state.deleted)
        {
            Some(DocumentState { redirect: redirect @ Some(_), .. }) => {
                let mut shown = view.follow(&resource)?.document().map(|followed| followed.state);
                shown.iter_mut().for_each(|state| state.redirect.clone_from(&redirect));
                Ok(shown)
            }
            state => Ok(state),
        };
        self.view(read).await
    }

    /// The resource that a person means by this one: the signed spelling that has the same NFC form, or else that form.
    /// Every read does this by itself.
    pub async fn spelled(&self, typed: &Resource) -> Result<Resource> {
        let typed = typed.clone();
        self.view(move |view| view.spelled(&typed)).await
    }

    /// The document that a path leads to, through moves and republishing, and the way there.
    pub async fn follow(&self, resource: &Resource) -> Result<Destination> {
        let resource = resource.clone();
        self.view(move |view| view.follow(&resource)).await
    }

    /// A document as it was at some Changes, or at the heads of one Ref.
    pub async fn version(&self, heads: &[Cid]) -> Result<Option<Document>> {
        let mut heads = heads.to_vec();
        let read = move |view: View<'_>| {
            if let [cid] = heads[..]
                && let Some(data) = view.read(&[cid]).or_else(masked_later)?.pop().flatten()
                && let Some(Ok(Blob { body: Body::Ref(to), .. })) = Blob::decode(&data)
            {
                heads = to.heads;
            }
            if heads.is_empty() { Ok(None) } else { view.version(&heads) }
        };
        self.view(read).await
    }

    /// One version of a comment.
    pub async fn comment(&self, cid: Cid) -> Result<Option<CommentState>> {
        self.view(move |view| view.comment(&cid)).await
    }

    /// The comments on the document that a path leads to, oldest first, less those that are deleted or masked.
    /// They include those from its earlier paths.
    pub async fn comments(&self, resource: &Resource) -> Result<Vec<CommentState>> {
        let resource = resource.clone();
        self.view(move |view| view.comments(&resource)).await
    }
}

/// Leaves a masked head to the read of the whole history, which lists the other masked Changes with it.
fn masked_later<T>(error: scrim_storage::Error) -> scrim_storage::Result<Vec<T>> {
    if matches!(error, scrim_storage::Error::Masked(_)) { Ok(Vec::new()) } else { Err(error) }
}
