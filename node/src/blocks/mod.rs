//! The block store: large blocks that live in a private bucket, with a cache on the local disk.

mod ahead;
mod cache;
mod offload;
mod remote;

pub use self::offload::BlockPlaces;
pub(crate) use self::offload::BlockStore;
