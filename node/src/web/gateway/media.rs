//! A file's content type, and the name that it is saved under.

use scrim_proto::{Cid, unixfs::FileCursor};

use super::{
    ask::{Ask, Form, escape},
    blocks::{Blocks, malformed},
};
use crate::http::Failure;

pub(super) const UNKNOWN: &str = "application/octet-stream";
pub(super) const HTML: &str = "text/html; charset=utf-8";
/// How much of a file's start is looked at for its type.
pub(super) const SNIFFED_BYTES: u64 = 512;

fn with_charset(media: &str) -> String {
    if media.starts_with("text/") { format!("{media}; charset=utf-8") } else { media.to_owned() }
}

pub(super) fn of_name(name: &str) -> Option<String> {
    mime_guess::from_path(name).first_raw().map(with_charset)
}

/// The type that a file's first bytes show.
pub(super) fn sniff(blocks: &Blocks<'_>, file: Cid) -> Result<String, Failure> {
    let (mut cursor, mut start) = (FileCursor::new(file, 0..SNIFFED_BYTES), Vec::new());
    while let Some(cid) = cursor.wanted() {
        start.extend(cursor.supply(blocks.read(&cid)?).map_err(|error| malformed(&cid, error))?);
    }
    // The cut may fall inside a character.
    let is_utf8 = str::from_utf8(&start).err().is_none_or(|error| error.error_len().is_none());
    let is_text = is_utf8 && !start.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    let text = String::from_utf8_lossy(&start);
    let markup = text.trim_start_matches('\u{feff}').trim_start();
    let known = infer::get(start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&start));
    // Some signatures are a few letters, which a text may start with by chance.
    let by_chance = |kind: &infer::Type| {
        is_text && kind.matcher_type() != infer::MatcherType::Text && kind.mime_type() != "application/pdf"
    };
    Ok(with_charset(match known.filter(|kind| !by_chance(kind)).map(|kind| kind.mime_type()) {
        media if is_text && media != Some("text/html") && markup.starts_with('<') && markup.contains("<svg") => {
            "image/svg+xml"
        }
        Some(media) => media,
        None if is_text => "text/plain",
        None => UNKNOWN,
    }))
}

/// The `Content-Disposition` of an answer, as in RFC 6266.
pub(super) fn disposition(ask: &Ask, target: &Cid) -> Option<String> {
    let default = match ask.form {
        Form::Raw => Some(format!("{target}.bin")),
        Form::Car(_) => Some(format!("{target}.car")),
        Form::Content => None,
    };
    let kind = if ask.download.unwrap_or(default.is_some()) { "attachment" } else { "inline" };
    let Some(name) = ask.filename.clone().or(default) else { return (kind == "attachment").then(|| kind.into()) };
    let plain = |char: char| if char.is_ascii_alphanumeric() || " -._()+,".contains(char) { char } else { '_' };
    let ascii: String = name.chars().map(plain).collect();
    let exact = if ascii == name { String::new() } else { format!("; filename*=UTF-8''{}", escape(&name)) };
    Some(format!("{kind}; filename=\"{ascii}\"{exact}"))
}
