//! Search and listings.

use scrim_proto::Resource;
use scrim_storage::{Among, Concealed, Depth, Hits, Paging};

use super::viewer::Viewer;
use crate::error::Result;

/// What search and listings show to the public.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SearchConfig {
    /// The fields that HTTP answers leave out for whoever is not a member.
    pub concealed: Concealed,
}

impl Viewer {
    /// The documents and comments that have every word of a query, best first. Any text is a query.
    pub async fn search(&self, query: &str, paging: Paging) -> Result<Hits> {
        self.search_among(query, Among::default(), paging).await
    }

    /// The same, in one space or in titles alone.
    pub async fn search_among(&self, query: &str, among: Among, paging: Paging) -> Result<Hits> {
        let query = query.to_owned();
        self.shared.search.catch_up().await?;
        self.view(move |view| view.search_among(&query, among, &paging)).await
    }

    /// Waits for the search index as a search does.
    #[cfg(feature = "http")]
    pub(crate) async fn catch_up(&self) -> Result<()> {
        self.shared.search.catch_up().await
    }

    /// The document at `top` and those below it to some depth, or with `None` all documents, by address.
    pub async fn list_documents(&self, top: Option<Resource>, depth: Depth, paging: Paging) -> Result<Hits> {
        self.shared.search.catch_up().await?;
        self.view(move |view| view.list_documents(top.as_ref(), depth, &paging)).await
    }
}
