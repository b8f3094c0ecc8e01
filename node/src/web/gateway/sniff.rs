//! The type of a file that has no name, from its first bytes as the tools that people use save them.

use serde::de::IgnoredAny;

pub(super) const UNKNOWN: &str = "application/octet-stream";
pub(super) const SVG: &str = "image/svg+xml";
/// How many characters decide whether a file is text.
const JUDGED_CHARS: usize = 1024;
/// Other signatures in letters are so short that a text may start with one by chance.
const SIGNED_TEXTS: [&str; 3] = ["application/pdf", "application/postscript", "application/rtf"];

/// A file's start as text, without its byte-order mark.
struct Text {
    content: String,
    /// `None` for a legacy code page, which the file itself or the browser must name.
    charset: Option<&'static str>,
}

impl Text {
    fn read(start: &[u8]) -> Option<Self> {
        let wide = |unit: fn([u8; 2]) -> u16, charset| {
            let units: Vec<u16> = start.as_chunks().0.iter().copied().map(unit).collect();
            // The cut may fall inside a pair.
            let content = String::from_utf16(&units).or_else(|_| String::from_utf16(&units[..units.len() - 1]));
            Some(Self { content: content.ok()?, charset: Some(charset) })
        };
        let mut text = match start {
            [0xff, 0xfe, ..] | [b'<', 0, _, 0, ..] => wide(u16::from_le_bytes, "utf-16le")?,
            [0xfe, 0xff, ..] | [0, b'<', 0, ..] => wide(u16::from_be_bytes, "utf-16be")?,
            _ => {
                // The cut may fall inside a character.
                let is_utf8 = str::from_utf8(start).err().is_none_or(|error| error.error_len().is_none());
                Self { content: String::from_utf8_lossy(start).into_owned(), charset: is_utf8.then_some("utf-8") }
            }
        };
        text.content = text.content.trim_start_matches('\u{feff}').to_owned();
        // A terminal's log has escapes, and DOS ends a file with a mark.
        let is_binary = |char: char| char.is_ascii_control() && !"\t\n\x0c\r\x1a\x1b".contains(char);
        let binary = text.content.chars().take(JUDGED_CHARS).any(is_binary);
        (!binary).then_some(text)
    }
}

/// The type of a file of this size that starts so.
pub(super) fn media(start: &[u8], size: u64) -> String {
    let signed = infer::get(start).filter(|kind| kind.matcher_type() != infer::MatcherType::Text);
    let signed = signed.map(|kind| kind.mime_type());
    let text = Text::read(start).filter(|_| signed.is_none() || start.first().is_some_and(u8::is_ascii));
    let Some(text) = text else { return binary(start, signed).into() };
    let content = text.content.trim_start();
    let media = match signed {
        Some(media) if SIGNED_TEXTS.contains(&media) => media,
        _ if is_json(content, start.len() as u64 == size) => "application/json",
        _ if content.starts_with("WEBVTT") => "text/vtt",
        _ => markup(content).unwrap_or("text/plain"),
    };
    match text.charset.filter(|_| media.starts_with("text/")) {
        Some(charset) => format!("{media}; charset={charset}"),
        None => media.into(),
    }
}

/// The type that a signature shows, under the name that browsers know it by.
fn binary(start: &[u8], signed: Option<&'static str>) -> &'static str {
    match signed {
        Some("audio/m4a") => "audio/mp4",
        Some("audio/opus") => "audio/ogg",
        Some("audio/x-flac") => "audio/flac",
        Some(media) => media,
        // Cameras and editors write more brands of MP4 than any list has.
        None if start.get(4..8) == Some(b"ftyp") => "video/mp4",
        None => UNKNOWN,
    }
}

/// Whether it is an object or a list, or the start of one if the file goes on.
fn is_json(text: &str, whole: bool) -> bool {
    // A cut inside a number may leave what is no number, and one inside a character leaves a replacement.
    let text = if whole { text } else { text.trim_end_matches(['-', '+', '.', 'e', 'E', '\u{fffd}']) };
    text.starts_with(['{', '['])
        && serde_json::from_str::<IgnoredAny>(text).map_or_else(|error| !whole && error.is_eof(), |_| true)
}

/// SVG, HTML or other XML, by the doctype or else the first tag. Comments and instructions may come before either.
fn markup(text: &str) -> Option<&'static str> {
    let mut rest = text;
    while let Some(end) =
        [("<!--", "-->"), ("<?", "?>")].iter().find_map(|(start, end)| rest.starts_with(start).then_some(end))
    {
        rest = rest.split_once(end).map_or("", |(_, after)| after.trim_start());
    }
    let is_xml = text.starts_with("<?xml");
    let mut words = rest.strip_prefix('<').unwrap_or_default().split([' ', '\t', '\r', '\n', '>', '/', '[']);
    let mut name = words.next().unwrap_or_default().to_ascii_lowercase();
    if name == "!doctype" {
        name = words.find(|word| !word.is_empty()).unwrap_or_default().to_ascii_lowercase();
    }
    match name.rsplit(':').next() {
        Some("svg") => Some(SVG),
        Some("html") => Some("text/html"),
        _ if is_xml => Some("text/xml"),
        _ if name == "meta" || infer::text::is_html(format!("<{name}>").as_bytes()) => Some("text/html"),
        _ => None,
    }
}
