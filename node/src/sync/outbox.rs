//! The outbox. Its one promise: a local write is on its space's site, or is listed here with the reason.
//!
//! The list is stored with the index, and a resource leaves it only when the site has said that it holds the writes.
//! Spaces are served side by side, and each resource is tried on a schedule of its own, which is kept in memory.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use scrim_proto::{Cid, Resource, Space};
use scrim_storage::{Depth, now};
use tokio::{sync::Notify, time::Instant};

use super::{
    courier::{Courier, Setback},
    ledger::{Entry, Ledger, Obstacle, Undelivered},
    syncer::Syncer,
};
use crate::{backoff::Backoff, error::Result};

/// How many spaces' sites are sent to at once.
const SPACES_AT_ONCE: usize = 16;
/// The longest pause after a refusal, which costs the site more than a failed connection does.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// When a resource is next tried, unless it is written again or its site moves.
struct Retry {
    writes: u64,
    site_url: Option<String>,
    at: Instant,
    after_outage: Backoff,
    after_refusal: Backoff,
}

pub(crate) struct Outbox {
    syncer: Arc<Syncer>,
    /// Wakes the task that empties it.
    posted: Notify,
    /// The resources that are being written, once for each write. Delivery leaves them listed.
    writing: Arc<Mutex<Vec<Resource>>>,
    /// A lock for each space that is being delivered.
    lanes: Mutex<BTreeMap<Space, Arc<tokio::sync::Mutex<()>>>>,
    retries: Mutex<BTreeMap<Resource, Retry>>,
}

/// Marks a resource as being written until it is dropped.
struct Writing<'a>(&'a Mutex<Vec<Resource>>, &'a Resource);

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        let mut writing = self.0.lock();
        if let Some(index) = writing.iter().position(|resource| resource == self.1) {
            writing.swap_remove(index);
        }
    }
}

impl Outbox {
    pub(crate) fn new(syncer: Arc<Syncer>) -> Self {
        Self {
            syncer,
            posted: Notify::new(),
            writing: Arc::default(),
            lanes: Mutex::default(),
            retries: Mutex::default(),
        }
    }

    /// Runs a local write, and sees that what it signs at the resource, to that depth, goes to the site afterwards,
    /// in the order in which it was signed.
    ///
    /// The resource is listed before the write as well as after, so that a crash between them cannot strand it.
    pub(crate) async fn posting<T>(
        &self,
        resource: &Resource,
        depth: Depth,
        write: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let (operator, space, began) = (&self.syncer.operator, resource.space(), now());
        self.writing.lock().push(resource.clone());
        let writing = Writing(&self.writing, resource);
        let listed = resource.clone();
        Ledger::change(operator, move |ledger| ledger.post(listed, depth, began)).await?;
        let written = write.await;

        let (listed, failed) = (resource.clone(), written.is_err());
        let without_site = self.syncer.site_url(space).await?.is_none();
        let settle = move |ledger: &mut Ledger| match ledger.0.get(&listed) {
            Some(entry) if failed && entry.writes == 1 => _ = ledger.0.remove(&listed),
            _ => {
                // The clock may have been set back meanwhile.
                ledger.post(listed, depth, began.min(now()));
                if without_site {
                    ledger.fold(space);
                }
            }
        };
        Ledger::change(operator, settle).await?;
        drop(writing);
        if without_site && !failed && self.syncer.is_online() {
            self.syncer.learn_site(space).await;
        }
        self.posted.notify_one();
        written
    }

    /// Looks for a space's site again, if writes are waiting for it to be known.
    pub(crate) async fn seek_site(&self, space: Space) -> Result<()> {
        if Ledger::read(&self.syncer.operator).await?.0.keys().any(|resource| resource.space() == space) {
            self.syncer.learn_site(space).await;
        }
        Ok(())
    }

    /// Sees that some blobs, which need not be stored yet, go to a space's site after the writes that are listed.
    pub(crate) async fn owe(&self, space: Space, blobs: &[Cid]) -> Result<()> {
        let blobs = blobs.to_vec();
        Ledger::change(&self.syncer.operator, move |ledger| ledger.owe(space, &blobs, now())).await?;
        self.posted.notify_one();
        Ok(())
    }

    /// Pushes what one space's site is owed now, and returns the first failure.
    pub(crate) async fn deliver_to(&self, space: Space) -> Result<()> {
        self.deliver_space(space, |_, _| true).await
    }

    /// Every resource with local writes that its site does not have, and why.
    pub(crate) async fn list(&self) -> Result<Vec<Undelivered>> {
        let mut list = Vec::new();
        for (space, entries) in Ledger::read(&self.syncer.operator).await?.by_space() {
            let for_all = match self.syncer.site_url(space).await? {
                Some(_) => None,
                None if self.syncer.holds_home(space).await? => Some(Obstacle::NoSite),
                None => Some(Obstacle::SiteUnknown),
            };
            list.extend(entries.into_iter().map(|(resource, entry)| Undelivered {
                resource,
                obstacle: for_all.clone().unwrap_or(entry.obstacle),
                written: entry.written,
            }));
        }
        Ok(list)
    }

    /// The listed resources, less those of spaces that are known to have no site.
    pub(crate) async fn undelivered(&self) -> Result<Vec<Resource>> {
        let list = self.list().await?.into_iter();
        Ok(list.filter(|listed| listed.obstacle != Obstacle::NoSite).map(|listed| listed.resource).collect())
    }

    /// Pushes local writes to their spaces' sites now.
    ///
    /// What cannot be delivered stays in the outbox, and the first such failure is returned. A write that has no site
    /// to go to stays too, and is no failure.
    pub(crate) async fn deliver(&self) -> Result<()> {
        self.deliver_where(|_| true).await
    }

    /// The same, for the writes that have never been tried, such as those that were made before their site was known.
    pub(crate) async fn deliver_queued(&self) -> Result<()> {
        self.deliver_where(|entry| entry.obstacle == Obstacle::Queued).await
    }

    async fn deliver_where(&self, chosen: fn(&Entry) -> bool) -> Result<()> {
        let spaces: Vec<Space> = Ledger::read(&self.syncer.operator).await?.by_space().into_keys().collect();
        let deliveries = futures::stream::iter(spaces).map(|space| async move {
            self.syncer.learn_site(space).await;
            self.deliver_space(space, move |_, entry| chosen(entry)).await
        });
        deliveries.buffer_unordered(SPACES_AT_ONCE).collect::<Vec<_>>().await.into_iter().collect()
    }

    /// Tries each chosen resource of a space once, and returns the first failure.
    async fn deliver_space(&self, space: Space, chosen: impl Fn(&Resource, &Entry) -> bool) -> Result<()> {
        let lane = {
            let mut lanes = self.lanes.lock();
            lanes.retain(|_, lane| Arc::strong_count(lane) > 1);
            lanes.entry(space).or_default().clone()
        };
        let _one_at_a_time = lane.lock().await;
        let mut entries = Ledger::read(&self.syncer.operator).await?.by_space().remove(&space).unwrap_or_default();
        entries.retain(|(resource, entry)| chosen(resource, entry));
        entries.sort_by_key(|(_, entry)| (entry.obstacle != Obstacle::Queued, entry.since));
        let Some(url) = self.syncer.site_url(space).await?.filter(|_| !entries.is_empty()) else { return Ok(()) };

        let mut courier = Courier::new(&self.syncer);
        let (mut reached, mut failure) = (None, None);
        for (index, (resource, entry)) in entries.iter().enumerate() {
            let outcome = match self.syncer.call_site(space, Duration::from_secs(2)).await {
                Ok(Some(site)) => courier.carry(reached.insert(site), resource, entry).await,
                // This node is the site, unless the space has just lost its URL.
                Ok(None) if self.syncer.site_url(space).await?.is_some() => Ok(()),
                Ok(None) => break,
                Err(error) => {
                    let Setback { obstacle, error } = Setback::unreachable(error);
                    self.record(&entries[index..], &url, Some(obstacle)).await?;
                    return Err(failure.unwrap_or(error));
                }
            };
            let (obstacle, error) = outcome.err().map(|setback| (setback.obstacle, setback.error)).unzip();
            self.record(&entries[index..=index], &url, obstacle).await?;
            failure = failure.or(error);
        }
        if let Some(site) = reached {
            courier.finish(&site).await;
        }
        failure.map_or(Ok(()), Err)
    }

    /// Notes how a try ended: with an obstacle, or else with the writes on the site.
    async fn record(&self, tried: &[(Resource, Entry)], url: &str, obstacle: Option<Obstacle>) -> Result<()> {
        for (resource, entry) in tried {
            self.pause(resource, entry, Some(url.to_owned()), obstacle.as_ref());
        }
        if tried.iter().all(|(_, entry)| Some(&entry.obstacle) == obstacle.as_ref()) {
            return Ok(());
        }
        let (tried, writing) = (tried.to_vec(), self.writing.clone());
        let record = move |ledger: &mut Ledger| {
            for (resource, before) in tried {
                let Some(entry) = ledger.0.get_mut(&resource).filter(|entry| entry.writes == before.writes) else {
                    continue;
                };
                match &obstacle {
                    Some(obstacle) => entry.obstacle = obstacle.clone(),
                    None if writing.lock().contains(&resource) => {}
                    None => _ = ledger.0.remove(&resource),
                }
            }
        };
        Ledger::change(&self.syncer.operator, record).await
    }

    /// Sets when a resource is tried again, if it is still listed then.
    fn pause(&self, resource: &Resource, entry: &Entry, site_url: Option<String>, obstacle: Option<&Obstacle>) {
        let mut retries = self.retries.lock();
        let earlier =
            retries.remove(resource).filter(|retry| retry.writes == entry.writes && retry.site_url == site_url);
        let mut retry = earlier.unwrap_or_else(|| Retry {
            writes: entry.writes,
            site_url,
            at: Instant::now(),
            after_outage: Backoff::default(),
            after_refusal: Backoff::up_to(LONGEST_PAUSE),
        });
        let backoff = match obstacle {
            Some(Obstacle::Unreachable(_)) => &mut retry.after_outage,
            _ => &mut retry.after_refusal,
        };
        retry.at = Instant::now() + backoff.next();
        retries.insert(resource.clone(), retry);
    }

    /// The resources to try now, by space, and when the next of the others is due.
    async fn due(&self) -> Result<(BTreeMap<Space, Vec<(Resource, Entry)>>, Instant)> {
        let ledger = Ledger::read(&self.syncer.operator).await?;
        self.retries.lock().retain(|resource, _| ledger.0.contains_key(resource));
        let (mut spaces, mut next) = (ledger.by_space(), Instant::now() + LONGEST_PAUSE);
        for (space, entries) in &mut spaces {
            let url = self.syncer.site_url(*space).await?;
            let (retries, writing, now) = (self.retries.lock(), self.writing.lock(), Instant::now());
            entries.retain(|(resource, entry)| match retries.get(resource) {
                _ if writing.contains(resource) => false,
                Some(retry) if retry.writes == entry.writes && retry.site_url == url && retry.at > now => {
                    next = next.min(retry.at);
                    false
                }
                _ => true,
            });
        }
        spaces.retain(|_, entries| !entries.is_empty());
        Ok((spaces, next))
    }

    /// One background try for some resources of a space. Each of them has a pause afterwards, whatever happens.
    async fn attempt(&self, space: Space, due: Vec<(Resource, Entry)>) -> Space {
        let url = self.syncer.site_url(space).await.unwrap_or_default();
        if url.is_none() {
            self.syncer.learn_site(space).await;
        }
        let chosen: BTreeSet<&Resource> = due.iter().map(|(resource, _)| resource).collect();
        let began = Instant::now();
        if let Err(error) = self.deliver_space(space, |resource, _| chosen.contains(resource)).await {
            tracing::warn!("a local write has not reached its site yet: {error}");
        }
        for (resource, entry) in &due {
            if self.retries.lock().get(resource).is_none_or(|retry| retry.at <= began || retry.writes < entry.writes) {
                self.pause(resource, entry, url.clone(), None);
            }
        }
        space
    }

    /// Delivers after each write, when a space's site becomes known or moves, and again after a failure.
    pub(crate) async fn keep_delivering(self: Arc<Self>) {
        let mut clock = self.syncer.serving.clock.clone();
        let (mut attempts, mut busy) = (FuturesUnordered::new(), BTreeSet::new());
        loop {
            let rights = clock.borrow().rights;
            let (due, next) = self.due().await.unwrap_or_else(|error| {
                tracing::warn!("cannot read the outbox: {error}");
                (BTreeMap::new(), Instant::now() + Duration::from_secs(30))
            });
            for (space, entries) in due {
                if busy.len() < SPACES_AT_ONCE && busy.insert(space) {
                    attempts.push(self.attempt(space, entries));
                }
            }
            // Anyone can move the rights, by a grant in a space of their own, so that wakes this only so often.
            let rights_moved = async {
                tokio::time::sleep(Duration::from_millis(100)).await;
                if clock.wait_for(|clock| clock.rights != rights).await.is_err() {
                    std::future::pending::<()>().await;
                }
            };
            tokio::select! {
                Some(space) = attempts.next() => busy.retain(|other| *other != space),
                () = self.posted.notified() => {}
                () = rights_moved => {}
                () = tokio::time::sleep_until(next) => {}
            }
        }
    }
}
