//! The operator's settings for the site's routes.

use std::{str::FromStr, time::Duration};

use ipnet::IpNet;
use scrim_proto::{Resource, text::excerpt};

use crate::{
    error::{Error, Result},
    http::canonical_host,
};

const MAX_CACHE_LIFE: Duration = Duration::from_secs(86_400);
/// The host of a collection that stands for every host without one of its own.
const ANY_HOST: &str = "*";

/// How the HTTP routes behave.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct WebConfig {
    /// How long a cache may keep a public answer: a minute unless set, and a day at most. Zero forbids it.
    pub cache_life: Duration,
    /// Whether a cache may keep a public file for good instead, so that only a purge takes it back.
    pub cache_immutable: bool,
    /// What each host name serves. If there are any, a host that has none serves nothing.
    pub collections: Vec<Collection>,
    /// Whether every space that the node holds has pages, and not only its home spaces.
    pub all_spaces: bool,
    trusted_proxies: Vec<IpNet>,
}

impl Default for WebConfig {
    fn default() -> Self {
        Self {
            cache_life: Duration::from_secs(60),
            cache_immutable: false,
            collections: Vec::new(),
            all_spaces: false,
            trusted_proxies: Vec::new(),
        }
    }
}

impl WebConfig {
    /// Believes the `X-Forwarded-For` and `X-Forwarded-Host` of an address, or of a range such as `10.0.0.0/8`.
    pub fn trust_proxy(&mut self, range: &str) -> Result<()> {
        let Ok(scrim_storage::Client::Addresses(range)) = range.trim().parse() else {
            return Err(Error::Request(format!("{:?} is not an address or a range like 10.0.0.0/8", excerpt(range))));
        };
        self.trusted_proxies.push(range);
        Ok(())
    }

    pub(super) fn trusts(&self, address: std::net::IpAddr) -> bool {
        self.trusted_proxies.iter().any(|range| range.contains(&address))
    }

    pub(super) fn trusts_any(&self) -> bool {
        !self.trusted_proxies.is_empty()
    }

    /// Whether a proxy's word on the host can change an answer.
    pub(super) fn varies_by_forwarded_host(&self) -> bool {
        !self.collections.is_empty() && self.trusts_any()
    }

    /// The resources that exist under a host name, or `None` for all.
    pub(super) fn within(&self, host: Option<&str>) -> Option<Vec<Resource>> {
        let of = |host: Option<&str>| -> Vec<Resource> {
            let named = self.collections.iter().filter(|collection| Some(collection.host.as_str()) == host);
            named.map(|collection| collection.resource.clone()).collect()
        };
        let own = Some(of(host)).filter(|own| !own.is_empty());
        (!self.collections.is_empty()).then(|| own.unwrap_or_else(|| of(Some(ANY_HOST))))
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cache_life > MAX_CACHE_LIFE {
            return Err(Error::request("the cache life is a day at most, since what is public can be withdrawn"));
        }
        Ok(())
    }
}

/// A resource that a host name serves, with all below it. It is read from `HOST=RESOURCE`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Collection {
    host: String,
    resource: Resource,
}

impl FromStr for Collection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = |cause: &str| Error::Request(format!("{:?} is not HOST=RESOURCE: {cause}", excerpt(text)));
        let (host, resource) = text.split_once('=').ok_or_else(|| wrong("it has no `=`"))?;
        let host = match host.trim() {
            ANY_HOST => Some(ANY_HOST.to_owned()),
            host if host.contains('*') => None,
            host => canonical_host(host),
        };
        let host = host.ok_or_else(|| wrong("give a host name with no scheme or port, or `*` alone"))?;
        let resource =
            resource.trim().parse().map_err(|error: scrim_proto::ResourceError| wrong(&error.to_string()))?;
        Ok(Self { host, resource })
    }
}
