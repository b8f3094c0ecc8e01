//! The client for S3. `object_store` makes and signs its requests, with the keys and over the transport from here.

mod client;
mod endpoint;
mod keys;
mod role;
mod transport;
mod xml;

pub(super) use self::client::{Patience, S3};
