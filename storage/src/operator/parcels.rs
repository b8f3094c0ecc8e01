//! Sorts a resource's blobs into parcels, so that a peer which refuses one of them can still take the others.

use rusqlite::Connection;
use scrim_proto::{Cid, Kind, Millis, Principal, Resource, Space};

use super::Operator;
use crate::{
    Depth, Result, Status,
    model::{BlobId, BlobRow, BlockId, KeyId, Origin, Place, Set, select_blobs},
    sql::Sql,
};

/// How many of a resource's newest local writes get a parcel each. Older ones share the first.
const SEPARATE_WRITES: usize = 64;

/// Which writes are this node's own: those that the operator stored, signed by these accounts, from this time on.
#[derive(Debug, Clone, Default)]
pub struct LocalWrites {
    /// The node's accounts.
    pub signers: Vec<Principal>,
    /// By this node's clock.
    pub since: Millis,
}

/// A resource's own blobs, each with its history, its files and its signer's grants, and without what it only cites.
/// No blob is listed twice. It has passed no gate: send only what a peer's view offers too.
#[derive(Debug, Default)]
pub struct Parcels {
    /// Each local write, in the order in which it was stored.
    pub writes: Vec<Vec<Cid>>,
    /// The rest of what the space's members wrote.
    pub documents: Vec<Cid>,
    /// The other comments.
    pub comments: Vec<Cid>,
}

impl Operator {
    /// The blobs at a resource, to a depth.
    #[doc(hidden)]
    pub fn parcels(&self, resource: &Resource, depth: Depth, local: &LocalWrites) -> Result<Parcels> {
        let view = self.view()?;
        let db = &view.db;
        let Some(top) = Place::find(db, resource)? else { return Ok(Parcels::default()) };
        let signers = local.signers.iter().map(|signer| KeyId::find(db, signer)).collect::<Result<Vec<_>>>()?;
        let (mut writes, mut others) = (Vec::new(), Vec::new());
        for resource in view.resources(&top, depth)? {
            let sql = select_blobs!("FROM blobs b WHERE resource = ? AND status = ?");
            for row in db.rows::<BlobRow>(sql, (resource, Status::Indexed))? {
                let sql = "SELECT 1 FROM blocks WHERE id = ? AND origin = ? AND received >= ?";
                if signers.contains(&row.signer) && db.any(sql, (row.block, Origin::Operator, local.since))? {
                    writes.push(row);
                } else if view.is_open(&row)? {
                    others.push(row);
                }
            }
        }
        writes.sort_by_key(|row| row.block.unwrap_or(BlockId(0)));
        let (comments, documents) = others.into_iter().partition::<Vec<_>, _>(|row| row.kind == Some(Kind::Comment));

        let mut packer = Packer { db, space: top.space, packed: Set::default(), signers: Set::default() };
        let (older, newer) = writes.split_at(writes.len().saturating_sub(SEPARATE_WRITES));
        let writes = [older].into_iter().chain(newer.chunks(1)).filter(|anchors| !anchors.is_empty());
        Ok(Parcels {
            writes: writes.map(|anchors| packer.pack(anchors)).collect::<Result<_>>()?,
            documents: packer.pack(&documents)?,
            comments: packer.pack(&comments)?,
        })
    }

    /// Whether a space's owner made this account a writer itself, and not an agent or a writer's agent.
    #[doc(hidden)]
    pub fn is_direct_writer(&self, space: Space, account: Principal) -> Result<bool> {
        let db = self.0.database.snapshot()?;
        db.any(
            "SELECT 1 FROM members m JOIN capabilities c ON c.blob = m.capability
             WHERE m.space = ? AND m.account = ? AND m.agency IS NULL AND c.role = 'WRITER'",
            (KeyId::find(&db, &space)?, KeyId::find(&db, &account)?),
        )
    }
}

struct Packer<'a> {
    db: &'a Connection,
    space: KeyId,
    packed: Set<BlobId>,
    /// Those whose grants are packed.
    signers: Set<KeyId>,
}

impl Packer<'_> {
    /// Some anchors and what they need, less what an earlier parcel has.
    fn pack(&mut self, anchors: &[BlobRow]) -> Result<Vec<Cid>> {
        let mut pending = anchors.to_vec();
        let mut parcel = Vec::new();
        let own: Set<BlobId> = anchors.iter().map(|anchor| anchor.id).collect();
        while let Some(row) = pending.pop() {
            if row.status != Status::Indexed || !self.packed.insert(row.id) {
                continue;
            }
            parcel.push(row.id.cid(self.db)?);
            // A reply needs the comment that it answers, and not that comment's files.
            let with_files = row.kind != Some(Kind::Comment) || own.contains(&row.id);
            let sql = select_blobs!(
                "FROM blob_links k JOIN blobs b ON b.id = k.target WHERE k.source = ?1 AND (?2 AND b.codec IN (0x55, 0x70)
                 OR k.type IN ('ref/head', 'change/dep') OR k.type IN ('comment/thread-root', 'comment/reply-parent')
                     AND b.type = 'Comment')"
            );
            pending.extend(self.db.rows::<BlobRow>(sql, (row.id, with_files))?);
            if let Some(signer) = row.signer.filter(|&signer| self.signers.insert(signer)) {
                let sql = select_blobs!(
                    "FROM members m JOIN blobs b ON b.id IN (m.capability, m.agency) WHERE m.space = ? AND m.account = ?"
                );
                pending.extend(self.db.rows::<BlobRow>(sql, (self.space, signer))?);
            }
        }
        Ok(parcel)
    }
}
