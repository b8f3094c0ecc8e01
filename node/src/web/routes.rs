//! The site's routes, and the headers that every answer of theirs has.

use axum::{
    Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post, put},
};
use http::{HeaderValue, Method, StatusCode, header};

use super::{
    api, app, gateway, search,
    site::{Site, SiteParts},
    upload,
};
use crate::{http::Failure, tasks::blocking};

/// A page gets an origin of its own, runs no script, and loads only from this site.
const SANDBOX: &str = "sandbox allow-downloads; default-src 'self' data: 'unsafe-inline'; script-src 'none'";
const EXPOSED: &str = "Content-Disposition, Content-Range, ETag, Location, X-Hypermedia-Authors, X-Hypermedia-Id, \
                       X-Hypermedia-Title, X-Hypermedia-Type, X-Hypermedia-Version, X-Ipfs-Path, X-Ipfs-Roots";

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
        .fallback(async || Failure::not_found())
        .layer(middleware::from_fn_with_state(site.clone(), around))
        .with_state(site)
}

async fn around(State(site): State<Site>, request: Request, next: Next) -> Response {
    let mut response = match site.parts.edge.outage() {
        Some(cause) => Failure::unavailable(cause).into_response(),
        None if request.method() == Method::OPTIONS => options(&site, request).await.into_response(),
        None => next.run(request).await,
    };
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, SANDBOX),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // A browser never adds a token by itself, so another origin reads only what it could fetch on its own.
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Answers a browser's preflight, and tells any other client which document a page's URL stands for.
async fn options(site: &Site, request: Request) -> Result<Response, Failure> {
    let (mut parts, _) = request.into_parts();
    let identity = match parts.headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD) {
        true => None,
        false => api::identify(site, &mut parts).await?,
    };
    let headers = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, OPTIONS, POST, PUT"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type, If-None-Match, If-Range, Range"),
        (header::ACCESS_CONTROL_MAX_AGE, "3600"),
    ];
    Ok(match identity {
        Some(identity) => (identity, headers).into_response(),
        None => (StatusCode::NO_CONTENT, headers).into_response(),
    })
}

async fn health(State(site): State<Site>) -> Result<&'static str, Failure> {
    let gate = site.parts.gate.clone();
    blocking(move || gate.clock()).await.map(|_| "ok\n").map_err(|_| Failure::unavailable("the index cannot be read"))
}
