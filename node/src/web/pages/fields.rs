//! Reads what signers wrote into attributes, which may be of any type and any length.

use maud::{Markup, html};
use scrim_proto::{
    Millis, Resource,
    blob::{Content, Ipld},
    document::Document,
};

use crate::web::veil;

pub(super) const NAME_CHARS: usize = 200;
pub(super) const SUMMARY_CHARS: usize = 300;

pub(super) fn text(value: Option<&Ipld>) -> &str {
    if let Some(Ipld::String(text)) = value { text } else { "" }
}

/// A whole number, which clients also write as a float or as text.
pub(super) fn number(value: Option<&Ipld>) -> Option<u64> {
    match value? {
        Ipld::Integer(number) => u64::try_from(*number).ok(),
        Ipld::Float(number) if *number >= 0.0 => Some(*number as u64),
        Ipld::String(text) => text.trim().parse().ok(),
        _ => None,
    }
}

pub(super) fn flag(value: Option<&Ipld>) -> Option<bool> {
    if let Some(Ipld::Bool(flag)) = value { Some(*flag) } else { None }
}

pub(super) fn attribute<'a>(block: &'a Content, key: &str) -> &'a str {
    text(block.attributes.get(key))
}

/// The start of a text as one line, without the characters that XML forbids or that turn the text after them round.
pub(super) fn line(text: &str, most: usize) -> String {
    let unfit = |char: &char| matches!(u32::from(*char), 0x202a..=0x202e | 0x2066..=0x2069 | 0xfffc | 0xfffe | 0xffff);
    let start = &text[..text.char_indices().nth(most).map_or(text.len(), |(end, _)| end)];
    let clean: String =
        start.chars().filter(|char| !unfit(char)).map(|char| if char.is_control() { ' ' } else { char }).collect();
    let words = Vec::from_iter(clean.split_whitespace()).join(" ");
    if start.len() < text.len() { words + "…" } else { words }
}

/// A document's title, or else the last name in its path.
pub(super) fn title(document: &Document, at: &Resource) -> String {
    title_or_path(document.title(), at)
}

pub(super) fn title_or_path(title: &str, at: &Resource) -> String {
    let names = [title, at.path().rsplit('/').next().unwrap_or_default()].map(|name| line(name, NAME_CHARS));
    names.into_iter().find(|name| !name.is_empty()).unwrap_or_else(|| "Home".into())
}

pub(super) fn summary(document: &Document) -> String {
    line(text(document.attribute("summary")), SUMMARY_CHARS)
}

/// Its summary, or else how it begins.
pub(super) fn description(document: &Document) -> String {
    let summary = summary(document);
    if !summary.is_empty() {
        return summary;
    }
    let mut paragraphs = document.outline().take(32).filter(|block| block.kind == "Paragraph");
    paragraphs.find(|block| !block.text.is_empty()).map(|block| line(&block.text, 200)).unwrap_or_default()
}

fn dated(ts: Millis, format: &str) -> Markup {
    let time = veil::timestamp(ts);
    html! { time datetime=(format!("{time:.0}")) { (time.strftime(format)) } }
}

/// A day in UTC, since a page is the same for every reader.
pub(super) fn day(ts: Millis) -> Markup {
    dated(ts, "%-d %B %Y")
}

pub(super) fn minute(ts: Millis) -> Markup {
    dated(ts, "%-d %B %Y, %H:%M UTC")
}

pub(super) fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
