//! The YAML between two `---` lines at the top of a file.

use crate::yaml;

/// A file, taken apart.
#[derive(Default)]
pub(super) struct Parts<'a> {
    pub(super) title: Option<String>,
    /// The front matter less the title.
    pub(super) other: String,
    pub(super) body: &'a str,
}

pub(super) fn split(text: &str) -> Parts<'_> {
    let Some((matter, body)) = fenced(text) else { return Parts { body: text, ..Parts::default() } };
    let entries: Vec<_> = yaml::entries(matter).collect();
    // Prose between two rules is not front matter.
    if entries.iter().find(|entry| !entry.is_blank()).and_then(yaml::Entry::pair).is_none() {
        return Parts { body: text, ..Parts::default() };
    }
    let titled = |wanted: &str| {
        entries.iter().find_map(|entry| {
            let (_, value) = entry.pair().filter(|(key, _)| *key == wanted)?;
            Some((entry.line, yaml::scalar(value).trim().to_owned())).filter(|(_, title)| !title.is_empty())
        })
    };
    let (line, title) = titled("title").or_else(|| titled("name")).unzip();
    let other = entries.iter().filter(|entry| Some(entry.line) != line).map(|entry| entry.source).collect();
    Parts { title, other, body }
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
