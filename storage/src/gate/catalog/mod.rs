//! What readers ask about documents and accounts: histories, children, threads, citations, profiles and activity.
//!
//! The index's tables only name candidates here. Each is put to the view before it is decoded, counted or sorted, and
//! none is ordered by a row's id. A list leaves out what is masked; a read of one thing fails with the masks.

mod accounts;
mod activity;
mod citations;
mod comment_heads;
mod edition;
mod memo;
mod paths;
mod threads;
mod vetting;

use scrim_proto::{Blob, Cid};

pub(crate) use self::memo::Editions;
pub use self::{
    accounts::{Account, ContactState, GrantState},
    activity::{Activity, ActivityFilter, Event, EventKind},
    citations::{Citation, Citer},
    comment_heads::CommentHead,
    edition::{Base, ChangeInfo, Edition},
    memo::Stamp,
    paths::{Found, Shown},
    threads::{RecordId, Remark, Thread},
    vetting::Objection,
};
use crate::{
    Error, Result, View,
    model::{BlobRow, found},
};

impl View<'_> {
    /// A signed blob, if it is open to this view.
    fn open_blob(&self, row: &BlobRow) -> Result<Option<(Cid, Blob)>> {
        if !self.is_open(row)? {
            return Ok(None);
        }
        let cid = row.id.cid(&self.db)?;
        let data = self.core.packs.read(&self.db, found(row.block)?, &cid)?;
        Ok(Blob::decode(&data).and_then(Result::ok).map(|blob| (cid, blob)))
    }
}

/// For a list, in which what is masked is left out.
fn unless_masked<T>(read: Result<Option<T>>) -> Result<Option<T>> {
    if matches!(read, Err(Error::Masked(_))) { Ok(None) } else { read }
}
