//! The limits on repeated fields.

use prost::encoding::bytes;
use scrim_proto::wire::*;

fn field(number: u32, content: Vec<u8>) -> Vec<u8> {
    let mut encoded = Vec::new();
    bytes::encode(number, &content, &mut encoded);
    encoded
}

/// This many empty elements. Nested ones are spread over two parents, since a limit holds for the whole message.
fn elements(path: &[u32], count: usize) -> Vec<u8> {
    match *path {
        [number] => field(number, Vec::new()).repeat(count),
        [outer, inner] => [count / 2, count - count / 2].map(|share| field(outer, elements(&[inner], share))).concat(),
        _ => panic!("no limit lies this deep"),
    }
}

#[track_caller]
fn limit<M: Bounded>(path: &[u32], most: usize) {
    assert!(M::decode_bounded(elements(path, most).into()).is_ok());
    let over = M::decode_bounded(elements(path, most + 1).into());
    assert!(matches!(over, Err(WireError::TooMany(_, stated)) if stated == most));
}

#[test]
fn a_reconciliation_has_limited_filters_ranges_and_values() {
    limit::<ReconcileBlobsRequest>(&[1], MAX_FILTERS);
    limit::<ReconcileBlobsRequest>(&[1, 3], 16 * MAX_FILTERS);
    limit::<ReconcileBlobsRequest>(&[2], MAX_RANGES);
    limit::<ReconcileBlobsRequest>(&[2, 4], 262_144);
    limit::<ReconcileBlobsResponse>(&[1], MAX_RANGES);
    limit::<ReconcileBlobsResponse>(&[1, 4], 262_144);
}

#[test]
fn pushes_watches_and_listings_are_limited() {
    limit::<AnnounceBlobsRequest>(&[1], MAX_ANNOUNCED);
    limit::<WatchRequest>(&[1], MAX_FILTERS);
    limit::<ListSpacesResponse>(&[1], 262_144);
    limit::<ListPeersResponse>(&[1], MAX_RANGES);
    limit::<ListPeersResponse>(&[1, 2], 262_144);
}

#[test]
fn unknown_fields_do_not_count() {
    assert_eq!(WatchRequest::decode_bounded(elements(&[15], 2 * MAX_FILTERS).into()).unwrap(), WatchRequest::default());
}

#[test]
fn a_cut_message_is_malformed_whether_or_not_it_is_counted() {
    for count in [1, 2 * MAX_FILTERS] {
        let bytes = [elements(&[15], count), vec![0x0a, 5]].concat();
        assert!(matches!(WatchRequest::decode_bounded(bytes.into()), Err(WireError::Malformed(_))));
    }
}
