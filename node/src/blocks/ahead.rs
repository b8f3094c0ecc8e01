//! Holds the blocks that are fetched before a reader asks for them, until one does.

use std::collections::VecDeque;

use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use scrim_proto::Cid;
use tokio::task::{AbortHandle, JoinHandle};

/// The bounds for all readers together, on what is under way and what has arrived.
const MAX_BLOCKS: usize = 128;
const MAX_BYTES: u64 = 32 << 20;

/// A fetch that any number of readers can wait for. It gives `None` if its task was cut off.
#[derive(Clone)]
pub(super) struct Fetch<T: Clone> {
    cid: Cid,
    size: u32,
    task: AbortHandle,
    pub(super) result: Shared<BoxFuture<'static, Option<T>>>,
}

impl<T: Clone> Fetch<T> {
    pub(super) fn has_ended(&self) -> bool {
        self.task.is_finished()
    }
}

/// The oldest is first.
pub(super) struct Ahead<T: Clone>(VecDeque<Fetch<T>>);

impl<T: Clone + Send + 'static> Ahead<T> {
    pub(super) fn new() -> Self {
        Self(VecDeque::new())
    }

    /// Starts a fetch, unless there is one, and returns whether there was room. What has arrived and was not taken
    /// makes room, so a reader that is slow or gone keeps none.
    pub(super) fn start(&mut self, cid: Cid, size: u32, spawn: impl FnOnce() -> JoinHandle<T>) -> bool {
        if self.0.iter().any(|fetch| fetch.cid == cid) {
            return true;
        }
        while self.0.len() == MAX_BLOCKS || self.bytes() + u64::from(size) > MAX_BYTES {
            let Some(oldest) = self.0.iter().position(Fetch::has_ended) else { return false };
            self.0.remove(oldest);
        }
        let task = spawn();
        self.0.push_back(Fetch { cid, size, task: task.abort_handle(), result: task.map(Result::ok).boxed().shared() });
        true
    }

    fn bytes(&self) -> u64 {
        self.0.iter().map(|fetch| u64::from(fetch.size)).sum()
    }

    pub(super) fn get(&self, cid: &Cid) -> Option<Fetch<T>> {
        self.0.iter().find(|fetch| fetch.cid == *cid).cloned()
    }

    pub(super) fn remove(&mut self, cid: &Cid) {
        self.0.retain(|fetch| fetch.cid != *cid);
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::scene;

    use super::*;

    #[tokio::test]
    async fn only_what_has_arrived_makes_room() {
        let cid = |number: usize| scene::file(&number.to_string(), 100)[0].cid();
        let endless = || tokio::spawn(std::future::pending::<()>());
        for (size, room) in [(20_000, MAX_BLOCKS), (2 << 20, 16)] {
            let mut ahead = Ahead::new();
            assert!((1..room).all(|number| ahead.start(cid(number), size, endless)));
            assert!(ahead.start(cid(0), size, || tokio::spawn(async {})));
            assert!(!ahead.start(cid(room), size, endless));
            ahead.get(&cid(0)).unwrap().result.await;
            assert!(ahead.start(cid(room), size, endless));
            assert!(ahead.get(&cid(0)).is_none() && ahead.get(&cid(1)).is_some());
        }
    }
}
