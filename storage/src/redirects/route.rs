//! Where a path leads, and which comments are on the document there.
//!
//! Nothing of this is stored. Each read follows at most [`MAX_REDIRECTS`] rows of `documents`, so a new Ref costs the
//! same however many redirects lead to it, and the order of arrival cannot matter.

use rusqlite::{Connection, Row};

use crate::{
    Result,
    gate::Rights,
    model::{BlobId, Place, ResourceId},
    sql::Sql,
};

/// The most redirects that are followed from one path.
pub const MAX_REDIRECTS: usize = 16;

/// A row of `documents`.
#[derive(Debug, Clone)]
pub(crate) struct Stop {
    pub(crate) resource: ResourceId,
    pub(crate) place: Place,
    pub(crate) private: bool,
    pub(crate) newest_ref: BlobId,
    pub(crate) redirect: Option<ResourceId>,
    /// Its newest Ref is a tombstone. With a redirect, the document has moved; a redirect without this republishes.
    pub(crate) erases: bool,
    generation: i64,
    genesis: Option<BlobId>,
    deleted: bool,
}

macro_rules! select_stops {
    ($rest:literal) => {
        concat!(
            "SELECT r.id, r.space, r.path, d.private, d.ref, d.redirect, d.erases, d.generation, d.genesis, d.deleted
             FROM documents d JOIN resources r ON r.id = d.resource ",
            $rest
        )
    };
}

impl TryFrom<&Row<'_>> for Stop {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self {
            resource: row.get(0)?,
            place: Place { space: row.get(1)?, path: row.get(2)? },
            private: row.get(3)?,
            newest_ref: row.get(4)?,
            redirect: row.get(5)?,
            erases: row.get(6)?,
            generation: row.get(7)?,
            genesis: row.get(8)?,
            deleted: row.get(9)?,
        })
    }
}

/// The way from a path, as far as one subject may follow it.
pub(crate) struct Route {
    pub(crate) redirects: Vec<Stop>,
    pub(crate) end: End,
}

pub(crate) enum End {
    Document(Stop),
    /// What is there is missing, deleted, or not for this subject.
    Nothing,
    Loop,
    TooLong,
}

impl Route {
    /// The way for the public, which knows of every resource that `knows` allows.
    pub(crate) fn public(db: &Connection, start: ResourceId, knows: impl Fn(&Place) -> bool) -> Result<Self> {
        Self::through(db, start, |stop| !stop.private && knows(&stop.place))
    }

    fn through(db: &Connection, start: ResourceId, exists: impl Fn(&Stop) -> bool) -> Result<Self> {
        let mut redirects: Vec<Stop> = Vec::new();
        let mut next = start;
        let end = loop {
            let stop: Option<Stop> = db.row(select_stops!("WHERE d.resource = ?"), [next])?;
            let Some(stop) = stop.filter(&exists) else { break End::Nothing };
            match stop.redirect {
                None if stop.deleted => break End::Nothing,
                None => break End::Document(stop),
                Some(_) if redirects.iter().any(|earlier| earlier.resource == next) => break End::Loop,
                Some(_) if redirects.len() == MAX_REDIRECTS => break End::TooLong,
                Some(onward) => next = onward,
            }
            redirects.push(stop);
        };
        Ok(Self { redirects, end })
    }

    pub(crate) fn document(&self) -> Option<&Stop> {
        if let End::Document(document) = &self.end { Some(document) } else { None }
    }
}

impl Stop {
    /// Whether this document's history has all of a comment's version. Its private Refs count only if asked.
    pub(crate) fn has_version_of(&self, db: &Connection, comment: BlobId, private_too: bool) -> Result<bool> {
        let lacks_one = db.any(
            "SELECT 1 FROM blob_links k WHERE k.source = ?1 AND k.type = 'comment/target' AND NOT EXISTS (
                 SELECT 1 FROM blobs c CROSS JOIN labels l CROSS JOIN blob_visibility v ON v.blob = c.id AND v.label = l.id
                 WHERE c.id = k.target AND c.genesis = coalesce(?2, c.genesis)
                   AND l.resource = ?3 AND l.type = 'Ref' AND l.series = ?4 AND NOT l.void AND (l.audience = 0 OR ?5))",
            (comment, self.genesis, self.resource, self.generation, private_too),
        )?;
        Ok(!lacks_one)
    }
}

impl Rights {
    /// Whether this subject reads the private Refs at a place.
    pub(crate) fn reads_private_at(&self, place: &Place) -> bool {
        self.everything || self.grant_for(place.space, place).is_some()
    }

    fn sees(&self, stop: &Stop) -> bool {
        self.knows(&stop.place) && (!stop.private || self.reads_private_at(&stop.place))
    }

    pub(crate) fn route(&self, db: &Connection, start: ResourceId) -> Result<Route> {
        Route::through(db, start, |stop| self.sees(stop))
    }

    /// The redirects whose [route](Rights::route) ends at a document. Each has one target, so none is met twice.
    pub(crate) fn redirects_to(&self, db: &Connection, document: ResourceId) -> Result<Vec<Stop>> {
        let (mut found, mut targets) = (Vec::new(), vec![document]);
        for _ in 0..MAX_REDIRECTS {
            let nearer = found.len();
            for target in targets {
                let stops: Vec<Stop> = db.rows(select_stops!("WHERE d.redirect = ?"), [target])?;
                found.extend(stops.into_iter().filter(|stop| self.sees(stop)));
            }
            targets = found[nearer..].iter().map(|stop| stop.resource).collect();
        }
        Ok(found)
    }
}
