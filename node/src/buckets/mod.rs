//! Object stores, in S3 or a folder: how one is named, and a client for it.

mod apart;
mod bucket;
mod credentials;
mod location;
mod outbound;
#[cfg(feature = "s3")]
mod s3;

pub use self::location::Location;
pub(crate) use self::{
    apart::{MIRROR_LOCATION, keep_apart, last_mirror},
    bucket::{Bucket, Purpose},
    credentials::purge_token,
    location::{Place, http_url},
    outbound::{Route, short_body},
};
