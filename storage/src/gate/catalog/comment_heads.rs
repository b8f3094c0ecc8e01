//! Comments as the index knows them. Anyone can write a huge one, so a count decodes none, and a list only so many.

use std::collections::HashSet;

use scrim_proto::{Blob, Cid, Kind, Millis, Resource, blob::Body, clients::weight};

use super::RecordId;
use crate::{
    CommentState, Result, Standing, View,
    gate::Verdict,
    model::{BlobRow, ResourceId, found, select_blobs},
    sql::{Key, Sql},
};

/// The [`weight`] of the heaviest comment that a list has, and of all its comments.
const MAX_COMMENT_WEIGHT: usize = 4 << 20;
const MAX_LIST_WEIGHT: usize = 64 << 20;

/// One version of a comment that the subject may read, without its content.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CommentHead {
    /// This version.
    pub cid: Cid,
    /// The name that all its versions share.
    pub record: RecordId,
    /// When it was signed.
    pub ts: Millis,
    /// Where it was written.
    pub target: Resource,
    pub(super) deleted: bool,
    pub(super) row: BlobRow,
}

impl View<'_> {
    /// A version of a comment, unless it is hidden or masked.
    #[doc(hidden)]
    pub fn comment_head(&self, cid: &Cid) -> Result<Option<CommentHead>> {
        BlobRow::find(&self.db, cid)?.map_or(Ok(None), |row| self.head_of(row))
    }

    pub(super) fn head_of(&self, row: BlobRow) -> Result<Option<CommentHead>> {
        if row.kind != Some(Kind::Comment) || !self.is_open(&row)? {
            return Ok(None);
        }
        let sql = "SELECT p.key, v.record, v.deleted, v.resource
                   FROM record_versions v JOIN principals p ON p.id = v.signer WHERE v.blob = ?";
        let (Key(account), id, deleted, target): (_, _, _, ResourceId) = found(self.db.row(sql, [row.id])?)?;
        let cid = row.id.cid(&self.db)?;
        let target = target.resource(&self.db)?;
        Ok(Some(CommentHead { cid, record: RecordId { account, id }, ts: row.ts, target, deleted, row }))
    }

    /// The versions of a comment, whoever may read them, newest first.
    pub(super) fn versions_of(&self, record: &RecordId) -> Result<Vec<BlobRow>> {
        let sql = select_blobs!(
            "FROM principals p CROSS JOIN record_versions v ON v.signer = p.id CROSS JOIN blobs b ON b.id = v.blob
             WHERE p.key = ?1 AND b.type = 'Comment'
               AND v.record = coalesce((SELECT record FROM record_aliases WHERE signer = p.id AND alias = ?2), ?2)
             ORDER BY v.ts DESC, v.deleted DESC, b.multihash DESC"
        );
        self.db.rows(sql, (record.account.as_bytes(), &record.id))
    }

    /// The latest version of a comment that exists for the subject, which may be masked, or its deletion.
    pub(super) fn latest_version(&self, record: &RecordId) -> Result<Option<BlobRow>> {
        for row in self.versions_of(record)? {
            if self.verdict(&row)? != Verdict::Hidden {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    /// [`View::comments`], without their content.
    #[doc(hidden)]
    pub fn comment_heads(&self, resource: &Resource) -> Result<Vec<CommentHead>> {
        let resource = &self.to_read(resource)?;
        let Some(start) = ResourceId::find(&self.db, resource)? else { return Ok(Vec::new()) };
        let route = self.rights.route(&self.db, start)?;
        let mut paths = vec![start];
        if let Some(document) = route.document() {
            let redirects = self.rights.redirects_to(&self.db, document.resource)?;
            paths = redirects.iter().chain([document]).map(|stop| stop.resource).collect();
        }
        let mut heads = Vec::new();
        for path in paths {
            let sql = select_blobs!("FROM blobs b WHERE resource = ? AND type = 'Comment'");
            for row in self.db.rows::<BlobRow>(sql, [path])? {
                let Some(head) = self.head_of(row)? else { continue };
                // A deletion takes a comment away whatever version it names.
                if head.deleted || route.document().map_or(Ok(true), |document| self.is_on(row.id, path, document))? {
                    heads.push(head);
                }
            }
        }
        heads.sort_unstable_by_key(|head| std::cmp::Reverse((head.ts, head.deleted, head.cid)));
        let mut seen = HashSet::new();
        heads.retain(|head| seen.insert(head.record.clone()) && !head.deleted);
        heads.reverse();
        Ok(heads)
    }

    pub(in crate::gate) fn content_of(&self, head: CommentHead) -> Result<CommentState> {
        let data = self.core.packs.read(&self.db, found(head.row.block)?, &head.cid)?;
        let content = match Blob::decode(&data) {
            Some(Ok(Blob { body: Body::Comment(content), .. })) => Some(content),
            _ => None,
        };
        let RecordId { account, id } = head.record;
        Ok(CommentState { cid: head.cid, id, author: account, ts: head.ts, content: found(content)? })
    }

    /// A comment's weight, unless it is too heavy for any list.
    pub(super) fn listed_weight(&self, head: &CommentHead) -> Result<Option<usize>> {
        let data = self.core.packs.read(&self.db, found(head.row.block)?, &head.cid)?;
        Ok(Some(weight(&data)).filter(|&weight| weight <= MAX_COMMENT_WEIGHT))
    }

    /// As many of some comments as one list has room for: first the members', and the lightest first. So only a great
    /// many that are no heavier than a comment can crowd it out.
    pub(super) fn listed(&self, heads: Vec<CommentHead>) -> Result<Vec<CommentState>> {
        let mut weighed = Vec::new();
        for head in heads {
            weighed.extend(self.listed_weight(&head)?.map(|weight| (weight, head)));
        }
        weighed.sort_unstable_by_key(|(weight, head)| (head.row.standing == Standing::Foreign, *weight, head.cid));
        let mut room = MAX_LIST_WEIGHT;
        let mut comments = Vec::new();
        for (weight, head) in weighed {
            if let Some(left) = room.checked_sub(weight) {
                room = left;
                comments.push(self.content_of(head)?);
            }
        }
        Ok(comments)
    }
}
