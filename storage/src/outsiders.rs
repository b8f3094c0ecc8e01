//! An outsider cannot come between members.
//!
//! The network's other nodes drop a whole batch for one blob that they do not take. So what is offered with a space
//! leaves out such a blob, unless a member signed it. The blob stays as readable as it was.

use rusqlite::Connection;
use scrim_proto::{Cid, Kind, Principal, Space};

use crate::{
    Operator, Result, Scope, View,
    model::{BlobId, BlobRow, KeyId, Map, Set},
    sql::{Hash, Key, Sql},
};

/// The most blobs that [`Operator::unportable_blobs`] lists.
const MAX_LISTED: u32 = 100;

/// What a set has done with the blobs that only a member may have in it.
#[derive(Clone, Default)]
pub(crate) struct LeftOut {
    /// Those that it has left out, by signer, until that signer becomes a member.
    pub(crate) blobs: Map<KeyId, Set<BlobId>>,
    /// The members who signed those that it has taken.
    pub(crate) excused: Set<KeyId>,
}

impl LeftOut {
    pub(crate) fn len(&self) -> usize {
        self.blobs.values().map(Set::len).sum()
    }
}

/// Decides which readable blobs are offered with some spaces.
pub(crate) struct Offer {
    spaces: Vec<Space>,
    /// Whether the blobs will be stored oldest first, as those of a push are.
    in_order: bool,
    /// For each signer met so far, whether it is a member of every one of the spaces.
    members: Map<KeyId, bool>,
}

impl Offer {
    pub(crate) fn in_a_set(scope: &Scope) -> Self {
        let mut spaces: Vec<Space> = scope.filters().map(|filter| filter.resource.space()).collect();
        spaces.dedup();
        Self { spaces, in_order: false, members: Map::default() }
    }

    pub(crate) fn in_a_push(scope: &Scope) -> Self {
        Self { in_order: true, ..Self::in_a_set(scope) }
    }

    /// Whether a blob is offered. If not, it is noted in `left_out`.
    pub(crate) fn includes(&mut self, view: &View<'_>, blob: &BlobRow, left_out: &mut LeftOut) -> Result<bool> {
        if blob.portable && (blob.kind != Some(Kind::Profile) || self.profile_is_taken(&view.db, blob)?) {
            return Ok(true);
        }
        // Nobody signs a file's node. A Scrim peer asks for it once it has the blob that links to it.
        let Some(signer) = blob.signer else { return Ok(false) };
        let is_member = self.is_member(view, signer)?;
        if is_member {
            left_out.excused.insert(signer);
        } else {
            left_out.blobs.entry(signer).or_default().insert(blob.id);
        }
        Ok(is_member)
    }

    /// Whether all who were excused as members still are.
    pub(crate) fn still_excuses(&mut self, view: &View<'_>, left_out: &LeftOut) -> Result<bool> {
        for &signer in &left_out.excused {
            if !self.is_member(view, signer)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Takes back what was left out of those who have become members since.
    pub(crate) fn readmit(&self, db: &Connection, left_out: &mut LeftOut) -> Result<Vec<BlobId>> {
        let Some(space) = self.spaces.first().filter(|_| !left_out.blobs.is_empty()) else { return Ok(Vec::new()) };
        let members: Vec<KeyId> =
            db.values("SELECT account FROM members WHERE space = ?", [KeyId::find(db, space)?])?;
        Ok(members.iter().filter_map(|member| left_out.blobs.remove(member)).flatten().collect())
    }

    /// Elsewhere, a Profile that an agent signed does not wait for its capability: it is taken only after it.
    fn profile_is_taken(&self, db: &Connection, profile: &BlobRow) -> Result<bool> {
        db.any(
            "SELECT 1 FROM blobs b JOIN resources r ON r.id = b.resource WHERE b.id = ? AND (r.space = b.signer OR ? AND EXISTS (
                 SELECT 1 FROM capabilities c JOIN blobs g ON g.id = c.blob
                 WHERE c.delegate = b.signer AND c.issuer = r.space AND c.role = 'AGENT' AND g.ts < b.ts AND g.unportable IS NULL))",
            (profile.id, self.in_order),
        )
    }

    fn is_member(&mut self, view: &View<'_>, signer: KeyId) -> Result<bool> {
        if let Some(&known) = self.members.get(&signer) {
            return Ok(known);
        }
        let mut is_member = true;
        for space in &self.spaces {
            let space = KeyId::find(&view.db, space)?;
            if space != Some(signer) && !is_seen_as_member(view, space, signer)? {
                is_member = false;
                break;
            }
        }
        self.members.insert(signer, is_member);
        Ok(is_member)
    }
}

/// Only the grants that the view may read count, or what is offered would tell of one that an exclusion hides.
fn is_seen_as_member(view: &View<'_>, space: Option<KeyId>, account: KeyId) -> Result<bool> {
    let is_open = |grant| view.is_open(&BlobRow::get(&view.db, grant)?);
    let sql = "SELECT capability, agency FROM members WHERE space = ? AND account = ?";
    for (capability, agency) in view.db.rows::<(BlobId, Option<BlobId>)>(sql, (space, account))? {
        if is_open(capability)? && agency.map_or(Ok(true), is_open)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A valid blob that the network's other nodes would not take.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnportableBlob {
    /// Which.
    pub cid: Cid,
    /// Who signed it.
    pub signer: Principal,
    /// Why they would not.
    pub reason: String,
}

impl Operator {
    /// The oldest hundred blobs that the home spaces' members signed, and that the network's other nodes would not
    /// take. These are still offered with their signers' spaces, and can keep such a node from syncing them.
    pub fn unportable_blobs(&self) -> Result<Vec<UnportableBlob>> {
        let rows: Vec<(Hash, i64, Key, String)> = self.0.database.snapshot()?.rows(
            "WITH spaces AS (SELECT p.id FROM homes h JOIN principals p ON p.key = h.space)
             SELECT b.multihash, b.codec, p.key, b.unportable FROM blobs b JOIN principals p ON p.id = b.signer
             WHERE b.unportable IS NOT NULL
               AND b.signer IN (SELECT id FROM spaces UNION SELECT account FROM members WHERE space IN spaces)
             ORDER BY b.ts, b.multihash LIMIT ?",
            [MAX_LISTED],
        )?;
        let blob = |(hash, codec, Key(signer), reason): (Hash, _, _, _)| UnportableBlob {
            cid: hash.cid(codec),
            signer,
            reason,
        };
        Ok(rows.into_iter().map(blob).collect())
    }
}
