//! The flags of `serve` for replicas and their primary.

use std::time::Duration;

use scrim_node::Config;

use crate::values;

#[derive(clap::Args)]
pub(crate) struct ReplicaFlags {
    /// Note in the index this often that the node is alive, which its replicas need
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    heartbeat: Option<Duration>,
    /// Serve HTTP and search, read-only, from an index.db that another program copies from a primary
    #[arg(long)]
    pub(crate) replica: bool,
    /// Stop serving as a replica when the last heartbeat is this old [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    stale_after: Option<Duration>,
}

impl ReplicaFlags {
    pub(crate) fn apply(&self, config: &mut Config) {
        config.scale.heartbeat = self.heartbeat;
        config.scale.stale_after = self.stale_after.unwrap_or(config.scale.stale_after);
    }
}
