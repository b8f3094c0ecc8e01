//! A document's state, merged from its Changes as every node of the network merges them.
//!
//! Each step of a Change has an id: its Change's time, its position there, and its signer's actor. Attributes and the
//! tree of blocks take their steps in the order of those ids. A block's content is that of the latest Change to set it.

mod attributes;
mod edit;
pub(crate) mod matching;
mod op_id;
mod outline;
mod split;
mod steps;
pub(crate) mod table;
mod tree;

use std::collections::BTreeMap;

use cid::Cid;

#[doc(hidden)]
pub use self::split::split;
use self::{
    op_id::{Numbering, OpId},
    tree::{Anchor, Move, TRASH, Tree},
};
pub use self::{
    outline::walk,
    table::{Grid, Row, cells_by_position, with_ids},
};
pub(crate) use self::{
    outline::{flatten, nest},
    steps::Step,
    tree::Placed,
};
use crate::{
    Blob,
    blob::{Body, Content, Ipld, Op},
};

/// The most levels in a tree of blocks. What lies deeper reads as following siblings at the last level.
pub const MAX_DEPTH: usize = 64;

const NAME: &str = "name";
const OLD_NAME: &str = "title";
/// Holds the place of an inline embed in a block's text.
pub(crate) const EMBED_MARK: char = '\u{fffc}';

/// The state of a document at one version. The default is a document with nothing in it.
#[derive(Debug, Clone, Default)]
pub struct Document {
    attributes: BTreeMap<String, Ipld>,
    tree: Tree,
}

impl Document {
    /// Merges the Changes that a version's heads reach. Their order and any repeats do not matter.
    ///
    /// A step that cannot apply is skipped, and so is a blob that is no Change, or whose time no op id can hold.
    pub fn replay(mut changes: Vec<(Cid, Blob)>) -> Self {
        changes.sort_unstable_by_key(|(cid, blob)| (blob.ts, *cid));
        changes.dedup_by_key(|(cid, _)| *cid);
        Self::default().apply(changes.into_iter().filter_map(|(_, Blob { signer, ts, body })| match body {
            Body::Change(change) => Some((Numbering::new(ts, &signer)?, change.ops)),
            _ => None,
        }))
    }

    /// Its blocks and title as they would be after one more Change, later than all others.
    pub(crate) fn after(&self, ops: &[Op]) -> Self {
        self.clone().apply([(Numbering::after(self.tree.last_move()), ops.to_vec())])
    }

    fn apply(mut self, changes: impl IntoIterator<Item = (Numbering, Vec<Op>)>) -> Self {
        let tree = &mut self.tree;
        let mut moves = Vec::new();
        let mut writes = Vec::new();
        for (mut ids, ops) in changes {
            for op in ops {
                match op {
                    Op::SetAttributes { block, attrs } => {
                        // The network gives a block's attributes only with its content.
                        let steps = ids.next_op(attrs.len()).zip(attrs).filter(|_| block.is_empty());
                        writes.extend(steps.map(|(id, (key, value))| (id, key, value)));
                    }
                    Op::MoveBlocks { parent, blocks, after } => {
                        let steps = ids.next_op(blocks.len()).zip(blocks);
                        let Some(mut anchor) = ids.anchor(&after) else { continue };
                        let parent = tree.node(parent);
                        for (id, block) in steps {
                            moves.push(Move { id, parent, block: tree.node(block), anchor });
                            anchor = Anchor::After(id);
                        }
                    }
                    Op::DeleteBlocks { blocks } => {
                        for (id, block) in ids.next_op(blocks.len()).zip(blocks) {
                            moves.push(Move { id, parent: TRASH, block: tree.node(block), anchor: Anchor::First });
                        }
                    }
                    Op::ReplaceBlock(content) => {
                        if ids.next_op(1).next().is_some() {
                            tree.replace(content);
                        }
                    }
                    Op::Unknown => drop(ids.next_op(1)),
                }
            }
        }
        tree.arrange(moves);
        self.attributes.extend(attributes::merge(writes));
        self
    }

    /// Its title: the attribute `name`, or `title` in an old document. Empty if it has neither.
    pub fn title(&self) -> &str {
        let text = |key| match self.attribute(key) {
            Some(Ipld::String(text)) => Some(text.as_str()),
            _ => None,
        };
        text(NAME).or_else(|| text(OLD_NAME)).unwrap_or_default()
    }

    /// An attribute of the document, unless it is unset or null. A nested key is its parts joined with `.`.
    pub fn attribute(&self, key: &str) -> Option<&Ipld> {
        self.attributes.get(key)
    }

    /// Each attribute that is set, by its key.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &Ipld)> {
        self.attributes.iter().map(|(key, value)| (key.as_str(), value))
    }

    /// Its content, at most [`MAX_DEPTH`] levels deep. A block that was placed but never written has only an id.
    pub fn blocks(&self) -> Vec<Content> {
        nest(self.tree.walk().map(|placed| (placed.depth, placed.content.clone())))
    }

    /// Its blocks in reading order, each without its children. Nothing is copied.
    pub fn outline(&self) -> impl Iterator<Item = &Content> {
        self.tree.walk().map(|placed| placed.content)
    }

    /// The same for those under a block that need not be part of its content, such as a site's `navigation`.
    pub fn detached(&self, id: &str) -> impl Iterator<Item = &Content> + use<'_> {
        self.tree.walk_under(id).map(|placed| placed.content)
    }

    /// Its blocks in reading order, each with its place.
    pub(crate) fn placed(&self) -> impl Iterator<Item = Placed<'_>> {
        self.tree.walk()
    }

    /// The text of its blocks in reading order, a line for each, without the title.
    pub fn plain_text(&self) -> String {
        lines(self.tree.walk().map(|placed| placed.content))
    }
}

/// The text of a tree of blocks, such as a comment's body, in reading order and with a line for each block.
pub fn plain_text(blocks: &[Content]) -> String {
    lines(walk(blocks).map(|(_, block)| block))
}

fn lines<'a>(blocks: impl Iterator<Item = &'a Content>) -> String {
    let mut text = String::new();
    for block in blocks.filter(|block| !block.text.is_empty()) {
        if !text.is_empty() {
            text.push('\n');
        }
        text.push_str(&block.text);
    }
    if text.contains(EMBED_MARK) { text.replace(EMBED_MARK, " ") } else { text }
}
