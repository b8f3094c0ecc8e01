//! Starts the mirror's work, and remembers its settings.

use std::{
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::Duration,
};

use scrim_storage::{Clock, Gate, MirrorBacklog, MirrorLedger, Operator, Store, Survey, now};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use super::{config::MirrorConfig, purge::Purger, state::Mirror};
use crate::{
    blocks::BlockStore,
    buckets::{Bucket, Location, MIRROR_LOCATION, Purpose, keep_apart, last_mirror},
    error::{Error, Result},
    metrics::Metrics,
    tasks::{Tasks, blocking},
};

/// The setting that holds what `serve` was last given, so that commands can do its work while it is stopped.
const LAST_SERVED: &str = "mirror";
/// How often the ledger is asked for retries that have come due.
const TICK: Duration = Duration::from_millis(250);
/// The least time between the surveys of two commits, so that a large import is not surveyed for each.
const GATHER: Duration = Duration::from_millis(25);
const AFTER_ERROR: Duration = Duration::from_secs(5);
const AUDIT_EVERY: Duration = Duration::from_secs(3600);
const AUDIT_RETRY: Duration = Duration::from_secs(30);

/// How the mirror and the caches are doing.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MirrorStatus {
    /// Where the mirror is; none if there are only caches.
    pub location: Option<Location>,
    /// Whether changes are only logged.
    pub dry_run: bool,
    /// How many files are current there.
    pub files: u64,
    /// What is behind.
    pub backlog: MirrorBacklog,
}

/// What the mirror is kept with.
pub(crate) struct MirrorUpkeep {
    folder: PathBuf,
    operator: Operator,
    gate: Gate,
    ledger: MirrorLedger,
    blocks: BlockStore,
    metrics: Arc<Metrics>,
    /// The mirror that `serve` keeps.
    kept: OnceLock<Arc<Mirror>>,
}

impl Mirror {
    /// Looks at every blob, and then at every object. A file that is not surveyed yet would pass for a stray.
    async fn compare_everything(&self) -> Result<()> {
        self.survey.lock().await.look_again();
        while self.withdraw().await? {}
        self.audit().await
    }

    async fn measure(&self) -> Result<()> {
        let MirrorBacklog { outdated, unpurged, failing, .. } = self.ledger(|ledger| ledger.backlog()).await?;
        self.metrics.mirror.outdated.set(outdated.cast_signed());
        self.metrics.mirror.unpurged.set(unpurged.cast_signed());
        self.metrics.mirror.failing.set(failing.cast_signed());
        Ok(())
    }
}

/// A step's result. After an error, it logs that and waits.
async fn logged<T: Default>(result: Result<T>, pause: Duration) -> T {
    if let Err(error) = &result {
        tracing::warn!("the mirror's upkeep failed, and will be tried again: {error}");
        sleep(pause).await;
    }
    result.unwrap_or_default()
}

impl MirrorUpkeep {
    pub(crate) fn new(folder: PathBuf, store: &Store, blocks: BlockStore, metrics: Arc<Metrics>) -> Self {
        Self {
            folder,
            operator: store.operator(),
            gate: store.gate(),
            ledger: store.mirror(),
            blocks,
            metrics,
            kept: OnceLock::new(),
        }
    }

    fn open(&self, config: MirrorConfig) -> Result<Mirror> {
        let mut bucket = None;
        if let Some(location) = &config.location {
            if location.contains_folder(&self.folder) {
                return Err(Error::Request(format!(
                    "the mirror in {location} is public, so the data folder may not lie in it"
                )));
            }
            self.blocks.location().iter().try_for_each(|blocks| keep_apart(blocks, location))?;
            let purpose = if config.dry_run { Purpose::Looking } else { Purpose::Mirror };
            bucket = match Bucket::open(location, &self.folder, purpose) {
                Err(error) if config.dry_run => {
                    tracing::info!("dry run: the mirror is not searched for strays: {error}");
                    None
                }
                bucket => Some(bucket?),
            };
        }
        Ok(Mirror {
            purger: config.purges().then(|| Purger::new(&config, &self.folder)).transpose()?,
            survey: Mutex::new(Survey::new(config.location.is_some(), config.purges())),
            uploading: Mutex::default(),
            gate: self.gate.clone(),
            ledger: self.ledger.clone(),
            metrics: self.metrics.clone(),
            bucket,
            config,
        })
    }

    /// Stores the settings. Files that were current in another place are not current in this one.
    fn remember(&self, config: &MirrorConfig) -> Result<()> {
        let Self { operator, ledger, .. } = self;
        let (before, filled) = (operator.setting::<MirrorConfig>(LAST_SERVED)?, last_mirror(operator)?);
        if let Some(old) = before.location.as_ref().filter(|_| before.location != config.location && !before.dry_run) {
            tracing::warn!("the mirror in {old} is no longer kept, and takedowns do not reach it: empty it");
        }
        if config.location.is_some() && !config.dry_run && filled != config.location {
            ledger.upload_all_again()?;
            operator
                .update_setting(MIRROR_LOCATION, |filled: &mut Option<Location>| filled.clone_from(&config.location))?;
        }
        if before != *config {
            operator.update_setting(LAST_SERVED, |stored: &mut MirrorConfig| stored.clone_from(config))?;
        }
        Ok(if config.is_set() { ledger.retry_now() } else { Ok(()) }?)
    }

    /// Starts to keep the mirror and the caches, if there is either.
    pub(crate) async fn start(
        self: &Arc<Self>,
        config: MirrorConfig,
        tasks: &Tasks,
        mut clock: watch::Receiver<Clock>,
    ) -> Result<()> {
        let _choosing = self.blocks.moving.lock().await;
        let upkeep = self.clone();
        let mirror = blocking(move || {
            let mirror = config.is_set().then(|| upkeep.open(config.clone())).transpose()?;
            upkeep.remember(&config).map(|()| mirror)
        });
        let Some(mirror) = mirror.await?.map(Arc::new) else { return Ok(()) };
        let [withdrawer, uploader, auditor, meter] = [(); 4].map(|()| mirror.clone());
        _ = self.kept.set(mirror);
        tasks.spawn(async move {
            loop {
                if !logged(withdrawer.withdraw().await, AFTER_ERROR).await {
                    _ = tokio::time::timeout(TICK, clock.changed()).await;
                    sleep(GATHER).await;
                }
            }
        });
        tasks.spawn(async move {
            loop {
                if !logged(uploader.upload(now()).await, AFTER_ERROR).await {
                    sleep(TICK).await;
                }
            }
        });
        tasks.spawn(async move {
            loop {
                if logged(auditor.compare_everything().await.map(|()| true), AUDIT_RETRY).await {
                    sleep(AUDIT_EVERY).await;
                }
            }
        });
        tasks.spawn(async move {
            loop {
                logged(meter.measure().await, AFTER_ERROR).await;
                sleep(Duration::from_secs(1)).await;
            }
        });
        Ok(())
    }

    /// How the mirror and the caches that `serve` was last given are doing, if it was given any.
    pub(crate) async fn status(&self) -> Result<Option<MirrorStatus>> {
        let operator = self.operator.clone();
        let ledger = self.ledger.clone();
        blocking(move || {
            let config: MirrorConfig = operator.setting(LAST_SERVED)?;
            if !config.is_set() {
                return Ok::<_, Error>(None);
            }
            let MirrorConfig { location, dry_run, .. } = config;
            Ok(Some(MirrorStatus { location, dry_run, files: ledger.files()?, backlog: ledger.backlog()? }))
        })
        .await
    }

    /// Compares every blob and every object with the ledger, and tries each outdated file once, now.
    ///
    /// A file that fails is no error here: the status counts it.
    pub(crate) async fn sync(self: &Arc<Self>) -> Result<MirrorStatus> {
        let unset = || Error::request("there is no mirror and no cache: give `scrim serve` --mirror or --purge");
        // Two mirrors must not work on one ledger.
        let upkeep = self.clone();
        let (mirror, _alone) = match self.kept.get() {
            Some(mirror) => (mirror.clone(), None),
            None => {
                let alone = self.blocks.moving.lock().await;
                let open = move || {
                    let config = Some(upkeep.operator.setting(LAST_SERVED)?).filter(MirrorConfig::is_set);
                    upkeep.open(config.ok_or_else(unset)?)
                };
                (Arc::new(blocking(open).await?), Some(alone))
            }
        };
        mirror.ledger(|ledger| ledger.retry_now()).await?;
        let compared = mirror.compare_everything().await;
        mirror.catch_up().await?;
        compared?;
        self.status().await?.ok_or_else(unset)
    }
}
