//! What a writer asks before it signs, and what it hears of afterwards.

use std::sync::Arc;

use scrim_proto::{Blob, Cid, Kind, Millis, Principal, Resource, Visibility, blob::Body};

pub use super::document::CommentState;
use super::{Depth, Ground, Rights, Subject, Verdict, View};
use crate::{
    Operator, Result, Status,
    model::{BlobId, BlobRow, Label, LabelId, Place, ResourceId, Set, found, select_blobs},
    sql::Sql,
};

/// The most updates that one step of a [`Feed`] gives. More than that is a lag.
const MAX_UPDATES: usize = 65_536;

/// Why an account may write at a resource.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WriteRight {
    /// The space is its own.
    Owner,
    /// The owner's capability names it, or an account whose agent it is.
    Capability(Cid),
}

/// What a record would reach from some blobs, that one subject cannot read now.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unread {
    /// A blob that is for others, and not for this subject.
    pub withheld: Option<Cid>,
    /// A blob that is not here, or that nothing says who may read.
    pub unknown: Option<Cid>,
}

/// A Ref, a Comment or a revocation that has become readable.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// The document. For a revocation, where its grant held: any document at or below that may have changed.
    pub resource: Resource,
    /// [`Kind::Ref`], [`Kind::Comment`], or [`Kind::Capability`] for a revocation.
    pub kind: Kind,
    /// The blob.
    pub cid: Cid,
    /// Its time, by its signer's account.
    pub ts: Millis,
}

/// How far one subject has heard of updates.
#[derive(Clone)]
pub struct Feed {
    revision: i64,
    rights: Arc<Rights>,
}

impl View<'_> {
    /// By which right an account that this view's subject has proved may write at a resource, if it may.
    pub fn write_right(&self, account: Principal, resource: &Resource) -> Result<Option<WriteRight>> {
        let Some(place) = Place::find(&self.db, resource)? else {
            return Ok((account == resource.space()).then_some(WriteRight::Owner));
        };
        let grant = self.rights.grant_for(place.space, &place).filter(|_| self.rights.knows(&place));
        Ok(match grant.map(|grant| &grant.ground) {
            Some(Ground::Owner) => Some(WriteRight::Owner),
            Some(Ground::Delegate { capability, .. }) => Some(WriteRight::Capability(capability.cid(&self.db)?)),
            _ => None,
        })
    }

    /// The visibility of the newest Ref with heads that the subject may read at a resource, and its first Change.
    ///
    /// The apps write no visibility in a tombstone or a redirect, so only this tells whom a former document was for.
    #[doc(hidden)]
    pub fn last_written(&self, resource: &Resource) -> Result<Option<(Visibility, Cid)>> {
        let sql = select_blobs!("FROM blobs b WHERE resource = ? AND type = 'Ref'");
        let mut written = Vec::new();
        for row in self.db.rows::<BlobRow>(sql, [ResourceId::find(&self.db, resource)?])? {
            if self.verdict(&row)? == Verdict::Hidden {
                continue;
            }
            let data = self.core.packs.read(&self.db, found(row.block)?, &row.id.cid(&self.db)?)?;
            if let Some(Ok(Blob { ts, body: Body::Ref(to), .. })) = Blob::decode(&data)
                && !to.heads.is_empty()
            {
                written.push(((to.generation, ts, to.visibility == Visibility::Private), (to.visibility, to.genesis)));
            }
        }
        Ok(written.into_iter().max_by_key(|(age, _)| *age).map(|(_, last)| last))
    }

    /// A resource and those below it, in order of path, as far as the subject may read a Ref there.
    #[doc(hidden)]
    pub fn written_within(&self, top: &Resource) -> Result<Vec<Resource>> {
        let Some(top) = Place::find(&self.db, top)? else { return Ok(Vec::new()) };
        let mut written = Vec::new();
        for id in self.resources(&top, Depth::Subtree)? {
            let sql = select_blobs!("FROM documents d JOIN blobs b ON b.id = d.ref WHERE d.resource = ?");
            if let Some(newest) = self.db.row::<BlobRow>(sql, [id])?
                && self.verdict(&newest)? != Verdict::Hidden
            {
                written.push(id.resource(&self.db)?);
            }
        }
        Ok(written)
    }

    /// Whether an exclusion keeps the subject from a resource.
    pub fn is_shut_out_of(&self, resource: &Resource) -> Result<bool> {
        Ok(Place::find(&self.db, resource)?.is_some_and(|place| !self.rights.knows(&place)))
    }

    /// A feed that starts now.
    pub fn feed(&self) -> Feed {
        Feed { revision: self.db.clock.revision, rights: self.rights.clone() }
    }

    /// What has become readable since a feed of the same subject was made, oldest first, or `None` if that is too
    /// much or too long ago to list.
    pub fn updates_since(&self, feed: &Feed) -> Result<Option<Vec<Update>>> {
        let Some(mut blobs) = self.changed_since(feed.revision)? else { return Ok(None) };
        // The journal lists what was written. What a new right opens was written earlier.
        if self.rights.key != feed.rights.key {
            if !feed.rights.hidden.iter().all(|place| self.rights.hidden.contains(place)) {
                return Ok(None);
            }
            for space in self.rights.grants.keys() {
                let sql = "SELECT id FROM labels WHERE audience = ? AND audience != 0";
                for label in self.db.values::<LabelId>(sql, [space])? {
                    if !feed.rights.opens(&self.db, &Label::get(&self.db, label)?)? {
                        let sql = "SELECT blob FROM blob_visibility WHERE label = ? AND own";
                        blobs.extend(self.db.values::<BlobId>(sql, [label])?);
                    }
                }
            }
        }
        blobs.sort_unstable();
        blobs.dedup();
        let mut updates = Vec::new();
        for blob in blobs {
            let sql = select_blobs!("FROM blobs b WHERE id = ? AND type IN ('Ref', 'Comment', 'Capability')");
            let Some(row) = self.db.row::<BlobRow>(sql, [blob])? else { continue };
            if !self.is_open(&row)? {
                continue;
            }
            if updates.len() == MAX_UPDATES {
                return Ok(None);
            }
            let sql = match row.kind {
                Some(Kind::Capability) => {
                    "SELECT b.resource FROM revoked_grants g JOIN blobs b ON b.id = g.capability WHERE g.revocation = ?"
                }
                _ => "SELECT resource FROM blobs WHERE id = ?",
            };
            let Some(resource) = self.db.value::<ResourceId>(sql, [blob])? else { continue };
            let (resource, kind) = (resource.resource(&self.db)?, found(row.kind)?);
            updates.push(Update { resource, kind, cid: blob.cid(&self.db)?, ts: row.ts });
        }
        // The order of ids tells when something first linked to a blob, and that may have been private.
        updates.sort_by_key(|update| (update.ts, update.cid));
        Ok(Some(updates))
    }
}

impl Operator {
    /// Follows the links that carry records from some Changes or files, and finds what a subject cannot read there.
    /// It is kept for programs written against release 0.1.0. No write is judged by it.
    #[doc(hidden)]
    pub fn unread_from(&self, roots: &[Cid], subject: &Subject) -> Result<Unread> {
        let gate = crate::Gate(self.0.clone());
        let view = gate.view(subject)?;
        let (db, mut unread, mut pending, mut seen) = (&view.db, Unread::default(), Vec::new(), Set::default());
        for root in roots {
            // Bytes held under one file codec can stand for the other as soon as something links to it.
            let sql = select_blobs!("FROM blobs b WHERE multihash = ? ORDER BY codec = ? DESC LIMIT 1");
            match db.row::<BlobRow>(sql, crate::sql::cid_columns(root))? {
                Some(row) if row.codec == root.codec() => pending.push(row),
                twin => {
                    pending.extend(twin);
                    unread.unknown = Some(*root);
                }
            }
        }
        while let Some(row) = pending.pop() {
            if !seen.insert(row.id) {
                continue;
            }
            let twin = row.twin.map(|twin| BlobRow::get(db, twin)).transpose()?;
            let hidden = |row: &BlobRow| view.verdict(row).map(|verdict| verdict == Verdict::Hidden);
            if hidden(&row)? && twin.as_ref().map(hidden).transpose()? != Some(false) {
                if db.any("SELECT 1 FROM blob_visibility WHERE blob IN (?, ?)", (row.id, row.twin))? {
                    return Ok(Unread { withheld: Some(row.id.cid(db)?), ..unread });
                }
                unread.unknown = Some(row.id.cid(db)?);
            } else if row.status != Status::Indexed {
                unread.unknown = Some(row.id.cid(db)?);
            }
            let sql = select_blobs!(
                "FROM blob_links k JOIN blobs b ON b.id = k.target
                 WHERE k.source = ?1 AND (k.type = 'change/dep' OR b.codec IN (0x55, 0x70))"
            );
            pending.extend(db.rows::<BlobRow>(sql, [row.id])?);
        }
        Ok(unread)
    }

    /// Whether a private Ref at a resource, of at least this generation, is still waiting for its Changes.
    /// One that would be void does not count, so a former member cannot hold a document up.
    #[doc(hidden)]
    pub fn awaits_private_ref(&self, resource: &Resource, generation: i64) -> Result<bool> {
        let db = self.0.database.snapshot()?;
        let mut waiting = db.prepare_cached(
            "SELECT k.data FROM (SELECT DISTINCT blob FROM blob_waits) w CROSS JOIN blobs b ON b.id = w.blob
             JOIN blocks k ON k.id = b.block WHERE b.type = 'Ref' AND b.id NOT IN (SELECT blob FROM grant_waits)",
        )?;
        for data in waiting.query_map((), |row| row.get::<_, Vec<u8>>(0))? {
            if let Some(Ok(Blob { signer, body: Body::Ref(to), .. })) = Blob::decode(&data?)
                && (&to.resource, to.visibility) == (resource, Visibility::Private)
                && to.generation >= generation
                && crate::Gate(self.0.clone()).view(&Subject::account(signer))?.write_right(signer, resource)?.is_some()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
