//! Exclusions: a resource, and all below it, silently hidden from one client.

use std::{fmt, net::IpAddr, str::FromStr};

use ipnet::IpNet;
use rusqlite::Connection;
use scrim_proto::{Millis, Principal, Resource, block, text::excerpt};

use crate::{
    Error, Operator, Result, now,
    sql::{Sql, Text},
};

/// Whom an exclusion is for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Client {
    /// An account. Its agents lose what they had through it.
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

impl Operator {
    /// Hides a resource, and all below it, from a client. Adding it again changes its end. Returns its number.
    pub fn exclude(&self, resource: &Resource, client: &Client, until: Option<Millis>) -> Result<i64> {
        if until.is_some_and(|until| until <= now()) {
            return Err(Error::Request("the exclusion's end is in the past".into()));
        }
        self.0.write(|tx| {
            tx.changes.narrowed = true;
            crate::model::found(tx.db.value(
                "INSERT INTO exclusions (resource, client, added, until) VALUES (?1, ?2, ?3, ?4)
                 ON CONFLICT DO UPDATE SET until = ?4 RETURNING id",
                (resource.to_string(), client.to_string(), now(), until),
            )?)
        })
    }

    /// Ends an exclusion.
    pub fn remove_exclusion(&self, id: i64) -> Result<()> {
        self.0.write(|tx| {
            tx.changes.rights = true;
            match tx.db.run("DELETE FROM exclusions WHERE id = ?", [id])? {
                0 => Err(Error::Request(format!("there is no exclusion number {id}"))),
                _ => Ok(()),
            }
        })
    }

    /// The exclusions in force.
    pub fn exclusions(&self) -> Result<Vec<Exclusion>> {
        in_force(&*self.0.database.snapshot()?)
    }
}
