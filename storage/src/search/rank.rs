//! Rank and snippets, each from one entry's own text and the query.

use std::{collections::BTreeMap, ops::ControlFlow};

use super::words;
use crate::model::Map;

/// The length, in words, that counts as ordinary. A constant, since the mean length would count hidden documents.
const USUAL_WORDS: u64 = 300;
const SNIPPET_CHARS: usize = 200;
/// How much of a snippet may come before its first match.
const LEAD_CHARS: usize = 60;

/// A text, ready to be stored.
pub(super) struct Analysed {
    /// Its distinct words, with spaces between.
    pub(super) words: String,
    /// For each word, four bytes of hash and one of weight, sorted.
    pub(super) weights: Vec<u8>,
}

/// FNV-1a. A collision within one entry can only change its rank.
fn hash(word: &str) -> [u8; 4] {
    word.bytes().fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)).to_be_bytes()
}

/// A word in the title weighs 100 to 150, more in a short one. The text adds under 100, by BM25's term frequency.
pub(super) fn analyse(title: &str, text: &str) -> Analysed {
    let (mut counts, mut lengths) = (Map::<String, [u64; 2]>::default(), [0; 2]);
    for (field, text) in [title, text].into_iter().enumerate() {
        _ = words::each(text, |_, word| {
            match counts.get_mut(word) {
                Some(count) => count[field] += 1,
                None => counts.entry(word.to_owned()).or_default()[field] = 1,
            }
            lengths[field] += 1;
            ControlFlow::<()>::Continue(())
        });
    }
    let (mut words, mut weights) = (String::new(), BTreeMap::<_, u8>::new());
    for (word, [in_title, in_text]) in counts {
        let title = if in_title > 0 { 100 + 50 / lengths[0] } else { 0 };
        let text = 100_000 * in_text / (1000 * in_text + 300 + 900 * lengths[1] / USUAL_WORDS);
        let weight = weights.entry(hash(&word)).or_default();
        *weight = u8::try_from(title + text).unwrap_or(u8::MAX).max(*weight);
        words.extend([&word, " "]);
    }
    Analysed { words, weights: weights.into_iter().flat_map(|([a, b, c, d], weight)| [a, b, c, d, weight]).collect() }
}

/// Scores entries for one query.
pub(super) struct Scorer(Vec<[u8; 4]>);

impl Scorer {
    pub(super) fn new(query: &[String]) -> Self {
        Self(query.iter().map(|word| hash(word)).collect())
    }

    pub(super) fn score(&self, weights: &[u8]) -> u32 {
        let (weights, _) = weights.as_chunks::<5>();
        let found = self.0.iter().filter_map(|hash| weights.binary_search_by(|entry| entry[..4].cmp(hash)).ok());
        found.map(|index| u32::from(weights[index][4])).sum()
    }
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
