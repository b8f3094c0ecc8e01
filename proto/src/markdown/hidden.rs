//! The HTML that a browser does not show. Once it has begun, it hides the Markdown that follows too, up to its end.

use super::{
    html::{self, Tag, Token},
    notice::{Notice, NoticeKind},
};

const COMMENT_END: &str = "-->";

/// Is given a file's content in reading order, and gives back what is shown of it.
#[derive(Default)]
pub(super) struct Hider {
    hiding: Option<Hiding>,
    /// How many parts have been taken out.
    pub(super) cuts: usize,
    pub(super) notices: Vec<Notice>,
}

struct Hiding {
    end: End,
    first_line: usize,
    /// Whether it may run past the block that it began in.
    spans_blocks: bool,
}

enum End {
    Text(&'static str),
    /// The end tag of an element, of which this many are open.
    Element {
        name: String,
        open: usize,
    },
}

impl Hider {
    pub(super) fn is_hiding(&self) -> bool {
        self.hiding.is_some()
    }

    /// What is shown of an HTML block, or of one tag in a paragraph. It starts on a line.
    pub(super) fn html(&mut self, mut html: &str, mut line: usize, is_block: bool) -> String {
        let mut shown = String::new();
        while !html.is_empty() {
            let length =
                if self.is_hiding() { self.skip(html, line) } else { self.take(html, line, is_block, &mut shown) };
            line += line_ends(&html[..length]);
            html = &html[length..];
        }
        shown
    }

    /// What is shown of a text. Markdown escapes a `-->` in it, but its author means it to end a comment.
    pub(super) fn text<'a>(&mut self, text: &'a str, line: usize) -> &'a str {
        match self.hiding {
            None => text,
            Some(Hiding { end: End::Text(_), .. }) => &text[self.skip(text, line)..],
            Some(_) => {
                self.cuts += 1;
                ""
            }
        }
    }

    pub(super) fn end_block(&mut self, line: usize) {
        if self.hiding.as_ref().is_some_and(|hiding| !hiding.spans_blocks) {
            self.end(line);
        }
    }

    pub(super) fn end(&mut self, line: usize) {
        if let Some(Hiding { end, first_line, .. }) = self.hiding.take() {
            let kind = if matches!(end, End::Text(COMMENT_END)) { NoticeKind::Comment } else { NoticeKind::HiddenHtml };
            self.notices.push(kind.over(first_line, line.max(first_line)));
        }
    }

    /// Shows the first token, or starts to hide with it. Returns its length.
    fn take(&mut self, html: &str, first_line: usize, is_block: bool, shown: &mut String) -> usize {
        let (token, length) = html::first_token(html);
        let (end, spans_blocks) = match token {
            Token::Opening(end) => (End::Text(end), end == COMMENT_END),
            Token::Tag(tag) if tag.opens && tag.name == "script" => (End::Text("</script>"), is_block),
            Token::Tag(tag) if tag.opens && tag.name == "style" => (End::Text("</style>"), is_block),
            Token::Tag(tag) if tag.opens && is_hidden(&tag) => {
                let open = usize::from(!tag.is_void());
                (End::Element { name: tag.name, open }, is_block)
            }
            _ => {
                shown.push_str(&html[..length]);
                return length;
            }
        };
        let is_over = matches!(end, End::Element { open: 0, .. });
        self.hiding = Some(Hiding { end, first_line, spans_blocks });
        self.cuts += 1;
        if is_over {
            self.end(first_line + line_ends(&html[..length]));
        }
        length
    }

    /// Passes over some of what is hidden, and returns its length.
    fn skip(&mut self, html: &str, line: usize) -> usize {
        let Some(hiding) = &mut self.hiding else { return 0 };
        let (length, is_over) = match &mut hiding.end {
            End::Text(end) => {
                let mut windows = html.as_bytes().windows(end.len());
                let found = windows.position(|window| window.eq_ignore_ascii_case(end.as_bytes()));
                found.map_or((html.len(), false), |at| (at + end.len(), true))
            }
            End::Element { name, open } => {
                let (token, length) = html::first_token(html);
                if let Token::Tag(tag) = token
                    && tag.name == *name
                {
                    *open = if tag.opens { *open + 1 } else { *open - 1 };
                }
                (length, *open == 0)
            }
        };
        self.cuts += 1;
        if is_over {
            self.end(line + line_ends(&html[..length]));
        }
        length
    }
}

fn is_hidden(tag: &Tag<'_>) -> bool {
    let style: String = tag.attribute("style").unwrap_or_default().split_whitespace().collect();
    tag.name == "template"
        || tag.attribute("hidden").is_some() && tag.is_known()
        || ["display:none", "visibility:hidden"].iter().any(|rule| style.to_ascii_lowercase().contains(rule))
}

fn line_ends(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}
