//! Purges caches, each at the pace that it allows. Nothing here waits: what cannot go now goes back to the ledger.
//!
//! The ledger knows only whether every cache has had a blob's last purge. Which cache has had which purge is kept here,
//! so that none gets one twice on another's account. To forget that costs a request, and nothing else.

use std::{
    num::NonZeroUsize,
    path::Path,
    sync::atomic::{AtomicI64, Ordering},
    time::Duration,
};

use futures::future::join_all;
use http::{StatusCode, header};
use lru::LruCache;
use scrim_proto::{Cid, Millis};
use scrim_storage::{Outdated, now};
use tokio::sync::Mutex;
use zeroize::Zeroizing;

use super::{
    config::MirrorConfig,
    purge_requests::{Dialect, is_on_pages},
};
use crate::{
    buckets::{Route, purge_token, short_body},
    error::{Error, Result, with_causes},
};

const TIMEOUT: Duration = Duration::from_secs(10);
/// After a request with room to spare, the next such waits this long for more to fill it.
const GATHER: Millis = 3000;
/// The least wait after a 429. If it names none, the wait doubles with each in a row,
const FIRST_WAIT: Millis = 1000;
/// up to this.
const LAST_WAIT: Millis = 60_000;
/// The longest `Retry-After` that is believed.
const LONGEST_WAIT: Millis = 3_600_000;
/// For how many blobs a cache's last purge is remembered.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();

pub(super) struct Purger {
    client: reqwest::Client,
    token: Option<Zeroizing<String>>,
    config: MirrorConfig,
    caches: Vec<Cache>,
    gathers_until: AtomicI64,
}

struct Cache {
    url: String,
    dialect: Dialect,
    /// Held while it is sent requests, one at a time, so that none follows a refusal.
    pace: Mutex<Pace>,
}

struct Pace {
    taken: LruCache<Cid, Stage>,
    /// Until when the cache has asked to be left alone, and its answer.
    closed: Option<(Millis, String)>,
    /// The wait after the next 429 that names none.
    wait: Millis,
    gathers_until: Millis,
}

/// Where a blob stands. A cache needs one purge for each stage that it meets the blob in.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Stage {
    changed: Millis,
    /// Until the mirror matches, it can fill a cache again.
    unmirrored: bool,
    /// So can a replica that lags, until the time for the repeat has come.
    repeat_at: Option<Millis>,
}

/// Why a cache has not had a purge.
#[derive(Clone)]
struct Delay {
    /// When to come back, if that is known.
    until: Option<Millis>,
    /// None if the purge only waits for others to fill its request.
    error: Option<String>,
}

impl Purger {
    pub(super) fn new(config: &MirrorConfig, data_dir: &Path) -> Result<Self> {
        let client = Route::ByEnvironment.client().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none());
        let cache = |url: &String, dialect| {
            let pace = Pace { taken: LruCache::new(REMEMBERED), closed: None, wait: FIRST_WAIT, gathers_until: 0 };
            Cache { url: url.clone(), dialect, pace: Mutex::new(pace) }
        };
        let apis = config.purge_apis.iter().map(|url| cache(url, Dialect::Prefixes));
        Ok(Self {
            client: client.build().map_err(Error::request)?,
            token: purge_token(data_dir)?,
            config: config.clone(),
            caches: config.purge.iter().map(|url| cache(url, Dialect::Purge)).chain(apis).collect(),
            gathers_until: AtomicI64::new(0),
        })
    }

    /// When the purges that last waited to fill a request are due.
    pub(super) fn gathers_until(&self) -> Millis {
        self.gathers_until.load(Ordering::Relaxed)
    }

    /// Sends each cache what it is owed, and notes in each blob what is left, and for when. One cache that fails
    /// stops no other.
    pub(super) async fn purge(&self, due: &mut [&mut Outdated]) {
        let began = now();
        let again = self.config.purge_again.as_millis().try_into().unwrap_or(Millis::MAX);
        let stage = |file: &Outdated| Stage {
            changed: file.changed,
            unmirrored: file.unmirrored,
            repeat_at: Some(file.changed.saturating_add(again)).filter(|at| again > 0 && began < *at),
        };
        let stages: Vec<_> = due.iter().map(|file| (file.cid, stage(file))).collect();
        let purges: Vec<_> = self.caches.iter().map(|cache| self.purge_one(cache, &stages)).collect();
        let by_cache = join_all(purges).await;
        for (at, (file, (_, stage))) in due.iter_mut().zip(&stages).enumerate() {
            let delays = || by_cache.iter().filter_map(|delays| delays[at].as_ref());
            file.error = file.error.take().or_else(|| delays().find_map(|delay| delay.error.clone()));
            file.retry_by = delays().filter_map(|delay| delay.until).chain(stage.repeat_at).min();
            file.not_before = file.retry_by.unwrap_or(0);
            file.unpurged = file.error.is_some() || file.retry_by.is_some();
        }
        for cache in &self.caches {
            let mut pace = cache.pace.lock().await;
            due.iter().filter(|file| !file.unpurged).for_each(|file| _ = pace.taken.pop(&file.cid));
        }
    }

    /// For each blob, why this cache has not had its purge, if it has not.
    async fn purge_one(&self, cache: &Cache, stages: &[(Cid, Stage)]) -> Vec<Option<Delay>> {
        let mut pace = cache.pace.lock().await;
        let mut owed = Vec::new();
        for (at, (cid, stage)) in stages.iter().enumerate() {
            let taken = pace.taken.peek(cid);
            let is_repeat = taken.is_some_and(|old| old.changed == stage.changed && old.unmirrored == stage.unmirrored);
            owed.extend((taken != Some(stage)).then_some((is_repeat, at)));
        }
        // First purges lead, and among them those that take the pages along.
        owed.sort_by_key(|&(is_repeat, at)| (is_repeat, !is_on_pages(&stages[at].0)));
        let cids: Vec<Cid> = owed.iter().map(|&(_, at)| stages[at].0).collect();
        let (covered, delay) = self.send_all(cache, &mut pace, &cids).await;
        for &(_, at) in &owed[..covered] {
            pace.taken.put(stages[at].0, stages[at].1);
        }
        let mut delays = vec![None; stages.len()];
        for &(is_repeat, at) in &owed[covered..] {
            // The ledger hands out the earliest first, so a millisecond keeps repeats behind.
            let behind = |until| until + Millis::from(is_repeat);
            delays[at] = delay.clone().map(|delay| Delay { until: delay.until.map(behind), ..delay });
        }
        delays
    }

    /// How many of the CIDs were purged, and why no more.
    async fn send_all(&self, cache: &Cache, pace: &mut Pace, cids: &[Cid]) -> (usize, Option<Delay>) {
        if let Some((until, cause)) = pace.closed.clone().filter(|(until, _)| now() < *until) {
            return (0, Some(Delay { until: Some(until), error: Some(cause) }));
        }
        let mut covered = 0;
        for request in cache.dialect.requests(&self.client, &cache.url, &self.config, cids) {
            if request.has_room && now() < pace.gathers_until {
                self.gathers_until.fetch_max(pace.gathers_until + 1, Ordering::Relaxed);
                return (covered, Some(Delay { until: Some(pace.gathers_until), error: None }));
            }
            if let Err(delay) = self.send(&cache.url, request.http, pace.wait).await {
                pace.closed = delay.until.zip(delay.error.clone());
                if pace.closed.is_some() {
                    pace.wait = (pace.wait * 2).min(LAST_WAIT);
                }
                return (covered, Some(delay));
            }
            pace.wait = FIRST_WAIT;
            if request.has_room {
                pace.gathers_until = now() + GATHER;
            }
            covered = request.covers;
        }
        (covered, None)
    }

    async fn send(&self, url: &str, request: reqwest::RequestBuilder, usual_wait: Millis) -> Result<(), Delay> {
        let refused = |until, cause: String| Delay { until, error: Some(format!("the purge at {url} {cause}")) };
        let failed = |error: reqwest::Error| refused(None, format!("failed: {}", with_causes(&error.without_url())));
        let request = self.token.iter().fold(request, |request, token| request.bearer_auth(token.as_str()));
        let response = request.send().await.map_err(failed)?;
        let status = response.status();
        if !status.is_success() {
            let named = retry_after(response.headers(), now());
            let wait = named.or((status == StatusCode::TOO_MANY_REQUESTS).then_some(usual_wait));
            let pause = wait.map(|wait| format!(", and the next waits {} s", wait / 1000)).unwrap_or_default();
            return Err(refused(wait.map(|wait| now() + wait), format!("was answered with {status}{pause}")));
        }
        let body = short_body(response).await.map_err(failed)?;
        if serde_json::from_str::<serde_json::Value>(&body).is_ok_and(|answer| answer["success"] == false) {
            return Err(refused(None, "was answered with \"success\": false".into()));
        }
        Ok(())
    }
}

/// The wait that an answer asks for, in seconds or until a date. A date is read by the server's own clock, if it shows it.
fn retry_after(headers: &http::HeaderMap, now: Millis) -> Option<Millis> {
    let text = |name: header::HeaderName| headers.get(name)?.to_str().ok().map(str::trim);
    let date =
        |text: &str| Some(jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?.as_millisecond());
    let value = text(header::RETRY_AFTER)?;
    let wait = match value.parse::<f64>() {
        Ok(seconds) => (seconds * 1000.0) as Millis,
        Err(_) => date(value)? - text(header::DATE).and_then(date).unwrap_or(now),
    };
    Some(wait.clamp(FIRST_WAIT, LONGEST_WAIT))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_within_bounds() {
        let wait = |headers: &[(header::HeaderName, &str)]| {
            retry_after(&headers.iter().map(|(name, value)| (name.clone(), value.parse().unwrap())).collect(), 5000)
        };
        let date = "Thu, 01 Jan 1970 00:01:00 GMT";
        for (value, expected) in [("12", 12_000), ("0", 1000), ("99999999999999999999", LONGEST_WAIT), (date, 55_000)] {
            assert_eq!(wait(&[(header::RETRY_AFTER, value)]), Some(expected), "{value}");
        }
        assert_eq!(wait(&[(header::RETRY_AFTER, date), (header::DATE, "Thu, 01 Jan 1970 00:00:30 GMT")]), Some(30_000));
        assert_eq!(wait(&[(header::RETRY_AFTER, "soon")]), None);
    }
}
