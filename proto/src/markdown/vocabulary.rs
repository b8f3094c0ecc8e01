//! The names of types of blocks, attributes and annotations: the network's, and the keys that Scrim adds.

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
pub(super) const IS_HEADER: &str = "isHeader";

pub(super) const LINK: &str = "Link";

// The apps pass over the keys from here on. `docs/markdown.md` says what each holds.
pub(super) const ALIGN: &str = "align";
pub(super) const CHECKED: &str = "checked";
pub(super) const CONTINUES: &str = "continues";
pub(super) const FOOTNOTE: &str = "footnote";
pub(super) const INFO: &str = "info";
pub(super) const LEVEL: &str = "level";
pub(super) const LOOSE: &str = "loose";
pub(super) const RULE: &str = "rule";
pub(super) const SPAN: &str = "span";
pub(super) const START: &str = "start";
pub(super) const WRAPS: &str = "wraps";
pub(super) const FRONT_MATTER_SOURCE: &str = "frontMatter";
pub(super) const HTML_SOURCE: &str = "html";
pub(super) const INLINE_SOURCE: &str = "markdown";
pub(super) const TITLE_SOURCE: &str = "title";

/// Whether it is the Markdown that decides an attribute of a block. Any other is the apps', such as an image's width.
pub fn is_own_key(key: &str) -> bool {
    let extra = [ALIGN, CHECKED, CONTINUES, FOOTNOTE, INFO, LEVEL, LOOSE, RULE, SPAN, START, WRAPS];
    let sources = [FRONT_MATTER_SOURCE, HTML_SOURCE, INLINE_SOURCE, TITLE_SOURCE];
    [CHILDREN_TYPE, LANGUAGE].contains(&key) || extra.contains(&key) || sources.contains(&key)
}

/// The text of a rule, for which the apps have no block.
pub(super) const RULE_TEXT: &str = "———";

/// What a task's text starts with.
pub(super) fn task_prefix(checked: bool) -> &'static str {
    if checked { "☑ " } else { "☐ " }
}

/// What a footnote's text starts with.
pub(super) fn footnote_prefix(label: &str) -> String {
    format!("[{label}] ")
}

/// The level of a heading that has no `level`, inside this many sections. The first level is the title's.
pub(super) fn usual_level(sections: usize) -> usize {
    (2 + sections).min(6)
}

/// An annotation that only formats. Of two over the same text, the earlier is written outside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Mark {
    Italic,
    Bold,
    Strike,
    Underline,
    Code,
}

impl Mark {
    pub(super) const ALL: [Self; 5] = [Self::Italic, Self::Bold, Self::Strike, Self::Underline, Self::Code];

    pub(super) fn name(self) -> &'static str {
        ["Italic", "Bold", "Strike", "Underline", "Code"][self as usize]
    }

    /// The HTML elements that mean it, the one to write first.
    pub(super) fn elements(self) -> &'static [&'static str] {
        match self {
            Self::Italic => &["em", "i"],
            Self::Bold => &["strong", "b", "summary", "th"],
            Self::Strike => &["del", "s", "strike"],
            Self::Underline => &["u", "ins"],
            Self::Code => &["code", "kbd", "samp", "tt"],
        }
    }
}

pub(super) fn block(kind: &str, text: impl Into<String>) -> Content {
    Content { kind: kind.to_owned(), text: text.into(), ..Content::default() }
}

/// Sets an attribute, unless the value is empty.
pub(super) fn with(mut block: Content, key: &str, value: &str) -> Content {
    if !value.is_empty() {
        set(&mut block, key, value);
    }
    block
}

pub(super) fn set(block: &mut Content, key: &str, value: impl Into<Ipld>) {
    block.attributes.insert(key.to_owned(), value.into());
}

/// An attribute's text, or nothing.
pub(super) fn attribute<'a>(block: &'a Content, key: &str) -> &'a str {
    match block.attributes.get(key) {
        Some(Ipld::String(text)) => text,
        _ => "",
    }
}

pub(super) fn flag(block: &Content, key: &str) -> Option<bool> {
    match block.attributes.get(key) {
        Some(&Ipld::Bool(value)) => Some(value),
        _ => None,
    }
}

/// A whole number that is not negative. One that has passed through the network's API comes back as a float.
pub(super) fn number(value: &Ipld) -> Option<usize> {
    match *value {
        Ipld::Integer(value) => value.try_into().ok(),
        Ipld::Float(value) if value >= 0.0 && value.fract() == 0.0 => Some(value as usize),
        _ => None,
    }
}

pub(super) fn numbers(values: impl IntoIterator<Item = usize>) -> Ipld {
    Ipld::List(values.into_iter().map(Ipld::from).collect())
}
