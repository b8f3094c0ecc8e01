//! Moving blobs between nodes: pulls, pushes, subscriptions, and the outbox of local writes.

mod courier;
mod feeds;
mod follower;
mod leads;
mod ledger;
mod outbox;
mod pull;
mod push;
mod registration;
mod remote;
mod shortfall;
mod subscriptions;
mod syncer;

pub use self::{
    follower::SubscriptionStatus,
    ledger::{Obstacle, Undelivered},
    pull::Pulled,
    push::Pushed,
    registration::RegistrationLink,
    shortfall::Shortfall,
    syncer::SyncOptions,
};
pub(crate) use self::{
    outbox::Outbox,
    registration::{Registered, Registrar, Registration},
    remote::Remote,
    subscriptions::Subscriptions,
    syncer::Syncer,
};
