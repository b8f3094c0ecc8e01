//! Counts the work that a thread does in the index, in steps of SQLite's virtual machine, and cuts it short at a limit.
//!
//! Every statement of [`Sql`](super::Sql) is counted, so new work on the write path is bounded without knowing of it.

use std::cell::Cell;

use rusqlite::{Statement, StatementStatus};

use crate::{Error, Result};

#[derive(Clone, Copy)]
struct Meter {
    steps: u64,
    limit: u64,
}

thread_local! {
    static METER: Cell<Option<Meter>> = const { Cell::new(None) };
}

/// Puts the outer meter back, with what the inner one counted, even after a panic.
struct Outer(Option<Meter>);

impl Drop for Outer {
    fn drop(&mut self) {
        let inner = METER.get().map_or(0, |meter| meter.steps);
        METER.set(self.0.map(|outer| Meter { steps: outer.steps + inner, ..outer }));
    }
}

/// Runs work, and returns how many steps it took. Once those are more than `limit`, each of its statements fails.
pub(crate) fn measure<T>(limit: u64, work: impl FnOnce() -> T) -> (T, u64) {
    let _outer = Outer(METER.replace(Some(Meter { steps: 0, limit })));
    let result = work();
    (result, METER.get().map_or(0, |meter| meter.steps))
}

/// Counts work that is done outside SQLite.
pub(crate) fn count(steps: u64) -> Result<()> {
    let Some(mut meter) = METER.get() else { return Ok(()) };
    meter.steps += steps;
    METER.set(Some(meter));
    if meter.steps > meter.limit { Err(Error::Request("the work is past its limit".into())) } else { Ok(()) }
}

/// Runs a statement, and counts its steps.
pub(crate) fn counted<T>(
    statement: &mut Statement<'_>,
    run: impl FnOnce(&mut Statement<'_>) -> Result<T>,
) -> Result<T> {
    if METER.get().is_none() {
        return run(statement);
    }
    statement.reset_status(StatementStatus::VmStep);
    let result = run(statement)?;
    count(statement.get_status(StatementStatus::VmStep).cast_unsigned().into()).map(|()| result)
}
