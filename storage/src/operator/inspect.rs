//! What the index says of one blob.

use scrim_proto::{Cid, Kind, Resource, Space};
use serde::Serialize;

use crate::{
    Mask, Operator, Result, Status, View,
    gate::Verdict,
    masks::{self, as_text},
    model::{BlobId, BlobRow, BlockId, KeyId, Label, ResourceId, found, select_blobs},
    sql::Sql,
};

/// One blob, as the operator sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BlobInfo {
    /// Its CIDv1.
    #[serde(serialize_with = "as_text")]
    pub cid: Cid,
    /// What it is. A DAG-CBOR blob that is not held has no type yet.
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
    /// How far it has come.
    pub status: Status,
    /// Whether it has a public record that counts.
    pub public: bool,
    /// The spaces whose members may read it by a private record that counts.
    pub spaces: Vec<Space>,
    /// The requests that mask it for everyone.
    pub masks: Vec<Mask>,
    /// Its size, if it is held.
    pub size: Option<u32>,
    /// Who signed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<Space>,
    /// The resource that it belongs to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<Resource>,
    /// Whether it is an anchor whose signer's grant is revoked, or excluded there. It opens nothing, not even itself.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub void: bool,
    /// What it waits for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub waits_for: Vec<Need>,
    /// Why it is invalid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// Something that a blob waits for.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Need {
    /// Another blob.
    Blob(#[serde(serialize_with = "as_text")] Cid),
    /// A capability.
    Capability {
        /// In this space,
        space: Space,
        /// for this account.
        delegate: Space,
    },
}

impl std::fmt::Display for Need {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Blob(cid) => cid.fmt(f),
            Self::Capability { space, delegate } => {
                write!(f, "a capability that lets {delegate} write there in {space}")
            }
        }
    }
}

impl View<'_> {
    /// A blob's records, and whether each counts.
    pub(super) fn records(&self, row: &BlobRow) -> Result<Vec<(Label, bool)>> {
        let record = |(label, own)| {
            let label = Label::get(&self.db, label)?;
            self.counts(row, &label, own).map(|counts| (label, counts))
        };
        self.db
            .rows("SELECT label, own FROM blob_visibility WHERE blob = ?", [row.id])?
            .into_iter()
            .map(record)
            .collect()
    }

    pub(super) fn info(&self, row: &BlobRow) -> Result<BlobInfo> {
        let db = &self.db;
        let audiences: Vec<KeyId> =
            self.records(row)?.iter().filter(|(_, counts)| *counts).map(|(label, _)| label.audience).collect();
        let mut spaces = audiences
            .iter()
            .filter(|&&id| id != KeyId::PUBLIC)
            .map(|id| id.principal(db))
            .collect::<Result<Vec<_>>>()?;
        spaces.sort_by_cached_key(Space::to_string);
        spaces.dedup();
        let (resource, problem): (Option<ResourceId>, _) =
            found(db.row("SELECT resource, problem FROM blobs WHERE id = ?", [row.id])?)?;
        Ok(BlobInfo {
            cid: row.id.cid(db)?,
            kind: row.kind.or(Kind::of_codec(row.codec)),
            status: row.status,
            public: audiences.contains(&KeyId::PUBLIC),
            spaces,
            masks: match self.verdict(row)? {
                Verdict::Masked(masks) => masks,
                _ => masks::on_blob(db, row.id)?,
            },
            size: db.value("SELECT size FROM blocks WHERE id = ?", [row.block])?,
            signer: row.signer.map(|signer| signer.principal(db)).transpose()?,
            resource: resource.map(|resource| resource.resource(db)).transpose()?,
            void: resource.is_some() && db.any("SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND v.own AND l.void", [row.id])?,
 waits_for: if row.status == Status::Waiting { self.needs(row.id)? } else { Vec::new() },
            problem,
        })
    }

    pub(super) fn info_of(&self, cid: &Cid) -> Result<BlobInfo> {
        match BlobRow::find(&self.db, cid)? {
            Some(row) => self.info(&row),
            None => Ok(BlobInfo {
                cid: scrim_proto::block::v1(cid),
                kind: Kind::of_codec(cid.codec()),
                status: Status::Missing,
                public: false,
                spaces: Vec::new(),
                masks: masks::on_name(&self.db, cid)?,
                size: None,
                signer: None,
                resource: None,
                void: false,
                waits_for: Vec::new(),
                problem: None,
            }),
        }
    }

    fn needs(&self, blob: BlobId) -> Result<Vec<Need>> {
        let db = &self.db;
        let blobs = db.values::<BlobId>("SELECT needs FROM blob_waits WHERE blob = ?", [blob])?;
        let mut needs = blobs.into_iter().map(|blob| blob.cid(db).map(Need::Blob)).collect::<Result<Vec<_>>>()?;
        if let Some((space, delegate)) =
            db.row::<(KeyId, KeyId)>("SELECT space, signer FROM grant_waits WHERE blob = ?", [blob])?
        {
            needs.push(Need::Capability { space: space.principal(db)?, delegate: delegate.principal(db)? });
        }
        needs.sort();
        Ok(needs)
    }
}

impl Operator {
    /// What the index says of each CID, held or not.
    pub fn inspect(&self, cids: &[Cid]) -> Result<Vec<BlobInfo>> {
        let view = self.view_with(|_| {})?;
        cids.iter().map(|cid| view.info_of(cid)).collect()
    }

    /// How far each blob has come.
    pub fn statuses(&self, cids: &[Cid]) -> Result<Vec<Status>> {
        let db = self.0.database.snapshot()?;
        cids.iter().map(|cid| Ok(BlobRow::find(&db, cid)?.map_or(Status::Missing, |row| row.status))).collect()
    }

    /// The links from a blob, and the links to it.
    pub fn links(&self, cid: &Cid, limit: u32) -> Result<[Vec<(String, Cid)>; 2]> {
        let db = self.0.database.snapshot()?;
        let id = BlobRow::find(&db, cid)?.map(|row| row.id);
        let links = |sql| -> Result<Vec<_>> {
            db.rows::<(String, BlobId)>(sql, (id, limit))?
                .into_iter()
                .map(|(kind, other)| Ok((kind, other.cid(&db)?)))
                .collect()
        };
        Ok([
            links("SELECT type, target FROM blob_links WHERE source = ? LIMIT ?")?,
            links("SELECT type, source FROM blob_links WHERE target = ? LIMIT ?")?,
        ])
    }

    /// Visits every blob that is held, or those of one status, in order of arrival, until `visit` returns false.
    ///
    /// Bytes that arrived as Raw, and that are used only as a DagPB node, are listed as the node that they are.
    pub fn each_blob<E: From<crate::Error>>(
        &self,
        status: Option<Status>,
        mut visit: impl FnMut(BlobInfo) -> Result<bool, E>,
    ) -> Result<(), E> {
        let mut after = Some(BlockId(0));
        loop {
            let view = self.view_with(|_| {})?;
            let page: Vec<BlobRow> = view.db.rows(
                select_blobs!("FROM blocks k CROSS JOIN blobs b ON b.id = k.blob WHERE k.id > ? AND b.status = coalesce(?, b.status) ORDER BY k.id LIMIT 1024"),
                (after, status),
            )?;
            let Some(last) = page.last() else { return Ok(()) };
            after = last.block;
            for own in page {
                let twin = own
                    .twin
                    .map(|twin| BlobRow::get(&view.db, twin))
                    .transpose()?
                    .filter(|twin| twin.block == own.block);
                let listed = twin.is_none() || view.db.any("SELECT 1 FROM blob_links WHERE target = ?", [own.id])?;
                for row in listed.then_some(own).into_iter().chain(twin) {
                    if !visit(view.info(&row)?)? {
                        return Ok(());
                    }
                }
            }
        }
    }
}
