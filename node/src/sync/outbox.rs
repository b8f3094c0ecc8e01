//! The outbox: resources with local writes that their space's site has not taken yet. It is stored with the index.

use std::{collections::BTreeMap, time::Duration};

use scrim_proto::Resource;
use serde::{Deserialize, Serialize};

use super::Backoff;
use crate::{Depth, Error, Node, Result, node::WeakNode, reader::blocking};

const NAME: &str = "outbox";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Entry {
    /// Rises with each write, so that a push that began before a write does not take it off the list.
    writes: u64,
    recursive: bool,
}

type Outbox = BTreeMap<Resource, Entry>;

impl Node {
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
            let (operator, resource) = (self.operator(), resource.clone());
            blocking(move || {
                operator.update_setting(NAME, |outbox: &mut Outbox| {
                    let entry = outbox.entry(resource).or_default();
                    *entry = Entry { writes: entry.writes + 1, recursive: entry.recursive || depth == Depth::Subtree };
                })
            })
        };
        post().await?;
        let written = write.await;
        post().await?;
        self.inner.background.posted.notify_one();
        written
    }

    /// The resources whose local writes have not reached their site yet.
    pub async fn undelivered(&self) -> Result<Vec<Resource>> {
        Ok(self.outbox().await?.into_keys().collect())
    }

    /// Pushes local writes to their spaces' sites now. A node that serves does this by itself.
    ///
    /// What cannot be delivered stays in the outbox, and the first such failure is returned.
    pub async fn deliver(&self) -> Result<()> {
        let _one_at_a_time = self.inner.background.delivering.lock().await;
        let mut failures = BTreeMap::new();
        for (resource, entry) in self.outbox().await? {
            if failures.contains_key(&resource.space()) {
                continue;
            }
            let deliver = async {
                let site = self.inner.resolver.site(resource.space(), Duration::from_secs(2)).await?;
                if let Some(site) = site.filter(|site| site.id != self.peer_id()) {
                    let depth = if entry.recursive { Depth::Subtree } else { Depth::Exact };
                    let pushed = self.push_to(&self.call(&site).await?, &resource, &depth.into()).await?;
                    if pushed.failed > 0 {
                        return Err(Error::peer(
                            site.id,
                            format!("it did not store {} blobs of {resource}", pushed.failed),
                        ));
                    }
                }
                let (operator, resource) = (self.operator(), resource.clone());
                blocking(move || {
                    operator.update_setting(NAME, |outbox: &mut Outbox| {
                        outbox.retain(|listed, now| (listed, *now) != (&resource, entry))
                    })
                })
                .await
            };
            failures.extend(deliver.await.err().map(|error| (resource.space(), error)));
        }
        failures.into_values().next().map_or(Ok(()), Err)
    }

    async fn outbox(&self) -> Result<Outbox> {
        let operator = self.operator();
        blocking(move || operator.setting(NAME)).await
    }
}

pub(super) async fn keep_delivering(weak: WeakNode) {
    let mut backoff = Backoff::default();
    while let Ok(node) = weak.get() {
        let (posted, result) = (node.inner.background.posted.clone(), node.deliver().await);
        drop(node);
        match result {
            Ok(()) => {
                backoff = Backoff::default();
                posted.notified().await;
            }
            Err(error) => {
                tracing::warn!("a local write has not reached its site yet: {error}");
                _ = tokio::time::timeout(backoff.next(), posted.notified()).await;
            }
        }
    }
}
