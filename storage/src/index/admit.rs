//! Whether a blob is stored at all: who may push, and the quotas.

use scrim_proto::{
    Cid, Principal,
    block::{DAG_PB, RAW},
};

use super::{
    Refusal, Source, Tx, Verified,
    verified::{Detail, Signed},
};
use crate::{
    Pushers, Result, Status,
    model::{BlobId, BlobRow, BlockId, KeyId, Origin},
    sql::Sql,
};

/// What a blob's rows, each of its links, and each record that it causes cost the index, in bytes of quota.
const BLOB_COST: u64 = 256;
const LINK_COST: u64 = 192;
const RECORD_COST: u64 = 32;
/// The most waits there may be before blobs that count against a quota are refused. One full push fits.
const MAX_WAITS: u64 = 250_000;

/// The largest revocation that passes a full quota. One with no extra field has about 300 bytes.
const MAX_REVOCATION_BYTES: usize = 1024;

/// What a blob will count for, and against whom.
pub(super) struct Charge {
    sender: String,
    bytes: u64,
}

/// The totals that the limits apply to.
pub(super) struct Usage {
    bytes: u64,
    waits: u64,
}

impl Tx<'_> {
    pub(super) fn admit(
        &mut self,
        blob: &Verified,
        row: Option<&BlobRow>,
        source: &Source,
    ) -> Result<Result<Option<Charge>, Refusal>> {
        let facts = blob.facts.as_ref().ok();
        let signed = facts.and_then(|facts| facts.signed.as_deref());

        let (sender, pushers) = match source {
            Source::Operator | Source::Pull => return Ok(Ok(None)),
            Source::Push(peer) => (peer.clone(), self.policy.pushers),
            Source::Upload(_) if self.policy.pushers == Pushers::Nobody => return Ok(Err(Refusal::NotWelcome)),
            Source::Upload(account) => (account.to_string(), Pushers::Anyone),
        };
        if pushers == Pushers::Nobody {
            return Ok(Err(Refusal::NotWelcome));
        }
        // Raw bytes may be what a link to their DagPB twin means.
        let cid = blob.block.cid();
        let twin = match row {
            None if cid.codec() == RAW => BlobRow::find(self.db, &Cid::new_v1(DAG_PB, *cid.hash()))?,
            _ => None,
        };
        let row = row.or(twin.as_ref());
        if self.is_vouched_for(signed, row)? {
            return Ok(Ok(None));
        }

        let links = facts.map_or(0, |facts| facts.links.blobs.len() + facts.links.resources.len());
        let bytes = blob.block.data().len() as u64 + BLOB_COST + LINK_COST * links as u64;
        // A grant is revoked once, so this lets in one small blob for each that was let in before.
        if let Some(Signed { signer, detail: Detail::Revocation(grant), .. }) = signed
            && blob.block.data().len() <= MAX_REVOCATION_BYTES
            && self.would_revoke(*signer, grant)?
        {
            return Ok(Ok(Some(Charge { sender, bytes })));
        }
        if pushers == Pushers::Home && !self.belongs_to_a_home(signed, row)? {
            return Ok(Err(Refusal::NotWelcome));
        }
        let own =
            self.db.value::<i64>("SELECT charged FROM senders WHERE name = ?", [&sender])?.unwrap_or(0).unsigned_abs();
        let (peer_quota, total_quota) = (self.policy.peer_quota, self.policy.total_quota);
        Ok(match self.usage()? {
            _ if own + bytes > peer_quota => Err(Refusal::PeerQuota),
            usage if usage.bytes + bytes > total_quota => Err(Refusal::TotalQuota),
            usage if usage.waits >= MAX_WAITS && signed.is_some() => Err(Refusal::TooManyWaiting),
            _ => Ok(Some(Charge { sender, bytes })),
        })
    }

    fn usage(&mut self) -> Result<&mut Usage> {
        let usage = match self.usage.take() {
            Some(usage) => usage,
            None => {
                let sql = "SELECT (SELECT coalesce(sum(charged), 0) FROM senders),
                                  (SELECT count(*) FROM blob_waits) + (SELECT count(*) FROM grant_waits)";
                let (bytes, waits): (i64, i64) = self.db.row(sql, ())?.unwrap_or_default();
                Usage { bytes: bytes.unsigned_abs(), waits: waits.unsigned_abs() }
            }
        };
        Ok(self.usage.insert(usage))
    }

    /// Whether what an account signs is free of the quotas.
    pub(crate) fn vouches(&mut self, account: Principal) -> Result<bool> {
        self.is_home_writer(account)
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

    /// Counts a blob against its sender, unless it gained a member's record while it was indexed.
    pub(super) fn charge(
        &mut self,
        blob: BlobId,
        block: BlockId,
        charge: Charge,
        records: u64,
        status: Status,
    ) -> Result<()> {
        let sql = "SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND l.standing > 0";
        if status == Status::Missing || self.db.any(sql, [blob])? {
            return Ok(());
        }
        let bytes = charge.bytes + RECORD_COST * records;
        let usage = self.usage()?;
        usage.bytes += bytes;
        usage.waits += u64::from(status == Status::Waiting);
        let sender: Option<i64> = self.db.value(
            "INSERT INTO senders (name, charged) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET charged = charged + ?2 RETURNING id",
            (charge.sender, bytes.cast_signed()),
        )?;
        self.db
            .run("UPDATE blocks SET sender = ?, charge = ? WHERE id = ?", (sender, bytes.cast_signed(), block))
            .map(drop)
    }

    /// Stops counting a block against its sender.
    pub(crate) fn discharge(&mut self, block: Option<BlockId>) -> Result<()> {
        if self.usage()?.bytes == 0 {
            return Ok(());
        }
        let sql = "SELECT sender, charge FROM blocks WHERE id = ? AND charge > 0";
        let Some((sender, bytes)) = self.db.row::<(i64, i64)>(sql, [block])? else { return Ok(()) };
        let usage = self.usage()?;
        usage.bytes = usage.bytes.saturating_sub(bytes.unsigned_abs());
        self.db.run("UPDATE blocks SET sender = NULL, charge = 0 WHERE id = ?", [block])?;
        self.db.run("UPDATE senders SET charged = charged - ? WHERE id = ?", (bytes, sender))?;
        self.db.run("DELETE FROM senders WHERE id = ? AND charged <= 0", [sender]).map(drop)
    }
}
