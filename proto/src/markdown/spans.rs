//! From a block's text and annotations, which may cross, to inline content, which nests.

use std::{cmp::Reverse, collections::HashSet, ops::Range};

use super::{syntax::*, vocabulary::*};
use crate::blob::{Content, Ipld};

/// One annotation can put its link on any number of spans. Past this many bytes of such repeats, they are plain text.
const MAX_REPEATED_LINK_BYTES: usize = 16 << 20;
/// The same for a block that is nested by itself, as each of a file's may be.
const MAX_REPEATED_LINK_BYTES_IN_BLOCK: usize = 4 << 10;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Style<'a> {
    Link(&'a str),
    Mark(Mark),
}

const CODE_STYLE: Style<'_> = Style::Mark(Mark::Code);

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

/// Nests spans, and repeats links only so much.
pub(super) struct Nester {
    spare_link_bytes: usize,
}

impl Nester {
    pub(super) fn for_document() -> Self {
        Self { spare_link_bytes: MAX_REPEATED_LINK_BYTES }
    }

    pub(super) fn for_block() -> Self {
        Self { spare_link_bytes: MAX_REPEATED_LINK_BYTES_IN_BLOCK }
    }

    /// What a block says by its text, its annotations and its link, whatever source it keeps.
    pub(super) fn pieces(&mut self, block: &Content, place: Place) -> Vec<Piece> {
        if block.kind != IMAGE && block.kind != HEADING && !block.link.is_empty() {
            let labels = [attribute(block, NAME), &block.text, &block.link];
            let label = labels.into_iter().find(|label| !label.is_empty()).unwrap_or_default();
            return vec![Piece::Link(Target::untitled(&block.link)), Piece::Text(label.to_owned()), Piece::EndLink];
        }
        let chars: Vec<char> = block.text.chars().collect();
        let mut spans = self.spans(block, chars.len());
        if block.kind != IMAGE {
            return nest(block, &chars, spans, place);
        }
        // A link over the whole caption is the image's.
        let is_around = |span: &Span<'_>| matches!(span.style, Style::Link(_)) && span.end - span.start == chars.len();
        let around = spans.iter().position(is_around).map(|position| spans.remove(position).style);
        let mut pieces = vec![Piece::Image(Target::untitled(&block.link))];
        pieces.extend(nest(block, &chars, spans, place));
        pieces.push(Piece::EndImage);
        if let Some(Style::Link(link)) = around {
            pieces.insert(0, Piece::Link(Target::untitled(link)));
            pieces.push(Piece::EndLink);
        }
        pieces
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
                    let Some(spare) = self.spare_link_bytes.checked_sub(link.len()) else { break };
                    self.spare_link_bytes = spare;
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
        let must_close = |span: &Span<'_>| span.end <= at || span.end < link_end || span.style == CODE_STYLE;
        for span in open.drain(open.iter().position(must_close).unwrap_or(open.len())..).rev() {
            tokens.push(Token::Close(span.style));
            opening.extend((span.end > at).then_some(span));
        }
        if at == length {
            return tokens;
        }
        opening.sort_by_key(|span| (span.style == CODE_STYLE, Reverse(span.end), span.style));
        tokens.extend(opening.iter().map(|span| Token::Open(span.style)));
        open.extend(opening);
        let next = open.iter().map(|span| span.end).chain(spans.last().map(|span| span.start)).min().unwrap_or(length);
        tokens.push(Token::Text(at..next));
        at = next;
    }
}

fn nest(block: &Content, chars: &[char], spans: Vec<Span<'_>>, place: Place) -> Vec<Piece> {
    let wraps: HashSet<usize> = match block.attributes.get(WRAPS) {
        Some(Ipld::List(offsets)) if place == Place::Paragraph => offsets.iter().filter_map(number).collect(),
        _ => HashSet::new(),
    };
    let is_visible = |at: usize| chars.get(at).is_some_and(|char| !char.is_whitespace());
    let line_end = |at: usize| match chars[at] {
        ' ' if wraps.contains(&at) && is_visible(at.wrapping_sub(1)) && is_visible(at + 1) => Some(Piece::Wrap),
        '\n' if place == Place::Paragraph && at + 1 < chars.len() => Some(Piece::Break),
        '\n' => Some(Piece::Html("<br>".to_owned())),
        _ => None,
    };
    let text = |range: Range<usize>| {
        let mut pieces = Vec::new();
        let mut start = range.start;
        for (at, end) in range.clone().filter_map(|at| Some((at, line_end(at)?))) {
            pieces.extend([Piece::Text(String::from_iter(&chars[start..at])), end]);
            start = at + 1;
        }
        pieces.into_iter().chain([Piece::Text(String::from_iter(&chars[start..range.end]))])
    };
    let mut pieces = Vec::new();
    let mut in_code = false;
    for token in tokens(spans, chars.len()) {
        match token {
            Token::Open(CODE_STYLE) | Token::Close(CODE_STYLE) => in_code = !in_code,
            Token::Open(Style::Link(link)) => pieces.push(Piece::Link(Target::untitled(link))),
            Token::Close(Style::Link(_)) => pieces.push(Piece::EndLink),
            Token::Open(Style::Mark(Mark::Underline)) => pieces.push(Piece::tag(Mark::Underline, true)),
            Token::Close(Style::Mark(Mark::Underline)) => pieces.push(Piece::tag(Mark::Underline, false)),
            Token::Open(Style::Mark(mark)) => pieces.push(Piece::Open(mark)),
            Token::Close(Style::Mark(mark)) => pieces.push(Piece::Close(mark)),
            Token::Text(range) if !in_code => pieces.extend(text(range)),
            // A code span has no escapes.
            Token::Text(range) if chars[range.clone()].iter().any(|char| "\0\r\n".contains(*char)) => {
                pieces.push(Piece::tag(Mark::Code, true));
                pieces.extend(text(range));
                pieces.push(Piece::tag(Mark::Code, false));
            }
            Token::Text(range) => pieces.push(Piece::Code(String::from_iter(&chars[range]))),
        }
    }
    joined(pieces)
}
