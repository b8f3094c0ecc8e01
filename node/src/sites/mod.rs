//! Which peer a space's `siteUrl` names, and which resource a web URL does.

mod fetch;
mod locate;
mod report;
mod resolver;
mod web_address;

pub(crate) use self::resolver::{Resolver, keep_resolved};
pub use self::{fetch::site_peer_id, locate::Located, report::SiteReport, web_address::WebAddress};
