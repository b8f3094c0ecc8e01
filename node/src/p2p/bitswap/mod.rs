//! Bitswap over libp2p streams. `server` answers a peer's wants through its view, and `client` fetches from one peer.

mod client;
mod inbound;
mod server;

pub(crate) use self::{
    client::{Fetch, Fetched},
    inbound::read_messages,
    server::answer_wants,
};
