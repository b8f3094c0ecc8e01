//! The mirror's settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    buckets::{Location, http_url},
    error::{Error, Result},
};

/// The public mirror, and the caches in front of it and of the gateway.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MirrorConfig {
    /// Where to keep each live public file, whole, under its CID.
    pub location: Option<Location>,
    /// The URL at which the public reads that location. Without it the gateway never redirects.
    pub public_url: Option<String>,
    /// Caches that take a `PURGE` request with CIDs in its `Scrim-Purge` header.
    pub purge: Vec<String>,
    /// APIs that take a `POST` of `{"prefixes": […]}`.
    pub purge_apis: Vec<String>,
    /// The URLs at which the public reads the gateway, which those prefixes start with.
    pub gateway_urls: Vec<String>,
    /// How long after a change its last purge comes. Until then a replica that lags, or a response that is under
    /// way, can fill a cache again.
    pub purge_again: Duration,
    /// Only log what would be uploaded, removed and purged.
    pub dry_run: bool,
}

impl Default for MirrorConfig {
    fn default() -> Self {
        Self {
            location: None,
            public_url: None,
            purge: Vec::new(),
            purge_apis: Vec::new(),
            gateway_urls: Vec::new(),
            purge_again: Duration::from_secs(60),
            dry_run: false,
        }
    }
}

impl MirrorConfig {
    pub(super) fn purges(&self) -> bool {
        !self.purge.is_empty() || !self.purge_apis.is_empty()
    }

    /// Whether there is anything to keep up to date.
    pub(crate) fn is_set(&self) -> bool {
        self.location.is_some() || self.purges()
    }

    /// The same, with each URL checked and in its normal form.
    pub(crate) fn checked(&self) -> Result<Self> {
        if !self.purge_apis.is_empty() && self.gateway_urls.is_empty() {
            return Err(Error::request("a purge API needs to be told the gateway's URLs: give --gateway-url"));
        }
        let all = |what, urls: &[String]| urls.iter().map(|url| http_url(what, url)).collect::<Result<Vec<_>>>();
        Ok(Self {
            public_url: all("the mirror's public URL", self.public_url.as_slice())?.pop(),
            purge: all("a cache to purge", &self.purge)?,
            purge_apis: all("a purge API", &self.purge_apis)?,
            gateway_urls: all("the gateway's URL", &self.gateway_urls)?,
            ..self.clone()
        })
    }
}
