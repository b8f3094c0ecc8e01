//! Opens a data folder, and builds each part from the handles that it needs.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use libp2p::{PeerId, identity::Keypair};
use scrim_storage::{Clock, Loss, Operator, Store};
use tokio::sync::{Mutex, watch};

use crate::{
    blocks::BlockStore,
    error::{Error, ErrorStyle, Result, on},
    folder::{self, Mode, Tenancy},
    identity,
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
    writing::{Authoring, Origins},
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
    /// A replica has none.
    pub(super) peer_key: Option<Keypair>,
    pub(super) admission: Admission,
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

/// Whether a node may have anything to do with others.
#[derive(Clone)]
pub(super) struct Admission {
    losses: Vec<Loss>,
    read_only: bool,
}

impl Admission {
    pub(super) fn require(&self) -> Result<()> {
        match self {
            Self { losses, .. } if !losses.is_empty() => Err(Error::NeedsAcceptance(losses.clone())),
            Self { read_only: true, .. } => Err(Error::request("the data folder is open for reading only")),
            Self { .. } => Ok(()),
        }
    }
}

impl Parts {
    fn open(folder: PathBuf, mode: Mode) -> Result<Self> {
        let is_replica = replicas::is_replica(&folder);
        if !is_replica {
            folder::admit(&folder, mode)?;
        }
        let tasks = Tasks::default();
        let tenancy = Arc::new(Tenancy::take(&folder, mode, tasks.clone())?);
        let store = match mode {
            _ if is_replica => replicas::follow(&folder)?,
            Mode::ReadOnly => folder::require_index(&folder).and_then(|()| Ok(Store::open_read_only(&folder)?))?,
            Mode::Create | Mode::Existing => folder::require_index(&folder).and_then(|()| Ok(Store::open(&folder)?))?,
        };
        let operator = store.operator();
        let losses = operator.losses()?;
        if mode == Mode::Create && !losses.is_empty() {
            return Err(Error::NeedsAcceptance(losses));
        }
        let peer_key = (!is_replica).then(|| identity::peer_key(&folder, &operator, mode)).transpose()?;
        let (peer_id, keys) = match &peer_key {
            Some(peer_key) => (peer_key.public().to_peer_id(), Keys::open(&folder, operator.clone(), mode)?),
            None => (replicas::primary_id(&store)?, Keys::of_replica(operator.clone())),
        };
        let admission = Admission { losses, read_only: mode == Mode::ReadOnly };
        let identity = {
            let admission = admission.clone();
            let peer_key = peer_key.clone();
            move || admission.require().and(peer_key.clone().ok_or(scrim_storage::Error::ReadOnly.into()))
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
                origins: Origins::new(
                    (mode != Mode::ReadOnly && !is_replica).then(|| folder.clone()),
                    operator.clone(),
                ),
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
            peer_key,
            admission,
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
    /// Opens a data folder, making it if need be. It fails with [`Error::InUse`] if another node has it open.
    ///
    /// A folder whose files do not go together is refused, with nothing changed: see [`Node::repair`]. A replica's
    /// folder opens for reading only: see [`Node::make_replica`].
    pub async fn open(data_dir: impl AsRef<Path>) -> Result<Self> {
        Self::open_in(data_dir.as_ref(), Mode::Create).await
    }

    /// Opens a data folder to look after it, and never makes one. It also opens one whose
    /// [losses](Operator::losses) are not accepted; that node stays off the network.
    pub async fn open_existing(data_dir: impl AsRef<Path>) -> Result<Self> {
        Self::open_in(data_dir.as_ref(), Mode::Existing).await
    }

    /// The same, and changes nothing in the folder, which may be a write-protected backup or have damaged packs.
    /// The index is copied to the temporary folder.
    pub async fn open_read_only(data_dir: impl AsRef<Path>) -> Result<Self> {
        Self::open_in(data_dir.as_ref(), Mode::ReadOnly).await
    }

    async fn open_in(data_dir: &Path, mode: Mode) -> Result<Self> {
        let folder = std::path::absolute(data_dir).map_err(on(data_dir))?;
        Ok(Self {
            parts: Arc::new(blocking(move || Parts::open(folder, mode)).await?),
            errors: ErrorStyle::FirstRelease,
        })
    }

    /// The same node. Its calls, and those of its authors, fail with the [`Error`] variants that carry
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
