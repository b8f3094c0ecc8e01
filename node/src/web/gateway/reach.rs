//! How far an answer goes below a block, and so which of its links it follows.

use std::{collections::HashSet, ops::Range};

use http::StatusCode;
use scrim_proto::{
    Blob, Cid,
    block::{DAG_CBOR, DAG_PB, RAW, parse_cid},
    dagpb::{self, NodeLink},
    unixfs::{FileNode, MAX_FILE_DEPTH, Node, ReadError},
};

use super::{
    blocks::{Blocks, malformed},
    format::Scope,
    tar_paths::TarPaths,
};
use crate::http::Failure;

/// The most parts that a block of a file and those above it have in all, which is what a download keeps in memory.
pub(super) const MAX_HELD_PARTS: usize = 20_000;

/// What is wanted of a block and of what is below it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Reach {
    Scope(Scope),
    /// All of it, if it is there. A signed blob may well cite what its reader cannot have.
    Cited,
    /// A range of a part of a file, whose parent states this size.
    Bytes {
        range: Range<u64>,
        size: u64,
        depth: usize,
        /// How many parts the blocks above it have.
        above: usize,
    },
    Shards,
    /// All of a file, a directory or a symlink, which has this path in a TAR.
    Entry(String),
    /// The entries in a lower shard of the directory that has this path in a TAR.
    Folder(String),
}

/// Some blocks in order, and how far an answer goes below each.
pub(super) type Visits = Vec<(Cid, Reach)>;

/// The links that are followed from an open block, in order.
pub(super) fn children(
    blocks: &Blocks<'_>,
    cid: &Cid,
    block_size: u64,
    reach: Reach,
    paths: &mut TarPaths,
) -> Result<Visits, Failure> {
    let wrong_size = |stated, actual| malformed(cid, ReadError::Size { stated, actual });
    Ok(match (reach, cid.codec()) {
        (Reach::Bytes { size, .. }, RAW) if size != block_size => return Err(wrong_size(size, block_size)),
        (Reach::Scope(Scope::Block), _) | (_, RAW) => Vec::new(),
        (reach @ (Reach::Scope(Scope::All) | Reach::Cited), DAG_PB) => {
            let node = dagpb::Node::decode_as_written(blocks.read(cid)?).map_err(|error| malformed(cid, error))?;
            node.links.into_iter().map(|link| (link.cid, reach.clone())).collect()
        }
        (Reach::Scope(Scope::All) | Reach::Cited, DAG_CBOR) => {
            cited(&blocks.read(cid)?).into_iter().map(|cid| (cid, Reach::Cited)).collect()
        }
        (reach, _) => match (reach, blocks.node(cid)?) {
            (Reach::Scope(Scope::Entity(offsets)), Some(Node::File(file))) => {
                parts(&file, offsets.within(file.size), 1, 0)
            }
            (Reach::Bytes { size, .. }, Some(Node::File(file))) if size != file.size => {
                return Err(wrong_size(size, file.size));
            }
            (Reach::Bytes { depth: MAX_FILE_DEPTH, .. }, Some(Node::File(file))) if !file.parts.is_empty() => {
                return Err(malformed(cid, ReadError::TooDeep));
            }
            (Reach::Bytes { above, .. }, Some(Node::File(file))) if above + file.parts.len() > MAX_HELD_PARTS => {
                return Err(malformed(cid, "it and the blocks above it have more than 20,000 parts"));
            }
            (Reach::Bytes { range, depth, above, .. }, Some(Node::File(file))) => parts(&file, range, depth, above),
            (Reach::Bytes { .. }, _) => return Err(malformed(cid, ReadError::NotAFile)),
            (Reach::Entry(_), Some(Node::File(file))) => parts(&file, 0..file.size, 1, 0),
            (Reach::Entry(folder), Some(Node::Directory(links))) => entries(cid, &folder, links.iter(), paths)?,
            (Reach::Entry(folder) | Reach::Folder(folder), Some(Node::Shard(shard))) => {
                let mut visits = entries(cid, &folder, shard.entries(), paths)?;
                for lower in shard.shards() {
                    paths.count(&folder).map_err(|cause| malformed(cid, cause))?;
                    visits.push((lower, Reach::Folder(folder.clone())));
                }
                visits
            }
            (Reach::Entry(_), None) => {
                let cause = format!("{cid} is no file or directory, so no TAR holds it: ask with format=car");
                return Err(Failure::new(StatusCode::NOT_ACCEPTABLE, cause));
            }
            (_, Some(Node::Shard(shard))) => shard.shards().map(|shard| (shard, Reach::Shards)).collect(),
            _ => Vec::new(),
        },
    })
}

/// The parts that hold some of a range.
fn parts(file: &FileNode, range: Range<u64>, depth: usize, above: usize) -> Visits {
    let (depth, above) = (depth + 1, above + file.parts.len());
    let mut end = file.data.len() as u64;
    let part = |&(cid, size): &(Cid, u64)| {
        let start = end;
        end += size;
        let range = range.start.clamp(start, end) - start..range.end.clamp(start, end) - start;
        (!range.is_empty()).then_some((cid, Reach::Bytes { range, size, depth, above }))
    };
    file.parts.iter().filter_map(part).collect()
}

/// A directory's entries, each with its path. Of two with one name the first counts, as it does in a URL.
fn entries<'a>(
    directory: &Cid,
    folder: &str,
    links: impl Iterator<Item = &'a NodeLink>,
    paths: &mut TarPaths,
) -> Result<Visits, Failure> {
    let mut names = HashSet::new();
    let entry = |link: &NodeLink| {
        let path = paths.join(folder, &link.name).map_err(|cause| malformed(directory, cause))?;
        Ok((link.cid, Reach::Entry(path)))
    };
    links.filter(|link| names.insert(&link.name)).map(entry).collect()
}

/// What a signed blob links to. A file that its text calls `ipfs://Qm…` keeps that CID.
fn cited(encoded: &[u8]) -> Vec<Cid> {
    const SCHEME: &[u8] = b"ipfs://";
    const V0_LETTERS: usize = 46;
    let texts = encoded.windows(SCHEME.len() + V0_LETTERS).filter_map(|url| url.strip_prefix(SCHEME));
    let old =
        texts.filter(|text| text.starts_with(b"Qm")).filter_map(|text| parse_cid(str::from_utf8(text).ok()?).ok());
    let old: HashSet<Cid> = old.collect();
    let as_written = |cid: Cid| Cid::new_v0(*cid.hash()).ok().filter(|_| old.contains(&cid)).unwrap_or(cid);
    let links = Blob::decode(encoded).and_then(|blob| blob.ok()?.links().ok());
    links.into_iter().flat_map(|links| links.blobs).map(|link| as_written(link.target)).collect()
}
