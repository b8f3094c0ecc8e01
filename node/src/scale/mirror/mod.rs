//! Keeps exactly the live, unmasked public files in a bucket, and purges caches of what stops being live.
//!
//! The ledger in the index says what is outdated, so the work resumes after a crash. Withdrawals and uploads run
//! side by side: a takedown never waits for a large file.

mod apply;
mod audit;
mod config;
mod purge;
mod upload;

use std::{sync::Arc, time::Duration};

use scrim_storage::{Gate, MirrorBacklog, MirrorLedger, Operator, Survey, now};
use tokio::{sync::Mutex, time::sleep};

pub use self::config::MirrorConfig;
use self::purge::Purger;
use super::{
    Location,
    bucket::{Bucket, Purpose},
    offload::keep_apart,
};
use crate::{Error, Node, Result, metrics::Metrics, reader::blocking};

/// The setting that holds what `serve` was last given, so that commands can do its work while it is stopped.
const LAST_SERVED: &str = "mirror";
/// The setting that holds the location which the ledger describes.
const FILLED: &str = "mirror_location";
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

/// It reads blobs through the gate alone, as the public.
pub(super) struct Mirror {
    config: MirrorConfig,
    gate: Gate,
    ledger: MirrorLedger,
    bucket: Option<Bucket>,
    purger: Option<Purger>,
    metrics: Arc<Metrics>,
    /// Held while withdrawals are found and applied.
    survey: Mutex<Survey>,
    /// Held while files go up, and while the mirror is listed. It is taken before `survey`.
    uploading: Mutex<()>,
}

impl Mirror {
    fn open(node: &Node, config: MirrorConfig) -> Result<Self> {
        let (inner, mut bucket) = (&node.inner, None);
        if let Some(location) = &config.location {
            if location.contains_folder(&inner.folder) {
                return Err(Error::Request(format!(
                    "the mirror in {location} is public, so the data folder may not lie in it"
                )));
            }
            inner.engines.blocks.setting().location.iter().try_for_each(|blocks| keep_apart(blocks, location))?;
            let purpose = if config.dry_run { Purpose::Looking } else { Purpose::Mirror };
            bucket = match Bucket::open(location, &inner.folder, purpose) {
                Err(error) if config.dry_run => {
                    tracing::info!("dry run: the mirror is not searched for strays: {error}");
                    None
                }
                bucket => Some(bucket?),
            };
        }
        Ok(Self {
            purger: config.purges().then(|| Purger::new(&config, &inner.folder)).transpose()?,
            survey: Mutex::new(Survey::new(config.location.is_some(), config.purges())),
            uploading: Mutex::default(),
            gate: inner.store.gate(),
            ledger: inner.store.mirror(),
            metrics: inner.serving.metrics.clone(),
            bucket,
            config,
        })
    }

    async fn ledger<T: Send + 'static>(
        &self,
        work: impl FnOnce(MirrorLedger) -> scrim_storage::Result<T> + Send + 'static,
    ) -> Result<T> {
        let ledger = self.ledger.clone();
        blocking(move || work(ledger)).await
    }

    /// Looks at every blob, and then at every object. A file that is not surveyed yet would pass for a stray.
    async fn compare_everything(&self) -> Result<()> {
        self.survey.lock().await.look_again();
        while self.withdraw().await? {}
        self.audit().await
    }

    async fn measure(&self) -> Result<()> {
        let MirrorBacklog { outdated, unpurged, failing, .. } = self.ledger(|ledger| ledger.backlog()).await?;
        self.metrics.scale.mirror_outdated.set(outdated.cast_signed());
        self.metrics.scale.mirror_unpurged.set(unpurged.cast_signed());
        self.metrics.scale.mirror_failing.set(failing.cast_signed());
        Ok(())
    }
}

/// Where the mirror was last filled, even if `serve` has run without it since.
pub(super) fn last_location(operator: &Operator) -> Result<Option<Location>> {
    Ok(operator.setting(FILLED)?)
}

/// Stores the settings. Files that were current in another place are not current in this one.
fn remember(node: &Node, config: &MirrorConfig) -> Result<()> {
    let (operator, ledger) = (node.operator(), node.inner.store.mirror());
    let (before, filled) = (operator.setting::<MirrorConfig>(LAST_SERVED)?, last_location(&operator)?);
    if let Some(old) = before.location.as_ref().filter(|_| before.location != config.location && !before.dry_run) {
        tracing::warn!("the mirror in {old} is no longer kept, and takedowns do not reach it: empty it");
    }
    if config.location.is_some() && !config.dry_run && filled != config.location {
        ledger.upload_all_again()?;
        operator.update_setting(FILLED, |filled: &mut Option<Location>| filled.clone_from(&config.location))?;
    }
    if before != *config {
        operator.update_setting(LAST_SERVED, |stored: &mut MirrorConfig| stored.clone_from(config))?;
    }
    Ok(if config.is_set() { ledger.retry_now() } else { Ok(()) }?)
}

/// Starts to keep the mirror and the caches, if there is either.
pub(super) async fn start(node: &Node, config: MirrorConfig) -> Result<()> {
    let (opener, _choosing) = (node.clone(), node.inner.engines.moving.lock().await);
    let mirror = blocking(move || {
        let mirror = config.is_set().then(|| Mirror::open(&opener, config.clone())).transpose()?;
        remember(&opener, &config).map(|()| mirror)
    });
    let Some(mirror) = mirror.await?.map(Arc::new) else { return Ok(()) };
    let (tasks, mut clock) = (&node.inner.serving.tasks, node.inner.serving.clock.clone());
    let [withdrawer, uploader, auditor, meter] = [(); 4].map(|()| mirror.clone());
    _ = node.inner.engines.mirror.set(mirror);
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

/// A step's result. After an error, it logs that and waits.
async fn logged<T: Default>(result: Result<T>, pause: Duration) -> T {
    if let Err(error) = &result {
        tracing::warn!("the mirror's upkeep failed, and will be tried again: {error}");
        sleep(pause).await;
    }
    result.unwrap_or_default()
}

impl Node {
    /// How the mirror and the caches that `serve` was last given are doing, if it was given any.
    pub async fn mirror_status(&self) -> Result<Option<MirrorStatus>> {
        let (operator, ledger) = (self.operator(), self.inner.store.mirror());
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
    pub async fn sync_mirror(&self) -> Result<MirrorStatus> {
        let unset = || Error::request("there is no mirror and no cache: give `scrim serve` --mirror or --purge");
        if self.is_replica() {
            return Err(scrim_storage::Error::ReadOnly.into());
        }
        // Two mirrors must not work on one ledger.
        let (engines, node) = (&self.inner.engines, self.clone());
        let (mirror, _alone) = match engines.mirror.get() {
            Some(mirror) => (mirror.clone(), None),
            None => {
                let alone = engines.moving.lock().await;
                let open = move || {
                    let config = Some(node.operator().setting(LAST_SERVED)?).filter(MirrorConfig::is_set);
                    Mirror::open(&node, config.ok_or_else(unset)?)
                };
                (Arc::new(blocking(open).await?), Some(alone))
            }
        };
        mirror.ledger(|ledger| ledger.retry_now()).await?;
        let compared = mirror.compare_everything().await;
        while mirror.withdraw().await? {}
        let began = now();
        while mirror.upload(began).await? {}
        compared?;
        self.mirror_status().await?.ok_or_else(unset)
    }
}
