//! The node among its peers: the swarm, Bitswap and gRPC.
//!
//! Everything here works from `Serving`, which reads through a peer's view and has no operator and no account key.

mod behaviour;
mod bitswap;
mod channel;
mod connections;
mod dialable;
mod download;
mod driver;
mod guests;
mod lazy_network;
mod network;
mod peer;
mod push_plan;
mod rpc;
mod sender;
mod serving;
mod sessions;
mod streams;
mod take_push;
mod tls;
mod txt_records;

pub(crate) use self::{
    behaviour::SwarmConfig, download::Download, lazy_network::LazyNetwork, network::Network, rpc::Caller,
    serving::Serving,
};

#[cfg(test)]
pub(crate) use self::{bitswap::Fetch, rpc::names, sender::Sender};
