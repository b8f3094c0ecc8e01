//! A look at every blob, which alone finds a hash of a hash, or a held copy of bytes that a rare function names.

use rusqlite::Connection;
use scrim_proto::block::{Multihash, SHA2_256};

use super::matching::{DOUBLE_HASH, IDENTITY, Matcher, state_of};
use crate::{
    Result,
    model::BlobId,
    packs::Packs,
    sql::{Hash, Sql},
};

/// How many blobs are looked at in one snapshot.
const PAGE: u32 = 1024;

/// Whose bytes one pass hashes again. The quick passes come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pass {
    /// Those in the index, and those that are held under another function than files are. It also tries every name.
    Index,
    Packs,
    ObjectStore,
}

/// Whether bytes are held under this very multihash, so that their copies need no search.
pub(super) fn is_held(db: &Connection, multihash: &[u8]) -> Result<bool> {
    db.any("SELECT 1 FROM blobs WHERE multihash = ? AND block IS NOT NULL", [multihash])
}

pub(super) struct Sweep {
    request: i64,
    pass: Pass,
    /// `None` if no target needs a pass.
    last_pass: Option<Pass>,
    after: BlobId,
}

impl Sweep {
    pub(super) fn new(request: i64) -> Self {
        Self { request, pass: Pass::Index, last_pass: None, after: BlobId(0) }
    }

    /// Adds the passes that a target of bytes or of a hash needs.
    pub(super) fn look_for(&mut self, db: &Connection, kind: i64, key: &[u8]) -> Result<()> {
        let needed = match Multihash::from_bytes(key).map(|hash| hash.code()) {
            // A list is imported again and again, which must not download the object store each time.
            _ if kind == DOUBLE_HASH => Pass::Packs,
            Ok(SHA2_256 | IDENTITY) => Pass::Index,
            _ => Pass::ObjectStore,
        };
        if Some(needed) > self.last_pass && (kind == DOUBLE_HASH || !is_held(db, key)?) {
            self.last_pass = Some(needed);
        }
        Ok(())
    }

    /// Those of the next blobs that the request should mask more than it does, or `None` at the end.
    pub(super) fn next(&mut self, db: &Connection, packs: &Packs) -> Result<Option<Vec<BlobId>>> {
        if Some(self.pass) > self.last_pass {
            return Ok(None);
        }
        let page: Vec<(BlobId, Hash, i64, bool, bool, bool)> = db.rows(
            "SELECT b.id, b.multihash, b.codec, k.data IS NOT NULL, k.pack IS NOT NULL, m.blob IS NOT NULL
             FROM blobs b LEFT JOIN blocks k ON k.id = b.block LEFT JOIN masked_blobs m ON m.blob = b.id AND m.request = ?2
             WHERE b.id > ?1 AND m.state IS NOT 'restricted' ORDER BY b.id LIMIT ?3",
            (self.after, self.request, PAGE),
        )?;
        let Some(last) = page.last() else {
            self.after = BlobId(0);
            self.pass = match self.pass {
                Pass::Index => Pass::Packs,
                Pass::Packs => Pass::ObjectStore,
                Pass::ObjectStore => return Ok(None),
            };
            return Ok(Some(Vec::new()));
        };
        self.after = last.0;
        let matcher = Matcher::read(db)?;
        let mut found = Vec::new();
        for (id, hash, codec, is_inline, is_packed, is_masked) in page {
            let mut hits = if self.pass == Pass::Index { matcher.hits(db, &hash.cid(codec))? } else { Vec::new() };
            let pass = match () {
                () if is_inline || hash.0.code() != SHA2_256 => Pass::Index,
                () if is_packed => Pass::Packs,
                () => Pass::ObjectStore,
            };
            if pass == self.pass
                && let Some(block) = matcher.bytes_to_match(db, packs, id)?
            {
                hits.extend(matcher.hits_on_bytes(db, &block)?);
            }
            let state = state_of(&hits, self.request);
            found.extend(state.filter(|&state| !is_masked || state == super::MaskState::Restricted).map(|_| id));
        }
        Ok(Some(found))
    }
}
