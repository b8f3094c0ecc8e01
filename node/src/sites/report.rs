//! What a space's site says of itself, for warnings.

use scrim_proto::Space;

use super::resolver::Resolver;

/// What the site of a space answers now. It is the site's own word.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SiteReport {
    /// The space's `siteUrl`.
    pub url: String,
    /// Its peer id, or why it could not be asked.
    pub peer: Result<String, String>,
    /// Whether it says that it is this space's site. A Scrim node that does not has no link guard for the space.
    pub hosts_space: bool,
    /// Whether it says so as Scrim does, and so keeps a writer to its path and knows revocations.
    pub is_scrim: bool,
}

impl Resolver {
    pub(crate) async fn report(&self, space: Space, url: String) -> SiteReport {
        let config = self.config(&url).await;
        let is_scrim = config.as_ref().is_ok_and(|config| config.hosted.contains(&space));
        let hosts_space = is_scrim || config.as_ref().is_ok_and(|config| config.registered == Some(space));
        SiteReport { url, peer: config.map(|config| config.peer.id), hosts_space, is_scrim }
    }
}
