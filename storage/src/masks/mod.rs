//! Masks: content that the operator withholds, and says so to whoever could otherwise read it.
//!
//! `requests` keeps what the operator asked for, and `matching` finds the blobs and resources that it names.
//! The gate reads the result here. No visibility record changes.

mod changing;
mod denylist;
mod matching;
mod names;
mod requests;
mod sweep;

use std::{fmt, str::FromStr};

use rusqlite::Connection;
use scrim_proto::{Cid, Kind, Resource, block::parse_cid, text::excerpt};
use serde::{Serialize, Serializer};
use uuid::Uuid;

pub use self::{
    denylist::DenylistReport,
    requests::{MaskRequest, RequestStatus},
};
pub(crate) use self::{
    matching::{Matcher, fold_targets, on_name},
    names::names_are_right,
};
use crate::{
    Error, Result,
    model::{BlobId, Label, ResourceId},
    sql::{Sql, Text},
};

/// What a request says of one target. The first two mask it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MaskState {
    /// It is withheld, and that has been decided.
    Restricted,
    /// It is withheld until a decision.
    Pending,
    /// This request does not withhold it.
    Visible,
}

impl MaskState {
    /// Its name.
    pub fn name(self) -> &'static str {
        ["restricted", "pending", "visible"][self as usize]
    }
}

impl FromStr for MaskState {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let state = [Self::Restricted, Self::Pending, Self::Visible].into_iter().find(|state| state.name() == name);
        state.ok_or_else(|| Error::Request(format!("{:?} is not pending, restricted or visible", excerpt(name))))
    }
}

/// All that leaves the node of a request that masks something.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Mask {
    /// The request's public id.
    pub id: Uuid,
    /// The target's state.
    pub state: MaskState,
}

/// A blob that a read did not get, and one request that masks it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Masked {
    /// The blob.
    #[serde(serialize_with = "as_text")]
    pub cid: Cid,
    /// The request.
    #[serde(flatten)]
    pub mask: Mask,
}

pub(crate) fn as_text<S: Serializer>(value: &impl fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

impl Masked {
    pub(crate) fn each(cid: &Cid, masks: Vec<Mask>) -> impl Iterator<Item = Self> + use<> {
        let cid = scrim_proto::block::v1(cid);
        masks.into_iter().map(move |mask| Self { cid, mask })
    }
}

impl fmt::Display for Masked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is {} under request {}", self.cid, self.mask.state.name(), self.mask.id)
    }
}

/// What a request may name. It need not be held.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum MaskTarget {
    /// Some bytes, under any CID that names them.
    Bytes(Cid),
    /// A document's Refs and comments, and what can be read only through them.
    Resource(Resource),
    /// Whatever a denylist's hash of a hash stands for.
    DoubleHash(Vec<u8>),
}

impl FromStr for MaskTarget {
    type Err = Error;

    /// Reads a CID, `ipfs://CID`, `/ipfs/CID` or a resource.
    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if text.starts_with("hm://") {
            if text.contains(['?', '#']) {
                return Err(Error::Request(format!(
                    "{:?} has a version or a fragment: name the resource alone, or the version's CIDs",
                    excerpt(text)
                )));
            }
            return text.parse().map(Self::Resource).map_err(|error| Error::Request(error.to_string()));
        }
        let cid = text.strip_prefix("ipfs://").or_else(|| text.strip_prefix("/ipfs/")).unwrap_or(text);
        let cid = parse_cid(cid.trim_end_matches('/'));
        cid.map(Self::Bytes)
            .map_err(|_| Error::Request(format!("{:?} is neither a CID nor an hm:// resource", excerpt(text))))
    }
}

impl fmt::Display for MaskTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bytes(cid) => cid.fmt(f),
            Self::Resource(resource) => resource.fmt(f),
            Self::DoubleHash(hash) => write!(f, "//{}", data_encoding::HEXLOWER.encode(hash)),
        }
    }
}

fn masks(db: &Connection, sql: &str, params: impl rusqlite::Params) -> Result<Vec<Mask>> {
    Ok(db.rows(sql, params)?.into_iter().map(|(Text(id), Text(state))| Mask { id, state }).collect())
}

/// The masks on a blob's own bytes.
pub(crate) fn on_blob(db: &Connection, blob: BlobId) -> Result<Vec<Mask>> {
    masks(
        db,
        "SELECT q.uuid, m.state FROM masked_blobs m JOIN mask_requests q ON q.id = m.request WHERE m.blob = ?",
        [blob],
    )
}

/// The masks on a resource.
pub(crate) fn on_resource(db: &Connection, resource: ResourceId) -> Result<Vec<Mask>> {
    masks(
        db,
        "SELECT q.uuid, m.state FROM masked_resources m JOIN mask_requests q ON q.id = m.request WHERE m.resource = ?",
        [resource],
    )
}

/// The masks on a label's anchor: those of its resource and, for a comment, those of the version that it is on.
pub(crate) fn on_label(db: &Connection, label: &Label) -> Result<Vec<Mask>> {
    if !matches!(label.kind, Kind::Ref | Kind::Comment) {
        return Ok(Vec::new());
    }
    masks(
        db,
        "SELECT q.uuid, m.state FROM masked_resources m JOIN mask_requests q ON q.id = m.request WHERE m.resource = ?
         UNION ALL
         SELECT q.uuid, m.state FROM blob_links k JOIN masked_blobs m ON m.blob = k.target JOIN mask_requests q ON q.id = m.request
         WHERE k.source = ? AND k.type = 'comment/target'",
        (label.resource, (label.kind == Kind::Comment).then_some(label.series)),
    )
}
