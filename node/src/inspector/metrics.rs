//! The metrics' names and text.

use prometheus_client::{
    encoding::text,
    metrics::{counter::ConstCounter, gauge::ConstGauge},
    registry::Registry,
};
use scrim_storage::Operator;

use crate::p2p::Serving;

/// What strangers use of the quota. Nobody is named, since the metrics need no token.
pub(super) struct Quota {
    used: u64,
    largest_share: u64,
}

impl Quota {
    pub(super) fn read(operator: &Operator) -> scrim_storage::Result<Self> {
        let largest_share = operator.quota_users()?.first().map_or(0, |user| user.bytes);
        Ok(Self { used: operator.quota_used()?, largest_share })
    }
}

/// The metrics now, in the OpenMetrics text format.
pub(super) fn render(serving: &Serving, quota: Option<Quota>) -> String {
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
        ("blocks_cache_hits", "Blocks of the object store read from the local cache", &metrics.blocks.cache_hits),
        ("blocks_cache_misses", "Blocks asked of the object store", &metrics.blocks.cache_misses),
        ("block_store_failures", "Calls to the object store that failed", &metrics.blocks.store_failures),
        ("mirror_uploads", "Files put in the mirror", &metrics.mirror.uploads),
        ("mirror_removals", "Files removed from the mirror", &metrics.mirror.removals),
        ("mirror_failures", "Uploads, removals and purges that failed", &metrics.mirror.failures),
    ] {
        registry.register(name, help, counter.clone());
    }
    for (name, help, gauge) in [
        ("mirror_outdated", "Files that have yet to enter or leave the mirror", &metrics.mirror.outdated),
        ("mirror_unpurged", "Blobs whose last purge is still to come", &metrics.mirror.unpurged),
        ("mirror_failing", "Outdated or unpurged blobs whose last try failed", &metrics.mirror.failing),
        ("replica_lag_milliseconds", "The age of the last heartbeat that this replica has", &metrics.replica_lag),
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
    if let Some(Quota { used, largest_share }) = quota {
        for (name, help, value) in [
            ("quota_used_bytes", "What counts against the quota", used),
            ("quota_largest_share_bytes", "The most that one sender or address uses of it", largest_share),
        ] {
            registry.register(name, help, ConstGauge::new(value.cast_signed()));
        }
    }
    let mut output = String::new();
    text::encode(&mut output, &registry).expect("a string takes every write");
    output
}
