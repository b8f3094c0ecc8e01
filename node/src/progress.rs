//! How long work tells of itself.

use std::sync::Arc;

/// Hears how much is done, and of how much, as far as that is known.
pub type Progress = Arc<dyn Fn(u64, u64) + Send + Sync>;
