//! Who is reading: so that a pack outlives the snapshots that point into it, and a copy's writer gets its turn.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};

/// How long overlapping readers of a copy may keep its lock before newcomers wait for them to end.
const TURN: Duration = Duration::from_millis(250);
/// How long a newcomer waits. It may be the very thread that holds a snapshot.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
struct State {
    generation: u64,
    /// How many snapshots are open from each generation.
    open: BTreeMap<u64, usize>,
    /// When the current run of overlapping snapshots began.
    since: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Readers {
    state: Mutex<State>,
    ended: Condvar,
}

/// Counts one snapshot until it is dropped.
pub(super) struct Reading<'a> {
    readers: &'a Readers,
    generation: u64,
}

impl Readers {
    /// SQLite lets a reader share the file lock that its process holds already, even while another process waits to
    /// write. So the readers of a copy `take_turns`, or a busy replica would never be updated.
    pub(super) fn enter(&self, take_turns: bool) -> Reading<'_> {
        let mut state = self.state.lock();
        if take_turns {
            let overdue = |state: &mut State| state.since.is_some_and(|since| since.elapsed() > TURN);
            if self.ended.wait_while_for(&mut state, overdue, PATIENCE).timed_out() || state.since.is_none() {
                state.since = Some(Instant::now());
            }
        }
        let generation = state.generation;
        *state.open.entry(generation).or_default() += 1;
        Reading { readers: self, generation }
    }

    /// Waits for the snapshots that are open now, and returns whether they all ended in time.
    pub(super) fn outlast(&self, limit: Duration) -> bool {
        let mut state = self.state.lock();
        state.generation += 1;
        let next = state.generation;
        !self.ended.wait_while_for(&mut state, |state| state.open.range(..next).next().is_some(), limit).timed_out()
    }
}

impl Drop for Reading<'_> {
    fn drop(&mut self) {
        let mut state = self.readers.state.lock();
        let open = state.open.entry(self.generation).or_insert(1);
        *open -= 1;
        if *open == 0 {
            state.open.remove(&self.generation);
            state.since = state.since.filter(|_| !state.open.is_empty());
            self.readers.ended.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newcomer_waits_for_readers_that_have_had_their_turn_but_not_for_ever() {
        let readers = Readers::default();
        let _first = readers.enter(true);
        std::thread::sleep(TURN * 2);
        let arrived = Instant::now();
        let _second = readers.enter(true);
        assert!(arrived.elapsed() >= PATIENCE);
    }
}
