//! Builds the index again from the blocks, their origins and the settings.

use bytes::Bytes;
use rayon::prelude::*;
use scrim_proto::{Block, Cid, Kind, block::RAW};

use super::{Tx, Verified, verified::Facts};
use crate::{
    Result,
    model::{BlobId, BlobRow, BlockId, Origin},
    sql::{Hash, Sql},
};

const DERIVED: [&str; 24] = [
    "principals",
    "resources",
    "blob_links",
    "resource_links",
    "labels",
    "blob_visibility",
    "blob_waits",
    "grant_waits",
    "woken_blobs",
    "pending_records",
    "capabilities",
    "grant_names",
    "revocations",
    "documents",
    "record_versions",
    "record_aliases",
    "site_claims",
    "sites",
    "masked_resources",
    "block_names",
    "journal",
    "stored_sets",
    "set_pages",
    "activity",
];
const PAGE_BLOCKS: i64 = 64;

type Held = (BlockId, BlobId, Origin, Hash, i64, Option<Vec<u8>>);

impl Tx<'_> {
    /// Readers keep the old index until this transaction commits, so nothing is served more widely meanwhile.
    pub(crate) fn rebuild(&mut self, progress: &mut dyn FnMut(u64)) -> Result<()> {
        self.changes_met.clear();
        crate::search::clear(self.db)?;
        for table in DERIVED {
            self.db.execute(&format!("DELETE FROM {table}"), ())?;
        }
        self.db.execute_batch(
            "DELETE FROM block_gaps;
             INSERT INTO block_gaps SELECT coalesce(max(id), 0) - count(*) FROM blocks;
             DELETE FROM blobs WHERE id NOT IN (SELECT blob FROM blocks);
             DELETE FROM masked_blobs WHERE blob NOT IN (SELECT id FROM blobs);
             DELETE FROM kept_blobs WHERE blob NOT IN (SELECT id FROM blobs);
             UPDATE blobs SET status = 0, block = NULL, type = NULL, ts = 0, signer = NULL, resource = NULL, genesis = NULL,
                              standing = 0, problem = NULL, unportable = NULL,
                              twin = (SELECT t.id FROM blobs t WHERE t.id = blobs.twin)",
        )?;
        let (mut after, mut done) = (BlockId(0), 0);
        loop {
            let page: Vec<Held> = self.db.rows(
                "SELECT k.id, k.blob, k.origin, b.multihash, b.codec, k.data FROM blocks k JOIN blobs b ON b.id = k.blob
                 WHERE k.id > ? ORDER BY k.id LIMIT ?",
                (after, PAGE_BLOCKS),
            )?;
            let Some(last) = page.last() else { break };
            (after, done) = (last.0, done + page.len() as u64);
            let verified = |(block, blob, origin, hash, codec, data): (_, _, _, Hash, _, _)| {
                (block, blob, origin, reverify(&hash.cid(codec), data))
            };
            for (block, blob, origin, verified) in page.into_par_iter().map(verified).collect::<Vec<_>>() {
                self.place(BlobRow::get(self.db, blob)?, block, origin, verified, false)?;
                self.follow_up_whole()?;
            }
            progress(done);
        }
        self.changes.touched.clear();
        self.withdraw_everything()
    }
}

/// Checks a held block again. One that is outside the database has no links, so its bytes are not needed.
fn reverify(cid: &Cid, data: Option<Vec<u8>>) -> Verified {
    let without_bytes = |facts| {
        let block = Block::new(RAW, scrim_proto::block::SHA2_256, Bytes::new()).expect("an empty block is valid");
        Verified { block, facts, inline: false }
    };
    match data.map(|data| Block::verify(cid, data)) {
        Some(Ok(block)) => Verified::new(block),
        Some(Err(_)) => without_bytes(Err(scrim_proto::blob::Invalid::Rule("its stored bytes do not match its hash"))),
        None => without_bytes(Ok(Facts::unsigned(Kind::of_codec(cid.codec()).unwrap_or(Kind::Other)))),
    }
}
