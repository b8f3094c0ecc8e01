//! Finds the blobs and resources that the targets name: as each arrives, and again when a request changes.

use rusqlite::Connection;
use scrim_proto::{
    Blob, Block, Cid, Resource,
    block::{BLAKE2B_256, DAG_CBOR, Multihash, SHA2_256, SHA2_512, digest},
};

use super::{Mask, MaskState, MaskTarget};
use crate::{
    Result,
    index::Tx,
    model::{BlobId, BlockId, ResourceId},
    sql::{Hash, Sql, Text},
};

pub(super) const BYTES: i64 = 0;
pub(super) const RESOURCE: i64 = 1;
pub(super) const DOUBLE_HASH: i64 = 2;
/// The hash functions under which the same bytes can be held.
const FUNCTIONS: [u64; 3] = [SHA2_256, BLAKE2B_256, SHA2_512];

impl MaskTarget {
    /// Its `kind`, `key` and `codec` columns.
    pub(super) fn columns(&self) -> (i64, Vec<u8>, Option<i64>) {
        match self {
            Self::Bytes(cid) => (BYTES, cid.hash().to_bytes(), Some(cid.codec().cast_signed())),
            Self::Resource(resource) => (RESOURCE, resource.to_string().into_bytes(), None),
            Self::DoubleHash(hash) => (DOUBLE_HASH, hash.clone(), None),
        }
    }
}

/// Which kinds of target exist, so that a node with none spends nothing on them.
#[derive(Default)]
pub(crate) struct Matcher {
    kinds: [bool; 3],
    functions: Vec<u64>,
}

type Hits = Vec<(i64, Text<MaskState>)>;

impl Matcher {
    pub(crate) fn read(db: &Connection) -> Result<Self> {
        let mut matcher = Self::default();
        if !db.any("SELECT 1 FROM mask_targets", ())? {
            return Ok(matcher);
        }
        for kind in [BYTES, RESOURCE, DOUBLE_HASH] {
            matcher.kinds[kind as usize] = db.any("SELECT 1 FROM mask_targets WHERE kind = ?", [kind])?;
        }
        for code in FUNCTIONS {
            let [low, high] =
                [&[][..], &[0xff; 64]].map(|digest| Multihash::wrap(code, digest).unwrap_or_default().to_bytes());
            if matcher.has(DOUBLE_HASH)
                || db.any("SELECT 1 FROM mask_targets WHERE kind = ? AND key BETWEEN ? AND ?", (BYTES, low, high))?
            {
                matcher.functions.push(code);
            }
        }
        Ok(matcher)
    }

    fn has(&self, kind: i64) -> bool {
        self.kinds[kind as usize]
    }

    /// The requests that mask a CID by its name.
    fn hits(&self, db: &Connection, cid: &Cid) -> Result<Hits> {
        let mut hits = if self.has(BYTES) { hits(db, BYTES, &cid.hash().to_bytes())? } else { Vec::new() };
        if self.has(DOUBLE_HASH) {
            for hash in super::denylist::double_hashes(cid) {
                hits.extend(self::hits(db, DOUBLE_HASH, &hash)?);
            }
        }
        Ok(hits)
    }
}

fn hits(db: &Connection, kind: i64, key: &[u8]) -> Result<Hits> {
    db.rows("SELECT request, state FROM mask_targets WHERE kind = ? AND key = ? AND state != 'visible'", (kind, key))
}

/// The masks that name a CID of which the index knows nothing.
pub(crate) fn on_name(db: &Connection, cid: &Cid) -> Result<Vec<Mask>> {
    let mut masks = Vec::new();
    for (request, Text(state)) in Matcher::read(db)?.hits(db, cid)? {
        masks.extend(
            db.value("SELECT uuid FROM mask_requests WHERE id = ?", [request])?.map(|Text(id)| Mask { id, state }),
        );
    }
    Ok(masks)
}

impl Tx<'_> {
    pub(crate) fn match_resource(&mut self, id: ResourceId, resource: &Resource) -> Result<()> {
        if self.masks.has(RESOURCE) {
            for (request, Text(state)) in hits(self.db, RESOURCE, resource.to_string().as_bytes())? {
                self.db.run("INSERT OR IGNORE INTO masked_resources VALUES (?, ?, ?)", (id, request, state.name()))?;
                self.changes.narrowed = true;
                self.withdraw(id);
            }
        }
        Ok(())
    }

    pub(crate) fn match_name(&mut self, id: BlobId, cid: &Cid) -> Result<()> {
        let hits = self.masks.hits(self.db, cid)?;
        self.mask(id, &hits)
    }

    /// Masks every name of these bytes, and of their copy with a second signature, if any of those is a target.
    pub(crate) fn match_bytes(&mut self, block: &Block) -> Result<()> {
        let own = block.cid();
        let may_be_copied = own.codec() == DAG_CBOR && !self.masks.functions.is_empty();
        let copy = may_be_copied.then(|| Blob::with_other_signature(block.data())).flatten();
        let names = |code| {
            let name = if code == own.hash().code() { Ok(*own.hash()) } else { digest(code, block.data()) };
            name.into_iter().chain(copy.as_ref().and_then(|copy| digest(code, copy).ok()))
        };
        let mut hits = Vec::new();
        for hash in self.masks.functions.iter().copied().flat_map(names) {
            hits.extend(self.masks.hits(self.db, &Cid::new_v1(own.codec(), hash))?);
        }
        if !hits.is_empty() {
            for hash in FUNCTIONS.into_iter().flat_map(names).chain([*own.hash()]) {
                for blob in self.db.values("SELECT id FROM blobs WHERE multihash = ?", [hash.to_bytes()])? {
                    self.mask(blob, &hits)?;
                }
            }
        }
        Ok(())
    }

    fn mask(&mut self, blob: BlobId, hits: &Hits) -> Result<()> {
        for (request, Text(state)) in hits {
            let sql = "INSERT INTO masked_blobs VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET state = ?3 WHERE ?3 = 'restricted' AND state != ?3";
            if self.db.run(sql, (blob, request, state.name()))? > 0 {
                self.mask_changed(blob)?;
            }
        }
        Ok(())
    }

    fn mask_changed(&mut self, blob: BlobId) -> Result<()> {
        self.changes.narrowed = true;
        let sql = "SELECT b.resource FROM blob_links k JOIN blobs b ON b.id = k.source WHERE k.target = ? AND k.type = 'comment/target'";
        self.db.values(sql, [blob])?.into_iter().for_each(|resource| self.withdraw(resource));
        self.withdraw_blob(blob)
    }

    /// Works out again what a request masks, after its targets have changed.
    pub(crate) fn remask(&mut self, request: i64) -> Result<()> {
        let db = self.db;
        self.masks = Matcher::read(db)?;
        self.changes.narrowed = true;
        for blob in db.values("DELETE FROM masked_blobs WHERE request = ? RETURNING blob", [request])? {
            self.mask_changed(blob)?;
        }
        for resource in db.values("DELETE FROM masked_resources WHERE request = ? RETURNING resource", [request])? {
            self.withdraw(resource);
        }
        let sql = "SELECT CAST(key AS TEXT) FROM mask_targets WHERE kind = ? AND request = ?";
        for Text(resource) in db.values(sql, (RESOURCE, request))? {
            if let Some(id) = ResourceId::find(db, &resource)? {
                self.match_resource(id, &resource)?;
            }
        }
        // Only a look at every blob finds a hash of a hash, or a held copy of bytes whose own CID is not held.
        let look_everywhere = db.any(
            "SELECT 1 FROM mask_targets t WHERE kind IN (0, 2) AND request = ? AND state != 'visible'
               AND (kind = 2 OR NOT EXISTS (SELECT 1 FROM blobs WHERE multihash = t.key AND block IS NOT NULL))",
            [request],
        )?;
        let mut candidates = db.prepare(match look_everywhere {
            true => "SELECT id, multihash, codec, block FROM blobs WHERE ? IS NOT NULL",
            false => "SELECT b.id, b.multihash, b.codec, b.block FROM mask_targets t JOIN blobs b ON b.multihash = t.key WHERE t.kind = 0 AND t.request = ?",
        })?;
        for candidate in candidates.query_map([request], |row| <(BlobId, Hash, i64, Option<BlockId>)>::try_from(row))? {
            let (id, hash, codec, block) = candidate?;
            let cid = hash.cid(codec);
            let hits = self.masks.hits(db, &cid)?;
            self.mask(id, &hits)?;
            // Files are named by SHA2-256, so hashing every large block again would find next to nothing.
            let sql = "SELECT id FROM blocks WHERE id = ? AND (data IS NOT NULL OR ?)";
            if let Some(block) = db.value(sql, (block, !hits.is_empty() || cid.hash().code() != SHA2_256))? {
                // A takedown must not fail because some bytes cannot be read: nobody else can read them either.
                let bytes = self.packs.read(db, block, &cid).ok().and_then(|data| Block::verify(&cid, data).ok());
                bytes.map_or(Ok(()), |block| self.match_bytes(&block))?;
            }
        }
        Ok(())
    }
}
