//! Decides which old block each block of an edited tree is, when the edit does not say.
//!
//! Any matching gives a correct edit. A good one keeps the edit small, so that it merges well with concurrent ones.

use std::collections::HashMap;

use super::table::{self, COLUMN, Cell, TABLE};
use crate::blob::Content;

/// Blocks are compared pairwise only within windows of this many, which keeps a rewrite of everything linear.
const WINDOW: usize = 48;
/// How many bytes at each end of two texts count towards their likeness.
const LIKENESS_BYTES: usize = 128;

/// A block's type, text and link.
type Key<'a> = (&'a str, &'a str, &'a str);

/// A tree whose blocks are numbered in reading order from 1. The root is 0, and has no content.
pub(crate) struct Shape<'a> {
    pub(crate) contents: Vec<&'a Content>,
    pub(crate) parents: Vec<usize>,
    pub(crate) children: Vec<Vec<usize>>,
}

impl<'a> Shape<'a> {
    pub(crate) fn new(root: &'a Content, outline: impl Iterator<Item = (usize, &'a Content)>) -> Self {
        let mut shape = Self { contents: vec![root], parents: vec![0], children: vec![Vec::new()] };
        let mut path = vec![0];
        for (depth, content) in outline {
            path.truncate(depth + 1);
            let (parent, block) = (path[path.len() - 1], shape.contents.len());
            shape.children[parent].push(block);
            shape.contents.push(content);
            shape.parents.push(parent);
            shape.children.push(Vec::new());
            path.push(block);
        }
        shape
    }

    /// What tells a block from its neighbours, whatever its formatting.
    fn key(&self, block: usize) -> Key<'a> {
        let Content { kind, text, link, .. } = self.contents[block];
        (kind, text, link)
    }

    /// The same for an image or a file, whatever its caption.
    fn key_by_link(&self, block: usize) -> Key<'a> {
        let (kind, text, link) = self.key(block);
        (kind, if link.is_empty() { text } else { "" }, link)
    }

    /// The block with each key, or `None` where several share it.
    fn unique(&self, key: impl Fn(&Self, usize) -> Key<'a>) -> HashMap<Key<'a>, Option<usize>> {
        let mut blocks = HashMap::new();
        for block in 1..self.contents.len() {
            blocks.entry(key(self, block)).and_modify(|only| *only = None).or_insert(Some(block));
        }
        blocks
    }
}

/// A one-to-one pairing of some old blocks with some new ones.
pub(crate) struct Matching<'a> {
    old: &'a Shape<'a>,
    new: &'a Shape<'a>,
    /// For each new block, the old one that it continues.
    pub(crate) source: Vec<Option<usize>>,
    /// For each old block, whether a new one continues it.
    pub(crate) taken: Vec<bool>,
}

impl<'a> Matching<'a> {
    pub(crate) fn new(old: &'a Shape<'a>, new: &'a Shape<'a>) -> Self {
        let mut matching =
            Self { old, new, source: vec![None; new.contents.len()], taken: vec![false; old.contents.len()] };
        matching.pair(0, 0);
        matching.pair_unique(Shape::key);
        matching.pair_unique(Shape::key_by_link);
        matching.pair_parents();
        for (parent, block) in new.contents.iter().enumerate() {
            if block.kind == TABLE { matching.pair_table(parent) } else { matching.pair_children(parent, |_| true) }
        }
        matching
    }

    /// The most children of a new block that can stay where they are, as (old, new), in order.
    pub(crate) fn unmoved(&self, parent: usize) -> Vec<(usize, usize)> {
        let stayed = self.new.children[parent].iter().filter_map(|&new| {
            self.source[new].filter(|&old| Some(self.old.parents[old]) == self.source[parent]).map(|old| (old, new))
        });
        longest_ascending(&stayed.collect::<Vec<_>>())
    }

    fn pair(&mut self, old: usize, new: usize) {
        (self.taken[old], self.source[new]) = (true, Some(old));
    }

    /// Content that occurs once on each side is the same block, wherever it has gone.
    fn pair_unique(&mut self, key: fn(&Shape<'a>, usize) -> Key<'a>) {
        let old = self.old.unique(key);
        for (key, new) in self.new.unique(key) {
            if let (Some(&Some(old)), Some(new)) = (old.get(&key), new) {
                self.pair(old, new);
            }
        }
    }

    /// A renamed heading, or a list's blank holder, is known by its children.
    fn pair_parents(&mut self) {
        for child in (1..self.source.len()).rev() {
            let Some(old_child) = self.source[child] else { continue };
            let (old, new) = (self.old.parents[old_child], self.new.parents[child]);
            if !self.taken[old] && self.source[new].is_none() && self.likeness(old, new) > 0 {
                self.pair(old, new);
            }
        }
    }

    /// A column is blank, so it is known by its top cell. Any other cell is known by its row and its column.
    fn pair_table(&mut self, table: usize) {
        let Some(old_table) = self.source[table] else { return };
        let old = table::cells(self.old, old_table);
        let new = table::cells(self.new, table);
        self.pair_children(table, |block| block.kind != COLUMN);
        if let Some(top) = new.first().map(|cell| cell.row) {
            self.pair_children(top, |_| true);
            let columns: HashMap<usize, usize> = old.iter().map(|cell| (cell.block, cell.column)).collect();
            for cell in new.iter().take_while(|cell| cell.row == top) {
                if let Some(&column) = self.source[cell.block].and_then(|old| columns.get(&old)) {
                    self.pair_if_free(column, cell.column);
                }
            }
        }
        self.pair_children(table, |_| true);

        let at: HashMap<_, usize> = old.iter().map(|cell| ((cell.row, cell.column), cell.block)).collect();
        let earlier = |cell: &Cell| Some((*at.get(&(self.source[cell.row]?, self.source[cell.column]?))?, cell.block));
        let pairs = Vec::from_iter(new.iter().filter_map(earlier));
        for Cell { block, .. } in new {
            self.source[block].take().into_iter().for_each(|old| self.taken[old] = false);
        }
        pairs.into_iter().for_each(|(old, new)| self.pair_if_free(old, new));
    }

    fn pair_if_free(&mut self, old: usize, new: usize) {
        if !self.taken[old] && self.source[new].is_none() {
            self.pair(old, new);
        }
    }

    /// What is left between two unmoved siblings was edited in place.
    fn pair_children(&mut self, parent: usize, wanted: fn(&Content) -> bool) {
        let Some(old_parent) = self.source[parent] else { return };
        let (mut old, mut new) = (&self.old.children[old_parent][..], &self.new.children[parent][..]);
        for (old_end, new_end) in self.unmoved(parent).into_iter().chain([(usize::MAX, usize::MAX)]) {
            let (old_gap, new_gap);
            (old_gap, old) = old.split_at(old.partition_point(|&block| block < old_end));
            (new_gap, new) = new.split_at(new.partition_point(|&block| block < new_end));
            let is_old_left = |&block: &usize| !self.taken[block] && wanted(self.old.contents[block]);
            let is_new_left = |&block: &usize| self.source[block].is_none() && wanted(self.new.contents[block]);
            let old_gap: Vec<usize> = old_gap.iter().copied().filter(is_old_left).collect();
            let new_gap: Vec<usize> = new_gap.iter().copied().filter(is_new_left).collect();
            self.pair_gap(&old_gap, &new_gap);
        }
    }

    fn pair_gap(&mut self, mut old: &[usize], mut new: &[usize]) {
        while let ([a, old_rest @ ..], [b, new_rest @ ..]) = (old, new)
            && self.old.key(*a) == self.new.key(*b)
        {
            self.pair(*a, *b);
            (old, new) = (old_rest, new_rest);
        }
        while let ([old_rest @ .., a], [new_rest @ .., b]) = (old, new)
            && self.old.key(*a) == self.new.key(*b)
        {
            self.pair(*a, *b);
            (old, new) = (old_rest, new_rest);
        }
        old.chunks(WINDOW).zip(new.chunks(WINDOW)).for_each(|(old, new)| self.align(old, new));
    }

    /// Pairs blocks without crossing, for the greatest sum of likeness.
    fn align(&mut self, old: &[usize], new: &[usize]) {
        let mut best = vec![vec![0; new.len() + 1]; old.len() + 1];
        for (i, &a) in old.iter().enumerate() {
            for (j, &b) in new.iter().enumerate() {
                best[i + 1][j + 1] = (best[i][j] + self.likeness(a, b)).max(best[i][j + 1]).max(best[i + 1][j]);
            }
        }
        let (mut i, mut j) = (old.len(), new.len());
        while i > 0 && j > 0 {
            if best[i][j] == best[i - 1][j] {
                i -= 1;
            } else if best[i][j] == best[i][j - 1] {
                j -= 1;
            } else {
                (i, j) = (i - 1, j - 1);
                self.pair(old[i], new[j]);
            }
        }
    }

    /// 0 for blocks of different types, and more the more their texts share at either end.
    fn likeness(&self, old: usize, new: usize) -> usize {
        fn shared(a: impl Iterator<Item = u8>, b: impl Iterator<Item = u8>) -> usize {
            a.zip(b).take(LIKENESS_BYTES).take_while(|(a, b)| a == b).count()
        }
        let (old, new) = (self.old.contents[old], self.new.contents[new]);
        if old.kind != new.kind {
            return 0;
        }
        1 + shared(old.text.bytes(), new.text.bytes()) + shared(old.text.bytes().rev(), new.text.bytes().rev())
    }
}

/// A longest subsequence whose first members ascend.
fn longest_ascending(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // For each length, the position of the lowest end of a subsequence so long.
    let mut ends: Vec<usize> = Vec::new();
    let mut before = Vec::with_capacity(pairs.len());
    for (position, pair) in pairs.iter().enumerate() {
        let length = ends.partition_point(|&end| pairs[end].0 < pair.0);
        before.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        match ends.get_mut(length) {
            Some(end) => *end = position,
            None => ends.push(position),
        }
    }
    let backwards = std::iter::successors(ends.last().copied(), |&position| before[position]);
    let mut longest: Vec<_> = backwards.map(|position| pairs[position]).collect();
    longest.reverse();
    longest
}
