//! The flags of `serve` for the mirror and caches.

use std::time::Duration;

use anyhow::Result;
use scrim_node::Config;

use crate::{failure::Usage, values};

#[derive(clap::Args)]
pub(crate) struct MirrorFlags {
    /// Keep each live public file there, whole, under its CID: s3://BUCKET[/PREFIX] or file:///FOLDER
    #[arg(long, value_name = "URL")]
    mirror: Option<String>,
    /// Where the public reads the mirror; the gateway redirects there for files that are current
    #[arg(long, value_name = "URL")]
    mirror_url: Option<String>,
    /// Only log what would be uploaded, removed and purged
    #[arg(long)]
    mirror_dry_run: bool,
    /// A cache to send PURGE requests to when blobs stop being live
    #[arg(long, value_name = "URL")]
    purge: Vec<String>,
    /// A CDN's API to POST those blobs' URL prefixes to
    #[arg(long, value_name = "URL")]
    purge_api: Vec<String>,
    /// Where the public reads the gateway, for --purge-api
    #[arg(long, value_name = "URL")]
    gateway_url: Vec<String>,
    /// Purge once more after this long; make it longer than the replicas' --stale-after [default: 60s]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    purge_again: Option<Duration>,
}

impl MirrorFlags {
    pub(crate) fn apply(&self, config: &mut Config) -> Result<()> {
        let mirror = &mut config.scale.mirror;
        let location = self.mirror.as_deref().map(str::parse);
        // It is read here because clap quotes a value that it refuses, and this one may hold a password.
        mirror.location = location.transpose().map_err(|error| Usage(format!("--mirror: {error}")))?;
        mirror.public_url.clone_from(&self.mirror_url);
        mirror.dry_run = self.mirror_dry_run;
        mirror.purge.clone_from(&self.purge);
        mirror.purge_apis.clone_from(&self.purge_api);
        mirror.gateway_urls.clone_from(&self.gateway_url);
        mirror.purge_again = self.purge_again.unwrap_or(mirror.purge_again);

        Ok(())
    }
}
