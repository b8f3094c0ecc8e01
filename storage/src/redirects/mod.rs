//! Moves and republished documents, as one view sees them.

mod route;

use scrim_proto::{Kind, Resource, Visibility, blob::Redirect};

pub use self::route::MAX_REDIRECTS;
pub(crate) use self::route::Route;
use self::route::{End, Stop};
use crate::{
    Channel, Client, DocumentState, Error, Mask, Masked, Result, View, exclusions, masks,
    model::{BlobId, BlobRow, Label, ResourceId, found},
};

/// What a reader finds at a path, once its redirects have been followed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Destination {
    /// A document that the reader may read.
    Document(Box<Followed>),
    /// No document. Someone who is no member at the path also gets this if it redirects to one that they may not read.
    Nothing,
    /// For a member at the path: it redirects to this resource, and no document that they may read is there.
    Dangling(Resource),
    /// The redirects come back to one that was followed already.
    Loop,
    /// There are more than [`MAX_REDIRECTS`] in a row.
    TooLong,
}

/// A document, and the way to it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Followed {
    /// Where it is shown: the path that was asked for, or where that has moved.
    pub resource: Resource,
    /// Where it is written. This differs from `resource` if that republishes it.
    pub source: Resource,
    /// The redirects that were followed, in order.
    pub redirects: Vec<Redirect>,
    /// The state at `source`. It counts as private if a redirect on the way is.
    pub state: DocumentState,
}

impl Destination {
    /// The document, if there is one.
    pub fn document(self) -> Option<Followed> {
        if let Self::Document(followed) = self { Some(*followed) } else { None }
    }
}

impl View<'_> {
    /// The document that a path leads to. A mask on it, or on a redirect that leads to it, fails the read.
    pub fn follow(&self, resource: &Resource) -> Result<Destination> {
        let resource = &self.to_read(resource)?;
        let Some(start) = ResourceId::find(&self.db, resource)? else { return Ok(Destination::Nothing) };
        let route = self.rights.route(&self.db, start)?;
        let state = match &route.end {
            End::Document(document) => self.document_at(document.resource)?.filter(|state| !state.deleted),
            End::Nothing => None,
            End::Loop => return Ok(Destination::Loop),
            End::TooLong => return Ok(Destination::TooLong),
        };
        let is_member = route.redirects.first().is_some_and(|first| self.rights.reads_private_at(&first.place));
        if state.is_none() && !is_member {
            return Ok(Destination::Nothing);
        }
        let masked = self.masked_redirects(&route)?;
        if !masked.is_empty() {
            return Err(Error::Masked(masked));
        }
        let redirect =
            |stop: &Stop| Ok(Redirect { to: found(stop.redirect)?.resource(&self.db)?, republish: !stop.erases });
        let redirects = route.redirects.iter().map(redirect).collect::<Result<Vec<_>>>()?;
        let source = redirects.last().map_or(resource, |last| &last.to).clone();
        let Some(mut state) = state else { return Ok(Destination::Dangling(source)) };
        if route.redirects.iter().any(|stop| stop.private) {
            state.visibility = Visibility::Private;
        }
        let last_move = redirects.iter().take_while(|redirect| !redirect.republish).last();
        let resource = last_move.map_or(resource, |last| &last.to).clone();
        Ok(Destination::Document(Box::new(Followed { resource, source, redirects, state })))
    }

    /// The masks on a route's redirects, each by its Ref or by its resource.
    pub(crate) fn masked_redirects(&self, route: &Route) -> Result<Vec<Masked>> {
        let mut masked = Vec::new();
        for stop in route.redirects.iter().filter(|_| self.rights.masking) {
            let masks = [masks::on_blob(&self.db, stop.newest_ref)?, masks::on_resource(&self.db, stop.resource)?];
            masked.extend(Masked::each(&stop.newest_ref.cid(&self.db)?, masks.concat()));
        }
        Ok(masked)
    }

    /// On the web, a comment that has followed a redirect is also masked by a mask on the document where it shows.
    pub(crate) fn masks_where_it_shows(&self, label: &Label) -> Result<Vec<Mask>> {
        if label.kind != Kind::Comment || self.rights.channel != Channel::Web {
            return Ok(Vec::new());
        }
        match self.rights.route(&self.db, label.resource)?.document() {
            Some(document) if document.resource != label.resource => masks::on_resource(&self.db, document.resource),
            _ => Ok(Vec::new()),
        }
    }

    /// Whether a comment, which was written at a resource that leads to a document, is on that document.
    pub(crate) fn is_on(&self, comment: BlobId, written_at: ResourceId, document: &Stop) -> Result<bool> {
        Ok(document.has_version_of(&self.db, comment, self.rights.reads_private_at(&document.place))?
            && (written_at == document.resource || !self.evades_an_exclusion(comment, written_at, document)?))
    }

    /// Anyone can redirect a path of their own, which must not carry their comments to where they may not write any.
    fn evades_an_exclusion(&self, comment: BlobId, written_at: ResourceId, document: &Stop) -> Result<bool> {
        let exclusions = exclusions::in_force(&self.db)?;
        if exclusions.is_empty() {
            return Ok(false);
        }
        let author = Client::Account(found(BlobRow::get(&self.db, comment)?.signer)?.principal(&self.db)?);
        let from = written_at.resource(&self.db)?.folded();
        let to = document.place.resource(&self.db)?.folded();
        let mut tops = exclusions.iter().filter(|one| one.client == author).map(|one| one.resource.folded());
        Ok(tops.any(|top| top.contains(&to) && !top.contains(&from)))
    }
}
