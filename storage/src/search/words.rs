//! Splits a text or a query into words.

use std::ops::ControlFlow;

use scrim_proto::text::nfc;

/// A longer word counts as its start.
const MAX_WORD_BYTES: usize = 128;
/// A query's later words are ignored.
const MAX_QUERY_WORDS: usize = 64;

/// Lower-case letters that count as plainer ones.
const FOLDS: [(&str, &str); 30] = [
    ("a", "àáâãäåāăąǎạảấầẩẫậắằẳẵặ"),
    ("ae", "æ"),
    ("c", "çćĉċč"),
    ("d", "ďđḍ"),
    ("e", "èéêëēĕėęěẹẻẽếềểễệ"),
    ("g", "ĝğġģ"),
    ("h", "ĥħḥ"),
    ("i", "ìíîïĩīĭįıǐỉị"),
    ("j", "ĵ"),
    ("k", "ķ"),
    ("l", "ĺļľŀł"),
    ("n", "ñńņňṇ"),
    ("o", "òóôõöøōŏőơǒọỏốồổỗộớờởỡợ"),
    ("oe", "œ"),
    ("r", "ŕŗřṛ"),
    ("s", "śŝşšșṣ"),
    ("ss", "ß"),
    ("t", "ţťŧțṭ"),
    ("u", "ùúûüũūŭůűųưǔụủứừửữự"),
    ("w", "ŵẁẃẅ"),
    ("y", "ýÿŷỳỵỷỹ"),
    ("z", "źżž"),
    ("α", "ά"),
    ("ε", "έ"),
    ("η", "ή"),
    ("ι", "ίϊΐ"),
    ("ο", "ό"),
    ("σ", "ς"),
    ("υ", "ύϋΰ"),
    ("ω", "ώ"),
];

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Letter,
    /// Of a script that puts no spaces between words.
    Unspaced,
    Emoji,
    /// An accent or a joiner, which neither counts nor ends a word.
    Silent,
    Gap,
}

fn class(char: char) -> Class {
    match u32::from(char) {
        0..0x80 if char.is_ascii_alphanumeric() => Class::Letter,
        0..0x80 => Class::Gap,
        0xad | 0x300..0x370 | 0x200c | 0x200d | 0xfe00..0xfe10 | 0x1f3fb..0x1f400 => Class::Silent,
        0x2600..0x27c0 | 0x2b00..0x2c00 | 0x1f000..0x1fb00 => Class::Emoji,
        _ if !char.is_alphanumeric() => Class::Gap,
        // Thai and Lao, Myanmar, Khmer, kana and Han, Hangul, and the rarer forms of kana and Han.
        0xe00..0xf00 | 0x1000..0x10a0 | 0x1780..0x1800 | 0x3000..0xa000 | 0xac00..0xd7b0 => Class::Unspaced,
        0xf900..0xfb00 | 0xff66..0xffa0 | 0x20000..0x40000 => Class::Unspaced,
        _ => Class::Letter,
    }
}

fn push_folded(word: &mut String, letter: char) {
    let letter = match u32::from(letter) {
        wide @ 0xff10..0xff5b => char::from_u32(wide - 0xfee0).unwrap_or(letter),
        _ => letter,
    };
    if letter.is_ascii() {
        return word.push(letter.to_ascii_lowercase());
    }
    for lower in letter.to_lowercase().filter(|&lower| class(lower) != Class::Silent) {
        let may_fold = matches!(u32::from(lower), 0xdf..0x3cf | 0x1e00..0x1f00);
        match may_fold.then(|| FOLDS.iter().find(|(_, marked)| marked.contains(lower))).flatten() {
            Some((plain, _)) => word.push_str(plain),
            None => word.push(lower),
        }
    }
}

/// Visits each word with its offset in the text's NFC form. In an unspaced script, each character is a word, and so is
/// each pair.
pub(super) fn each<B>(text: &str, mut visit: impl FnMut(usize, &str) -> ControlFlow<B>) -> ControlFlow<B> {
    let text = nfc(text);
    let chars = text.char_indices().map(|(at, char)| (at, char, class(char)));
    let mut chars = chars.filter(|(.., class)| *class != Class::Silent).peekable();
    let mut word = String::new();
    while let Some((start, first, kind)) = chars.next() {
        word.clear();
        match kind {
            Class::Letter => {
                push_folded(&mut word, first);
                while let Some((_, letter, _)) = chars.next_if(|(.., class)| *class == Class::Letter) {
                    if word.len() < MAX_WORD_BYTES {
                        push_folded(&mut word, letter);
                    }
                }
            }
            Class::Unspaced | Class::Emoji => word.push(first),
            Class::Silent | Class::Gap => continue,
        }
        visit(start, &word)?;
        if let (Class::Unspaced, Some(&(_, second, Class::Unspaced))) = (kind, chars.peek()) {
            word.push(second);
            visit(start, &word)?;
        }
    }
    ControlFlow::Continue(())
}

/// The distinct words of a query.
pub(super) fn of_query(query: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    _ = each(query, |_, word| {
        if !words.iter().any(|known| known == word) {
            words.push(word.to_owned());
        }
        if words.len() < MAX_QUERY_WORDS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    words
}

/// Whether a text has each of a query's words.
pub(super) fn has_all(text: &str, words: &[String]) -> bool {
    let mut lacking: Vec<&String> = words.iter().collect();
    let found = each(text, |_, word| {
        lacking.retain(|wanted| *wanted != word);
        if lacking.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    found.is_break()
}
