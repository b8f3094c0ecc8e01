//! One version of a document, as a merge compares it with others.

use std::collections::{HashMap, HashSet};

use super::is_blank;
use crate::{
    blob::{Annotation, Content, Ipld},
    document::{
        Document, Placed,
        table::{COLUMN_ID, ROW},
    },
    markdown,
};

/// The blocks that a version shows, by their ids.
pub(super) struct Side<'a> {
    pub(super) order: Vec<&'a str>,
    pub(super) blocks: HashMap<&'a str, Block<'a>>,
}

pub(super) struct Block<'a> {
    pub(super) content: &'a Content,
    pub(super) parent: &'a str,
    /// The `ref` of the move that put it there.
    pub(super) slot: Vec<u64>,
}

impl<'a> Side<'a> {
    pub(super) fn of(document: &'a Document) -> Self {
        let mut side = Self { order: Vec::new(), blocks: HashMap::new() };
        let mut path: Vec<&str> = Vec::new();
        for Placed { depth, content, slot } in document.placed() {
            path.truncate(depth);
            let parent = path.last().copied().unwrap_or_default();
            side.blocks.insert(&content.id, Block { content, parent, slot: slot.to_ref() });
            side.order.push(&content.id);
            path.push(&content.id);
        }
        side.drop_unseen_cells();
        side
    }

    /// A row shows one cell for each column that is left: the last.
    fn drop_unseen_cells(&mut self) {
        let mut filled = HashSet::new();
        for &id in self.order.iter().rev() {
            let Some(column) = self.column(id) else { continue };
            if !self.has(column) || !filled.insert((self.blocks[id].parent, column)) {
                self.blocks.remove(id);
            }
        }
        self.order.retain(|id| self.blocks.contains_key(id));
    }

    /// The column that a cell names.
    fn column(&self, id: &str) -> Option<&'a str> {
        let &Block { content, parent, .. } = self.blocks.get(id)?;
        match content.attributes.get(COLUMN_ID) {
            Some(Ipld::String(column)) if self.content(parent)?.kind == ROW => Some(column),
            _ => None,
        }
    }

    pub(super) fn has(&self, id: &str) -> bool {
        self.blocks.contains_key(id)
    }

    pub(super) fn content(&self, id: &str) -> Option<&'a Content> {
        self.blocks.get(id).map(|block| block.content)
    }

    /// Whether a block is on one side only, or says something else there.
    pub(super) fn differs(&self, other: &Self, id: &str) -> bool {
        match (self.content(id), other.content(id)) {
            (Some(own), Some(other)) => !say_the_same(own, other),
            (own, other) => own.is_some() != other.is_some(),
        }
    }

    fn places(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.order.iter().map(|&id| (id, self.blocks[id].parent))
    }

    fn filled(&self) -> impl Iterator<Item = &'a str> {
        self.order.iter().copied().filter(|id| !is_blank(self.blocks[id].content))
    }

    /// In how many blocks two sides differ. Another order or nesting alone counts as one.
    pub(super) fn distance(&self, other: &Self) -> usize {
        let changed = self.order.iter().filter(|id| other.has(id) && self.differs(other, id)).count();
        let one_sided = self.filled().chain(other.filled()).filter(|id| self.has(id) != other.has(id)).count();
        (changed + one_sided).max(usize::from(!self.places().eq(other.places())))
    }

    pub(super) fn print(&self, id: &str) -> Option<String> {
        self.content(id).map(|block| markdown::render("", std::slice::from_ref(block)).trim_end().to_owned())
    }

    /// Some blocks, and those without which they are not shown: their ancestors, and a cell's column.
    pub(super) fn with_holders(&self, ids: &[&'a str]) -> HashSet<&'a str> {
        let mut all = HashSet::new();
        for mut id in ids.iter().copied().chain(ids.iter().filter_map(|id| self.column(id))) {
            while let Some(block) = self.blocks.get(id).filter(|_| all.insert(id)) {
                id = block.parent;
            }
        }
        all
    }

    /// Each block that `base` lacks, with what tells it from others: itself, or if it is blank the next that is not.
    pub(super) fn additions(&self, base: &Self) -> Vec<(&'a str, &'a Content)> {
        let mut next_filled = None;
        let mut additions = Vec::new();
        for &id in self.order.iter().rev().filter(|id| !base.has(id)) {
            let content = self.blocks[id].content;
            next_filled = if is_blank(content) { next_filled } else { Some(content) };
            additions.push((id, next_filled.unwrap_or(content)));
        }
        additions.reverse();
        additions
    }
}

/// Whether a file decides an attribute, and it is more than how lines are wrapped.
pub(super) fn is_meant(key: &str) -> bool {
    markdown::is_own_key(key) && key != "wraps" || ["name", "size", "isHeader", COLUMN_ID].contains(&key)
}

/// An attribute, unless it says what its absence would.
fn value<'a>(block: &'a Content, key: &str) -> Option<&'a Ipld> {
    let is_default = |value: &Ipld| matches!(value, Ipld::String(text) if text.is_empty() || text == "Group");
    block.attributes.get(key).filter(|value| **value != Ipld::Null && !is_default(value))
}

fn body(block: &Content) -> (&str, &str, &str, &[Annotation]) {
    (&block.kind, &block.text, &block.link, &block.annotations)
}

fn meant_keys<'a>(one: &'a Content, other: &'a Content) -> impl Iterator<Item = &'a String> {
    one.attributes.keys().chain(other.attributes.keys()).filter(|key| is_meant(key))
}

/// Whether two blocks differ only in how their lines are wrapped, or in what Markdown does not show.
pub(super) fn say_the_same(one: &Content, other: &Content) -> bool {
    body(one) == body(other) && meant_keys(one, other).all(|key| value(one, key) == value(other, key))
}

/// Whether a block has all that another has changed since their base.
pub(super) fn includes(block: &Content, other: &Content, base: &Content) -> bool {
    [body(base), body(block)].contains(&body(other))
        && meant_keys(base, other).all(|key| [value(base, key), value(block, key)].contains(&value(other, key)))
}
