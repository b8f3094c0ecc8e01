//! Keeps exactly the live, unmasked public files in a bucket, and purges caches of what stops being live.
//!
//! The ledger in the index says what is outdated, so the work resumes after a crash. Withdrawals and uploads run
//! side by side: a takedown never waits for a large file.

mod apply;
mod audit;
mod config;
mod purge;
mod purge_requests;
mod state;
mod upkeep;
mod upload;

pub(crate) use self::upkeep::MirrorUpkeep;
pub use self::{config::MirrorConfig, upkeep::MirrorStatus};
