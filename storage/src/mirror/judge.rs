//! Whether a blob is a file that the mirror may hold. Every step asks the view, so the gate alone decides.

use std::collections::HashSet;

use scrim_proto::{
    Cid,
    block::RAW,
    unixfs::{MAX_FILE_DEPTH, Node},
};

use crate::{
    Result, View,
    model::{BlobRow, found, select_blobs},
    sql::Sql,
};

/// The largest file that is mirrored.
const MAX_FILE_BYTES: u64 = 32 << 30;
/// How many times larger than its distinct blocks a file may be. A few blocks that repeat each other can describe
/// any size, and anyone can push them.
const MAX_EXPANSION: u64 = 64;
/// The most distinct blocks in a file that is mirrored.
const MAX_FILE_BLOCKS: usize = 1 << 18;

impl View<'_> {
    /// Whether this is a file that a signed blob links to, and the subject may read that blob and all of the file.
    pub fn is_whole_file(&self, cid: &Cid) -> Result<bool> {
        match BlobRow::find(&self.db, cid)? {
            Some(row) if row.is_file_block() => Ok(self.is_attached(&row)? && self.is_whole(cid)?),
            _ => Ok(false),
        }
    }

    /// Whether the mirror holds this file as of its last change, and the subject may read all of it.
    pub fn is_mirrored(&self, cid: &Cid) -> Result<bool> {
        let cid = Cid::new_v1(cid.codec(), *cid.hash());
        let sql = "SELECT 1 FROM mirror_files WHERE cid = ? AND public = 1 AND mirrored = changed";
        Ok(self.db.any(sql, [cid.to_bytes()])? && self.is_whole_file(&cid)?)
    }

    /// A link from a blob that the subject may not read counts for nothing, or the mirror would tell of it.
    fn is_attached(&self, file: &BlobRow) -> Result<bool> {
        let mut sources = self.db.prepare_cached(select_blobs!(
            "FROM blob_links k JOIN blobs b ON b.id = k.source WHERE k.target = ? AND b.signer IS NOT NULL"
        ))?;
        for source in sources.query_map([file.id], |row| BlobRow::try_from(row))? {
            if self.is_open(&source?)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads the index alone, so an object store that is down holds up no takedown.
    fn is_whole(&self, root: &Cid) -> Result<bool> {
        let (mut pending, mut seen) = (vec![(*root, None, 1)], HashSet::new());
        let (mut counted, mut file_bytes, mut block_bytes) = (HashSet::new(), None, 0);
        while let Some((cid, stated, depth)) = pending.pop() {
            let Some(row) = BlobRow::find(&self.db, &cid)? else { return Ok(false) };
            if !seen.insert((row.id, stated, depth)) {
                continue;
            }
            if depth > MAX_FILE_DEPTH || seen.len() > MAX_FILE_BLOCKS || !self.is_open(&row)? {
                return Ok(false);
            }
            let sql = "SELECT size, iif(?, NULL, data) FROM blocks WHERE id = ?";
            let (held, data): (u32, Option<Vec<u8>>) = found(self.db.row(sql, (row.codec == RAW, row.block))?)?;
            let size = match data.map(|data| Node::read(&cid, data.into())) {
                Some(Ok(Node::File(node))) => {
                    pending.extend(node.parts.into_iter().map(|(part, size)| (part, Some(size), depth + 1)));
                    node.size
                }
                None if row.codec == RAW => held.into(),
                _ => return Ok(false),
            };
            if stated.is_some_and(|stated| stated != size) {
                return Ok(false);
            }
            file_bytes.get_or_insert(size);
            block_bytes += if counted.insert(row.id) { u64::from(held) } else { 0 };
        }
        Ok(file_bytes.is_some_and(|size| size <= MAX_FILE_BYTES.min(block_bytes * MAX_EXPANSION)))
    }
}
