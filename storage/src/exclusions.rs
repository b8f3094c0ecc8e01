//! Exclusions: a resource, and all below it, silently hidden from one client.

use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::IpNet;
use rusqlite::{
    Connection, ToSql,
    types::{FromSql, FromSqlError, FromSqlResult, ToSqlOutput, ValueRef},
};
use scrim_proto::{Millis, Principal, Resource, block, text::excerpt};

use crate::{
    Error, Operator, Result,
    index::Tx,
    model::{BlobId, KeyId, Place, found},
    now,
    sql::{Sql, Text},
};

/// Whom an exclusion is for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Client {
    /// An account. The grants through it are void there, except for the anchors that are indexed already.
    Account(Principal),
    /// A peer, by the text of its id.
    Peer(String),
    /// Whoever connects from this range.
    Addresses(IpNet),
}

impl FromStr for Client {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Ok(account) = text.parse() {
            Ok(Self::Account(account))
        } else if let Ok(range) = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
            // Subjects' addresses are compared in their IPv4 form, if they have one.
            let mapped = range.addr().to_canonical();
            let v4 = range
                .prefix_len()
                .checked_sub(96)
                .filter(|_| mapped != range.addr())
                .and_then(|length| IpNet::new(mapped, length).ok());
            Ok(Self::Addresses(v4.unwrap_or(range).trunc()))
        } else if block::is_peer_id(text) {
            Ok(Self::Peer(text.to_owned()))
        } else {
            Err(Error::Request(format!(
                "{:?} is not an account (z6Mk…), a peer id (12D3…) or an address range",
                excerpt(text)
            )))
        }
    }
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Account(account) => account.fmt(f),
            Self::Peer(peer) => peer.fmt(f),
            Self::Addresses(range) => range.fmt(f),
        }
    }
}

/// One exclusion.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exclusion {
    /// Its number, by which it is removed.
    pub id: i64,
    /// What is hidden, with all below it.
    pub resource: Resource,
    /// From whom.
    pub client: Client,
    /// Since when.
    pub added: Millis,
    /// Until when, if it ends.
    pub until: Option<Millis>,
}

/// The exclusions that have not ended.
pub(crate) fn in_force(db: &Connection) -> Result<Vec<Exclusion>> {
    let sql = "SELECT id, resource, client, added, until FROM exclusions WHERE until IS NULL OR until > ? ORDER BY id";
    let rows = db.rows(sql, [now()])?.into_iter();
    Ok(rows
        .map(|(id, Text(resource), Text(client), added, until)| Exclusion { id, resource, client, added, until })
        .collect())
}

/// The exclusions of accounts. One that has ended by time is among them until [`Tx::end_expired_exclusions`] has run,
/// so the index never depends on the clock.
pub(crate) fn of_accounts(db: &Connection) -> Result<Vec<(i64, Principal, Resource)>> {
    let rows = db.rows("SELECT id, client, resource FROM exclusions ORDER BY id", ())?.into_iter();
    let of_account = |(id, Text(client), Text(resource))| match client {
        Client::Account(account) => Some((id, account, resource)),
        _ => None,
    };
    Ok(rows.filter_map(of_account).collect())
}

/// An account's exclusion, in the index's own ids.
pub(crate) struct Cut {
    pub(crate) id: i64,
    pub(crate) account: KeyId,
    pub(crate) place: Place,
}

impl Cut {
    /// Those whose account and space the index knows.
    pub(crate) fn all(db: &Connection) -> Result<Vec<Self>> {
        let mut cuts = Vec::new();
        for (id, account, resource) in of_accounts(db)? {
            let known = KeyId::find(db, &account)?.zip(Place::find(db, &resource)?);
            cuts.extend(known.map(|(account, place)| Self { id, account, place }));
        }
        Ok(cuts)
    }
}

/// Some exclusions, in rising order, as one column.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ExclusionIds(Vec<i64>);

impl ExclusionIds {
    pub(crate) const NONE: Self = Self(Vec::new());

    /// The exclusions that keep a blob.
    pub(crate) fn keeping(db: &Connection, blob: BlobId) -> Result<Self> {
        db.values("SELECT exclusion FROM kept_blobs WHERE blob = ? ORDER BY exclusion", [blob]).map(Self)
    }

    pub(crate) fn contains(&self, id: i64) -> bool {
        self.0.contains(&id)
    }

    pub(crate) fn without(self, id: i64) -> Self {
        self.0.into_iter().filter(|&other| other != id).collect()
    }

    /// What they are exclusions from.
    pub(crate) fn places(&self, db: &Connection) -> Result<Vec<Place>> {
        let place = |id| {
            let Text(resource) = found(db.value("SELECT resource FROM exclusions WHERE id = ?", [id])?)?;
            found(Place::find(db, &resource)?)
        };
        self.0.iter().map(place).collect()
    }
}

impl FromIterator<i64> for ExclusionIds {
    fn from_iter<I: IntoIterator<Item = i64>>(ids: I) -> Self {
        Self(ids.into_iter().collect())
    }
}

impl ToSql for ExclusionIds {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(self.0.iter().flat_map(|id| [id.to_string(), " ".into()]).collect::<String>().into())
    }
}

impl FromSql for ExclusionIds {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_str()?.split_whitespace().map(|id| id.parse().map_err(|_| FromSqlError::InvalidType)).collect()
    }
}

const EXPIRED: &str = "SELECT id FROM exclusions WHERE until <= ?";

impl Tx<'_> {
    /// Returns whether there was such an exclusion.
    fn remove_exclusion(&mut self, id: i64) -> Result<bool> {
        let sql = "DELETE FROM exclusions WHERE id = ? RETURNING client, resource";
        let Some((Text(client), Text(resource))) = self.db.row(sql, [id])? else { return Ok(false) };
        self.changes.rights = true;
        if let Client::Account(account) = client {
            self.end_exclusion(id, account, &resource)?;
        }
        Ok(true)
    }

    pub(crate) fn end_expired_exclusions(&mut self) -> Result<()> {
        self.db.values(EXPIRED, [now()])?.into_iter().try_for_each(|id| self.remove_exclusion(id).map(drop))
    }
}

impl Operator {
    /// Hides a resource, and all below it, from a client. Adding it again changes its end. Returns its number.
    ///
    /// For an account, the grants through it are void there too, except for [what is kept](Self::kept_by).
    pub fn exclude(&self, resource: &Resource, client: &Client, until: Option<Millis>) -> Result<i64> {
        if until.is_some_and(|until| until <= now()) {
            return Err(Error::Request("the exclusion's end is in the past".into()));
        }
        let _takedown = self.0.turns.takedown();
        self.end_expired_exclusions()?;
        self.0.write(|tx| {
            tx.changes.narrowed = true;
            let sql = "SELECT id, resource FROM exclusions WHERE client = ? ORDER BY id";
            let known: Vec<(i64, Text<Resource>)> = tx.db.rows(sql, [client.to_string()])?;
            let folded = resource.folded();
            if let Some((id, _)) = known.into_iter().find(|(_, Text(known))| known.folded() == folded) {
                return tx.db.run("UPDATE exclusions SET until = ? WHERE id = ?", (until, id)).map(|_| id);
            }
            let sql = "INSERT INTO exclusions (resource, client, until, added) VALUES (?, ?, ?, ?)";
            let id = tx.db.add(sql, (folded.to_string(), client.to_string(), until, now()))?;
            if let Client::Account(account) = client {
                tx.begin_exclusion(id, *account, resource)?;
            }
            Ok(id)
        })
    }

    /// Ends an exclusion. What an excluded account signed meanwhile takes effect.
    pub fn remove_exclusion(&self, id: i64) -> Result<()> {
        match self.0.write(|tx| tx.remove_exclusion(id))? {
            true => Ok(()),
            false => Err(Error::Request(format!("there is no exclusion number {id}"))),
        }
    }

    /// Lets what was signed during an exclusion take effect, if its end has come. Reading is open again from that
    /// moment on without this. Opening the store does it too, and so does storing any blob.
    #[doc(hidden)]
    pub fn end_expired_exclusions(&self) -> Result<()> {
        let any = self.0.database.snapshot()?.any(EXPIRED, [now()])?;
        if any { self.0.write_derived(|tx| tx.end_expired_exclusions()) } else { Ok(()) }
    }

    /// The exclusions in force.
    pub fn exclusions(&self) -> Result<Vec<Exclusion>> {
        in_force(&*self.0.database.snapshot()?)
    }
}
