//! Keeps authors and times from those who are not members, where the site's operator says so.

use scrim_proto::{Cid, Millis, Principal, Resource, blob::version_text, block::sha256};
use scrim_storage::{Concealed, RecordId, View};

use crate::http::Failure;

/// The last millisecond of the year 9998. RFC 3339 has four digits for a year.
const LATEST: Millis = 253_370_764_799_999;

/// One request's view, and what the site keeps from those who are not members.
pub(super) struct Reading<'a> {
    pub(super) view: &'a View<'a>,
    pub(super) concealed: Concealed,
}

impl Reading<'_> {
    /// How to show what is written at a resource.
    pub(super) fn veil(&self, resource: &Resource) -> Result<Veil, Failure> {
        let open = self.concealed == Concealed::default() || self.view.is_member_at(resource)?;
        Ok(Veil(if open { Concealed::default() } else { self.concealed }))
    }
}

/// Puts blanks where the client demands an author, a time, or the name of a blob, which would tell both.
#[derive(Clone, Copy)]
pub(super) struct Veil(Concealed);

impl Veil {
    pub(super) fn hides_any(self) -> bool {
        self.0 != Concealed::default()
    }

    pub(super) fn hides_times(self) -> bool {
        self.0.times
    }

    pub(super) fn author(self, author: Principal) -> Option<Principal> {
        Some(author).filter(|_| !self.0.authors)
    }

    pub(super) fn author_text(self, author: Principal) -> String {
        self.author(author).map(|author| author.to_string()).unwrap_or_default()
    }

    pub(super) fn millis(self, ts: Millis) -> Millis {
        if self.0.times { 0 } else { ts }
    }

    pub(super) fn time(self, ts: Millis) -> String {
        time(self.millis(ts))
    }

    pub(super) fn version(self, heads: &[Cid]) -> String {
        if self.hides_any() { String::new() } else { version_text(heads) }
    }

    /// A record's id holds its author and its time. What stands in for it is a hash of the version that is shown.
    pub(super) fn record(self, record: &RecordId, version: &Cid) -> String {
        if self.hides_any() { stand_in(version) } else { record.to_string() }
    }
}

pub(super) fn stand_in(version: &Cid) -> String {
    format!("hidden/{}", data_encoding::HEXLOWER.encode(&sha256(&version.to_bytes())[..12]))
}

pub(super) fn timestamp(ts: Millis) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond(ts.clamp(0, LATEST)).unwrap_or_default()
}

pub(super) fn time(ts: Millis) -> String {
    format!("{:.3}", timestamp(ts))
}
