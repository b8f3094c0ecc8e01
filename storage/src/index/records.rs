//! Makes one record of a comment or a contact whose signed message is held under several signatures.
//!
//! A record's id is a hash of its first version's bytes, so a copy with another signature has another id, and would
//! escape the edits and the deletion. Whichever copy is indexed first gives the record its id; the rest are aliases.

use data_encoding::HEXLOWER;
use scrim_proto::{
    Blob,
    blob::{Body, Comment, Contact},
};

use super::Tx;
use crate::{
    Result,
    model::{KeyId, ResourceId},
    sql::Sql,
};

/// The names that a version gives its record.
#[derive(Debug)]
pub(super) struct RecordNames {
    id: String,
    /// For a first version that can be copied: its copy's id, and its message.
    others: Vec<String>,
    /// Whether its signer's records can have aliases.
    malleable: bool,
    pub(super) is_first: bool,
}

impl RecordNames {
    pub(super) fn of(blob: &Blob, encoded: &[u8]) -> Self {
        let malleable = blob.signer.is_malleable();
        let first =
            matches!(blob.body, Body::Comment(Comment { id: None, .. }) | Body::Contact(Contact { id: None, .. }));
        let mut others = Vec::new();
        if malleable && first {
            others.extend(Blob::with_other_signature(encoded).and_then(|copy| blob.record_id(&copy)));
            others.extend(Blob::message_digest(encoded).map(|digest| HEXLOWER.encode(&digest)));
        }
        Self { id: blob.record_id(encoded).unwrap_or_default(), others, malleable, is_first: first }
    }
}

impl Tx<'_> {
    /// The id of the record that a version belongs to. Versions that came under its other names join it.
    pub(super) fn record_id(&mut self, signer: KeyId, names: &RecordNames) -> Result<String> {
        let RecordNames { id, others, malleable, .. } = names;
        let all = || [id].into_iter().chain(others).filter(|_| *malleable);
        let mut known = None;
        for name in all() {
            let sql = "SELECT record FROM record_aliases WHERE signer = ? AND alias = ?";
            known = known.or(self.db.value::<String>(sql, (signer, name))?);
        }
        let record = known.unwrap_or_else(|| id.clone());
        for name in all().filter(|name| !others.is_empty() && **name != record) {
            self.db.run("INSERT OR IGNORE INTO record_aliases VALUES (?, ?, ?)", (signer, name, &record))?;
            let joined: Vec<ResourceId> = self.db.values(
                "UPDATE record_versions SET record = ? WHERE signer = ? AND record = ?
                 RETURNING (SELECT resource FROM blobs WHERE id = blob)",
                (&record, signer, name),
            )?;
            self.changes.withdrawn.extend(joined);
        }
        Ok(record)
    }
}
