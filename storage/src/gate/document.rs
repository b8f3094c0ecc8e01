//! A document as one view sees it: merged from the Refs and Changes that the view may read, and no others.

use std::collections::{BTreeSet, HashSet};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource, Visibility,
    blob::{Body, Redirect, Ref},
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
    /// Where its newest Ref sends readers.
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

impl View<'_> {
    /// The document at a resource, if the subject may read one there. A masked Ref or Change fails the read.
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

        let mut heads: BTreeSet<Cid> = refs.iter().flat_map(|(_, to, ..)| to.heads.iter().copied()).collect();
        let mut masked: Vec<Masked> = refs.into_iter().flat_map(|(.., masked)| masked).collect();
        let (mut pending, mut seen) = (Vec::from_iter(heads.iter().copied()), HashSet::new());
        let (mut changes, mut authors, mut depth) = (Vec::new(), BTreeSet::new(), 0);
        while let Some(cid) = pending.pop() {
            if !seen.insert(cid) {
                continue;
            }
            // The link guard can set a readable Ref's record aside on its Changes. Part of a history is no document.
            let Some(blob) = self.signed(&found(BlobRow::find(&self.db, &cid)?)?, &cid, &mut masked)? else {
                return Ok(None);
            };
            if let Body::Change(change) = &blob.body {
                change.deps.iter().for_each(|dep| _ = heads.remove(dep));
                pending.extend(&change.deps);
                depth = depth.max(change.depth);
            }
            updated = updated.max(blob.ts);
            authors.insert(blob.signer);
            changes.push((cid, blob));
        }
        if !masked.is_empty() {
            masked.sort_by_key(|masked| (masked.cid, masked.mask));
            return Err(Error::Masked(masked));
        }
        let Ref { visibility, redirect, generation, genesis, .. } = newest;
        let (content, heads) = (Document::replay(changes), heads.into_iter().collect());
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
