//! From the parser's events to the inline content of one block, less what no renderer shows.

use std::ops::Range;

use pulldown_cmark::{Event, LinkType, Tag, TagEnd};

use super::{bare_url, hidden::Hider, syntax::*, vocabulary::Mark};

/// The start of a bare address is looked for within this many of the parser's texts.
const MAX_TEXTS_IN_URL: usize = 32;

/// The inline content being read.
#[derive(Default)]
pub(super) struct Inline {
    pieces: Vec<Piece>,
    lines: Option<Range<usize>>,
    /// What became of the start of each open emphasis, link and image.
    open: Vec<Start>,
    open_links: usize,
    cuts_before: usize,
}

enum Start {
    Shown,
    Hidden,
    /// It is this text, and so is the end.
    Literal(String),
}

impl Inline {
    pub(super) fn first_line(&self) -> Option<usize> {
        self.lines.as_ref().map(|lines| lines.start)
    }

    /// Gives the content, and starts anew.
    pub(super) fn end(&mut self, hider: &mut Hider) -> Vec<Piece> {
        let Self { pieces, lines, cuts_before, .. } = std::mem::take(self);
        let Some(lines) = lines else { return Vec::new() };
        hider.end_block(lines.end);
        if hider.cuts == cuts_before { joined(pieces) } else { close_gaps(joined(pieces)) }
    }

    /// Adds an event, which has a source that starts on a line, or gives it back if it is not inline.
    pub(super) fn take<'a>(
        &mut self,
        event: Event<'a>,
        source: &str,
        line: usize,
        hider: &mut Hider,
    ) -> Option<Event<'a>> {
        let cuts_before = hider.cuts;
        let mut is_shown = !hider.is_hiding();
        let piece = match event {
            Event::Text(text) => {
                is_shown = true;
                Piece::Text(hider.text(&text, line).to_owned())
            }
            Event::InlineHtml(tag) => {
                let shown = hider.html(&tag, line, false);
                is_shown &= !shown.is_empty();
                Piece::Html(shown.split('\n').map(str::trim_ascii_start).collect::<Vec<_>>().join("\n"))
            }
            Event::Code(code) => Piece::Code(code.into_string()),
            Event::SoftBreak => Piece::Wrap,
            Event::HardBreak => Piece::Break,
            Event::FootnoteReference(label) => Piece::Note(label.into_string()),
            Event::Start(Tag::Emphasis) => Piece::Open(Mark::Italic),
            Event::Start(Tag::Strong) => Piece::Open(Mark::Bold),
            Event::Start(Tag::Strikethrough) => Piece::Open(Mark::Strike),
            Event::End(TagEnd::Emphasis) => Piece::Close(Mark::Italic),
            Event::End(TagEnd::Strong) => Piece::Close(Mark::Bold),
            Event::End(TagEnd::Strikethrough) => Piece::Close(Mark::Strike),
            Event::Start(Tag::Link { link_type, dest_url, title, .. }) => {
                let scheme = if link_type == LinkType::Email { "mailto:" } else { "" };
                Piece::Link(Target { url: format!("{scheme}{dest_url}"), title: title.into_string() })
            }
            Event::End(TagEnd::Link) => Piece::EndLink,
            Event::Start(Tag::Image { dest_url, title, .. }) => {
                Piece::Image(Target { url: dest_url.into_string(), title: title.into_string() })
            }
            Event::End(TagEnd::Image) => Piece::EndImage,
            event => return Some(event),
        };
        if self.lines.is_none() {
            self.cuts_before = cuts_before;
        }
        self.lines.get_or_insert(line..line).end = line;
        match self.paired(piece, source, is_shown) {
            Some(piece) => self.pieces.push(piece),
            None => hider.cuts += 1,
        }
        None
    }

    /// What is shown of a piece. An end goes the way of its start.
    fn paired(&mut self, piece: Piece, source: &str, is_shown: bool) -> Option<Piece> {
        match piece {
            Piece::Link(_) | Piece::Image(_) => self.open_links += 1,
            Piece::EndLink | Piece::EndImage => self.open_links = self.open_links.saturating_sub(1),
            _ => {}
        }
        match piece {
            // The parser knows no bare addresses, and finds emphasis in one such as `https://example.org/__init__.py`.
            Piece::Open(mark) if is_shown && self.is_in_url() => {
                let is_double = mark == Mark::Bold || source.starts_with("~~");
                let delimiter: String = source.chars().take(1 + usize::from(is_double)).collect();
                self.open.push(Start::Literal(delimiter.clone()));
                Some(Piece::Text(delimiter))
            }
            Piece::Open(_) | Piece::Link(_) | Piece::Image(_) => {
                self.open.push(if is_shown { Start::Shown } else { Start::Hidden });
                is_shown.then_some(piece)
            }
            Piece::Close(_) | Piece::EndLink | Piece::EndImage => match self.open.pop()? {
                Start::Shown => Some(piece),
                Start::Hidden => None,
                Start::Literal(delimiter) => Some(Piece::Text(delimiter)),
            },
            _ => is_shown.then_some(piece),
        }
    }

    /// Whether the next character would be part of a bare address.
    fn is_in_url(&self) -> bool {
        let texts = self.pieces.iter().rev().take(MAX_TEXTS_IN_URL).map_while(|piece| match piece {
            Piece::Text(text) => Some(text),
            _ => None,
        });
        let mut word = "x".to_owned();
        for text in texts {
            let end = text.rsplit(char::is_whitespace).next().unwrap_or_default();
            word.insert_str(0, end);
            if end.len() < text.len() {
                break;
            }
        }
        self.open_links == 0 && bare_url::find(&word).any(|url| url.end == word.len())
    }
}

/// Drops the spaces and the empty lines that are left where something was taken out.
fn close_gaps(pieces: Vec<Piece>) -> Vec<Piece> {
    let is_edge = |piece: Option<&Piece>| matches!(piece, None | Some(Piece::Wrap | Piece::Break));
    let mut closed = Vec::new();
    let mut pieces = pieces.into_iter().peekable();
    while let Some(piece) = pieces.next() {
        match piece {
            Piece::Wrap | Piece::Break if is_edge(closed.last()) => {}
            Piece::Text(text) => {
                let text = if is_edge(closed.last()) { text.trim_ascii_start() } else { &text };
                let text = if is_edge(pieces.peek()) { text.trim_ascii_end() } else { text };
                closed.extend((!text.is_empty()).then(|| Piece::Text(text.to_owned())));
            }
            piece => closed.push(piece),
        }
    }
    closed.pop_if(|last| matches!(last, Piece::Wrap | Piece::Break));
    closed
}
