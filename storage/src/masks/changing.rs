//! Changes a request's targets in slices: first what masks more, then what masks less, and last the search for copies.
//!
//! So wherever it stops, the request masks at least what it did before, and asking again finishes the change.

use scrim_proto::Cid;

use super::{
    MaskState,
    matching::{self, BYTES, Matcher, RESOURCE},
    names::Sought,
    sweep::Sweep,
};
use crate::{
    Operator, Result,
    index::Tx,
    model::{BlobId, BlobRow, Map, ResourceId},
    sql::{Hash, Sql, Text},
};

/// How many targets are stored before what they name is masked.
const STEP_TARGETS: usize = 64;
/// How many masked blobs are looked at in one snapshot.
const PAGE: u32 = 1024;

/// The `kind`, `key` and `codec` columns of a target.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Target {
    pub(super) kind: i64,
    pub(super) key: Box<[u8]>,
    pub(super) codec: Option<i64>,
}

/// Who names some targets.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Author {
    Operator,
    /// It does not change a target that the operator set.
    Denylist,
}

impl Tx<'_> {
    fn put_targets(&mut self, request: i64, state: MaskState, targets: &[Target], author: Author) -> Result<()> {
        for Target { kind, key, codec } in targets {
            self.db.run(
                "INSERT INTO mask_targets VALUES (?1, ?2, ?3, ?4, ?5, ?6)
                 ON CONFLICT DO UPDATE SET state = ?4, codec = ?5, listed = ?6
                 WHERE (listed OR NOT ?6) AND (state, codec, listed) IS NOT (?4, ?5, ?6)",
                (kind, &key[..], request, state.name(), codec, author == Author::Denylist),
            )?;
        }
        self.masks = Matcher::read(self.db)?;
        targets.iter().try_for_each(|target| self.match_target(target.kind, &target.key))
    }
}

impl Operator {
    /// Stores targets, and masks what they name. `begin` runs in the first transaction, and gives the request.
    pub(super) fn add_targets(
        &self,
        state: MaskState,
        targets: &[Target],
        author: Author,
        begin: impl FnOnce(&mut Tx<'_>) -> Result<i64>,
    ) -> Result<i64> {
        let mut steps = targets.chunks(STEP_TARGETS);
        let takedown = (state != MaskState::Visible).then(|| self.0.turns.takedown());
        let request = self.0.write_slice(|tx| {
            let request = begin(tx)?;
            // A hash of a path is matched only when that is asked for, so no answer may be kept.
            tx.changes.narrowed = true;
            steps.next().map_or(Ok(()), |step| tx.put_targets(request, state, step, author))?;
            Ok(request)
        })?;
        drop(takedown);
        if steps.len() > 0 {
            self.0.write_each(steps, |tx, step| tx.put_targets(request, state, step, author))?;
            self.end_epoch()?;
        }
        Ok(request)
    }

    /// Deletes a request's targets, less those that `stays` picks by kind, key and whether a denylist named them.
    /// Returns how many went. What they masked is still masked.
    pub(super) fn delete_targets(&self, request: i64, stays: impl Fn(i64, &[u8], bool) -> bool) -> Result<u64> {
        let mut after = (BYTES - 1, Vec::new());
        let mut deleted = 0;
        loop {
            let page: Vec<(i64, Vec<u8>, bool)> = self.0.database.snapshot()?.rows(
                "SELECT kind, key, listed FROM mask_targets WHERE (kind, key) > (?, ?) AND request = ? ORDER BY kind, key LIMIT ?",
                (after.0, &after.1, request, 16 * PAGE),
            )?;
            let Some((kind, key, _)) = page.last() else { break };
            after = (*kind, key.clone());
            let going = page.into_iter().filter(|(kind, key, listed)| !stays(*kind, key, *listed));
            self.0.write_each(going, |tx, (kind, key, listed)| {
                let sql = "DELETE FROM mask_targets WHERE kind = ? AND key = ? AND request = ? AND listed = ?";
                deleted += tx.db.run(sql, (kind, key, request, listed))? as u64;
                Ok(())
            })?;
        }
        if deleted > 0 {
            self.end_epoch()?;
        }
        Ok(deleted)
    }

    /// Brings what a request masks down to what its targets say.
    pub(super) fn lift_masks(&self, request: i64) -> Result<()> {
        let sql = "SELECT resource, state FROM masked_resources WHERE request = ?";
        let db = self.0.database.snapshot()?;
        let mut resources = Vec::new();
        for (id, Text(state)) in db.rows::<(ResourceId, _)>(sql, [request])? {
            let resource = id.resource(&db)?;
            if matching::state_of(&matching::hits_on_resource(&db, &resource)?, request) != Some(state) {
                resources.push(resource);
            }
        }
        drop(db);
        self.0.write_each(resources, |tx, resource| {
            let Some(id) = ResourceId::find(tx.db, &resource)? else { return Ok(()) };
            tx.db.run("DELETE FROM masked_resources WHERE resource = ? AND request = ?", (id, request))?;
            tx.changes.narrowed = true;
            tx.withdraw(id);
            tx.match_resource(id, &resource)
        })?;
        // Ids can change between a snapshot and a write.
        self.0.write_each(self.overmasked(request)?, |tx, cid| {
            BlobRow::find(tx.db, &cid)?.map_or(Ok(()), |row| tx.match_again(row.id, request))
        })
    }

    /// The blobs that a request may mask more than its targets say.
    fn overmasked(&self, request: i64) -> Result<Vec<Cid>> {
        let mut doubtful: Map<Cid, MaskState> = Map::default();
        self.each_masked(request, |db, matcher, _, cid, state| {
            let named = matching::state_of(&matcher.hits(db, &cid)?, request);
            doubtful.extend((named != Some(state)).then_some((cid, state)));
            Ok(())
        })?;
        // One that is not held is masked by the bytes of a copy that is.
        let mut copies = Map::default();
        if !doubtful.is_empty() {
            self.each_masked(request, |db, matcher, blob, _, _| {
                let Some(block) = matcher.bytes_to_match(db, &self.0.packs, blob)? else { return Ok(()) };
                if let Some(state) = matching::state_of(&matcher.hits_on_bytes(db, &block)?, request) {
                    copies.extend(matching::all_names(&block).into_iter().map(|name| (name, state)));
                }
                Ok(())
            })?;
        }
        Ok(doubtful
            .into_iter()
            .filter(|(cid, state)| copies.get(cid.hash()) != Some(state))
            .map(|(cid, _)| cid)
            .collect())
    }

    fn each_masked(
        &self,
        request: i64,
        mut visit: impl FnMut(&rusqlite::Connection, &Matcher, BlobId, Cid, MaskState) -> Result<()>,
    ) -> Result<()> {
        let mut after = BlobId(0);
        loop {
            let db = self.0.database.snapshot()?;
            let page: Vec<(BlobId, Hash, i64, Text<MaskState>)> = db.rows(
                "SELECT b.id, b.multihash, b.codec, m.state FROM masked_blobs m JOIN blobs b ON b.id = m.blob
                 WHERE m.blob > ? AND m.request = ? ORDER BY m.blob LIMIT ?",
                (after, request, PAGE),
            )?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.0;
            let matcher = Matcher::read(&db)?;
            for (blob, hash, codec, Text(state)) in page {
                visit(&db, &matcher, blob, hash.cid(codec), state)?;
            }
        }
    }

    /// Masks the copies of new targets whose own CIDs are not held. The writer is held just to mask them.
    pub(super) fn mask_copies(&self, request: i64, state: MaskState, targets: &[Target]) -> Result<()> {
        let db = self.0.database.snapshot()?;
        let mut sweep = Sweep::new(request);
        let mut sought = Sought::default();
        for Target { kind, key, .. } in
            targets.iter().filter(|target| state != MaskState::Visible && target.kind != RESOURCE)
        {
            if *kind != BYTES || !sought.add(&db, key)? {
                sweep.look_for(&db, *kind, key)?;
            }
        }
        drop(db);
        self.blocks_named(&sought, request, |found| self.mask_held(found))?;
        loop {
            let db = self.0.database.snapshot()?;
            let Some(found) = sweep.next(&db, &self.0.packs)? else { return Ok(()) };
            let found = found.into_iter().map(|blob| blob.cid(&db)).collect::<Result<Vec<_>>>()?;
            drop(db);
            self.mask_held(found)?;
        }
    }

    fn mask_held(&self, blobs: Vec<Cid>) -> Result<()> {
        self.0.write_each(blobs, |tx, cid| BlobRow::find(tx.db, &cid)?.map_or(Ok(()), |row| tx.match_held(row.id)))
    }

    /// Has every cache start again.
    fn end_epoch(&self) -> Result<()> {
        self.0.write(|tx| {
            tx.changes.narrowed = true;
            Ok(())
        })
    }
}
