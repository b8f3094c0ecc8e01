//! Search and listings.

use crate::Node;

/// What search and listings show to the public.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SearchConfig {}

/// Starts to keep the search index up to date.
pub(crate) fn start(_node: &Node) {}
