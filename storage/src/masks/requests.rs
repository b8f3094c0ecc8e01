//! Masking requests: their targets, and the history of what the operator did.

use rusqlite::Connection;
use scrim_proto::{
    Millis,
    block::Multihash,
    text::{excerpt, nfc},
};
use serde::Serialize;
use uuid::Uuid;

use super::{
    MaskState, MaskTarget,
    changing::{Author, Target},
    matching::{BYTES, RESOURCE},
};
use crate::{
    Error, Operator, Result, now,
    sql::{Hash, Sql, Text},
};

/// How many targets a history entry names before it only counts them.
const NAMED_IN_HISTORY: usize = 20;

/// Where a request stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RequestStatus {
    /// It may have targets.
    Open,
    /// Whoever asked has taken it back.
    Withdrawn,
    /// The operator has turned it down.
    Rejected,
}

impl RequestStatus {
    /// Its name.
    pub fn name(self) -> &'static str {
        ["open", "withdrawn", "rejected"][self as usize]
    }
}

impl std::str::FromStr for RequestStatus {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        [Self::Open, Self::Withdrawn, Self::Rejected].into_iter().find(|status| status.name() == name).ok_or(())
    }
}

/// A masking request. Only its `id` is ever shown to anyone but the operator.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MaskRequest {
    /// Its public id.
    pub id: Uuid,
    /// The operator's name for it.
    pub slug: String,
    /// Why it was opened.
    pub reason: String,
    /// Where it stands.
    pub status: RequestStatus,
    /// When it was opened.
    pub opened: Millis,
    /// How many targets it masks.
    pub masking: u32,
}

pub(super) fn request_id(db: &Connection, slug: &str) -> Result<i64> {
    if let Some(id) =
        db.value("SELECT id FROM mask_requests WHERE slug = ?1 OR uuid = ?1 ORDER BY slug = ?1 DESC", [slug])?
    {
        return Ok(id);
    }
    let slugs: Vec<(i64, String)> = db.rows("SELECT id, slug FROM mask_requests ORDER BY id", ())?;
    slugs.into_iter().find(|(_, known)| nfc(known) == nfc(slug)).map(|(id, _)| id).ok_or_else(|| {
        Error::Request(format!("there is no masking request {:?}: open one with `scrim mask new`", excerpt(slug)))
    })
}

fn log(db: &Connection, request: i64, entry: &str) -> Result<()> {
    db.run("INSERT INTO mask_history (request, at, entry) VALUES (?, ?, ?)", (request, now(), entry)).map(drop)
}

/// Notes a change to a request's targets, which opens it again if it was closed, and returns the request.
pub(super) fn begin_change(db: &Connection, slug: &str, entry: &str) -> Result<i64> {
    let request = request_id(db, slug)?;
    if db.run("UPDATE mask_requests SET status = 'open' WHERE id = ? AND status != 'open'", [request])? > 0 {
        log(db, request, "reopened")?;
    }
    log(db, request, entry).map(|()| request)
}

impl Operator {
    /// Opens a masking request, and returns its public id.
    pub fn open_mask(&self, slug: &str, reason: &str) -> Result<Uuid> {
        if slug.is_empty() || slug.len() > 128 || slug.contains(|char: char| char.is_whitespace() || char.is_control())
        {
            return Err(Error::Request(format!(
                "{:?} is not a slug: use 1 to 128 bytes without spaces",
                excerpt(slug)
            )));
        }
        if reason.trim().is_empty() {
            return Err(Error::Request("a masking request needs a reason".into()));
        }
        self.0.write(|tx| {
            if request_id(tx.db, slug).is_ok() {
                return Err(Error::Request(format!("there is already a masking request {slug:?}")));
            }
            let id = Uuid::new_v4();
            let request = tx.db.add(
                "INSERT INTO mask_requests VALUES (NULL, ?, ?, ?, 'open', ?)",
                (id.to_string(), slug, reason, now()),
            )?;
            log(tx.db, request, "opened").map(|()| id)
        })
    }

    /// Gives targets a state in a request. It is in force when this returns.
    pub fn set_mask(&self, slug: &str, state: MaskState, targets: &[MaskTarget]) -> Result<()> {
        let mut named: Vec<String> = targets.iter().take(NAMED_IN_HISTORY).map(MaskTarget::to_string).collect();
        named.extend((targets.len() > named.len()).then(|| format!("and {} more", targets.len() - NAMED_IN_HISTORY)));
        let entry = format!("set {}: {}", state.name(), named.join(" "));
        let target = |(kind, key, codec): (_, Vec<u8>, _)| Target { kind, key: key.into(), codec };
        let targets = Vec::from_iter(targets.iter().map(MaskTarget::columns).map(target));
        let request = self.add_targets(state, &targets, Author::Operator, |tx| begin_change(tx.db, slug, &entry))?;
        if state != MaskState::Restricted {
            self.lift_masks(request)?;
        }
        self.mask_copies(request, state, &targets)
    }

    /// Closes a request as withdrawn or rejected. It loses its targets and keeps its history.
    pub fn close_mask(&self, slug: &str, status: RequestStatus) -> Result<()> {
        let request = request_id(&*self.0.database.snapshot()?, slug)?;
        let lifted = self.delete_targets(request, |_, _, _| false)?;
        self.lift_masks(request)?;
        self.0.write(|tx| {
            // A target that was set meanwhile keeps it open.
            let sql = "UPDATE mask_requests SET status = ?1 WHERE id = ?2 AND NOT EXISTS (SELECT 1 FROM mask_targets WHERE request = ?2)";
            tx.db.run(sql, (status.name(), request))?;
            log(tx.db, request, &format!("{}; targets lifted: {lifted}", status.name()))
        })
    }

    /// Adds a note to a request's history.
    pub fn note_mask(&self, slug: &str, note: &str) -> Result<()> {
        self.0.write(|tx| log(tx.db, request_id(tx.db, slug)?, &format!("note: {note}")))
    }

    /// Every request, oldest first, or the one with this slug or id.
    pub fn mask_requests(&self, slug: Option<&str>) -> Result<Vec<MaskRequest>> {
        let db = self.0.database.snapshot()?;
        let rows = db.rows(
            "SELECT uuid, slug, reason, status, opened, coalesce(masking, 0) FROM mask_requests
             LEFT JOIN (SELECT request, count(*) AS masking FROM mask_targets WHERE state != 'visible' GROUP BY request) ON request = id
             WHERE id = coalesce(?, id) ORDER BY id",
            [slug.map(|slug| request_id(&db, slug)).transpose()?],
        )?;
        let request = |(Text(id), slug, reason, Text(status), opened, masking)| MaskRequest {
            id,
            slug,
            reason,
            status,
            opened,
            masking,
        };
        Ok(rows.into_iter().map(request).collect())
    }

    /// A request's history, oldest first.
    pub fn mask_history(&self, slug: &str) -> Result<Vec<(Millis, String)>> {
        let db = self.0.database.snapshot()?;
        db.rows("SELECT at, entry FROM mask_history WHERE request = ? ORDER BY id", [request_id(&db, slug)?])
    }

    /// Up to `limit` of a request's targets.
    pub fn mask_targets(&self, slug: &str, limit: u32) -> Result<Vec<(MaskTarget, MaskState)>> {
        let db = self.0.database.snapshot()?;
        let sql =
            "SELECT kind, key, codec, state FROM mask_targets WHERE request = ? ORDER BY listed, kind, key LIMIT ?";
        let target = |(kind, key, codec, Text(state)): (i64, Vec<u8>, Option<i64>, _)| {
            let target = match kind {
                BYTES => MaskTarget::Bytes(Hash(Multihash::from_bytes(&key).ok()?).cid(codec?)),
                RESOURCE => MaskTarget::Resource(str::from_utf8(&key).ok()?.parse().ok()?),
                _ => MaskTarget::DoubleHash(key),
            };
            Some((target, state))
        };
        Ok(db.rows(sql, (request_id(&db, slug)?, limit))?.into_iter().filter_map(target).collect())
    }
}
