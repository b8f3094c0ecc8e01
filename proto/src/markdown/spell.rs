//! From inline content to its text.
//!
//! Whether a `*` or a `[` is syntax depends on all that is around it. So spellings are tried from the plainest on, and
//! the first that reads back the same is taken. HTML tags can spell the emphasis that delimiters cannot.

use super::{bare_url, html, scan, syntax::*, vocabulary::Mark};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Escapes {
    /// Only what could be syntax by what stands outside the block, or be taken for a tag.
    Few,
    /// What could be syntax, except in a bare address: a backslash there would become part of its link.
    OutsideUrls,
    All,
}

/// The best spelling that there is.
pub(super) fn spell(pieces: &[Piece], place: Place) -> String {
    exactly(pieces, place).unwrap_or_else(|| {
        let tagged = tagged(pieces);
        exactly(&tagged, place).unwrap_or_else(|| write(&tagged, place, Escapes::All, "*"))
    })
}

/// A spelling that reads back as these very pieces.
pub(super) fn exactly(pieces: &[Piece], place: Place) -> Option<String> {
    let is_prose =
        |piece: &Piece| matches!(piece, Piece::Text(_)) || *piece == Piece::Wrap && place == Place::Paragraph;
    let escaped = pieces.iter().all(is_prose).then(|| write(pieces, place, Escapes::All, "*"));
    let mut tried = Vec::new();
    for escapes in [Escapes::Few, Escapes::OutsideUrls, Escapes::All] {
        for italic in ["*", "_"] {
            let text = write(pieces, place, escapes, italic);
            if escaped.as_ref() == Some(&text)
                || !tried.contains(&text) && scan::inline(&text, place).is_some_and(|read| read == pieces)
            {
                return Some(text);
            }
            tried.push(text);
        }
    }
    None
}

/// Where the text of a heading is spelled: one of several lines is a paragraph with a line under it.
pub(super) fn heading_place(pieces: &[Piece]) -> Place {
    if pieces.iter().any(Piece::ends_a_line) { Place::Paragraph } else { Place::Heading }
}

/// The numeric character reference, which has no meaning as syntax anywhere.
pub(super) fn entity(char: char) -> String {
    format!("&#{};", u32::from(char))
}

fn write(pieces: &[Piece], place: Place, escapes: Escapes, italic: &str) -> String {
    let has_lines = place == Place::Paragraph;
    let mut output = String::new();
    let mut targets = Vec::new();
    let mut rest = pieces;
    while let [piece, after @ ..] = rest {
        rest = after;
        if matches!(piece, Piece::Link(_) | Piece::Note(_)) && output.ends_with('!') {
            output.insert(output.len() - 1, '\\');
        }
        match piece {
            Piece::Text(text) => escape(&mut output, text, matches!(rest, [] | [Piece::Wrap, ..]), escapes),
            Piece::Code(code) => code_span(&mut output, code),
            Piece::Wrap => output.push(if has_lines { '\n' } else { ' ' }),
            Piece::Break => output.push_str(if has_lines { "\\\n" } else { "<br>" }),
            Piece::Html(tag) => {
                // So far in, nothing starts a block.
                let line_end = if has_lines { "\n    " } else { " " };
                if output.ends_with('\n') && escapes == Escapes::All {
                    output.push_str("    ");
                }
                output.push_str(&tag.replace('\n', line_end));
            }
            Piece::Note(label) => output.extend(["[^", label, "]"]),
            Piece::Open(mark) | Piece::Close(mark) => output.push_str(match mark {
                Mark::Bold => "**",
                Mark::Strike => "~~",
                _ => italic,
            }),
            Piece::Link(target) => match rest {
                [Piece::Text(text), Piece::EndLink, after @ ..] if escapes != Escapes::All && is_own(text, target) => {
                    output.extend(["<", text, ">"]);
                    rest = after;
                }
                _ => {
                    output.push('[');
                    targets.push(target);
                }
            },
            Piece::Image(target) => {
                output.push_str("![");
                targets.push(target);
            }
            Piece::EndLink | Piece::EndImage => targets.pop().into_iter().for_each(|target| close(&mut output, target)),
        }
    }
    if place == Place::Cell { output.replace('|', "\\|") } else { output }
}

/// Whether a link's text is its own address, on the web or for mail.
fn is_own(text: &str, Target { url, title }: &Target) -> bool {
    let is_web = url == text && (url.starts_with("https://") || url.starts_with("http://"));
    let is_mail = url.strip_prefix("mailto:") == Some(text) && text.contains('@');
    title.is_empty() && (is_web || is_mail) && !text.contains([' ', '<', '>', '&'])
}

fn code_span(output: &mut String, code: &str) {
    let ticks = "`".repeat(1 + code.split(|char| char != '`').map(str::len).max().unwrap_or(0));
    let has_spaces = code.starts_with(' ') && code.ends_with(' ') && code.contains(|char| char != ' ');
    let pad = if code.starts_with('`') || code.ends_with('`') || has_spaces { " " } else { "" };
    output.extend([&ticks, pad, code, pad, &ticks]);
}

fn close(output: &mut String, Target { url, title }: &Target) {
    let bracketed = url.contains([' ', '(', ')']) || url.is_empty() && !title.is_empty();
    output.push_str(if bracketed { "](<" } else { "](" });
    quote(output, url, "\\<>`");
    if bracketed {
        output.push('>');
    }
    if !title.is_empty() {
        output.push_str(" \"");
        quote(output, title, "\\\"`<");
        output.push('"');
    }
    output.push(')');
}

fn quote(output: &mut String, text: &str, special: &str) {
    for (at, char) in text.char_indices() {
        match char {
            _ if html::entity_length(&text[at..]).is_some() => output.push_str("&amp;"),
            _ if special.contains(char) => output.extend(['\\', char]),
            _ if char.is_ascii_control() => output.push_str(&entity(char)),
            _ => output.push(char),
        }
    }
}

/// Writes a text so that it does not read as syntax.
fn escape(output: &mut String, text: &str, ends_line: bool, escapes: Escapes) {
    let mut urls = bare_url::find(if escapes == Escapes::OutsideUrls { text } else { "" }).peekable();
    for (at, char) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + char.len_utf8()..]);
        let starts_line = output.is_empty() || output.ends_with('\n');
        let is_last = ends_line && after.is_empty();
        let is_always_syntax = match char {
            '<' => after.starts_with(|next: char| next.is_ascii_alphabetic() || "/!?".contains(next)),
            '-' | ':' => starts_line,
            '[' => output.is_empty() && [" ]", "x]", "X]"].iter().any(|task| after.starts_with(task)),
            _ => false,
        };
        let may_be_syntax = match char {
            '\\' | '*' | '[' | ']' | '<' | '`' | '~' => true,
            '_' => !(before.ends_with(char::is_alphanumeric) && after.starts_with(char::is_alphanumeric)),
            '&' => html::entity_length(&text[at..]).is_some(),
            '^' => output.ends_with('['),
            '(' | ':' => before.is_empty() && output.ends_with(']'),
            '#' => starts_line || is_last,
            '>' | '+' | '=' | '|' => starts_line,
            '.' | ')' => {
                let mut line = output.bytes().rev().take(11).skip_while(u8::is_ascii_digit);
                !starts_line && line.next().is_none_or(|byte| byte == b'\n')
            }
            _ => false,
        };
        urls.next_if(|url| url.end <= at);
        let is_spared = escapes == Escapes::Few || urls.peek().is_some_and(|url| url.contains(&at));
        let at_edge = starts_line || is_last;
        match char {
            _ if char.is_ascii_control() && char != '\t' || char.is_whitespace() && at_edge => {
                output.push_str(&entity(char));
            }
            _ if is_always_syntax || may_be_syntax && !is_spared => output.extend(['\\', char]),
            _ => output.push(char),
        }
    }
}
