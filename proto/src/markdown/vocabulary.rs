//! The names that the network's apps give to types of blocks, attributes and annotations.

use crate::blob::{Content, Ipld};

pub(super) const PARAGRAPH: &str = "Paragraph";
pub(super) const HEADING: &str = "Heading";
pub(super) const CODE: &str = "Code";
pub(super) const MATH: &str = "Math";
pub(super) const IMAGE: &str = "Image";
pub(super) const FILE: &str = "File";

pub(super) const CHILDREN_TYPE: &str = "childrenType";
pub(super) const ORDERED: &str = "Ordered";
pub(super) const UNORDERED: &str = "Unordered";
pub(super) const BLOCKQUOTE: &str = "Blockquote";

pub(super) const LANGUAGE: &str = "language";
pub(super) const MATH_LANGUAGE: &str = "math";
pub(super) const NAME: &str = "name";
pub(super) const SIZE: &str = "size";

pub(super) const LINK: &str = "Link";

/// Sections nest this deep, since Markdown has six levels and the first is the title's.
pub(super) const SECTION_LEVELS: usize = 5;

/// An annotation that only formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    Bold,
    Italic,
    Strike,
    Underline,
    Code,
}

impl Mark {
    pub(super) const ALL: [Self; 5] = [Self::Bold, Self::Italic, Self::Strike, Self::Underline, Self::Code];

    pub(super) fn name(self) -> &'static str {
        ["Bold", "Italic", "Strike", "Underline", "Code"][self as usize]
    }

    /// The HTML elements that mean it, the one to write first.
    pub(super) fn elements(self) -> &'static [&'static str] {
        [&["strong", "b"][..], &["em", "i"], &["del", "s"], &["u"], &["code"]][self as usize]
    }
}

pub(super) fn block(kind: &str, text: impl Into<String>) -> Content {
    Content { kind: kind.to_owned(), text: text.into(), ..Content::default() }
}

/// Sets an attribute, unless the value is empty.
pub(super) fn with(mut block: Content, key: &str, value: &str) -> Content {
    if !value.is_empty() {
        block.attributes.insert(key.to_owned(), value.into());
    }
    block
}

/// An attribute's text, or nothing.
pub(super) fn attribute<'a>(block: &'a Content, key: &str) -> &'a str {
    match block.attributes.get(key) {
        Some(Ipld::String(text)) => text,
        _ => "",
    }
}
