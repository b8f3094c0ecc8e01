//! Scrim's SQLite index: it holds blobs, works out who may read each, and reads them only through a [`View`].
//!
//! A [`Store`] owns a data folder. It hands out three things, so that each caller holds no more than it needs:
//!
//! - a [`Gate`] turns a [`Subject`] into a [`View`], the only way for serving code to learn anything of a blob;
//! - an [`Intake`] takes blobs from peers, and tells nothing of what is held;
//! - an [`Operator`] sees and changes everything. Serving code never holds one.
//!
//! One connection writes, and each view reads from a snapshot of its own, so readers wait only for a takedown that is
//! overdue. A write that has returned is on disk: large blocks are synced to their pack before the SQLite commit that refers to them.
//! Everything here blocks; call it from threads that may.

mod database;
mod error;
mod exclusions;
mod folder;
mod gate;
mod index;
mod losses;
mod masks;
mod mirror;
mod model;
mod opening;
mod operator;
mod outsiders;
mod packs;
mod platform;
mod redirects;
mod search;
mod settings;
mod sites;
mod sql;
mod store;
mod turns;

pub use self::{
    error::{Damage, Error, Result},
    exclusions::{Client, Exclusion},
    gate::*,
    index::{Arrival, Outcome, Refusal, Source, Verified},
    losses::Loss,
    masks::{DenylistReport, Mask, MaskRequest, MaskState, MaskTarget, Masked, RequestStatus},
    mirror::*,
    model::{Clock, Standing, Status},
    operator::{
        BackedUp, Bequest, BlobInfo, CheckReport, Collected, Explanation, Fate, Garbage, GrantInfo, Handover,
        KeptAnchor, Need, Operator, QuotaUse, Reader, Readership, RecordInfo, Step, Unguarded,
    },
    outsiders::UnportableBlob,
    packs::RemoteBlocks,
    redirects::{Destination, Followed, MAX_REDIRECTS},
    search::*,
    settings::{HomeReason, Policy, Pushers},
    sites::{SITE_STALE_AFTER, SiteAnswer, SitePeer, Sites},
    store::{Intake, Store},
};

/// Plumbing for Scrim's other crates. It is promised to nobody, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::operator::{Effects, LocalWrites, Opening, Parcels, Proposal, Was};
    pub use crate::search::likeness::{Likeness, PublicText};
    /// The calls on files that differ by platform.
    pub mod platform {
        pub use crate::platform::*;
    }

    pub use crate::{
        folder::{
            aside::set_aside,
            scratch::Scratch,
            survey::{holds_a_store, require_writable},
        },
        index::Feed,
        operator::Staged,
        store::SearchUpdater,
    };
}

/// The present time.
pub fn now() -> scrim_proto::Millis {
    let elapsed = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    elapsed.as_millis().try_into().unwrap_or(i64::MAX)
}
