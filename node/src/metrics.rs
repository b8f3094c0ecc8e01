//! Prometheus metrics. They count private blobs too, so only the operator's listener shows them.

use prometheus_client::{
    encoding::text,
    metrics::{
        counter::{ConstCounter, Counter},
        gauge::{ConstGauge, Gauge},
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

use crate::serving::Serving;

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
    pub(crate) scale: ScaleMetrics,
}

#[derive(Default)]
pub(crate) struct ScaleMetrics {
    pub(crate) block_cache_hits: Counter,
    pub(crate) block_cache_misses: Counter,
    pub(crate) block_store_failures: Counter,
    pub(crate) mirror_uploads: Counter,
    pub(crate) mirror_removals: Counter,
    pub(crate) mirror_failures: Counter,
    pub(crate) mirror_outdated: Gauge,
    pub(crate) mirror_unpurged: Gauge,
    pub(crate) mirror_failing: Gauge,
    pub(crate) replica_lag: Gauge,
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
            scale: ScaleMetrics::default(),
        }
    }
}

/// The metrics now, in the OpenMetrics text format.
pub(crate) fn render(serving: &Serving) -> String {
    let (metrics, mut registry) = (&serving.metrics, Registry::with_prefix("scrim"));
    for (name, help, counter) in [
        ("blobs_served", "Blocks sent to peers", &metrics.blobs_served),
        (
            "blobs_refused",
            "Wants answered with DONT_HAVE, whether the block is absent or hidden",
            &metrics.blobs_refused,
        ),
        ("bytes_served", "Bytes of blocks sent to peers", &metrics.bytes_served),
        ("blobs_received", "Blocks received from peers", &metrics.blobs_received),
        ("blocks_unasked", "Blocks dropped because nobody asked for them", &metrics.blocks_unasked),
        ("allowlist_hits", "Wants decided by a peer's allowlist", &metrics.allowlist_hits),
        ("sites_cache_hits", "Site lookups answered from memory", &metrics.site_cache_hits),
        ("sites_cache_misses", "Site lookups that asked the site", &metrics.site_lookups),
        ("sync_failures", "Pulls that failed", &metrics.sync_failures),
        ("blocks_cache_hits", "Blocks of the object store read from the local cache", &metrics.scale.block_cache_hits),
        ("blocks_cache_misses", "Blocks asked of the object store", &metrics.scale.block_cache_misses),
        ("block_store_failures", "Calls to the object store that failed", &metrics.scale.block_store_failures),
        ("mirror_uploads", "Files put in the mirror", &metrics.scale.mirror_uploads),
        ("mirror_removals", "Files removed from the mirror", &metrics.scale.mirror_removals),
        ("mirror_failures", "Uploads, removals and purges that failed", &metrics.scale.mirror_failures),
    ] {
        registry.register(name, help, counter.clone());
    }
    for (name, help, gauge) in [
        ("mirror_outdated", "Files that have yet to enter or leave the mirror", &metrics.scale.mirror_outdated),
        ("mirror_unpurged", "Blobs whose last purge is still to come", &metrics.scale.mirror_unpurged),
        ("mirror_failing", "Outdated or unpurged blobs whose last try failed", &metrics.scale.mirror_failing),
        ("replica_lag_milliseconds", "The age of the last heartbeat that this replica has", &metrics.scale.replica_lag),
    ] {
        registry.register(name, help, gauge.clone());
    }
    for (cache, hits, misses) in serving.reader.gate.cache_counts() {
        registry.register(format!("{cache}_cache_hits"), format!("Uses of cached {cache}"), ConstCounter::new(hits));
        registry.register(
            format!("{cache}_cache_misses"),
            format!("Times that {cache} were built anew"),
            ConstCounter::new(misses),
        );
    }
    registry.register("sync_seconds", "How long pulls took", metrics.sync_seconds.clone());
    let peers = serving.peers.all();
    for (name, help, value) in [
        ("peers", "Connected peers", peers.len()),
        ("open_wants", "Wants that peers have open", peers.iter().map(|peer| peer.ledger.lock().len()).sum()),
        ("writer_queue_bytes", "Bytes from peers that wait to be committed", serving.ingester.queued_bytes()),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    let mut output = String::new();
    text::encode(&mut output, &registry).expect("a string takes every write");
    output
}
