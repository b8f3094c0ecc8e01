//! Whether a blob is stored at all: who may push, and the quotas.

use scrim_proto::{
    Cid, Kind, Principal,
    block::{DAG_PB, RAW},
    clients::weight,
};

use super::{
    Refusal, Source, Tx, Verified,
    budget::{BLOB_COST, Charge, LINK_COST, Sender, Workload},
    grants::would_revoke,
    verified::{Detail, Signed},
};
use crate::{
    Pushers, Result,
    model::{BlobRow, KeyId, Origin},
    sql::Sql,
};

/// The largest revocation that passes a full quota. One with no extra field has about 300 bytes.
const MAX_REVOCATION_BYTES: usize = 1024;

/// A signed blob counts for at least this fraction of its [`weight`], which for an ordinary one is less than its size.
const WEIGHT_A_BYTE: usize = 64;

impl Tx<'_> {
    pub(super) fn admit(
        &mut self,
        blob: &Verified,
        row: Option<&BlobRow>,
        source: &Source,
        sender: Sender,
        workload: &Workload,
    ) -> Result<Result<Option<Charge>, Refusal>> {
        let facts = blob.facts.as_ref().ok();
        let signed = facts.and_then(|facts| facts.signed.as_deref());

        let pushers = match (self.policy.pushers, source) {
            (_, Source::PullFrom { space, .. }) if self.is_by_a_member(signed, *space)? => return Ok(Ok(None)),
            (_, Source::PullFrom { .. }) => Pushers::Anyone,
            (Pushers::Nobody, _) => return Ok(Err(Refusal::NotWelcome)),
            (_, Source::Upload(_)) => Pushers::Anyone,
            (pushers, _) => pushers,
        };
        // Raw bytes may be what a link to their DagPB twin means.
        let cid = blob.block.cid();
        let twin = match row {
            None if cid.codec() == RAW => BlobRow::find(self.db, &Cid::new_v1(DAG_PB, *cid.hash()))?,
            _ => None,
        };
        let row = row.or(twin.as_ref());
        let is_wanted = match source {
            Source::PullFrom { space, .. } => self.is_wanted_for_free(row)? || self.is_in_a_document_of(*space, row)?,
            _ => false,
        };
        if is_wanted || self.is_vouched_for(signed, row)? {
            return Ok(Ok(None));
        }

        let links = facts.map_or(0, |facts| facts.links.blobs.len() + facts.links.resources.len());
        let data = blob.block.data();
        let size = data.len().max(signed.map_or(0, |_| weight(data) / WEIGHT_A_BYTE));
        let bytes = size as u64 + BLOB_COST + LINK_COST * links as u64;
        let charge = self.charge_for(sender, bytes, workload)?;
        // A grant is revoked once, so this lets in one small blob for each that was let in before.
        if let Some(Signed { signer, detail: Detail::Revocation(grant), .. }) = signed
            && blob.block.data().len() <= MAX_REVOCATION_BYTES
            && would_revoke(self.db, *signer, grant)?
        {
            return Ok(Ok(Some(charge.unlimited())));
        }
        if pushers == Pushers::Home && !self.belongs_to_a_home(signed, row)? {
            return Ok(Err(Refusal::NotWelcome));
        }
        Ok(charge.refusal(bytes).map_or(Ok(Some(charge)), Err))
    }

    /// Whether what an account signs is free of the quotas.
    pub(crate) fn vouches(&mut self, account: Principal) -> Result<bool> {
        self.is_home_writer(account)
    }

    /// Whether a space's owner signed the blob, or someone who holds a grant to that space.
    fn is_by_a_member(&mut self, signed: Option<&Signed>, space: Principal) -> Result<bool> {
        let Some(signer) = signed.map(|signed| signed.signer) else { return Ok(false) };
        if signer == space {
            return Ok(true);
        }
        let Some((signer, space)) = self.known_id(signer)?.zip(self.known_id(space)?) else { return Ok(false) };
        Ok(self.chains(signer, Some(space))?.iter().any(|chain| !chain.revoked))
    }

    fn known_id(&self, principal: Principal) -> Result<Option<KeyId>> {
        self.principals.get(&principal).map_or_else(|| KeyId::find(self.db, &principal), |&id| Ok(Some(id)))
    }

    /// Whether a blob that counts against nobody links to it, or waits for it.
    fn is_wanted_for_free(&self, row: Option<&BlobRow>) -> Result<bool> {
        let Some(row) = row else { return Ok(false) };
        self.db.any(
            "SELECT 1 FROM (SELECT source FROM blob_links WHERE target IN (?1, ?2) UNION ALL SELECT blob FROM blob_waits WHERE needs = ?1)
             CROSS JOIN blobs b ON b.id = source CROSS JOIN blocks k ON k.id = b.block WHERE k.sender IS NULL",
            (row.id, row.twin),
        )
    }

    /// Whether a space's Ref reaches a blob that links to it. That one may be charged, if it came before the Ref.
    fn is_in_a_document_of(&self, space: Principal, row: Option<&BlobRow>) -> Result<bool> {
        let Some((row, space)) = row.zip(self.known_id(space)?) else { return Ok(false) };
        self.db.any(
            "SELECT 1 FROM blob_links k CROSS JOIN blob_visibility v ON v.blob = k.source CROSS JOIN labels l ON l.id = v.label
             CROSS JOIN resources r ON r.id = l.resource WHERE k.target IN (?, ?) AND r.space = ? AND l.type = ? AND NOT l.void",
            (row.id, row.twin, space, Kind::Ref.name()),
        )
    }

    /// Whether a home space's writer signed the blob, or links to it.
    fn is_vouched_for(&mut self, signed: Option<&Signed>, row: Option<&BlobRow>) -> Result<bool> {
        if let Some(signed) = signed
            && self.vouches(signed.signer)?
        {
            return Ok(true);
        }
        let Some(row) = row else { return Ok(false) };
        // A blob's own `standing` is not enough: a former member's private anchor raises it too.
        let sql = "SELECT b.standing > 0 AND (
                       EXISTS (SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob IN (b.id, b.twin) AND l.standing > 0)
                       OR EXISTS (SELECT 1 FROM blobs o JOIN blocks k ON k.id = o.block WHERE o.id IN (b.id, b.twin) AND k.origin >= ?3)),
                       b.signer
                   FROM blob_links link JOIN blobs b ON b.id = link.source WHERE link.target IN (?1, ?2)";
        for (trusted, signer) in self.db.rows::<(bool, Option<KeyId>)>(sql, (row.id, row.twin, Origin::Upload))? {
            if trusted || signer.map(|signer| self.writes_at_home(signer)).transpose()? == Some(true) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether it is a comment in a home space, a file of such a comment, or the grant of an agent who wrote one.
    fn belongs_to_a_home(&mut self, signed: Option<&Signed>, row: Option<&BlobRow>) -> Result<bool> {
        if let Some(resource) = signed.and_then(|signed| signed.resource.as_ref()) {
            return self.is_home(resource.space());
        }
        let Some(row) = row else { return Ok(false) };
        self.db.any(
            "SELECT 1 FROM blob_links k JOIN blob_visibility v ON v.blob = k.source JOIN labels l ON l.id = v.label
             JOIN resources r ON r.id = l.resource JOIN principals p ON p.id = r.space JOIN homes h ON h.space = p.key
             WHERE k.target IN (?, ?)",
            (row.id, row.twin),
        )
    }
}
