//! What each type of signed blob adds to the index besides links and records: documents, sites and record versions.

use scrim_proto::{Millis, Visibility, blob::Ref};

use super::{
    Tx,
    verified::{Detail, Signed},
};
use crate::{
    Result,
    model::{BlobRow, KeyId, ResourceId},
    sql::Sql,
};

/// A row of `documents`. Adding Refs to it in any order gives one result.
#[derive(Clone, Copy, PartialEq)]
struct State {
    generation: i64,
    written: Option<Millis>,
    buried: Option<Millis>,
    /// The newest Ref's time, and whether it is private. Private sorts last, so it wins a tie.
    newest: (Millis, bool),
}

impl State {
    fn merge(self, other: Self) -> Self {
        match self.generation.cmp(&other.generation) {
            std::cmp::Ordering::Less => other,
            std::cmp::Ordering::Greater => self,
            std::cmp::Ordering::Equal => Self {
                written: self.written.max(other.written),
                buried: self.buried.max(other.buried),
                newest: self.newest.max(other.newest),
                ..self
            },
        }
    }

    /// What decides who is shown the document.
    fn exposure(self) -> (i64, bool, bool) {
        (self.generation, self.newest.1, self.buried > self.written)
    }
}

impl Tx<'_> {
    pub(super) fn note(
        &mut self,
        row: &BlobRow,
        signed: &Signed,
        signer: KeyId,
        resource: Option<ResourceId>,
    ) -> Result<()> {
        match (&signed.detail, resource.zip(signed.resource.as_ref())) {
            (Detail::Change { site: Some(claim), .. }, _) => {
                let actor = signed.signer.actor().cast_signed();
                let sql = "INSERT INTO site_claims VALUES (?, ?, ?, ?, ?)";
                self.db.run(sql, (row.id, row.genesis, claim.position, actor, &claim.url)).map(drop)
            }
            (Detail::Ref(reference), Some((resource, _))) => self.update_document(resource, reference, signed.ts),
            (Detail::Capability { delegate, role: Some(role) }, Some((_, resource))) => {
                self.grant(row.id, signer, *delegate, *role, resource.path())
            }
            (Detail::Comment { record, visibility, deleted, .. }, _) => {
                // An edit or a deletion takes the earlier versions' text away, wherever they were.
                let sql = "SELECT DISTINCT b.resource FROM record_versions v JOIN blobs b ON b.id = v.blob WHERE v.signer = ? AND v.record = ?";
                self.changes.withdrawn.extend(self.db.values::<ResourceId>(sql, (signer, record))?);
                self.add_version(row, record, *visibility, *deleted, None)
            }
            (Detail::Contact { record, subject }, _) => {
                let subject = subject.map(|subject| self.principal_id(subject)).transpose()?;
                self.add_version(row, record, Visibility::Public, subject.is_none(), subject)
            }
            _ => Ok(()),
        }
    }

    fn add_version(
        &self,
        row: &BlobRow,
        record: &str,
        visibility: Visibility,
        deleted: bool,
        subject: Option<KeyId>,
    ) -> Result<()> {
        let values = (row.id, row.signer, record, row.ts, visibility == Visibility::Private, deleted, subject);
        self.db.run("INSERT INTO record_versions VALUES (?, ?, ?, ?, ?, ?, ?)", values).map(drop)
    }

    fn update_document(&mut self, resource: ResourceId, reference: &Ref, ts: Millis) -> Result<()> {
        let tombstone = reference.is_tombstone();
        let added = State {
            generation: reference.generation,
            written: (!tombstone).then_some(ts),
            buried: tombstone.then_some(ts),
            newest: (ts, reference.visibility == Visibility::Private),
        };
        let before = self
            .db
            .row("SELECT generation, written, buried, newest, private FROM documents WHERE resource = ?", [resource])?;
        let before = before.map(|(generation, written, buried, newest, private)| State {
            generation,
            written,
            buried,
            newest: (newest, private),
        });
        let after = before.map_or(added, |before| before.merge(added));
        if before != Some(after) {
            let State { generation, written, buried, newest: (newest, private) } = after;
            self.db.run(
                "INSERT OR REPLACE INTO documents VALUES (?, ?, ?, ?, ?, ?)",
                (resource, generation, written, buried, newest, private),
            )?;
        }
        if before.is_some_and(|before| before.exposure() != after.exposure()) {
            self.withdraw(resource);
        }
        if reference.resource.path().is_empty() {
            let space = self.principal_id(reference.resource.space())?;
            self.rehomed.insert(space);
        }
        Ok(())
    }

    /// Works out a space's `siteUrl`. The Changes that its home document's heads reach are those with its records.
    pub(super) fn update_site(&mut self, space: KeyId) -> Result<()> {
        let url: Option<String> = self.db.value(
            "WITH current AS (
                 SELECT l.id FROM resources r JOIN documents d ON d.resource = r.id
                 JOIN labels l ON l.resource = r.id AND l.type = 'Ref' AND l.series = d.generation
                 WHERE r.space = ?1 AND r.path = '')
             SELECT c.url FROM site_claims c JOIN blobs b ON b.id = c.blob
             WHERE c.genesis IN (
                     SELECT head.genesis FROM resources r JOIN blobs ref ON ref.resource = r.id AND ref.type = 'Ref'
                     JOIN blob_links k ON k.source = ref.id AND k.type = 'ref/head' JOIN blobs head ON head.id = k.target
                     WHERE r.space = ?1 AND r.path = '')
               AND EXISTS (SELECT 1 FROM blob_visibility v WHERE v.blob = c.blob AND v.label IN current)
             ORDER BY b.ts DESC, c.position DESC, c.actor DESC, b.multihash DESC LIMIT 1",
            [space],
        )?;
        let url = url.filter(|url| !url.is_empty());
        let before: Option<String> = self.db.value("SELECT url FROM sites WHERE space = ?", [space])?;
        if url != before {
            self.db.run("DELETE FROM sites WHERE space = ?", [space])?;
            self.db.run("INSERT INTO sites SELECT ?1, ?2 WHERE ?2 IS NOT NULL", (space, url))?;
            // The former site's rights no longer equal those that its allowlist and its sets were made for.
            self.changes.rights = true;
        }
        Ok(())
    }
}
