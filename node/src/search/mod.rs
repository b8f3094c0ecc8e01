//! Search and listings.

mod updates;

use scrim_proto::Resource;
use scrim_storage::{Concealed, Depth, Hits, Paging, Subject, View};

use self::updates::Pace;
pub(crate) use self::updates::{Updates, start};
use crate::{Node, Result, reader::blocking};

/// What search and listings show to the public.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SearchConfig {
    /// The fields that HTTP answers leave out for whoever is not a member.
    pub concealed: Concealed,
}

impl Node {
    /// The documents and comments that have every word of a query, best first. Any text is a query.
    ///
    /// A subject finds what it could read over the web. `None` is the operator, who sees through masks.
    pub async fn search(&self, subject: Option<Subject>, query: &str, paging: Paging) -> Result<Hits> {
        let query = query.to_owned();
        self.with_entries(subject, move |view| view.search(&query, &paging)).await
    }

    /// The document at `top` and those below it to some depth, or with `None` all documents, by address.
    ///
    /// The subject is as for [`Node::search`].
    pub async fn list_documents(
        &self,
        subject: Option<Subject>,
        top: Option<Resource>,
        depth: Depth,
        paging: Paging,
    ) -> Result<Hits> {
        self.with_entries(subject, move |view| view.list_documents(top.as_ref(), depth, &paging)).await
    }

    /// Brings the search index up to date, however long that takes, and then reads it.
    async fn with_entries(
        &self,
        subject: Option<Subject>,
        read: impl FnOnce(View<'_>) -> scrim_storage::Result<Hits> + Send + 'static,
    ) -> Result<Hits> {
        let (operator, serving) = (self.operator(), &self.inner.serving);
        match updates::update(&operator, &serving.tasks, Pace::Full).await {
            Ok(()) | Err(crate::Error::Storage(scrim_storage::Error::ReadOnly)) => {}
            Err(error) => return Err(error),
        }
        match subject {
            Some(subject) => serving.reader.view(subject.on_web(), read).await,
            None => blocking(move || read(operator.view()?)).await,
        }
    }
}
