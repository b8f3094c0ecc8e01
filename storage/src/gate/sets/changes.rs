//! The blobs on which two sets of one scope may differ, for their moments or for their rights.
//!
//! These lists may be too long, and never too short. The gate then decides each blob on them.

use scrim_proto::text::nfc;

use crate::{
    Clock, Result, View,
    model::{BlobId, KeyId, Place},
    sql::{Sql, read_numbers},
};

/// Blobs to decide again.
#[derive(Default)]
pub(super) struct Changes {
    /// They may have become readable.
    pub(super) gained: Vec<BlobId>,
    /// They may have become readable, or have ceased to be.
    pub(super) doubted: Vec<BlobId>,
}

/// The blobs with a record of some labels, which are in a table named `l`. The first parameter is the most to list.
macro_rules! blobs_of {
    ($labels:literal, $condition:literal) => {
        concat!(
            "SELECT v.blob FROM ",
            $labels,
            " CROSS JOIN blob_visibility v ON v.label = l.id WHERE ",
            $condition,
            " LIMIT ?1"
        )
    };
}

impl View<'_> {
    /// The blobs that may have become readable after a revision, if the journal goes back that far.
    pub(crate) fn changed_since(&self, revision: i64) -> Result<Option<Vec<BlobId>>> {
        let pages: Vec<Vec<u8>> = self.db.values("SELECT blobs FROM journal WHERE revision > ?", [revision])?;
        let ids = pages.iter().flat_map(|page| read_numbers(page)).map(BlobId);
        Ok((pages.len() as i64 == self.db.clock.revision - revision).then(|| ids.collect()))
    }

    /// Whether the journal reaches back to a revision. Whatever removes blobs or gives out ids again empties it.
    pub(super) fn remembers(&self, revision: i64) -> Result<bool> {
        self.db.any("SELECT 1 FROM journal WHERE revision = ?", [revision])
    }

    /// What has changed since an earlier moment, unless that is not known or more than `most` blobs are in doubt.
    pub(super) fn changes_since(&self, then: Clock, most: usize) -> Result<Option<Changes>> {
        let Some(gained) = self.changed_since(then.revision)? else { return Ok(None) };
        if then.epoch == self.db.clock.epoch {
            return Ok(Some(Changes { gained, doubted: Vec::new() }));
        }
        // A replica's epoch also moves with each heartbeat, for a reason that no table shows.
        if self.core.database.is_replica() || !self.remembers(then.revision)? {
            return Ok(None);
        }
        // Whatever takes a blob from anyone marks the resource of each of its records.
        let sql = blobs_of!(
            "activity a CROSS JOIN labels l ON l.resource = a.resource",
            "a.unsearched IN (0, 1) AND a.revision > ?2"
        );
        let doubted = self.db.values(sql, (most as i64, then.revision))?;
        Ok((doubted.len() < most).then_some(Changes { gained, doubted }))
    }

    /// Adds where this view may differ from the public, or from a member of all of the space `member_of` alone.
    /// Returns false, and leaves the lists short, if that is more than `most` blobs.
    pub(super) fn add_differences(&self, member_of: Option<KeyId>, most: usize, to: &mut Changes) -> Result<bool> {
        let mut room = most as i64;
        let grants = self.rights.grants.iter().filter(|(space, _)| Some(**space) != member_of);
        for (space, grant) in grants.flat_map(|(space, grants)| grants.iter().map(move |grant| (space, grant))) {
            let opened: Vec<BlobId> = if grant.path.is_empty() {
                self.db.values(blobs_of!("labels l", "l.audience = ?2 AND l.audience != 0"), (room, space))?
            } else {
                // `0` is the character after `/`.
                let sql = blobs_of!(
                    "resources r CROSS JOIN labels l ON l.resource = r.id",
                    "r.space = ?2 AND r.path >= ?3 AND r.path < ?3 || '0' AND (+r.path = ?3 OR +r.path > ?3 || '/')
                     AND +l.audience = ?2"
                );
                self.db.values(sql, (room, space, &grant.path))?
            };
            room -= opened.len() as i64;
            to.gained.extend(opened);
        }
        for Place { space, path } in &self.rights.hidden {
            let as_signed = blobs_of!(
                "resources r CROSS JOIN labels l ON l.resource = r.id",
                "r.space = ?2 AND r.path >= ?3 AND r.path < ?3 || '0'"
            );
            let folded = blobs_of!(
                "resources r CROSS JOIN labels l ON l.resource = r.id",
                "r.space = ?2 AND r.folded >= ?3 AND r.folded < ?3 || '0'"
            );
            for sql in [as_signed, folded] {
                let closed: Vec<BlobId> = self.db.values(sql, (room, space, nfc(path)))?;
                room -= closed.len() as i64;
                to.doubted.extend(closed);
            }
        }
        Ok(room > 0)
    }
}
