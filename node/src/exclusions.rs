//! Ends exclusions when their time has come, on a node to which nothing else happens.

use std::time::Duration;

use scrim_storage::Operator;

use crate::tasks::blocking;

/// Reading opens at the very moment. This only bounds how long what was signed meanwhile stays void.
const LOOK_EVERY: Duration = Duration::from_secs(5);

pub(crate) async fn keep_ending(operator: Operator) {
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let operator = operator.clone();
        if let Err(error) = blocking(move || operator.end_expired_exclusions()).await {
            tracing::warn!("an exclusion has run out, and its account's blobs are still void: {error}");
        }
    }
}
