//! From Markdown's inline content to text with annotations.
//!
//! The result has one form for one meaning: trimmed text, an annotation for each type and link, and spans that are
//! sorted and do not touch.

use std::collections::BTreeMap;

use pulldown_cmark::{Event, LinkType, Tag, TagEnd};

use super::{files::local_path, vocabulary::*};
use crate::blob::{Annotation, Content};

/// A link reaches no further than this many images, since each block that it touches holds a copy of it.
const MAX_IMAGES_PER_LINK: usize = 8;

/// The blocks of a paragraph: its runs of text, and the images between them.
pub(super) fn paragraph(events: &[Event<'_>]) -> Vec<Content> {
    let mut reader = Reader { images_split: true, ..Reader::default() };
    reader.read(events);
    reader.end_run();
    reader.blocks
}

/// A heading, and the images that stand in it.
pub(super) fn heading(events: &[Event<'_>]) -> (Content, Vec<Content>) {
    let mut reader = Reader::default();
    reader.read(events);
    (reader.body.into_block(HEADING, &reader.targets), reader.blocks)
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
    spans: BTreeMap<Style, Vec<(usize, usize)>>,
}

impl Run {
    fn push(&mut self, text: &str, styles: impl Iterator<Item = Style>) {
        let text = if self.text.is_empty() { text.trim_ascii_start() } else { text };
        let start = self.length;
        self.text.push_str(text);
        self.length += text.chars().count();
        styles.for_each(|style| self.spans.entry(style).or_default().push((start, self.length)));
    }

    fn into_block(self, kind: &str, targets: &[String]) -> Content {
        let text = self.text.trim_ascii_end();
        let length = self.length - (self.text.len() - text.len());
        let mut grouped = BTreeMap::<(&str, &str), Vec<(usize, usize)>>::new();
        for (style, spans) in self.spans {
            let key = match style {
                Style::Mark(mark) => (mark.name(), ""),
                Style::Link(target) => (LINK, targets[target].as_str()),
            };
            let spans = spans.into_iter().map(|(start, end)| (start, end.min(length)));
            grouped.entry(key).or_default().extend(spans.filter(|(start, end)| start < end));
        }
        let blank: Vec<bool> = text.chars().map(|char| char.is_ascii_whitespace()).collect();
        let mut annotations = Vec::new();
        for ((kind, link), mut spans) in grouped {
            spans.sort_unstable();
            let (starts, ends): (Vec<_>, _) = spans
                .chunk_by(|left, right| left.1 == right.0)
                .map(|touching| touching[0].0..touching[touching.len() - 1].1)
                // A link over nothing but white space would read back with its target for a text.
                .filter(|span| kind != LINK || blank[span.clone()].contains(&false))
                .map(|span| (span.start as i64, span.end as i64))
                .unzip();
            if !starts.is_empty() {
                annotations.push(Annotation { kind: kind.to_owned(), link: link.to_owned(), starts, ends });
            }
        }
        annotations.sort_by_key(|annotation| annotation.starts[0]);
        Content { annotations, ..block(kind, text) }
    }
}

struct OpenLink<'a> {
    target: usize,
    title: &'a str,
    has_text: bool,
    images: usize,
}

struct OpenImage<'a> {
    source: &'a str,
    title: &'a str,
    caption: Run,
    /// How many images are open in the caption, where they read as links.
    nested: usize,
}

#[derive(Default)]
struct Reader<'a> {
    images_split: bool,
    blocks: Vec<Content>,
    body: Run,
    image: Option<OpenImage<'a>>,
    /// How many times each mark is open.
    marks: [usize; Mark::ALL.len()],
    links: Vec<OpenLink<'a>>,
    targets: Vec<String>,
}

impl<'a> Reader<'a> {
    fn read(&mut self, events: &'a [Event<'_>]) {
        for (event, tag) in events.iter().zip(paired_tags(events)) {
            match (event, tag) {
                (_, Some((mark, opens))) => self.mark(mark, opens),
                (Event::Start(Tag::Strong), _) => self.mark(Mark::Bold, true),
                (Event::End(TagEnd::Strong), _) => self.mark(Mark::Bold, false),
                (Event::Start(Tag::Emphasis), _) => self.mark(Mark::Italic, true),
                (Event::End(TagEnd::Emphasis), _) => self.mark(Mark::Italic, false),
                (Event::Start(Tag::Strikethrough), _) => self.mark(Mark::Strike, true),
                (Event::End(TagEnd::Strikethrough), _) => self.mark(Mark::Strike, false),
                (Event::Code(code), _) => {
                    self.mark(Mark::Code, true);
                    self.text(code);
                    self.mark(Mark::Code, false);
                }
                (Event::Start(Tag::Link { link_type, dest_url, title, .. }), _) => {
                    let scheme = if *link_type == LinkType::Email { "mailto:" } else { "" };
                    self.open_link(format!("{scheme}{dest_url}"), title);
                }
                (Event::End(TagEnd::Link), _) => self.close_link(),
                (Event::Start(Tag::Image { dest_url, title, .. }), _) => self.open_image(dest_url, title),
                (Event::End(TagEnd::Image), _) => self.close_image(),
                (Event::InlineHtml(html), _) if matches!(&**html, "<br>" | "<br/>" | "<br />") => self.text("\n"),
                (Event::Text(text) | Event::InlineHtml(text), _) => self.text(text),
                (Event::FootnoteReference(label), _) => self.text(&format!("[^{label}]")),
                (Event::SoftBreak, _) => self.text(" "),
                (Event::HardBreak, _) => self.text("\n"),
                _ => {}
            }
        }
    }

    fn mark(&mut self, mark: Mark, opens: bool) {
        let open = &mut self.marks[mark as usize];
        *open = if opens { *open + 1 } else { open.saturating_sub(1) };
    }

    fn text(&mut self, text: &str) {
        let link = self.links.last_mut().filter(|link| link.images < MAX_IMAGES_PER_LINK).and_then(|link| {
            link.has_text |= !text.trim_ascii().is_empty();
            (!self.targets[link.target].is_empty()).then_some(Style::Link(link.target))
        });
        let marks = Mark::ALL.into_iter().filter(|&mark| self.marks[mark as usize] > 0).map(Style::Mark);
        self.image.as_mut().map_or(&mut self.body, |image| &mut image.caption).push(text, marks.chain(link));
    }

    fn title(&mut self, title: &str) {
        if !title.is_empty() {
            self.text(&format!(" ({title})"));
        }
    }

    fn open_link(&mut self, target: String, title: &'a str) {
        self.links.push(OpenLink { target: self.targets.len(), title, has_text: false, images: 0 });
        self.targets.push(target);
    }

    fn close_link(&mut self) {
        // An annotation needs some text to cover.
        if let Some(link) = self.links.last_mut().filter(|link| !link.has_text) {
            link.images = 0;
            let target = self.targets[link.target].clone();
            self.text(&target);
        }
        if let Some(link) = self.links.pop() {
            self.title(link.title);
        }
    }

    fn open_image(&mut self, source: &'a str, title: &'a str) {
        if let Some(outer) = &mut self.image {
            outer.nested += 1;
            return self.open_link(source.to_owned(), title);
        }
        if self.images_split {
            self.end_run();
        }
        self.image = Some(OpenImage { source, title, caption: Run::default(), nested: 0 });
    }

    fn close_image(&mut self) {
        let Some(image) = &mut self.image else { return };
        if image.nested > 0 {
            image.nested -= 1;
            return self.close_link();
        }
        let title = image.title;
        self.title(title);
        if let Some(OpenImage { source, caption, .. }) = self.image.take() {
            self.blocks.push(Content { link: source.to_owned(), ..caption.into_block(IMAGE, &self.targets) });
        }
        if let Some(link) = self.links.last_mut() {
            link.images += 1;
        }
    }

    fn end_run(&mut self) {
        let paragraph = std::mem::take(&mut self.body).into_block(PARAGRAPH, &self.targets);
        match &paragraph.annotations[..] {
            _ if paragraph.text.is_empty() => {}
            [Annotation { link, starts, ends, .. }]
                if (local_path(link).is_some() || link.starts_with("ipfs://"))
                    && (starts[0], ends[0]) == (0, paragraph.text.chars().count() as i64) =>
            {
                self.blocks.push(with(Content { link: link.clone(), ..block(FILE, "") }, NAME, &paragraph.text));
            }
            _ => self.blocks.push(paragraph),
        }
    }
}

/// For each event that is one of a pair of formatting tags, its mark and whether it opens.
fn paired_tags(events: &[Event<'_>]) -> Vec<Option<(Mark, bool)>> {
    let mut paired = vec![None; events.len()];
    let mut open: [Vec<usize>; Mark::ALL.len()] = Default::default();
    for (position, event) in events.iter().enumerate() {
        let Event::InlineHtml(html) = event else { continue };
        let element = html.trim_matches(['<', '>']);
        let (element, opens) = element.strip_prefix('/').map_or((element, true), |element| (element, false));
        let Some(mark) = Mark::ALL.into_iter().find(|mark| mark.elements().contains(&element)) else { continue };
        if opens {
            open[mark as usize].push(position);
        } else if let Some(start) = open[mark as usize].pop() {
            (paired[start], paired[position]) = (Some((mark, true)), Some((mark, false)));
        }
    }
    paired
}
