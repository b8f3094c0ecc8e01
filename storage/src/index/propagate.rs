//! Starts records at anchors, and carries them across the links that the rules allow.

use scrim_proto::{Kind, Visibility};

use super::{
    Tx,
    authority::{Anchor, Rating},
    budget::RECORD_COST,
    verified::{Detail, Signed},
};
use crate::{
    Result, Standing,
    exclusions::ExclusionIds,
    model::{Basis, BlobId, BlobRow, KeyId, LabelId, Origin, Place, ResourceId, found, select_blobs},
    sql::{Sql, Text, meter},
};

/// As much of a label as a flow needs.
#[derive(Clone, Copy)]
struct Flow {
    label: LabelId,
    resource: ResourceId,
    standing: Standing,
    weight: Standing,
}

impl Tx<'_> {
    /// Gives a blob its own records, and lets them flow. Returns whether it is void.
    pub(super) fn anchor(&mut self, row: &BlobRow, signed: &Signed, resource: ResourceId) -> Result<bool> {
        let (signer, kind) = found(row.signer.zip(row.kind))?;
        let at = found(signed.resource.as_ref())?;
        let space = self.principal_id(at.space())?;
        let (series, audiences) = match &signed.detail {
            Detail::Ref(to) if to.visibility == Visibility::Private => (to.generation, &[space][..]),
            Detail::Ref(to) => (to.generation, &[KeyId::PUBLIC][..]),
            Detail::Comment { visibility: Visibility::Private, .. } => (row.id.0, &[space, signer][..]),
            Detail::Comment { .. } => (row.id.0, &[KeyId::PUBLIC][..]),
            Detail::Profile { agent_of: Some(account) } => (self.principal_id(*account)?.0, &[KeyId::PUBLIC][..]),
            _ => (0, &[KeyId::PUBLIC][..]),
        };
        let (origin, approved): (Origin, i64) =
            found(self.db.row("SELECT origin, approved FROM blocks WHERE id = ?", [row.block])?)?;
        let kept = if self.cuts()?.is_empty() { ExclusionIds::NONE } else { ExclusionIds::keeping(self.db, row.id)? };
        let place = Place { space, path: at.path().to_owned() };
        let anchor = Anchor { signer, kind, place, series, basis: Basis::of(origin, approved), kept };
        let mut is_void = false;
        for &audience in audiences {
            let (label, standing, weight, void) = self.label(&anchor, resource, audience)?;
            self.flow(*row, Flow { label, resource, standing, weight }, true)?;
            is_void = void;
        }
        Ok(is_void)
    }

    /// An anchor's label for one audience, which is made if there is none: its id, standing, weight and `void`.
    fn label(
        &mut self,
        anchor: &Anchor,
        resource: ResourceId,
        audience: KeyId,
    ) -> Result<(LabelId, Standing, Standing, bool)> {
        let Anchor { signer, kind, series, basis, kept, .. } = anchor;
        let kind = kind.name();
        let known = self.db.row(
            "SELECT id, standing, weight, void FROM labels
             WHERE resource = ? AND type = ? AND series = ? AND signer = ? AND audience = ? AND basis = ? AND kept = ?",
            (resource, kind, series, signer, audience, basis, kept),
        )?;
        if let Some(known) = known {
            return Ok(known);
        }
        // The resolver needs the site of a space once the space has something private here.
        self.changes.rights |= audience != KeyId::PUBLIC
            && !self.db.any("SELECT 1 FROM labels WHERE audience = ? AND audience != 0", [audience])?;
        let Rating { standing, writer_path, void, former, barred } = self.rate(anchor)?;
        let label = self.db.add(
            "INSERT INTO labels VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (resource, kind, series, signer, audience, basis, kept, standing, writer_path, void, former, barred),
        )?;
        let weight = if former && audience != KeyId::PUBLIC { Standing::Local } else { standing };
        Ok((label, standing, weight, void))
    }

    /// Gives a newly indexed blob the records of the blobs that already link to it.
    pub(super) fn inherit(&mut self, row: &BlobRow) -> Result<()> {
        let kind = found(row.kind)?;
        if !self.rules.reach(kind) {
            return Ok(());
        }
        let offers: Vec<(Text<Kind>, String, LabelId, ResourceId, Standing, Standing)> = self.db.rows(
            "SELECT s.type, k.type, l.id, l.resource, l.standing, l.weight
             FROM blob_links k JOIN blobs s ON s.id = k.source JOIN blob_visibility v ON v.blob = k.source JOIN labels l ON l.id = v.label
             WHERE k.target = ?",
            [row.id],
        )?;
        for (Text(source), link, label, resource, standing, weight) in offers {
            if self.rules.allow(source, &link, kind) {
                self.flow(*row, Flow { label, resource, standing, weight }, false)?;
            }
        }
        Ok(())
    }

    /// Puts a record on a blob and on all that it reaches, stopping where the record already is.
    fn flow(&mut self, start: BlobRow, Flow { label, resource, standing, weight }: Flow, own: bool) -> Result<()> {
        self.changes.active.insert(resource);
        let may_contest = self.may_contest(weight)?;
        let mut pending = vec![(start, own)];
        while let Some((row, own)) = pending.pop() {
            if row.standing < weight {
                self.raise_standing(&row, weight)?;
            }
            let sql = "INSERT INTO blob_visibility VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET own = 1 WHERE ?3 AND NOT own";
            if self.db.run(sql, (row.id, label, own))? == 0 {
                continue;
            }
            if let Some(derived) = &mut self.derived {
                // A document's text is replayed, and stored for search, wherever a Ref puts it.
                let sql = "SELECT size FROM blocks WHERE id = ?";
                let text: Option<u32> =
                    if row.kind == Some(Kind::Change) { self.db.value(sql, [row.block])? } else { None };
                *derived += RECORD_COST + u64::from(text.unwrap_or(0));
            }
            self.changes.touched.push(row.id);
            if may_contest {
                self.contest(&row, label)?;
            }
            if standing > Standing::Foreign {
                self.discharge(row.block)?;
            }
            let source = found(row.kind)?;
            if source == Kind::Raw {
                continue;
            }
            let mut targets = self.db.prepare_cached(select_blobs!(
                ", k.type FROM blob_links k JOIN blobs b ON b.id = k.target
                 WHERE k.source = ?1 AND b.status = 2 AND NOT EXISTS (SELECT 1 FROM blob_visibility WHERE blob = b.id AND label = ?2)"
            ))?;
            meter::counted(&mut targets, |targets| {
                let mut targets = targets.query((row.id, label))?;
                while let Some(link) = targets.next()? {
                    let target = BlobRow::try_from(link)?;
                    let link = link.get_ref(BlobRow::COLUMNS)?.as_str().unwrap_or_default();
                    if target.kind.is_some_and(|kind| self.rules.allow(source, link, kind)) {
                        pending.push((target, false));
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Moves an anchor to the labels that its block now calls for.
    pub(super) fn reanchor(&mut self, row: &BlobRow) -> Result<()> {
        let Some(resource) =
            self.db.value::<Option<ResourceId>>("SELECT resource FROM blobs WHERE id = ?", [row.id])?.flatten()
        else {
            return Ok(());
        };
        // The old label and the new one must agree on whether the anchor is void.
        self.update_ratings()?;
        let sql = "UPDATE blob_visibility SET own = 0 WHERE blob = ? AND own RETURNING label";
        self.orphaned.extend(self.db.values::<LabelId>(sql, [row.id])?);
        let signed = found(self.facts_of(row)?)?;
        self.anchor(row, &signed, resource).map(drop)
    }

    /// Takes a label's records away, and lets them flow again from the anchors that it still has.
    pub(super) fn reflow(&mut self, label: LabelId) -> Result<()> {
        let (resource, standing, weight) =
            found(self.db.row("SELECT resource, standing, weight FROM labels WHERE id = ?", [label])?)?;
        let before: Vec<(BlobId, bool)> =
            self.db.rows("DELETE FROM blob_visibility WHERE label = ? RETURNING blob, own", [label])?;
        for &(anchor, _) in before.iter().filter(|(_, own)| *own) {
            self.flow(BlobRow::get(self.db, anchor)?, Flow { label, resource, standing, weight }, true)?;
        }
        self.db.run(
            "DELETE FROM labels WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM blob_visibility WHERE label = ?1)",
            [label],
        )?;
        self.changes.narrowed = true;
        self.withdraw(resource);
        before.into_iter().try_for_each(|(blob, _)| self.reweigh(blob))
    }
}
