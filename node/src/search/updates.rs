//! When the search index is brought up to date: once the store is quiet, and at once for a request.

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use scrim_storage::{Clock, Operator};
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep, timeout},
};

use crate::{Error, Node, Result, reader::blocking, serving::Tasks};

/// An update starts when nothing has been committed for this long,
const QUIET: Duration = Duration::from_secs(5);
/// or this long after the first commit that it covers.
const LATEST: Duration = Duration::from_secs(60);
/// The longest that a request waits for an update. It is then answered from the entries that there are.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// The longest rest between two steps.
const MAX_REST: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Full,
    /// Nobody waits, so it rests for as long as each step took, and leaves the processor to those being served.
    Half,
}

/// Covers every commit made before the call.
pub(super) async fn update(operator: &Operator, tasks: &Tasks, pace: Pace) -> Result<()> {
    let (operator, closing) = (operator.clone(), tasks.closing.clone());
    let work = move || {
        let mut began = Instant::now();
        operator.update_search(&mut |_| {
            if pace == Pace::Half {
                std::thread::sleep(began.elapsed().min(MAX_REST));
                began = Instant::now();
            }
            if closing.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    };
    blocking(work).await?.map(drop).ok_or(Error::Closed)
}

/// Whether there will never be anything to do: a replica has its primary's entries.
fn is_final(error: &Error) -> bool {
    let last = matches!(error, Error::Closed | Error::Storage(scrim_storage::Error::ReadOnly));
    if !last {
        tracing::warn!("cannot update the search index: {error}");
    }
    last
}

/// Starts to keep the search index up to date.
pub(crate) fn start(node: &Node) {
    let (operator, serving) = (node.operator(), &node.inner.serving);
    let (tasks, mut clock) = (serving.tasks.clone(), serving.clock.clone());
    serving.tasks.spawn(async move {
        loop {
            let quiet = async { while let Ok(Ok(())) = timeout(QUIET, clock.changed()).await {} };
            _ = timeout(LATEST, quiet).await;
            match update(&operator, &tasks, Pace::Half).await {
                Ok(()) if clock.changed().await.is_ok() => {}
                Err(error) if !is_final(&error) => sleep(LATEST).await,
                _ => return,
            }
        }
    });
}

/// How serving code asks for an update. It can neither write nor read through this.
#[derive(Clone)]
pub(crate) struct Updates {
    clock: watch::Receiver<Clock>,
    wanted: Arc<Notify>,
    /// The revision up to which requests need not wait.
    covered: watch::Receiver<i64>,
}

impl Updates {
    /// Starts the task that does the updates asked for, one at a time.
    pub(crate) fn start(node: &Node) -> Self {
        let (operator, serving) = (node.operator(), &node.inner.serving);
        let (cover, covered) = watch::channel(-1);
        let updates = Self { clock: serving.clock.clone(), wanted: Arc::default(), covered };
        let (Self { clock, wanted, .. }, tasks) = (updates.clone(), serving.tasks.clone());
        serving.tasks.spawn(async move {
            loop {
                wanted.notified().await;
                let revision = clock.borrow().revision;
                if update(&operator, &tasks, Pace::Full).await.is_err_and(|error| is_final(&error)) {
                    return;
                }
                cover.send_replace(revision);
            }
        });
        updates
    }

    /// Waits, for a limited time, until the entries cover every commit made before the call.
    pub(crate) async fn catch_up(&self) {
        let (revision, mut covered) = (self.clock.borrow().revision, self.covered.clone());
        if *covered.borrow() < revision {
            self.wanted.notify_one();
            _ = timeout(MAX_WAIT, covered.wait_for(|&covered| covered >= revision)).await;
        }
    }
}
