//! Which peer a space's `siteUrl` names.

mod fetch;
mod resolver;

pub use self::fetch::site_peer_id;
pub(crate) use self::resolver::{Resolver, keep_resolved};
