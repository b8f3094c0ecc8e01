//! The listener's routes, and who may call them.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use data_encoding::BASE64URL_NOPAD;
use http::{HeaderValue, StatusCode, header};
use scrim_proto::block::sha256;
use scrim_storage::Operator;

use super::{
    api::{self, Inspector},
    graph, metrics,
};
use crate::{
    error::Result,
    folder::random,
    http::{Failure, bearer, host_name, single},
    p2p::Serving,
    tasks::blocking,
};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 8] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/graph.js", SCRIPT, include_str!("page/graph.js")),
    ("/panels.js", SCRIPT, include_str!("page/panels.js")),
];

/// The listener's routes, and the secret that opens them.
pub(crate) fn inspector_routes(operator: Operator, serving: Arc<Serving>) -> Result<(Router, String)> {
    let secret = BASE64URL_NOPAD.encode(&*random::<32>()?);
    let mut router = Router::new()
        .route("/api/overview", get(api::overview))
        .route("/api/documents", get(api::documents))
        .route("/api/blobs", get(api::blobs))
        .route("/api/members", get(api::members))
        .route("/api/masks", get(api::masks))
        .route("/api/why", get(graph::why))
        .route_layer(middleware::from_fn_with_state(sha256(secret.as_bytes()), authorize))
        .route("/metrics", get(render_metrics));
    for (path, media, text) in ASSETS {
        router = router.route(path, get(async move || ([(header::CONTENT_TYPE, media)], text)));
    }
    Ok((router.layer(middleware::from_fn(around)).with_state(Inspector { operator, serving }), secret))
}

async fn render_metrics(State(inspector): State<Inspector>) -> impl IntoResponse {
    let media = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    // The other metrics matter most when the index cannot be read.
    let operator = inspector.operator.clone();
    let quota = blocking(move || metrics::Quota::read(&operator)).await.ok();
    ([(header::CONTENT_TYPE, media)], metrics::render(&inspector.serving, quota))
}

async fn authorize(State(expected): State<[u8; 32]>, request: Request, next: Next) -> Response {
    // Hashes are compared, and every byte of them, so the time tells nothing of the secret.
    let given = sha256(bearer(request.headers()).unwrap_or_default().as_bytes());
    if given.iter().zip(expected).fold(0, |difference, (a, b)| difference | (a ^ b)) != 0 {
        let cause = "open the inspector by the URL that `scrim serve` printed: its token changes with each run";
        return Failure::new(StatusCode::UNAUTHORIZED, cause).into_response();
    }
    next.run(request).await
}

/// A page elsewhere can point a name of its own at loopback, but its requests then carry that name.
fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

async fn around(request: Request, next: Next) -> Response {
    let mut response = match single(request.headers(), header::HOST).and_then(host_name) {
        Some(host) if is_loopback(&host) => next.run(request).await,
        _ => {
            Failure::new(StatusCode::FORBIDDEN, "ask for this listener as localhost or by its address").into_response()
        }
    };
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("cache-control", "no-store"),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("referrer-policy", "no-referrer"),
        ("x-content-type-options", "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
