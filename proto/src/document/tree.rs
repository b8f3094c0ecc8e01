//! The tree of blocks that a set of moves gives.
//!
//! Every move leaves a slot for good in its parent's list, so that later moves can name it. A block shows in the slot
//! of its latest move that made no cycle. To delete a block is to move it under a parent that nobody reads.

use std::collections::HashMap;

use super::OpId;
use crate::blob::Content;

pub(super) const ROOT: usize = 0;
pub(super) const TRASH: usize = 1;
pub(super) const TRASH_ID: &str = "◊";
/// A move under a parent with more ancestors than this is skipped, which bounds the search for a cycle.
pub(super) const MAX_ANCESTORS: usize = 4 * super::MAX_DEPTH;

/// Where in its parent's list a move goes.
#[derive(Debug, Clone, Copy)]
pub(super) enum Anchor {
    First,
    After(OpId),
}

/// One step that places a block. `parent` and `block` come from [`Tree::node`].
pub(super) struct Move {
    pub(super) id: OpId,
    pub(super) parent: usize,
    pub(super) block: usize,
    pub(super) anchor: Anchor,
}

/// A block that readers see.
pub(crate) struct Placed<'a> {
    /// 0 at the top level.
    pub(crate) depth: usize,
    pub(crate) content: &'a Content,
    /// The move that put it there.
    pub(crate) slot: OpId,
}

#[derive(Debug, Clone, Default)]
struct Node {
    content: Content,
    shown_in: Option<usize>,
    first_slot: Option<usize>,
}

#[derive(Debug, Clone)]
struct Slot {
    id: OpId,
    parent: usize,
    block: usize,
    next: Option<usize>,
}

#[derive(Debug, Clone)]
pub(super) struct Tree {
    by_id: HashMap<String, usize>,
    nodes: Vec<Node>,
    /// Sorted by id.
    slots: Vec<Slot>,
}

impl Default for Tree {
    fn default() -> Self {
        let by_id = HashMap::from([(String::new(), ROOT), (TRASH_ID.to_owned(), TRASH)]);
        Self { by_id, nodes: vec![Node::default(); 2], slots: Vec::new() }
    }
}

impl Tree {
    /// The number of the block with this id, which exists from its first mention.
    pub(super) fn node(&mut self, id: String) -> usize {
        *self.by_id.entry(id).or_insert_with_key(|id| {
            self.nodes.push(Node { content: Content { id: id.clone(), ..Content::default() }, ..Node::default() });
            self.nodes.len() - 1
        })
    }

    /// Whether an id is taken, be it by a block that is deleted or was never placed.
    pub(super) fn knows(&self, id: &str) -> bool {
        self.by_id.contains_key(id)
    }

    /// The id of a block's parent, and the move that put it there.
    pub(super) fn placement(&self, id: &str) -> Option<(&str, OpId)> {
        let slot = &self.slots[self.nodes[*self.by_id.get(id)?].shown_in?];
        let parent = match slot.parent {
            ROOT => "",
            TRASH => TRASH_ID,
            parent => &self.nodes[parent].content.id,
        };
        Some((parent, slot.id))
    }

    pub(super) fn last_move(&self) -> Option<OpId> {
        self.slots.last().map(|slot| slot.id)
    }

    pub(super) fn replace(&mut self, mut content: Content) {
        content.children.clear();
        let node = self.by_id.get(&content.id).copied().unwrap_or_else(|| self.node(content.id.clone()));
        self.nodes[node].content = content;
    }

    /// Applies moves, which must all be later than those that it has. Of two with one id, the first that can apply counts.
    pub(super) fn arrange(&mut self, mut moves: Vec<Move>) {
        // In this order every slot so far has a lower id, so a new one belongs directly after its anchor.
        moves.sort_by_key(|step| step.id);
        for Move { id, parent, block, anchor } in moves {
            if self.slots.last().is_some_and(|last| last.id == id) {
                continue;
            }
            let slot = self.slots.len();
            let link = match anchor {
                Anchor::First => &mut self.nodes[parent].first_slot,
                Anchor::After(left) => match self.slots.binary_search_by_key(&left, |slot| slot.id) {
                    Ok(left) if self.slots[left].parent == parent => &mut self.slots[left].next,
                    _ => continue,
                },
            };
            let next = link.replace(slot);
            self.slots.push(Slot { id, parent, block, next });
            if block > TRASH && self.may_hold(parent, block) {
                self.nodes[block].shown_in = Some(slot);
            }
        }
    }

    fn may_hold(&self, parent: usize, block: usize) -> bool {
        let above = |&node: &usize| self.nodes[node].shown_in.map(|slot| self.slots[slot].parent);
        std::iter::successors(Some(parent), above).zip(0..).all(|(node, steps)| node != block && steps <= MAX_ANCESTORS)
    }

    /// The blocks under the root, in reading order.
    pub(super) fn walk(&self) -> impl Iterator<Item = Placed<'_>> {
        self.walk_under("")
    }

    /// The blocks under the one with this id, whether or not that is placed.
    pub(super) fn walk_under(&self, id: &str) -> impl Iterator<Item = Placed<'_>> + use<'_> {
        let first = self.by_id.get(id).and_then(|&top| self.nodes[top].first_slot);
        let mut pending = Vec::from_iter(first.map(|slot| (slot, 0)));
        std::iter::from_fn(move || {
            loop {
                let (position, depth) = pending.pop()?;
                let slot = &self.slots[position];
                pending.extend(slot.next.map(|next| (next, depth)));
                let node = &self.nodes[slot.block];
                if node.shown_in == Some(position) {
                    pending.extend(node.first_slot.map(|first| (first, depth + 1)));
                    return Some(Placed { depth, content: &node.content, slot: slot.id });
                }
            }
        })
    }
}
