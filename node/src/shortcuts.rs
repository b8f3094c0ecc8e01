//! Once the store is quiet, stores what spares later work a look at all of it: large spaces' sets, and blocks' names.

use std::time::Duration;

use scrim_storage::{Clock, Operator};
use tokio::sync::watch;

use crate::tasks::{Tasks, blocking, until_quiet};

/// The work starts at most this long after the first commit that it covers.
const LATEST: Duration = Duration::from_secs(300);

pub(crate) async fn keep_up(operator: Operator, mut clock: watch::Receiver<Clock>, tasks: Tasks) {
    let mut covered = -1;
    loop {
        until_quiet(&mut clock, LATEST).await;
        let revision = clock.borrow_and_update().revision;
        let operator = operator.clone();
        let closing = tasks.closing.clone();
        let work = move || {
            for space in operator.spaces_to_keep(covered)?.into_iter().take_while(|_| !closing.is_cancelled()) {
                operator.keep_sets(space, false)?;
            }
            operator.name_blocks(&|| closing.is_cancelled())
        };
        match blocking(work).await {
            Ok(()) => covered = revision,
            Err(error) => tracing::warn!("syncs and masks may be slower than usual: {error}"),
        }
        if clock.changed().await.is_err() {
            return;
        }
    }
}
