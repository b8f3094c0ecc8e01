//! HTTP: the site's routes for everyone, and the operator's own on a separate listener.
//!
//! A request to the site becomes a `Subject` in `visitor`, and reads only through that subject's view. `inspector`
//! is the one module here that holds the operator's view, and only the operator's listener reaches it.

mod config;
mod failure;
mod gateway;
mod inspector;
mod listener;
mod routes;
mod search;
mod site;
mod token;
mod upload;
mod visitor;

use std::net::SocketAddr;

use tokio::net::TcpListener;

pub use self::{
    config::{Collection, WebConfig},
    token::{Token, site_peer_id},
};
use crate::{Config, Error, Node, Result, net::Network};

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
        config.web.check()?;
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
        let serving = &node.inner.serving;
        let site = site::Site::new(serving.clone(), edge, config.web.clone());
        let routes =
            routes::all(site, network.cloned(), node.inner.store.sites(), search::routes(node, &config.search));
        let (admin_routes, secret) = inspector::routes(node.operator(), serving.clone())?;
        let start = |listener: Option<TcpListener>, router| {
            let address = listener.as_ref()?.local_addr().ok();
            serving.tasks.spawn(listener::accept(listener?, router, serving.tasks.clone()));
            address
        };
        let (http, admin) = (start(self.site, routes), start(self.admin, admin_routes));
        // A browser sends no fragment, so the secret stays out of request lines and referrers.
        Ok(Serves { http, admin, inspector: admin.map(|address| format!("http://{address}/#token={secret}")) })
    }
}
