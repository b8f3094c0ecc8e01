//! `GET /search` and `GET /documents`.

use axum::{
    Json,
    extract::{RawQuery, State},
    response::{IntoResponse, Response},
};
use http::request::Parts;
use scrim_proto::Resource;
use scrim_storage::{Depth, Hits, Paging};

use super::{pages, site::Site, visitor::Visitor};
use crate::{error::Result, http::Failure};

const DEFAULT_LIMIT: usize = 20;
const MAX_LIMIT: usize = 100;

/// A query string. Reading it cannot fail: bytes that are not UTF-8 become replacement characters.
struct Parameters(Option<String>);

impl Parameters {
    /// The first value of a parameter. An empty one, as a form sends it, is none.
    fn get(&self, name: &str) -> Option<String> {
        let mut pairs = url::form_urlencoded::parse(self.0.as_ref()?.as_bytes());
        pairs.find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.into_owned())
    }
}

/// A browser gets a page, and any other client JSON.
pub(super) async fn search(
    State(site): State<Site>,
    Visitor(subject): Visitor,
    RawQuery(query): RawQuery,
    parts: Parts,
) -> Result<Response, Failure> {
    if pages::wants_html(&parts.headers) {
        return pages::search_page(&site, &parts).await;
    }
    let parameters = Parameters(query);
    let paging = paging(&site, &parameters)?;
    let hits = site.finders.of(subject).search(&parameters.get("q").unwrap_or_default(), paging).await?;
    Ok(Json(hits).into_response())
}

pub(super) async fn list(
    State(site): State<Site>,
    Visitor(subject): Visitor,
    RawQuery(query): RawQuery,
) -> Result<Json<Hits>, Failure> {
    let parameters = Parameters(query);
    let top =
        parameters.get("resource").map(|text| text.parse::<Resource>()).transpose().map_err(Failure::bad_request)?;
    let depth = match parameters.get("recursive").as_deref() {
        None | Some("false" | "0") => Depth::Children,
        Some("true" | "1") => Depth::Subtree,
        Some(_) => return Err(Failure::bad_request("`recursive` must be true or false")),
    };
    let paging = paging(&site, &parameters)?;
    Ok(Json(site.finders.of(subject).list_documents(top, depth, paging).await?))
}

fn paging(site: &Site, parameters: &Parameters) -> Result<Paging, Failure> {
    let limit = parameters.get("limit").map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok());
    let limit = limit.filter(|limit| (1..=MAX_LIMIT).contains(limit));
    let limit = limit.ok_or_else(|| Failure::bad_request(format!("`limit` must be from 1 to {MAX_LIMIT}")))?;
    let mut paging = Paging::first(limit);
    paging.page = parameters.get("page");
    paging.concealed = site.parts.concealed;
    Ok(paging)
}
