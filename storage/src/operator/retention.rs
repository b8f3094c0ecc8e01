//! What `gc` must keep of grants and revocations, beyond what is linked to. Losing one changes who may read.

use rusqlite::Connection;

use crate::{
    Result,
    index::chains_through,
    model::{BlobId, BlockId, KeyId, Map, Set},
    sql::Sql,
};

/// Anyone can bring a grant back, so the revocation `r` stays while that would open something.
const STILL_GUARDS: &str = "(EXISTS (SELECT 1 FROM labels WHERE audience = r.issuer AND audience != 0)
                             OR EXISTS (SELECT 1 FROM capabilities WHERE delegate = r.issuer AND NOT revoked))";

/// Whether a Capability must stay, given all else that is held now.
pub(super) fn is_needed(db: &Connection, capability: BlobId) -> Result<bool> {
    if let Some((issuer, delegate)) =
        db.row("SELECT issuer, delegate FROM capabilities WHERE blob = ?", [capability])?
    {
        return lets_an_anchor_stand(db, issuer, delegate, &Set::default());
    }
    let sql = format!(
        "SELECT 1 FROM revocations r WHERE r.blob = ?1 AND {STILL_GUARDS}
         UNION ALL SELECT 1 FROM revoked_grants WHERE revocation = ?1"
    );
    db.any(&sql, [capability])
}

/// Takes the grants and revocations that are needed out of `doomed`. It returns pairs of blocks of which the second
/// must stay if the first does: a grant and its revocation stay or go together.
pub(super) fn spare_grants(db: &Connection, doomed: &mut Set<BlockId>) -> Result<Vec<(BlockId, BlockId)>> {
    let sql = format!("SELECT b.block FROM revocations r JOIN blobs b ON b.id = r.blob WHERE {STILL_GUARDS}");
    db.values::<BlockId>(&sql, ())?.iter().for_each(|revocation| _ = doomed.remove(revocation));

    let mut needed: Map<(KeyId, KeyId), bool> = Map::default();
    let mut pairs = Vec::new();
    let sql = "SELECT b.id, b.block, c.issuer, c.delegate FROM capabilities c JOIN blobs b ON b.id = c.blob";
    for (grant, block, issuer, delegate) in db.rows::<(BlobId, BlockId, KeyId, KeyId)>(sql, ())? {
        let sql = "SELECT b.block FROM revoked_grants g JOIN blobs b ON b.id = g.revocation WHERE g.capability = ?";
        pairs.extend(db.values(sql, [grant])?.into_iter().flat_map(|other| [(block, other), (other, block)]));
        if !doomed.contains(&block) {
            continue;
        }
        let is_needed = match needed.get(&(issuer, delegate)) {
            Some(&known) => known,
            None => lets_an_anchor_stand(db, issuer, delegate, doomed)?,
        };
        needed.insert((issuer, delegate), is_needed);
        if is_needed {
            doomed.remove(&block);
        }
    }
    Ok(pairs)
}

/// Whether, without the issuer's grants to the delegate, a Ref or a Profile that stays might have to wait again, or a
/// former member's private anchor might no longer guard.
fn lets_an_anchor_stand(db: &Connection, issuer: KeyId, delegate: KeyId, doomed: &Set<BlockId>) -> Result<bool> {
    let mut anchors = db.prepare_cached(
        "SELECT b.block FROM labels l JOIN resources r ON r.id = l.resource JOIN blob_visibility v ON v.label = l.id AND v.own
         JOIN blobs b ON b.id = v.blob
         WHERE l.signer = ?2 AND (l.type = 'Ref' AND +r.space = ?1 OR l.type = 'Profile' AND l.series = ?1
             OR l.weight > l.standing AND EXISTS (SELECT 1 FROM principals p JOIN homes h ON h.space = p.key WHERE p.id = ?1))",
    )?;
    for chain in chains_through(db, issuer, delegate)? {
        for block in anchors.query_map(chain, |row| row.get::<_, BlockId>(0))? {
            if !doomed.contains(&block?) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
