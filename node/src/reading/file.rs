//! Streams a file to one subject, a block at a time.

use std::collections::{BTreeMap, HashSet};

use bytes::Bytes;
use scrim_proto::{
    Cid,
    block::RAW,
    unixfs::{self, FileCursor},
};
use scrim_storage::{Access, ReadAhead, View};

use super::{view_source::ViewSource, viewer::Viewer};
use crate::error::{Error, Result};

/// A file's bytes. Each block passes the gate as it is read, so a new mask or exclusion ends the stream.
pub struct FileStream {
    source: ViewSource,
    root: Cid,
    size: u64,
    cursor: FileCursor,
    ahead: ReadAhead,
}

impl Viewer {
    /// Opens a file. Every block is checked first, so a masked file fails before its first byte.
    pub async fn file(&self, root: Cid) -> Result<Option<FileStream>> {
        if let ViewSource::Subject(..) = self.source {
            self.source.view(move |view| require_unmasked(&view, root)).await?;
        }
        let mut ahead = ReadAhead::default();
        let Some(data) = self.source.next_block(vec![root], &mut ahead).await? else { return Ok(None) };
        let Ok(unixfs::Node::File(file)) = unixfs::Node::read(&root, data) else {
            return Err(Error::Request(format!("{root} is not a file")));
        };
        Ok(Some(FileStream {
            source: self.source.clone(),
            root,
            size: file.size,
            cursor: FileCursor::new(root, 0..u64::MAX),
            ahead,
        }))
    }
}

impl FileStream {
    /// The file's length in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The next bytes, at most one block of them, or `None` at the end. It fails at a block that is not here.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        let failed = |cause: String| Error::Request(format!("the file {}: {cause}", self.root));
        while let Some(cid) = self.cursor.wanted() {
            let upcoming = self.cursor.upcoming().take(ReadAhead::WINDOW).collect();
            let block = self.source.next_block(upcoming, &mut self.ahead).await?;
            let block = block.ok_or_else(|| failed(format!("its block {cid} is not here")))?;
            let bytes = self.cursor.supply(block).map_err(|error| failed(format!("its block {cid}: {error}")))?;
            if !bytes.is_empty() {
                return Ok(Some(bytes));
            }
        }
        Ok(None)
    }
}

/// Fails with every masked block that the subject can learn of. It reads no leaf, and each other block once.
fn require_unmasked(view: &View<'_>, root: Cid) -> scrim_storage::Result<()> {
    let (mut pending, mut seen, mut masked) = (vec![root], HashSet::new(), BTreeMap::new());
    while let Some(cid) = pending.pop() {
        match view.access(&cid)? {
            Access::Masked(masks) => drop(masked.insert(cid, masks)),
            Access::Open(_) if cid.codec() != RAW && seen.insert(cid) => {
                let data = view.read(&[cid])?.pop().flatten().unwrap_or_default();
                if let Ok(unixfs::Node::File(file)) = unixfs::Node::read(&cid, data) {
                    pending.extend(file.parts.iter().map(|(part, _)| *part));
                }
            }
            _ => {}
        }
    }
    if masked.is_empty() { Ok(()) } else { Err(scrim_storage::Error::Masked(masked.into_values().flatten().collect())) }
}
