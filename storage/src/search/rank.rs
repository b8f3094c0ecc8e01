//! Rank and snippets, each from one entry's own text and the query.

use std::ops::ControlFlow;

use super::words;
use crate::model::Map;

/// The length, in words, that counts as ordinary. A constant, since the mean length would count hidden documents.
const USUAL_WORDS: u64 = 300;
const SNIPPET_CHARS: usize = 200;
/// How much of a snippet may come before its first match.
const LEAD_CHARS: usize = 60;

/// The least that a word in the title weighs, and more than any other does.
pub(super) const TITLE_WEIGHT: u8 = 100;

/// A text's distinct words, each with its weight.
pub(super) struct Analysed {
    letters: String,
    /// For each word in turn, its length and its weight.
    words: Vec<(u8, u8)>,
}

impl Analysed {
    pub(super) fn count(&self) -> i64 {
        self.words.len() as i64
    }

    pub(super) fn words(&self) -> impl Iterator<Item = (&str, u8)> {
        let mut rest = &self.letters[..];
        self.words.iter().map(move |&(length, weight)| {
            let word;
            (word, rest) = rest.split_at(length.into());
            (word, weight)
        })
    }
}

/// A word in the title weighs 100 to 150, more in a short one. The text adds under 100, by BM25's term frequency.
pub(super) fn analyse(title: &str, text: &str) -> Analysed {
    let mut letters = String::with_capacity(title.len() + text.len());
    // For each word as it comes, where it ends in `letters`.
    let mut ends = Vec::new();
    let [title_words, text_words] = [title, text].map(|text| {
        let before = ends.len();
        _ = words::each(text, |_, word| {
            letters.push_str(word);
            ends.push(letters.len());
            ControlFlow::<()>::Continue(())
        });
        (ends.len() - before) as u64
    });
    let mut counts = Map::<&str, [u64; 2]>::with_capacity_and_hasher(ends.len().min(1024), Default::default());
    let mut start = 0;
    for (index, end) in (0..).zip(ends) {
        counts.entry(&letters[start..end]).or_default()[usize::from(index >= title_words)] += 1;
        start = end;
    }
    let mut analysed = Analysed { letters: String::new(), words: Vec::with_capacity(counts.len()) };
    for (word, [in_title, in_text]) in counts {
        let title = if in_title > 0 { u64::from(TITLE_WEIGHT) + 50 / title_words } else { 0 };
        let text = 100_000 * in_text / (1000 * in_text + 300 + 900 * text_words / USUAL_WORDS);
        analysed.letters.push_str(word);
        // A word has little more than 128 bytes, and the weights add up to less than 250.
        analysed.words.push((word.len() as u8, (title + text) as u8));
    }
    analysed
}

/// One line of plain text around the first word of the query that the text has, or else its start.
pub(super) fn snippet(text: &str, query: &[String]) -> String {
    let text = &*scrim_proto::text::nfc(text);
    let first = words::each(text, |at, word| match query.iter().any(|wanted| wanted == word) {
        true => ControlFlow::Break(at),
        false => ControlFlow::Continue(()),
    });
    let first = first.break_value().unwrap_or(0);
    let start = match text[..first].char_indices().nth_back(LEAD_CHARS) {
        Some((cut, _)) => cut + text[cut..first].find(char::is_whitespace).unwrap_or(0),
        None => 0,
    };
    let end = match text[start..].char_indices().nth(SNIPPET_CHARS) {
        Some((cut, _)) => first + text[first..start + cut].rfind(char::is_whitespace).unwrap_or(start + cut - first),
        None => text.len(),
    };
    let parts = text[start..end].split(|char: char| char.is_whitespace() || char.is_control());
    let line = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ");
    format!("{}{line}{}", if start > 0 { "…" } else { "" }, if end < text.len() { "…" } else { "" })
}
