//! Finds a space's home document, and so its site, by asking the nodes that the space's other blobs came from.
//!
//! A write asks only once the node is on the network, since a node that has gone there cannot start to serve.

use std::time::Duration;

use scrim_proto::{Kind, Resource, Space};
use scrim_storage::{Depth, Scope};

use super::{
    feeds::{feeds, stored_feeds},
    pull::Pulled,
    remote::Remote,
    syncer::{SyncOptions, Syncer},
};
use crate::{
    error::{Error, Result},
    tasks::blocking,
};

const NAME: &str = "leads";
const MAX_LEADS: usize = 256;
/// How long a write waits for other nodes. A node must be able to write offline, so their silence is no error.
const PATIENCE: Duration = Duration::from_secs(5);

/// For each space that was pulled without its home document, the last node that it was pulled from. Oldest first.
type Leads = Vec<(Space, Remote)>;

impl Syncer {
    /// Pulls once, and remembers whom from while the space's site is not known.
    pub(crate) async fn pull_from(
        &self,
        remote: &Remote,
        resource: &Resource,
        options: &SyncOptions,
    ) -> Result<Pulled> {
        let pulled = self.pull(&self.call(remote).await?, resource, options).await?;
        self.keep_sets(resource, options).await;
        let lead = (resource.space(), remote.clone());
        if !self.holds_home(lead.0).await? && !self.leads().await?.contains(&lead) {
            let operator = self.operator.clone();
            let remember = move |leads: &mut Leads| {
                leads.retain(|(space, _)| *space != lead.0);
                leads.push(lead);
                leads.drain(..leads.len().saturating_sub(MAX_LEADS));
            };
            blocking(move || operator.update_setting(NAME, remember)).await?;
        }
        Ok(pulled)
    }

    pub(super) fn is_online(&self) -> bool {
        self.network.running().is_some()
    }

    /// Asks for a space's home document, if this node lacks it.
    pub(super) async fn learn_site(&self, space: Space) {
        briefly(async {
            let remotes = self.remotes_of(space).await?;
            if !remotes.is_empty() && !self.holds_home(space).await? {
                self.fetch_home(space, remotes).await;
            }
            Ok(())
        })
        .await;
    }

    /// Asks the space's site for a document that this node lacks, so that a write does not replace it unseen.
    pub(crate) async fn fetch_if_unknown(&self, resource: &Resource) {
        if self.is_online() {
            self.learn_site(resource.space()).await;
        }
        briefly(async {
            if !self.holds(resource).await?
                && let Some(site) = self.call_site(resource.space(), Duration::MAX).await?
            {
                self.pull(&site, resource, &Depth::Exact.into()).await?;
            }
            Ok(())
        })
        .await;
    }

    /// Before a space's site is set: asks the old site, the new one and the space's other peers for the home document.
    pub(crate) async fn refresh_home(&self, space: Space, new_site: Option<String>) {
        if !self.is_online() {
            return;
        }
        briefly(async {
            let mut remotes = self.remotes_of(space).await?;
            remotes.extend(self.site_url(space).await?.into_iter().chain(new_site).map(Remote::Web));
            self.fetch_home(space, remotes).await;
            Ok(())
        })
        .await;
    }

    pub(super) async fn holds_home(&self, space: Space) -> Result<bool> {
        self.holds(&Resource::home(space)).await
    }

    async fn holds(&self, resource: &Resource) -> Result<bool> {
        let (operator, scope) = (self.operator.clone(), Scope::of(resource.clone(), Depth::Exact).only(Kind::Ref));
        Ok(!blocking(move || operator.view()?.related(&scope)).await?.0.is_empty())
    }

    async fn fetch_home(&self, space: Space, mut remotes: Vec<Remote>) {
        remotes.sort();
        remotes.dedup();
        let ask = |remote: Remote| async move {
            let pull =
                async { self.pull(&self.call(&remote).await?, &Resource::home(space), &Depth::Exact.into()).await };
            if let Err(error) = pull.await {
                tracing::debug!("{error}");
            }
        };
        futures::future::join_all(remotes.into_iter().map(ask)).await;
    }

    async fn remotes_of(&self, space: Space) -> Result<Vec<Remote>> {
        let (leads, stored) = (self.leads().await?, stored_feeds(&self.operator).await?);
        let followed = feeds(stored).filter_map(|(resource, remote)| Some((resource.space(), remote?)));
        Ok(leads.into_iter().chain(followed).filter(|(of, _)| *of == space).map(|(_, remote)| remote).collect())
    }

    async fn leads(&self) -> Result<Leads> {
        let operator = self.operator.clone();
        blocking(move || operator.setting(NAME)).await
    }
}

async fn briefly(work: impl Future<Output = Result<(), Error>>) {
    if let Ok(Err(error)) = tokio::time::timeout(PATIENCE, work).await {
        tracing::debug!("{error}");
    }
}
