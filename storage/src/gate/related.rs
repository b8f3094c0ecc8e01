//! Related material: the set that a scope selects for a view.
//!
//! Each blob passes the gate before its links are followed, so a hidden blob leads nowhere.

use scrim_proto::{Cid, Kind, Millis, Resource};

use super::{
    Depth, Filter, Scope, Verdict, View,
    selection::{NO_BLOBS, Roll, Selection},
};
use crate::{
    Masked, Result,
    model::{BlobId, BlobRow, KeyId, Map, Place, ResourceId, Set, select_blobs},
    outsiders::Offer,
    sql::Sql,
};

/// One pass that changes a selection.
pub(super) struct Walk<'a> {
    view: &'a View<'a>,
    scope: &'a Scope,
    selection: &'a mut Selection,
    /// What the selection started from.
    base: &'a Roll,
    /// Set if the blobs are for a peer, which may be other software.
    offer: Option<Offer>,
    /// The blobs that this pass added.
    pub(super) added: Vec<(Millis, BlobId)>,
    /// The blobs that it took out, with their times.
    pub(super) dropped: Map<BlobId, Millis>,
    /// The blobs that it would have added but for masks.
    pub(super) masked: Vec<Masked>,
    refused: Set<BlobId>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(
        view: &'a View<'a>,
        scope: &'a Scope,
        selection: &'a mut Selection,
        offer: Option<Offer>,
    ) -> Self {
        Self {
            view,
            scope,
            selection,
            base: &NO_BLOBS,
            offer,
            added: Vec::new(),
            dropped: Map::default(),
            masked: Vec::new(),
            refused: Set::default(),
        }
    }

    /// The same, for a selection that started from a stored set.
    pub(super) fn on(self, base: &'a Roll) -> Self {
        Self { base, ..self }
    }

    fn has(&self, blob: BlobId) -> bool {
        self.selection.has(self.base, blob)
    }

    /// Selects everything that the scope's filters name, and what that leads to.
    pub(super) fn everything(&mut self) -> Result<()> {
        let db = &self.view.db;
        let mut visited = Set::default();
        for Filter { resource, depth } in self.scope.filters() {
            let Some(top) = Place::find(db, resource)? else { continue };
            // A filter below a recursive one adds no resource, and a thousand of them must not cost a thousand scans.
            let covered = ancestors(resource)
                .any(|resource| self.scope.filters.contains(&Filter { resource, depth: Depth::Subtree }));
            for resource in if covered { Vec::new() } else { self.view.resources(&top, *depth)? } {
                if visited.insert(resource) {
                    self.seed(db.rows(select_blobs!("FROM blobs b WHERE resource = ?"), [resource])?)?;
                }
            }
            if let Some(record) = top.path.strip_prefix('/') {
                let sql = select_blobs!(
                    "FROM record_versions v JOIN blobs b ON b.id = v.blob WHERE v.signer = ? AND v.record = ?"
                );
                self.seed(db.rows(sql, (top.space, record))?)?;
            } else if *depth == Depth::Subtree {
                self.seed(db.rows(
                    select_blobs!("FROM record_versions v JOIN blobs b ON b.id = v.blob WHERE v.subject = ?"),
                    [top.space],
                )?)?;
            }
        }
        Ok(())
    }

    /// Takes out those of some blobs that are no longer open, and all that they lead to. Returns the blobs that may
    /// belong all the same, for [`Walk::catch_up`].
    pub(super) fn drop_lost(&mut self, mut doubted: Vec<BlobId>) -> Result<Vec<BlobId>> {
        let db = &self.view.db;
        let mut unsettled = Vec::new();
        let mut lost = Vec::new();
        let mut seen = Set::default();
        while let Some(id) = doubted.pop() {
            if !seen.insert(id) {
                continue;
            }
            let row = BlobRow::get(db, id)?;
            if row.kind == Some(Kind::Capability) {
                // A revocation is open wherever its grant is.
                doubted
                    .extend(db.values::<BlobId>("SELECT revocation FROM revoked_grants WHERE capability = ?", [id])?);
            }
            if !self.has(id) {
                unsettled.push(id);
            } else if !self.view.is_open(&row)? {
                lost.push(row);
            }
        }
        let mut signers = Set::default();
        while let Some(row) = lost.pop() {
            unsettled.push(row.id);
            self.selection.lacking.remove(&row.id);
            if self.has(row.id) {
                self.selection.remove(&row);
                self.dropped.insert(row.id, row.ts);
                // Agents can name each other in a circle, so their grants go even if a signer has other blobs left.
                self.push_onward(&row, row.signer.filter(|&signer| signers.insert(signer)), &mut lost)?;
            }
        }
        Ok(unsettled)
    }

    /// Selects those of some changed blobs that [`Walk::everything`] would, and what they lead to.
    pub(super) fn catch_up(&mut self, changed: impl IntoIterator<Item = BlobId>) -> Result<()> {
        let db = &self.view.db;
        let mut tops = Vec::new();
        for filter in self.scope.filters() {
            tops.extend(Place::find(db, &filter.resource)?.map(|top| (top, filter.depth)));
        }
        let readmitted =
            self.offer.as_ref().map(|offer| offer.readmit(db, &mut self.selection.left_out)).transpose()?;
        for id in readmitted.into_iter().flatten().chain(changed) {
            if self.has(id) || self.refused.contains(&id) {
                continue;
            }
            let row = BlobRow::get(db, id)?;
            let mut sources: Vec<BlobId> = db.values("SELECT source FROM blob_links WHERE target = ?", [id])?;
            if row.kind == Some(Kind::Capability) {
                sources
                    .extend(db.values::<BlobId>("SELECT capability FROM revoked_grants WHERE revocation = ?", [id])?);
            }
            if sources.iter().any(|&source| self.has(source)) || self.is_seed(&row, &tops)? {
                self.follow(row)?;
            }
        }
        Ok(())
    }

    fn is_seed(&self, row: &BlobRow, tops: &[(Place, Depth)]) -> Result<bool> {
        type Facts = (KeyId, String, Option<String>, Option<KeyId>, Option<KeyId>);
        let facts: Option<Facts> = self.view.db.row(
            "SELECT r.space, r.path, v.record, v.subject, c.delegate FROM blobs b JOIN resources r ON r.id = b.resource
             LEFT JOIN record_versions v ON v.blob = b.id LEFT JOIN capabilities c ON c.blob = b.id AND c.role = 'AGENT'
             WHERE b.id = ?",
            [row.id],
        )?;
        let Some((space, path, record, subject, agent)) = facts.filter(|_| self.scope.takes(row.kind)) else {
            return Ok(false);
        };
        let place = Place { space, path };
        let named = tops.iter().any(|(top, depth)| {
            top.space == space && depth.covers(&top.path, &place.path) && self.view.rights.knows(&place)
                || match top.path.strip_prefix('/') {
                    Some(id) => row.signer == Some(top.space) && record.as_deref() == Some(id),
                    None => *depth == Depth::Subtree && subject == Some(top.space),
                }
        });
        Ok(named || agent.is_some_and(|agent| self.selection.signed(self.base, agent) > 0))
    }

    fn seed(&mut self, rows: Vec<BlobRow>) -> Result<()> {
        let scope = self.scope;
        rows.into_iter().filter(|row| scope.takes(row.kind)).try_for_each(|row| self.follow(row))
    }

    fn follow(&mut self, start: BlobRow) -> Result<()> {
        let db = &self.view.db;
        let mut pending = vec![start];
        while let Some(row) = pending.pop() {
            if self.has(row.id) || self.refused.contains(&row.id) {
                continue;
            }
            self.selection.lacking.remove(&row.id);
            match self.view.verdict(&row)? {
                Verdict::Open => {}
                refusal => {
                    match refusal {
                        Verdict::Masked(masks) => self.masked.extend(Masked::each(&row.id.cid(db)?, masks)),
                        _ => self.selection.lacking.extend(row.is_file_block().then_some(row.id)),
                    }
                    self.refused.insert(row.id);
                    continue;
                }
            }
            if let Some(offer) = &mut self.offer
                && !offer.includes(self.view, &row, &mut self.selection.left_out)?
            {
                self.refused.insert(row.id);
                continue;
            }
            self.selection.add(&row);
            if self.dropped.remove(&row.id).is_none() {
                self.added.push((row.ts, row.id));
            }
            let new_signer = row.signer.filter(|&signer| self.selection.signed(self.base, signer) == 1);
            self.push_onward(&row, new_signer, &mut pending)?;
        }
        Ok(())
    }

    /// Adds what a blob brings with it: its links, a grant's revocations, and the grants that make a signer an agent.
    fn push_onward(&self, row: &BlobRow, signer: Option<KeyId>, to: &mut Vec<BlobRow>) -> Result<()> {
        let db = &self.view.db;
        if row.kind != Some(Kind::Raw) {
            let sql = select_blobs!("FROM blob_links k JOIN blobs b ON b.id = k.target WHERE k.source = ?");
            to.extend(db.rows::<BlobRow>(sql, [row.id])?);
        }
        if row.kind == Some(Kind::Capability) {
            let sql = select_blobs!("FROM revoked_grants g JOIN blobs b ON b.id = g.revocation WHERE g.capability = ?");
            to.extend(db.rows::<BlobRow>(sql, [row.id])?);
        }
        if let Some(signer) = signer.filter(|_| self.scope.takes(Some(Kind::Capability))) {
            let sql = select_blobs!(
                "FROM capabilities c JOIN blobs b ON b.id = c.blob WHERE c.delegate = ? AND c.role = 'AGENT'"
            );
            to.extend(db.rows::<BlobRow>(sql, [signer])?);
        }
        Ok(())
    }

    /// The CIDs that this pass added, oldest first.
    pub(super) fn cids(&self) -> Result<Vec<Cid>> {
        let mut cids =
            self.added.iter().map(|&(ts, id)| Ok((ts, id.cid(&self.view.db)?))).collect::<Result<Vec<_>>>()?;
        cids.sort_unstable();
        Ok(cids.into_iter().map(|(_, cid)| cid).collect())
    }
}

/// The resources above one, up to its home document.
fn ancestors(resource: &Resource) -> impl Iterator<Item = Resource> {
    let tops = resource.path().match_indices('/').take(8).map(|(end, _)| &resource.path()[..end]);
    tops.filter_map(|path| Resource::new(resource.space(), path).ok())
}

impl View<'_> {
    /// The resources that a filter names and that exist for this view, in order of path.
    pub(crate) fn resources(&self, top: &Place, depth: Depth) -> Result<Vec<ResourceId>> {
        // `0` is the character after `/`.
        let end = if depth == Depth::Exact { top.path.clone() } else { format!("{}0", top.path) };
        let sql = "SELECT id, path FROM resources WHERE space = ? AND path BETWEEN ? AND ? ORDER BY path";
        let rows = self.db.rows::<(ResourceId, String)>(sql, (top.space, &top.path, end))?.into_iter();
        let rows = rows.map(|(id, path)| (id, Place { space: top.space, path }));
        Ok(rows
            .filter(|(_, place)| depth.covers(&top.path, &place.path) && self.rights.knows(place))
            .map(|(id, _)| id)
            .collect())
    }

    /// The blobs that a scope selects, oldest first, and those that it would select but for masks.
    /// Unlike a set or a push, it leaves out nothing for the sake of other software.
    pub fn related(&self, scope: &Scope) -> Result<(Vec<Cid>, Vec<Masked>)> {
        let mut selection = Selection::default();
        let mut walk = Walk::new(self, scope, &mut selection, None);
        walk.everything()?;
        Ok((walk.cids()?, walk.masked))
    }

    /// What a push of a scope announces, oldest first: its set, and one hop more. These go on the allowlist.
    pub fn announce(&self, scope: &Scope, allowlist: &mut super::Allowlist) -> Result<Vec<Cid>> {
        let mut selection = Selection::default();
        let mut first = Walk::new(self, scope, &mut selection, Some(Offer::in_a_push(scope)));
        first.everything()?;
        let Walk { added, offer, .. } = first;
        let hop: Scope = self
            .neighbours(scope, &added, selection.roll(&NO_BLOBS).signers.into_keys())?
            .into_iter()
            .map(|resource| Filter { resource, depth: Depth::Exact })
            .collect();
        let mut second = Walk::new(self, &hop, &mut selection, offer);
        second.added = added;
        second.everything()?;
        allowlist.extend(self, self.db.clock, second.added.iter().map(|&(_, id)| id));
        second.cids()
    }

    /// The resources that a selection cites, those that cite the scope, and the homes of its signers.
    fn neighbours(
        &self,
        scope: &Scope,
        members: &[(Millis, BlobId)],
        signers: impl Iterator<Item = KeyId>,
    ) -> Result<Vec<Resource>> {
        let db = &self.db;
        let mut resources = Set::<ResourceId>::default();
        for &(_, member) in members {
            resources.extend(db.values::<ResourceId>("SELECT target FROM resource_links WHERE source = ?", [member])?);
        }
        for filter in scope.filters() {
            let Some(top) = Place::find(db, &filter.resource)? else { continue };
            for cited in self.resources(&top, filter.depth)? {
                let sql = select_blobs!("FROM resource_links k JOIN blobs b ON b.id = k.source WHERE k.target = ?");
                for source in db.rows::<BlobRow>(sql, [cited])? {
                    if self.is_open(&source)? {
                        resources.extend(
                            db.value::<Option<ResourceId>>("SELECT resource FROM blobs WHERE id = ?", [source.id])?
                                .flatten(),
                        );
                        resources.extend(self.open_refs(&source)?.iter().map(|opened| opened.label.resource));
                    }
                }
            }
        }
        let homes = signers.map(|signer| signer.principal(db).map(Resource::home));
        resources.into_iter().map(|resource| resource.resource(db)).chain(homes).collect()
    }
}
