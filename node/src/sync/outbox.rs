//! The outbox: resources with local writes that their space's site has not taken yet. It is stored with the index.

use std::sync::Arc;
use std::{collections::BTreeMap, time::Duration};

use scrim_proto::Resource;
use scrim_storage::{Depth, Operator};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, Notify};

use super::syncer::Syncer;
use crate::{
    backoff::Backoff,
    error::{Error, Result},
    tasks::blocking,
};

const NAME: &str = "outbox";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Entry {
    /// Rises with each write, so that a push that began before a write does not take it off the list.
    writes: u64,
    recursive: bool,
}

type Listed = BTreeMap<Resource, Entry>;

pub(crate) struct Outbox {
    operator: Operator,
    syncer: Arc<Syncer>,
    /// Wakes the task that empties it.
    posted: Notify,
    /// Held while it is being emptied.
    delivering: Mutex<()>,
}

impl Outbox {
    pub(crate) fn new(operator: Operator, syncer: Arc<Syncer>) -> Self {
        Self { operator, syncer, posted: Notify::new(), delivering: Mutex::default() }
    }

    /// Runs a local write, and sees that the resource goes to its site afterwards.
    ///
    /// The resource is listed before the write as well as after, so that a crash between them cannot strand it.
    pub(crate) async fn posting<T>(
        &self,
        resource: &Resource,
        depth: Depth,
        write: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let post = || {
            let (operator, resource) = (self.operator.clone(), resource.clone());
            blocking(move || {
                operator.update_setting(NAME, |outbox: &mut Listed| {
                    let entry = outbox.entry(resource).or_default();
                    *entry = Entry { writes: entry.writes + 1, recursive: entry.recursive || depth == Depth::Subtree };
                })
            })
        };
        post().await?;
        let written = write.await;
        post().await?;
        self.posted.notify_one();
        written
    }

    /// The resources whose local writes have not reached their site yet.
    pub(crate) async fn undelivered(&self) -> Result<Vec<Resource>> {
        Ok(self.listed().await?.into_keys().collect())
    }

    /// Pushes local writes to their spaces' sites now.
    ///
    /// What cannot be delivered stays in the outbox, and the first such failure is returned.
    pub(crate) async fn deliver(&self) -> Result<()> {
        let _one_at_a_time = self.delivering.lock().await;
        let mut failures = BTreeMap::new();
        for (resource, entry) in self.listed().await? {
            if failures.contains_key(&resource.space()) {
                continue;
            }
            let deliver = async {
                if let Some(site) = self.syncer.remote_site(resource.space(), Duration::from_secs(2)).await? {
                    let depth = if entry.recursive { Depth::Subtree } else { Depth::Exact };
                    let caller = self.syncer.network.call(&site).await;
                    let caller = caller.map_err(|error| error.site_unreachable(resource.space()))?;
                    let pushed = self.syncer.push(&caller, &resource, &depth.into()).await?;
                    if pushed.failed > 0 {
                        return Err(Error::peer(
                            site.id,
                            format!("it did not store {} blobs of {resource}", pushed.failed),
                        ));
                    }
                }
                let (operator, resource) = (self.operator.clone(), resource.clone());
                blocking(move || {
                    operator.update_setting(NAME, |outbox: &mut Listed| {
                        outbox.retain(|listed, now| (listed, *now) != (&resource, entry))
                    })
                })
                .await
            };
            failures.extend(deliver.await.err().map(|error| (resource.space(), error)));
        }
        failures.into_values().next().map_or(Ok(()), Err)
    }

    async fn listed(&self) -> Result<Listed> {
        let operator = self.operator.clone();
        blocking(move || operator.setting(NAME)).await
    }

    /// Empties it after each write, and tries again after a failure.
    pub(crate) async fn keep_delivering(self: Arc<Self>) {
        let mut backoff = Backoff::default();
        loop {
            match self.deliver().await {
                Ok(()) => {
                    backoff = Backoff::default();
                    self.posted.notified().await;
                }
                Err(error) => {
                    tracing::warn!("a local write has not reached its site yet: {error}");
                    _ = tokio::time::timeout(backoff.next(), self.posted.notified()).await;
                }
            }
        }
    }
}
