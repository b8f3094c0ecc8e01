//! The YAML between two `---` lines at the top of a file.

use super::notice::{Notice, NoticeKind};
use crate::yaml;

/// A file, taken apart.
#[derive(Default)]
pub(super) struct Parts<'a> {
    pub(super) title: Option<String>,
    /// The front matter less its comments.
    pub(super) source: String,
    /// That, less the title.
    pub(super) other: String,
    pub(super) notices: Vec<Notice>,
    pub(super) body: &'a str,
    /// How many lines come before the body.
    pub(super) lines: usize,
}

pub(super) fn split(text: &str) -> Parts<'_> {
    let Some((matter, body)) = fenced(text) else { return Parts { body: text, ..Parts::default() } };
    let (plain, comments) = yaml::without_comments(matter);
    let entries = Vec::from_iter(yaml::entries(&plain).filter(|entry| !entry.is_blank()));
    // Prose between two rules is not front matter.
    if entries.first().and_then(yaml::Entry::pair).is_none() {
        return Parts { body: text, ..Parts::default() };
    }
    let titled = |wanted: &str| {
        entries.iter().find_map(|entry| {
            let (_, value) = entry.pair().filter(|(key, _)| *key == wanted)?;
            Some((entry.line, yaml::scalar(value).trim().to_owned())).filter(|(_, title)| !title.is_empty())
        })
    };
    let (title_line, title) = titled("title").or_else(|| titled("name")).unzip();
    let without = |line: Option<usize>| {
        let kept = entries.iter().filter(|entry| Some(entry.line) != line);
        let lines: Vec<&str> = kept.flat_map(|entry| entry.source.lines()).map(str::trim_end).collect();
        lines.join("\n").trim_end().to_owned()
    };
    let lines_before = |rest: &str| text[..text.len() - rest.len()].matches('\n').count();
    let opening = 1 + lines_before(text.trim_start());
    let mut notices: Vec<_> = comments.iter().map(|line| NoticeKind::Comment.at(opening + line)).collect();
    let other = without(title_line);
    if !other.is_empty() {
        notices.push(NoticeKind::FrontMatter.over(opening + 1, opening + matter.lines().count()));
    }
    Parts { title, source: without(None), other, notices, body, lines: lines_before(body) }
}

/// Puts YAML between its two lines.
pub(super) fn fence(matter: &str) -> String {
    format!("---\n{matter}\n---\n")
}

fn fenced(text: &str) -> Option<(&str, &str)> {
    let (_, rest) = text.trim_start().split_once('\n').filter(|(first, _)| first.trim_end() == "---")?;
    let mut length = 0;
    for line in rest.split_inclusive('\n') {
        if matches!(line.trim_end(), "---" | "...") {
            return Some((&rest[..length], &rest[length + line.len()..]));
        }
        length += line.len();
    }
    None
}
