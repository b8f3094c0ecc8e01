//! `who`: everyone to whom the gate opens some blobs.
//!
//! The index only suggests whom to ask about. Each answer is the gate's own verdict on that subject.

use std::{collections::BTreeSet, fmt, sync::Arc};

use scrim_proto::{Cid, Principal, Resource, Space};

use crate::{
    Operator, Result, Subject, View,
    gate::{Ground, Rights},
    model::{BlobId, BlobRow, KeyId, Place, ResourceId},
    sql::{Hash, Key, Sql},
};

/// One subject that may read something, and why.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "most readers are members")]
pub enum Readership {
    /// Everyone.
    Public,
    /// The owner of a space for which it is.
    Owner(Space),
    /// An account that holds a grant, or is the agent of one that does.
    Member {
        /// Who.
        account: Principal,
        /// Where the grant holds, and below.
        at: Resource,
        /// The owner's capability.
        capability: Cid,
        /// The capability that makes the account an agent of the first one's delegate.
        agency: Option<Cid>,
    },
    /// The peer that a space's `siteUrl` names.
    Site {
        /// Its peer id.
        peer: String,
        /// The URL.
        url: String,
    },
}

impl Readership {
    /// `public`, an account or a peer id.
    pub fn subject(&self) -> String {
        match self {
            Self::Public => "public".into(),
            Self::Owner(account) | Self::Member { account, .. } => account.to_string(),
            Self::Site { peer, .. } => peer.clone(),
        }
    }
}

/// Says through what the subject reads.
impl fmt::Display for Readership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => f.write_str("a public record"),
            Self::Owner(_) => f.write_str("owning the space"),
            Self::Member { at, capability, agency: None, .. } => write!(f, "the grant {capability} at {at}"),
            Self::Member { at, capability, agency: Some(agency), .. } => {
                write!(f, "the agent's grant {agency}, from the holder of the grant {capability} at {at}")
            }
            Self::Site { url, .. } => write!(f, "being the site {url}"),
        }
    }
}

impl Operator {
    /// Everyone who may read all of some blobs among peers, which is the widest way out. If the public may, it alone
    /// is listed.
    pub fn readers(&self, blobs: &[Cid]) -> Result<Vec<Readership>> {
        let db = self.0.database.snapshot()?;
        let rows = blobs.iter().map(|cid| BlobRow::find(&db, cid)).collect::<Result<Option<Vec<_>>>>()?;
        let Some(rows) = rows.filter(|rows| !rows.is_empty()) else { return Ok(Vec::new()) };
        let public = Rights::of(&db, &Subject::public())?;
        let mut view = View::new(&self.0, db, Arc::new(public));
        if view.opens_all(&rows)? {
            return Ok(vec![Readership::Public]);
        }
        let mut readers = Vec::new();
        for subject in view.candidates(&rows)? {
            let rights = Rights::of(&view.db, &subject)?;
            view = view.with_rights(rights);
            if view.opens_all(&rows)? {
                readers.extend(view.readership(&subject, &rows)?);
            }
        }
        Ok(readers)
    }

    /// The blobs that a reader of a document needs first: its newest Ref, then its heads. Empty if there is none.
    #[doc(hidden)]
    pub fn current_blobs(&self, resource: &Resource) -> Result<Vec<Cid>> {
        let view = self.view()?;
        let resource = &view.to_read(resource)?;
        let Some(state) = view.document(resource)? else { return Ok(Vec::new()) };
        let sql = "SELECT ref FROM documents WHERE resource = ?";
        let newest: Option<BlobId> = view.db.value(sql, [ResourceId::find(&view.db, resource)?])?;
        let newest = newest.map(|blob| blob.cid(&view.db)).transpose()?;
        Ok(newest.into_iter().chain(state.heads).collect())
    }

    /// Up to `limit` held blobs whose CID's text starts and ends so. It reads every name.
    #[doc(hidden)]
    pub fn blobs_named(&self, start: &str, end: &str, limit: usize) -> Result<Vec<Cid>> {
        let db = self.0.database.snapshot()?;
        let mut names = db.prepare_cached("SELECT multihash, codec FROM blobs WHERE block IS NOT NULL")?;
        let mut found = Vec::new();
        for cid in names.query_map((), |row| Ok(row.get::<_, Hash>(0)?.cid(row.get(1)?)))? {
            let cid = cid?;
            let text = cid.to_string();
            if text.starts_with(start) && text.ends_with(end) {
                found.push(cid);
            }
            if found.len() == limit {
                break;
            }
        }
        Ok(found)
    }
}

impl View<'_> {
    fn opens_all(&self, rows: &[BlobRow]) -> Result<bool> {
        rows.iter().try_fold(true, |all, row| Ok(all && self.is_open(row)?))
    }

    /// The owners, members and sites of every space that a record of these blobs names.
    fn candidates(&self, rows: &[BlobRow]) -> Result<Vec<Subject>> {
        let mut spaces = BTreeSet::new();
        for row in rows {
            spaces.extend(self.records(row)?.into_iter().map(|(label, _)| label.audience));
        }
        spaces.remove(&KeyId::PUBLIC);
        let mut owners = BTreeSet::new();
        let mut members = BTreeSet::new();
        let mut sites = BTreeSet::new();
        for space in spaces {
            owners.insert(space.principal(&self.db)?);
            let sql = "SELECT key FROM members JOIN principals ON id = account WHERE space = ?";
            members.extend(self.db.values(sql, [space])?.into_iter().map(|Key(account)| account));
            let sql = "SELECT peer FROM sites JOIN site_answers USING (url) WHERE space = ? AND peer IS NOT NULL";
            sites.extend(self.db.values::<String>(sql, [space])?);
        }
        let accounts = owners.iter().chain(members.difference(&owners)).copied().map(Subject::account);
        Ok(accounts.chain(sites.into_iter().map(Subject::peer)).collect())
    }

    /// The grant by which the gate opened the first private record to this view's subject.
    fn readership(&self, subject: &Subject, rows: &[BlobRow]) -> Result<Option<Readership>> {
        for row in rows {
            for (label, counts) in self.records(row)? {
                let opened = counts && self.opened(label.id)?.is_some_and(|opened| !opened.is_masked());
                let Some(grant) = self.rights.grant_for(label.audience, &label.place).filter(|_| opened) else {
                    continue;
                };
                let account = subject.accounts.first().copied();
                return Ok(match &grant.ground {
                    Ground::Owner => account.map(Readership::Owner),
                    Ground::Site { url } => {
                        subject.peer.clone().map(|peer| Readership::Site { peer, url: url.clone() })
                    }
                    Ground::Delegate { capability, agency } => {
                        let at = Place { space: label.audience, path: grant.path.clone() }.resource(&self.db)?;
                        let capability = capability.cid(&self.db)?;
                        let agency = agency.map(|agency| agency.cid(&self.db)).transpose()?;
                        account.map(|account| Readership::Member { account, at, capability, agency })
                    }
                });
            }
        }
        Ok(None)
    }
}
