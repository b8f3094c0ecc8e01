//! `GET /search` and `GET /documents`.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{RawQuery, State},
    response::{IntoResponse, Response},
    routing::get,
};
use http::header;
use scrim_proto::Resource;
use scrim_storage::{Concealed, Depth, Hits, Paging, Subject, View};
use tokio::sync::Semaphore;

use super::site::{Failure, Site, Visitor};
use crate::{Error, Node, Result, SearchConfig, search::Updates};

const DEFAULT_LIMIT: usize = 20;
const MAX_LIMIT: usize = 100;
/// The most searches and listings that run at once, so that they never take all the readers from peers.
const AT_ONCE: usize = 4;

#[derive(Clone)]
struct Finder {
    updates: Updates,
    turns: Arc<Semaphore>,
    concealed: Concealed,
}

pub(super) fn routes(node: &Node, config: &SearchConfig) -> Router<Site> {
    let finder =
        Finder { updates: Updates::start(node), turns: Arc::new(Semaphore::new(AT_ONCE)), concealed: config.concealed };
    let lister = finder.clone();
    let search = async move |State(site): State<Site>, Visitor(subject): Visitor, RawQuery(query): RawQuery| {
        finder.search(&site, subject, &Parameters(query)).await.map_err(Failure::from)
    };
    let list = async move |State(site): State<Site>, Visitor(subject): Visitor, RawQuery(query): RawQuery| {
        lister.list(&site, subject, &Parameters(query)).await.map_err(Failure::from)
    };
    Router::new().route("/search", get(search)).route("/documents", get(list))
}

/// A query string. Reading it cannot fail: bytes that are not UTF-8 become replacement characters.
struct Parameters(Option<String>);

impl Parameters {
    /// The first value of a parameter. An empty one, as a form sends it, is none.
    fn get(&self, name: &str) -> Option<String> {
        let mut pairs = url::form_urlencoded::parse(self.0.as_ref()?.as_bytes());
        pairs.find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.into_owned())
    }
}

impl Finder {
    async fn search(&self, site: &Site, subject: Subject, parameters: &Parameters) -> Result<Response> {
        let (query, paging) = (parameters.get("q").unwrap_or_default(), self.paging(parameters)?);
        self.answer(site, subject, move |view| view.search(&query, &paging)).await
    }

    async fn list(&self, site: &Site, subject: Subject, parameters: &Parameters) -> Result<Response> {
        let top =
            parameters.get("resource").map(|text| text.parse::<Resource>()).transpose().map_err(Error::request)?;
        let depth = match parameters.get("recursive").as_deref() {
            None | Some("false" | "0") => Depth::Children,
            Some("true" | "1") => Depth::Subtree,
            Some(_) => return Err(Error::request("`recursive` must be true or false")),
        };
        let paging = self.paging(parameters)?;
        self.answer(site, subject, move |view| view.list_documents(top.as_ref(), depth, &paging)).await
    }

    fn paging(&self, parameters: &Parameters) -> Result<Paging> {
        let limit = parameters.get("limit").map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok());
        let limit = limit.filter(|limit| (1..=MAX_LIMIT).contains(limit));
        let mut paging =
            Paging::first(limit.ok_or_else(|| Error::Request(format!("`limit` must be from 1 to {MAX_LIMIT}")))?);
        (paging.page, paging.concealed) = (parameters.get("page"), self.concealed);
        Ok(paging)
    }

    async fn answer(
        &self,
        site: &Site,
        subject: Subject,
        read: impl FnOnce(View<'_>) -> scrim_storage::Result<Hits> + Send + 'static,
    ) -> Result<Response> {
        self.updates.catch_up().await;
        let turn = self.turns.clone().acquire_owned().await.map_err(|_| Error::Closed)?;
        let hits = site.serving.reader.view_holding(turn, subject, read).await?;
        Ok(([(header::CACHE_CONTROL, "no-store")], Json(hits)).into_response())
    }
}
