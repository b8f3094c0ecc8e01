//! Where redirects show an entry: a comment at the document that it has followed, and a document at each path that
//! republishes it. No text is stored twice, and each query asks the gate, so nothing here goes out of date.

use scrim_proto::Resource;

use super::filter::SHOWN;
use crate::{
    Depth, Result, View,
    model::{BlobId, KeyId, Map, Place, ResourceId, found},
    redirects::Route,
    sql::Sql,
};

/// An entry, at the address where it is shown.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Placed {
    pub(super) address: String,
    pub(super) entry: i64,
    /// A private redirect leads to it.
    pub(super) private: bool,
}

/// The version of each comment that one query has found to be shown, by signer and record id.
pub(super) type ShownVersions = Map<(KeyId, String, ResourceId), Option<BlobId>>;

impl View<'_> {
    /// Where the entry of a comment that was written at a redirect is shown, if anywhere.
    pub(super) fn place_comment(&self, entry: i64, known: &mut ShownVersions) -> Result<Option<Placed>> {
        let sql = "SELECT e.comment, v.signer, v.record, e.resource, e.address
                   FROM search_entries e JOIN record_versions v ON v.blob = e.comment WHERE e.id = ?";
        let (blob, signer, record, resource, address): (BlobId, KeyId, String, ResourceId, String) =
            found(self.db.row(sql, [entry])?)?;
        let route = self.rights.route(&self.db, resource)?;
        let address = match route.document() {
            Some(document) => document.place.resource(&self.db)?.to_string(),
            // Members do not find the comments on what is deleted. An author finds a private one of their own.
            None if route.redirects.first().is_some_and(|first| self.rights.reads_private_at(&first.place)) => {
                return Ok(None);
            }
            None => address,
        };
        let key = (signer, record, resource);
        if !known.contains_key(&key) {
            let versions: Vec<(BlobId, ResourceId, bool)> = self.db.rows(
                "SELECT v.blob, b.resource, v.deleted FROM record_versions v JOIN blobs b ON b.id = v.blob
                 WHERE v.signer = ? AND v.record = ? AND b.type = 'Comment' AND b.resource IN (?, ?)
                 ORDER BY v.ts DESC, v.deleted DESC, b.multihash",
                (signer, &key.1, resource, route.document().map(|document| document.resource)),
            )?;
            known.insert(key.clone(), self.shown_version(versions, &route)?);
        }
        Ok((known[&key] == Some(blob)).then_some(Placed { address, entry, private: false }))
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
        let within = match top.map(|top| Place::find(&self.db, top)).transpose()? {
            Some(None) => return Ok(Vec::new()),
            within => within.flatten(),
        };
        let candidates: Vec<(ResourceId, String)> = self.db.rows(
            "SELECT r.id, r.path FROM documents d INDEXED BY documents_by_redirect CROSS JOIN resources r ON r.id = d.resource
             WHERE d.redirect IS NOT NULL AND NOT d.erases AND r.space = coalesce(?, r.space)",
            [within.as_ref().map(|top| top.space)],
        )?;
        let mut placed = Vec::new();
        for (resource, path) in candidates {
            if within.as_ref().is_some_and(|top| !depth.covers(&top.path, &path)) {
                continue;
            }
            let route = self.rights.route(&self.db, resource)?;
            let Some(document) = route.document() else { continue };
            let sql =
                format!("SELECT e.id FROM search_entries e WHERE e.address = ? AND e.comment IS NULL AND {SHOWN}");
            if let Some(entry) = self.db.value(&sql, [document.place.resource(&self.db)?.to_string()])? {
                placed.extend(self.place_document(entry, &route)?);
            }
        }
        Ok(placed)
    }

    fn place_document(&self, entry: i64, route: &Route) -> Result<Option<Placed>> {
        if !self.masked_redirects(route)?.is_empty() {
            return Ok(None);
        }
        let address = found(route.redirects.first())?.place.resource(&self.db)?.to_string();
        Ok(Some(Placed { address, entry, private: route.redirects.iter().any(|stop| stop.private) }))
    }
}
