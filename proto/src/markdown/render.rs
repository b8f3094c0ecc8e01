//! From a tree of blocks to Markdown's nodes.

use super::{footnotes, front_matter, shown, source, spans::Nester, syntax::*, vocabulary::*, write};
use crate::{
    blob::Content,
    document::{Grid, MAX_DEPTH, walk},
};

/// Writes a title, unless it is empty, and blocks. What [`parse`](super::parse) gave reads back the same.
///
/// Of a block that Markdown has no form for, the text, the link and the children are written.
pub fn render(title: &str, blocks: &[Content]) -> String {
    let mut renderer = Renderer { nester: Nester::for_document() };
    let mut entries = Vec::new();
    blocks.iter().for_each(|block| renderer.gather(block, Level::default(), &mut entries));
    let matter = leaves(&entries).next().and_then(|first| front_matter_of(first, title));
    entries.drain(..usize::from(matter.is_some()));

    let mut nodes = Vec::new();
    if let Some((text, length)) = kept_title(&entries, title) {
        nodes.push(Kind::Heading { level: 1, text }.into());
        entries.drain(..length);
    } else if !title.is_empty() && matter.as_ref().is_none_or(|matter| !matter.has_title) {
        let text = renderer.nester.pieces(&block(HEADING, title), Place::Heading);
        nodes.push(Kind::Heading { level: 1, text }.into());
    }
    nodes.extend(renderer.join(entries));
    // A footnote whose reference an app has taken out is still shown there.
    footnotes::pair(&mut nodes, &mut |_, label, mut nodes| {
        add_prefix(&mut nodes, &footnote_prefix(label));
        nodes
    });
    write::file(matter.map(|matter| matter.text).unwrap_or_default(), &nodes)
}

struct FrontMatter {
    text: String,
    has_title: bool,
}

/// The front matter that a block shows, without the title if that has changed since.
fn front_matter_of(block: &Content, title: &str) -> Option<FrontMatter> {
    let source = Some(attribute(block, FRONT_MATTER_SOURCE)).filter(|source| !source.is_empty())?;
    [source, &block.text].into_iter().find_map(|matter| {
        let text = front_matter::fence(matter);
        let parts = front_matter::split(&text);
        let has_title = parts.title.is_some();
        let is_current = parts.other == block.text && parts.title.is_none_or(|named| named == title);
        (is_current && parts.source == matter && !matter.contains('\r')).then_some(FrontMatter { text, has_title })
    })
}

/// The heading that gave the title, and how many entries stand for it.
fn kept_title(entries: &[Entry<'_>], title: &str) -> Option<(Vec<Piece>, usize)> {
    let text = source::kept(leaves(entries).next()?, TITLE_SOURCE, Place::Heading)?;
    let (given, blocks) = source::title(&text);
    (given == title && source::starts_with(leaves(entries), &blocks)).then_some((text, blocks.len()))
}

/// What a block says by itself, inside this many sections, whatever source it keeps. Some blocks say nothing.
pub(super) fn plain(block: &Content, sections: usize, nester: &mut Nester) -> Option<Kind> {
    match block.kind.as_str() {
        HEADING => Some(Kind::Heading { level: level(block, sections), text: nester.pieces(block, Place::Heading) }),
        CODE => Some(code(format!("{} {}", attribute(block, LANGUAGE), attribute(block, INFO)).trim(), &block.text)),
        MATH => Some(code(MATH_LANGUAGE, &block.text)),
        PARAGRAPH if flag(block, RULE) == Some(true) && block.text == RULE_TEXT => Some(Kind::Rule),
        _ => Some(nester.pieces(block, Place::Paragraph)).filter(|text| !text.is_empty()).map(Kind::Paragraph),
    }
}

fn level(heading: &Content, sections: usize) -> usize {
    let level = heading.attributes.get(LEVEL).and_then(number);
    level.filter(|level| (1..=6).contains(level)).unwrap_or(usual_level(sections))
}

fn code(info: &str, text: &str) -> Kind {
    // A lone CR ends a line too, and the next one needs its indent to stay inside the fence.
    let mut text = text.replace("\r\n", "\n").replace('\r', "\n");
    if text.contains(|char| char != '\n') {
        text.push('\n');
    }
    Kind::Code { info: info.to_owned(), text }
}

#[derive(Clone, Copy, Default)]
struct Level {
    /// How many blocks are above. It bounds the recursion.
    depth: usize,
    /// How many sections are open in the innermost list item or quote.
    sections: usize,
}

/// Something in a file, an item or a quote, in reading order.
enum Entry<'a> {
    /// A block less its children. It may be one node together with those after it.
    Leaf {
        block: &'a Content,
        sections: usize,
    },
    Node(Kind),
}

/// The leaves that some entries start with.
fn leaves<'a>(entries: &[Entry<'a>]) -> impl Iterator<Item = &'a Content> {
    entries.iter().map_while(|entry| match *entry {
        Entry::Leaf { block, .. } => Some(block),
        Entry::Node(_) => None,
    })
}

struct Renderer {
    nester: Nester,
}

impl Renderer {
    fn gather<'a>(&mut self, block: &'a Content, level: Level, entries: &mut Vec<Entry<'a>>) {
        let label = attribute(block, FOOTNOTE);
        if level.depth >= MAX_DEPTH {
            let all = walk(std::slice::from_ref(block));
            entries.extend(all.map(|(_, block)| Entry::Leaf { block, sections: level.sections }));
        } else if let Some(grid) = Grid::of(block) {
            entries.push(Entry::Node(self.table(&grid)));
        } else if label.is_empty() {
            self.gather_plain(block, level, entries);
        } else {
            let mut inside = Vec::new();
            self.gather_plain(block, Level { sections: 0, ..level }, &mut inside);
            let mut nodes = self.join(inside);
            if remove_prefix(&mut nodes, &footnote_prefix(label)) {
                entries.push(Entry::Node(Kind::Footnote { label: label.to_owned(), nodes }));
            } else {
                entries.extend(nodes.into_iter().map(|node| Entry::Node(node.kind)));
            }
        }
    }

    fn gather_plain<'a>(&mut self, block: &'a Content, level: Level, entries: &mut Vec<Entry<'a>>) {
        entries.push(Entry::Leaf { block, sections: level.sections });
        let inside = Level { depth: level.depth + 1, sections: 0 };
        match attribute(block, CHILDREN_TYPE) {
            ORDERED | UNORDERED if block.children.is_empty() => {}
            ORDERED | UNORDERED => entries.push(Entry::Node(self.list(block, inside))),
            BLOCKQUOTE => entries.push(Entry::Node(Kind::Quote(self.nodes(&block.children, inside)))),
            _ => {
                let sections = level.sections + usize::from(block.kind == HEADING);
                block.children.iter().for_each(|child| self.gather(child, Level { sections, ..inside }, entries));
            }
        }
    }

    fn nodes(&mut self, blocks: &[Content], level: Level) -> Vec<Node> {
        let mut entries = Vec::new();
        blocks.iter().for_each(|block| self.gather(block, level, &mut entries));
        self.join(entries)
    }

    fn join(&mut self, entries: Vec<Entry<'_>>) -> Vec<Node> {
        let mut nodes = Vec::new();
        let mut entries = entries.into_iter();
        loop {
            let kind = if let Some((kind, length)) = kept(entries.as_slice()) {
                entries.nth(length - 1);
                Some(kind)
            } else {
                match entries.next() {
                    Some(Entry::Leaf { block, sections }) => plain(block, sections, &mut self.nester),
                    Some(Entry::Node(kind)) => Some(kind),
                    None => return nodes,
                }
            };
            nodes.extend(kind.map(Node::from));
        }
    }

    fn list(&mut self, holder: &Content, level: Level) -> Kind {
        let item = |block: &Content| {
            let mut nodes = self.nodes(std::slice::from_ref(block), level);
            let checked = flag(block, CHECKED).filter(|&checked| remove_prefix(&mut nodes, task_prefix(checked)));
            Item { checked, nodes }
        };
        let start = holder.attributes.get(START).and_then(number).unwrap_or(1).min(MAX_ITEM_NUMBER);
        Kind::List(List {
            start: (attribute(holder, CHILDREN_TYPE) == ORDERED).then_some(start),
            loose: flag(holder, LOOSE) == Some(true),
            items: holder.children.iter().map(item).collect(),
        })
    }

    fn table(&mut self, Grid { columns, rows }: &Grid<'_>) -> Kind {
        let mut cell = |block: &Content| {
            let kept = source::kept(block, INLINE_SOURCE, Place::Cell);
            let kept = kept.filter(|text| source::starts_with([block].into_iter(), &shown::inline(text, Place::Cell)));
            kept.unwrap_or_else(|| self.nester.pieces(block, Place::Cell))
        };
        let mut lines = Vec::new();
        if rows.first().is_none_or(|first| flag(first.block, IS_HEADER) != Some(true)) {
            lines.push(vec![Vec::new(); columns.len()]);
        }
        for row in rows {
            lines.push(row.cells.iter().map(|block| block.map(&mut cell).unwrap_or_default()).collect());
        }
        let aligns = columns.iter().map(|column| attribute(column, ALIGN).to_owned()).collect();
        Kind::Table(Table { aligns, rows: lines })
    }
}

/// The node whose source the first entry keeps, and how many entries stand for it.
fn kept(entries: &[Entry<'_>]) -> Option<(Kind, usize)> {
    let &Entry::Leaf { block, sections } = entries.first()? else { return None };
    let html = attribute(block, HTML_SOURCE);
    let (blocks, kind) = if !html.is_empty() && source::is_html_block(html) {
        (shown::html(html), Kind::Html(html.to_owned()))
    } else if block.kind == HEADING {
        let text = source::kept(block, INLINE_SOURCE, Place::Heading)?;
        (shown::inline(&text, Place::Heading), Kind::Heading { level: level(block, sections), text })
    } else {
        let text = source::kept(block, INLINE_SOURCE, Place::Paragraph)?;
        (shown::inline(&text, Place::Paragraph), Kind::Paragraph(text))
    };
    source::starts_with(leaves(entries), &blocks).then_some((kind, blocks.len()))
}
