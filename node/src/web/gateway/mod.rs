//! `/ipfs/CID[/path]`: a path and trustless gateway, as at specs.ipfs.tech/http-gateways.
//!
//! `ask` reads the request. `plan` takes every block of the answer through the gate before anything is said, so a
//! refusal is a status and not a broken stream. `body` then takes each through the gate again as it is sent.

mod answer;
mod ask;
mod blocks;
mod body;
mod listing;
mod media;
mod plan;
mod walk;

pub(super) use self::answer::answer;
