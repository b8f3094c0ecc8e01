//! A reconciliation message, taken as the callee and as the caller.

#![no_main]

use std::sync::LazyLock;

use bytes::Bytes;
use scrim_proto::{
    rbsr::{self, Item, Set},
    wire::{Bounded, ReconcileBlobsRequest, ReconcileBlobsResponse},
};

static SET: LazyLock<Set> =
    LazyLock::new(|| (0..700u16).map(|n| Item { ts: i64::from(n / 7), cid: n.to_le_bytes().into() }).collect());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let data = Bytes::copy_from_slice(data);
    if let Ok(request) = ReconcileBlobsRequest::decode_bounded(data.clone())
        && let Ok(reply) = rbsr::answer(&SET, &request.ranges)
    {
        assert!(reply.iter().map(|range| range.values.len()).sum::<usize>() <= SET.len());
    }
    if let Ok(response) = ReconcileBlobsResponse::decode_bounded(data) {
        let mut lacking = Vec::new();
        if let Ok(next) = rbsr::proceed(&SET, &response.ranges, &mut lacking) {
            assert!(rbsr::answer(&SET, &next).is_ok());
        }
        assert!(lacking.len() <= response.ranges.iter().map(|range| range.values.len()).sum());
    }
});
