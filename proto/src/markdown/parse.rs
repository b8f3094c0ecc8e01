//! From Markdown's block structure to a tree of blocks.

use std::collections::BTreeMap;

use pulldown_cmark::{CodeBlockKind, Event, HeadingLevel, Options, Parser, Tag, TagEnd};

use super::{front_matter, parse_inline, vocabulary::*};
use crate::{blob::Content, document::nest};

/// Lists and quotes below this depth give up their nesting, which keeps any tree shallow enough for a comment.
const MAX_CONTAINER_DEPTH: usize = 40;

/// What a Markdown file says.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Parsed {
    /// The front matter's `title` or `name`, or else the text of a level-1 heading that comes first.
    pub title: Option<String>,
    /// The content. Its blocks have no ids.
    pub blocks: Vec<Content>,
}

/// Reads CommonMark with tables, strikethrough, footnotes and front matter, from text whose lines end with LF.
pub fn parse(text: &str) -> Parsed {
    let text = text.replace('\0', "\u{fffd}");
    let front_matter::Parts { title, other, body } = front_matter::split(&text);
    let mut builder = Builder { title, ..Builder::default() };
    if !other.trim().is_empty() {
        builder.root.outline.push((0, source_block("yaml", other.lines())));
    }
    let options = Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_FOOTNOTES;
    let mut events = Parser::new_ext(body, options).into_offset_iter();
    let definitions = events.reference_definitions().iter();
    let mut unused: BTreeMap<_, _> = definitions.map(|(_, link)| (link.span.start, link.span.end)).collect();
    while let Some((event, range)) = events.next() {
        if let Event::Start(Tag::Link { id, .. } | Tag::Image { id, .. }) = &event
            && let Some(definition) = events.reference_definitions().get(id)
        {
            unused.remove(&definition.span.start);
        }
        let mut text_until = |end: TagEnd| -> String {
            let inside = events.by_ref().map(|(event, _)| event).take_while(|event| *event != Event::End(end));
            inside.fold(String::new(), |text, event| match event {
                Event::Text(more) | Event::Html(more) => text + &more,
                _ => text,
            })
        };
        match event {
            Event::Start(Tag::CodeBlock(kind)) => builder.add(code_block(&kind, &text_until(TagEnd::CodeBlock))),
            Event::Start(Tag::HtmlBlock) => builder.add(source_block("html", text_until(TagEnd::HtmlBlock).lines())),
            Event::Start(Tag::Table(_)) => {
                text_until(TagEnd::Table);
                // The source still has the marks of the lists and quotes around it.
                let rows = body.get(range).unwrap_or_default().lines();
                builder.add(source_block("markdown", rows.map(|row| row.trim_start_matches([' ', '\t', '>']))));
            }
            Event::Rule => builder.add(block(PARAGRAPH, "---")),
            event => builder.take(event),
        }
    }
    for (start, end) in unused {
        builder.inline.push(Event::Text(body.get(start..end).unwrap_or_default().into()));
        builder.end_paragraph();
    }
    Parsed { title: builder.title, blocks: nest(builder.root.outline) }
}

fn code_block(kind: &CodeBlockKind<'_>, text: &str) -> Content {
    let text = text.trim_end_matches('\n');
    match kind {
        CodeBlockKind::Fenced(language) if language.trim() == MATH_LANGUAGE => block(MATH, text),
        CodeBlockKind::Fenced(language) => with(block(CODE, text), LANGUAGE, language.trim()),
        CodeBlockKind::Indented => block(CODE, text),
    }
}

fn source_block<'a>(language: &str, lines: impl Iterator<Item = &'a str>) -> Content {
    let source = lines.map(str::trim_end).collect::<Vec<_>>().join("\n");
    with(block(CODE, source.trim_matches('\n')), LANGUAGE, language)
}

/// The blocks of the document, a list, an item or a quote. A section ends with the scope that it began in.
#[derive(Default)]
struct Scope {
    depth: usize,
    /// The levels of the open sections.
    sections: Vec<HeadingLevel>,
    outline: Vec<(usize, Content)>,
}

/// An open list, item or quote.
enum Container {
    /// Its content has a scope of its own.
    Nested,
    /// Its content goes to the scope around it. A list has the number of its next item.
    Flat(Option<u64>),
}

#[derive(Default)]
struct Builder<'a> {
    title: Option<String>,
    root: Scope,
    scopes: Vec<Scope>,
    containers: Vec<Container>,
    /// The events of the paragraph or heading being read.
    inline: Vec<Event<'a>>,
    past_first_block: bool,
}

impl<'a> Builder<'a> {
    fn take(&mut self, event: Event<'a>) {
        match event {
            // A number or a footnote's label may be waiting to start this paragraph.
            Event::Start(Tag::Paragraph) => {}
            Event::Start(Tag::Heading { .. }) | Event::End(TagEnd::Paragraph | TagEnd::FootnoteDefinition) => {
                self.end_paragraph();
            }
            Event::End(TagEnd::Heading(level)) => self.end_heading(level),
            Event::Start(Tag::FootnoteDefinition(label)) => {
                self.end_paragraph();
                self.inline.push(Event::Text(format!("[^{label}]: ").into()));
            }
            Event::Start(Tag::List(first)) => self.open(first.is_none_or(|first| first == 1), first),
            Event::Start(Tag::BlockQuote(_)) => self.open(true, None),
            Event::Start(Tag::Item) => self.open_item(),
            Event::End(TagEnd::List(true)) => self.close(|blocks| holder(ORDERED, blocks)),
            Event::End(TagEnd::List(false)) => self.close(|blocks| holder(UNORDERED, blocks)),
            Event::End(TagEnd::BlockQuote(_)) => self.close(|blocks| holder(BLOCKQUOTE, blocks)),
            Event::End(TagEnd::Item) => self.close(item),
            inline => self.inline.push(inline),
        }
    }

    fn scope(&mut self) -> &mut Scope {
        self.scopes.last_mut().unwrap_or(&mut self.root)
    }

    fn add(&mut self, block: Content) {
        self.end_paragraph();
        self.past_first_block = true;
        let scope = self.scope();
        scope.outline.push((scope.sections.len(), block));
    }

    fn end_paragraph(&mut self) {
        if !self.inline.is_empty() {
            parse_inline::paragraph(&std::mem::take(&mut self.inline)).into_iter().for_each(|block| self.add(block));
        }
    }

    fn end_heading(&mut self, level: HeadingLevel) {
        let (heading, images) = parse_inline::heading(&std::mem::take(&mut self.inline));
        let first = !std::mem::replace(&mut self.past_first_block, true);
        let is_title = first
            && level == HeadingLevel::H1
            && !heading.text.is_empty()
            && *self.title.get_or_insert_with(|| heading.text.clone()) == heading.text;
        // A title is plain text, so one with a link stays a heading as well.
        if !is_title || heading.annotations.iter().any(|annotation| annotation.kind == LINK) {
            let sections = &mut self.scope().sections;
            sections.retain(|&open| open < level);
            sections.truncate(SECTION_LEVELS - 1);
            self.add(heading);
            self.scope().sections.push(level);
        }
        images.into_iter().for_each(|image| self.add(image));
    }

    fn open(&mut self, may_nest: bool, first_number: Option<u64>) {
        self.end_paragraph();
        self.past_first_block = true;
        let scope = self.scope();
        if may_nest && scope.depth + scope.sections.len() < MAX_CONTAINER_DEPTH {
            self.open_scope();
        } else {
            self.containers.push(Container::Flat(first_number));
        }
    }

    fn open_item(&mut self) {
        let Some(Container::Flat(number)) = self.containers.last_mut() else { return self.open_scope() };
        if let Some(number) = number {
            self.inline.push(Event::Text(format!("{number}. ").into()));
            *number += 1;
        }
        self.containers.push(Container::Flat(None));
    }

    fn open_scope(&mut self) {
        let scope = self.scope();
        let depth = scope.depth + scope.sections.len() + 1;
        self.scopes.push(Scope { depth, ..Scope::default() });
        self.containers.push(Container::Nested);
    }

    fn close(&mut self, wrap: impl FnOnce(Vec<Content>) -> Content) {
        self.end_paragraph();
        if let Some(Container::Nested) = self.containers.pop()
            && let Some(scope) = self.scopes.pop()
        {
            self.add(wrap(nest(scope.outline)));
        }
    }
}

fn holder(children_type: &str, children: Vec<Content>) -> Content {
    with(Content { children, ..block(PARAGRAPH, "") }, CHILDREN_TYPE, children_type)
}

/// An item is its first block, with the others under it. A lone list or quote there needs no holder.
fn item(mut blocks: Vec<Content>) -> Content {
    let is_holder = |block: &Content| block.attributes.contains_key(CHILDREN_TYPE);
    let mut item = match blocks.first() {
        Some(first) if first.kind != HEADING && !is_holder(first) => blocks.remove(0),
        _ => block(PARAGRAPH, ""),
    };
    match &mut blocks[..] {
        [only] if is_holder(only) => {
            item.attributes.append(&mut only.attributes);
            item.children = std::mem::take(&mut only.children);
        }
        _ => item.children = blocks,
    }
    item
}
