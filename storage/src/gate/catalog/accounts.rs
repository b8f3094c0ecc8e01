//! Accounts: their profiles, their contacts, and the grants in their spaces.

use std::{
    collections::{BTreeMap, BTreeSet, btree_map::Entry},
    sync::Arc,
};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource,
    blob::{Body, Contact, Profile, Role},
};

use super::{Edition, RecordId, unless_masked};
use crate::{
    Result, View,
    model::{BlobRow, ResourceId, found, select_blobs},
    sql::{Key, Sql},
};

/// The most aliases that are followed from one key.
const MAX_ALIASES: usize = 4;

/// What an account says of itself. It has a profile, a home document, or both.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Account {
    /// Its key. For an alias, that of the account for which it stands.
    pub id: Principal,
    /// Its latest profile.
    pub profile: Option<Profile>,
    /// Its home document.
    pub home: Option<Arc<Edition>>,
}

/// The latest version of an account's note of another.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ContactState {
    /// The name that all its versions share.
    pub record: RecordId,
    /// This version.
    pub cid: Cid,
    /// The account, or an agent of it.
    pub signer: Principal,
    /// Who it is about.
    pub subject: Principal,
    /// Its name for them, and what it follows.
    pub content: Contact,
    /// The time of its first version.
    pub created: Millis,
    /// The time of this one.
    pub updated: Millis,
}

/// A grant that has not been revoked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GrantState {
    /// Its blob.
    pub cid: Cid,
    /// The issuer's space, and the path at and below which it holds.
    pub resource: Resource,
    /// Who has it.
    pub delegate: Principal,
    /// What it makes them.
    pub role: Role,
    /// A note for people.
    pub label: String,
    /// When it was signed.
    pub ts: Millis,
}

impl View<'_> {
    /// The open blobs of one type that belong to an account's home document, oldest first.
    fn at_home(&self, account: Principal, kind: Kind) -> Result<Vec<(BlobRow, Cid, Blob)>> {
        let Some(home) = ResourceId::find(&self.db, &Resource::home(account))? else { return Ok(Vec::new()) };
        let mut blobs = Vec::new();
        let sql = select_blobs!("FROM blobs b WHERE resource = ? AND type = ?");
        for row in self.db.rows::<BlobRow>(sql, (home, kind.name()))? {
            blobs.extend(self.open_blob(&row)?.map(|(cid, blob)| (row, cid, blob)));
        }
        blobs.sort_unstable_by_key(|(_, cid, blob)| (blob.ts, *cid));
        Ok(blobs)
    }

    /// An account's latest profile. No earlier one is decoded.
    #[doc(hidden)]
    pub fn profile(&self, account: Principal) -> Result<Option<Profile>> {
        let Some(home) = ResourceId::find(&self.db, &Resource::home(account))? else { return Ok(None) };
        let mut open = Vec::new();
        let sql = select_blobs!("FROM blobs b WHERE resource = ? AND type = 'Profile'");
        for row in self.db.rows::<BlobRow>(sql, [home])? {
            if self.is_open(&row)? {
                open.push((row.id.cid(&self.db)?, row));
            }
        }
        let Some((_, latest)) = open.into_iter().max_by_key(|(cid, row)| (row.ts, *cid)) else { return Ok(None) };
        Ok(match self.open_blob(&latest)? {
            Some((_, Blob { body: Body::Profile(profile), .. })) => Some(profile),
            _ => None,
        })
    }

    /// An account whose profile, if it has one, is no alias.
    fn with_home(&self, id: Principal, profile: Option<Profile>) -> Result<Option<Account>> {
        let home = unless_masked(self.shown_at(&Resource::home(id)))?.map(|shown| shown.edition);
        Ok((profile.is_some() || home.is_some()).then_some(Account { id, profile, home }))
    }

    /// An account, if the subject may read its profile or its home document. An alias gives the account behind it.
    pub fn account(&self, mut id: Principal) -> Result<Option<Account>> {
        for _ in 0..=MAX_ALIASES {
            match self.profile(id)? {
                Some(Profile { alias: Some(alias), .. }) => id = alias,
                profile => return self.with_home(id, profile),
            }
        }
        Ok(None)
    }

    /// A description of the account of each key that has one. Many can be aliases of one, which is then read once.
    #[doc(hidden)]
    pub fn describe_accounts<T: Clone>(
        &self,
        keys: impl IntoIterator<Item = Principal>,
        describe: impl Fn(&Account) -> T,
    ) -> Result<BTreeMap<Principal, T>> {
        let mut by_account: BTreeMap<Principal, Option<T>> = BTreeMap::new();
        let mut by_key = BTreeMap::new();
        for key in BTreeSet::from_iter(keys) {
            let id = self.profile(key)?.and_then(|profile| profile.alias).unwrap_or(key);
            let description = match by_account.entry(id) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(unknown) => unknown.insert(self.account(id)?.as_ref().map(&describe)),
            };
            by_key.extend(description.clone().map(|description| (key, description)));
        }
        Ok(by_key)
    }

    /// The first accounts in order of their keys, without aliases.
    pub fn accounts(&self, limit: usize) -> Result<Vec<Account>> {
        let mut candidates = self.db.prepare_cached(
            "SELECT p.key FROM principals p CROSS JOIN resources r ON r.space = p.id AND r.path = '' ORDER BY p.key",
        )?;
        let (mut candidates, mut accounts) = (candidates.query(())?, Vec::new());
        while accounts.len() < limit
            && let Some(candidate) = candidates.next()?
        {
            let Key(key) = candidate.get(0)?;
            let profile = self.profile(key)?;
            if profile.as_ref().is_none_or(|profile| profile.alias.is_none()) {
                accounts.extend(self.with_home(key, profile)?);
            }
        }
        Ok(accounts)
    }

    /// The grants of a space's owner that cover a path, oldest first, whether or not a document is there.
    pub fn grants_at(&self, resource: &Resource) -> Result<Vec<GrantState>> {
        let resource = &self.to_read(resource)?;
        let sql = select_blobs!(
            "FROM principals p CROSS JOIN capabilities c ON c.issuer = p.id CROSS JOIN blobs b ON b.id = c.blob WHERE p.key = ?"
        );
        let mut grants = Vec::new();
        for row in self.db.rows::<BlobRow>(sql, [resource.space().as_bytes()])? {
            grants.extend(self.grant_in_force(&row)?.filter(|grant| grant.resource.contains(resource)));
        }
        grants.sort_unstable_by_key(|grant| (grant.ts, grant.cid));
        Ok(grants)
    }

    pub(super) fn grant_in_force(&self, row: &BlobRow) -> Result<Option<GrantState>> {
        if !self.db.any("SELECT 1 FROM capabilities WHERE blob = ? AND NOT revoked", [row.id])? {
            return Ok(None);
        }
        let Some((cid, Blob { ts, body: Body::Capability(grant), .. })) = self.open_blob(row)? else { return Ok(None) };
        let (resource, delegate, label) = (grant.resource, grant.delegate, grant.label);
        Ok(grant.role.map(|role| GrantState { cid, resource, delegate, role, label, ts }))
    }

    /// An account's contacts, by the account that each is about. Anyone can sign one in another's name, so only
    /// the account's own and its agents' count.
    pub fn contacts(&self, account: Principal) -> Result<Vec<ContactState>> {
        let grants = self.grants_at(&Resource::home(account))?;
        let agents: BTreeSet<_> =
            grants.iter().filter(|grant| grant.role == Role::Agent).map(|grant| grant.delegate).collect();
        let mut records: BTreeMap<String, (Millis, Option<ContactState>)> = BTreeMap::new();
        for (row, cid, Blob { signer, ts, body }) in self.at_home(account, Kind::Contact)? {
            let Body::Contact(content) = body else { continue };
            if signer != account && !agents.contains(&signer) {
                continue;
            }
            let id: String = found(self.db.value("SELECT record FROM record_versions WHERE blob = ?", [row.id])?)?;
            let (created, latest) = records.entry(id.clone()).or_insert((ts, None));
            let (record, created) = (RecordId { account, id }, *created);
            *latest = content.subject.map(|subject| ContactState {
                record,
                cid,
                signer,
                subject,
                content,
                created,
                updated: ts,
            });
        }
        let mut contacts: Vec<ContactState> = records.into_values().filter_map(|(_, latest)| latest).collect();
        contacts.sort_unstable_by_key(|contact| (contact.subject, contact.cid));
        Ok(contacts)
    }

    /// The contacts that are about an account, by whose they are.
    pub fn contacts_about(&self, subject: Principal) -> Result<Vec<ContactState>> {
        let holders: Vec<Key> = self.db.values(
            "SELECT DISTINCT holder.key FROM principals p CROSS JOIN record_versions v ON v.subject = p.id
             CROSS JOIN blobs b ON b.id = v.blob CROSS JOIN resources r ON r.id = b.resource
             CROSS JOIN principals holder ON holder.id = r.space WHERE p.key = ? ORDER BY holder.key",
            [subject.as_bytes()],
        )?;
        let mut contacts = Vec::new();
        for Key(holder) in holders {
            contacts.extend(self.contacts(holder)?.into_iter().filter(|contact| contact.subject == subject));
        }
        Ok(contacts)
    }
}
