//! A blob node for the Seed Hypermedia network that knows who may read each blob.
//!
//! A [`Node`] owns a data folder. An [`Author`] writes as one of its keys, a [`Viewer`] reads as one [`Subject`], and
//! [`Node::serve`] puts it on the network. Whatever a call has acknowledged is on disk.
//!
//! Whoever holds the `Node` is its operator, and sees everything. Give other code only an `Author` or a `Viewer`.

// What only a feature's code uses stays in without it, so that `cfg`s are few.
#![cfg_attr(not(all(feature = "inspector", feature = "s3")), allow(unused))]

mod address;
mod archive;
mod backoff;
mod backup;
mod batches;
mod blocks;
mod buckets;
mod config;
mod error;
mod exclusions;
mod exposure;
mod folder;
mod http;
mod identity;
mod ingest;
#[cfg(feature = "inspector")]
mod inspector;
mod key_files;
mod keys;
mod metrics;
mod mirror;
mod node;
mod open_files;
mod p2p;
mod progress;
mod reader;
mod reading;
mod replicas;
mod seed_daemon;
mod settings;
mod shortcuts;
mod sites;
mod sync;
mod tasks;
#[cfg(test)]
mod tests;
#[cfg_attr(not(feature = "http"), path = "web/without_routes.rs")]
mod web;
mod writing;

#[doc(inline)]
pub use scrim_proto::{Cid, Principal, Resource, Visibility};
#[doc(inline)]
pub use scrim_storage::Subject;

pub use self::{
    config::Config,
    error::{Error, Result},
    node::Node,
    reading::Viewer,
    writing::{Author, Draft},
};

/// What a [`Viewer`] gives: documents, comments, files, search results and changes.
pub mod read {
    pub use scrim_proto::{blob::Content, document::Document};
    pub use scrim_storage::{
        Account, Activity, ActivityFilter, Among, ChangeInfo, Citation, Citer, CommentState, Concealed, ContactState,
        Depth, Destination, DocumentState, Edition, Event, EventKind, Filter, Followed, Found, GrantState, Hit,
        HitKind, Hits, MAX_REDIRECTS, Masked, Paging, RecordId, Remark, Shown, Thread, Update,
    };

    pub use crate::reading::{Changes, FileStream, Heard};
}

/// Keys, and what an [`Author`] takes and gives.
pub mod write {
    pub use scrim_proto::{
        AccountKey, Signer, Space,
        blob::{Profile, Role},
        markdown::{Notice, NoticeKind},
        merge::Conflict,
    };
    pub use scrim_storage::Reader;

    #[doc(hidden)]
    pub use crate::writing::is_markdown;
    pub use crate::{
        exposure::Exposure,
        keys::Keys,
        writing::{
            CommentOn, Commented, DroppedRef, LinkedFile, MAX_MARKDOWN_BYTES, MAX_PICTURE_BYTES, Preview, Previewed,
            ProfileEdit, Profiled, Published, Revocation,
        },
    };
}

/// Other nodes: their addresses, pulls, pushes and subscriptions.
pub mod peers {
    pub use libp2p::{Multiaddr, PeerId};

    pub use crate::{
        address::PeerAddress,
        node::PeerStatus,
        sites::{Located, SiteReport, WebAddress, site_peer_id},
        sync::{Obstacle, Pulled, Pushed, Shortfall, SubscriptionStatus, SyncOptions, Undelivered},
    };
}

/// The parts of a [`Config`], and the tokens and links that its HTTP routes take.
pub mod serve {
    pub use crate::{
        config::{Listening, ScaleConfig},
        mirror::MirrorConfig,
        reading::SearchConfig,
        sync::RegistrationLink,
        web::{Collection, SignInLink, Token, WebConfig},
    };
}

/// The operator's work: settings, masks, archives and upkeep.
pub mod operate {
    pub use scrim_storage::{
        BackedUp, Client, Damage, Error as StorageError, Explanation, GrantInfo, HomeReason, KeptAnchor, Loss,
        MaskState, MaskTarget, Operator, Policy, Pushers, Readership, Unguarded, UnportableBlob,
    };

    pub use crate::{
        archive::{Exported, Reading, Trust},
        batches::Imported,
        blocks::BlockPlaces,
        buckets::Location,
        mirror::MirrorStatus,
        node::{Repaired, Status},
        progress::Progress,
        seed_daemon::{MovedIn, TakenPeerKey},
        settings::Settings,
    };
}

// The paths of release 0.1.0, which go on compiling. Nothing is added to this list.
#[doc(hidden)]
pub use {
    self::{
        operate::{
            BlockPlaces, Exported, Imported, Location, MirrorStatus, Progress, Reading, Settings, Status, Trust,
        },
        peers::{
            Multiaddr, PeerAddress, PeerId, PeerStatus, Pulled, Pushed, SubscriptionStatus, SyncOptions, site_peer_id,
        },
        read::{Changes, CommentState, Depth, DocumentState, FileStream, Heard, Update},
        serve::{Collection, Listening, MirrorConfig, ScaleConfig, SearchConfig, Token, WebConfig},
        write::{
            AccountKey, CommentOn, Commented, Exposure, Keys, LinkedFile, MAX_MARKDOWN_BYTES, Published, Role, Space,
        },
    },
    scrim_proto as proto, scrim_storage as storage,
};

/// Runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

/// Runs the examples of the guide to embedding.
#[cfg(doctest)]
#[doc = include_str!("../../docs/guides/embed.md")]
struct EmbeddingGuide;
