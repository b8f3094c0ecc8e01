//! A store in a scratch folder, and short ways to ask it things.

use std::collections::BTreeSet;

pub(crate) use scrim_proto::{
    AccountKey, Block, Cid, Signer,
    Visibility::{Private, Public},
    blob::Role::{Agent, Writer},
    scene::*,
};
use scrim_storage::{BlobInfo, HomeReason, Operator, Outcome, Store, Verified};
pub(crate) use scrim_storage::{Depth, Scope, Source, Status, Subject};
use tempfile::TempDir;

pub(crate) struct Node {
    pub(crate) store: Store,
    pub(crate) folder: TempDir,
}

impl Node {
    pub(crate) fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { store: Store::open(folder.path()).unwrap(), folder }
    }

    /// A node for which this account's space is a home space.
    pub(crate) fn home_of(owner: &AccountKey) -> Self {
        let node = Self::new();
        node.operator().set_home(owner.principal(), HomeReason::Join, true).unwrap();
        node
    }

    pub(crate) fn restart(self) -> Self {
        let Self { store, folder } = self;
        drop(store);
        Self { store: Store::open(folder.path()).unwrap(), folder }
    }

    pub(crate) fn operator(&self) -> Operator {
        self.store.operator()
    }

    pub(crate) fn take(&self, source: Source, blocks: &[Block]) -> Vec<Outcome> {
        self.operator().store(source, blocks.iter().cloned().map(Verified::new).collect()).unwrap()
    }

    /// Stores blocks as the operator's.
    pub(crate) fn import(&self, blocks: &[Block]) -> &Self {
        self.take(Source::Operator, blocks);
        self
    }

    /// Stores blocks as a peer's push.
    pub(crate) fn push(&self, blocks: &[Block]) -> Vec<Outcome> {
        self.take(Source::Push("a peer".into()), blocks)
    }

    pub(crate) fn info(&self, block: &Block) -> BlobInfo {
        self.operator().inspect(&[block.cid()]).unwrap().remove(0)
    }

    /// Those of the blocks that a subject may read.
    pub(crate) fn readable(&self, subject: &Subject, blocks: &[Block]) -> BTreeSet<Cid> {
        let open = self.store.gate().view(subject).unwrap().readable(&cids(blocks)).unwrap();
        blocks.iter().zip(open).filter(|(_, open)| *open).map(|(block, _)| block.cid()).collect()
    }

    #[track_caller]
    pub(crate) fn opens(&self, subject: &Subject, blocks: &[Block]) -> &Self {
        assert_eq!(self.readable(subject, blocks), cids(blocks).into_iter().collect(), "for {subject:?}");
        self
    }

    #[track_caller]
    pub(crate) fn refuses(&self, subject: &Subject, blocks: &[Block]) -> &Self {
        assert!(!blocks.is_empty());
        assert_eq!(self.readable(subject, blocks), BTreeSet::new(), "for {subject:?}");
        self
    }

    #[track_caller]
    pub(crate) fn checks_out(&self) {
        assert_eq!(self.operator().check(&mut |_| {}).unwrap().described, Vec::<String>::new());
    }

    /// A second connection, as someone with the `sqlite3` program has.
    pub(crate) fn sqlite(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.folder.path().join("index.db")).unwrap()
    }
}

pub(crate) fn cast() -> [AccountKey; 4] {
    ["alice", "bob", "carol", "mallory"].map(key)
}

pub(crate) fn who(key: &AccountKey) -> Subject {
    Subject::account(key.principal())
}

pub(crate) fn public() -> Subject {
    Subject::public()
}

pub(crate) fn one(block: &Block) -> &[Block] {
    std::slice::from_ref(block)
}

/// A private document with a file of three chunks, and that file.
pub(crate) fn secret(owner: &AccountKey, path: &str) -> (Doc, Vec<Block>) {
    let file = file(path, 600_000);
    (Doc::new(owner, path, Private).write("The merger").attach("Closes in May", &file), file)
}

/// Seeded, so that a failure can be repeated.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    }
}
