//! From a tree of blocks to Markdown's block structure.

use super::{
    render_inline::{Inline, Place, entity},
    vocabulary::*,
};
use crate::{
    blob::{Annotation, Content},
    document::{MAX_DEPTH, walk},
};

/// Writes a title, unless it is empty, and blocks. What [`parse`](super::parse) gave reads back the same.
///
/// Of a block that Markdown has no form for, the text, the link and the children are written.
pub fn render(title: &str, blocks: &[Content]) -> String {
    let mut writer = Writer::default();
    if !title.is_empty() {
        writer.heading(1, &block(HEADING, title));
    }
    writer.blocks(blocks, Level::default());
    writer.output
}

#[derive(Clone, Copy, Default)]
struct Level {
    /// How many blocks are above. It bounds the recursion.
    depth: usize,
    /// How many sections are open in the innermost list item or quote.
    sections: usize,
}

#[derive(Default)]
struct Writer {
    output: String,
    inline: Inline,
    /// What the open items and quotes put before each line.
    indent: String,
    /// What goes before the next line instead, while an item or a quote has yet to begin.
    markers: Option<String>,
    wants_gap: bool,
    /// The last character of the marker of a list that has just ended.
    ended_list: Option<char>,
}

impl Writer {
    fn blocks(&mut self, blocks: &[Content], level: Level) {
        if level.depth < MAX_DEPTH {
            blocks.iter().for_each(|block| self.tree(block, level, false));
        } else {
            walk(blocks).for_each(|(_, block)| self.leaf(block, level));
        }
    }

    fn tree(&mut self, block: &Content, level: Level, is_item: bool) {
        self.leaf(block, level);
        let inside = Level { depth: level.depth + 1, sections: 0 };
        match attribute(block, CHILDREN_TYPE) {
            kind @ (ORDERED | UNORDERED) if inside.depth < MAX_DEPTH => {
                // An item that starts without text cannot interrupt a paragraph.
                if is_item
                    && block.kind == PARAGRAPH
                    && block.children.first().is_some_and(|item| !item.text.is_empty())
                {
                    self.wants_gap = false;
                }
                self.list(kind == ORDERED, &block.children, inside);
            }
            BLOCKQUOTE => self.contain("> ", "> ", |writer| writer.blocks(&block.children, inside)),
            _ => {
                let sections = level.sections + usize::from(block.kind == HEADING);
                self.blocks(&block.children, Level { sections, ..inside });
            }
        }
    }

    fn list(&mut self, ordered: bool, items: &[Content], level: Level) {
        // Only another marker keeps a list apart from the one before it, and three dashes on a line are a rule.
        let sign = match (ordered, self.ended_list) {
            (true, Some('.')) => ')',
            (true, _) => '.',
            (false, ended) if ended == Some('-') || self.markers.as_ref().is_some_and(|line| line.ends_with("- ")) => {
                '+'
            }
            (false, _) => '-',
        };
        for (item, number) in items.iter().zip(1usize..) {
            let marker = if ordered { format!("{number}{sign} ") } else { format!("{sign} ") };
            self.wants_gap &= number == 1;
            self.contain(&marker, &" ".repeat(marker.len()), |writer| writer.tree(item, level, true));
            self.ended_list = Some(sign);
        }
    }

    fn contain(&mut self, marker: &str, indent: &str, content: impl FnOnce(&mut Self)) {
        self.gap();
        self.markers.get_or_insert_with(|| self.indent.clone()).push_str(marker);
        self.indent.push_str(indent);
        self.ended_list = None;
        content(self);
        if self.markers.is_some() {
            self.lines("");
        }
        self.indent.truncate(self.indent.len() - indent.len());
        self.ended_list = None;
    }

    fn leaf(&mut self, block: &Content, level: Level) {
        match block.kind.as_str() {
            HEADING => self.heading(2 + level.sections.min(SECTION_LEVELS - 1), block),
            CODE => self.fenced(attribute(block, LANGUAGE), &block.text),
            MATH => self.fenced(MATH_LANGUAGE, &block.text),
            IMAGE => self.text(block, Place::Caption(&block.link)),
            _ if !block.link.is_empty() => {
                let labels = [attribute(block, NAME), &block.text, &block.link];
                let text = labels.into_iter().find(|label| !label.is_empty()).unwrap_or_default().to_owned();
                let link =
                    Annotation { kind: LINK.into(), link: block.link.clone(), starts: vec![0], ends: vec![i64::MAX] };
                self.text(&Content { text, annotations: vec![link], ..Content::default() }, Place::Paragraph);
            }
            _ if !block.text.is_empty() => self.text(block, Place::Paragraph),
            _ => {}
        }
    }

    fn heading(&mut self, level: usize, block: &Content) {
        self.text(block, Place::Heading(level));
    }

    fn text(&mut self, block: &Content, place: Place<'_>) {
        let text = self.inline.render(block, place);
        self.lines(&text);
    }

    fn fenced(&mut self, language: &str, code: &str) {
        let longest = code.split(|char| char != '`').map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(3.max(longest + 1));
        let escape =
            |char: char| if char.is_ascii_control() || "`&\\".contains(char) { entity(char) } else { char.into() };
        let language: String = language.chars().map(escape).collect();
        // A lone CR ends a line too, and the next one needs its indent to stay inside the fence.
        let code = code.replace("\r\n", "\n").replace('\r', "\n");
        let end = if code.is_empty() { "" } else { "\n" };
        self.lines(&format!("{fence}{language}\n{code}{end}{fence}"));
    }

    fn gap(&mut self) {
        if std::mem::take(&mut self.wants_gap) {
            self.output.extend([self.indent.trim_end(), "\n"]);
        }
    }

    fn lines(&mut self, text: &str) {
        self.gap();
        for line in text.split('\n') {
            let markers = self.markers.take();
            let prefix = markers.as_deref().unwrap_or(&self.indent);
            self.output.extend([if line.is_empty() { prefix.trim_end() } else { prefix }, line, "\n"]);
        }
        (self.wants_gap, self.ended_list) = (true, None);
    }
}
