//! What the site's listener and the operator's have in common.

mod failure;
mod headers;
mod listener;

pub(crate) use self::{
    failure::Failure,
    headers::{bearer, canonical_host, host_name, single},
    listener::Listener,
};
