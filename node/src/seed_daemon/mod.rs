//! Moves in from the data folder of Seed's daemon, which is only ever read.

mod database;
mod import;
mod peer_key;

pub use self::{import::MovedIn, peer_key::TakenPeerKey};
pub(crate) use self::{import::import, peer_key::SeedPeerKey};
