//! Rule 11 at scale. docs/performance.md has the figures.
//!
//! `cargo bench --bench cost -- strangers [TIMES]` sends the worst shapes, and `-- takedowns [BLOBS]` times masks
//! beside each kind of long work.

mod strangers;
mod takedowns;

use scrim_proto::{Block, Signer, scene::key};
use scrim_storage::{HomeReason, Outcome, Source, Store, Verified};
use tempfile::TempDir;

/// A store that hosts Alice's space.
struct Site {
    store: Store,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let store = Store::open(folder.path()).unwrap();
        store.operator().set_home(key("alice").principal(), HomeReason::Host, true).unwrap();
        Self { store, folder }
    }

    /// Stores blocks in batches, and returns how many were refused.
    fn take(&self, source: &Source, blocks: &[Block]) -> usize {
        let take = |batch: &[Block]| {
            let blobs = Verified::all(batch.to_vec(), Ok::<_, ()>).into_iter().flatten().collect();
            let outcomes = self.store.operator().store(source.clone(), blobs).unwrap();
            outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Refused(_))).count()
        };
        blocks.chunks(2048).map(take).sum()
    }
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let is_wanted = |name: &str| words.first().is_none_or(|first| first == name);
    let number = words.get(1).map(|number| number.parse().expect("the second argument is a number"));
    if is_wanted("strangers") {
        strangers::measure(number.unwrap_or(10));
    }
    if is_wanted("takedowns") {
        takedowns::measure(number.unwrap_or(1_000_000));
    }
}
