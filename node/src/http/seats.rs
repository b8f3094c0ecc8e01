//! Which HTTP connections may stay. When there is no room, those that have been idle longest make way.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

/// How many connections are asked to leave for one newcomer. One that is being answered leaves only after that.
const MAX_ASKED: usize = 4;
/// How long each has to leave.
const NOTICE: Duration = Duration::from_millis(25);

#[derive(Default)]
struct Order {
    next: u64,
    /// The connections that have not been asked to leave, by when each last began a request.
    waiting: BTreeMap<u64, CancellationToken>,
}

impl Order {
    fn put_last(&mut self, leave: CancellationToken) -> u64 {
        self.next += 1;
        self.waiting.insert(self.next, leave);
        self.next
    }
}

pub(super) struct Seats {
    free: Arc<Semaphore>,
    order: Arc<Mutex<Order>>,
}

/// One connection's place, until it is dropped.
pub(super) struct Seat {
    order: Arc<Mutex<Order>>,
    turn: Mutex<u64>,
    /// Cancelled when the connection should end, as soon as it is idle.
    pub(super) leave: CancellationToken,
    _taken: OwnedSemaphorePermit,
}

impl Seats {
    pub(super) fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), order: Arc::default() }
    }

    /// A seat, unless all are busy.
    pub(super) async fn take(&self) -> Option<Seat> {
        let mut taken = self.free.clone().try_acquire_owned().ok();
        for _ in 0..MAX_ASKED {
            if taken.is_none() {
                self.order.lock().waiting.pop_first()?.1.cancel();
                taken = tokio::time::timeout(NOTICE, self.free.clone().acquire_owned()).await.ok().and_then(Result::ok);
            }
        }
        let (_taken, leave) = (taken?, CancellationToken::new());
        let turn = self.order.lock().put_last(leave.clone()).into();
        Some(Seat { order: self.order.clone(), turn, leave, _taken })
    }
}

impl Seat {
    /// Notes that a request has begun.
    pub(super) fn used(&self) {
        let mut order = self.order.lock();
        let mut turn = self.turn.lock();
        if let Some(leave) = order.waiting.remove(&turn) {
            *turn = order.put_last(leave);
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.order.lock().waiting.remove(self.turn.get_mut());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_connection_idle_longest_is_asked_to_leave_and_busy_ones_keep_a_newcomer_out() {
        let seats = Seats::new(2);
        let used = seats.take().await.unwrap();
        let idle = seats.take().await.unwrap();
        used.used();
        let leaving = async move {
            idle.leave.cancelled().await;
            drop(idle);
        };
        let (newcomer, ()) = tokio::join!(seats.take(), leaving);
        assert!(newcomer.is_some() && !used.leave.is_cancelled());
        assert!(seats.take().await.is_none());
    }
}
