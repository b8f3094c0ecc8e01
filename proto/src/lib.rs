//! What is on the Hypermedia network's wire. Nothing here opens a socket or a file, or reads a clock.
//!
//! A [`Block`] is bytes that match their [`Cid`]. A [`Blob`] is a block that a [`Principal`] signed; it says which
//! [`Resource`] it is about, and what it links to. [`rbsr`] finds the difference between two sets of blocks.

pub mod auth;
pub mod bitswap;
pub mod blob;
pub mod block;
pub mod car;
mod cbor;
#[doc(hidden)]
pub mod clients;
pub mod dagpb;
pub mod denylist;
pub mod document;
mod ed25519;
mod key;
pub mod key_file;
pub mod markdown;
#[doc(hidden)]
pub mod merge;
mod portable;
mod principal;
pub mod rbsr;
mod resource;
#[cfg(feature = "scene")]
pub mod scene;
pub mod text;
pub mod unixfs;
pub mod wire;
mod yaml;

pub use blob::{Blob, Kind, Visibility};
pub use block::Block;
pub use cid::Cid;
pub use key::{AccountKey, PhraseError};
pub use portable::Unportable;
pub use principal::{Principal, PrincipalError, Signature, Signer, Space};
pub use resource::{Resource, ResourceError, path_within};

/// Milliseconds since the Unix epoch.
pub type Millis = i64;

/// Implements serde for a type through its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
use serde_as_text;
