//! The addresses in plain text that GitHub makes links of.

use std::ops::Range;

/// Where each one is.
pub(super) fn find(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut done = 0;
    text.match_indices(['h', 'w']).filter_map(move |(start, _)| {
        let length = (start >= done).then(|| length(&text[start..], text[..start].chars().next_back()))??;
        done = start + length;
        Some(start..done)
    })
}

/// Where one leads.
pub(super) fn target(url: &str) -> String {
    if url.starts_with("www.") { format!("http://{url}") } else { url.to_owned() }
}

fn length(text: &str, before: Option<char>) -> Option<usize> {
    let host = match text.strip_prefix("https://").or_else(|| text.strip_prefix("http://")) {
        Some(host) if before.is_none_or(|char| !char.is_ascii_alphabetic()) => host,
        _ if before.is_none_or(|char| char.is_whitespace() || "*_~(".contains(char)) => text.strip_prefix("www.")?,
        _ => return None,
    };
    if !host.starts_with(char::is_alphanumeric) {
        return None;
    }
    let mut url = text.split(|char: char| char.is_whitespace() || char.is_control() || char == '<').next()?;
    // Punctuation at the end is the sentence's, and so is a bracket that the address did not open.
    let mut unopened = url.matches(')').count().saturating_sub(url.matches('(').count());
    loop {
        url = url.trim_end_matches(['?', '!', '.', ',', ':', ';', '*', '_', '~', '\'', '"']);
        match url.strip_suffix(')') {
            Some(shorter) if unopened > 0 => url = shorter,
            _ => return Some(url.len()),
        }
        unopened -= 1;
    }
}
