//! Opens a data folder, and builds each part from the handles that it needs.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use libp2p::PeerId;
use scrim_storage::{Clock, Operator, Store};
use tokio::sync::{Mutex, watch};

use crate::{
    blocks::BlockStore,
    error::{ErrorStyle, Result, on},
    folder::{Tenancy, peer_key},
    ingest::Ingester,
    keys::Keys,
    metrics::Metrics,
    mirror::MirrorUpkeep,
    p2p::{LazyNetwork, Serving},
    reader::Reader,
    reading::{SearchIndex, Viewers},
    replicas,
    settings::{Settings, StoredSettings},
    sites::Resolver,
    sync::{Outbox, Subscriptions, Syncer},
    tasks::{Tasks, blocking},
    writing::Authoring,
};

/// A node on one data folder. Clones share it, and it stops with the last one.
#[derive(Clone)]
pub struct Node {
    pub(crate) parts: Arc<Parts>,
    pub(super) errors: ErrorStyle,
}

pub(crate) struct Parts {
    pub(super) folder: PathBuf,
    pub(super) store: Store,
    pub(super) is_replica: bool,
    pub(super) keys: Keys,
    pub(super) settings: StoredSettings,
    /// Held while the settings change.
    pub(super) configuring: Mutex<()>,
    /// Tells of each commit.
    pub(super) ticks: watch::Sender<Clock>,
    pub(super) blocks: BlockStore,
    pub(super) search: SearchIndex,
    pub(super) viewers: Viewers,
    pub(crate) serving: Arc<Serving>,
    pub(crate) syncer: Arc<Syncer>,
    pub(super) subscriptions: Subscriptions,
    pub(super) outbox: Arc<Outbox>,
    pub(super) mirror: Arc<MirrorUpkeep>,
    pub(super) served: AtomicBool,
    /// It holds the folder's lock, so it is dropped last.
    pub(super) authoring: Arc<Authoring>,
}

impl Parts {
    fn open(folder: PathBuf) -> Result<Self> {
        let tasks = Tasks::default();
        let tenancy = Arc::new(Tenancy::take(&folder, tasks.clone())?);
        let is_replica = replicas::is_replica(&folder);
        let (store, identity) = match is_replica {
            true => (replicas::follow(&folder)?, None),
            false => (Store::open(&folder)?, Some(peer_key(&folder)?)),
        };
        let operator = store.operator();
        let (peer_id, keys) = match &identity {
            Some(identity) => (identity.public().to_peer_id(), Keys::open(&folder, operator.clone())?),
            None => (replicas::primary_id(&store)?, Keys::of_replica(operator.clone())),
        };
        let settings = StoredSettings::load(operator.clone())?;
        let metrics = Arc::new(Metrics::default());
        let blocks = BlockStore::open(&folder, &store, metrics.clone())?;

        let (ticks, clock) = watch::channel(store.gate().clock()?);
        let ticker = ticks.clone();
        store.on_commit(move |clock| _ = ticker.send_replace(clock))?;

        let reader = Reader::new(store.gate());
        let search = SearchIndex { updater: store.search_updater(), clock: clock.clone(), tasks: tasks.clone() };
        let viewers = Viewers::new(reader.clone(), clock.clone(), tasks.closing.clone(), search.clone());
        let ingester = Ingester::start(store.intake())?;
        let serving = Arc::new(Serving::new(peer_id, reader, ingester, clock, metrics.clone(), tasks));

        let current = settings.clone();
        let syncer = Arc::new(Syncer {
            network: LazyNetwork::new(identity, move || current.get().protocol(), serving.clone()),
            serving: serving.clone(),
            resolver: Arc::new(Resolver::new(store.sites(), settings.get().allow_private_sites, metrics.clone())),
            keys: keys.clone(),
            operator: operator.clone(),
            sites: store.sites(),
        });
        let outbox = Arc::new(Outbox::new(syncer.clone()));
        Ok(Self {
            authoring: Arc::new(Authoring {
                gate: store.gate(),
                operator,
                viewers: viewers.clone(),
                syncer: syncer.clone(),
                outbox: outbox.clone(),
                _tenancy: tenancy,
            }),
            mirror: Arc::new(MirrorUpkeep::new(folder.clone(), &store, blocks.clone(), metrics)),
            subscriptions: Subscriptions::new(syncer.clone()),
            configuring: Mutex::default(),
            served: AtomicBool::new(false),
            folder,
            store,
            is_replica,
            keys,
            settings,
            ticks,
            blocks,
            search,
            viewers,
            serving,
            syncer,
            outbox,
        })
    }
}

impl Node {
    /// Opens a data folder, making it if need be. It fails with [`Error::InUse`](crate::Error::InUse) if another node has it open.
    ///
    /// A replica's folder opens for reading only: see [`Node::make_replica`].
    pub async fn open(data_dir: impl AsRef<Path>) -> Result<Self> {
        let folder = std::path::absolute(&data_dir).map_err(on(data_dir.as_ref()))?;
        Ok(Self { parts: Arc::new(blocking(move || Parts::open(folder)).await?), errors: ErrorStyle::FirstRelease })
    }

    /// The same node. Its calls, and those of its authors, fail with the [`Error`](crate::Error) variants that carry
    /// their data, such as `NeedsConsent`. Without this, the calls that release 0.1.0 had give `Request` or `Peer`.
    #[must_use]
    pub fn typed_errors(self) -> Self {
        Self { errors: ErrorStyle::Typed, ..self }
    }

    /// Marks a data folder as a replica's, whose `index.db` another program copies from a primary. From then on it
    /// opens for reading only, and [`Node::serve`] serves HTTP alone. This call blocks.
    pub fn make_replica(data_dir: impl AsRef<Path>) -> Result<()> {
        replicas::make_replica(data_dir.as_ref())
    }

    /// Stops all that the node does in the background, and waits until it has.
    pub async fn close(self) {
        self.parts.serving.tasks.close().await;
    }

    /// The node's peer id, which lasts as long as its data folder. A replica has its primary's.
    pub fn peer_id(&self) -> PeerId {
        self.parts.serving.peer_id
    }

    /// Whether it only reads a copy of another node's index.
    pub fn is_replica(&self) -> bool {
        self.parts.is_replica
    }

    /// The account keys that it holds.
    pub fn keys(&self) -> &Keys {
        &self.parts.keys
    }

    /// The all-seeing view, and the operator's decisions. Its calls block.
    pub fn operator(&self) -> Operator {
        self.parts.store.operator()
    }

    /// The stored settings.
    pub fn settings(&self) -> Settings {
        self.parts.settings.get()
    }

    /// Changes the stored settings. The network cannot change once the node is on it.
    pub async fn configure(&self, change: impl FnOnce(&mut Settings)) -> Result<Settings> {
        let Parts { configuring, settings, syncer, .. } = &*self.parts;
        let _one_at_a_time = configuring.lock().await;
        let before = settings.get();
        let mut after = before.clone();
        change(&mut after);
        if after != before {
            settings.set(after.clone(), syncer.network.running().is_some()).await?;
        }
        if after.allow_private_sites != before.allow_private_sites {
            syncer.resolver.allow_private(after.allow_private_sites).await?;
        }
        Ok(after)
    }

    pub(super) fn require_primary(&self) -> Result<()> {
        if self.is_replica() { Err(scrim_storage::Error::ReadOnly.into()) } else { Ok(()) }
    }
}
