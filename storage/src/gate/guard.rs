//! The link guard: whether one of a blob's records counts, or is set aside.

use super::View;
use crate::{
    Result, Standing,
    model::{BlobRow, KeyId, Label, LabelId, Place},
    sql::Sql,
};

impl View<'_> {
    pub(crate) fn counts(&self, blob: &BlobRow, label: &Label, own: bool) -> Result<bool> {
        if label.void {
            return Ok(false);
        }
        let highest = label.standing >= blob.standing;
        if own || !self.rights.link_guard || highest && label.barred.is_empty() {
            return Ok(true);
        }
        if !highest && label.standing == Standing::Foreign && !label.former {
            return Ok(false);
        }
        let others = self.guarding(blob)?;
        // An account that is excluded from `/plan` can neither open nor close a file of `/plan` by linking to it.
        let is_barred =
            |label: &Label| label.barred.iter().any(|top| others.iter().any(|other| top.encloses(&other.place)));
        if is_barred(label) {
            return Ok(false);
        }
        let mut higher = others.iter().filter(|other| other.weight > label.standing && !is_barred(other));
        Ok(match (&label.writer_path, label.standing) {
            _ if highest => true,
            // A former member's private diary keeps strangers' links off its files, but not the diary's own.
            (_, Standing::Foreign) => {
                higher.all(|other| other.former && !other.void && other.signer == label.signer)
                    && blob.floor(&self.db)? == Standing::Foreign
            }
            // A writer at `/team` shares the logo of a member's page, and whatever a member put in `/team`.
            (Some(path), _) => {
                let top = Place { space: label.place.space, path: path.clone() };
                let is_public = |label: &Label| label.audience == KeyId::PUBLIC;
                higher.clone().any(|member| top.contains(&member.place))
                    || higher.all(|member| is_public(label) && is_public(member))
            }
            (None, _) => higher.next().is_none(),
        })
    }

    /// The labels on a blob and its twin that can set another aside: all but public ones of no standing.
    pub(crate) fn guarding(&self, blob: &BlobRow) -> Result<Vec<Label>> {
        let labels: Vec<LabelId> = self.db.values(
            "SELECT l.id FROM blob_visibility v JOIN labels l ON l.id = v.label
             WHERE v.blob IN (?, ?) AND (l.weight > 0 OR l.audience != 0)",
            (blob.id, blob.twin),
        )?;
        labels.into_iter().map(|label| Label::get(&self.db, label)).collect()
    }
}
