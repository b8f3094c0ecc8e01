//! A directory's page. It is made of the directory's own blocks, and says nothing of whether an entry is held.

use std::collections::HashSet;

use scrim_proto::{dagpb::NodeLink, text::printable, unixfs::Node};

use super::{
    ask::{Ask, MAX_FILENAME_BYTES, escape},
    blocks::Blocks,
};
use crate::http::Failure;

const MAX_ENTRIES: usize = 10_000;
const MAX_NAME_BYTES: usize = 512 << 10;
const MAX_SHARDS: usize = 10_000;
/// Every row repeats the path, which may be far longer than the entry.
const MAX_ROW_BYTES: usize = 8 << 20;
const STYLE: &str = ":root{color-scheme:light dark}body{font:15px/1.6 system-ui,sans-serif;margin:2rem auto;\
    max-width:64rem;padding:0 1rem}h1{font-size:1.1rem;overflow-wrap:anywhere}table{border-collapse:collapse;width:100%}\
    td,th{border-top:1px solid #8884;padding:.25rem .5rem;text-align:left}td+td{font:13px monospace}\
    tr>:last-child{text-align:right}";

fn html(text: &str) -> String {
    let escapes = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    escapes.into_iter().fold(printable(text).into_owned(), |text, (char, entity)| text.replace(char, entity))
}

/// The entries in order of name, and whether they are all.
fn entries(blocks: &Blocks<'_>, directory: Node) -> Result<(Vec<NodeLink>, bool), Failure> {
    let (mut entries, mut pending, mut seen, mut name_bytes) = (Vec::new(), Vec::new(), HashSet::new(), 0);
    let mut node = Some(directory);
    let complete = 'walk: loop {
        let links = match node {
            Some(Node::Directory(links)) if seen.is_empty() => links,
            Some(Node::Shard(shard)) => {
                pending.extend(shard.shards().filter(|&shard| seen.insert(shard)));
                shard.entries().cloned().collect()
            }
            _ => Vec::new(),
        };
        for link in links {
            name_bytes += link.name.len();
            if entries.len() == MAX_ENTRIES || name_bytes > MAX_NAME_BYTES {
                break 'walk false;
            }
            entries.push(link);
        }
        match pending.pop() {
            Some(shard) if seen.len() <= MAX_SHARDS => node = blocks.node(&shard)?,
            next => break next.is_none(),
        }
    };
    entries.sort_by(|a, b| a.name.cmp(&b.name));
    entries.dedup_by(|later, first| later.name == first.name);
    Ok((entries, complete))
}

/// A link to an entry by its path, and one by its CID alone.
fn row(folder: &str, NodeLink { cid, name, size }: &NodeLink) -> String {
    let escaped = escape(name);
    let query =
        if name.len() <= MAX_FILENAME_BYTES { format!("?filename={}", escape(&escaped)) } else { String::new() };
    format!(
        "<tr><td><a href=\"{folder}/{escaped}\">{}</a>\
         <td><a class=\"ipfs-hash\" translate=\"no\" href=\"/ipfs/{cid}{query}\">{cid}</a><td>{size}\n",
        html(name)
    )
}

/// The wording and the links are those that the gateway specification's tests look for.
pub(super) fn page(blocks: &Blocks<'_>, directory: Node, ask: &Ask) -> Result<String, Failure> {
    let (entries, mut complete) = entries(blocks, directory)?;
    let mut folder = String::from("/ipfs");
    let mut title = folder.clone();
    let mut trail = folder.clone();
    for name in [&ask.root.to_string()].into_iter().chain(&ask.names) {
        folder += &format!("/{}", escape(name));
        title += &format!("/{}", html(name));
        trail += &format!("/<a href=\"{folder}\">{}</a>", html(name));
    }
    let mut rows = String::new();
    if !ask.names.is_empty() {
        rows = format!("<tr><td><a href=\"{folder}/..\">..</a><td><td>\n");
    }
    for entry in &entries {
        if rows.len() > MAX_ROW_BYTES {
            complete = false;
            break;
        }
        rows += &row(&folder, entry);
    }
    let rest = if complete { "" } else { "<p>The directory has more entries than one page lists.</p>\n" };
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<title>{title}</title>\n<style>{STYLE}</style>\n\
         <h1>Index of {trail}</h1>\n<table>\n<tr><th>Name<th>CID<th>Bytes\n{rows}</table>\n{rest}"
    ))
}
