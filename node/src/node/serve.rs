//! Starts the parts that work in the background.

use std::sync::{Arc, atomic::Ordering};

use super::open::{Node, Parts};
use crate::{
    config::{Config, Listening, ScaleConfig},
    error::{Error, Result},
    exclusions,
    p2p::Network,
    replicas, shortcuts,
    sites::keep_resolved,
    sync::Registrar,
    writing::Authoring,
};
#[cfg(feature = "http")]
use crate::{
    http::Listener,
    web::{Edge, SiteParts, site_routes},
};

impl Node {
    /// Starts to listen, and to keep subscriptions in sync. It returns once the node is ready, and serves on until
    /// it is closed. Call it once, before any sync, push or write.
    pub async fn serve(&self, config: Config) -> Result<Listening> {
        let Parts { store, serving, syncer, viewers, served, .. } = &*self.parts;
        if syncer.network.running().is_some() || served.swap(true, Ordering::Relaxed) {
            return Err(Error::request("the node is on the network already: call `serve` once, and first"));
        }
        self.parts.admission.require()?;
        config.check()?;
        #[cfg(feature = "http")]
        let site = Listener::bind(config.http).await?;
        #[cfg(feature = "inspector")]
        let admin = Listener::bind(config.admin).await?;
        let mirror_base = self.start_engines(&config.scale).await?;
        let network = if self.is_replica() { None } else { Some(syncer.network.start(&config.swarm()).await?) };

        let mut listening =
            Listening { peer_id: self.peer_id(), addrs: Vec::new(), http: None, admin: None, inspector: None };
        #[cfg(feature = "http")]
        {
            let stale_after = self.is_replica().then_some(config.scale.stale_after);
            let edge = Edge { viewers: viewers.clone(), clock: serving.clock.clone(), stale_after, mirror_base };
            let routes = site_routes(SiteParts {
                peer_id: self.peer_id(),
                config: config.web,
                concealed: config.search.concealed,
                viewers: viewers.clone(),
                gate: store.gate(),
                ingester: serving.ingester.clone(),
                sites: store.sites(),
                registrar: Registrar::new(self.operator(), self.parts.subscriptions.clone()),
                edge,
                network: network.cloned(),
            });
            listening.http = site.and_then(|listener| listener.serve(routes, &serving.tasks));
        }
        #[cfg(feature = "inspector")]
        {
            let (routes, secret) = crate::inspector::inspector_routes(self.operator(), serving.clone())?;
            listening.admin = admin.and_then(|listener| listener.serve(routes, &serving.tasks));
            // A browser sends no fragment, so the secret stays out of request lines and referrers.
            listening.inspector = listening.admin.map(|address| format!("http://{address}/#token={secret}"));
        }

        if !self.is_replica() {
            self.start_syncing().await?;
        }
        listening.addrs = network.map(Network::addresses).unwrap_or_default();
        Ok(listening)
    }

    async fn start_syncing(&self) -> Result<()> {
        let Parts { serving, syncer, search, subscriptions, outbox, .. } = &*self.parts;
        let tasks = &serving.tasks;
        tasks.spawn(search.clone().keep_up());
        tasks.spawn(shortcuts::keep_up(self.operator(), serving.clock.clone(), tasks.clone()));
        subscriptions.start().await?;
        tasks.spawn(keep_resolved(syncer.resolver.clone(), tasks.clone(), serving.clock.clone()));
        tasks.spawn(outbox.clone().keep_delivering());
        tasks.spawn(Authoring::watch_chosen_sites(Arc::downgrade(&self.parts.authoring)));
        Ok(())
    }

    /// Starts a replica's watch, or a primary's heartbeat, mirror and block store. Returns the mirror's public URL.
    async fn start_engines(&self, config: &ScaleConfig) -> Result<Option<Arc<str>>> {
        let Parts { store, serving, blocks, mirror, ticks, .. } = &*self.parts;
        let tasks = &serving.tasks;
        let mirroring = config.mirror.checked()?;
        let mirror_base = mirroring.public_url.as_deref().filter(|_| !mirroring.dry_run).map(Arc::from);
        if self.is_replica() {
            if mirroring.is_set() || config.heartbeat.is_some() {
                return Err(Error::request(
                    "the mirror, purges and the heartbeat are the primary's work, not a replica's",
                ));
            }
            let metrics = serving.metrics.clone();
            tasks.spawn(replicas::keep_watch(store.clone(), self.peer_id(), blocks.clone(), ticks.clone(), metrics));
        } else {
            if mirror_base.is_some() && mirroring.location.is_none() {
                return Err(Error::request("the mirror has a public URL and no location: give --mirror too"));
            }
            replicas::lead(self.operator(), self.peer_id(), config.heartbeat, tasks).await?;
            mirror.start(mirroring, tasks, serving.clock.clone()).await?;
            tasks.spawn(blocks.clone().keep_moving());
            tasks.spawn(exclusions::keep_ending(self.operator()));
        }
        Ok(mirror_base)
    }
}
