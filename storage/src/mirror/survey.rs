//! Finds the blobs whose exposure has changed: at once from `activity`, and in a full pass after a new epoch.

use rusqlite::Connection;
use scrim_proto::Cid;

use super::{CidColumn, Exposure, MirrorLedger, record};
use crate::{
    Clock, Gate, MAX_REDIRECTS, Result, Subject, View,
    model::{BlobId, BlobRow, Set},
    sql::{Hash, Sql},
};

/// How many blobs one step of a full pass looks at.
const PAGE: u32 = 1024;
/// The most blobs that are taken from `activity` in one step. More are left to a full pass.
const MAX_ACTIVE: u32 = 65_536;

/// How far a survey has come. A new one starts with a full pass.
#[derive(Debug, Clone)]
pub struct Survey {
    files: bool,
    cached: bool,
    seen: Option<Clock>,
    pass: Option<Pass>,
    wants_pass: bool,
}

#[derive(Debug, Clone)]
enum Pass {
    /// What the public had comes first, so that takedowns do.
    Recorded(Vec<u8>),
    Held(BlobId),
}

impl Survey {
    /// A survey for a mirror, for caches, or for both. Caches need a record of every live blob, not just of files.
    pub fn new(mirror: bool, caches: bool) -> Self {
        Self { files: mirror, cached: caches, seen: None, pass: None, wants_pass: true }
    }

    /// Asks for another full pass.
    pub fn look_again(&mut self) {
        self.wants_pass = true;
    }

    fn judge(&self, view: &View<'_>, cid: &Cid) -> Result<Exposure> {
        Ok(if self.files && view.is_whole_file(cid)? {
            Exposure::File
        } else if self.cached && view.readable(&[*cid])? == [true] {
            Exposure::Served
        } else {
            Exposure::Withheld
        })
    }

    /// The blobs with a public record in a resource that has changed, or that redirects to one.
    fn active(&mut self, db: &Connection, clock: Clock) -> Result<Vec<Cid>> {
        let Some(seen) = self.seen.replace(clock).filter(|seen| seen.revision != clock.revision) else {
            return Ok(Vec::new());
        };
        let active: Vec<(Hash, i64)> = db.rows(
            "WITH RECURSIVE changed (resource, redirects) AS (
                 SELECT resource, 0 FROM activity WHERE unsearched IN (0, 1) AND revision > ?1
                 UNION ALL
                 SELECT d.resource, c.redirects + 1 FROM changed c JOIN documents d ON d.redirect = c.resource
                 WHERE c.redirects < ?4 AND NOT EXISTS (SELECT 1 FROM activity WHERE resource = d.resource AND revision > ?1))
             SELECT DISTINCT b.multihash, b.codec FROM changed a CROSS JOIN labels l ON l.resource = a.resource
             CROSS JOIN blob_visibility v ON v.label = l.id CROSS JOIN blobs b ON b.id = v.blob
             WHERE l.audience = 0 AND (?2 OR b.signer IS NULL) LIMIT ?3",
            (seen.revision, self.cached, MAX_ACTIVE, MAX_REDIRECTS as u32),
        )?;
        self.wants_pass |= seen.epoch != clock.epoch || active.len() == MAX_ACTIVE as usize;
        Ok(active.into_iter().map(|(hash, codec)| hash.cid(codec)).collect())
    }

    /// The next blobs of the full pass. One that is under way ends before the next begins.
    fn page(&mut self, db: &Connection) -> Result<Vec<Cid>> {
        if self.pass.is_none() && std::mem::take(&mut self.wants_pass) {
            self.pass = Some(Pass::Recorded(Vec::new()));
        }
        Ok(match self.pass.take() {
            None => Vec::new(),
            Some(Pass::Recorded(after)) => {
                let sql = "SELECT cid FROM mirror_files WHERE cid > ? AND public != 0 ORDER BY cid LIMIT ?";
                let cids: Vec<Cid> = db.values(sql, (after, PAGE))?.into_iter().map(|CidColumn(cid)| cid).collect();
                self.pass = Some(cids.last().map_or(Pass::Held(BlobId(0)), |last| Pass::Recorded(last.to_bytes())));
                cids
            }
            Some(Pass::Held(after)) => {
                let sql = "SELECT id, multihash, codec FROM blobs WHERE id > ? AND status = 2 AND (? OR signer IS NULL) ORDER BY id LIMIT ?";
                let blobs: Vec<(BlobId, Hash, i64)> = db.rows(sql, (after, self.cached, PAGE))?;
                self.pass = blobs.last().map(|last| Pass::Held(last.0));
                blobs.into_iter().map(|(_, hash, codec)| hash.cid(codec)).collect()
            }
        })
    }
}

impl MirrorLedger {
    /// Takes one step of a survey, and returns whether there are more. After an error it is where it was.
    ///
    /// Only one survey may run at a time.
    pub fn survey(&self, survey: &mut Survey) -> Result<bool> {
        let (gate, mut next, mut changes) = (Gate(self.0.clone()), survey.clone(), Vec::new());
        let view = gate.view(&Subject::public().on_web())?;
        let mut cids = next.active(&view.db, view.db.clock)?;
        cids.extend(next.page(&view.db)?);
        cids.sort_unstable();
        cids.dedup();
        for cid in cids {
            let before = Exposure::recorded(&view.db, &cid)?;
            let after = next.judge(&view, &cid).unwrap_or_else(|error| {
                tracing::warn!("{cid} is kept out of the mirror: {error}");
                Exposure::Withheld
            });
            changes.extend((before != after).then_some((cid, before, after)));
        }
        drop(view);
        if !changes.is_empty() {
            self.0.write(|tx| apply(tx.db, &changes, next.cached))?;
        }
        *survey = next;
        Ok(survey.pass.is_some() || survey.wants_pass)
    }
}

fn apply(db: &Connection, changes: &[(Cid, Exposure, Exposure)], cached: bool) -> Result<()> {
    let mut gone = Vec::new();
    for &(ref cid, before, after) in changes {
        let lost = before == Exposure::File || after == Exposure::Withheld;
        record(db, cid, after, before == Exposure::File || after == Exposure::File, lost)?;
        if cached && after == Exposure::Withheld {
            gone.extend(BlobRow::find(db, cid)?.map(|row| row.id));
        }
    }
    // A cached path through a directory, or a cached archive, holds the bytes of the blobs below its root.
    let mut seen: Set<BlobId> = gone.iter().copied().collect();
    while let Some(blob) = gone.pop() {
        for above in db.values::<BlobId>("SELECT source FROM blob_links WHERE target = ?", [blob])? {
            if seen.insert(above) {
                let cid = above.cid(db)?;
                let state = Exposure::recorded(db, &cid)?;
                if state != Exposure::Withheld {
                    record(db, &cid, state, false, true)?;
                    gone.push(above);
                }
            }
        }
    }
    Ok(())
}
