//! Sharing the one writer: long work goes in slices, and a takedown that is late all the same holds readers back.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};
use rusqlite::Connection;

use crate::{Error, Result, index::Tx, store::Core};

/// A slice ends once it has written this many rows, if another write waits.
const WANTED_ROWS: u64 = 5_000;
/// It ends at this many in any case, since its commit cannot be cut short.
const MAX_ROWS: u64 = 250_000;
/// Work that reads more than it writes ends its slice after this long, if another write waits.
const WANTED_TIME: Duration = Duration::from_millis(100);
/// No view begins while a takedown that was asked for this long ago is not committed.
const OVERDUE: Duration = Duration::from_millis(800);
/// How long a reader waits for that before it is refused.
const PATIENCE: Duration = Duration::from_secs(5);

/// Who wants the writer.
#[derive(Default)]
pub(crate) struct Turns {
    waiting: AtomicUsize,
    /// When each uncommitted takedown was asked for, oldest first.
    takedowns: Mutex<Vec<Instant>>,
    committed: Condvar,
    /// Whether a slice has failed, and may have left work that nobody goes on with.
    has_failed: AtomicBool,
    /// Whether every slice ends as soon as it may.
    finest: AtomicBool,
}

/// Counts a write as waiting until it is dropped.
pub(crate) struct Waiting<'a>(&'a Turns);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, SeqCst);
    }
}

/// Counts a mask, an exclusion or a revocation as asked for until it is dropped.
pub(crate) struct Takedown<'a> {
    turns: &'a Turns,
    asked: Instant,
}

impl Drop for Takedown<'_> {
    fn drop(&mut self) {
        let mut takedowns = self.turns.takedowns.lock();
        if let Some(position) = takedowns.iter().position(|&asked| asked == self.asked) {
            takedowns.remove(position);
        }
        self.turns.committed.notify_all();
    }
}

impl Turns {
    pub(crate) fn wait(&self) -> Waiting<'_> {
        self.waiting.fetch_add(1, SeqCst);
        Waiting(self)
    }

    pub(crate) fn takedown(&self) -> Takedown<'_> {
        let mut takedowns = self.takedowns.lock();
        let asked = Instant::now();
        takedowns.push(asked);
        Takedown { turns: self, asked }
    }

    /// Call it before a view takes its snapshot, so that none is served as if an overdue takedown had not been asked for.
    pub(crate) fn await_takedowns(&self) -> Result<()> {
        let is_overdue =
            |takedowns: &mut Vec<Instant>| takedowns.first().is_some_and(|asked| asked.elapsed() > OVERDUE);
        let mut takedowns = self.takedowns.lock();
        if is_overdue(&mut takedowns) && self.committed.wait_while_for(&mut takedowns, is_overdue, PATIENCE).timed_out()
        {
            return Err(Error::Busy);
        }
        Ok(())
    }

    /// Whether a slice has failed since this was last asked. If so, the caller must go on with what was put off.
    pub(crate) fn take_failure(&self) -> bool {
        self.has_failed.swap(false, SeqCst)
    }

    pub(crate) fn slice_finely(&self) {
        self.finest.store(true, SeqCst);
    }
}

/// The start of a transaction whose work may be cut short, and go on in another.
pub(crate) struct Slice {
    turns: Arc<Turns>,
    rows_before: u64,
    began: Instant,
}

impl Slice {
    /// Time does not count here, so that a small write is one transaction on a slow machine too.
    pub(crate) fn is_over(&self, db: &Connection) -> bool {
        match db.total_changes() - self.rows_before {
            0 => false,
            1..WANTED_ROWS => self.turns.finest.load(SeqCst),
            WANTED_ROWS..MAX_ROWS => self.is_wanted(),
            MAX_ROWS.. => true,
        }
    }

    fn is_late(&self) -> bool {
        self.is_wanted() && self.began.elapsed() > WANTED_TIME
    }

    fn is_wanted(&self) -> bool {
        self.turns.waiting.load(SeqCst) > 0 || self.turns.finest.load(SeqCst)
    }
}

impl Tx<'_> {
    pub(crate) fn is_slice_over(&self) -> bool {
        self.slice.as_ref().is_some_and(|slice| slice.is_over(self.db))
    }

    /// Whether it may take on further work, which no other write would have to wait for.
    pub(crate) fn may_go_on(&self) -> bool {
        self.slice.as_ref().is_some_and(|slice| !slice.is_over(self.db) && !slice.is_wanted())
    }

    /// Works on items until the slice is over, and on one at least.
    pub(crate) fn fill_slice<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        mut work: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        for item in items {
            work(self, item)?;
            if self.is_slice_over() || self.slice.as_ref().is_some_and(Slice::is_late) {
                break;
            }
        }
        Ok(())
    }
}

impl Core {
    /// Runs one slice of long work in a transaction.
    pub(crate) fn write_slice<T>(&self, work: impl FnOnce(&mut Tx<'_>) -> Result<T>) -> Result<T> {
        self.write(|tx| {
            tx.slice =
                Some(Slice { turns: self.turns.clone(), rows_before: tx.db.total_changes(), began: Instant::now() });
            work(tx)
        })
        .inspect_err(|_| self.turns.has_failed.store(true, SeqCst))
    }

    /// Works on each item, in as many transactions as it takes. Each must leave the index right by itself.
    pub(crate) fn write_each<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut work: impl FnMut(&mut Tx<'_>, T) -> Result<()>,
    ) -> Result<()> {
        let mut items = items.into_iter().peekable();
        while items.peek().is_some() {
            self.write_slice(|tx| tx.fill_slice(&mut items, &mut work))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_waits_for_a_takedown_only_once_that_is_overdue() {
        let turns = Turns::default();
        let takedown = turns.takedown();
        turns.await_takedowns().unwrap();
        std::thread::sleep(OVERDUE);
        let is_committed = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(Duration::from_millis(100));
                is_committed.store(true, SeqCst);
                drop(takedown);
            });
            turns.await_takedowns().unwrap();
            assert!(is_committed.load(SeqCst));
        });
    }
}
