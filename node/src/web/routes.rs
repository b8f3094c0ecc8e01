//! The site's routes, and the headers that every answer of theirs has.

use axum::{
    Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post, put},
};
use http::{HeaderValue, Method, StatusCode, header, request::Parts};

use super::{
    api, app, gateway, pages, search,
    site::{Site, SiteParts},
    upload,
    visitor::{self, Arrival},
};
use crate::{http::Failure, tasks::blocking};

/// An uploaded page gets an origin of its own, runs no script, and loads only from this site.
const SANDBOX: &str = "sandbox allow-downloads; default-src 'self' data: 'unsafe-inline'; script-src 'none'";
const METHODS: &str = "GET, HEAD, OPTIONS, POST, PUT";
const ALLOWED: &str =
    "Authorization, Cache-Control, Content-Type, If-None-Match, If-Range, Range, User-Agent, X-Requested-With";
const EXPOSED: &str = "Accept-Ranges, Content-Disposition, Content-Length, Content-Location, Content-Range, ETag, \
                       Location, X-Chunked-Output, X-Hypermedia-Authors, X-Hypermedia-Id, X-Hypermedia-Title, \
                       X-Hypermedia-Type, X-Hypermedia-Version, X-Ipfs-Path, X-Ipfs-Roots, X-Stream-Output";

pub(crate) fn site_routes(parts: SiteParts) -> Router {
    let replica = parts.network.is_none();
    let site = Site::new(parts);
    let writable = middleware::from_fn(move |request: Request, next: Next| async move {
        if replica { Failure::from(scrim_storage::Error::ReadOnly).into_response() } else { next.run(request).await }
    });
    let description = ([(header::CONTENT_TYPE, "application/json")], include_str!("openapi.json"));
    Router::new()
        .route("/files", post(upload::file))
        .route("/blobs", post(upload::archive))
        .route("/blobs/{cid}", put(upload::block))
        .route_layer(writable)
        .route("/ipfs/{cid}", get(gateway::answer))
        .route("/ipfs/{cid}/", get(gateway::answer))
        .route("/ipfs/{cid}/{*path}", get(gateway::answer))
        .route("/hm/api/config", get(app::config))
        .route("/hm/api/register", post(app::register))
        .route("/hm/register", get(app::explain_link))
        .route("/healthz", get(health))
        .route("/openapi.json", get(async move || description))
        .route("/search", get(search::search))
        .route("/documents", get(search::list))
        .merge(api::routes())
        .merge(pages::routes())
        .fallback(async || Failure::not_found())
        .layer(middleware::from_fn_with_state(site.clone(), around))
        .with_state(site)
}

async fn around(State(site): State<Site>, request: Request, next: Next) -> Response {
    let (parts, body) = request.into_parts();
    let has_session = visitor::signed_in(&parts, &site, Arrival::ByAnyLink).is_some();
    let mut response = match site.parts.edge.outage() {
        Some(cause) => Failure::unavailable(cause).into_response(),
        None if parts.method == Method::OPTIONS => options(&site, parts).await.into_response(),
        None => next.run(Request::from_parts(parts, body)).await,
    };
    let headers = response.headers_mut();
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(SANDBOX));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    let caching = headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    if has_session && !caching.as_bytes().starts_with(b"public") {
        // Over plain HTTP a browser does not say who asks. These have it keep the answer from every other origin.
        headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
        headers.insert(header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
        return response;
    }
    // A browser never adds a token by itself, so another origin reads only what it could fetch on its own.
    for (name, value) in [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::ACCESS_CONTROL_ALLOW_METHODS, METHODS),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, ALLOWED),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Answers a browser's preflight, and tells any other client which document a page's URL stands for.
async fn options(site: &Site, mut parts: Parts) -> Result<Response, Failure> {
    let identity = match parts.headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD) {
        true => None,
        false => api::identify(site, &mut parts).await?,
    };
    let headers = [(header::ACCESS_CONTROL_MAX_AGE, "3600")];
    Ok(match identity {
        Some(identity) => (identity, headers).into_response(),
        None => (StatusCode::NO_CONTENT, headers).into_response(),
    })
}

async fn health(State(site): State<Site>) -> Result<&'static str, Failure> {
    let gate = site.parts.gate.clone();
    blocking(move || gate.clock()).await.map(|_| "ok\n").map_err(|_| Failure::unavailable("the index cannot be read"))
}
