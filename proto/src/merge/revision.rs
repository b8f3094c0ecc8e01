//! A file's edit of its base, and where that meets the edits that others have made since.

use std::collections::{HashMap, HashSet, VecDeque};

use super::{
    is_blank,
    side::{Block, Side, includes, is_meant, say_the_same},
    unprinted,
};
use crate::{
    blob::{Content, Ipld, Op},
    document::{Document, table::COLUMN_ID},
    markdown,
};

/// A block, or the title, that a file and the document have changed in ways that exclude each other.
///
/// Each side is Markdown, or `None` if it has no such block: it has removed the block or its section, or never had it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// What it was in the version that the file came from.
    pub base: Option<String>,
    /// What the file has.
    pub mine: Option<String>,
    /// What the document has now.
    pub theirs: Option<String>,
}

/// What a file does to a document.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Revision {
    /// For a Change that depends on the base, and is later than all of the document. None if it would change nothing.
    /// In a conflict, they give the file's side.
    pub ops: Vec<Op>,
    /// In reading order.
    pub conflicts: Vec<Conflict>,
    /// In how many blocks, the title counted as one, the result differs from the file.
    pub kept: usize,
}

impl Revision {
    /// Changes a document to a file's text. What Markdown has no form for stays.
    pub fn replacing(document: &Document, title: &str, blocks: Vec<Content>, new_id: impl FnMut() -> String) -> Self {
        let real = document.blocks();
        let printed = unprinted::reprinted(document.title(), &real);
        let title = Some(title).filter(|&title| title != printed.title.unwrap_or_default());
        if printed.blocks == blocks {
            let mut ops = document.edit(title, real, new_id);
            ops.retain(|op| matches!(op, Op::SetAttributes { .. }));
            return Self { ops, ..Self::default() };
        }
        Self { ops: document.edit(title, unprinted::keep(real, printed.blocks, blocks), new_id), ..Self::default() }
    }

    /// Does to `current` what a file has done to `base`, an earlier version of it.
    pub fn merging(
        base: &Document,
        current: &Document,
        title: &str,
        blocks: Vec<Content>,
        new_id: impl FnMut() -> String,
    ) -> Self {
        let mut ops = Self::replacing(base, title, blocks, new_id).ops;
        let (old, theirs) = (Side::of(base), Side::of(current));
        // A block is written whole, so new line breaks alone would undo their edit of it.
        let is_only_wrapped = |block: &Content| old.content(&block.id).is_some_and(|old| say_the_same(old, block));
        ops.retain(
            |op| !matches!(op, Op::ReplaceBlock(block) if is_only_wrapped(block) && theirs.differs(&old, &block.id)),
        );
        let same = same_additions(&old, &Side::of(&base.after(&ops)), &theirs);
        adopt_ids(&mut ops, &same);
        adopt_attributes(&mut ops, &old, &theirs);
        let edited = base.after(&ops);
        let mine = Side::of(&edited);

        // A block that was only carried along, as by a new heading above it, must not undo its own removal.
        let is_carried = |id: &str| !theirs.has(id) && old.has(id) && !mine.differs(&old, id);
        let without_carried = |needed: &HashSet<&str>| {
            let mut ops = ops.clone();
            for op in &mut ops {
                if let Op::MoveBlocks { blocks, .. } = op {
                    blocks.retain(|id| !is_carried(id) || needed.contains(id.as_str()));
                }
            }
            ops.retain(|op| !matches!(op, Op::MoveBlocks { blocks, .. } if blocks.is_empty()));
            ops
        };
        let plain = current.after(&without_carried(&HashSet::new()));
        let plain = Side::of(&plain);
        let disputed = disputed(&old, &mine, &theirs, &plain);
        let shown = |id: &&str| Conflict { base: old.print(id), mine: mine.print(id), theirs: theirs.print(id) };
        let conflicts = title_conflict(base, &edited, current).into_iter().chain(disputed.iter().map(shown)).collect();

        let needed = mine.with_holders(&disputed);
        let mut ops = without_carried(&needed);
        let moves = put_back(&ops, &needed, &old, &plain);
        ops.extend(moves);
        let merged = current.after(&ops);
        let result = Side::of(&merged);
        let kept = result.distance(&mine) + usize::from(merged.title() != edited.title());
        if merged.title() == current.title() && merged.blocks() == current.blocks() {
            ops.clear();
        }
        Self { ops, conflicts, kept }
    }
}

/// Their id for each block that both have added under one parent, by my id for it.
fn same_additions(base: &Side<'_>, mine: &Side<'_>, theirs: &Side<'_>) -> HashMap<String, String> {
    let mut added: HashMap<_, VecDeque<&str>> = HashMap::new();
    for (id, mark) in theirs.additions(base) {
        let Block { content, parent, .. } = theirs.blocks[id];
        added.entry((parent, &*content.kind, &*content.text, &*mark.text, &*mark.link)).or_default().push_back(id);
    }
    let mut same: HashMap<&str, &str> = HashMap::new();
    for (id, mark) in mine.additions(base) {
        let Block { content, parent, .. } = mine.blocks[id];
        let key =
            (same.get(parent).copied().unwrap_or(parent), &*content.kind, &*content.text, &*mark.text, &*mark.link);
        same.extend(added.get_mut(&key).and_then(VecDeque::pop_front).map(|theirs| (id, theirs)));
    }
    same.into_iter().map(|(mine, theirs)| (mine.to_owned(), theirs.to_owned())).collect()
}

fn adopt_ids(ops: &mut [Op], same: &HashMap<String, String>) {
    let adopt = |id: &mut String| same.get(id).into_iter().for_each(|theirs| id.clone_from(theirs));
    for op in ops {
        match op {
            Op::MoveBlocks { parent, blocks, .. } => blocks.iter_mut().chain([parent]).for_each(adopt),
            Op::ReplaceBlock(block) => {
                adopt(&mut block.id);
                if let Some(Ipld::String(column)) = block.attributes.get_mut(COLUMN_ID) {
                    adopt(column);
                }
            }
            _ => {}
        }
    }
}

/// A block is written whole, so it must take along what they have changed of it that Markdown does not show.
fn adopt_attributes(ops: &mut [Op], base: &Side<'_>, theirs: &Side<'_>) {
    for op in ops {
        let Op::ReplaceBlock(mine) = op else { continue };
        let Some(now) = theirs.content(&mine.id).filter(|now| now.kind == mine.kind) else { continue };
        let before = base.content(&mine.id).map(|block| block.attributes.clone()).unwrap_or_default();
        for key in before.keys().chain(now.attributes.keys()) {
            if !markdown::is_own_key(key) && !is_meant(key) && mine.attributes.get(key) == before.get(key) {
                match now.attributes.get(key) {
                    Some(value) => mine.attributes.insert(key.clone(), value.clone()),
                    None => mine.attributes.remove(key),
                };
            }
        }
    }
}

/// The blocks of which the network's own merge, `merged`, has lost one side's text.
fn disputed<'a>(base: &Side<'_>, mine: &Side<'a>, theirs: &Side<'a>, merged: &Side<'_>) -> Vec<&'a str> {
    let only_theirs = theirs.order.iter().filter(|id| !mine.has(id));
    // The author may have copied a block of theirs into the file, from a section that is gone.
    let added = mine.order.iter().filter(|id| merged.has(id) && !base.has(id) && !theirs.has(id));
    let added: HashMap<_, _> =
        added.map(|id| mine.blocks[id].content).map(|block| ((&block.text, &block.link), block)).collect();
    let is_copied =
        |block: &Content| added.get(&(&block.text, &block.link)).is_some_and(|copy| say_the_same(copy, block));
    let is_disputed = |id: &&str| {
        let wrote = |side: &Side<'_>| side.has(id) && side.differs(base, id);
        let is_filled = |side: &Side<'_>| side.content(id).is_some_and(|block| !is_blank(block));
        match (merged.has(id), base.content(id), mine.content(id), theirs.content(id)) {
            (true, Some(before), Some(own), Some(other)) => wrote(mine) && !includes(own, other, before),
            (true, ..) => wrote(mine) && mine.differs(theirs, id) && theirs.differs(base, id),
            (false, _, None, Some(other)) if is_copied(other) => false,
            (false, ..) => {
                let is_wanted = wrote(mine) || wrote(theirs) || mine.has(id) && theirs.has(id);
                (is_filled(mine) || is_filled(theirs)) && is_wanted
            }
        }
    };
    mine.order.iter().chain(only_theirs).copied().filter(is_disputed).collect()
}

fn title_conflict(base: &Document, mine: &Document, theirs: &Document) -> Option<Conflict> {
    let titles = [base, mine, theirs].map(Document::title);
    let print = |title: &str| (!title.is_empty()).then(|| markdown::render(title, &[]).trim_end().to_owned());
    let [base, mine, theirs] = titles;
    (base != mine && base != theirs && mine != theirs).then(|| Conflict {
        base: print(base),
        mine: print(mine),
        theirs: print(theirs),
    })
}

/// The moves that return to their old places the `needed` blocks which the merge lacks and `ops` do not place.
fn put_back(ops: &[Op], needed: &HashSet<&str>, base: &Side<'_>, merged: &Side<'_>) -> Vec<Op> {
    let moved = ops.iter().flat_map(|op| if let Op::MoveBlocks { blocks, .. } = op { &blocks[..] } else { &[] });
    let moved: HashSet<&str> = moved.map(String::as_str).collect();
    let missing = base.order.iter().filter(|&id| needed.contains(id) && !merged.has(id) && !moved.contains(id));
    let back = |&id: &&str| {
        let Block { parent, slot, .. } = &base.blocks[id];
        Op::MoveBlocks { parent: (*parent).to_owned(), blocks: vec![id.to_owned()], after: slot.clone() }
    };
    missing.map(back).collect()
}
