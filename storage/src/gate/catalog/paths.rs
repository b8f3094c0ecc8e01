//! What is at a path, and below it.

use std::{collections::hash_map::Entry, sync::Arc};

use scrim_proto::{
    Blob, Resource, Visibility,
    blob::{Body, Redirect},
};

use super::{Edition, unless_masked};
use crate::{
    Depth, Error, Result, View,
    model::{BlobRow, Map, Place, ResourceId, found, select_blobs},
    redirects::Route,
    sql::Sql,
};

/// The most documents in one list of those below a path.
const MAX_LISTED: usize = 20_000;

/// A document, as one path shows it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Shown {
    /// The path.
    pub resource: Resource,
    /// If the document is written elsewhere: where the path's moves end, or else the document that it republishes.
    pub redirect: Option<Redirect>,
    /// Private if the document is, or a redirect on the way to it.
    pub visibility: Visibility,
    /// Its latest version.
    pub edition: Arc<Edition>,
}

/// What a reader finds at a path.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Found {
    /// A document, or a redirect that leads to one.
    Document(Shown),
    /// A tombstone.
    Deleted,
    /// Nothing that the reader may know of.
    Nothing,
}

impl View<'_> {
    /// What is at a path. A mask on the document, or on a redirect that leads to it, fails the read.
    pub fn find(&self, resource: &Resource) -> Result<Found> {
        let resource = &self.to_read(resource)?;
        let Some(start) = ResourceId::find(&self.db, resource)? else { return Ok(Found::Nothing) };
        Ok(match self.shown(resource, &self.rights.route(&self.db, start)?)? {
            Some(shown) => Found::Document(shown),
            None if self.is_buried(resource, start)? => Found::Deleted,
            None => Found::Nothing,
        })
    }

    /// The document that a path leads to.
    pub fn shown_at(&self, resource: &Resource) -> Result<Option<Shown>> {
        let resource = &self.to_read(resource)?;
        let Some(start) = ResourceId::find(&self.db, resource)? else { return Ok(None) };
        self.shown(resource, &self.rights.route(&self.db, start)?)
    }

    fn shown(&self, resource: &Resource, route: &Route) -> Result<Option<Shown>> {
        let Some(document) = route.document() else { return Ok(None) };
        let Some(edition) = self.edition(document.resource)? else { return Ok(None) };
        self.shown_by(resource, route, edition).map(Some)
    }

    /// `edition` is that of the document at the route's end.
    fn shown_by(&self, resource: &Resource, route: &Route, edition: Arc<Edition>) -> Result<Shown> {
        let masked = self.masked_redirects(route)?;
        if !masked.is_empty() {
            return Err(Error::Masked(masked));
        }
        let redirect = match route.redirects.iter().take_while(|stop| stop.erases).last() {
            Some(last) => Some(Redirect { to: found(last.redirect)?.resource(&self.db)?, republish: false }),
            None if route.redirects.is_empty() => None,
            None => Some(Redirect { to: edition.resource.clone(), republish: true }),
        };
        let private = route.redirects.iter().any(|stop| stop.private);
        let visibility = if private { Visibility::Private } else { edition.state.visibility };
        Ok(Shown { resource: resource.clone(), redirect, visibility, edition })
    }

    /// Whether the newest of the Refs that are for this subject is a tombstone. The row in `documents` would also
    /// tell of a private document that has taken the path since.
    fn is_buried(&self, resource: &Resource, id: ResourceId) -> Result<bool> {
        let Some(place) = Place::find(&self.db, resource)?.filter(|place| self.rights.knows(place)) else {
            return Ok(false);
        };
        let sql = select_blobs!(
            "FROM blobs b CROSS JOIN blob_visibility v ON v.blob = b.id AND v.own CROSS JOIN labels l ON l.id = v.label
             WHERE b.resource = ?1 AND b.type = 'Ref' AND NOT l.void AND (l.audience = 0 OR ?2)
             ORDER BY l.series DESC, b.ts DESC, EXISTS (SELECT 1 FROM blob_links WHERE source = b.id AND type = 'ref/head') DESC,
                 b.multihash DESC LIMIT 1"
        );
        let Some(newest) = self.db.row::<BlobRow>(sql, (id, self.rights.reads_private_at(&place)))? else {
            return Ok(false);
        };
        let data = self.core.packs.read(&self.db, found(newest.block)?, &newest.id.cid(&self.db)?)?;
        Ok(matches!(
            Blob::decode(&data),
            Some(Ok(Blob { body: Body::Ref(to), .. })) if to.heads.is_empty() && to.redirect.is_none()
        ))
    }

    /// The documents below a path, by address, less those that are deleted, moved or masked. More than 20,000 fail.
    pub fn documents_below(&self, top: &Resource, depth: Depth) -> Result<Vec<Shown>> {
        let listed = self.documents_after(top, depth, "", MAX_LISTED + 1)?;
        if listed.len() > MAX_LISTED {
            return Err(Error::Request(format!("more than 20,000 documents are below {top}: ask for part of them")));
        }
        Ok(listed)
    }

    /// The first of those that follow one, which is given by its path below `top`. With the empty text, the first of all.
    #[doc(hidden)]
    pub fn documents_after(&self, top: &Resource, depth: Depth, after: &str, limit: usize) -> Result<Vec<Shown>> {
        let top = &self.to_read(top)?;
        let Some(place) = Place::find(&self.db, top)?.filter(|_| depth != Depth::Exact) else { return Ok(Vec::new()) };
        // `0` follows `/`, and a path has no NUL, so `from` steps over a whole subtree, or past one path.
        let mut from = format!("{}/{after}\u{1}", place.path);
        let end = format!("{}0", place.path);
        let mut listed = Vec::new();
        // Many paths can republish one document, which may be too large for the cache.
        let mut editions: Map<ResourceId, Option<Arc<Edition>>> = Map::default();
        // Anyone's link adds a row to `resources`.
        let next = "SELECT r.id, r.path FROM resources r CROSS JOIN documents d ON d.resource = r.id
                    WHERE r.space = ? AND r.path >= ? AND r.path < ? ORDER BY r.path LIMIT 1";
        while listed.len() < limit
            && let Some((id, path)) = self.db.row::<(ResourceId, String)>(next, (place.space, &from, &end))?
        {
            let name_starts = place.path.len() + 1;
            if let Some(slash) = path[name_starts..].find('/').filter(|_| depth == Depth::Children) {
                from = format!("{}0", &path[..name_starts + slash]);
                continue;
            }
            from = format!("{path}\u{1}");
            let route = self.rights.route(&self.db, id)?;
            let has_moved = route.redirects.first().is_some_and(|first| first.erases);
            let Some(document) = route.document().filter(|_| !has_moved) else { continue };
            let edition = match editions.entry(document.resource) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(unknown) => unknown.insert(unless_masked(self.edition(document.resource))?),
            };
            let resource = found(Resource::new(top.space(), &path).ok())?;
            let shown = edition.clone().map(|edition| self.shown_by(&resource, &route, edition));
            listed.extend(unless_masked(shown.transpose())?);
        }
        Ok(listed)
    }
}
