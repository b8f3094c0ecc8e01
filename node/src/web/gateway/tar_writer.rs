//! Makes the bytes of a TAR from the blocks of a walk, which come in the order of their content.

use std::{collections::BinaryHeap, io};

use bytes::Bytes;
use scrim_proto::{Cid, unixfs::Node};
use tar::{Builder, EntryType, Header};

use super::{
    blocks::{Blocks, malformed},
    reach::Reach,
    tar_paths::{depth, stays_inside},
};
use crate::http::Failure;

const RECORD_BYTES: u64 = 512;
/// The start of 2000. The same DAG gives the same TAR, and `tar` warns of a time of zero.
const MODIFIED: u64 = 946_684_800;

/// A symlink that is held back. The deepest is the greatest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Symlink {
    depth: usize,
    path: String,
    cid: Cid,
}

#[derive(Default)]
pub(super) struct TarWriter {
    /// The zeros that the last file's content needs after it.
    padding: usize,
    /// They come last, the deepest first, so that nothing is ever unpacked through one, however a system folds names.
    symlinks: BinaryHeap<Symlink>,
}

fn header(kind: EntryType, size: u64) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_size(size);
    header.set_mode(if kind.is_file() { 0o644 } else { 0o755 });
    header.set_uid(0);
    header.set_gid(0);
    header.set_mtime(MODIFIED);
    header
}

impl TarWriter {
    /// Ends the last entry, and starts one whose content has this size.
    fn start(&mut self, path: &str, kind: EntryType, size: u64, target: Option<&str>) -> io::Result<Vec<u8>> {
        let mut builder = Builder::new(vec![0; self.padding]);
        match target {
            Some(target) => builder.append_link(&mut header(kind, size), path, target)?,
            None => builder.append_data(&mut header(kind, size), path, io::empty())?,
        }
        self.padding = (size.wrapping_neg() % RECORD_BYTES) as usize;
        Ok(std::mem::take(builder.get_mut()))
    }

    fn file(&mut self, path: &str, size: u64, first_bytes: &[u8]) -> io::Result<Vec<u8>> {
        Ok([&self.start(path, EntryType::Regular, size, None)?, first_bytes].concat())
    }

    /// What a block adds, which may be nothing.
    pub(super) fn block(&mut self, blocks: &Blocks<'_>, cid: Cid, reach: Reach) -> Result<Bytes, Failure> {
        let written = match (reach, blocks.node(&cid)?) {
            (Reach::Bytes { .. }, Some(Node::File(part))) => return Ok(part.data),
            (Reach::Entry(path), Some(Node::File(file))) => self.file(&path, file.size, &file.data),
            (Reach::Entry(path), Some(Node::Directory(_) | Node::Shard(_))) => {
                self.start(&path, EntryType::Directory, 0, None)
            }
            (Reach::Entry(path), Some(Node::Symlink(target))) => match str::from_utf8(&target) {
                Ok(target) if stays_inside(&path, target) => {
                    self.symlinks.push(Symlink { depth: depth(&path), path, cid });
                    Ok(Vec::new())
                }
                _ => self.file(&path, target.len() as u64, &target),
            },
            _ => Ok(Vec::new()),
        };
        written.map(Bytes::from).map_err(|error| malformed(&cid, error))
    }

    /// The entry of a symlink that was held back, until there is none.
    pub(super) fn next_symlink(&mut self, blocks: &Blocks<'_>) -> Result<Option<Bytes>, Failure> {
        let Some(Symlink { path, cid, .. }) = self.symlinks.pop() else { return Ok(None) };
        let Some(Node::Symlink(target)) = blocks.node(&cid)? else { return Err(malformed(&cid, "it is no symlink")) };
        let entry = self.start(&path, EntryType::Symlink, 0, Some(&String::from_utf8_lossy(&target)));
        entry.map(|entry| Some(entry.into())).map_err(|error| malformed(&cid, error))
    }

    /// The last bytes: two records of zeros.
    pub(super) fn end(&self) -> Bytes {
        vec![0; self.padding + 2 * RECORD_BYTES as usize].into()
    }
}
