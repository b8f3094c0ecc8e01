//! Flags of `serve`.

use anyhow::Result;
use scrim_node::Config;

#[derive(clap::Args)]
pub(crate) struct SearchFlags {}

impl SearchFlags {
    pub(crate) fn apply(&self, _config: &mut Config) -> Result<()> {
        Ok(())
    }
}
