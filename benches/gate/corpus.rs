//! A made-up space, and stores that hold it.

use scrim_proto::{
    AccountKey, Block,
    Visibility::{Private, Public},
    scene::{Doc, file, key},
};
use scrim_storage::{Source, Store, Verified};
use tempfile::TempDir;

/// Each document has four edits and a comment, every tenth a file, and every fifth is private.
pub(crate) struct Corpus {
    pub(crate) owner: AccountKey,
    pub(crate) blocks: Vec<Block>,
}

impl Corpus {
    pub(crate) fn new(documents: usize) -> Self {
        let (owner, commenter, text) = (key("alice"), key("bob"), "word ".repeat(80));
        let document = |number: usize| {
            let visibility = if number % 5 == 4 { Private } else { Public };
            let doc = Doc::new(&owner, &format!("/page-{number}"), visibility).write(&text).write(&text).write(&text);
            let doc =
                if number % 10 == 9 { doc.attach(&text, &file(&number.to_string(), 50_000)) } else { doc.write(&text) };
            let comment = doc.comment(&commenter, visibility, &text, &[]);
            doc.blocks.into_iter().chain([comment])
        };
        Self { blocks: (0..documents).flat_map(document).collect(), owner: owner.clone() }
    }
}

pub(crate) struct Scratch {
    pub(crate) store: Store,
    _folder: TempDir,
}

impl Scratch {
    pub(crate) fn with(blocks: &[Block]) -> Self {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let scratch = Self { store: Store::open(folder.path()).unwrap(), _folder: folder };
        scratch.add(blocks);
        scratch
    }

    pub(crate) fn add(&self, blocks: &[Block]) {
        blocks.chunks(2048).for_each(|batch| self.commit(verify(batch)));
    }

    pub(crate) fn commit(&self, blobs: Vec<Verified>) {
        self.store.operator().store(Source::Operator, blobs).unwrap();
    }
}

/// Hashes and checks blocks, as an import does.
pub(crate) fn verify(blocks: &[Block]) -> Vec<Verified> {
    Verified::claimed(blocks.iter().map(|block| (block.cid(), block.data().clone())).collect())
        .into_iter()
        .map(Result::unwrap)
        .collect()
}
