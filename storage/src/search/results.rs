//! What a search or a listing is asked, and what it gives.

use data_encoding::BASE64URL_NOPAD;
use scrim_proto::{Millis, Principal, Resource, Space, Visibility};
use serde::{Serialize, de::DeserializeOwned};

use super::words;
use crate::{Error, Result};

/// Fields that a result leaves out unless its reader is a member at its resource.
///
/// Either one also leaves out `version` and `comment`, since they name the blobs that hold both.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Concealed {
    /// Who wrote it.
    pub authors: bool,
    /// When.
    pub times: bool,
}

/// Narrows a search. The default takes in everything.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Among {
    /// Only what is shown in this space.
    pub space: Option<Space>,
    /// Only the documents that have every word in their title.
    pub titles: bool,
}

/// Which page to give, and how.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Paging {
    /// The `next` of the page before, or `None` for the first.
    pub page: Option<String>,
    /// The most results, from 1 to [`Paging::MAX_LIMIT`].
    pub limit: usize,
    /// What to leave out of them.
    pub concealed: Concealed,
}

impl Paging {
    /// The most results on a page.
    pub const MAX_LIMIT: usize = 1000;

    /// The first page, with every field.
    pub fn first(limit: usize) -> Self {
        Self { page: None, limit, concealed: Concealed::default() }
    }

    /// Checks the request, and reads the sort key of the last result before the page.
    pub(super) fn after<Key: DeserializeOwned>(&self) -> Result<Option<Key>> {
        if !(1..=Self::MAX_LIMIT).contains(&self.limit) {
            return Err(Error::Request(format!("the limit must be from 1 to {}", Self::MAX_LIMIT)));
        }
        let read = |token: &String| {
            let key = BASE64URL_NOPAD.decode(token.as_bytes()).ok().and_then(|json| serde_json::from_slice(&json).ok());
            key.ok_or_else(|| Error::Request("the page is not a `next` that this node gave: start without it".into()))
        };
        self.page.as_ref().map(read).transpose()
    }
}

/// A page token is the sort key of a result that its reader has seen, and nothing more.
pub(super) fn token(key: impl Serialize) -> String {
    BASE64URL_NOPAD.encode(serde_json::json!(key).to_string().as_bytes())
}

/// One page of results.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Hits {
    /// How many results there are on all pages.
    pub total: u64,
    /// Those on this one.
    pub results: Vec<Hit>,
    /// The token of the next page, if there is one.
    pub next: Option<String>,
}

/// What a result is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HitKind {
    /// A document.
    Document,
    /// A comment on one.
    Comment,
}

/// A document or a comment, as one subject sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Hit {
    /// The document, or the one commented on.
    pub resource: Resource,
    /// That document's title. Empty if it has none, or the subject may not read it.
    pub title: String,
    /// In a search, a line of plain text around the first match.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snippet: Option<String>,
    /// Which of the two it is.
    pub kind: HitKind,
    /// Who it is for.
    pub visibility: Visibility,
    /// A document's version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// The CID of a comment's latest version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// Who signed the document's Changes, or the comment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authors: Option<Vec<Principal>>,
    /// When it last changed, by its signers' account.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub updated: Option<Millis>,
}

impl Hit {
    /// Whether its title alone has every word of a query.
    pub fn title_has(&self, query: &str) -> bool {
        words::has_all(&self.title, &words::of_query(query))
    }
}
