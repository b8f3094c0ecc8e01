//! When the search index is brought up to date: once the store is quiet, and at once for a request.

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use scrim_storage::{Clock, internal::SearchUpdater};
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep, timeout},
};

use crate::{
    error::{Error, Result},
    tasks::{Tasks, blocking, until_quiet},
};

/// An update starts at most this long after the first commit that it covers.
const LATEST: Duration = Duration::from_secs(60);
/// The longest that a request waits for an update. It is then answered from the entries that there are.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// The longest rest between two steps.
const MAX_REST: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Full,
    /// Nobody waits, so it rests for as long as each step took, and leaves the processor to those being served.
    Half,
}

/// Keeps the search entries. It cannot read them.
#[derive(Clone)]
pub(crate) struct SearchIndex {
    pub(crate) updater: SearchUpdater,
    pub(crate) clock: watch::Receiver<Clock>,
    pub(crate) tasks: Tasks,
}

impl SearchIndex {
    /// Keeps the entries up to date, for as long as it runs.
    pub(crate) async fn keep_up(mut self) {
        loop {
            until_quiet(&mut self.clock, LATEST).await;
            match self.update(Pace::Half).await {
                Ok(()) if self.clock.changed().await.is_ok() => {}
                Err(error) if !is_final(&error) => sleep(LATEST).await,
                _ => return,
            }
        }
    }

    /// Covers every commit made before the call.
    async fn update(&self, pace: Pace) -> Result<()> {
        let updater = self.updater.clone();
        let closing = self.tasks.closing.clone();
        let work = move || {
            let mut began = Instant::now();
            updater.update(&mut |_| {
                if pace == Pace::Half {
                    std::thread::sleep(began.elapsed().min(MAX_REST));
                    began = Instant::now();
                }
                if closing.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        };
        blocking(work).await?.map(drop).ok_or(Error::Closed)
    }
}

/// Whether there will never be anything to do: a replica has its primary's entries.
fn is_final(error: &Error) -> bool {
    let last = matches!(error, Error::Closed | Error::Storage(scrim_storage::Error::ReadOnly));
    if !last {
        tracing::warn!("cannot update the search index: {error}");
    }
    last
}

/// How long a read waits for the entries.
#[derive(Clone)]
pub(super) enum Freshness {
    /// Until they cover every commit, however long that takes.
    Complete(SearchIndex),
    Bounded(Updates),
}

impl Freshness {
    pub(super) fn bounded(&self) -> Self {
        match self {
            Self::Complete(index) => Self::Bounded(Updates::start(index.clone())),
            Self::Bounded(_) => self.clone(),
        }
    }

    pub(super) async fn catch_up(&self) -> Result<()> {
        match self {
            Self::Complete(index) => match index.update(Pace::Full).await {
                Err(Error::Storage(scrim_storage::Error::ReadOnly)) => Ok(()),
                result => result,
            },
            Self::Bounded(updates) => {
                updates.catch_up().await;
                Ok(())
            }
        }
    }
}

/// Updates that many requests share.
#[derive(Clone)]
pub(super) struct Updates {
    clock: watch::Receiver<Clock>,
    wanted: Arc<Notify>,
    /// The revision up to which requests need not wait.
    covered: watch::Receiver<i64>,
}

impl Updates {
    /// Starts the task that does the updates asked for, one at a time.
    fn start(index: SearchIndex) -> Self {
        let (cover, covered) = watch::channel(-1);
        let updates = Self { clock: index.clock.clone(), wanted: Arc::default(), covered };
        let wanted = updates.wanted.clone();
        index.tasks.clone().spawn(async move {
            loop {
                wanted.notified().await;
                let revision = index.clock.borrow().revision;
                if index.update(Pace::Full).await.is_err_and(|error| is_final(&error)) {
                    return;
                }
                cover.send_replace(revision);
            }
        });
        updates
    }

    /// Waits, for a limited time, until the entries cover every commit made before the call.
    async fn catch_up(&self) {
        let (revision, mut covered) = (self.clock.borrow().revision, self.covered.clone());
        if *covered.borrow() < revision {
            self.wanted.notify_one();
            _ = timeout(MAX_WAIT, covered.wait_for(|&covered| covered >= revision)).await;
        }
    }
}
