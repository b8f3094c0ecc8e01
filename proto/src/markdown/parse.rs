//! From Markdown's nodes to a tree of blocks.

use super::{
    front_matter::{self, Parts},
    scan,
    settle::settle,
    source,
    spans::Nester,
    syntax::*,
    vocabulary::*,
};
use crate::{
    blob::Content,
    document::{nest, table},
};

/// A heading below this depth does not hold its section, which keeps any tree shallow enough for a comment.
const MAX_SECTION_DEPTH: usize = 10;

/// What a Markdown file says.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Parsed {
    /// The front matter's `title` or `name`, or else the text of a level-1 heading that comes first.
    pub title: Option<String>,
    /// The content. Its blocks have no ids.
    pub blocks: Vec<Content>,
}

/// Reads CommonMark with GitHub's extensions and front matter, from text whose lines end with LF.
///
/// What no renderer shows, such as a comment, is left out. [`read`](super::read) also says where that was.
pub fn parse(text: &str) -> Parsed {
    let text = cleaned(text);
    let parts = front_matter::split(&text);
    let (nodes, _) = scan::file(parts.body, 1 + parts.lines);
    document(&parts, nodes)
}

pub(super) fn cleaned(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub(super) fn document(parts: &Parts<'_>, mut nodes: Vec<Node>) -> Parsed {
    settle(&mut nodes);
    let mut parsed = Parsed { title: parts.title.clone(), blocks: Vec::new() };
    if !parts.other.is_empty() {
        parsed.blocks.push(with(with(block(CODE, &parts.other), LANGUAGE, "yaml"), FRONT_MATTER_SOURCE, &parts.source));
    }
    if let Some(Kind::Heading { level: 1, text }) = nodes.first().map(|first| &first.kind)
        && let (title, blocks) = source::title(text)
        && !title.is_empty()
        && *parsed.title.get_or_insert_with(|| title.clone()) == title
    {
        let is_plain = *text == Nester::for_block().pieces(&block(HEADING, title), Place::Heading);
        // Front matter that is written back with the title takes the place of a heading that nothing keeps.
        if !is_plain || parts.title.is_some() && !parsed.blocks.is_empty() {
            parsed.blocks.extend(blocks);
        }
        nodes.remove(0);
    }
    parsed.blocks.extend(blocks(nodes, 0));
    parsed
}

/// The blocks of a file, an item or a quote. A section ends with them.
fn blocks(nodes: Vec<Node>, depth: usize) -> Vec<Content> {
    let mut open_levels: Vec<usize> = Vec::new();
    let mut outline = Vec::new();
    for node in nodes {
        let inside = depth + open_levels.len() + 1;
        let blocks = match node.kind {
            Kind::Heading { level, text } => {
                open_levels.retain(|&open| open < level);
                let mut blocks = source::blocks(&text, Place::Heading);
                let mut heading = blocks.remove(0);
                if level != usual_level(open_levels.len()) {
                    set(&mut heading, LEVEL, level);
                }
                outline.push((open_levels.len(), heading));
                open_levels.extend((depth + open_levels.len() < MAX_SECTION_DEPTH).then_some(level));
                blocks
            }
            Kind::Paragraph(text) => source::blocks(&text, Place::Paragraph),
            Kind::Html(html) => source::html(&html),
            Kind::Code { info, text } => vec![code(&info, &text)],
            Kind::Rule => vec![flagged(block(PARAGRAPH, RULE_TEXT), RULE)],
            Kind::Table(table) => vec![grid(table)],
            Kind::Quote(nodes) => vec![holder(BLOCKQUOTE, self::blocks(nodes, inside))],
            Kind::List(list) => vec![self::list(list, inside)],
            Kind::Footnote { label, mut nodes } => {
                add_prefix(&mut nodes, &footnote_prefix(&label));
                vec![with(headed(self::blocks(nodes, inside)), FOOTNOTE, &label)]
            }
        };
        outline.extend(blocks.into_iter().map(|block| (open_levels.len(), block)));
    }
    nest(outline)
}

fn flagged(mut block: Content, key: &str) -> Content {
    set(&mut block, key, true);
    block
}

fn code(info: &str, text: &str) -> Content {
    // Without its last line feed, one empty line would be no line.
    let text = if text.contains(|char| char != '\n') { text.strip_suffix('\n').unwrap_or(text) } else { text };
    match info.split_once(' ').unwrap_or((info, "")) {
        (MATH_LANGUAGE, "") => block(MATH, text),
        (language, rest) => with(with(block(CODE, text), LANGUAGE, language), INFO, rest),
    }
}

fn grid(Table { aligns, rows }: Table) -> Content {
    let mut children: Vec<Content> = aligns.iter().map(|align| with(block(table::COLUMN, ""), ALIGN, align)).collect();
    for (position, cells) in rows.iter().enumerate() {
        let blocks = cells.iter().flat_map(|cell| source::blocks(cell, Place::Cell)).collect();
        let row = Content { children: blocks, ..block(table::ROW, "") };
        match position {
            // An empty header is how Markdown writes a table that has none.
            0 if rows.len() > 1 && cells.iter().all(Vec::is_empty) => {}
            0 => children.push(flagged(row, IS_HEADER)),
            _ => children.push(row),
        }
    }
    Content { children, ..block(table::TABLE, "") }
}

fn list(List { start, loose, items }: List, depth: usize) -> Content {
    let item = |Item { checked, mut nodes }: Item| {
        checked.into_iter().for_each(|checked| add_prefix(&mut nodes, task_prefix(checked)));
        let mut item = headed(blocks(nodes, depth + 1));
        checked.into_iter().for_each(|checked| set(&mut item, CHECKED, checked));
        item
    };
    let mut list = holder(if start.is_some() { ORDERED } else { UNORDERED }, items.into_iter().map(item).collect());
    if let Some(start) = start.filter(|&start| start != 1) {
        set(&mut list, START, start);
    }
    if loose { flagged(list, LOOSE) } else { list }
}

fn holder(children_type: &str, children: Vec<Content>) -> Content {
    with(Content { children, ..block(PARAGRAPH, "") }, CHILDREN_TYPE, children_type)
}

/// An item or a footnote is its first block, with the others under it. A lone list or quote there needs no holder.
fn headed(mut blocks: Vec<Content>) -> Content {
    let is_footnote = |block: &Content| block.attributes.contains_key(FOOTNOTE);
    let is_holder = |block: &Content| block.attributes.contains_key(CHILDREN_TYPE) && !is_footnote(block);
    let is_leaf = |block: &Content| ![HEADING, table::TABLE].contains(&&*block.kind) && !is_footnote(block);
    let mut head = match blocks.first() {
        Some(first) if is_leaf(first) && !is_holder(first) => blocks.remove(0),
        _ => block(PARAGRAPH, ""),
    };
    match &mut blocks[..] {
        [only] if is_holder(only) => {
            head.attributes.append(&mut only.attributes);
            head.children = std::mem::take(&mut only.children);
        }
        _ => head.children = blocks,
    }
    head
}
