//! Lists a space's grants and site, and what an exclusion keeps.

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource, Space,
    blob::{Body, Role},
};
use serde::{Serialize, Serializer};

use crate::{
    Error, Operator, Result, Sites,
    masks::as_text,
    model::{BlobId, KeyId, ResourceId, found},
    sql::{Key, Sql, Text},
};

/// One capability that grants something, or did.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct GrantInfo {
    /// The capability.
    #[serde(serialize_with = "as_text")]
    pub cid: Cid,
    /// Who signed it.
    pub issuer: Principal,
    /// Who it is for.
    pub delegate: Principal,
    /// What it makes them.
    pub role: Role,
    /// Where in the issuer's space; empty for all of it.
    pub path: String,
    /// The issuer's note.
    pub label: String,
    /// Its time, by the issuer's account.
    pub ts: Millis,
    /// The revocations that void it. There are none while it is in force.
    #[serde(serialize_with = "as_texts")]
    pub revocations: Vec<Cid>,
}

fn as_texts<S: Serializer>(cids: &[Cid], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(cids.iter().map(Cid::to_string))
}

/// An anchor that was indexed when an exclusion was added, and that counts as it did before.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeptAnchor {
    /// The anchor.
    #[serde(serialize_with = "as_text")]
    pub cid: Cid,
    /// What it is.
    #[serde(rename = "type")]
    pub kind: Kind,
    /// Where it is.
    pub resource: Resource,
    /// The excluded account, or one whose rights pass through it.
    pub signer: Principal,
}

impl Operator {
    /// The grants of a space's owner, and then those by which its delegates name agents. Revoked ones are there too.
    pub fn grants(&self, space: Space) -> Result<Vec<GrantInfo>> {
        let db = self.0.database.snapshot()?;
        let held: Vec<(BlobId, Vec<u8>)> = db.rows(
            "SELECT b.id, k.data FROM blobs b JOIN blocks k ON k.id = b.block WHERE b.id IN (
                 SELECT blob FROM capabilities WHERE issuer = ?1
                 UNION SELECT a.blob FROM capabilities c JOIN capabilities a ON a.issuer = c.delegate AND a.role = 'AGENT'
                 WHERE c.issuer = ?1 AND c.repeat = 0)",
            [KeyId::find(&db, &space)?],
        )?;
        let mut grants = Vec::new();
        for (blob, data) in held {
            let cid = blob.cid(&db)?;
            let Some(Ok(Blob { signer: issuer, ts, body: Body::Capability(grant) })) = Blob::decode(&data) else {
                return Err(Error::Database(format!("{cid} is damaged: run `scrim check`")));
            };
            let sql = "SELECT DISTINCT revocation FROM revoked_grants WHERE capability = ?";
            let mut revocations =
                db.values::<BlobId>(sql, [blob])?.iter().map(|id| id.cid(&db)).collect::<Result<Vec<_>>>()?;
            revocations.sort_unstable();
            grants.push(GrantInfo {
                cid,
                issuer,
                delegate: grant.delegate,
                role: found(grant.role)?,
                path: grant.resource.path().to_owned(),
                label: grant.label,
                ts,
                revocations,
            });
        }
        grants.sort_by_key(|grant| (grant.issuer != space, grant.ts, grant.cid));
        Ok(grants)
    }

    /// A space's `siteUrl`, if one is in force.
    pub fn site_url(&self, space: Space) -> Result<Option<String>> {
        Sites(self.0.clone()).url(space)
    }

    /// Up to `limit` spaces of others in which an account is a member, the home spaces first.
    #[doc(hidden)]
    pub fn spaces_of(&self, account: Principal, limit: usize) -> Result<Vec<Space>> {
        let db = self.0.database.snapshot()?;
        let spaces = db.values(
            "SELECT key FROM principals WHERE id IN (SELECT space FROM members WHERE account = ?1 AND space != ?1)
             ORDER BY key IN (SELECT space FROM homes) DESC, id LIMIT ?2",
            (KeyId::find(&db, &account)?, i64::try_from(limit).unwrap_or(i64::MAX)),
        )?;
        Ok(spaces.into_iter().map(|Key(space)| space).collect())
    }

    /// The anchors that an exclusion keeps, by resource. Only an account's keeps any.
    pub fn kept_by(&self, exclusion: i64) -> Result<Vec<KeptAnchor>> {
        let db = self.0.database.snapshot()?;
        if !db.any("SELECT 1 FROM exclusions WHERE id = ?", [exclusion])? {
            return Err(Error::Request(format!("there is no exclusion number {exclusion}")));
        }
        let rows: Vec<(BlobId, Text<Kind>, ResourceId, Key)> = db.rows(
            "SELECT b.id, b.type, b.resource, p.key FROM kept_blobs k JOIN blobs b ON b.id = k.blob
             JOIN principals p ON p.id = b.signer WHERE k.exclusion = ? AND b.resource IS NOT NULL",
            [exclusion],
        )?;
        let mut kept = Vec::new();
        for (blob, Text(kind), resource, Key(signer)) in rows {
            kept.push(KeptAnchor { cid: blob.cid(&db)?, kind, resource: resource.resource(&db)?, signer });
        }
        kept.sort_by(|one, other| (&one.resource, one.cid).cmp(&(&other.resource, other.cid)));
        Ok(kept)
    }
}
