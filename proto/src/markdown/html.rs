//! As much HTML as it takes to tell tags from text, and to find the links in them. Each byte is read about once.

use std::ops::Range;

use pulldown_cmark::{Event, Parser};

/// The elements that a browser sets on lines of their own.
const BLOCK_ELEMENTS: &str = "address article aside blockquote body caption center dd details dialog div dl dt \
    fieldset figcaption figure footer form h1 h2 h3 h4 h5 h6 head header hr html legend li main menu nav ol p pre \
    section summary table tbody tfoot thead tr ul";
/// The elements that have no end tag.
const VOID_ELEMENTS: &str = "area base br col embed hr img input link meta param source track wbr";
const OTHER_ELEMENTS: &str = "a abbr audio b bdi bdo big button canvas cite code colgroup data del dfn em font i \
    iframe ins kbd label map mark meter noscript object option picture progress q rp rt ruby s samp select small span \
    strike strong sub sup svg td textarea th time title tt u var video";

/// The longest name of a character, with its `&` and its `;`.
const MAX_ENTITY_BYTES: usize = 33;

pub(super) enum Token<'a> {
    Text,
    Tag(Tag<'a>),
    /// The start of a comment, or of something that a browser takes for one, which runs to this text.
    Opening(&'static str),
}

pub(super) struct Tag<'a> {
    source: &'a str,
    /// In lower case.
    pub(super) name: String,
    pub(super) opens: bool,
    attributes: Vec<Attribute<'a>>,
}

struct Attribute<'a> {
    name: &'a str,
    /// Where its value is in the tag, quotes included.
    value: Range<usize>,
}

/// The first token of some HTML that is not empty, and its length.
pub(super) fn first_token(html: &str) -> (Token<'_>, usize) {
    for (start, end) in [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">")] {
        if html.starts_with(start) {
            // The dashes of `<!-->` end it too.
            return (Token::Opening(end), if start == "<?" { 1 } else { 2 });
        }
    }
    match html.strip_prefix("</").or_else(|| html.strip_prefix('<')) {
        Some(rest) if rest.starts_with(|char: char| char.is_ascii_alphabetic()) => tag(html, html.len() - rest.len()),
        Some(_) => (Token::Text, 1),
        None => (Token::Text, html.find('<').unwrap_or(html.len())),
    }
}

/// Each token, with its source.
pub(super) fn tokens(mut html: &str) -> impl Iterator<Item = (Token<'_>, &str)> {
    std::iter::from_fn(move || {
        let (token, length) = (!html.is_empty()).then(|| first_token(html))?;
        let source;
        (source, html) = html.split_at(length);
        Some((token, source))
    })
}

/// Reads a tag whose name starts at an offset. If it is never closed, what was read of it is text.
fn tag(html: &str, name_start: usize) -> (Token<'_>, usize) {
    let until = |from: usize, ends: &dyn Fn(char) -> bool| html[from..].find(ends).map_or(html.len(), |at| from + at);
    let word = |from: usize, ends: &str| until(from, &|char| char.is_ascii_whitespace() || ends.contains(char));
    let past = |from: usize, more: &str| until(from, &|char| !char.is_ascii_whitespace() && !more.contains(char));
    let mut at = word(name_start, "/<>");
    let name = html[name_start..at].to_ascii_lowercase();
    let mut attributes = Vec::new();
    loop {
        at = past(at, "/=");
        match html.as_bytes().get(at) {
            Some(b'>') => {
                return (Token::Tag(Tag { source: &html[..=at], name, opens: name_start == 1, attributes }), at + 1);
            }
            Some(b'<') | None => return (Token::Text, at),
            Some(_) => {}
        }
        let name = &html[at..word(at, "/<>=")];
        at = past(at + name.len(), "");
        let mut value = at..at;
        if html[at..].starts_with('=') {
            let start = past(at + 1, "");
            at = match html[start..].chars().next() {
                Some(quote @ ('"' | '\'')) => match html[start + 1..].find(quote) {
                    Some(length) => start + length + 2,
                    None => return (Token::Text, start),
                },
                _ => word(start, "<>"),
            };
            value = start..at;
        }
        attributes.push(Attribute { name, value });
    }
}

impl Tag<'_> {
    fn is_one_of(&self, names: &str) -> bool {
        names.split(' ').any(|name| name == self.name)
    }

    pub(super) fn is_block(&self) -> bool {
        self.is_one_of(BLOCK_ELEMENTS)
    }

    pub(super) fn is_void(&self) -> bool {
        self.is_one_of(VOID_ELEMENTS)
    }

    pub(super) fn is_known(&self) -> bool {
        self.is_block() || self.is_void() || self.is_one_of(OTHER_ELEMENTS)
    }

    fn find(&self, name: &str) -> Option<Range<usize>> {
        let attribute = self.attributes.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name))?;
        Some(attribute.value.clone())
    }

    pub(super) fn attribute(&self, name: &str) -> Option<String> {
        let value = &self.source[self.find(name)?];
        Some(decode(if value.starts_with(['"', '\'']) { &value[1..value.len() - 1] } else { value }))
    }

    fn link_attribute(&self) -> Option<&'static str> {
        match self.name.as_str() {
            "a" if self.opens => Some("href"),
            "img" if self.opens => Some("src"),
            _ => None,
        }
    }

    /// Where it leads, if it is a link, or what it shows, if it is an image.
    pub(super) fn link(&self) -> Option<String> {
        Some(self.attribute(self.link_attribute()?)?.trim_ascii().to_owned())
    }

    /// The other addresses that a browser would fetch for it.
    pub(super) fn other_links(&self) -> impl Iterator<Item = String> {
        let names = ["src", "srcset", "poster", "data"].into_iter();
        names.filter(|&name| Some(name) != self.link_attribute()).filter_map(|name| self.attribute(name))
    }
}

/// Replaces each [link](Tag::link) that `new` has another for.
pub(super) fn relink<'a>(html: &str, new: impl Fn(&str) -> Option<&'a String>) -> String {
    let relinked = |tag: &Tag<'_>| {
        let link = new(&tag.link()?)?.replace('&', "&amp;").replace('"', "&quot;");
        let value = tag.find(tag.link_attribute()?)?;
        Some(format!("{}\"{link}\"{}", &tag.source[..value.start], &tag.source[value.end..]))
    };
    let rewrite = |(token, source): (Token<'_>, &str)| match token {
        Token::Tag(tag) => relinked(&tag).unwrap_or_else(|| source.to_owned()),
        _ => source.to_owned(),
    };
    tokens(html).map(rewrite).collect()
}

/// The length of the character reference that a text starts with, going by its form alone.
pub(super) fn entity_length(text: &str) -> Option<usize> {
    let name = text.strip_prefix('&')?.bytes().take(MAX_ENTITY_BYTES);
    let length = 1 + name.take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'#').count();
    text[length..].starts_with(';').then_some(length + 1)
}

/// Replaces character references. Markdown's are HTML's, so its parser has the names.
pub(super) fn decode(mut text: &str) -> String {
    let mut decoded = String::new();
    while let Some(start) = text.find('&') {
        let end = start + entity_length(&text[start..]).unwrap_or(1);
        decoded.push_str(&text[..start]);
        for event in Parser::new(&text[start..end]) {
            if let Event::Text(characters) = event {
                decoded.push_str(&characters);
            }
        }
        text = &text[end..];
    }
    decoded + text
}
