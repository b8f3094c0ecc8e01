//! An object store, a public mirror, caches and replicas.

use scrim_proto::Cid;

use crate::{Config, Node, Result};

/// The engines that a large site adds.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ScaleConfig {}

/// What the site's HTTP routes need to know of those engines.
#[derive(Clone)]
pub(crate) struct Edge {}

impl Edge {
    /// Why the node must not serve now, if it must not.
    pub(crate) fn outage(&self) -> Option<&'static str> {
        None
    }

    /// The URL of a file in the mirror, if it is current there. The caller has checked that the public may read it.
    pub(crate) async fn mirror_url(&self, _file: &Cid) -> Option<String> {
        None
    }
}

/// Starts the engines that are set.
pub(crate) async fn start(_node: &Node, _config: &Config) -> Result<Edge> {
    Ok(Edge {})
}
