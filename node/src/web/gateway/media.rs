//! A file's content type, and the name that it is saved under.

use scrim_proto::{Cid, unixfs::FileCursor};

use super::{
    ask::{Ask, escape},
    blocks::{Blocks, malformed},
    format::Format,
    sniff,
};
use crate::http::Failure;

pub(super) const HTML: &str = "text/html; charset=utf-8";
/// How much of a file's start is looked at for its type. A licence may well come before an SVG's first tag.
pub(super) const SNIFFED_BYTES: u64 = 16 << 10;
/// A file can be cut so that each byte takes many blocks, or large ones. It is then typed by less.
const MAX_SNIFFED_BLOCKS: usize = 256;
const MAX_SNIFFED_BLOCK_BYTES: usize = 4 << 20;

pub(super) fn of_name(name: &str) -> Option<String> {
    let media = mime_guess::from_path(name).first_raw()?;
    Some(if media.starts_with("text/") { format!("{media}; charset=utf-8") } else { media.to_owned() })
}

/// The type that a file's first bytes show.
pub(super) fn of_content(blocks: &Blocks<'_>, file: Cid, size: u64) -> Result<String, Failure> {
    let mut cursor = FileCursor::new(file, 0..SNIFFED_BYTES);
    let mut start = Vec::new();
    let mut read = 0;
    for _ in 0..MAX_SNIFFED_BLOCKS {
        let Some(cid) = cursor.wanted().filter(|_| read < MAX_SNIFFED_BLOCK_BYTES) else { break };
        let block = blocks.read(&cid)?;
        read += block.len();
        start.extend(cursor.supply(block).map_err(|error| malformed(&cid, error))?);
    }
    Ok(sniff::media(&start, size))
}

/// The `Content-Disposition` of an answer, as in RFC 6266.
pub(super) fn disposition(ask: &Ask, format: Option<Format>, target: &Cid) -> Option<String> {
    let default = format.map(|format| format!("{target}.{}", format.extension()));
    let saved = ask.download.unwrap_or(format.is_some_and(|format| !format.is_json()));
    let kind = if saved { "attachment" } else { "inline" };
    let Some(name) = ask.filename.clone().or(default) else { return (kind == "attachment").then(|| kind.into()) };
    let plain = |char: char| if char.is_ascii_alphanumeric() || " -._()+,".contains(char) { char } else { '_' };
    let ascii: String = name.chars().map(plain).collect();
    let exact = if ascii == name { String::new() } else { format!("; filename*=UTF-8''{}", escape(&name)) };
    Some(format!("{kind}; filename=\"{ascii}\"{exact}"))
}
