//! A blob node for the Seed Hypermedia network that knows who may read each blob.
//!
//! A [`Node`] owns a data folder: its blobs, its keys and its peer id. [`Node::serve`] puts it on the network with
//! a [`Config`]. Whatever a call has acknowledged is on disk, and survives a crash. What peers have proved is kept in
//! memory, and ends with their last connection.
//!
//! The code that answers peers and HTTP requests can read only through a view of one [`Subject`]. The program that
//! embeds the node is its operator, and [`Node::operator`] sees everything.

mod archive;
mod bitswap;
mod config;
mod documents;
mod error;
mod folder;
mod http;
mod ingest;
mod keys;
mod metrics;
mod net;
mod node;
mod reader;
mod rpc;
mod scale;
mod search;
mod serving;
mod settings;
mod sites;
mod status;
mod sync;
#[cfg(test)]
mod tests;

pub use libp2p::{Multiaddr, PeerId};
pub use scrim_proto::{self as proto, AccountKey, Cid, Principal, Resource, Space, Visibility};
pub use scrim_storage::{self as storage, Depth, Subject};

pub use self::{
    archive::{Exported, Imported, Reading, Trust},
    config::{Config, Listening},
    documents::*,
    error::{Error, Result},
    http::*,
    keys::Keys,
    net::PeerAddress,
    node::Node,
    scale::*,
    search::*,
    settings::Settings,
    status::{PeerStatus, Status, SubscriptionStatus},
    sync::{Progress, Pulled, Pushed, SyncOptions},
};

/// Runs the README's example.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
