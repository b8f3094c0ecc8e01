//! Takes blobs that nothing links to out of the index, and leaves it as if they had never come.

use scrim_proto::{Kind, block::DAG_PB};

use super::{Tx, propagate::Flow};
use crate::{
    Result, Standing, Status,
    model::{BlobId, BlobRow, BlockId, KeyId, LabelId, ResourceId, Set, found, select_blobs},
    sql::{Sql, Text},
};

/// What the removals of one transaction leave to be done once for them all.
#[derive(Default)]
pub(crate) struct Aftermath {
    /// The resources that have lost a Ref.
    documents: Set<ResourceId>,
    /// The resources that a removed blob was at, or named.
    resources: Set<ResourceId>,
    /// The records, of a signer whose signatures can be copied, that have lost a version.
    records: Set<(KeyId, String)>,
}

impl Tx<'_> {
    /// Whether work has been put off, so that a blob without a record may be about to get one.
    pub(crate) fn is_behind(&mut self) -> Result<bool> {
        Ok(self.rank_put_off()?.is_some())
    }

    /// Removes a block to whose blob nothing links, and on which no other blob's status rests.
    pub(crate) fn remove(&mut self, blob: BlobId, block: BlockId, aftermath: &mut Aftermath) -> Result<()> {
        let row = BlobRow::get(self.db, blob)?;
        let mut loose: Vec<BlobId> = self.db.values("SELECT needs FROM blob_waits WHERE blob = ?", [blob])?;
        if row.status == Status::Indexed {
            self.unindex(&row, &mut loose, aftermath)?;
        }
        self.drop_block(blob, block)?;
        self.db.run("DELETE FROM kept_blobs WHERE blob = ?", [blob])?;
        self.reweigh(blob)?;
        loose.push(blob);
        while let Some(blob) = loose.pop() {
            self.let_go(blob, &mut loose, aftermath)?;
        }
        Ok(())
    }

    /// Deletes the block of a blob that is not indexed, which is then missing.
    pub(super) fn drop_block(&mut self, blob: BlobId, block: BlockId) -> Result<()> {
        self.changes_met.clear();
        self.discharge(Some(block))?;
        if self.db.run("DELETE FROM blocks WHERE id = ?", [block])? > 0 {
            let sql = "UPDATE block_gaps SET count = count + 1 - max(0, ? - (SELECT coalesce(max(id), 0) FROM blocks))";
            self.db.run(sql, [block])?;
        }
        self.db.run("DELETE FROM blob_waits WHERE blob = ?", [blob])?;
        self.db.run("DELETE FROM grant_waits WHERE blob = ?", [blob])?;
        self.db.run("DELETE FROM woken_blobs WHERE charged IN (0, 1) AND blob = ?", [blob])?;
        self.set_missing(blob)
    }

    fn set_missing(&self, blob: BlobId) -> Result<()> {
        let sql = "UPDATE blobs SET status = ?, block = NULL, type = NULL, ts = 0, signer = NULL, resource = NULL, genesis = NULL,
                                    standing = iif(twin IS NULL, 0, standing), problem = NULL, unportable = NULL WHERE id = ?";
        self.db.run(sql, (Status::Missing, blob)).map(drop)
    }

    /// Deletes the row of a blob that has no bytes of its own, once nothing links to it or waits for it.
    fn let_go(&mut self, blob: BlobId, loose: &mut Vec<BlobId>, aftermath: &mut Aftermath) -> Result<()> {
        let sql = select_blobs!(
            "FROM blobs b WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM blocks WHERE id = b.block AND blob = ?1)
             AND NOT EXISTS (SELECT 1 FROM blob_links WHERE target = ?1) AND NOT EXISTS (SELECT 1 FROM blob_waits WHERE needs = ?1)"
        );
        let Some(row) = self.db.row::<BlobRow>(sql, [blob])? else { return Ok(()) };
        // It borrowed the bytes of its Raw twin.
        if row.codec == DAG_PB && row.status == Status::Indexed {
            self.unindex(&row, loose, aftermath)?;
        }
        self.db.run("DELETE FROM masked_blobs WHERE blob = ?", [blob])?;
        self.db.run("DELETE FROM blobs WHERE id = ?", [blob])?;
        if let Some(twin) = row.twin {
            self.db.run("UPDATE blobs SET twin = NULL WHERE id = ?", [twin])?;
            self.reweigh(twin)?;
        }
        Ok(())
    }

    /// Undoes all that indexing a blob made. The blobs that it linked to are added to `loose`.
    fn unindex(&mut self, row: &BlobRow, loose: &mut Vec<BlobId>, aftermath: &mut Aftermath) -> Result<()> {
        let resource: Option<ResourceId> = found(self.db.value("SELECT resource FROM blobs WHERE id = ?", [row.id])?)?;
        aftermath.resources.extend(resource);
        aftermath.resources.extend(
            self.db.values::<ResourceId>("DELETE FROM resource_links WHERE source = ? RETURNING target", [row.id])?,
        );
        match row.kind {
            Some(Kind::Change) => _ = self.db.run("DELETE FROM site_claims WHERE blob = ?", [row.id])?,
            Some(Kind::Ref) => aftermath.documents.extend(resource),
            Some(Kind::Capability) => self.forget_capability(row.id)?,
            Some(Kind::Comment | Kind::Contact) => self.forget_version(row, aftermath)?,
            _ => {}
        }
        let targets: Vec<BlobId> =
            self.db.values("DELETE FROM blob_links WHERE source = ? RETURNING target", [row.id])?;
        for label in self.db.values("DELETE FROM blob_visibility WHERE blob = ? RETURNING label", [row.id])? {
            self.retract(label, &targets)?;
        }
        loose.extend(targets);
        Ok(())
    }

    fn forget_version(&mut self, row: &BlobRow, aftermath: &mut Aftermath) -> Result<()> {
        let signer = found(row.signer)?;
        let signed = found(self.facts_of(row)?)?;
        self.db.run("DELETE FROM record_versions WHERE blob = ?", [row.id])?;
        let Some(names) = signed.detail.record_names() else { return Ok(()) };
        let record = self.record_id(signer, names)?;
        self.withdraw_versions(signer, &record)?;
        if signed.signer.is_malleable() {
            aftermath.records.insert((signer, record));
        }
        Ok(())
    }

    /// Takes a label's records from all that it reached only through a blob that is gone.
    fn retract(&mut self, label: LabelId, targets: &[BlobId]) -> Result<()> {
        let flow = Flow::of(self.db, label)?;
        self.withdraw(flow.resource);
        self.rehomed.extend(flow.home_of);
        let mut bare: Vec<BlobId> = Vec::new();
        let sql = "SELECT 1 FROM blob_visibility WHERE label = ? AND own";
        if self.db.any(sql, [label])? {
            let mut pending = targets.to_vec();
            while let Some(blob) = pending.pop() {
                if self.is_unfounded(blob, label)? {
                    self.db.run("DELETE FROM blob_visibility WHERE blob = ? AND label = ?", (blob, label))?;
                    pending.extend(self.db.values::<BlobId>("SELECT target FROM blob_links WHERE source = ?", [blob])?);
                    bare.push(blob);
                }
            }
        } else {
            bare = self.db.values("DELETE FROM blob_visibility WHERE label = ? RETURNING blob", [label])?;
            self.db.run("DELETE FROM labels WHERE id = ?", [label])?;
        }
        // A stranger's record decides nothing for the others on a blob, unless one of those is barred.
        if flow.weight > Standing::Foreign || !self.cuts()?.is_empty() {
            bare.into_iter().try_for_each(|blob| self.reweigh(blob))?;
        }
        Ok(())
    }

    /// Whether a blob has a record that is not its own, and that no link brings. Links make no circle.
    fn is_unfounded(&self, blob: BlobId, label: LabelId) -> Result<bool> {
        let sql = "SELECT b.type FROM blob_visibility v JOIN blobs b ON b.id = v.blob WHERE v.blob = ? AND v.label = ? AND NOT v.own";
        let Some(Text(kind)) = self.db.value(sql, (blob, label))? else { return Ok(false) };
        let mut offers = self.db.prepare_cached(
            "SELECT s.type, k.type FROM blob_links k CROSS JOIN blob_visibility v ON v.blob = k.source AND v.label = ?2
             CROSS JOIN blobs s ON s.id = k.source WHERE k.target = ?1",
        )?;
        for offer in offers.query_map((blob, label), |row| <(Text<Kind>, String)>::try_from(row))? {
            let (Text(source), link) = offer?;
            if self.rules.allow(source, &link, kind) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Ends a transaction's removals.
    pub(crate) fn tidy_up(&mut self, Aftermath { documents, mut resources, records }: Aftermath) -> Result<()> {
        for (signer, record) in records {
            self.name_record_again(signer, &record)?;
        }
        for &resource in &documents {
            let sql = "SELECT redirect FROM documents WHERE resource = ? AND redirect IS NOT NULL";
            resources.extend(self.db.value::<ResourceId>(sql, [resource])?);
            self.restate_document(resource)?;
        }
        self.catch_up()?;
        for resource in resources {
            crate::search::forget(self.db, resource, documents.contains(&resource))?;
            self.drop_if_unused(resource)?;
        }
        // The ids of the rows that are gone will be given out again.
        self.db.run("DELETE FROM journal", ())?;
        self.changes.touched.clear();
        self.changes.narrowed = true;
        Ok(())
    }

    /// A record has the id of the first of its versions that came, which may be gone.
    fn name_record_again(&mut self, signer: KeyId, record: &str) -> Result<()> {
        if self.db.run("DELETE FROM record_aliases WHERE signer = ? AND record = ?", (signer, record))? == 0 {
            return Ok(());
        }
        let mut versions: Vec<(BlockId, BlobId, ResourceId, bool)> = self.db.rows(
            "SELECT b.block, b.id, v.resource, FALSE FROM record_versions v JOIN blobs b ON b.id = v.blob
             WHERE v.signer = ?1 AND v.record = ?2
             UNION SELECT b.block, b.id, l.resource, TRUE FROM labels l INDEXED BY void_labels
             CROSS JOIN blob_visibility v ON v.label = l.id AND v.own CROSS JOIN blobs b ON b.id = v.blob
             WHERE l.signer = ?1 AND l.void AND l.type IN ('Comment', 'Contact')",
            (signer, record),
        )?;
        versions.sort_unstable();
        self.db.run("DELETE FROM record_versions WHERE signer = ? AND record = ?", (signer, record))?;
        versions.into_iter().try_for_each(|(_, blob, resource, void)| self.restate_version(blob, resource, void))
    }

    fn drop_if_unused(&mut self, resource: ResourceId) -> Result<()> {
        let sql = "SELECT 1 FROM blobs WHERE resource = ?1 UNION ALL SELECT 1 FROM resource_links WHERE target = ?1
                   UNION ALL SELECT 1 FROM documents WHERE redirect = ?1";
        if self.db.any(sql, [resource])? {
            return Ok(());
        }
        for sql in [
            "DELETE FROM activity WHERE resource = ?",
            "DELETE FROM masked_resources WHERE resource = ?",
            "DELETE FROM search_doubts WHERE resource = ?",
            "DELETE FROM resources WHERE id = ?",
        ] {
            self.db.run(sql, [resource])?;
        }
        self.changes.active.remove(&resource);
        self.changes.withdrawn.remove(&resource);
        Ok(())
    }
}
