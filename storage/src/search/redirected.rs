//! Where redirects show an entry: a comment at the document that it has followed, and a document at each path that
//! republishes it. No text is stored twice, and each query asks the gate, so nothing here goes out of date.

use std::collections::hash_map::Entry;

use scrim_proto::Resource;

use super::filter::{DOCUMENT_AT, SHOWN};
use crate::{
    Depth, Result, View,
    model::{BlobId, KeyId, Map, Place, ResourceId, Set, found},
    redirects::Route,
    sql::Sql,
};

/// Whether the entry `e` is of a document that a redirect leads to, or of a comment that was written at one.
pub(super) const MEETS_REDIRECT: &str = "iif(e.comment IS NULL,
    EXISTS (SELECT 1 FROM documents WHERE redirect = e.resource),
    EXISTS (SELECT 1 FROM documents WHERE resource = e.resource AND redirect IS NOT NULL))";

/// An entry, at the address where it is shown.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Placed {
    pub(super) address: String,
    pub(super) entry: i64,
    /// A private redirect leads to it.
    pub(super) private: bool,
}

/// For each comment that one query has met, by signer and record id: the address of each version that is shown.
pub(super) type ShownVersions = Map<(KeyId, String), Map<BlobId, String>>;

impl View<'_> {
    /// Most nodes have none, and spend nothing on them.
    pub(super) fn has_redirects(&self) -> Result<bool> {
        self.db.any("SELECT 1 FROM documents INDEXED BY documents_by_redirect WHERE redirect IS NOT NULL", ())
    }

    /// Where the entry of a comment that was written at a redirect is shown, if anywhere.
    pub(super) fn place_comment(&self, entry: i64, known: &mut ShownVersions) -> Result<Option<Placed>> {
        let sql = "SELECT e.comment, v.signer, v.record FROM search_entries e JOIN record_versions v ON v.blob = e.comment WHERE e.id = ?";
        let Some((blob, signer, record)) = self.db.row::<(BlobId, KeyId, String)>(sql, [entry])? else {
            return Ok(None);
        };
        let shown = match known.entry((signer, record.clone())) {
            Entry::Occupied(shown) => shown.into_mut(),
            Entry::Vacant(unknown) => unknown.insert(self.shown_versions(signer, &record)?),
        };
        Ok(shown.remove(&blob).map(|address| Placed { address, entry, private: false }))
    }

    /// A comment's latest version at each document that its versions lead to, in one pass over them.
    fn shown_versions(&self, signer: KeyId, record: &str) -> Result<Map<BlobId, String>> {
        let versions: Vec<(BlobId, ResourceId, bool)> = self.db.rows(
            "SELECT v.blob, b.resource, v.deleted FROM record_versions v JOIN blobs b ON b.id = v.blob
             WHERE v.signer = ? AND v.record = ? AND b.type = 'Comment' ORDER BY v.ts DESC, v.deleted DESC, b.multihash",
            (signer, record),
        )?;
        let (mut shown, mut decided) = (Map::default(), Set::default());
        for (blob, written_at, deleted) in versions {
            let route = self.rights.route(&self.db, written_at)?;
            let is_member = route.redirects.first().is_some_and(|first| self.rights.reads_private_at(&first.place));
            let at = match route.document() {
                Some(document) => document.resource,
                // Members do not find the comments on what is deleted. An author finds a private one of their own.
                None if is_member => continue,
                None => written_at,
            };
            if !decided.contains(&at)
                && let Some(is_shown) = self.shows_version(blob, deleted, written_at, &route)?
            {
                decided.insert(at);
                if is_shown {
                    shown.insert(blob, at.resource(&self.db)?.to_string());
                }
            }
        }
        Ok(shown)
    }

    /// The paths that republish a document, whose entry is shown to this view.
    pub(super) fn republished(&self, entry: i64, document: ResourceId) -> Result<Vec<Placed>> {
        let mut placed = Vec::new();
        for stop in self.rights.redirects_to(&self.db, document)?.into_iter().filter(|stop| !stop.erases) {
            placed.extend(self.place_document(entry, &self.rights.route(&self.db, stop.resource)?)?);
        }
        Ok(placed)
    }

    /// The paths at `top` and below it, or with `None` anywhere, that republish a document that is shown to this view.
    pub(super) fn republishing(&self, top: Option<&Resource>, depth: Depth) -> Result<Vec<Placed>> {
        let mut placed = Vec::new();
        for resource in self.republishing_paths(top, depth)? {
            let route = self.rights.route(&self.db, resource)?;
            let Some(document) = route.document() else { continue };
            let sql = format!("SELECT e.id {DOCUMENT_AT} AND {SHOWN}");
            if let Some(entry) = self.db.value(&sql, [document.place.resource(&self.db)?.to_string()])? {
                placed.extend(self.place_document(entry, &route)?);
            }
        }
        Ok(placed)
    }

    fn republishing_paths(&self, top: Option<&Resource>, depth: Depth) -> Result<Vec<ResourceId>> {
        if !self.has_redirects()? {
            return Ok(Vec::new());
        }
        let Some(top) = top else {
            let sql = "SELECT resource FROM documents INDEXED BY documents_by_redirect WHERE redirect IS NOT NULL AND NOT erases";
            return self.db.values(sql, ());
        };
        let Some(top) = Place::find(&self.db, top)? else { return Ok(Vec::new()) };
        // `0` is the character after `/`.
        let end = if depth == Depth::Exact { top.path.clone() } else { format!("{}0", top.path) };
        // It goes through the redirects or through the paths, whichever are few.
        let sql = "SELECT 1 FROM resources WHERE space = ? AND path BETWEEN ? AND ? LIMIT 1 OFFSET 256";
        let sql = if self.db.any(sql, (top.space, &top.path, &end))? {
            "SELECT r.id, r.path FROM documents d INDEXED BY documents_by_redirect CROSS JOIN resources r ON r.id = d.resource
             WHERE r.space = ? AND r.path BETWEEN ? AND ? AND d.redirect IS NOT NULL AND NOT d.erases"
        } else {
            "SELECT r.id, r.path FROM resources r CROSS JOIN documents d ON d.resource = r.id
             WHERE r.space = ? AND r.path BETWEEN ? AND ? AND d.redirect IS NOT NULL AND NOT d.erases"
        };
        let below: Vec<(ResourceId, String)> = self.db.rows(sql, (top.space, &top.path, end))?;
        Ok(below.into_iter().filter(|(_, path)| depth.covers(&top.path, path)).map(|(id, _)| id).collect())
    }

    fn place_document(&self, entry: i64, route: &Route) -> Result<Option<Placed>> {
        if !self.masked_redirects(route)?.is_empty() {
            return Ok(None);
        }
        let address = found(route.redirects.first())?.place.resource(&self.db)?.to_string();
        Ok(Some(Placed { address, entry, private: route.redirects.iter().any(|stop| stop.private) }))
    }
}
