//! A primary's heartbeat, and a replica's watch on the copy of the index that another program keeps for it.

use std::{fs, path::Path, sync::Arc, time::Duration};

use libp2p::PeerId;
use scrim_storage::{Clock, Operator, Store};
use tokio::sync::watch;

use crate::{
    address::principal_of,
    blocks::BlockStore,
    error::{Error, Result, on},
    folder::{PEER_KEY, make_private},
    metrics::Metrics,
    tasks::{Tasks, blocking},
};

/// The file that makes a data folder a replica's.
const MARKER: &str = "replica";
/// What Litestream keeps beside a copy that it follows into. Such a folder is never opened for writing by mistake.
const FOLLOWED: &str = "index.db-txid";
/// The setting that holds the primary's peer id, which tokens are bound to.
const PRIMARY: &str = "primary";
const POLL: Duration = Duration::from_millis(200);
const MIN_HEARTBEAT: Duration = Duration::from_millis(50);

/// Marks a data folder as a replica's.
pub(crate) fn make_replica(folder: &Path) -> Result<()> {
    if folder.join(PEER_KEY).exists() {
        return Err(Error::Request(format!(
            "{} has a peer key, so it is a primary's folder: a replica's holds only a copy of index.db",
            folder.display()
        )));
    }
    make_private(folder)?;
    let marker = folder.join(MARKER);
    fs::write(&marker, "").map_err(on(&marker))
}

pub(crate) fn is_replica(folder: &Path) -> bool {
    folder.join(MARKER).exists() || folder.join(FOLLOWED).exists() && !folder.join(PEER_KEY).exists()
}

pub(crate) fn follow(folder: &Path) -> Result<Store> {
    make_replica(folder)?;
    Store::follow(folder)
        .map_err(|error| Error::Request(format!("the replica has no usable copy of the index: {error}")))
}

pub(crate) fn primary_id(store: &Store) -> Result<PeerId> {
    let id = store.operator().setting::<String>(PRIMARY)?.parse().ok().filter(|id| principal_of(id).is_some());
    id.ok_or_else(|| Error::request("this index names no primary: run `scrim serve --heartbeat 1s` there first"))
}

/// Puts in the index what replicas need: the peer id, and from now on a heartbeat.
pub(crate) async fn lead(operator: Operator, id: PeerId, heartbeat: Option<Duration>, tasks: &Tasks) -> Result<()> {
    let Some(every) = heartbeat else { return Ok(()) };
    if every < MIN_HEARTBEAT {
        return Err(Error::request("heartbeats must be at least 50ms apart"));
    }

    let operator = blocking(move || {
        operator.update_setting(PRIMARY, |primary| *primary = id.to_string())?;
        operator.beat().map(|()| operator)
    })
    .await?;
    tasks.spawn(async move {
        loop {
            tokio::time::sleep(every).await;
            let operator = operator.clone();
            if let Err(error) = blocking(move || operator.beat()).await {
                tracing::warn!("the heartbeat was not written: {error}");
            }
        }
    });
    Ok(())
}

/// Follows the copy's clock and settings. While it cannot be read the last heartbeat ages, which ends the serving.
pub(crate) async fn keep_watch(
    store: Store,
    primary: PeerId,
    blocks: BlockStore,
    ticks: watch::Sender<Clock>,
    metrics: Arc<Metrics>,
) {
    let mut failing = false;
    loop {
        let store = store.clone();
        let blocks = blocks.clone();
        let read = move || match primary_id(&store)? == primary {
            true => {
                let clock = store.gate().clock()?;
                blocks.reload().map(|()| clock)
            }
            false => Err(Error::request("it now comes from another primary: restart this replica")),
        };
        let read = blocking(read).await;
        let was_failing = std::mem::replace(&mut failing, read.is_err());
        match read {
            Ok(clock) => {
                ticks.send_if_modified(|known| std::mem::replace(known, clock) != clock);
            }
            Err(error) if !was_failing => tracing::warn!("the copy of the index cannot be used: {error}"),
            Err(_) => {}
        }
        metrics.replica_lag.set(scrim_storage::now().saturating_sub(ticks.borrow().beat));
        tokio::time::sleep(POLL).await;
    }
}
