//! The site resolver: which peer a space's `siteUrl` names.
//!
//! Answers and failures are kept in a table that the gate reads, with an LRU in front. They are refreshed in the
//! background, so no answer to a peer ever waits for HTTP.

use std::{
    collections::HashMap,
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use libp2p::{Multiaddr, PeerId};
use lru::LruCache;
use parking_lot::Mutex;
use scrim_proto::{Space, text::excerpt};
use scrim_storage::{Clock, SiteAnswer, Sites, now};
use tokio::sync::{OnceCell, Semaphore, watch};

use super::fetch::{self, SiteConfig};
use crate::{
    address::{Target, without_id},
    error::{Error, Result},
    metrics::Metrics,
    tasks::{Tasks, blocking},
};

/// When an answer, and when a failure, is asked again.
const REFRESH_AFTER: Duration = Duration::from_secs(300);
const RETRY_AFTER: Duration = Duration::from_secs(30);
const CACHED_URLS: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();
/// The most requests at once for home spaces, and as many again for other spaces, which anyone can make.
const CONCURRENT: usize = 8;

pub(crate) struct Resolver {
    sites: Sites,
    allow_private: AtomicBool,
    metrics: Arc<Metrics>,
    answers: Mutex<LruCache<String, SiteAnswer>>,
    /// A lock for each URL that is being asked, so that it is asked once.
    asking: Mutex<HashMap<String, Arc<tokio::sync::Mutex<()>>>>,
    /// By whether private addresses are allowed, and whether it speaks TLS.
    clients: [[OnceCell<reqwest::Client>; 2]; 2],
}

fn is_due(answer: &SiteAnswer, max_age: Duration) -> bool {
    let max_age = max_age.min(if answer.error.is_some() { RETRY_AFTER } else { REFRESH_AFTER });
    now().abs_diff(answer.tried) >= max_age.as_millis() as u64
}

fn printable(cause: String) -> String {
    scrim_proto::text::printable(&cause).into_owned()
}

impl Resolver {
    pub(crate) fn new(sites: Sites, allow_private: bool, metrics: Arc<Metrics>) -> Self {
        let answers = Mutex::new(LruCache::sparse(CACHED_URLS));
        Self {
            sites,
            allow_private: allow_private.into(),
            metrics,
            answers,
            asking: Mutex::default(),
            clients: Default::default(),
        }
    }

    /// Changes the rule, and forgets the answers that were got under the old one.
    pub(crate) async fn allow_private(&self, allow: bool) -> Result<()> {
        self.allow_private.store(allow, Ordering::Relaxed);
        self.answers.lock().clear();
        let sites = self.sites.clone();
        blocking(move || sites.forget()).await
    }

    /// A space's site, if it names one. The URL is asked again if the last try is older than `max_age`, or due anyway.
    pub(crate) async fn site(&self, space: Space, max_age: Duration) -> Result<Option<Target>> {
        let sites = self.sites.clone();
        let Some(url) = blocking(move || sites.url(space)).await? else { return Ok(None) };
        match self.resolve(&url, max_age).await? {
            Ok(site) => Ok(Some(site)),
            Err(cause) => {
                let cause = format!("the site of {space}, {:?}, does not resolve: {cause}", excerpt(&url));
                Err(Error::Request(cause).site_unreachable(space))
            }
        }
    }

    /// The peer that any site's URL names, under the same rules. That makes it no space's site.
    pub(crate) async fn peer_at(&self, url: &str, max_age: Duration) -> Result<Target> {
        self.resolve(url, max_age).await?.map_err(|cause| Error::UrlUnreachable { url: url.to_owned(), cause })
    }

    /// What a site says of itself now, or why it says nothing. The answer is not kept.
    pub(crate) async fn config(&self, url: &str) -> Result<SiteConfig, String> {
        let allow_private = self.allow_private.load(Ordering::Relaxed);
        fetch::ask(url, allow_private, |tls| self.client(allow_private, tls)).await.map_err(printable)
    }

    /// The id that a page's server gives it, if it gives one.
    pub(super) async fn page_id(&self, url: &url::Url) -> Result<Option<String>, String> {
        let allow_private = self.allow_private.load(Ordering::Relaxed);
        fetch::page_id(url, allow_private, |tls| self.client(allow_private, tls)).await.map_err(printable)
    }

    async fn client(&self, allow_private: bool, tls: bool) -> Result<reqwest::Client, String> {
        let cell = &self.clients[usize::from(allow_private)][usize::from(tls)];
        cell.get_or_try_init(|| fetch::client(allow_private, tls)).await.cloned()
    }

    /// The inner error is the site's failure.
    async fn resolve(&self, url: &str, max_age: Duration) -> Result<Result<Target, String>> {
        let answer = self.answer(url, max_age).await?;
        let Some((site, id)) = answer.current().and_then(|site| Some((site, site.id.parse().ok()?))) else {
            return Ok(Err(answer.error.unwrap_or_else(|| "its last answer is too old".into())));
        };
        let addresses = site
            .addrs
            .iter()
            .filter_map(|address| address.parse().ok())
            .map(|address| without_id(address, id))
            .collect();
        Ok(Ok(self.claimed(id, addresses)))
    }

    /// A peer at addresses that a stranger gave.
    pub(crate) fn claimed(&self, id: PeerId, addresses: Vec<Multiaddr>) -> Target {
        Target { id, addresses, public_only: !self.allow_private.load(Ordering::Relaxed) }
    }

    /// Whether a peer is a space's site. A space that the node has no need of is not resolved, unless `needed`.
    pub(crate) async fn is_site(&self, space: Space, peer: PeerId, needed: bool) -> Result<bool> {
        let sites = self.sites.clone();
        if !needed && !blocking(move || sites.is_needed(space)).await? {
            return Ok(false);
        }
        // A remembered answer that names this peer will do. One that does not may be out of date.
        for max_age in [Duration::MAX, Duration::from_secs(2)] {
            match self.site(space, max_age).await {
                Ok(Some(site)) if site.id == peer => return Ok(true),
                Ok(None) => break,
                Err(Error::SiteUnreachable { cause, .. }) if max_age != Duration::MAX => tracing::debug!("{cause}"),
                Err(Error::SiteUnreachable { .. }) | Ok(Some(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }

    async fn answer(&self, url: &str, max_age: Duration) -> Result<SiteAnswer> {
        let fresh = || self.answers.lock().get(url).filter(|answer| !is_due(answer, max_age)).cloned();
        if let Some(answer) = fresh() {
            self.metrics.site_cache_hits.inc();
            return Ok(answer);
        }
        let turn = {
            let mut asking = self.asking.lock();
            asking.retain(|_, turn| Arc::strong_count(turn) > 1);
            asking.entry(url.to_owned()).or_default().clone()
        };
        let _turn = turn.lock().await;
        let (sites, key) = (self.sites.clone(), url.to_owned());
        let answer = match blocking(move || sites.answer(&key)).await? {
            Some(answer) if !is_due(&answer, max_age) => answer,
            _ => self.ask(url).await?,
        };
        self.answers.lock().put(url.to_owned(), answer.clone());
        Ok(answer)
    }

    async fn ask(&self, url: &str) -> Result<SiteAnswer> {
        self.metrics.site_lookups.inc();
        let allow_private = self.allow_private.load(Ordering::Relaxed);
        let mut result = self.config(url).await.map(|config| config.peer);
        if allow_private != self.allow_private.load(Ordering::Relaxed) {
            result = Err("the rule on private addresses changed meanwhile".into());
        }
        if let Err(cause) = &result {
            tracing::warn!("the site {:?} does not resolve: {cause}", excerpt(url));
        }
        let (sites, url) = (self.sites.clone(), url.to_owned());
        blocking(move || {
            sites.record(&url, now(), result.as_ref().map_err(String::as_str))?;
            sites.answer(&url)?.ok_or(Error::Closed)
        })
        .await
    }
}

/// Keeps the answers fresh for the home spaces, and for the spaces that have private blobs here.
pub(crate) async fn keep_resolved(resolver: Arc<Resolver>, tasks: Tasks, mut clock: watch::Receiver<Clock>) {
    let lanes = [(); 2].map(|()| Arc::new(Semaphore::new(CONCURRENT)));
    // Each queued request holds its URL, so that it is not queued twice.
    let mut queued: HashMap<String, std::sync::Weak<()>> = HashMap::new();
    let mut pruned = tokio::time::Instant::now();
    loop {
        let (rights, sites) = (clock.borrow().rights, resolver.sites.clone());
        let prune = pruned.elapsed() > REFRESH_AFTER * 12;
        let needed = blocking(move || if prune { sites.prune() } else { Ok(()) }.and_then(|()| sites.needed()));
        if prune {
            pruned = tokio::time::Instant::now();
        }
        queued.retain(|_, request| request.strong_count() > 0);
        for (url, home) in
            needed.await.inspect_err(|error| tracing::warn!("cannot list the sites: {error}")).unwrap_or_default()
        {
            if queued.contains_key(&url)
                || resolver.answers.lock().peek(&url).is_some_and(|answer| !is_due(answer, Duration::MAX))
            {
                continue;
            }
            let (resolver, lane, request) = (resolver.clone(), lanes[usize::from(home)].clone(), Arc::new(()));
            queued.insert(url.clone(), Arc::downgrade(&request));
            tasks.spawn(async move {
                let _held = (request, lane.acquire().await);
                if let Err(error) = resolver.answer(&url, Duration::MAX).await {
                    tracing::warn!("cannot record a site: {error}");
                }
            });
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
        _ = tokio::time::timeout(RETRY_AFTER / 2, clock.wait_for(|clock| clock.rights != rights)).await;
    }
}
