//! Prometheus metrics. They count private blobs too, so only the operator's listener shows them.

#[cfg(feature = "inspector")]
use prometheus_client::metrics::{
    counter::Counter,
    gauge::Gauge,
    histogram::{Histogram, exponential_buckets},
};

#[cfg(not(feature = "inspector"))]
use self::unread::*;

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

/// Without the inspector nobody can read a metric, so none is kept.
#[cfg(not(feature = "inspector"))]
mod unread {
    pub(crate) use self::{Unread as Counter, Unread as Gauge, Unread as Histogram};

    #[derive(Clone, Default)]
    pub(crate) struct Unread(());

    impl Unread {
        pub(crate) fn new(_buckets: Self) -> Self {
            Self(())
        }
        pub(crate) fn inc(&self) -> u64 {
            0
        }
        pub(crate) fn inc_by(&self, _: u64) -> u64 {
            0
        }
        pub(crate) fn set(&self, _: i64) {}
        pub(crate) fn observe(&self, _: f64) {}
    }

    pub(super) fn exponential_buckets(_start: f64, _factor: f64, _count: u16) -> Unread {
        Unread(())
    }
}
