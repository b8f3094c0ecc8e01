//! What each type of signed blob adds to the index besides links and records: documents, sites and record versions.

use std::cmp::Ordering;

use rusqlite::{Connection, Row};
use scrim_proto::{
    Blob, Kind, Millis, Visibility,
    blob::{Body, Ref},
};

use super::{
    Tx,
    verified::{Detail, Signed},
};
use crate::{
    Result,
    model::{BlobId, BlobRow, KeyId, ResourceId, found},
    sql::Sql,
};

/// A row of `documents`. Adding Refs to it in any order gives one result.
#[derive(Clone, Copy, PartialEq)]
struct State {
    generation: i64,
    written: Option<Millis>,
    buried: Option<Millis>,
    newest: Newest,
}

/// What a document's newest Ref says.
#[derive(Clone, Copy, PartialEq)]
struct Newest {
    blob: BlobId,
    ts: Millis,
    private: bool,
    erases: bool,
    genesis: Option<BlobId>,
    redirect: Option<ResourceId>,
}

impl TryFrom<&Row<'_>> for State {
    type Error = rusqlite::Error;

    fn try_from(row: &Row<'_>) -> rusqlite::Result<Self> {
        let newest = Newest {
            ts: row.get(3)?,
            private: row.get(4)?,
            blob: row.get(5)?,
            erases: row.get(6)?,
            genesis: row.get(7)?,
            redirect: row.get(8)?,
        };
        Ok(Self { generation: row.get(0)?, written: row.get(1)?, buried: row.get(2)?, newest })
    }
}

impl State {
    fn merge(self, other: Self, db: &Connection) -> Result<Self> {
        Ok(match self.generation.cmp(&other.generation) {
            Ordering::Less => other,
            Ordering::Greater => self,
            Ordering::Equal => Self {
                written: self.written.max(other.written),
                buried: self.buried.max(other.buried),
                newest: self.newest.later(other.newest, db)?,
                ..self
            },
        })
    }

    /// What decides who is shown the document, and which comments are on it.
    fn exposure(self) -> impl PartialEq {
        let Newest { private, genesis, redirect, .. } = self.newest;
        (self.generation, private, self.buried > self.written, genesis, redirect)
    }
}

impl Newest {
    /// At one time, a private Ref wins over a public one, any other over a tombstone, and then the higher CID.
    fn later(self, other: Self, db: &Connection) -> Result<Self> {
        let rank = |newest: Self| (newest.ts, newest.private, !newest.erases);
        let is_later = match rank(self).cmp(&rank(other)) {
            Ordering::Equal => self.blob.cid(db)? > other.blob.cid(db)?,
            order => order.is_gt(),
        };
        Ok(if is_later { self } else { other })
    }
}

impl Tx<'_> {
    pub(super) fn note(
        &mut self,
        row: &BlobRow,
        signed: &Signed,
        signer: KeyId,
        resource: Option<ResourceId>,
        void: bool,
    ) -> Result<()> {
        match (&signed.detail, resource.zip(signed.resource.as_ref())) {
            (Detail::Comment { record, .. } | Detail::Contact { record, .. }, _) if void => {
                self.record_id(signer, record).map(drop)
            }
            _ if void => Ok(()),
            (Detail::Change { site: Some(claim), .. }, _) => {
                let actor = signed.signer.actor().cast_signed();
                let sql = "INSERT INTO site_claims VALUES (?, ?, ?, ?, ?)";
                self.db.run(sql, (row.id, row.genesis, claim.position, actor, &claim.url)).map(drop)
            }
            (Detail::Ref(reference), Some((resource, _))) => self.update_document(resource, row, reference),
            (Detail::Grant(Some(grant)), Some((_, resource))) => {
                self.note_grant(row.id, signer, grant, resource.path())
            }
            (Detail::Revocation(grant), _) => self.note_revocation(row.id, signer, grant),
            (Detail::Comment { record, visibility, deleted, .. }, _) => {
                let record = &self.record_id(signer, record)?;
                self.withdraw_versions(signer, record)?;
                self.add_version(row, resource, record, *visibility, *deleted, None)
            }
            (Detail::Contact { record, subject }, _) => {
                let record = &self.record_id(signer, record)?;
                let subject = subject.map(|subject| self.principal_id(subject)).transpose()?;
                self.add_version(row, resource, record, Visibility::Public, subject.is_none(), subject)
            }
            _ => Ok(()),
        }
    }

    /// An edit or a deletion takes the other versions' text away, wherever they are. Each resource is visited once.
    pub(super) fn withdraw_versions(&mut self, signer: KeyId, record: &str) -> Result<()> {
        let sql = "SELECT resource FROM record_versions WHERE signer = ? AND record = ? AND resource > ? ORDER BY resource LIMIT 1";
        let mut last = ResourceId(0);
        while let Some(resource) = self.db.value(sql, (signer, record, last))? {
            self.withdraw(resource);
            last = resource;
        }
        Ok(())
    }

    fn add_version(
        &self,
        row: &BlobRow,
        resource: Option<ResourceId>,
        record: &str,
        visibility: Visibility,
        deleted: bool,
        subject: Option<KeyId>,
    ) -> Result<()> {
        let values =
            (row.id, row.signer, record, row.ts, visibility == Visibility::Private, deleted, subject, resource);
        self.db.run("INSERT INTO record_versions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", values).map(drop)
    }

    fn update_document(&mut self, resource: ResourceId, row: &BlobRow, reference: &Ref) -> Result<()> {
        let (ts, erases) = (row.ts, reference.is_tombstone());
        let (genesis, redirect) = match (&reference.heads[..], &reference.redirect) {
            ([], Some(redirect)) => (None, Some(self.resource_id(&redirect.to)?)),
            ([], None) => (None, None),
            _ => (self.find_need(&reference.genesis)?.map(|genesis| genesis.id), None),
        };
        let private = reference.visibility == Visibility::Private;
        let added = State {
            generation: reference.generation,
            written: (!erases).then_some(ts),
            buried: erases.then_some(ts),
            newest: Newest { blob: row.id, ts, private, erases, genesis, redirect },
        };
        let before: Option<State> = self.db.row(
            "SELECT generation, written, buried, newest, private, ref, erases, genesis, redirect FROM documents WHERE resource = ?",
            [resource],
        )?;
        let after = before.map_or(Ok(added), |before| before.merge(added, self.db))?;
        if before != Some(after) {
            let State { generation, written, buried, newest } = after;
            let Newest { blob, ts, private, erases, genesis, redirect } = newest;
            self.db.run(
                "INSERT OR REPLACE INTO documents VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (resource, generation, written, buried, ts, private, blob, erases, genesis, redirect),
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

    /// Works out a document's state again, after some of its Refs became void or counted again.
    pub(super) fn restate_document(&mut self, resource: ResourceId) -> Result<()> {
        self.db.run("DELETE FROM documents WHERE resource = ?", [resource])?;
        self.withdraw(resource);
        let refs: Vec<(BlobId, Millis, bool)> = self.db.rows(
            "SELECT b.id, b.ts, EXISTS (SELECT 1 FROM blob_links WHERE source = b.id AND type = 'ref/head')
             FROM labels l CROSS JOIN blob_visibility v ON v.label = l.id CROSS JOIN blobs b ON b.id = v.blob
             WHERE l.resource = ?1 AND l.type = ?2 AND NOT l.void AND v.own AND l.series = (
                 SELECT max(series) FROM labels WHERE resource = ?1 AND type = ?2 AND NOT void)",
            (resource, Kind::Ref.name()),
        )?;
        // Of the Refs with heads, only the newest bear on the state.
        let written = refs.iter().filter(|(.., has_heads)| *has_heads).map(|(_, ts, _)| *ts).max();
        for (blob, ..) in refs.into_iter().filter(|&(_, ts, has_heads)| !has_heads || Some(ts) == written) {
            let row = BlobRow::get(self.db, blob)?;
            let data: Vec<u8> = found(self.db.value("SELECT data FROM blocks WHERE id = ?", [row.block])?)?;
            if let Some(Ok(Blob { body: Body::Ref(reference), .. })) = Blob::decode(&data) {
                self.update_document(resource, &row, &reference)?;
            }
        }
        Ok(())
    }

    /// Takes a version of a comment or a contact out of its record, or puts it back.
    pub(super) fn restate_version(&mut self, blob: BlobId, resource: ResourceId, void: bool) -> Result<()> {
        if let Some((signer, record)) =
            self.db.row::<(KeyId, String)>("SELECT signer, record FROM record_versions WHERE blob = ?", [blob])?
        {
            self.withdraw_versions(signer, &record)?;
        }
        self.db.run("DELETE FROM record_versions WHERE blob = ?", [blob])?;
        let row = BlobRow::get(self.db, blob)?;
        match self.facts_of(&row)? {
            Some(signed) => self.note(&row, &signed, found(row.signer)?, Some(resource), void),
            None => Ok(()),
        }
    }
}
