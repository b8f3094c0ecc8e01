//! A stream of framed messages, each taken into one ledger and answered.

#![no_main]

use std::collections::HashSet;

use bytes::Bytes;
use scrim_proto::bitswap::{Incoming, Ledger, Outgoing, Version};

fn next_frame(stream: &mut Bytes) -> Option<Bytes> {
    let length = prost::decode_length_delimiter(&mut *stream).ok()?;
    Some(stream.split_to(length.min(stream.len())))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut stream, mut ledger) = (Bytes::copy_from_slice(data), Ledger::default());
    while let Some(frame) = next_frame(&mut stream) {
        let choice = frame.len();
        let Ok(message) = Incoming::decode(frame) else { continue };
        let due = ledger.due(choice % 5);
        ledger.receive(&message);
        ledger.settle(&due, &[true, false, true][..choice % 4]);

        let mut echo = Outgoing::default();
        message.wants.iter().for_each(|&want| echo.want(want));
        let echoed = Incoming::decode(next_frame(&mut echo.frame(Version::V1_2).into()).unwrap()).unwrap();
        assert_eq!(echoed.wants, message.wants);
        message.payloads.into_iter().for_each(|payload| drop(payload.into_block()));
    }
    // Every open want is due exactly once.
    ledger.reconsider();
    let due = ledger.due(usize::MAX);
    assert_eq!(due.iter().map(|want| want.cid).collect::<HashSet<_>>().len(), due.len());
    ledger.settle(&due, &vec![true; due.len()]);
    assert!(ledger.is_empty());
});
