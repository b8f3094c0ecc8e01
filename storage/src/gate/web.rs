//! What the HTTP routes ask of a view, besides blocks.

use scrim_proto::{Cid, Resource, Space, denylist::double_hashes};

use super::{Access, Gate, Subject, View};
use crate::{
    Client, Mask, Masked, Operator, Result, exclusions,
    model::{BlobId, ResourceId},
    sql::{Key, Sql, Text},
};

impl View<'_> {
    /// The spaces whose site this node is, in the order in which it came to host them.
    #[doc(hidden)]
    pub fn hosted_spaces(&self) -> Result<Vec<Space>> {
        crate::sites::hosted(&self.db)
    }

    /// The home spaces, in order of their keys. They are the operator's setting, and follow from no blob.
    #[doc(hidden)]
    pub fn home_spaces(&self) -> Result<Vec<Space>> {
        let spaces = self.db.values("SELECT DISTINCT space FROM homes ORDER BY space", ())?;
        Ok(spaces.into_iter().map(|Key(space)| space).collect())
    }

    /// The masks that a denylist's hashes put on a path. Such a hash can be matched only when the path is asked for.
    ///
    /// `names[n]` leads from `chain[n]` to `chain[n + 1]`, and every stretch of that way is tried. There are none
    /// unless the subject could otherwise read every blob of the chain.
    pub fn path_masks(&self, chain: &[Cid], names: &[String]) -> Result<Vec<Masked>> {
        if names.is_empty() || !self.db.any("SELECT 1 FROM mask_targets WHERE kind = 2", ())? {
            return Ok(Vec::new());
        }
        for cid in chain {
            if self.access(cid)? == Access::Hidden {
                return Ok(Vec::new());
            }
        }
        let sql = "SELECT q.uuid, t.state FROM mask_targets t JOIN mask_requests q ON q.id = t.request
                   WHERE t.kind = 2 AND t.key = ? AND t.state != 'visible'";
        let mut masked = Vec::new();
        for (end, target) in chain.iter().enumerate().take(names.len() + 1) {
            let mut masks = Vec::new();
            for hash in (0..end).flat_map(|start| double_hashes(&chain[start], &names[start..end].join("/"))) {
                masks.extend(self.db.rows(sql, [hash])?.into_iter().map(|(Text(id), Text(state))| Mask { id, state }));
            }
            masks.sort();
            masks.dedup_by_key(|mask| mask.id);
            masked.extend(Masked::each(target, masks));
        }
        Ok(masked)
    }

    /// The anonymous visitor of the same site to whom every address exclusion applies at once.
    ///
    /// What this one may read, anyone may who shares a cache with the subject. It is `None` if it would read just
    /// what the subject does.
    pub fn least_trusted_visitor(&self, subject: &Subject) -> Result<Option<Subject>> {
        let address = |exclusion: crate::Exclusion| match exclusion.client {
            Client::Addresses(range) => Some(range.network()),
            _ => None,
        };
        let addresses = exclusions::in_force(&self.db)?.into_iter().filter_map(address).collect();
        let visitor = Subject { addresses, within: subject.within.clone(), ..Subject::public().on_web() };
        let same = visitor.addresses.is_empty() && subject.accounts.is_empty() && subject.peer.is_none();
        Ok((!same).then_some(visitor))
    }
}

impl Gate {
    /// Whether the subject is a member anywhere in a home space, and so may upload.
    ///
    /// For a subject that is confined to some resources, only their spaces count.
    pub fn may_upload(&self, subject: &Subject) -> Result<bool> {
        let view = self.view(&Subject { within: None, ..subject.clone() })?;
        let exclusions = exclusions::in_force(&view.db)?;
        for space in view.home_spaces()? {
            if subject.within.as_ref().is_some_and(|within| within.iter().all(|top| top.space() != space)) {
                continue;
            }
            // Rights know only of the spaces that a blob names, and an owner's first upload comes before that.
            let home = Resource::home(space);
            let excluded =
                exclusions.iter().any(|exclusion| exclusion.resource == home && subject.is(&exclusion.client));
            if !excluded && (subject.accounts.contains(&space) || view.is_member_of(space)?) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Operator {
    /// Every document with its newest Ref, deleted ones too, by space and path. The first `skip` are left out.
    #[doc(hidden)]
    pub fn newest_refs(&self, skip: u32, limit: u32) -> Result<Vec<(Resource, Cid)>> {
        let db = self.0.database.snapshot()?;
        let rows: Vec<(ResourceId, BlobId)> = db.rows(
            "SELECT r.id, d.ref FROM resources r JOIN documents d ON d.resource = r.id ORDER BY r.space, r.path LIMIT ? OFFSET ?",
            (limit, skip),
        )?;
        rows.into_iter().map(|(resource, newest)| Ok((resource.resource(&db)?, newest.cid(&db)?))).collect()
    }
}
