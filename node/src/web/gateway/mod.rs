//! `/ipfs/CID[/path]`: a path and trustless gateway, as at specs.ipfs.tech/http-gateways.
//!
//! `ask` reads the request. `plan` takes every block of the answer through the gate before anything is said, so a
//! refusal is a status and not a broken stream. `body` then takes each through the gate again as it is sent. A small
//! public file then goes on the site's shelf.
//!
//! A CID keeps the version that the request or the link gave it, since that is what a reader looks for. Only the gate
//! is asked in version 1.

mod answer;
mod ask;
mod blocks;
mod body;
mod descent;
mod format;
mod listing;
mod media;
mod plan;
mod ranges;
mod reach;
mod sniff;
mod tar_paths;
mod tar_writer;
mod walk;

pub(super) use self::answer::answer;
