//! Opens a data folder, and starts what serves it.

use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use libp2p::{PeerId, identity::Keypair};
use parking_lot::Mutex;
use scrim_storage::{Operator, Store};
use tokio::sync::{OnceCell, Semaphore, watch};

use crate::{
    Config, Error, Keys, Listening, Result, Settings,
    error::on,
    folder, http,
    ingest::Ingester,
    metrics::Metrics,
    net::{self, Network, Peers},
    reader::{Reader, blocking},
    rpc,
    scale::{self, Engines},
    serving::{Serving, Tasks},
    settings,
    sites::Resolver,
    sync::Background,
};

/// A node on one data folder. Clones share it, and it stops with the last one.
#[derive(Clone)]
pub struct Node {
    pub(crate) inner: Arc<Inner>,
}

pub(crate) struct Inner {
    pub(crate) folder: PathBuf,
    pub(crate) store: Store,
    pub(crate) keys: Keys,
    pub(crate) settings: Mutex<Settings>,
    pub(crate) configuring: tokio::sync::Mutex<()>,
    pub(crate) serving: Arc<Serving>,
    pub(crate) resolver: Arc<Resolver>,
    pub(crate) network: OnceCell<Network>,
    pub(crate) background: Background,
    pub(crate) engines: Engines,
    /// A replica has no peer key.
    identity: Option<Keypair>,
    served: AtomicBool,
    _lock: File,
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.serving.tasks.closing.cancel();
    }
}

/// A background task's hold on its node, which does not keep the node open.
#[derive(Clone)]
pub(crate) struct WeakNode(Weak<Inner>);

impl WeakNode {
    pub(crate) fn get(&self) -> Result<Node> {
        self.0.upgrade().map(|inner| Node { inner }).ok_or(Error::Closed)
    }
}

impl Node {
    /// Opens a data folder, making it if need be. It fails with [`Error::InUse`] if another node has it open.
    ///
    /// A replica's folder opens for reading only: see [`Node::make_replica`].
    pub async fn open(data_dir: impl AsRef<Path>) -> Result<Self> {
        let folder = std::path::absolute(&data_dir).map_err(on(data_dir.as_ref()))?;
        blocking(move || {
            let lock = folder::lock(&folder)?;
            let (store, identity) = match scale::is_replica(&folder) {
                true => (scale::follow(&folder)?, None),
                false => (Store::open(&folder)?, Some(folder::peer_key(&folder)?)),
            };
            let (peer_id, keys) = match &identity {
                Some(identity) => (identity.public().to_peer_id(), Keys::open(&folder, store.operator())?),
                None => (scale::primary_id(&store)?, Keys::of_replica(store.operator())),
            };
            let settings: Settings = store.operator().setting(settings::NAME)?;
            let (ticks, clock) = watch::channel(store.gate().clock()?);
            let (tasks, metrics) = (Tasks::default(), Arc::new(Metrics::default()));
            let engines = Engines::open(&folder, &store, ticks.clone(), metrics.clone())?;
            store.on_commit(move |clock| _ = ticks.send_replace(clock))?;
            let serving = Arc::new(Serving {
                peer_id,
                principal: net::principal_of(&peer_id).expect("the peer key is Ed25519"),
                reader: Reader::new(store.gate()),
                ingester: Ingester::start(store.intake())?,
                clock,
                peers: Peers::default(),
                announced: Arc::new(Semaphore::new(rpc::MAX_ANNOUNCED_IN_ALL)),
                metrics: metrics.clone(),
                tasks,
            });
            let inner = Inner {
                resolver: Arc::new(Resolver::new(store.sites(), settings.allow_private_sites, metrics)),
                background: Background::default(),
                settings: Mutex::new(settings),
                configuring: tokio::sync::Mutex::default(),
                network: OnceCell::new(),
                served: AtomicBool::new(false),
                _lock: lock,
                folder,
                store,
                keys,
                serving,
                engines,
                identity,
            };
            Ok::<_, Error>(Self { inner: Arc::new(inner) })
        })
        .await
    }

    /// Starts to listen, and to keep subscriptions in sync. It returns once the node is ready, and serves on until
    /// it is closed. Call it once, before any sync, push or write.
    pub async fn serve(&self, config: Config) -> Result<Listening> {
        if self.inner.network.initialized() || self.inner.served.swap(true, Ordering::Relaxed) {
            return Err(Error::request("the node is on the network already: call `serve` once, and first"));
        }
        let listeners = http::Listeners::bind(&config).await?;
        let edge = scale::start(self, &config).await?;
        if self.is_replica() {
            let http::Serves { http, admin, inspector } = listeners.serve(self, &config, None, edge)?;
            return Ok(Listening { peer_id: self.peer_id(), addrs: Vec::new(), http, admin, inspector });
        }
        let network = self.network_with(&config).await?;
        let http::Serves { http, admin, inspector } = listeners.serve(self, &config, Some(network), edge)?;
        crate::search::start(self);
        self.start_background().await?;
        Ok(Listening { peer_id: self.peer_id(), addrs: network.addresses(), http, admin, inspector })
    }

    /// Stops all that the node does in the background, and waits until it has.
    pub async fn close(self) {
        self.inner.serving.tasks.close().await;
    }

    /// The node's peer id, which lasts as long as its data folder. A replica has its primary's.
    pub fn peer_id(&self) -> PeerId {
        self.inner.serving.peer_id
    }

    /// Whether it only reads a copy of another node's index.
    pub fn is_replica(&self) -> bool {
        self.inner.identity.is_none()
    }

    /// The account keys that it holds.
    pub fn keys(&self) -> &Keys {
        &self.inner.keys
    }

    /// The all-seeing view, and the operator's decisions. Its calls block.
    pub fn operator(&self) -> Operator {
        self.inner.store.operator()
    }

    /// Copies the blobs, their origins, the settings and the keys into a new folder, which is itself a data folder.
    /// Returns how many blobs it holds.
    pub async fn backup(&self, to: impl AsRef<Path>) -> Result<u64> {
        if self.is_replica() {
            return Err(scrim_storage::Error::ReadOnly.into());
        }
        let (node, to) = (self.clone(), std::path::absolute(&to).map_err(on(to.as_ref()))?);
        blocking(move || {
            if to.read_dir().is_ok_and(|mut entries| entries.next().is_some()) || to.is_file() {
                return Err(Error::Request(format!("{} is not empty: a backup goes into a new folder", to.display())));
            }
            // It gets its name only when it is whole.
            let parent = to.parent().unwrap_or(&to);
            std::fs::create_dir_all(parent).map_err(on(parent))?;
            let partial = tempfile::Builder::new().prefix(".scrim-backup-").tempdir_in(parent).map_err(on(parent))?;
            let blobs = node.operator().backup(partial.path())?;
            node.keys().copy_to(partial.path())?;
            let key = node.inner.folder.join(folder::PEER_KEY);
            folder::write_secret(
                &partial.path().join(folder::PEER_KEY),
                &zeroize::Zeroizing::new(std::fs::read(&key).map_err(on(&key))?),
            )?;
            std::fs::set_permissions(partial.path(), std::os::unix::fs::PermissionsExt::from_mode(0o700))
                .map_err(on(&to))?;
            std::fs::rename(partial.path(), &to).and_then(|()| File::open(parent)?.sync_all()).map_err(on(&to))?;
            Ok(blobs)
        })
        .await
    }

    /// The network, which starts on first use if the node does not serve.
    pub(crate) async fn network(&self) -> Result<&Network> {
        self.network_with(&Config::default()).await
    }

    async fn network_with(&self, config: &Config) -> Result<&Network> {
        let Inner { network, identity, serving, .. } = &*self.inner;
        let identity = identity.as_ref().ok_or(scrim_storage::Error::ReadOnly)?;
        network
            .get_or_try_init(|| Network::start(identity.clone(), self.settings().protocol(), config, serving.clone()))
            .await
    }

    pub(crate) fn downgrade(&self) -> WeakNode {
        WeakNode(Arc::downgrade(&self.inner))
    }
}
