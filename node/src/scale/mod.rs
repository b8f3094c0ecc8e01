//! An object store, a public mirror, caches and replicas.
//!
//! Each is another program's work. This module keeps what they hold and serve true to the gate.

mod block_cache;
mod blocks;
mod bucket;
mod credentials;
mod location;
mod mirror;
mod offload;
mod replica;

use std::{
    path::Path,
    sync::{Arc, OnceLock},
    time::Duration,
};

use scrim_proto::Cid;
use scrim_storage::{Clock, Store, Subject};
use tokio::sync::watch;

pub(crate) use self::replica::{follow, is_replica, primary_id};
use self::{blocks::Blocks, mirror::Mirror};
pub use self::{
    location::Location,
    mirror::{MirrorConfig, MirrorStatus},
    offload::BlockPlaces,
};
use crate::{Config, Error, Node, Result, metrics::Metrics, reader::Reader};

/// The engines that a large site adds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ScaleConfig {
    /// The public mirror, and the caches to purge. A replica uses only its `public_url`.
    pub mirror: MirrorConfig,
    /// How often a primary notes in its index that it is alive. Its replicas do not serve without that.
    pub heartbeat: Option<Duration>,
    /// How old a replica's last heartbeat may be before it stops serving.
    pub stale_after: Duration,
}

impl Default for ScaleConfig {
    fn default() -> Self {
        Self { mirror: MirrorConfig::default(), heartbeat: None, stale_after: Duration::from_secs(30) }
    }
}

/// A node's hold on those engines.
pub(crate) struct Engines {
    blocks: Arc<Blocks>,
    /// Held while blocks move, and while the place of the blocks or of the mirror is chosen.
    moving: Arc<tokio::sync::Mutex<()>>,
    /// The mirror that `serve` keeps.
    mirror: OnceLock<Arc<Mirror>>,
    ticks: watch::Sender<Clock>,
}

impl Engines {
    /// Lets the store read the blocks that have been moved out. Nothing is contacted until one is needed.
    pub(crate) fn open(
        folder: &Path,
        store: &Store,
        ticks: watch::Sender<Clock>,
        metrics: Arc<Metrics>,
    ) -> Result<Self> {
        let blocks = Arc::new(Blocks::new(folder, store.operator().setting(blocks::SETTING)?, metrics));
        store.set_remote(blocks.clone())?;
        Ok(Self { blocks, moving: Arc::default(), mirror: OnceLock::new(), ticks })
    }
}

/// What the site's HTTP routes need to know of those engines.
#[derive(Clone)]
pub(crate) struct Edge {
    reader: Reader,
    clock: watch::Receiver<Clock>,
    /// Set on a replica.
    stale_after: Option<Duration>,
    mirror_base: Option<Arc<str>>,
}

impl Edge {
    /// Why the node must not serve now, if it must not.
    pub(crate) fn outage(&self) -> Option<&'static str> {
        let limit = self.stale_after?;
        // A heartbeat from the future means that a clock is wrong, and so says nothing of the copy's age.
        let age = Duration::from_millis(scrim_storage::now().abs_diff(self.clock.borrow().beat));
        (age > limit).then_some("this replica has not heard from its primary in time")
    }

    /// The URL of a file in the mirror, if it is current there. The caller has checked that the public may read it.
    pub(crate) async fn mirror_url(&self, file: &Cid) -> Option<String> {
        let (base, file) = (self.mirror_base.as_ref()?, Cid::new_v1(file.codec(), *file.hash()));
        let current = self.reader.view(Subject::public().on_web(), move |view| view.is_mirrored(&file)).await;
        current.ok()?.then(|| format!("{base}/{file}"))
    }
}

/// Starts the engines that are set.
pub(crate) async fn start(node: &Node, config: &Config) -> Result<Edge> {
    let ScaleConfig { mirror, heartbeat, stale_after } = &config.scale;
    let mirror = mirror.checked()?;
    let mirror_base = mirror.public_url.as_deref().filter(|_| !mirror.dry_run).map(Arc::from);
    if node.is_replica() {
        if mirror.is_set() || heartbeat.is_some() {
            return Err(Error::request("the mirror, purges and the heartbeat are the primary's work, not a replica's"));
        }
        replica::watch(node);
    } else {
        if mirror_base.is_some() && mirror.location.is_none() {
            return Err(Error::request("the mirror has a public URL and no location: give --mirror too"));
        }
        replica::lead(node, *heartbeat).await?;
        mirror::start(node, mirror).await?;
        offload::start(node);
    }
    let serving = &node.inner.serving;
    let stale_after = node.is_replica().then_some(*stale_after);
    Ok(Edge { reader: serving.reader.clone(), clock: serving.clock.clone(), stale_after, mirror_base })
}
