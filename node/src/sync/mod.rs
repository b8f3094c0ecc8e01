//! Moving blobs between nodes: pulls, pushes, subscriptions, and the outbox of local writes.

mod feeds;
mod follower;
mod outbox;
mod pull;
mod push;
mod subscriptions;
mod syncer;

pub use self::{follower::SubscriptionStatus, pull::Pulled, push::Pushed, syncer::SyncOptions};
pub(crate) use self::{outbox::Outbox, subscriptions::Subscriptions, syncer::Syncer};
