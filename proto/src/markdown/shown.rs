//! What inline content or HTML shows, as the blocks that the apps know: runs of text with annotations, and images.

use std::{collections::BTreeMap, ops::Range};

use super::{
    bare_url,
    html::{self, Tag, Token},
    syntax::{Piece, Place},
    vocabulary::*,
};
use crate::blob::{Annotation, Content};

/// A link reaches no further than this many blocks, since each of them holds a copy of it.
const MAX_BLOCKS_PER_LINK: usize = 16;
/// The text of a link that has none, since an annotation needs some to cover.
const BLANK_LINK_TEXT: &str = "↗";
/// What a cell shows for an image that has no description.
const BLANK_IMAGE_TEXT: &str = "🖼";

/// At least one block. A paragraph is split at its images, a heading is followed by them, and a cell holds them.
pub(super) fn inline(pieces: &[Piece], place: Place) -> Vec<Content> {
    if let ([Piece::Link(target), Piece::Text(name), Piece::EndLink], Place::Paragraph) = (pieces, place)
        && target.url.starts_with("ipfs://")
        && target.title.is_empty()
    {
        return vec![with(Content { link: target.url.clone(), ..block(FILE, "") }, NAME, name)];
    }
    let mut reader = Reader::new(place);
    pieces.iter().for_each(|piece| reader.piece(piece));
    reader.finish()
}

/// At least one block.
pub(super) fn html(source: &str) -> Vec<Content> {
    let mut reader = Reader::new(Place::Paragraph);
    reader.body.trims = true;
    for (token, source) in html::tokens(source) {
        match token {
            Token::Tag(tag) if tag.is_block() => reader.block_tag(&tag),
            Token::Tag(tag) => reader.tag(&tag),
            _ if reader.element == Element::Preformatted => reader.text(&html::decode(source)),
            _ => reader.collapsed(source),
        }
    }
    reader.finish()
}

/// Puts annotations in their one form: one for each type and link, with spans that are sorted and do not touch.
pub(super) fn tidy(annotations: Vec<Annotation>) -> Vec<Annotation> {
    let mut grouped = BTreeMap::<(String, String), Vec<(i64, i64)>>::new();
    for Annotation { kind, link, starts, ends } in annotations {
        grouped
            .entry((kind, link))
            .or_default()
            .extend(starts.into_iter().zip(ends).filter(|(start, end)| start < end));
    }
    let mut annotations = Vec::new();
    for ((kind, link), mut spans) in grouped.into_iter().filter(|(_, spans)| !spans.is_empty()) {
        spans.sort_unstable();
        let touching = spans.chunk_by(|left, right| left.1 == right.0);
        let (starts, ends) = touching.map(|spans| (spans[0].0, spans[spans.len() - 1].1)).unzip();
        annotations.push(Annotation { kind, link, starts, ends });
    }
    annotations.sort_by_key(|annotation| annotation.starts[0]);
    annotations
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Style {
    Mark(Mark),
    /// A position in [`Reader::targets`].
    Link(usize),
}

/// The text of one block, with spans in code points.
#[derive(Default)]
struct Run {
    text: String,
    length: usize,
    spans: BTreeMap<Style, Vec<Range<usize>>>,
    wraps: Vec<usize>,
    /// Whether white space at its ends means nothing, as beside an image.
    trims: bool,
}

impl Run {
    fn push(&mut self, text: &str, styles: impl Iterator<Item = Style>) {
        let text = if self.trims && self.text.is_empty() { text.trim_ascii_start() } else { text };
        let start = self.length;
        self.text.push_str(text);
        self.length += text.chars().count();
        styles.for_each(|style| self.spans.entry(style).or_default().push(start..self.length));
    }

    fn into_block(self, kind: &str, targets: &[String]) -> Content {
        let text = if self.trims { self.text.trim_ascii_end() } else { &self.text };
        let length = self.length - (self.text.len() - text.len());
        let annotation = |(style, spans): (Style, Vec<Range<usize>>)| {
            let (kind, link) = match style {
                Style::Mark(mark) => (mark.name(), ""),
                Style::Link(target) => (LINK, targets[target].as_str()),
            };
            let (starts, ends) = spans.into_iter().map(|span| (span.start as i64, span.end.min(length) as i64)).unzip();
            Annotation { kind: kind.to_owned(), link: link.to_owned(), starts, ends }
        };
        let mut block =
            Content { annotations: tidy(self.spans.into_iter().map(annotation).collect()), ..block(kind, text) };
        if !self.wraps.is_empty() {
            set(&mut block, WRAPS, numbers(self.wraps));
        }
        block
    }
}

struct OpenLink {
    target: usize,
    has_text: bool,
    /// How many blocks there were when it opened.
    blocks_before: usize,
}

struct OpenImage {
    source: usize,
    caption: Run,
    /// Where it is in the text of a cell.
    start: usize,
    /// How many images are open in the caption, where only their text counts.
    nested: usize,
}

/// The HTML element that the text is in, as far as that decides its block.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Element {
    Other,
    Heading(usize),
    Preformatted,
}

struct Reader {
    place: Place,
    element: Element,
    blocks: Vec<Content>,
    /// Whether the next block goes on in the line of the last one.
    continues: bool,
    body: Run,
    image: Option<OpenImage>,
    /// How many times each mark is open.
    marks: [usize; Mark::ALL.len()],
    links: Vec<OpenLink>,
    targets: Vec<String>,
}

impl Reader {
    fn new(place: Place) -> Self {
        Self {
            place,
            element: Element::Other,
            blocks: Vec::new(),
            continues: place == Place::Heading,
            body: Run::default(),
            image: None,
            marks: Default::default(),
            links: Vec::new(),
            targets: Vec::new(),
        }
    }

    fn finish(mut self) -> Vec<Content> {
        match self.place {
            Place::Paragraph => {
                self.end_run();
                if self.blocks.is_empty() { vec![block(PARAGRAPH, "")] } else { self.blocks }
            }
            Place::Heading => [self.body.into_block(HEADING, &self.targets)].into_iter().chain(self.blocks).collect(),
            Place::Cell => vec![Content { children: self.blocks, ..self.body.into_block(PARAGRAPH, &self.targets) }],
        }
    }

    fn piece(&mut self, piece: &Piece) {
        match piece {
            Piece::Text(text) if self.links.is_empty() && self.image.is_none() => self.prose(text),
            Piece::Text(text) => self.text(text),
            Piece::Code(code) => {
                self.mark(Mark::Code, true);
                self.text(code);
                self.mark(Mark::Code, false);
            }
            Piece::Wrap => {
                let run = self.image.as_mut().map_or(&mut self.body, |image| &mut image.caption);
                run.wraps.push(run.length);
                self.text(" ");
            }
            Piece::Break => self.text("\n"),
            Piece::Html(source) => {
                if let Some((Token::Tag(tag), _)) = html::tokens(source).next() {
                    self.tag(&tag);
                }
            }
            Piece::Note(label) => self.text(footnote_prefix(label).trim_end()),
            Piece::Open(mark) => self.mark(*mark, true),
            Piece::Close(mark) => self.mark(*mark, false),
            Piece::Link(target) => self.open_link(&target.url),
            Piece::EndLink => self.close_link(),
            Piece::Image(target) => self.open_image(&target.url),
            Piece::EndImage => self.close_image(),
        }
    }

    fn tag(&mut self, tag: &Tag<'_>) {
        match tag.name.as_str() {
            "a" if tag.opens => self.open_link(&tag.link().unwrap_or_default()),
            "a" => self.close_link(),
            "img" if tag.opens => {
                self.open_image(&tag.link().unwrap_or_default());
                self.text(&tag.attribute("alt").unwrap_or_default());
                self.close_image();
            }
            "br" => self.text("\n"),
            "td" | "th" if tag.opens => self.collapsed(" "),
            // In a cell, a list or a paragraph can only be lines.
            _ if tag.is_block() && tag.opens && self.body.text.ends_with(|char| char != '\n') => self.text("\n"),
            _ => {}
        }
        self.mark_by(tag);
    }

    fn block_tag(&mut self, tag: &Tag<'_>) {
        self.end_run();
        self.continues = false;
        self.element = match tag.name.as_bytes() {
            [b'h', level @ b'1'..=b'6'] if tag.opens => Element::Heading(usize::from(level - b'0')),
            b"pre" if tag.opens => Element::Preformatted,
            _ => Element::Other,
        };
        self.mark_by(tag);
    }

    fn mark_by(&mut self, tag: &Tag<'_>) {
        if let Some(mark) = Mark::ALL.into_iter().find(|mark| mark.elements().contains(&tag.name.as_str())) {
            self.mark(mark, tag.opens);
        }
    }

    fn mark(&mut self, mark: Mark, opens: bool) {
        let open = &mut self.marks[mark as usize];
        *open = if opens { *open + 1 } else { open.saturating_sub(1) };
    }

    /// Adds the text of HTML, where any white space is one space.
    fn collapsed(&mut self, source: &str) {
        for (position, word) in source.split(|char: char| char.is_ascii_whitespace()).enumerate() {
            if position > 0 && !self.body.text.ends_with([' ', '\n']) {
                self.text(" ");
            }
            if !word.is_empty() {
                self.text(&html::decode(word));
            }
        }
    }

    /// Adds a text, with a link for each address in it.
    fn prose(&mut self, text: &str) {
        let mut done = 0;
        for url in bare_url::find(text) {
            self.text(&text[done..url.start]);
            self.open_link(&bare_url::target(&text[url.clone()]));
            self.text(&text[url.clone()]);
            self.close_link();
            done = url.end;
        }
        self.text(&text[done..]);
    }

    fn text(&mut self, text: &str) {
        let reaches = |link: &&mut OpenLink| {
            self.place != Place::Paragraph && self.image.is_none()
                || self.blocks.len() - link.blocks_before < MAX_BLOCKS_PER_LINK
        };
        let link = self.links.last_mut().filter(reaches).map(|link| {
            link.has_text |= !text.trim_ascii().is_empty();
            link.target
        });
        let marks = Mark::ALL.into_iter().filter(|&mark| self.marks[mark as usize] > 0).map(Style::Mark);
        let styles = |link: Option<usize>| {
            marks.clone().chain(link.filter(|&target| !self.targets[target].is_empty()).map(Style::Link))
        };
        let Some(image) = &mut self.image else { return self.body.push(text, styles(link)) };
        image.caption.push(text, styles(link));
        if self.place == Place::Cell {
            self.body.push(text, styles(link.or(Some(image.source))));
        }
    }

    fn target(&mut self, url: &str) -> usize {
        self.targets.push(url.to_owned());
        self.targets.len() - 1
    }

    fn open_link(&mut self, url: &str) {
        let target = self.target(url);
        self.links.push(OpenLink { target, has_text: url.is_empty(), blocks_before: self.blocks.len() });
    }

    fn close_link(&mut self) {
        if self.links.last().is_some_and(|link| !link.has_text) {
            self.text(BLANK_LINK_TEXT);
        }
        self.links.pop();
    }

    fn open_image(&mut self, url: &str) {
        if let Some(outer) = &mut self.image {
            outer.nested += 1;
            return;
        }
        self.body.trims |= self.place != Place::Cell;
        if self.place == Place::Paragraph {
            self.end_run();
        }
        let source = self.target(url);
        self.image = Some(OpenImage { source, caption: Run::default(), start: self.body.length, nested: 0 });
    }

    fn close_image(&mut self) {
        let Some(image) = &mut self.image else { return };
        if image.nested > 0 {
            image.nested -= 1;
            return;
        }
        if image.caption.text.is_empty() {
            match self.links.last() {
                Some(link) if !self.targets[link.target].is_empty() => self.text(BLANK_LINK_TEXT),
                _ if self.place == Place::Cell => {
                    let link = Some(image.source).filter(|&source| !self.targets[source].is_empty());
                    self.body.push(BLANK_IMAGE_TEXT, link.map(Style::Link).into_iter());
                }
                _ => {}
            }
        }
        let Some(OpenImage { source, caption, start, .. }) = self.image.take() else { return };
        let mut image = Content { link: self.targets[source].clone(), ..caption.into_block(IMAGE, &self.targets) };
        if self.place == Place::Cell {
            set(&mut image, SPAN, numbers([start, self.body.length]));
            self.blocks.push(image);
        } else {
            self.add(image);
        }
    }

    fn end_run(&mut self) {
        let next = Run { trims: self.body.trims, ..Run::default() };
        let mut block = std::mem::replace(&mut self.body, next).into_block(PARAGRAPH, &self.targets);
        match self.element {
            Element::Other => {}
            Element::Heading(level) => {
                block.kind = HEADING.to_owned();
                set(&mut block, LEVEL, level);
            }
            Element::Preformatted => {
                block.kind = CODE.to_owned();
                block.annotations.clear();
            }
        }
        if !block.text.is_empty() {
            self.add(block);
        }
    }

    fn add(&mut self, mut block: Content) {
        if std::mem::replace(&mut self.continues, true) {
            set(&mut block, CONTINUES, true);
        }
        self.blocks.push(block);
    }
}
