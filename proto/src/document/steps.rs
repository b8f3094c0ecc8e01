//! The ops for edits that name blocks by their ids, as an editor makes them.

use std::collections::HashMap;

use super::{
    Document,
    tree::{MAX_ANCESTORS, TRASH_ID},
};
use crate::{
    blob::{Content, Ipld, Op},
    text::excerpt,
};

/// One edit. Each applies to what those before it have left.
#[derive(Debug, Clone)]
pub(crate) enum Step {
    /// Sets an attribute of a block, or of the document if `block` is empty.
    Set {
        block: String,
        key: Vec<String>,
        value: Ipld,
    },
    /// Puts a block under `parent` (empty: the root), right after `left` (empty: first).
    Move {
        block: String,
        parent: String,
        left: String,
    },
    Replace(Content),
    Delete(String),
}

/// A move looks up each block above it, so their ids must be short.
const MAX_ID_BYTES: usize = 256;

/// A block's parent, and the `ref` that names the move which put it there.
type Placement = (String, Vec<u64>);

impl Document {
    /// One op for each step, for a Change that depends on the heads of this state and is later than them.
    pub(crate) fn ops_for(&self, steps: Vec<Step>) -> Result<Vec<Op>, String> {
        let mut moved: HashMap<String, Placement> = HashMap::new();
        let mut ops = Vec::new();
        // Every op has one step, so its position is its index.
        for (index, step) in (0..).zip(steps) {
            let wrong = |cause: &str, id: &str| format!("change {index}: the block {:?} {cause}", excerpt(id));
            let placement = |id: &str| {
                let before = || self.tree.placement(id).map(|(parent, slot)| (parent.to_owned(), slot.to_ref()));
                moved.get(id).cloned().or_else(before)
            };
            if let Step::Move { block: id, .. } | Step::Replace(Content { id, .. }) | Step::Delete(id) = &step
                && (id.is_empty() || id == TRASH_ID)
            {
                return Err(wrong("has no id that a block may have", id));
            }
            ops.push(match step {
                Step::Set { key, .. } if key.is_empty() => return Err(format!("change {index}: the key is empty")),
                Step::Set { block, key, value } => Op::SetAttributes { block, attrs: vec![(key, value)] },
                Step::Replace(content) => Op::ReplaceBlock(content),
                Step::Delete(block) => {
                    moved.insert(block.clone(), (TRASH_ID.to_owned(), vec![index]));
                    Op::DeleteBlocks { blocks: vec![block] }
                }
                Step::Move { block, parent, left } => {
                    let after = match placement(&left) {
                        _ if left.is_empty() => Vec::new(),
                        Some((above, slot)) if above == parent => slot,
                        _ => return Err(wrong("is no child of that parent, so nothing can follow it there", &left)),
                    };
                    let above = |id: &&str| match moved.get(*id) {
                        Some((parent, _)) => Some(parent.as_str()),
                        None => self.tree.placement(id).map(|(parent, _)| parent),
                    };
                    for (ancestor, steps) in std::iter::successors(Some(parent.as_str()), above).zip(0..) {
                        if ancestor.len() > MAX_ID_BYTES {
                            return Err(wrong("has an id of over 256 bytes, so nothing can go under it", ancestor));
                        }
                        if ancestor == block || steps > MAX_ANCESTORS {
                            return Err(wrong("would lie under itself, or too deep", &block));
                        }
                    }
                    moved.insert(block.clone(), (parent.clone(), vec![index]));
                    Op::MoveBlocks { parent, blocks: vec![block], after }
                }
            });
        }
        Ok(ops)
    }
}
