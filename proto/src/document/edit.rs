//! The ops that turn a document's state into a given tree.

use std::collections::HashSet;

use super::{
    Document, NAME,
    matching::{Matching, Shape},
    outline, table,
    tree::Placed,
};
use crate::blob::{Content, Ipld, Op};

/// The most blocks in one op. Its steps use up op ids quadratically, and this many keeps any Change within their range.
const BLOCKS_PER_OP: usize = 1024;

impl Document {
    /// The ops of one Change that gives the document these blocks and, unless it is `None`, this title.
    ///
    /// The ids in `blocks` are ignored. A block that is unchanged, moved or edited in place keeps its id, and any other
    /// takes one from `new_id`. Only what differs is touched, so there are no ops if nothing does. A table's cell
    /// keeps its column, whether it names that by an id in `blocks` or goes by position.
    ///
    /// The Change must depend on the heads of this state, and be later than each of them.
    pub fn edit(&self, title: Option<&str>, blocks: Vec<Content>, mut new_id: impl FnMut() -> String) -> Vec<Op> {
        let before: Vec<Placed<'_>> = self.tree.walk().collect();
        let mut after = outline::flatten(blocks);
        let root = Content::default();
        let old = Shape::new(&root, before.iter().map(|placed| (placed.depth, placed.content)));
        let new = Shape::new(&root, after.iter().map(|(depth, content)| (*depth, content)));
        let matching = Matching::new(&old, &new);

        let (mut ids, mut fresh) = (vec![String::new()], HashSet::new());
        for source in &matching.source[1..] {
            ids.push(match source {
                Some(old) => before[old - 1].content.id.clone(),
                None => self.unused_id(new_id(), &mut fresh),
            });
        }

        // Parents come first, so a block always goes under one that is in its final place, and no move makes a cycle.
        let mut ops = Vec::new();
        for (parent, children) in new.children.iter().enumerate() {
            let mut place = |run: &[usize], after: &[u64]| {
                // Of moves with one anchor, the latest comes first.
                ops.extend(run.chunks(BLOCKS_PER_OP).rev().map(|chunk| Op::MoveBlocks {
                    parent: ids[parent].clone(),
                    blocks: chunk.iter().map(|&block| ids[block].clone()).collect(),
                    after: after.to_vec(),
                }));
            };
            let (mut rest, mut anchor) = (&children[..], Vec::new());
            for (old, new) in matching.unmoved(parent) {
                let position = rest.partition_point(|&block| block < new);
                place(&rest[..position], &anchor);
                (rest, anchor) = (&rest[position + 1..], before[old - 1].slot.to_ref());
            }
            place(rest, &anchor);
        }

        let gone = before.iter().zip(&matching.taken[1..]).filter(|(_, taken)| !**taken);
        let gone: Vec<String> = gone.map(|(placed, _)| placed.content.id.clone()).collect();
        ops.extend(gone.chunks(BLOCKS_PER_OP).map(|chunk| Op::DeleteBlocks { blocks: chunk.to_vec() }));

        if let Some(title) = title.filter(|&title| title != self.title()) {
            let attrs = vec![(vec![NAME.to_owned()], Ipld::String(title.to_owned()))];
            ops.push(Op::SetAttributes { block: String::new(), attrs });
        }

        let sources = matching.source;
        table::bind_cells(&mut after, &ids[1..]);
        for ((_, content), (id, source)) in after.into_iter().zip(ids.into_iter().zip(sources).skip(1)) {
            let content = Content { id, ..content };
            if source.is_none_or(|old| *before[old - 1].content != content) {
                ops.push(Op::ReplaceBlock(content));
            }
        }
        ops
    }

    /// Lengthens an id until it is nobody else's: a deleted block's would bring back that block's children.
    fn unused_id(&self, mut id: String, fresh: &mut HashSet<String>) -> String {
        while self.tree.knows(&id) || !fresh.insert(id.clone()) {
            id = format!("{id}-{}", fresh.len());
        }
        id
    }
}
