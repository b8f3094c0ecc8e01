//! From text with annotations to Markdown's inline content.
//!
//! Whether `*` opens or closes emphasis depends on its neighbours, so some spans have no spelling with delimiters.
//! HTML tags can spell any, and are written for a block whose delimiters would read differently.

use std::{cmp::Reverse, ops::Range};

use super::{parse, vocabulary::Mark};
use crate::blob::Content;

/// One annotation can put its link on any number of spans. Past this many bytes of such repeats, they are plain text.
const MAX_REPEATED_LINK_BYTES: usize = 16 << 20;

/// Where the text stands.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Paragraph,
    /// In a heading of this level.
    Heading(usize),
    /// In the description of the image with this link.
    Caption(&'a str),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Style<'a> {
    Link(&'a str),
    Mark(Mark),
}

const CODE: Style<'_> = Style::Mark(Mark::Code);

#[derive(Clone, Copy)]
struct Span<'a> {
    start: usize,
    end: usize,
    style: Style<'a>,
}

/// Spans, nested as Markdown needs them.
enum Token<'a> {
    Open(Style<'a>),
    Close(Style<'a>),
    Text(Range<usize>),
}

/// Writes the inline content of one document.
#[derive(Default)]
pub(super) struct Inline {
    repeated_link_bytes: usize,
}

impl Inline {
    pub(super) fn render(&mut self, block: &Content, place: Place<'_>) -> String {
        let chars: Vec<char> = block.text.chars().collect();
        let tokens = tokens(self.spans(block, chars.len()), chars.len());
        let [plain, tagged] = [false, true].map(|tags| spell(&chars, &tokens, place, tags));
        if plain == tagged || parse(&plain) == parse(&tagged) { plain } else { tagged }
    }

    /// The spans within the text. No two of one mark overlap or touch, and no two links overlap.
    fn spans<'a>(&mut self, block: &'a Content, length: usize) -> Vec<Span<'a>> {
        let clamp = |offset: i64| usize::try_from(offset.max(0)).map_or(length, |offset| offset.min(length));
        let mut spans = Vec::new();
        for annotation in &block.annotations {
            let style = match Mark::ALL.into_iter().find(|mark| mark.name() == annotation.kind) {
                Some(mark) => Style::Mark(mark),
                None if annotation.link.is_empty() => continue,
                None => Style::Link(&annotation.link),
            };
            for (position, (&start, &end)) in annotation.starts.iter().zip(&annotation.ends).enumerate() {
                if let (Style::Link(link), 1..) = (style, position) {
                    self.repeated_link_bytes = self.repeated_link_bytes.saturating_add(link.len());
                    if self.repeated_link_bytes > MAX_REPEATED_LINK_BYTES {
                        break;
                    }
                }
                spans.push(Span { start: clamp(start), end: clamp(end), style });
            }
        }
        let layer = |span: &Span<'_>| if let Style::Mark(mark) = span.style { Some(mark) } else { None };
        spans.retain(|span| span.start < span.end);
        spans.sort_by_key(|span| (layer(span), span.start));
        spans.dedup_by(|next, kept| match (layer(kept), layer(next)) {
            (None, None) => next.start < kept.end,
            (a, b) if a == b && next.start <= kept.end => {
                kept.end = kept.end.max(next.end);
                true
            }
            _ => false,
        });
        spans
    }
}

/// Nests spans, splitting marks where they cross. A link is never split, and nothing opens inside code.
fn tokens(mut spans: Vec<Span<'_>>, length: usize) -> Vec<Token<'_>> {
    spans.sort_by_key(|span| Reverse(span.start));
    let (mut tokens, mut open, mut at) = (Vec::new(), Vec::<Span<'_>>::new(), 0);
    loop {
        let mut opening = spans.split_off(spans.partition_point(|span| span.start > at));
        let link_end = opening.iter().find(|span| matches!(span.style, Style::Link(_))).map_or(0, |span| span.end);
        let must_close = |span: &Span<'_>| span.end <= at || span.end < link_end || span.style == CODE;
        for span in open.drain(open.iter().position(must_close).unwrap_or(open.len())..).rev() {
            tokens.push(Token::Close(span.style));
            opening.extend((span.end > at).then_some(span));
        }
        if at == length {
            return tokens;
        }
        opening.sort_by_key(|span| (span.style == CODE, Reverse(span.end), span.style));
        tokens.extend(opening.iter().map(|span| Token::Open(span.style)));
        open.extend(opening);
        let next = open.iter().map(|span| span.end).chain(spans.last().map(|span| span.start)).min().unwrap_or(length);
        tokens.push(Token::Text(at..next));
        at = next;
    }
}

fn spell(chars: &[char], tokens: &[Token<'_>], place: Place<'_>, tags: bool) -> String {
    let mut output = match place {
        Place::Paragraph => String::new(),
        Place::Heading(level) => "#".repeat(level) + if chars.is_empty() { "" } else { " " },
        Place::Caption(_) => "![".to_owned(),
    };
    let mut in_code_span = false;
    for token in tokens {
        match *token {
            Token::Open(Style::Link(_)) => {
                if output.ends_with('!') {
                    output.insert(output.len() - 1, '\\');
                }
                output.push('[');
            }
            Token::Close(Style::Link(link)) => close_link(&mut output, link),
            Token::Open(Style::Mark(mark)) | Token::Close(Style::Mark(mark)) => {
                let opens = matches!(token, Token::Open(_));
                match mark {
                    Mark::Bold if !tags => output.push_str("**"),
                    Mark::Italic if !tags => output.push('*'),
                    Mark::Strike if !tags => output.push_str("~~"),
                    Mark::Code if !tags => in_code_span = opens,
                    _ => output.extend([if opens { "<" } else { "</" }, mark.elements()[0], ">"]),
                }
            }
            Token::Text(ref range) if in_code_span => code_span(&mut output, &String::from_iter(&chars[range.clone()])),
            Token::Text(ref range) => {
                escape(&mut output, chars, range.clone(), !tags && matches!(place, Place::Paragraph))
            }
        }
    }
    if let Place::Caption(link) = place {
        close_link(&mut output, link);
    }
    output
}

fn code_span(output: &mut String, code: &str) {
    let ticks = "`".repeat(1 + code.split(|char| char != '`').map(str::len).max().unwrap_or(0));
    let padded = code.starts_with('`') || code.ends_with('`') || code.starts_with(' ') && code.ends_with(' ');
    let pad = if padded { " " } else { "" };
    output.extend([&ticks, pad, code, pad, &ticks]);
}

fn close_link(output: &mut String, link: &str) {
    let (bracketed, may_hold_entity) = (link.contains([' ', '(', ')']), link.contains(';'));
    output.push_str(if bracketed { "](<" } else { "](" });
    for char in link.chars() {
        match char {
            '\\' | '<' | '>' | '`' => output.extend(['\\', char]),
            '&' if may_hold_entity => output.push_str("\\&"),
            _ if char.is_ascii_control() => output.push_str(&entity(char)),
            _ => output.push(char),
        }
    }
    output.push_str(if bracketed { ">)" } else { ")" });
}

/// The numeric character reference, which has no meaning as syntax anywhere.
pub(super) fn entity(char: char) -> String {
    format!("&#{};", u32::from(char))
}

/// Writes part of a text so that none of it reads as syntax. `breaks` allows it more than one line.
fn escape(output: &mut String, chars: &[char], range: Range<usize>, breaks: bool) {
    let inside = |at: usize| chars.get(at).filter(|_| range.contains(&at));
    for at in range.clone() {
        let (char, is_last) = (chars[at], at + 1 == chars.len());
        let starts_line = at == 0 || chars[at - 1] == '\n';
        let is_syntax = match char {
            '\\' | '*' | '[' | ']' | '<' | '`' | '~' => true,
            '_' => {
                ![at.wrapping_sub(1), at + 1].iter().all(|&at| inside(at).is_some_and(|char| char.is_alphanumeric()))
            }
            '&' => inside(at + 1) != Some(&' '),
            '^' => output.ends_with('['),
            '#' => starts_line || is_last,
            '>' | '-' | '+' | '=' | ':' | '|' => starts_line,
            '.' | ')' => {
                let mut before = chars[..at].iter().rev().take(11).skip_while(|char| char.is_ascii_digit());
                !starts_line && before.next().is_none_or(|&char| char == '\n')
            }
            _ => false,
        };
        let at_edge = starts_line || is_last || chars[at + 1] == '\n';
        match char {
            '\n' if breaks && !is_last => output.push_str("\\\n"),
            _ if char.is_ascii_control() || char.is_whitespace() && at_edge => output.push_str(&entity(char)),
            _ if is_syntax => output.extend(['\\', char]),
            _ => output.push(char),
        }
    }
}
