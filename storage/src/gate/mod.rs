//! The one gate: a [`Subject`] becomes a [`View`], and blobs are read only through a view.

mod allowlist;
mod authoring;
mod catalog;
mod decide;
mod document;
mod guard;
mod listing;
mod pushed;
mod read_ahead;
mod related;
mod rights;
mod scope;
mod selection;
mod sets;
mod sieve;
mod spelling;
mod view;
mod web;

use std::{collections::BTreeSet, net::IpAddr, sync::Arc};

use scrim_proto::{Principal, Resource};

pub use self::authoring::*;
#[doc(hidden)]
pub use self::catalog::{Base, CommentHead, Objection, Stamp};
#[doc(hidden)]
pub use self::read_ahead::ReadAhead;
pub use self::{
    allowlist::Allowlist,
    catalog::{
        Account, Activity, ActivityFilter, ChangeInfo, Citation, Citer, ContactState, Edition, Event, EventKind, Found,
        GrantState, RecordId, Remark, Shown, Thread,
    },
    document::DocumentState,
    listing::Page,
    scope::{Depth, Filter, Scope},
    view::{Access, Lookup, View, Wanted},
};
pub(crate) use self::{
    decide::Verdict,
    document::History,
    rights::{Ground, Rights},
};
use crate::{Client, Clock, Result, store::Core};

/// The way out that a subject uses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Channel {
    /// Bitswap, reconciliation and pushes, where what was once published stays public.
    #[default]
    Peers,
    /// HTTP, search and the mirror, where the public gets only what is live.
    Web,
}

/// Who is asking. The default is an anonymous peer.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Subject {
    /// The accounts that it has proved.
    pub accounts: BTreeSet<Principal>,
    /// Its peer id.
    pub peer: Option<String>,
    /// The addresses that it is connected from.
    pub addresses: BTreeSet<IpAddr>,
    /// How it asks.
    pub channel: Channel,
    /// If set, only these resources and what is below them exist for it.
    pub within: Option<Vec<Resource>>,
}

impl Subject {
    /// Someone who has proved nothing.
    pub fn public() -> Self {
        Self::default()
    }

    /// Someone who has proved one account.
    pub fn account(account: Principal) -> Self {
        Self { accounts: [account].into(), ..Self::default() }
    }

    /// A peer that has proved no account.
    pub fn peer(id: impl ToString) -> Self {
        Self { peer: Some(id.to_string()), ..Self::default() }
    }

    /// The same subject, asking over the web.
    pub fn on_web(self) -> Self {
        Self { channel: Channel::Web, ..self }
    }

    /// Whether an exclusion of this client is one of this subject itself.
    fn is(&self, client: &Client) -> bool {
        match client {
            Client::Account(account) => self.accounts.contains(account),
            Client::Peer(peer) => self.peer.as_ref() == Some(peer),
            Client::Addresses(range) => self.addresses.iter().any(|address| range.contains(&address.to_canonical())),
        }
    }
}

/// What views share. Each entry is checked against the [`Clock`] of the snapshot that uses it.
#[derive(Default)]
pub(crate) struct Caches {
    editions: catalog::Editions,
    rights: rights::Cache,
    sets: sets::Cache,
    sieve: sieve::Cache,
}

/// Turns subjects into views. It has no other way to a blob.
#[derive(Clone)]
pub struct Gate(pub(crate) Arc<Core>);

impl Gate {
    /// What the subject may read now. Hold it for one batch: it does not see later changes.
    pub fn view(&self, subject: &Subject) -> Result<View<'_>> {
        self.0.turns.await_takedowns()?;
        let db = self.0.database.snapshot()?;
        let rights = self.0.caches.rights.get(&db, subject)?;
        Ok(View::new(&self.0, db, rights))
    }

    /// The state of the index.
    pub fn clock(&self) -> Result<Clock> {
        Ok(self.0.database.snapshot()?.clock)
    }

    /// The pause between two writes that the index is in, if any. This reads no disk and waits for nothing.
    ///
    /// What views gave since a lull was told, they would give again for as long as it is told, unless time ends an
    /// exclusion or a site's answer. Every write ends it, be it one that moves the [`Clock`] or not.
    #[doc(hidden)]
    pub fn lull(&self) -> Option<Lull> {
        self.0.database.ended_writes().map(Lull)
    }

    /// For each cache, its name, its hits and its misses.
    pub fn cache_counts(&self) -> [(&'static str, u64, u64); 2] {
        let Caches { rights, sets, .. } = &self.0.caches;
        [rights.counts.read("views"), sets.counts.read("sets")]
    }
}

/// See [`Gate::lull`].
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lull(u64);

/// A cache's hits and misses.
#[derive(Default)]
struct Counts([std::sync::atomic::AtomicU64; 2]);

impl Counts {
    fn note(&self, hit: bool) {
        self.0[usize::from(!hit)].fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    }

    fn read(&self, name: &'static str) -> (&'static str, u64, u64) {
        let [hits, misses] = self.0.each_ref().map(|count| count.load(std::sync::atomic::Ordering::Relaxed));
        (name, hits, misses)
    }
}
