//! Bitswap's frames, and the ledger of one peer's wants.

use bytes::Bytes;
use scrim_proto::{
    Block, Cid,
    bitswap::{Incoming, Ledger, MAX_OPEN_WANTS, Outgoing, Version, Want},
    block::{BLAKE2B_256, DAG_CBOR, DAG_PB, RAW, SHA2_256, digest},
    wire::WireError,
};

fn cid(number: usize) -> Cid {
    Cid::new_v1(RAW, digest(SHA2_256, &number.to_le_bytes()).unwrap())
}

fn want(number: usize) -> Want {
    Want { cid: cid(number), block: true, send_dont_have: true }
}

fn wanting(wants: impl IntoIterator<Item = Want>) -> Incoming {
    Incoming { wants: wants.into_iter().collect(), ..Incoming::default() }
}

fn cancelling(number: usize) -> Incoming {
    Incoming { cancels: vec![cid(number)], ..Incoming::default() }
}

fn ledger(wants: impl IntoIterator<Item = Want>) -> Ledger {
    let mut ledger = Ledger::default();
    ledger.receive(&wanting(wants));
    ledger
}

fn received(message: &Outgoing, version: Version) -> Incoming {
    let mut frame = Bytes::from(message.frame(version));
    assert_eq!(prost::decode_length_delimiter(&mut frame).unwrap(), frame.len());
    Incoming::decode(frame).unwrap()
}

#[test]
fn each_version_frames_a_block_and_a_presence_as_specified() {
    let (mut message, cid) = (Outgoing::default(), Cid::new_v1(RAW, digest(0, b"hi").unwrap()));
    message.block(cid, "hi".into());
    message.presence(&cid, false);
    let (payload, presence) =
        (&b"\x1a\x0a\x0a\x04\x01\x55\x00\x02\x12\x02hi"[..], b"\x22\x0a\x0a\x06\x01\x55\x00\x02hi\x10\x01");
    assert_eq!(message.frame(Version::V1_0), b"\x04\x12\x02hi");
    assert_eq!(message.frame(Version::V1_1), [&[12], payload].concat());
    assert_eq!(message.frame(Version::V1_2), [&[24], payload, presence].concat());
}

#[test]
fn wants_and_cancels_arrive_as_written_in_every_version() {
    let (mut message, v0) = (Outgoing::default(), Want { cid: Cid::new_v0(*cid(1).hash()).unwrap(), ..want(1) });
    assert!(message.is_empty());
    message.want(v0);
    message.cancel(&cid(2));
    for version in Version::ALL {
        assert_eq!(received(&message, version), Incoming { wants: vec![v0], ..cancelling(2) });
    }
}

#[test]
fn a_block_is_named_by_its_prefix_or_else_as_dag_pb() {
    let (mut message, block) = (Outgoing::default(), Block::new(DAG_CBOR, BLAKE2B_256, "data").unwrap());
    message.block(block.cid(), block.data().clone());
    let arrived = Version::ALL.map(|version| received(&message, version).payloads.remove(0).into_block().unwrap());
    assert_eq!(arrived, [block.clone(), block, Block::new(DAG_PB, SHA2_256, "data").unwrap()]);
}

#[test]
fn a_have_is_not_taken_for_a_dont_have() {
    let mut message = Outgoing::default();
    message.presence(&cid(1), true);
    message.presence(&cid(2), false);
    assert_eq!(received(&message, Version::V1_2).dont_haves, [cid(2)]);
}

#[test]
fn a_malformed_entry_is_left_out_and_a_malformed_message_is_refused() {
    let decode = |bytes: &[u8]| Incoming::decode(bytes.to_vec().into());
    assert_eq!(decode(b"\x0a\x05\x0a\x03\x0a\x01\x07\x1a\x03\x0a\x01\x01").unwrap(), Incoming::default());
    assert!(matches!(decode(b"\x0a\x05\x0a"), Err(WireError::Malformed(_))));
    assert!(decode(&b"\x22\x00".repeat(131_072)).is_ok());
    assert!(matches!(decode(&b"\x22\x00".repeat(131_073)), Err(WireError::TooMany("presences", _))));
}

#[test]
fn wants_are_due_once_oldest_first_and_end_when_met() {
    let mut ledger = ledger([1, 2, 1, 3].map(want));
    assert_eq!((ledger.due(2), ledger.due(9)), (vec![want(1), want(2)], vec![want(3)]));
    ledger.settle(&[1, 2, 3].map(want), &[true; 3]);
    assert!(ledger.is_empty());
}

#[test]
fn an_unmet_want_stays_open_and_hears_dont_have_only_once() {
    let mut ledger = ledger([want(1)]);
    let due = ledger.due(9);
    ledger.settle(&due, &[false]);
    assert_eq!(ledger.due(9), []);
    ledger.reconsider();
    assert_eq!(ledger.due(9), [Want { send_dont_have: false, ..want(1) }]);
}

#[test]
fn wants_left_over_keep_their_turn() {
    let mut ledger = ledger([1, 2, 3, 4].map(want));
    let due = ledger.due(3);
    ledger.settle(&due, &[true]);
    assert_eq!(ledger.due(9), [2, 3, 4].map(want));
}

#[test]
fn a_want_for_the_block_survives_the_answer_to_an_earlier_want_have() {
    let have = Want { block: false, ..want(1) };
    let mut ledger = ledger([have]);
    let due = ledger.due(9);
    ledger.receive(&wanting([want(1), have]));
    ledger.settle(&due, &[true]);
    assert_eq!(ledger.due(9), [want(1)]);
}

#[test]
fn a_cancel_or_a_full_list_ends_earlier_wants() {
    let mut ledger = ledger([1, 2].map(want));
    ledger.receive(&cancelling(1));
    assert_eq!(ledger.due(9), [want(2)]);
    ledger.receive(&Incoming { full: true, ..wanting([want(3)]) });
    ledger.reconsider();
    assert_eq!(ledger.due(9), [want(3)]);
}

#[test]
fn a_want_past_the_limit_is_refused_until_there_is_room() {
    let (extra, quiet) = (want(MAX_OPEN_WANTS), Want { send_dont_have: false, ..want(MAX_OPEN_WANTS + 1) });
    let mut ledger = ledger((0..MAX_OPEN_WANTS).map(want).chain([extra, quiet, want(0)]));
    assert_eq!((ledger.overflow(9), ledger.due(usize::MAX).len()), (vec![extra.cid], MAX_OPEN_WANTS));
    ledger.receive(&Incoming { wants: vec![extra], ..cancelling(0) });
    assert_eq!((ledger.overflow(9), ledger.due(9)), (vec![], vec![extra]));
}

#[test]
fn churn_on_a_full_ledger_loses_and_repeats_no_want() {
    let mut ledger = ledger((0..MAX_OPEN_WANTS).map(want));
    let again = Incoming { wants: vec![want(0)], ..cancelling(0) };
    (0..MAX_OPEN_WANTS + 9).for_each(|_| ledger.receive(&again));
    assert_eq!(ledger.due(usize::MAX).len(), MAX_OPEN_WANTS);
}
