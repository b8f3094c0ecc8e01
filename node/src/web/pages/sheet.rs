//! A finished page, and the headers that it is sent with.

use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use maud::Markup;
use scrim_proto::block::sha256;

use crate::web::site::Site;

/// No script runs, no style is written in a page, and no other origin frames one.
const POLICY: &str =
    "default-src 'none'; style-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";
pub(super) const HTML: &str = "text/html; charset=utf-8";

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Sheet {
    status: StatusCode,
    media: &'static str,
    /// For a redirect, the path that it leads to.
    body: Bytes,
    etag: String,
}

impl AsRef<[u8]> for Sheet {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

impl Sheet {
    pub(super) fn new(media: &'static str, body: String) -> Self {
        let etag = format!("\"{}\"", data_encoding::BASE64URL_NOPAD.encode(&sha256(body.as_bytes())[..18]));
        // A cache counts the length, so no spare room comes with it.
        Self { status: StatusCode::OK, media, body: body.into_bytes().into_boxed_slice().into(), etag }
    }

    pub(super) fn page(page: Markup) -> Self {
        Self::new(HTML, page.into_string())
    }

    pub(super) fn redirect(status: StatusCode, path: String) -> Self {
        Self { status, ..Self::new("text/plain", path) }
    }

    /// `shared` says that every anonymous visitor gets the same, so that a cache may keep it.
    pub(super) fn respond(self, site: &Site, request: &HeaderMap, shared: bool) -> Response {
        let mut headers = HeaderMap::new();
        let life = site.parts.config.cache_life.as_secs();
        if shared && life > 0 {
            set(&mut headers, header::CACHE_CONTROL, &format!("public, max-age={life}"));
        }
        if self.status.is_redirection() {
            set(&mut headers, header::LOCATION, &String::from_utf8_lossy(&self.body));
            return guarded(site, (self.status, headers).into_response());
        }
        if shared {
            set(&mut headers, header::ETAG, &self.etag);
            let mut known = request.get_all(header::IF_NONE_MATCH).into_iter().filter_map(|tags| tags.to_str().ok());
            if known.any(|tags| tags == "*" || tags.contains(&self.etag)) {
                return guarded(site, (StatusCode::NOT_MODIFIED, headers).into_response());
            }
        }
        set(&mut headers, header::CONTENT_TYPE, self.media);
        guarded(site, (headers, self.body).into_response())
    }
}

fn set(headers: &mut HeaderMap, name: HeaderName, value: &str) {
    headers.extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
}

/// Adds the headers that a page has whatever its status.
pub(super) fn guarded(site: &Site, mut response: Response) -> Response {
    // The gateway sends a public file's reader on to the mirror.
    let mirror = site.parts.edge.mirror_base.as_deref().and_then(|base| url::Url::parse(base).ok());
    let mirror = mirror.map(|base| format!(" {}", base.origin().ascii_serialization())).unwrap_or_default();
    let policy = format!("{POLICY}; img-src 'self' data:{mirror}; media-src 'self'{mirror}");
    let vary = match site.parts.config.trusts_any() {
        true => "Accept, Authorization, Cookie, X-Forwarded-Host, X-Forwarded-Proto",
        false => "Accept, Authorization, Cookie",
    };
    let headers = response.headers_mut();
    set(headers, header::CONTENT_SECURITY_POLICY, &policy);
    set(headers, header::VARY, vary);
    // A private page's address goes to no site that it links to, and whoever opened a page has no hold on its window.
    set(headers, header::REFERRER_POLICY, "same-origin");
    set(headers, HeaderName::from_static("cross-origin-opener-policy"), "same-origin");
    response
}
