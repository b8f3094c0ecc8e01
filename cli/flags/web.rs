//! Flags of `serve` for the site's HTTP routes.

use std::time::Duration;

use anyhow::Result;
use scrim_node::{Collection, Config, WebConfig};

use crate::values;

#[derive(clap::Args)]
pub(crate) struct WebFlags {
    /// How long a cache may keep a public file or page, and so outlast its withdrawal; 0 forbids it [default: 60s]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    cache_life: Option<Duration>,
    /// Let a cache keep a public file for 48 weeks, so that only a purge takes it back
    #[arg(long)]
    cache_immutable: bool,
    /// Believe the X-Forwarded-For and X-Forwarded-Host of this address or range
    #[arg(long, value_name = "CIDR", value_parser = |text: &str| WebConfig::default().trust_proxy(text).map(|()| text.to_owned()))]
    trusted_proxy: Vec<String>,
    /// Serve a resource, and all below it, under a host name. Hosts not named then serve nothing, or what `*` does
    #[arg(long, value_name = "HOST=RESOURCE")]
    collection: Vec<Collection>,
    /// Show the documents of every space that the node holds as pages, and not only those of its home spaces
    #[arg(long)]
    all_spaces: bool,
}

impl WebFlags {
    pub(crate) fn apply(&self, config: &mut Config) -> Result<()> {
        let web = &mut config.web;
        web.cache_life = self.cache_life.unwrap_or(web.cache_life);
        web.cache_immutable = self.cache_immutable;
        web.all_spaces = self.all_spaces;
        web.collections.clone_from(&self.collection);
        Ok(self.trusted_proxy.iter().try_for_each(|range| web.trust_proxy(range))?)
    }
}
