//! What each kind of reader sees of one resource. The gate decides, so masks, liveness and the link guard hold here.

use std::sync::Arc;

use rusqlite::Connection;
use scrim_proto::{Cid, Millis, Visibility, blob::version_text};

use crate::{
    DocumentState, Error, Result, Subject, View,
    gate::{Rights, Verdict},
    model::{BlobId, BlobRow, KeyId, Map, Place, ResourceId, Set, found},
    redirects::Route,
    sql::Sql,
};

/// A set of kinds of reader. Every subject that knows of a resource is of exactly one kind for each entry there.
pub(super) type Readers = u8;
pub(super) const OUTSIDER: Readers = 1;
/// An outsider who is a member at the root of the space of a comment's author.
pub(super) const AUTHOR: Readers = 2;
pub(super) const MEMBER: Readers = 4;
pub(super) const OPERATOR: Readers = 8;

/// What an entry is made from. Equal sources give equal entries.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Source {
    Document { version: String, private: bool, updated: Millis },
    Comment(BlobId),
}

impl Source {
    fn of(document: &DocumentState) -> Self {
        let private = document.visibility == Visibility::Private;
        Self::Document { version: version_text(&document.heads), private, updated: document.updated }
    }
}

/// The entries that a resource should have.
pub(super) struct Rendering {
    pub(super) place: Place,
    pub(super) readers: Map<Source, Readers>,
    pub(super) documents: Map<Source, DocumentState>,
}

impl Rendering {
    /// Who may still be shown a stored entry. An earlier version of a document is for whoever reads one that follows it,
    /// so an edit that is not indexed yet looks the same whether or not the resource is in doubt.
    pub(super) fn confirm(&self, db: &Connection, stored: &Source) -> Result<Readers> {
        let mut readers = self.readers.get(stored).copied().unwrap_or(0);
        let Source::Document { version, .. } = stored else { return Ok(readers) };
        for (source, document) in self.documents.iter().filter(|(source, _)| *source != stored) {
            if follows(db, &document.heads, version)? {
                readers |= self.readers.get(source).copied().unwrap_or(0);
            }
        }
        Ok(readers)
    }

    fn add_document(&mut self, document: Option<DocumentState>, readers: Readers) {
        if let Some(document) = document.filter(|document| !document.deleted) {
            *self.readers.entry(Source::of(&document)).or_default() |= readers;
            self.documents.insert(Source::of(&document), document);
        }
    }

    fn add_comment(&mut self, comment: Option<BlobId>, readers: Readers) {
        if let Some(comment) = comment {
            *self.readers.entry(Source::Comment(comment)).or_default() |= readers;
        }
    }
}

/// Whether these heads reach every head of a version.
fn follows(db: &Connection, heads: &[Cid], version: &str) -> Result<bool> {
    let id = |cid: Option<Cid>| Ok(found(BlobRow::find(db, &found(cid)?)?)?.id);
    let mut sought = version.split_terminator('.').map(|head| id(head.parse().ok())).collect::<Result<Set<_>>>()?;
    let mut pending = heads.iter().map(|&head| id(Some(head))).collect::<Result<Vec<_>>>()?;
    let mut seen = Set::default();
    while !sought.is_empty()
        && let Some(change) = pending.pop()
    {
        if seen.insert(change) {
            sought.remove(&change);
            let sql = "SELECT target FROM blob_links WHERE source = ? AND type = 'change/dep'";
            pending.extend(db.values::<BlobId>(sql, [change])?);
        }
    }
    Ok(sought.is_empty())
}

/// The entries that a resource has, by id.
pub(super) fn stored(db: &Connection, resource: ResourceId) -> Result<Vec<(i64, Source, Readers)>> {
    let sql = "SELECT id, readers, comment, version, private, updated FROM search_entries WHERE resource = ?";
    let entry = |(id, readers, comment, version, private, updated): (_, _, Option<_>, _, _, _)| {
        (id, comment.map_or(Source::Document { version, private, updated }, Source::Comment), readers)
    };
    Ok(db.rows(sql, [resource])?.into_iter().map(entry).collect())
}

/// One version of a comment: its signer, its record id, its blob, whether it is private, and whether it deletes.
type Version = (KeyId, String, BlobId, bool, bool);

/// Looks at one snapshot with the rights of each kind of reader in turn.
pub(super) struct Renderer<'a> {
    view: Option<View<'a>>,
    own: Arc<Rights>,
    public: Rights,
}

impl<'a> Renderer<'a> {
    pub(super) fn new(view: View<'a>) -> Result<Self> {
        let public = Rights::of(&view.db, &Subject::public().on_web())?;
        Ok(Self { own: view.rights.clone(), view: Some(view), public })
    }

    /// The view that it was made from.
    pub(super) fn finish(self) -> Result<View<'a>> {
        let view = found(self.view)?;
        Ok(View::new(view.core, view.db, self.own))
    }

    pub(super) fn db(&self) -> Result<&Connection> {
        Ok(&found(self.view.as_ref())?.db)
    }

    fn look(&mut self, rights: &Rights) -> Result<&View<'a>> {
        let view = found(self.view.take())?;
        Ok(self.view.insert(view.with_rights(rights.clone())))
    }

    pub(super) fn render(&mut self, resource: ResourceId) -> Result<Rendering> {
        let sql = "SELECT space, path, deleted, redirect IS NOT NULL FROM resources r LEFT JOIN documents d ON d.resource = r.id WHERE id = ?";
        let (space, path, deleted, redirects): (_, _, Option<bool>, bool) = found(self.db()?.row(sql, [resource])?)?;
        let place = Place { space, path };
        let outsider = self.confined(resource, &place)?;
        let member = outsider.with_grant(&place);
        let mut operator = self.public.clone();
        (operator.everything, operator.link_guard, operator.masking) = (true, false, false);
        let mut rendering = Rendering { place, readers: Map::default(), documents: Map::default() };

        if deleted == Some(false) && !redirects {
            let sql = "SELECT EXISTS (SELECT 1 FROM live_labels WHERE id = l.id) FROM labels l WHERE resource = ? AND type = 'Ref'";
            let live: Vec<bool> = self.db()?.values(sql, [resource])?;
            // A replay is costly, so a kind of reader that has the same Refs as another shares its result.
            let shared = if live.contains(&false) { 0 } else { OUTSIDER };
            match self.document(resource, &member)? {
                Some(document) => rendering.add_document(Some(document), MEMBER | OPERATOR | shared),
                None => rendering.add_document(self.document(resource, &operator)?, OPERATOR),
            }
            if shared == 0 && live.contains(&true) {
                rendering.add_document(self.document(resource, &outsider)?, OUTSIDER);
            }
        }

        let versions: Vec<Version> = self.db()?.rows(
            "SELECT v.signer, v.record, v.blob, v.private, v.deleted FROM blobs b JOIN record_versions v ON v.blob = b.id
             WHERE b.resource = ? AND b.type = 'Comment' ORDER BY v.signer, v.record, v.ts DESC, v.deleted DESC, b.multihash",
            [resource],
        )?;
        if redirects {
            // Who is shown these depends on other resources, so each query asks the gate.
            for &(_, _, blob, private, _) in versions.iter().filter(|&&(.., deleted)| !deleted) {
                rendering.add_comment(Some(blob), AUTHOR | MEMBER | OPERATOR | if private { 0 } else { OUTSIDER });
            }
            return Ok(rendering);
        }
        for versions in versions.chunk_by(|one, other| (one.0, &one.1) == (other.0, &other.1)) {
            if versions.iter().any(|&(.., private, _)| private) {
                let author = outsider.with_grant(&Place { space: versions[0].0, path: String::new() });
                rendering.add_comment(self.comment(resource, versions, &author)?, AUTHOR);
                rendering.add_comment(self.comment(resource, versions, &outsider)?, OUTSIDER);
            } else {
                rendering.add_comment(self.comment(resource, versions, &outsider)?, OUTSIDER | AUTHOR);
            }
            if deleted != Some(true) {
                rendering.add_comment(self.comment(resource, versions, &member)?, MEMBER);
                rendering.add_comment(self.comment(resource, versions, &operator)?, OPERATOR);
            }
        }
        Ok(rendering)
    }

    /// The public's rights, less every record from another resource.
    ///
    /// A Ref whose own record is set aside may point at Changes that are readable through another document. Its entry
    /// would outlast that document's deletion or mask, and escape an exclusion from it.
    fn confined(&self, resource: ResourceId, place: &Place) -> Result<Rights> {
        // `within` lets in what is below the place too. Any label on a Change is also on its genesis.
        let sharing: Vec<String> = self.db()?.values(
            "SELECT DISTINCT r.path FROM blob_visibility v JOIN labels l ON l.id = v.label JOIN resources r ON r.id = l.resource
             WHERE r.id != ?1 AND +r.space = ?2 AND v.blob IN (
                 SELECT head.genesis FROM blobs ref JOIN blob_links k ON k.source = ref.id AND k.type = 'ref/head'
                 JOIN blobs head ON head.id = k.target WHERE ref.resource = ?1)",
            (resource, place.space),
        )?;
        let sharing = sharing.into_iter().map(|path| Place { space: place.space, path });
        let mut rights = self.public.clone();
        rights.hidden = sharing.filter(|other| place.contains(other)).collect();
        rights.within = Some(vec![place.clone()]);
        Ok(rights)
    }

    fn document(&mut self, resource: ResourceId, rights: &Rights) -> Result<Option<DocumentState>> {
        match self.look(rights)?.document_at(resource) {
            Err(Error::Masked(_)) => Ok(None),
            document => document,
        }
    }

    /// The latest version that exists for a reader and is on the document, unless it is a deletion or masked.
    /// `versions` is newest first.
    fn comment(&mut self, resource: ResourceId, versions: &[Version], rights: &Rights) -> Result<Option<BlobId>> {
        let view = self.look(rights)?;
        let route = rights.route(&view.db, resource)?;
        for &(_, _, blob, _, deleted) in versions {
            if let Some(shown) = view.shows_version(blob, deleted, resource, &route)? {
                return Ok(shown.then_some(blob));
            }
        }
        Ok(None)
    }
}

impl View<'_> {
    /// Whether a version of a comment is shown where its route ends. With `None`, an earlier version decides.
    pub(super) fn shows_version(
        &self,
        blob: BlobId,
        deleted: bool,
        written_at: ResourceId,
        route: &Route,
    ) -> Result<Option<bool>> {
        let verdict = self.verdict(&BlobRow::get(&self.db, blob)?)?;
        let is_on = || route.document().map_or(Ok(true), |document| self.is_on(blob, written_at, document));
        let decides = verdict != Verdict::Hidden && (deleted || is_on()?);
        Ok(decides.then_some(verdict == Verdict::Open && !deleted))
    }
}
