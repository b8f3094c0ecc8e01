//! The decision: whether one blob is open to one view. Every way out ends here.

use std::rc::Rc;

use scrim_proto::{Kind, block::DAG_PB};

use super::{View, sieve::Sieve};
use crate::{
    Mask, Result, Status, masks,
    model::{BlobId, BlobRow, Label, LabelId, Set},
    sql::Sql,
};

/// How many labels one view remembers.
const CACHED_LABELS: usize = 16_384;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Verdict {
    Hidden,
    /// The subject could read it but for these masks.
    Masked(Vec<Mask>),
    Open,
}

/// A label that is for this view's subject.
pub(crate) struct Opened {
    pub(crate) label: Label,
    masks: Vec<Mask>,
}

impl View<'_> {
    pub(crate) fn verdict(&self, blob: &BlobRow) -> Result<Verdict> {
        let verdict = self.by_records(blob)?;
        // Whoever may have a grant may have its revocation, whatever masks or hides that.
        if verdict != Verdict::Open && blob.kind == Some(Kind::Capability) {
            for grant in self.db.values("SELECT capability FROM revoked_grants WHERE revocation = ?", [blob.id])? {
                if self.by_records(&BlobRow::get(&self.db, grant)?)? == Verdict::Open {
                    return Ok(Verdict::Open);
                }
            }
        }
        Ok(verdict)
    }

    fn by_records(&self, blob: &BlobRow) -> Result<Verdict> {
        if blob.status != Status::Indexed {
            return Ok(Verdict::Hidden);
        }
        let own_masks = self.masks_on(blob.id)?;
        let mut met = own_masks.clone();
        let mut readable = false;
        let mut records = self.db.prepare_cached("SELECT label, own FROM blob_visibility WHERE blob = ?")?;
        let mut records = records.query([blob.id])?;
        while let Some(record) = records.next()? {
            let Some(opened) = self.opened(record.get(0)?)? else { continue };
            if !self.counts(blob, &opened.label, record.get(1)?)? {
                continue;
            }
            readable = true;
            let mut masks = opened.masks.clone();
            if self.rights.masking && blob.is_file_block() {
                masks.extend(self.masks_above(blob.id, opened.label.id)?);
            }
            if masks.is_empty() {
                return Ok(if own_masks.is_empty() { Verdict::Open } else { Verdict::Masked(own_masks) });
            }
            met.extend(masks);
        }
        met.sort();
        met.dedup_by(|later, first| later.id == first.id);
        Ok(if readable { Verdict::Masked(met) } else { Verdict::Hidden })
    }

    pub(crate) fn is_open(&self, blob: &BlobRow) -> Result<bool> {
        Ok(self.verdict(blob)? == Verdict::Open)
    }

    pub(crate) fn opened(&self, id: LabelId) -> Result<Option<Rc<Opened>>> {
        if let Some(known) = self.labels.borrow().get(&id) {
            return Ok(known.clone());
        }
        let label = Label::get(&self.db, id)?;
        let opened = match self.rights.opens(&self.db, &label)? {
            true if self
                .sieve()?
                .is_some_and(|sieve| label.kind == Kind::Comment || sieve.may_mask_resource(label.resource)) =>
            {
                let masks = [masks::on_label(&self.db, &label)?, self.masks_where_it_shows(&label)?].concat();
                Some(Opened { masks, label })
            }
            true => Some(Opened { masks: Vec::new(), label }),
            false => None,
        };
        let mut labels = self.labels.borrow_mut();
        if labels.len() == CACHED_LABELS {
            labels.clear();
        }
        Ok(labels.entry(id).or_insert(opened.map(Rc::new)).clone())
    }

    /// `None` if nothing is masked for this view.
    fn sieve(&self) -> Result<Option<&Sieve>> {
        if self.rights.masking && self.sieve.get().is_none() {
            _ = self.sieve.set(self.core.caches.sieve.get(&self.db)?);
        }
        Ok(self.sieve.get().map(AsRef::as_ref))
    }

    fn masks_on(&self, blob: BlobId) -> Result<Vec<Mask>> {
        match self.sieve()? {
            Some(sieve) if sieve.may_mask_blob(blob) => masks::on_blob(&self.db, blob),
            _ => Ok(Vec::new()),
        }
    }

    /// The masks on the file nodes through which a label reaches a block, unless it also has a way round them all.
    fn masks_above(&self, blob: BlobId, label: LabelId) -> Result<Vec<Mask>> {
        let (mut pending, mut seen, mut met) = (vec![blob], Set::default(), Vec::new());
        while let Some(child) = pending.pop() {
            let parents: Vec<(BlobId, i64)> = self.db.rows(
                "SELECT b.id, b.codec FROM blob_links k JOIN blob_visibility v ON v.blob = k.source AND v.label = ?
                 JOIN blobs b ON b.id = k.source WHERE k.target = ?",
                (label, child),
            )?;
            for (parent, codec) in parents.into_iter().filter(|(parent, _)| seen.insert(*parent)) {
                if codec.cast_unsigned() != DAG_PB {
                    return Ok(Vec::new());
                }
                match self.masks_on(parent)? {
                    masks if masks.is_empty() => pending.push(parent),
                    masks => met.extend(masks),
                }
            }
        }
        Ok(met)
    }

    /// The labels of Refs by which this view may read a blob.
    pub(crate) fn open_refs(&self, blob: &BlobRow) -> Result<Vec<Rc<Opened>>> {
        let mut labels = Vec::new();
        for (label, own) in self.db.rows("SELECT label, own FROM blob_visibility WHERE blob = ?", [blob.id])? {
            if let Some(opened) =
                self.opened(label)?.filter(|opened| opened.label.kind == Kind::Ref && opened.masks.is_empty())
                && self.counts(blob, &opened.label, own)?
            {
                labels.push(opened);
            }
        }
        Ok(labels)
    }
}

impl Opened {
    pub(crate) fn is_masked(&self) -> bool {
        !self.masks.is_empty()
    }
}
