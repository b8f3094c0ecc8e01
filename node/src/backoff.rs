//! How long to wait before trying again.

use std::time::Duration;

/// Pauses that double, from a quarter of a second to a limit, each cut by up to a quarter so that peers spread out.
pub(crate) struct Backoff {
    next: Duration,
    most: Duration,
}

impl Default for Backoff {
    fn default() -> Self {
        Self::up_to(Duration::from_secs(30))
    }
}

impl Backoff {
    pub(crate) fn up_to(most: Duration) -> Self {
        Self { next: Duration::from_millis(250), most }
    }

    pub(crate) fn next(&mut self) -> Duration {
        let pause = self.next;
        self.next = (pause * 2).min(self.most);
        pause - pause * (getrandom::u32().unwrap_or(0) % 256) / 1024
    }
}
