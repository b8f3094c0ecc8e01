//! Reads documents, comments and files as one subject.

use scrim_proto::{Blob, Cid, Resource, blob::Body, document::Document};
use scrim_storage::{CommentState, DocumentState, Operator, Subject, View};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{
    Node, Result,
    reader::{Reader, blocking},
};

/// Reads as one subject. What that subject may not read is `None`, as if it were not here.
///
/// Like the web, it shows a non-member only what is live. A read that meets a mask fails with
/// [`Masked`](scrim_storage::Error::Masked), which lists each masked blob. A viewer gives no way to another subject's
/// blobs or to a key, so it can be handed to the code that serves that subject.
#[derive(Clone)]
pub struct Viewer {
    pub(super) eyes: Eyes,
    pub(super) clock: watch::Receiver<scrim_storage::Clock>,
    pub(super) closing: CancellationToken,
}

#[derive(Clone)]
pub(super) enum Eyes {
    Subject(Reader, Subject),
    Operator(Operator),
}

impl Eyes {
    pub(super) async fn view<T: Send + 'static>(
        &self,
        work: impl FnOnce(View<'_>) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        match self.clone() {
            Self::Subject(reader, subject) => reader.view(subject, work).await,
            Self::Operator(operator) => blocking(move || work(operator.view()?)).await,
        }
    }
}

impl Node {
    /// Reads as a subject, such as `Subject::account(…)`. The caller vouches that it is that subject.
    pub fn viewer(&self, subject: Subject) -> Viewer {
        self.viewer_with(Eyes::Subject(self.inner.serving.reader.clone(), subject.on_web()))
    }

    /// Reads as the operator: every account's documents, through masks too.
    pub fn operator_viewer(&self) -> Viewer {
        self.viewer_with(Eyes::Operator(self.operator()))
    }

    fn viewer_with(&self, eyes: Eyes) -> Viewer {
        let serving = &self.inner.serving;
        Viewer { eyes, clock: serving.clock.clone(), closing: serving.tasks.closing.clone() }
    }
}

impl Viewer {
    /// The document at a resource, unless it is deleted.
    pub async fn document(&self, resource: &Resource) -> Result<Option<DocumentState>> {
        let resource = resource.clone();
        self.eyes.view(move |view| Ok(view.document(&resource)?.filter(|state| !state.deleted))).await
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
        self.eyes.view(read).await
    }

    /// One version of a comment.
    pub async fn comment(&self, cid: Cid) -> Result<Option<CommentState>> {
        self.eyes.view(move |view| view.comment(&cid)).await
    }

    /// The comments on a document, oldest first, less those that are deleted or masked.
    pub async fn comments(&self, resource: &Resource) -> Result<Vec<CommentState>> {
        let resource = resource.clone();
        self.eyes.view(move |view| view.comments(&resource)).await
    }
}

/// Leaves a masked head to the read of the whole history, which lists the other masked Changes with it.
fn masked_later<T>(error: scrim_storage::Error) -> scrim_storage::Result<Vec<T>> {
    if matches!(error, scrim_storage::Error::Masked(_)) { Ok(Vec::new()) } else { Err(error) }
}
