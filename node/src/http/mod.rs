//! What the site's listener and the operator's have in common.

#[cfg(feature = "http")]
mod failure;
mod headers;
#[cfg(feature = "http")]
mod listener;
#[cfg(feature = "http")]
mod seats;

pub(crate) use self::headers::{bearer, canonical_host, host_name, single};
#[cfg(feature = "http")]
pub(crate) use self::{failure::Failure, listener::Listener};
