//! Finds the blobs and resources that the targets name: as each arrives, and again when a request changes.

use rusqlite::Connection;
use scrim_proto::{
    Blob, Block, Cid, Resource,
    block::{BLAKE2B_256, Multihash, SHA2_256, SHA2_512, digest},
};

use super::{Mask, MaskState, MaskTarget, sweep::Sweep};
use crate::{
    Result,
    index::Tx,
    model::{BlobId, BlobRow, ResourceId},
    packs::Packs,
    sql::{Sql, Text},
};

pub(super) const BYTES: i64 = 0;
pub(super) const RESOURCE: i64 = 1;
pub(super) const DOUBLE_HASH: i64 = 2;
/// The hash functions under which the same bytes can be held.
const FUNCTIONS: [u64; 4] = [SHA2_256, BLAKE2B_256, SHA2_512, IDENTITY];
/// The code of a multihash that holds its bytes itself.
pub(super) const IDENTITY: u64 = 0;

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

pub(super) type Hits = Vec<(i64, Text<MaskState>)>;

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
    pub(super) fn hits(&self, db: &Connection, cid: &Cid) -> Result<Hits> {
        let mut hits = if self.has(BYTES) { hits(db, BYTES, &cid.hash().to_bytes())? } else { Vec::new() };
        if self.has(DOUBLE_HASH) {
            for hash in super::denylist::double_hashes(cid) {
                hits.extend(self::hits(db, DOUBLE_HASH, &hash)?);
            }
        }
        Ok(hits)
    }

    /// A blob's bytes, if any target could name them. A takedown must not fail because some bytes cannot be read:
    /// nobody else can read them either.
    pub(super) fn bytes_to_match(&self, db: &Connection, packs: &Packs, blob: BlobId) -> Result<Option<Block>> {
        if self.functions.is_empty() {
            return Ok(None);
        }
        let cid = blob.cid(db)?;
        let block = BlobRow::get(db, blob)?.block;
        Ok(block.and_then(|block| Block::verify(&cid, packs.read(db, block, &cid).ok()?).ok()))
    }

    /// The requests that mask some bytes by any of their names.
    pub(super) fn hits_on_bytes(&self, db: &Connection, block: &Block) -> Result<Hits> {
        let mut hits = Vec::new();
        for hash in names(block, &self.functions) {
            hits.extend(self.hits(db, &Cid::new_v1(block.cid().codec(), hash))?);
        }
        Ok(hits)
    }
}

/// The multihashes of some bytes, and of their copy with a second signature, whatever codec they came under.
pub(super) fn names(block: &Block, functions: &[u64]) -> Vec<Multihash> {
    let own = *block.cid().hash();
    let copy = functions.first().and_then(|_| Blob::with_other_signature(block.data()));
    let names = |&code: &u64| {
        let name = if code == own.code() { Ok(own) } else { digest(code, block.data()) };
        name.into_iter().chain(copy.as_ref().and_then(|copy| digest(code, copy).ok()))
    };
    functions.iter().flat_map(names).collect()
}

/// Every multihash under which some bytes, or their copy with a second signature, can be held.
pub(super) fn all_names(block: &Block) -> Vec<Multihash> {
    names(block, &FUNCTIONS)
}

/// The strictest state that one request gives.
pub(super) fn state_of(hits: &Hits, request: i64) -> Option<MaskState> {
    hits.iter().filter(|(other, _)| *other == request).map(|(_, Text(state))| *state).min()
}

pub(super) fn hits_on_resource(db: &Connection, resource: &Resource) -> Result<Hits> {
    let (kind, key, _) = MaskTarget::Resource(resource.clone()).columns();
    hits(db, kind, &key)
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
            for (request, Text(state)) in hits_on_resource(self.db, resource)? {
                self.db.run("INSERT OR REPLACE INTO masked_resources VALUES (?, ?, ?)", (id, request, state.name()))?;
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
            for hash in all_names(block) {
                for blob in self.db.values("SELECT id FROM blobs WHERE multihash = ?", [hash.to_bytes()])? {
                    self.mask(blob, &hits)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn match_held(&mut self, blob: BlobId) -> Result<()> {
        let hits = self.masks.hits(self.db, &blob.cid(self.db)?)?;
        self.mask(blob, &hits)?;
        self.masks.bytes_to_match(self.db, self.packs, blob)?.map_or(Ok(()), |block| self.match_bytes(&block))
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

    /// Masks the blobs or the resources that a target names.
    pub(super) fn match_target(&mut self, kind: i64, key: &[u8]) -> Result<()> {
        if kind == BYTES {
            let blobs = self.db.values("SELECT id FROM blobs WHERE multihash = ?", [key])?;
            return blobs.into_iter().try_for_each(|blob| self.match_held(blob));
        }
        let resource = str::from_utf8(key).ok().filter(|_| kind == RESOURCE).and_then(|text| text.parse().ok());
        let Some(resource) = resource else { return Ok(()) };
        ResourceId::in_any_spelling(self.db, &resource)?
            .into_iter()
            .try_for_each(|id| self.match_resource(id, &resource))
    }

    /// Works out again whether a request masks a blob.
    pub(super) fn match_again(&mut self, blob: BlobId, request: i64) -> Result<()> {
        self.db.run("DELETE FROM masked_blobs WHERE blob = ? AND request = ?", (blob, request))?;
        self.mask_changed(blob)?;
        self.match_held(blob)
    }

    /// Masks all that a request should, in this one transaction. It is for an index that has lost rows.
    pub(crate) fn remask(&mut self, request: i64) -> Result<()> {
        let mut sweep = Sweep::new(request);
        let sql = "SELECT kind, key FROM mask_targets WHERE request = ? AND state != 'visible'";
        for (kind, key) in self.db.rows::<(i64, Vec<u8>)>(sql, [request])? {
            self.match_target(kind, &key)?;
            if kind != RESOURCE {
                sweep.look_for(self.db, kind, &key)?;
            }
        }
        while let Some(found) = sweep.next(self.db, self.packs)? {
            found.into_iter().try_for_each(|blob| self.match_held(blob))?;
        }
        Ok(())
    }
}
