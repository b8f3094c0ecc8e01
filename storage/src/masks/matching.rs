//! Finds the blobs and resources that the targets name: as each arrives, and again when a request changes.

use rusqlite::Connection;
use scrim_proto::{
    Blob, Block, Cid, Resource,
    block::{BLAKE2B_256, Multihash, SHA2_256, SHA2_512, digest},
};

use super::{Mask, MaskState, MaskTarget};
use crate::{
    Operator, Result,
    index::Tx,
    model::{BlobId, BlobRow, ResourceId},
    packs::Packs,
    sql::{Hash, Sql, Text},
};

pub(super) const BYTES: i64 = 0;
pub(super) const RESOURCE: i64 = 1;
pub(super) const DOUBLE_HASH: i64 = 2;
/// The hash functions under which the same bytes can be held.
const FUNCTIONS: [u64; 4] = [SHA2_256, BLAKE2B_256, SHA2_512, IDENTITY];
/// The code of a multihash that holds its bytes itself.
const IDENTITY: u64 = 0;
/// How many blobs the search for copies looks at in one snapshot.
const PAGE: u32 = 1024;

impl MaskTarget {
    /// Its `kind`, `key` and `codec` columns.
    pub(super) fn columns(&self) -> (i64, Vec<u8>, Option<i64>) {
        match self {
            Self::Bytes(cid) => (BYTES, cid.hash().to_bytes(), Some(cid.codec().cast_signed())),
            Self::Resource(resource) => (RESOURCE, resource.folded().to_string().into_bytes(), None),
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

    /// The requests that mask some bytes by any of their names.
    fn hits_on_bytes(&self, db: &Connection, block: &Block) -> Result<Hits> {
        let mut hits = Vec::new();
        for hash in names(block, &self.functions) {
            hits.extend(self.hits(db, &Cid::new_v1(block.cid().codec(), hash))?);
        }
        Ok(hits)
    }
}

/// The multihashes of some bytes, and of their copy with a second signature, whatever codec they came under.
fn names(block: &Block, functions: &[u64]) -> Vec<Multihash> {
    let own = *block.cid().hash();
    let copy = functions.first().and_then(|_| Blob::with_other_signature(block.data()));
    let names = |&code: &u64| {
        let name = if code == own.code() { Ok(own) } else { digest(code, block.data()) };
        name.into_iter().chain(copy.as_ref().and_then(|copy| digest(code, copy).ok()))
    };
    functions.iter().flat_map(names).collect()
}

/// A takedown must not fail because some bytes cannot be read: nobody else can read them either.
fn bytes_of(db: &Connection, packs: &Packs, blob: BlobId) -> Result<Option<Block>> {
    let (block, cid) = (BlobRow::get(db, blob)?.block, blob.cid(db)?);
    Ok(block.and_then(|block| Block::verify(&cid, packs.read(db, block, &cid).ok()?).ok()))
}

/// A look at every blob, which alone finds a hash of a hash, or a held copy of bytes whose own CID is not held.
struct Sweep {
    request: i64,
    /// Whether a target is named by another function than files are, so that the packs must be hashed again.
    rehashes_packs: bool,
    after: BlobId,
}

impl Sweep {
    /// `None` if the request needs none.
    fn of(db: &Connection, request: i64) -> Result<Option<Self>> {
        // 0x12 begins a SHA2-256 multihash, and 0x00 one that is too small for a pack.
        let rehashes_packs: Option<Option<bool>> = db.value(
            "SELECT max(kind = 0 AND substr(key, 1, 1) NOT IN (x'12', x'00')) FROM mask_targets t
             WHERE kind IN (0, 2) AND request = ? AND state != 'visible'
               AND (kind = 2 OR NOT EXISTS (SELECT 1 FROM blobs WHERE multihash = t.key AND block IS NOT NULL))",
            [request],
        )?;
        Ok(rehashes_packs.flatten().map(|rehashes_packs| Self { request, rehashes_packs, after: BlobId(0) }))
    }

    /// Those of the next blobs that the request should mask and does not, or `None` at the end.
    fn next(&mut self, db: &Connection, packs: &Packs) -> Result<Option<Vec<BlobId>>> {
        let page: Vec<(BlobId, Hash, i64, bool, bool)> = db.rows(
            "SELECT b.id, b.multihash, b.codec, k.data IS NOT NULL, k.pack IS NOT NULL FROM blobs b LEFT JOIN blocks k ON k.id = b.block
             WHERE b.id > ? AND NOT EXISTS (SELECT 1 FROM masked_blobs WHERE blob = b.id AND request = ?) ORDER BY b.id LIMIT ?",
            (self.after, self.request, PAGE),
        )?;
        let Some(last) = page.last() else { return Ok(None) };
        self.after = last.0;
        let (matcher, mut found) = (Matcher::read(db)?, Vec::new());
        for (id, hash, codec, inline, packed) in page {
            let mut hits = matcher.hits(db, &hash.cid(codec))?;
            if (inline || hash.0.code() != SHA2_256 || packed && self.rehashes_packs)
                && let Some(block) = bytes_of(db, packs, id)?
            {
                hits.extend(matcher.hits_on_bytes(db, &block)?);
            }
            found.extend(hits.iter().any(|(request, _)| *request == self.request).then_some(id));
        }
        Ok(Some(found))
    }
}

impl Operator {
    /// Masks the copies that only a look at every blob finds. The writer is held just to mask them.
    pub(super) fn mask_copies(&self, request: i64) -> Result<()> {
        let Some(mut sweep) = Sweep::of(&*self.0.database.snapshot()?, request)? else { return Ok(()) };
        loop {
            let db = self.0.database.snapshot()?;
            let Some(found) = sweep.next(&db, &self.0.packs)? else { return Ok(()) };
            // Ids can change between a snapshot and a write.
            let found = found.into_iter().map(|blob| blob.cid(&db)).collect::<Result<Vec<_>>>()?;
            drop(db);
            if !found.is_empty() {
                self.0.write(|tx| {
                    found
                        .iter()
                        .try_for_each(|cid| BlobRow::find(tx.db, cid)?.map_or(Ok(()), |row| tx.match_held(row.id)))
                })?;
            }
        }
    }
}

fn hits(db: &Connection, kind: i64, key: &[u8]) -> Result<Hits> {
    db.rows("SELECT request, state FROM mask_targets WHERE kind = ? AND key = ? AND state != 'visible'", (kind, key))
}

/// Puts in NFC the resources that version 1 kept as typed. Of two spellings in one request, the stricter state stays.
pub(crate) fn fold_targets(db: &Connection) -> Result<()> {
    let sql = "SELECT DISTINCT CAST(key AS TEXT) FROM mask_targets WHERE kind = ?";
    for Text(typed) in db.values::<Text<Resource>>(sql, [RESOURCE])? {
        let keys = (RESOURCE, typed.to_string().into_bytes(), typed.folded().to_string().into_bytes());
        if keys.1 != keys.2 {
            db.run(
                "INSERT INTO mask_targets SELECT kind, ?3, request, state, codec, listed FROM mask_targets WHERE kind = ?1 AND key = ?2
                 ON CONFLICT DO UPDATE SET state = excluded.state WHERE state = 'visible' OR excluded.state = 'restricted'",
                keys.clone(),
            )?;
            db.run("DELETE FROM mask_targets WHERE kind = ? AND key = ?", (keys.0, keys.1))?;
        }
    }
    Ok(())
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
            for (request, Text(state)) in hits(self.db, RESOURCE, resource.folded().to_string().as_bytes())? {
                self.db.run("INSERT OR IGNORE INTO masked_resources VALUES (?, ?, ?)", (id, request, state.name()))?;
                self.changes.narrowed = true;
                self.withdraw(id);
            }
        }
        Ok(())
    }

    pub(crate) fn match_name(&mut self, id: BlobId, cid: &Cid) -> Result<()> {
        let mut hits = self.masks.hits(self.db, cid)?;
        // A DagPB blob can borrow bytes that were masked, by another of their names, before it had a row.
        if !self.masks.functions.is_empty() {
            let sql =
                "SELECT m.request, m.state FROM blobs b JOIN masked_blobs m ON m.blob = b.id WHERE b.multihash = ?";
            hits.extend(self.db.rows(sql, [cid.hash().to_bytes()])?);
        }
        self.mask(id, &hits)
    }

    /// Masks every name of these bytes, and of their copy with a second signature, if any of those is a target.
    pub(crate) fn match_bytes(&mut self, block: &Block) -> Result<()> {
        let hits = self.masks.hits_on_bytes(self.db, block)?;
        if !hits.is_empty() {
            for hash in names(block, &FUNCTIONS) {
                for blob in self.db.values("SELECT id FROM blobs WHERE multihash = ?", [hash.to_bytes()])? {
                    self.mask(blob, &hits)?;
                }
            }
        }
        Ok(())
    }

    fn match_held(&mut self, blob: BlobId) -> Result<()> {
        let hits = self.masks.hits(self.db, &blob.cid(self.db)?)?;
        self.mask(blob, &hits)?;
        if self.masks.functions.is_empty() {
            return Ok(());
        }
        bytes_of(self.db, self.packs, blob)?.map_or(Ok(()), |block| self.match_bytes(&block))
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

    /// Works out again all that a request masks.
    pub(crate) fn remask(&mut self, request: i64) -> Result<()> {
        self.remask_named(request)?;
        let Some(mut sweep) = Sweep::of(self.db, request)? else { return Ok(()) };
        while let Some(found) = sweep.next(self.db, self.packs)? {
            found.into_iter().try_for_each(|blob| self.match_held(blob))?;
        }
        Ok(())
    }

    /// Works out again what a request masks among the blobs that its targets name, and those that it masked before.
    pub(super) fn remask_named(&mut self, request: i64) -> Result<()> {
        let db = self.db;
        self.masks = Matcher::read(db)?;
        self.changes.narrowed = true;
        let mut candidates: Vec<BlobId> =
            db.values("DELETE FROM masked_blobs WHERE request = ? RETURNING blob", [request])?;
        candidates.iter().try_for_each(|&blob| self.mask_changed(blob))?;
        for resource in db.values("DELETE FROM masked_resources WHERE request = ? RETURNING resource", [request])? {
            self.withdraw(resource);
        }
        let sql = "SELECT CAST(key AS TEXT) FROM mask_targets WHERE kind = ? AND request = ?";
        for Text(resource) in db.values(sql, (RESOURCE, request))? {
            for id in ResourceId::in_any_spelling(db, &resource)? {
                self.match_resource(id, &resource)?;
            }
        }
        if !db.any("SELECT 1 FROM mask_targets WHERE kind IN (0, 2) AND request = ?", [request])? {
            return Ok(());
        }
        let sql =
            "SELECT b.id FROM mask_targets t JOIN blobs b ON b.multihash = t.key WHERE t.kind = 0 AND t.request = ?";
        candidates.extend(db.values::<BlobId>(sql, [request])?);
        candidates.sort_unstable();
        candidates.dedup();
        candidates.into_iter().try_for_each(|blob| self.match_held(blob))
    }
}
