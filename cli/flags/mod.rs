//! The flags of `serve`, by the part of the node that they set.

pub(crate) mod scale;
pub(crate) mod search;
pub(crate) mod web;
