//! A document as one view sees it: merged from the Refs and Changes that the view may read, and no others.

use std::collections::{BTreeSet, HashSet};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource, Visibility,
    blob::{Body, Comment, Redirect, Ref},
    document::Document,
};

use super::{Verdict, View};
use crate::{
    Error, Masked, Result,
    model::{BlobRow, ResourceId, found, select_blobs},
    sql::Sql,
};

/// A document's current state.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DocumentState {
    /// Its merged content, which a deleted document keeps.
    pub content: Document,
    /// That of its newest Ref, private on a tie.
    pub visibility: Visibility,
    /// Whether its newest Ref is a tombstone.
    pub deleted: bool,
    /// Where its newest Ref sends readers, if that has no heads.
    pub redirect: Option<Redirect>,
    /// The highest generation of its Refs. Only those Refs count.
    pub generation: i64,
    /// Its first Change.
    pub genesis: Cid,
    /// The Changes that no other follows.
    pub heads: Vec<Cid>,
    /// The depth of its deepest Change.
    pub depth: u64,
    /// The time of its newest Ref or Change.
    pub updated: Millis,
    /// Who signed its Changes.
    pub authors: BTreeSet<Principal>,
}

/// One version of a comment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CommentState {
    /// This version.
    pub cid: Cid,
    /// The record id that all its versions share.
    pub id: String,
    /// Who signed it.
    pub author: Principal,
    /// When, by its author's account.
    pub ts: Millis,
    /// What it says, and on what.
    pub content: Comment,
}

impl CommentState {
    /// Whether this version deletes the comment.
    pub fn is_deleted(&self) -> bool {
        self.content.body.is_empty()
    }
}

pub(crate) struct History {
    pub(crate) changes: Vec<(Cid, Blob)>,
    /// The Changes that no other follows.
    pub(crate) heads: Vec<Cid>,
}

fn unmasked(mut masked: Vec<Masked>) -> Result<()> {
    masked.sort_by_key(|masked| (masked.cid, masked.mask));
    if masked.is_empty() { Ok(()) } else { Err(Error::Masked(masked)) }
}

impl View<'_> {
    /// The document at a resource, if the subject may read one there. A masked Ref or Change fails the read.
    /// It follows no redirect, and takes no other [spelling](View::spelled) of the path: [`View::follow`] does both.
    pub fn document(&self, resource: &Resource) -> Result<Option<DocumentState>> {
        ResourceId::find(&self.db, resource)?.map_or(Ok(None), |resource| self.document_at(resource))
    }

    pub(crate) fn document_at(&self, resource: ResourceId) -> Result<Option<DocumentState>> {
        let sql = select_blobs!("FROM blobs b WHERE resource = ? AND type = ?");
        let mut refs: Vec<(Millis, Ref, Cid, Vec<Masked>)> = Vec::new();
        for row in self.db.rows::<BlobRow>(sql, (resource, Kind::Ref.name()))? {
            let (cid, mut masked) = (row.id.cid(&self.db)?, Vec::new());
            if let Some(Blob { ts, body: Body::Ref(reference), .. }) = self.signed(&row, &cid, &mut masked)? {
                refs.push((ts, reference, cid, masked));
            }
        }
        refs.sort_by_key(|(ts, to, cid, _)| {
            (to.generation, *ts, to.visibility == Visibility::Private, !to.is_tombstone(), *cid)
        });
        let Some((mut updated, newest)) = refs.last().map(|(ts, newest, ..)| (*ts, newest.clone())) else {
            return Ok(None);
        };
        refs.retain(|(_, to, ..)| to.generation == newest.generation);
        let deleted = !refs.iter().any(|(ts, to, ..)| *ts == updated && !to.is_tombstone());
        refs.retain(|(_, to, ..)| to.genesis == newest.genesis);

        let heads = refs.iter().flat_map(|(_, to, ..)| to.heads.iter().copied()).collect();
        let masked = refs.into_iter().flat_map(|(.., masked)| masked).collect();
        let Some(History { changes, heads }) = self.history(heads, masked)? else { return Ok(None) };
        let (mut authors, mut depth) = (BTreeSet::new(), 0);
        for (_, blob) in &changes {
            if let Body::Change(change) = &blob.body {
                depth = depth.max(change.depth);
            }
            updated = updated.max(blob.ts);
            authors.insert(blob.signer);
        }
        let Ref { visibility, generation, genesis, .. } = newest;
        let redirect = newest.redirect.filter(|_| newest.heads.is_empty());
        let content = Document::replay(changes);
        Ok(Some(DocumentState {
            content,
            visibility,
            deleted,
            redirect,
            generation,
            genesis,
            heads,
            depth,
            updated,
            authors,
        }))
    }

    /// A document as it was at some Changes, if the subject may read them all. A masked Change fails the read.
    pub fn version(&self, heads: &[Cid]) -> Result<Option<Document>> {
        let history = self.history(heads.iter().copied().collect(), Vec::new())?;
        let all_changes = |history: &History| history.changes.iter().all(|(_, blob)| blob.kind() == Kind::Change);
        Ok(history.filter(all_changes).map(|history| Document::replay(history.changes)))
    }

    /// One version of a comment, if the subject may read it.
    pub fn comment(&self, cid: &Cid) -> Result<Option<CommentState>> {
        let Some(row) = BlobRow::find(&self.db, cid)?.filter(|row| row.kind == Some(Kind::Comment)) else {
            return Ok(None);
        };
        let mut masked = Vec::new();
        let comment = self.comment_at(&row, &mut masked)?;
        unmasked(masked).map(|()| comment)
    }

    /// Each version of a comment that the subject may read and that is not masked, oldest first.
    pub fn comment_versions(&self, of: &CommentState) -> Result<Vec<CommentState>> {
        let sql = select_blobs!(
            "FROM record_versions v JOIN blobs b ON b.id = v.blob
             WHERE v.signer = (SELECT id FROM principals WHERE key = ?) AND v.record = ?"
        );
        self.open_comments(self.db.rows(sql, (of.author.as_bytes(), &of.id))?)
    }

    /// The newest version of each comment that the subject may read on the document that a path leads to, oldest first.
    /// Those that are deleted or masked are left out. Where there is no document, they are those written at the path.
    pub fn comments(&self, resource: &Resource) -> Result<Vec<CommentState>> {
        self.comment_heads(resource)?.into_iter().map(|head| self.content_of(head)).collect()
    }

    fn open_comments(&self, rows: Vec<BlobRow>) -> Result<Vec<CommentState>> {
        let mut comments = Vec::new();
        for row in rows {
            let mut masked = Vec::new();
            comments.extend(self.comment_at(&row, &mut masked)?.filter(|_| masked.is_empty()));
        }
        comments.sort_by_key(|comment| (comment.ts, comment.is_deleted(), comment.cid));
        Ok(comments)
    }

    fn comment_at(&self, row: &BlobRow, masked: &mut Vec<Masked>) -> Result<Option<CommentState>> {
        let cid = row.id.cid(&self.db)?;
        let Some(Blob { signer, ts, body: Body::Comment(content) }) = self.signed(row, &cid, masked)? else {
            return Ok(None);
        };
        let id = found(self.db.value("SELECT record FROM record_versions WHERE blob = ?", [row.id])?)?;
        Ok(Some(CommentState { cid, id, author: signer, ts, content }))
    }

    /// The Changes that some heads reach, unless one is hidden. It fails if any is masked, or `masked` has entries.
    pub(crate) fn history(&self, mut heads: BTreeSet<Cid>, mut masked: Vec<Masked>) -> Result<Option<History>> {
        let (mut pending, mut seen, mut changes) = (Vec::from_iter(heads.iter().copied()), HashSet::new(), Vec::new());
        while let Some(cid) = pending.pop() {
            if !seen.insert(cid) {
                continue;
            }
            // The link guard can set a readable Ref's record aside on its Changes. Part of a history is no document.
            let Some(row) = BlobRow::find(&self.db, &cid)? else { return Ok(None) };
            let Some(blob) = self.signed(&row, &cid, &mut masked)? else { return Ok(None) };
            if let Body::Change(change) = &blob.body {
                change.deps.iter().for_each(|dep| _ = heads.remove(dep));
                pending.extend(&change.deps);
            }
            changes.push((cid, blob));
        }
        unmasked(masked).map(|()| Some(History { changes, heads: heads.into_iter().collect() }))
    }

    /// Decodes a signed blob unless it is hidden. If it is masked, the caller must fail with `masked`.
    fn signed(&self, row: &BlobRow, cid: &Cid, masked: &mut Vec<Masked>) -> Result<Option<Blob>> {
        match self.verdict(row)? {
            Verdict::Hidden => return Ok(None),
            Verdict::Masked(masks) => masked.extend(Masked::each(cid, masks)),
            Verdict::Open => {}
        }
        Ok(Blob::decode(&self.core.packs.read(&self.db, found(row.block)?, cid)?).and_then(Result::ok))
    }
}
