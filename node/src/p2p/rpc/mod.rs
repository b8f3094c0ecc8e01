//! gRPC on the Hypermedia stream. The caller's identity is the stream's peer.

mod client;
mod codec;
mod methods;
pub(crate) mod names;
mod server;

pub(crate) use self::{client::Caller, server::answer_calls};
