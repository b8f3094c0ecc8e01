//! The part of the step from version 1 that SQL cannot do: it lists what that version's exclusions keep.

use rusqlite::Connection;

use crate::{Result, exclusions, model::KeyId, sql::Sql};

/// Version 1 refused an excluded account's blobs for the resource, so whatever is indexed there had been accepted.
/// Elsewhere, only what had come before the exclusion is kept. The derived tables are still version 1's.
pub(super) fn list_for_version_1(db: &Connection) -> Result<()> {
    for (id, account, resource) in exclusions::of_accounts(db)? {
        db.run(
            "WITH signers (id) AS (
                 SELECT ?2 UNION SELECT account FROM members WHERE space = ?2 AND ?2 = ?3
                 UNION SELECT c.delegate FROM capabilities c JOIN blobs b ON b.id = c.blob JOIN blocks k ON k.id = b.block
                 WHERE c.issuer = ?2 AND c.role = 'AGENT' AND k.approved >= 0)
             INSERT INTO kept_blobs
             SELECT b.id, ?1 FROM blobs b JOIN blocks k ON k.id = b.block LEFT JOIN resources r ON r.id = b.resource
             WHERE b.signer IN signers AND (r.id IS NOT NULL OR b.id IN (SELECT blob FROM site_claims))
               AND (k.received <= (SELECT added FROM exclusions WHERE id = ?1)
                    OR r.space = ?3 AND substr(r.path || '/', 1, length(?4) + 1) = ?4 || '/')",
            (id, KeyId::find(db, &account)?, KeyId::find(db, &resource.space())?, resource.path()),
        )?;
    }
    Ok(())
}
