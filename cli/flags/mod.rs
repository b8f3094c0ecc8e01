//! The flags of `serve`, by the part of the node that they set.

pub(crate) mod mirror;
pub(crate) mod replicas;
pub(crate) mod search;
pub(crate) mod web;
