//! `gc`: removes old blobs from peers that nothing uses.

use rusqlite::Connection;
use scrim_proto::{Blob, Cid, Millis, Principal};

use crate::{
    Operator, Result, Status,
    model::{BlobId, BlobRow, BlockId, Map, Origin, Set},
    sql::Sql,
};

/// Which blobs to remove. What the operator stored or approved always stays.
#[derive(Debug, Clone, Copy)]
pub struct Garbage {
    /// Only blobs that arrived at or before this time.
    pub arrived_by: Millis,
    /// Also pushed blobs that have a record, if no member or former member signed them or links to them.
    pub unvouched: bool,
    /// Only say what would go.
    pub dry_run: bool,
}

/// A blob that was, or would be, removed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collected {
    /// Which.
    pub cid: Cid,
    /// Waiting, invalid, or indexed and unused.
    pub status: Status,
    /// Its size.
    pub size: u32,
}

/// What becomes of void anchors, and of what they reach.
#[derive(Clone, Copy, PartialEq)]
enum Void {
    Kept,
    Removed,
}

impl Operator {
    /// Removes waiting, invalid and unlinked blobs that came from peers, and frees their space.
    pub fn collect_garbage(&self, garbage: Garbage) -> Result<Vec<Collected>> {
        self.collect(garbage, Void::Kept, None)
    }

    /// The same, and void anchors from peers too, with what only they reach. Readmitting their signer will not bring
    /// them back.
    pub fn collect_void(&self, garbage: Garbage) -> Result<Vec<Collected>> {
        self.collect(garbage, Void::Removed, None)
    }

    /// As [`Operator::collect_garbage`], among what counts against one [sender or address](crate::QuotaUse), or what
    /// one account signed.
    pub fn collect_from(&self, sender: &str, garbage: Garbage) -> Result<Vec<Collected>> {
        self.collect(garbage, Void::Kept, Some(sender))
    }

    fn collect(&self, garbage: Garbage, void: Void, from: Option<&str>) -> Result<Vec<Collected>> {
        // What a lost blob kept in use looks like garbage until that blob is back.
        if !self.losses()?.is_empty() {
            return Err(crate::Error::Request("nothing is collected while a repair lists losses".into()));
        }
        if garbage.dry_run {
            return Ok(find(&*self.0.database.snapshot()?, garbage, void, from)?
                .into_iter()
                .map(|(_, blob)| blob)
                .collect());
        }
        let _packs_move = self.0.maintenance.lock();
        self.0.packs.require_all()?;
        let (collected, remote) = self.0.write(|tx| {
            let (mut collected, mut remote) = (Vec::new(), Vec::new());
            for (block, blob) in find(tx.db, garbage, void, from)? {
                tx.discharge(Some(block))?;
                let sql = "DELETE FROM blocks WHERE id = ? RETURNING data IS NULL AND pack IS NULL";
                remote.extend(tx.db.value(sql, [block])?.and_then(|remote: bool| remote.then_some(blob.cid)));
                collected.push(blob);
            }
            if !collected.is_empty() {
                tx.rebuild(&mut |_| {})?;
            }
            Ok((collected, remote))
        })?;
        self.compact_packs()?;
        self.delete_remote(&remote)?;
        Ok(collected)
    }
}

fn find(db: &Connection, garbage: Garbage, void: Void, from: Option<&str>) -> Result<Vec<(BlockId, Collected)>> {
    let account = from.and_then(|name| name.parse::<Principal>().ok());
    let candidates: Vec<(BlockId, BlobId, Status, u32)> = db.rows(
        "SELECT k.id, b.id, b.status, k.size FROM blocks k JOIN blobs b ON b.id = k.blob
         WHERE k.origin < ?1 AND k.approved <= 0 AND k.received <= ?2
           AND (?5 IS NULL OR k.sender IN (SELECT id FROM senders WHERE ?5 IN (name, address))
                OR k.charge > 0 AND b.signer = (SELECT id FROM principals WHERE key = ?6))
           AND (NOT EXISTS (SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label
                            WHERE v.blob IN (b.id, b.twin) AND NOT (?4 AND l.void))
                OR ?3 AND k.charge > 0 AND NOT EXISTS (SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label
                                                       WHERE v.blob = b.id AND v.own AND l.void AND l.former))
         ORDER BY k.id",
        (
            Origin::Operator,
            garbage.arrived_by,
            garbage.unvouched,
            void == Void::Removed,
            from,
            account.as_ref().map(Principal::as_bytes),
        ),
    )?;
    let mut doomed: Set<BlockId> = candidates.iter().map(|candidate| candidate.0).collect();
    // For each block, the candidates that it links to. The links of a waiting blob are only in its bytes.
    let mut uses: Map<BlockId, Vec<BlockId>> = Map::default();
    for &(block, blob, ..) in &candidates {
        let sql = "SELECT s.block FROM blobs b JOIN blob_links k ON k.target IN (b.id, b.twin) JOIN blobs s ON s.id = k.source WHERE b.id = ?";
        db.values(sql, [blob])?.into_iter().for_each(|user| uses.entry(user).or_default().push(block));
    }
    for user in db.values::<BlockId>("SELECT block FROM blobs WHERE status = ?", [Status::Waiting])? {
        let data: Vec<u8> = db.value("SELECT data FROM blocks WHERE id = ?", [user])?.unwrap_or_default();
        for link in Blob::decode(&data).and_then(|blob| blob.ok()?.links().ok()).unwrap_or_default().blobs {
            uses.entry(user).or_default().extend(BlobRow::find(db, &link.target)?.and_then(|row| row.block));
        }
    }
    for (user, used) in super::retention::spare_grants(db, &mut doomed)? {
        uses.entry(user).or_default().push(used);
    }
    let mut kept: Vec<BlockId> = uses.keys().copied().filter(|user| !doomed.contains(user)).collect();
    while let Some(user) = kept.pop() {
        kept.extend(uses.remove(&user).into_iter().flatten().filter(|used| doomed.remove(used)));
    }
    let doomed = candidates.into_iter().filter(|candidate| doomed.contains(&candidate.0));
    doomed.map(|(block, blob, status, size)| Ok((block, Collected { cid: blob.cid(db)?, status, size }))).collect()
}
