//! Prometheus metrics. They count private blobs too, so only the operator's listener shows them.

use prometheus_client::metrics::{
    counter::Counter,
    gauge::Gauge,
    histogram::{Histogram, exponential_buckets},
};

pub(crate) struct Metrics {
    pub(crate) blobs_served: Counter,
    pub(crate) blobs_refused: Counter,
    pub(crate) bytes_served: Counter,
    pub(crate) blobs_received: Counter,
    pub(crate) blocks_unasked: Counter,
    pub(crate) allowlist_hits: Counter,
    pub(crate) site_cache_hits: Counter,
    pub(crate) site_lookups: Counter,
    pub(crate) sync_failures: Counter,
    pub(crate) sync_seconds: Histogram,
    pub(crate) blocks: BlockMetrics,
    pub(crate) mirror: MirrorMetrics,
    pub(crate) replica_lag: Gauge,
}

#[derive(Default)]
pub(crate) struct BlockMetrics {
    pub(crate) cache_hits: Counter,
    pub(crate) cache_misses: Counter,
    pub(crate) store_failures: Counter,
}

#[derive(Default)]
pub(crate) struct MirrorMetrics {
    pub(crate) uploads: Counter,
    pub(crate) removals: Counter,
    pub(crate) failures: Counter,
    pub(crate) outdated: Gauge,
    pub(crate) unpurged: Gauge,
    pub(crate) failing: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            blobs_served: Counter::default(),
            blobs_refused: Counter::default(),
            bytes_served: Counter::default(),
            blobs_received: Counter::default(),
            blocks_unasked: Counter::default(),
            allowlist_hits: Counter::default(),
            site_cache_hits: Counter::default(),
            site_lookups: Counter::default(),
            sync_failures: Counter::default(),
            sync_seconds: Histogram::new(exponential_buckets(0.001, 4.0, 10)),
            blocks: BlockMetrics::default(),
            mirror: MirrorMetrics::default(),
            replica_lag: Gauge::default(),
        }
    }
}
