//! Which blobs `gc` removes, and in what order, so that the index is right and nothing is opened wherever it stops.

use rusqlite::{Connection, Row};
use scrim_proto::{Blob, Kind, Principal, Visibility, blob::Body};

use super::{Garbage, retention};
use crate::{
    Result, Standing, Status,
    model::{BlobId, BlobRow, BlockId, KeyId, LabelId, Map, Origin, Set},
    sql::{Sql, Text},
};

/// What becomes of void anchors, and of what they reach.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Void {
    Kept,
    Removed,
}

/// What one run of `gc` is asked to remove.
#[derive(Clone, Copy)]
pub(super) struct Criteria<'a> {
    pub(super) garbage: Garbage,
    pub(super) void: Void,
    pub(super) from: Option<&'a str>,
}

/// A block that meets the criteria by itself.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub(super) block: BlockId,
    pub(super) blob: BlobId,
    pub(super) status: Status,
    pub(super) kind: Option<Kind>,
    pub(super) size: u32,
}

impl TryFrom<&Row<'_>> for Candidate {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        let kind = row.get::<_, Option<Text<Kind>>>(3)?.map(|kind| kind.0);
        Ok(Self { block: row.get(0)?, blob: row.get(1)?, status: row.get(2)?, kind, size: row.get(4)? })
    }
}

impl Criteria<'_> {
    fn account(&self) -> Option<Principal> {
        self.from?.parse().ok()
    }

    /// The candidates among the blocks from one to another. For an account, that is any stranger's file too, since
    /// its own lose their records on the way.
    pub(super) fn candidates(&self, db: &Connection, first: BlockId, last: BlockId) -> Result<Vec<Candidate>> {
        db.rows(
            "SELECT k.id, b.id, b.status, b.type, k.size FROM blocks k JOIN blobs b ON b.id = k.blob
             WHERE k.id BETWEEN ?7 AND ?8 AND k.origin < ?1 AND k.approved <= 0 AND k.received <= ?2
               AND (?5 IS NULL OR EXISTS (SELECT 1 FROM senders WHERE id = k.sender AND ?5 IN (name, address))
                    OR k.charge > 0 AND EXISTS (
                        SELECT 1 FROM principals WHERE key = ?6 AND (id = b.signer OR b.type IN ('Raw', 'DagPB'))))
               AND (NOT EXISTS (SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label
                                WHERE v.blob IN (b.id, b.twin) AND NOT (?4 AND l.void))
                    OR ?3 AND k.charge > 0 AND NOT EXISTS (SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label
                                                           WHERE v.blob = b.id AND v.own AND l.void AND l.former))
             ORDER BY k.id",
            (
                Origin::Operator,
                self.garbage.arrived_by,
                self.garbage.unvouched,
                self.void == Void::Removed,
                self.from,
                self.account().as_ref().map(Principal::as_bytes),
                first,
                last,
            ),
        )
    }

    /// The candidates that nothing which stays uses, each after all that must go before it.
    pub(super) fn doomed(&self, db: &Connection) -> Result<Vec<Candidate>> {
        let mut candidates = self.candidates(db, BlockId(0), BlockId(i64::MAX))?;
        if let Some(account) = self.account() {
            let left = left_by(db, account)?;
            candidates.retain(|candidate| {
                !matches!(candidate.kind, Some(Kind::Raw | Kind::DagPB)) || left.contains(&candidate.block)
            });
        }
        let mut doomed: Set<BlockId> = candidates.iter().map(|candidate| candidate.block).collect();
        // For each block, the candidates that it links to.
        let mut uses: Map<BlockId, Vec<BlockId>> = Map::default();
        for &Candidate { block, blob, .. } in &candidates {
            let sql = "SELECT s.block FROM blobs b JOIN blob_links k ON k.target IN (b.id, b.twin) JOIN blobs s ON s.id = k.source WHERE b.id = ?";
            db.values(sql, [blob])?.into_iter().for_each(|user| uses.entry(user).or_default().push(block));
        }
        for user in db.values::<BlockId>("SELECT block FROM blobs WHERE status = ?", [Status::Waiting])? {
            uses.entry(user).or_default().extend(linked_from_waiting(db, user)?);
        }
        let mut go_first: Map<BlockId, Vec<BlockId>> = Map::default();
        for (&user, used) in uses.iter().filter(|(user, _)| doomed.contains(user)) {
            used.iter().for_each(|&used| go_first.entry(used).or_default().push(user));
        }
        for &Candidate { block, blob, kind, .. } in &candidates {
            hidden_by(db, blob, kind)?.into_iter().for_each(|hidden| uses.entry(hidden).or_default().push(block));
        }
        for (guarded, anchor) in guards(db, &doomed)? {
            uses.entry(guarded).or_default().push(anchor);
        }
        spare_the_used(&mut uses, &mut doomed);
        for (user, used) in retention::spare_grants(db, &mut doomed)? {
            uses.entry(user).or_default().push(used);
        }
        spare_the_used(&mut uses, &mut doomed);
        candidates.retain(|candidate| doomed.contains(&candidate.block));
        in_order(db, candidates, go_first)
    }
}

/// The blocks that an account uploaded, or that its anchors reach.
fn left_by(db: &Connection, account: Principal) -> Result<Set<BlockId>> {
    let blocks = db.values(
        "SELECT b.block FROM principals p JOIN labels l ON l.signer = p.id JOIN blob_visibility v ON v.label = l.id
         JOIN blobs b ON b.id = v.blob WHERE p.key = ?
         UNION ALL SELECT id FROM blocks WHERE sender = (SELECT id FROM senders WHERE name = ?)",
        (account.as_bytes(), account.to_string()),
    )?;
    Ok(blocks.into_iter().collect())
}

/// Takes out of `doomed` all that a block which stays uses.
fn spare_the_used(uses: &mut Map<BlockId, Vec<BlockId>>, doomed: &mut Set<BlockId>) {
    let mut kept: Vec<BlockId> = uses.keys().copied().filter(|user| !doomed.contains(user)).collect();
    while let Some(user) = kept.pop() {
        kept.extend(uses.remove(&user).into_iter().flatten().filter(|used| doomed.remove(used)));
    }
}

/// What a blob keeps off the web, if it is a comment's last deletion, or a newest Ref that is private or a tombstone.
pub(super) fn hidden_by(db: &Connection, blob: BlobId, kind: Option<Kind>) -> Result<Vec<BlockId>> {
    let sql = match kind {
        Some(Kind::Comment) => {
            "SELECT b.block FROM record_versions d CROSS JOIN record_versions v USING (signer, record)
             CROSS JOIN blobs b ON b.id = v.blob
             WHERE d.blob = ? AND d.deleted AND NOT v.deleted AND v.ts <= d.ts AND d.blob = (
                 SELECT blob FROM record_versions WHERE signer = d.signer AND record = d.record AND private = d.private
                 ORDER BY ts DESC, deleted DESC, blob DESC LIMIT 1)"
        }
        Some(Kind::Ref) => {
            "SELECT b.block FROM blobs n CROSS JOIN documents d ON d.resource = n.resource AND d.ref = n.id
             CROSS JOIN labels l ON l.resource = d.resource AND l.type = n.type
             CROSS JOIN blob_visibility v ON v.label = l.id AND v.own CROSS JOIN blobs b ON b.id = v.blob
             WHERE n.id = ? AND (d.private OR d.erases) AND +l.audience = 0 AND NOT l.void
               AND EXISTS (SELECT 1 FROM blob_links WHERE source = b.id AND type = 'ref/head')"
        }
        _ => return Ok(Vec::new()),
    };
    db.values(sql, [blob])
}

/// Whether a blob is a former member's private anchor, which sets strangers' records aside.
pub(super) fn is_a_guard(db: &Connection, blob: BlobId) -> Result<bool> {
    let sql = "SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND v.own AND l.weight > l.standing";
    db.any(sql, [blob])
}

/// Pairs of blocks of which the second must stay if the first does: a blob that only former members' private anchors
/// guard, and a doomed one of those. One anchor of each label stands for the rest.
fn guards(db: &Connection, doomed: &Set<BlockId>) -> Result<Vec<(BlockId, BlockId)>> {
    let mut pairs = Vec::new();
    for label in db.values::<LabelId>("SELECT id FROM labels WHERE weight > standing", ())? {
        let sql = "SELECT b.block FROM blob_visibility v JOIN blobs b ON b.id = v.blob WHERE v.label = ? AND v.own";
        let mut anchors: Vec<BlockId> = db.values(sql, [label])?;
        anchors.retain(|anchor| doomed.contains(anchor));
        let Some((&first, rest)) = anchors.split_first() else { continue };
        let guarded: Vec<BlockId> = db.values(
            "SELECT k.id FROM blob_visibility v JOIN blobs b ON b.id = v.blob JOIN blobs t ON t.id IN (b.id, b.twin)
             JOIN blocks k ON k.id = t.block
             WHERE v.label = ? AND NOT v.own AND k.origin < ? AND NOT EXISTS (
                 SELECT 1 FROM blob_visibility w JOIN labels l ON l.id = w.label WHERE w.blob IN (b.id, b.twin) AND l.standing > 0)",
            (label, Origin::Upload),
        )?;
        pairs.extend(guarded.into_iter().map(|block| (block, first)));
        pairs.extend(rest.iter().map(|&anchor| (first, anchor)));
    }
    Ok(pairs)
}

/// The held blocks that a waiting blob links to, which only its bytes say.
pub(super) fn linked_from_waiting(db: &Connection, block: BlockId) -> Result<Vec<BlockId>> {
    let mut blocks = Vec::new();
    for link in decode(db, block)?.and_then(|blob| blob.links().ok()).unwrap_or_default().blobs {
        blocks.extend(BlobRow::find(db, &link.target)?.and_then(|row| row.block));
    }
    Ok(blocks)
}

fn decode(db: &Connection, block: BlockId) -> Result<Option<Blob>> {
    let data: Option<Vec<u8>> = db.value("SELECT data FROM blocks WHERE id = ?", [block])?.flatten();
    Ok(data.and_then(|data| Blob::decode(&data)?.ok()))
}

/// When a blob goes, as far as links leave a choice. Whatever can hide another goes after it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Anchor { weight: Standing, generation: i64, ts: i64, is_private: bool, is_written: bool },
    Grant,
    Revocation,
    Other,
}

fn turn_of(db: &Connection, candidate: &Candidate) -> Result<Turn> {
    let sql = "SELECT max(l.weight) FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND v.own";
    let Some(weight) = db.value(sql, [candidate.blob])?.flatten() else { return Ok(Turn::Other) };
    let Some(Blob { ts, body, .. }) = decode(db, candidate.block)? else { return Ok(Turn::Other) };
    Ok(match body {
        Body::Capability(capability) if capability.revokes().is_some() => Turn::Revocation,
        Body::Capability(_) => Turn::Grant,
        Body::Ref(to) => {
            let is_private = to.visibility == Visibility::Private;
            Turn::Anchor { weight, generation: to.generation, ts, is_private, is_written: !to.is_tombstone() }
        }
        _ => Turn::Anchor { weight, generation: 0, ts, is_private: false, is_written: true },
    })
}

/// `go_first` has, for each block, those that link to it. Each version of a record also goes after the one before it.
fn in_order(
    db: &Connection,
    candidates: Vec<Candidate>,
    mut go_first: Map<BlockId, Vec<BlockId>>,
) -> Result<Vec<Candidate>> {
    let mut turns = Vec::new();
    let mut versions: Vec<(KeyId, String, i64, bool, BlockId)> = Vec::new();
    for candidate in &candidates {
        turns.push((turn_of(db, candidate)?, candidate.block));
        let sql = "SELECT signer, record, ts, deleted, ? FROM record_versions WHERE blob = ?";
        versions.extend(db.row(sql, (candidate.block, candidate.blob))?);
    }
    versions.sort_unstable();
    for record in versions.chunk_by(|one, other| (one.0, &one.1) == (other.0, &other.1)) {
        record.windows(2).for_each(|pair| go_first.entry(pair[1].4).or_default().push(pair[0].4));
    }
    turns.sort_unstable();

    let mut left: Map<BlockId, Candidate> =
        candidates.into_iter().map(|candidate| (candidate.block, candidate)).collect();
    let mut ordered = Vec::with_capacity(left.len());
    for (_, block) in turns {
        let mut waiting = Vec::from_iter(left.remove(&block));
        while let Some(top) = waiting.last() {
            match go_first.get_mut(&top.block).and_then(Vec::pop) {
                Some(first) => waiting.extend(left.remove(&first)),
                None => ordered.extend(waiting.pop()),
            }
        }
    }
    Ok(ordered)
}
