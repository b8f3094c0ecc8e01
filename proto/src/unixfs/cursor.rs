//! Streams a range of a file's bytes from blocks that the caller fetches.

use std::ops::Range;

use bytes::Bytes;
use cid::Cid;

use super::{FileNode, Node, ReadError};

/// The most levels of blocks in a file. It bounds a cursor's memory, and the blocks read for each byte of output.
pub const MAX_FILE_DEPTH: usize = 32;

#[derive(Debug, Clone)]
struct Pending {
    cid: Cid,
    /// The size that its parent states.
    size: Option<u64>,
    /// What is wanted of its content.
    range: Range<u64>,
    depth: usize,
}

/// Reads a range of a file, asking only for the blocks that hold it: root first, then depth first.
///
/// ```
/// use scrim_proto::unixfs::{FileCursor, file_blocks};
///
/// let (root, blocks) = file_blocks(b"hello, world");
/// let (mut cursor, mut output) = (FileCursor::new(root, 7..u64::MAX), Vec::new());
/// while let Some(cid) = cursor.wanted() {
///     let block = blocks.iter().find(|block| block.cid() == cid).unwrap();
///     output.extend(cursor.supply(block.data().clone())?);
/// }
/// assert_eq!(output, b"world");
/// # Ok::<(), scrim_proto::unixfs::ReadError>(())
/// ```
#[derive(Debug, Clone)]
pub struct FileCursor {
    /// The next block is last. It holds the children of at most one block for each level.
    pending: Vec<Pending>,
}

impl FileCursor {
    /// Starts at a file's root. What the range has past the end of the file is left out.
    pub fn new(root: Cid, range: Range<u64>) -> Self {
        Self { pending: vec![Pending { cid: root, size: None, range, depth: 1 }] }
    }

    /// The block to supply next, or `None` at the end.
    pub fn wanted(&self) -> Option<Cid> {
        self.pending.last().map(|next| next.cid)
    }

    /// The wanted block, and those that are known so far to follow it, in order.
    #[doc(hidden)]
    pub fn upcoming(&self) -> impl Iterator<Item = Cid> {
        self.pending.iter().rev().map(|next| next.cid)
    }

    /// Takes the bytes of the wanted block, and gives the next bytes of the range, which may be none.
    ///
    /// After an error the cursor wants nothing more.
    pub fn supply(&mut self, block: Bytes) -> Result<Bytes, ReadError> {
        let Some(next) = self.pending.pop() else { return Ok(Bytes::new()) };
        self.visit(next, block).inspect_err(|_| self.pending.clear())
    }

    fn visit(
        &mut self,
        Pending { cid, size: stated, range, depth }: Pending,
        block: Bytes,
    ) -> Result<Bytes, ReadError> {
        let Node::File(FileNode { data, parts, size }) = Node::read(&cid, block)? else {
            return Err(ReadError::NotAFile);
        };
        if let Some(stated) = stated.filter(|&stated| stated != size) {
            return Err(ReadError::Size { stated, actual: size });
        }
        if depth == MAX_FILE_DEPTH && !parts.is_empty() {
            return Err(ReadError::TooDeep);
        }
        let within = |start: u64, end: u64| range.start.clamp(start, end) - start..range.end.clamp(start, end) - start;
        let mut end = size;
        for (cid, size) in parts.into_iter().rev() {
            let range = within(end - size, end);
            end -= size;
            // An empty part is never read, so every leaf that is read gives output.
            if !range.is_empty() {
                self.pending.push(Pending { cid, size: Some(size), range, depth: depth + 1 });
            }
        }
        let own = within(0, end);
        Ok(if own.is_empty() { Bytes::new() } else { data.slice(own.start as usize..own.end as usize) })
    }
}
