//! A blob node for the Seed Hypermedia network that knows who may read each blob.
//!
//! A [`Node`] owns a data folder: its blobs, its keys and its peer id. [`Node::serve`] puts it on the network with
//! a [`Config`]. Whatever a call has acknowledged is on disk, and survives a crash. What peers have proved is kept in
//! memory, and ends with their last connection.
//!
//! The code that answers peers and HTTP requests can read only through a view of one [`Subject`]. The program that
//! embeds the node is its operator, and [`Node::operator`] sees everything.

mod address;
mod archive;
mod backoff;
mod backup;
mod blocks;
mod buckets;
mod config;
mod error;
mod folder;
mod http;
mod ingest;
mod inspector;
mod keys;
mod metrics;
mod mirror;
mod node;
mod p2p;
mod progress;
mod reader;
mod reading;
mod replicas;
mod settings;
mod sites;
mod sync;
mod tasks;
#[cfg(test)]
mod tests;
mod web;
mod writing;

pub use libp2p::{Multiaddr, PeerId};
pub use scrim_proto::{self as proto, AccountKey, Cid, Principal, Resource, Space, Visibility, blob::Role};
pub use scrim_storage::{self as storage, CommentState, Depth, DocumentState, Subject, Update};

pub use self::{
    address::PeerAddress,
    archive::{Exported, Imported, Reading, Trust},
    blocks::BlockPlaces,
    buckets::Location,
    config::{Config, Listening, ScaleConfig},
    error::{Error, Result},
    keys::Keys,
    mirror::{MirrorConfig, MirrorStatus},
    node::{Node, PeerStatus, Status},
    progress::Progress,
    reading::{Changes, FileStream, Heard, SearchConfig, Viewer},
    settings::Settings,
    sites::site_peer_id,
    sync::{Pulled, Pushed, SubscriptionStatus, SyncOptions},
    web::{Collection, Token, WebConfig},
    writing::{Author, CommentOn, Commented, Draft, Exposure, LinkedFile, MAX_MARKDOWN_BYTES, Published},
};

/// Runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
