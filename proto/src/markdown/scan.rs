//! From text to nodes, less what no renderer shows.

use std::{collections::BTreeMap, ops::Range};

use pulldown_cmark::{Alignment, CodeBlockKind, Event, OffsetIter, Options, Parser, Tag, TagEnd};

use super::{
    footnotes,
    hidden::Hider,
    notice::{Notice, NoticeKind},
    scan_inline::Inline,
    syntax::*,
};

/// Lists, items and quotes below this depth give up their nesting, which keeps any tree shallow enough for a comment.
const MAX_CONTAINER_DEPTH: usize = 32;

const EXTENSIONS: Options =
    Options::ENABLE_TABLES.union(Options::ENABLE_STRIKETHROUGH).union(Options::ENABLE_TASKLISTS);

/// The nodes of a file's body, which starts on a line, and what was left out of them.
pub(super) fn file(text: &str, first_line: usize) -> (Vec<Node>, Vec<Notice>) {
    let mut scanner = Scanner::new(text, first_line, Options::ENABLE_FOOTNOTES);
    let mut nodes = scanner.contents(0).nodes;
    let mut notices = scanner.finish();
    footnotes::pair(&mut nodes, &mut |line, _, _| {
        notices.push(NoticeKind::UnusedFootnote.at(line));
        Vec::new()
    });
    (nodes, notices)
}

/// The nodes of a part of a file, whose footnotes may be defined elsewhere.
pub(super) fn part(text: &str) -> Vec<Node> {
    Scanner::new(text, 1, Options::ENABLE_OLD_FOOTNOTES).contents(0).nodes
}

/// The inline content that a text is in a place, unless it would be more than that there.
pub(super) fn inline(text: &str, place: Place) -> Option<Vec<Piece>> {
    let mut nodes = match place {
        Place::Paragraph => part(text),
        Place::Heading => part(&format!("# {text}")),
        Place::Cell => part(&format!("| {text} |\n|-|")),
    };
    match (nodes.pop().filter(|_| nodes.is_empty())?.kind, place) {
        (Kind::Paragraph(text), Place::Paragraph) | (Kind::Heading { text, .. }, Place::Heading) => Some(text),
        (Kind::Table(mut table), Place::Cell) => table.rows.pop()?.pop(),
        _ => None,
    }
}

/// What a file, an item, a quote or a footnote holds.
#[derive(Default)]
struct Contents {
    nodes: Vec<Node>,
    checked: Option<bool>,
    /// The parser marks paragraphs, except in a tight list.
    has_marked_paragraph: bool,
}

struct Scanner<'a> {
    text: &'a str,
    events: OffsetIter<'a>,
    first_line: usize,
    line_ends: Vec<usize>,
    hider: Hider,
    inline: Inline,
    notices: Vec<Notice>,
    /// How far the text is accounted for. Link definitions give no events, so they are found in what is passed over.
    covered: usize,
    /// Where the label of each link definition ends.
    definitions: Vec<usize>,
    /// From where to where the definitions are that some link uses.
    used: BTreeMap<usize, usize>,
}

impl<'a> Scanner<'a> {
    fn new(text: &'a str, first_line: usize, footnotes: Options) -> Self {
        Self {
            text,
            events: Parser::new_ext(text, EXTENSIONS | footnotes).into_offset_iter(),
            first_line,
            line_ends: memchr::memchr_iter(b'\n', text.as_bytes()).collect(),
            hider: Hider::default(),
            inline: Inline::default(),
            notices: Vec::new(),
            covered: 0,
            definitions: Vec::new(),
            used: BTreeMap::new(),
        }
    }

    fn line(&self, offset: usize) -> usize {
        self.first_line + self.line_ends.partition_point(|&end| end < offset)
    }

    fn next(&mut self) -> Option<(Event<'a>, Range<usize>)> {
        let (event, range) = self.events.next()?;
        match &event {
            Event::Start(Tag::List(_) | Tag::Item | Tag::BlockQuote(_)) | Event::End(_) => {}
            Event::Start(Tag::FootnoteDefinition(_)) => {
                let label = self.text.get(range.clone()).and_then(|source| source.find("]:"));
                self.cover(range.start..range.start + label.map_or(0, |length| length + 2));
            }
            _ => self.cover(range.clone()),
        }
        if let Event::Start(Tag::Link { id, .. } | Tag::Image { id, .. }) = &event
            && let Some(definition) = self.events.reference_definitions().get(id)
        {
            self.used.insert(definition.span.start, definition.span.end);
        }
        Some((event, range))
    }

    fn cover(&mut self, range: Range<usize>) {
        let passed = self.text.get(self.covered..range.start).unwrap_or_default();
        self.definitions.extend(passed.match_indices("]:").map(|(at, _)| self.covered + at));
        self.covered = self.covered.max(range.end);
    }

    fn finish(mut self) -> Vec<Notice> {
        self.cover(self.text.len()..self.text.len());
        self.hider.end(self.line(self.text.trim_end().len()));
        for &at in &self.definitions {
            if self.used.range(..=at).next_back().is_none_or(|(_, &end)| end <= at) {
                self.notices.push(NoticeKind::UnusedDefinition.at(self.line(at)));
            }
        }
        self.notices.extend(self.hider.notices);
        self.notices
    }

    /// Reads to the end of the open container.
    fn contents(&mut self, depth: usize) -> Contents {
        let mut contents = Contents::default();
        let mut flattened = 0_usize;
        while let Some((event, range)) = self.next() {
            let line = self.line(range.start);
            let Some(event) = self.take_inline(event, &range) else { continue };
            if let Event::TaskListMarker(checked) = event {
                contents.checked = contents.checked.or(Some(checked).filter(|_| flattened == 0));
                continue;
            }
            self.end_paragraph(&mut contents.nodes);
            let was_hiding = self.hider.is_hiding();
            let kind = match event {
                Event::Start(Tag::Paragraph) | Event::End(TagEnd::Paragraph) => {
                    contents.has_marked_paragraph = true;
                    None
                }
                Event::Rule => Some(Kind::Rule),
                Event::Start(Tag::Heading { level, .. }) => {
                    Some(Kind::Heading { level: level as usize, text: self.inline_to_end(&mut contents) })
                }
                Event::Start(Tag::CodeBlock(kind)) => self.code(kind, line),
                Event::Start(Tag::HtmlBlock) => self.html(line),
                Event::Start(Tag::Table(aligns)) => Some(self.table(&aligns)),
                Event::Start(Tag::List(start)) if depth < MAX_CONTAINER_DEPTH => Some(self.list(start, depth)),
                Event::Start(Tag::BlockQuote(_)) if depth < MAX_CONTAINER_DEPTH => {
                    Some(Kind::Quote(self.contents(depth + 1).nodes))
                }
                Event::Start(Tag::FootnoteDefinition(label)) if depth < MAX_CONTAINER_DEPTH => {
                    Some(Kind::Footnote { label: label.into_string(), nodes: self.contents(depth + 1).nodes })
                }
                Event::Start(_) => {
                    self.notices.extend((flattened == 0).then(|| NoticeKind::Changed.at(line)));
                    flattened += 1;
                    None
                }
                Event::End(_) if flattened == 0 => break,
                Event::End(_) => {
                    flattened -= 1;
                    None
                }
                _ => None,
            };
            if let Some(mut kind) = kind
                && !(was_hiding && is_hollow(&mut kind))
            {
                contents.nodes.push(Node { line, kind });
            }
        }
        contents
    }

    fn list(&mut self, start: Option<u64>, depth: usize) -> Kind {
        let mut list = List { start: start.map(|start| start as usize), loose: false, items: Vec::new() };
        while let Some((Event::Start(Tag::Item), _)) = self.next() {
            let was_hiding = self.hider.is_hiding();
            let Contents { nodes, checked, has_marked_paragraph } = self.contents(depth + 2);
            list.loose |= has_marked_paragraph;
            if !(was_hiding && nodes.is_empty()) {
                list.items.push(Item { checked, nodes });
            }
        }
        Kind::List(list)
    }

    fn table(&mut self, aligns: &[Alignment]) -> Kind {
        let name = |align: &Alignment| match align {
            Alignment::None => String::new(),
            Alignment::Left => "left".to_owned(),
            Alignment::Center => "center".to_owned(),
            Alignment::Right => "right".to_owned(),
        };
        let mut rows = Vec::new();
        while let Some((Event::Start(_), row)) = self.next() {
            let mut cells = Vec::new();
            let mut end = row.start;
            while let Some((Event::Start(Tag::TableCell), cell)) = self.next() {
                end = end.max(cell.end);
                cells.push(self.inline_to_end(&mut Contents::default()));
            }
            if self.text.get(end..row.end).is_some_and(|rest| rest.contains(|char| !" \t\n|".contains(char))) {
                self.notices.push(NoticeKind::ExtraCells.at(self.line(row.start)));
            }
            rows.push(cells);
        }
        Kind::Table(Table { aligns: aligns.iter().map(name).collect(), rows })
    }

    fn raw_to_end(&mut self) -> String {
        let mut raw = String::new();
        while let Some((Event::Text(text) | Event::Html(text), _)) = self.next() {
            raw.push_str(&text);
        }
        raw
    }

    fn code(&mut self, kind: CodeBlockKind<'_>, line: usize) -> Option<Kind> {
        let mut text = self.raw_to_end();
        if self.hider.is_hiding() {
            self.hider.text(&text, line);
            return None;
        }
        if !text.is_empty() && !text.ends_with('\n') {
            text.push('\n');
        }
        let info = match kind {
            CodeBlockKind::Fenced(info) => info.trim().to_owned(),
            CodeBlockKind::Indented => String::new(),
        };
        Some(Kind::Code { info, text })
    }

    fn html(&mut self, line: usize) -> Option<Kind> {
        let source = self.raw_to_end();
        let source = source.trim_end_matches('\n');
        let mut shown = self.hider.html(source, line, true);
        self.hider.end_block(line + source.matches('\n').count());
        if shown != source {
            // A line that held only a comment is blank now, and would end the block.
            let lines: Vec<&str> = shown.lines().map(str::trim_end).filter(|line| !line.is_empty()).collect();
            shown = lines.join("\n").trim_start().to_owned();
        }
        (!shown.is_empty()).then_some(Kind::Html(shown))
    }

    /// Reads the rest of a heading or a cell.
    fn inline_to_end(&mut self, contents: &mut Contents) -> Vec<Piece> {
        while let Some((event, range)) = self.next() {
            match self.take_inline(event, &range) {
                None => {}
                Some(Event::TaskListMarker(checked)) => contents.checked = Some(checked),
                Some(_) => break,
            }
        }
        self.inline.end(&mut self.hider)
    }

    /// Adds an event to the inline content, or gives it back if it is none.
    fn take_inline(&mut self, event: Event<'a>, range: &Range<usize>) -> Option<Event<'a>> {
        let source = self.text.get(range.clone()).unwrap_or_default();
        if matches!(event, Event::Text(_)) && !self.hider.is_hiding() {
            let opens = |at: usize| self.text[at..].starts_with("<!--") && !self.text[..at].ends_with('\\');
            if source.match_indices('<').any(|(at, _)| opens(range.start + at)) {
                self.notices.push(NoticeKind::OpenComment.at(self.line(range.start)));
            }
        }
        self.inline.take(event, source, self.line(range.start), &mut self.hider)
    }

    fn end_paragraph(&mut self, nodes: &mut Vec<Node>) {
        if let Some(line) = self.inline.first_line() {
            let text = self.inline.end(&mut self.hider);
            nodes.extend((!text.is_empty()).then_some(Node { line, kind: Kind::Paragraph(text) }));
        }
    }
}

/// Whether a node has no content.
fn is_hollow(kind: &mut Kind) -> bool {
    !matches!(kind, Kind::Html(_))
        && kind.texts().iter().all(|text| text.is_empty())
        && kind.inside().iter().all(|nodes| nodes.is_empty())
}
