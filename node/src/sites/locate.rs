//! From a web URL to a resource, and the site that says that it has it.

use scrim_proto::{Resource, text::excerpt};

use super::{
    resolver::Resolver,
    web_address::{WebAddress, resource_of_header},
};
use crate::error::{Error, Result};

/// What a URL leads to, by its server's own word.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Located {
    /// The document.
    pub resource: Resource,
    /// The URL of the site that shows it, which need not be its space's own.
    pub site: String,
}

impl Resolver {
    pub(crate) async fn locate(&self, url: &WebAddress) -> Result<Located> {
        if let Some((site, resource)) = url.spelled_out() {
            return Ok(Located { resource: resource?, site });
        }
        let refuse = |cause: &str| Error::Request(format!("{:?} names no document: {cause}", excerpt(url.0.as_str())));
        let unreachable = |cause| Error::UrlUnreachable { url: url.0.to_string(), cause };
        let page = |id: String| {
            let resource = resource_of_header(&id).map_err(|error| refuse(&error.to_string()))?;
            Ok(Located { resource, site: url.origin() })
        };
        let bare = url.0.path() == "/";
        if !bare && let Some(id) = self.page_id(&url.0).await.map_err(unreachable)? {
            return page(id);
        }
        // A site's URL may have a path too.
        let config = match self.config(&url.as_site()).await {
            Ok(config) => config,
            Err(cause) if bare => return Err(unreachable(format!("its /hm/api/config fails: {cause}"))),
            Err(_) => return Err(refuse("its server gives no X-Hypermedia-Id for it")),
        };
        match (config.registered, &config.hosted[..]) {
            (Some(space), _) | (None, &[space]) => Ok(Located { resource: Resource::home(space), site: url.as_site() }),
            _ => match self.page_id(&url.0).await {
                Ok(Some(id)) => page(id),
                _ => Err(refuse(&format!("the site names no space of its own; give {}/hm/SPACE", url.as_site()))),
            },
        }
    }
}
