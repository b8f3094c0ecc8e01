//! `OPTIONS` on a page's URL: which document is there.

use axum::extract::FromRequestParts;
use http::{HeaderMap, HeaderName, HeaderValue, request::Parts};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use scrim_storage::View;

use crate::{
    http::Failure,
    web::{site::Site, spaces::Spaces, veil::Reading, visitor::Visitor},
};

const IDENTITY_HEADERS: [&str; 5] =
    ["x-hypermedia-id", "x-hypermedia-type", "x-hypermedia-version", "x-hypermedia-title", "x-hypermedia-authors"];
/// Clients and proxies refuse long headers.
const MAX_TITLE_CHARS: usize = 256;
const MAX_AUTHORS: usize = 32;
const MAX_HEADS: usize = 32;

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// The headers that name the document at a request's path, if the visitor may read one there.
pub(in crate::web) async fn identify(site: &Site, parts: &mut Parts) -> Result<Option<HeaderMap>, Failure> {
    let Visitor(subject) = Visitor::from_request_parts(parts, site).await?;
    let within = subject.within.clone();
    let path = parts.uri.path().to_owned();
    let concealed = site.parts.concealed;
    let read = move |view: &View<'_>| {
        let Some(resource) = Spaces::of(view, within.as_deref(), true)?.resource_at(&path) else { return Ok(None) };
        let Some(shown) = view.shown_at(&resource)? else { return Ok(None) };
        let (state, veil) = (&shown.edition.state, Reading { view, concealed }.veil(&shown.edition.resource)?);
        let authors = state.authors.iter().filter_map(|&author| veil.author(author)).take(MAX_AUTHORS);
        let values = [
            encoded(&resource.to_string()),
            "Document".to_owned(),
            if state.heads.len() <= MAX_HEADS { veil.version(&state.heads) } else { String::new() },
            encoded(&state.content.title().chars().take(MAX_TITLE_CHARS).collect::<String>()),
            encoded(&Vec::from_iter(authors.map(|author| format!("hm://{author}"))).join(",")),
        ];
        let headers = IDENTITY_HEADERS.into_iter().zip(values).filter(|(_, value)| !value.is_empty());
        let header = |(name, value)| Some((HeaderName::from_static(name), HeaderValue::try_from(value).ok()?));
        Ok(Some(headers.filter_map(header).collect()))
    };
    site.read(&subject, read).await
}
