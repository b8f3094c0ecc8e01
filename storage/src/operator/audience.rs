//! Whom a write is for, by names that its author knows.

use std::{collections::BTreeSet, fmt};

use rusqlite::Connection;
use scrim_proto::{Principal, Resource, Space};

use crate::{
    Client, Operator, Result, Subject,
    gate::Rights,
    model::{KeyId, Place},
    sql::{Key, Sql},
};

/// Someone who may read.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reader {
    /// Everyone.
    Public,
    /// An account.
    Account(Principal),
    /// Whoever answers at a site's URL, now or later.
    Site(String),
    /// A peer id or an address range that an exclusion names.
    Client(String),
}

/// `public`, an account, a URL, a peer id or an address range.
impl fmt::Display for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => f.write_str("public"),
            Self::Account(account) => account.fmt(f),
            Self::Site(name) | Self::Client(name) => f.write_str(name),
        }
    }
}

impl From<Client> for Reader {
    fn from(client: Client) -> Self {
        match client {
            Client::Account(account) => Self::Account(account),
            other => Self::Client(other.to_string()),
        }
    }
}

impl Reader {
    pub(super) fn rights(&self, db: &Connection) -> Result<Rights> {
        let subject = match self {
            Self::Public => Subject::public(),
            Self::Account(account) => Subject::account(*account),
            Self::Site(url) => return Rights::of_site(db, url),
            Self::Client(name) => match name.parse()? {
                Client::Addresses(range) => Subject { addresses: [range.network()].into(), ..Subject::public() },
                peer => Subject::peer(peer),
            },
        };
        Rights::of(db, &subject)
    }
}

/// The owners, members and sites of some spaces: whom to ask the gate about.
pub(super) fn members_of(db: &Connection, spaces: impl IntoIterator<Item = KeyId>) -> Result<BTreeSet<Reader>> {
    let mut readers = BTreeSet::new();
    for space in spaces.into_iter().filter(|&space| space != KeyId::PUBLIC).collect::<BTreeSet<_>>() {
        readers.insert(Reader::Account(space.principal(db)?));
        let sql = "SELECT key FROM members JOIN principals ON id = account WHERE space = ?";
        readers.extend(db.values(sql, [space])?.into_iter().map(|Key(account)| Reader::Account(account)));
        readers.extend(db.value("SELECT url FROM sites WHERE space = ?", [space])?.map(Reader::Site));
    }
    Ok(readers)
}

impl Operator {
    /// Who reads what lies at a resource and is private to some spaces, whether or not anything is there yet.
    #[doc(hidden)]
    pub fn private_readers(&self, resource: &Resource, spaces: &[Space]) -> Result<Vec<Reader>> {
        let db = self.0.database.snapshot()?;
        let mut readers = BTreeSet::new();
        // The index knows only the spaces that a blob names. Any other has no member but its owner.
        let place = Place::find(&db, resource)?;
        for space in spaces {
            let Some(audience) = KeyId::find(&db, space)? else {
                readers.insert(Reader::Account(*space));
                continue;
            };
            let place = place.clone().unwrap_or(Place::home(audience));
            for reader in members_of(&db, [audience])? {
                let rights = reader.rights(&db)?;
                readers
                    .extend((rights.knows(&place) && rights.grant_for(audience, &place).is_some()).then_some(reader));
            }
        }
        Ok(readers.into_iter().collect())
    }
}
