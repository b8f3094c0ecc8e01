//! Text as people save it, and text that is safe to show them.

use std::borrow::Cow;

use unicode_normalization::{UnicodeNormalization, is_nfc};

/// Why a file is not readable as text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is not {encoding} text: save the file as UTF-8")]
pub struct TextError {
    line: usize,
    encoding: &'static str,
}

/// Decodes UTF-8, UTF-16 or UTF-32, drops byte-order marks and a DOS end-of-file mark, and ends every line with LF.
///
/// A legacy code page is an error, since nothing in a file says which one it is.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] => {
            wide(bytes, "UTF-32", |units| units.map(u32::from_le_bytes).map(char::from_u32).collect())
        }
        [0, 0, 0xfe, 0xff, ..] => {
            wide(bytes, "UTF-32", |units| units.map(u32::from_be_bytes).map(char::from_u32).collect())
        }
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(bytes, "UTF-16", |units| utf16(units.map(u16::from_le_bytes))),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(bytes, "UTF-16", |units| utf16(units.map(u16::from_be_bytes))),
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let before = &bytes[..error.utf8_error().valid_up_to()];
            TextError { line: 1 + before.iter().filter(|&&byte| byte == b'\n').count(), encoding: "UTF-8" }
        }),
    }?;
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(units: impl Iterator<Item = u16>) -> Vec<Option<char>> {
    char::decode_utf16(units).map(Result::ok).collect()
}

fn wide<const N: usize>(
    bytes: &[u8],
    encoding: &'static str,
    chars: impl FnOnce(&mut dyn Iterator<Item = [u8; N]>) -> Vec<Option<char>>,
) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks::<N>();
    let chars = chars(&mut units.iter().copied());
    let text: String = chars.iter().map_while(|&char| char).collect();
    if rest.is_empty() && !chars.contains(&None) {
        Ok(text)
    } else {
        Err(TextError { line: 1 + text.matches('\n').count(), encoding })
    }
}

/// A text in Unicode's composed form. Names and words that are equal in it look the same, and are the same to a person.
pub fn nfc(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { text.into() } else { text.nfc().collect() }
}

/// A text in Unicode's decomposed form, as macOS has often named files.
pub(crate) fn nfd(text: &str) -> String {
    text.nfd().collect()
}

/// The start of a text that may be huge, for an error message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(120) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Escapes what would move a terminal's cursor, forge a log line or reorder the text around it.
pub fn printable(text: &str) -> Cow<'_, str> {
    let unsafe_char =
        |char: char| char.is_control() || matches!(char, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(unsafe_char) {
        return text.into();
    }
    text.chars().map(|char| if unsafe_char(char) { char.escape_default().to_string() } else { char.into() }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_reads_like_a_clean_file() {
        let saved = "\u{feff}# Café\r\nnaïve 🙂\r\n";
        for bytes in [
            saved.as_bytes().to_vec(),
            saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            saved.encode_utf16().skip(1).flat_map(u16::to_le_bytes).collect(),
            saved.chars().flat_map(|char| u32::from(char).to_le_bytes()).collect(),
            "# Café\rnaïve 🙂\r\u{1a}".into(),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "# Café\nnaïve 🙂\n");
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert_eq!(
            decode(b"one\ncaf\xe9").unwrap_err().to_string(),
            "line 2 is not UTF-8 text: save the file as UTF-8"
        );
    }

    #[test]
    fn control_characters_are_shown_not_obeyed() {
        assert_eq!(printable("a\x1b[2J\nb\u{202e}é"), "a\\u{1b}[2J\\nb\\u{202e}é");
    }
}
