//! HTTP: the site's routes for everyone, and the operator's own on a separate listener.

mod listener;
mod search;
mod site;

use std::net::SocketAddr;

use axum::{Json, Router, http::header, routing::get};
use serde_json::json;
use tokio::net::TcpListener;

use crate::{Config, Error, Node, Result, metrics, net::Network, reader::blocking};

/// How the HTTP routes behave.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WebConfig {}

/// Where the listeners serve.
pub(crate) struct Serves {
    pub(crate) http: Option<SocketAddr>,
    pub(crate) admin: Option<SocketAddr>,
    pub(crate) inspector: Option<String>,
}

/// The HTTP listeners, bound before anything else starts so that a port in use fails `serve` at once.
pub(crate) struct Listeners {
    site: Option<TcpListener>,
    admin: Option<TcpListener>,
}

async fn bind(address: Option<SocketAddr>) -> Result<Option<TcpListener>> {
    let Some(address) = address else { return Ok(None) };
    TcpListener::bind(address)
        .await
        .map(Some)
        .map_err(|cause| Error::Listen { address: address.to_string(), cause: cause.to_string() })
}

impl Listeners {
    pub(crate) async fn bind(config: &Config) -> Result<Self> {
        if let Some(address) = config.admin.filter(|address| !address.ip().is_loopback()) {
            return Err(Error::Listen {
                address: address.to_string(),
                cause: "the operator's listener must be on loopback".into(),
            });
        }
        Ok(Self { site: bind(config.http).await?, admin: bind(config.admin).await? })
    }

    /// Starts to serve. A replica has no network.
    pub(crate) fn serve(
        self,
        node: &Node,
        config: &Config,
        network: Option<&Network>,
        edge: crate::scale::Edge,
    ) -> Result<Serves> {
        let site = site::Site { serving: node.inner.serving.clone(), edge };
        let routes = site_routes(node, network.cloned()).merge(search::routes(node, &config.search).with_state(site));
        let tasks = &node.inner.serving.tasks;
        let start = |listener: Option<TcpListener>, router| {
            let address = listener.as_ref()?.local_addr().ok();
            tasks.spawn(listener::accept(listener?, router, tasks.clone()));
            address
        };
        Ok(Serves { http: start(self.site, routes), admin: start(self.admin, admin_routes(node)), inspector: None })
    }
}

fn site_routes(node: &Node, network: Option<Network>) -> Router {
    let network = network.expect("a primary has a network");
    let (serving, sites) = (node.inner.serving.clone(), node.inner.store.sites());
    let (peer_id, gate) = (serving.peer_id, serving.reader.gate.clone());
    let config = async move || {
        let mut config = json!({"peerId": peer_id.to_string(), "addrs": network.addresses(), "protocolId": network.protocol.as_ref()});
        if let Ok([space]) = blocking(move || sites.hosted()).await.as_deref() {
            config["registeredAccountUid"] = json!(space);
        }
        ([(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"), (header::CACHE_CONTROL, "no-cache")], Json(config))
    };
    let health = async move || match blocking(move || gate.clock()).await {
        Ok(_) => (http::StatusCode::OK, "ok\n"),
        Err(_) => (http::StatusCode::SERVICE_UNAVAILABLE, "the index cannot be read\n"),
    };
    Router::new().route("/hm/api/config", get(config)).route("/healthz", get(health))
}

fn admin_routes(node: &Node) -> Router {
    let serving = node.inner.serving.clone();
    let content_type = [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")];
    Router::new().route("/metrics", get(async move || (content_type, metrics::render(&serving))))
}
