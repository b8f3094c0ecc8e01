//! Names again the saved blocks whose CIDs were on lost pages of the index.

use std::fs::File;

use rusqlite::Connection;
use scrim_proto::{
    Blob, Cid,
    block::{BLAKE2B_256, DAG_CBOR, RAW, SHA2_256, digest},
};

use crate::{
    Result,
    model::{BlobId, BlockId, Set},
    packs::{self, Packs},
    sql::{Sql, cid_columns},
};

/// Gives each block a row in `blobs`, or drops it if its bytes are gone too.
///
/// A signed blob is named by BLAKE2b, unless another links to it by SHA-256. Anything else is named as `Raw`, which
/// also stands for a file node.
pub(super) fn name(db: &Connection, packs: &Packs) -> Result<()> {
    let orphans: Vec<(BlockId, BlobId)> =
        db.rows("SELECT id, blob FROM blocks WHERE blob NOT IN (SELECT id FROM blobs)", ())?;
    let linked = if orphans.is_empty() { Set::default() } else { linked_by_sha256(db)? };
    for (block, blob) in orphans {
        let cid = bytes_of(db, packs, block)?.and_then(|data| {
            let by = |codec, function| digest(function, &data).ok().map(|hash| Cid::new_v1(codec, hash));
            match Blob::decode(&data) {
                Some(Ok(_)) => {
                    by(DAG_CBOR, SHA2_256).filter(|cid| linked.contains(cid)).or_else(|| by(DAG_CBOR, BLAKE2B_256))
                }
                _ => by(RAW, SHA2_256),
            }
        });
        if let Some((multihash, codec)) = cid.as_ref().map(cid_columns) {
            db.run("INSERT OR IGNORE INTO blobs (id, multihash, codec) VALUES (?, ?, ?)", (blob, multihash, codec))?;
        }
    }
    db.run("DELETE FROM blocks WHERE blob NOT IN (SELECT id FROM blobs)", ()).map(drop)
}

fn bytes_of(db: &Connection, packs: &Packs, block: BlockId) -> Result<Option<Vec<u8>>> {
    let sql = "SELECT data, pack, offset, size FROM blocks WHERE id = ?";
    Ok(match db.row::<(Option<Vec<u8>>, Option<i64>, Option<i64>, u32)>(sql, [block])? {
        Some((None, Some(pack), Some(offset), size)) => File::open(packs.path(pack))
            .and_then(|file| packs::read_at(&file, offset.cast_unsigned(), size))
            .ok()
            .map(Vec::from),
        row => row.and_then(|(data, ..)| data),
    })
}

fn linked_by_sha256(db: &Connection) -> Result<Set<Cid>> {
    let mut linked = Set::default();
    for data in
        db.prepare("SELECT data FROM blocks WHERE data IS NOT NULL")?.query_map((), |row| row.get::<_, Vec<u8>>(0))?
    {
        let links = Blob::decode(&data?).and_then(|blob| blob.ok()?.links().ok()).unwrap_or_default().blobs;
        linked.extend(
            links
                .into_iter()
                .map(|link| link.target)
                .filter(|cid| cid.codec() == DAG_CBOR && cid.hash().code() == SHA2_256),
        );
    }
    Ok(linked)
}
