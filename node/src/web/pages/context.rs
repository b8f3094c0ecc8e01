//! What one page is made from, and how much it may still cost.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
};

use scrim_proto::{Millis, Principal, Resource};
use scrim_storage::{Error as StorageError, Shown, View};

use super::ask::Ask;
use crate::{
    http::Failure,
    web::{spaces::Spaces, veil::Reading},
};

/// The most embeds, mentions and queries that a page's document looks up.
const LOOKUPS: usize = 256;
/// The most bytes of the histories that it reads for those, and for people's names. A stranger's comment chooses some.
const CONSULTED_BYTES: usize = 64 << 20;
/// The most documents that its queries choose among, and the most bytes of their histories and comments.
const LISTED: usize = 20_000;
const LISTED_BYTES: usize = 256 << 20;
/// The most bytes of markup in its document, embeds included.
const DOCUMENT_BYTES: usize = 4 << 20;
/// What a block, a cell or a run of formatting counts as, besides its text.
pub(super) const PIECE_BYTES: usize = 64;

pub(super) type Made<T> = Result<T, Failure>;

/// An amount that is only ever spent. It depends on nothing but what the visitor may read.
pub(super) struct Allowance(Cell<usize>);

impl Allowance {
    /// Takes an amount, and says whether there was that much. If not, none is left.
    pub(super) fn spend(&self, amount: usize) -> bool {
        let left = self.0.get();
        self.0.set(left.saturating_sub(amount));
        amount <= left
    }

    pub(super) fn left(&self) -> usize {
        self.0.get()
    }

    pub(super) fn renew(&self, amount: usize) {
        self.0.set(amount);
    }
}

/// An account as a page names it.
#[derive(Clone)]
pub(super) struct Person {
    pub(super) name: String,
    pub(super) picture: Option<String>,
    /// Its home page, if that is one of this site's.
    pub(super) page: Option<String>,
}

pub(super) struct Context<'a> {
    pub(super) reading: Reading<'a>,
    pub(super) ask: &'a Ask,
    pub(super) spaces: Spaces,
    pub(super) consulted: Allowance,
    pub(super) listed: Allowance,
    pub(super) listed_bytes: Allowance,
    /// These two are for the document or the comment that is being written out.
    pub(super) lookups: Allowance,
    pub(super) room: Allowance,
    /// Those that the page has named so far.
    pub(super) people: RefCell<HashMap<Principal, Person>>,
}

impl<'a> Context<'a> {
    pub(super) fn new(view: &'a View<'a>, ask: &'a Ask) -> Made<Self> {
        Ok(Self {
            reading: Reading { view, concealed: ask.concealed },
            ask,
            spaces: Spaces::of(view, ask.within.as_deref(), ask.all_spaces)?,
            lookups: Allowance(LOOKUPS.into()),
            consulted: Allowance(CONSULTED_BYTES.into()),
            listed: Allowance(LISTED.into()),
            listed_bytes: Allowance(LISTED_BYTES.into()),
            room: Allowance(DOCUMENT_BYTES.into()),
            people: RefCell::default(),
        })
    }

    pub(super) fn view(&self) -> &View<'a> {
        self.reading.view
    }

    /// A document that a page only names, and does without if it is masked.
    pub(super) fn unless_masked(&self, resource: &Resource) -> Made<Option<Shown>> {
        match self.view().shown_at(resource) {
            Err(StorageError::Masked(_)) => Ok(None),
            shown => Ok(shown?),
        }
    }

    /// A time of something that is written at a resource, unless it has none or the visitor is not told it.
    pub(super) fn time_at(&self, resource: &Resource, ts: Millis) -> Made<Option<Millis>> {
        Ok(Some(self.reading.veil(resource)?.millis(ts)).filter(|&ts| ts > 0))
    }
}
