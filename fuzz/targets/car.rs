//! An archive is read to its end or its first fault, and every section moves the reader on.

#![no_main]

use scrim_proto::{
    Block,
    car::{CarReader, Section},
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(mut reader) = CarReader::new(data) else { return };
    let mut offset = reader.offset();
    while let Ok(Some(section)) = reader.section() {
        assert!(offset < reader.offset() && reader.offset() <= data.len() as u64);
        offset = reader.offset();
        if let Section::Block(cid, bytes) = section {
            let _ = Block::verify(&cid, bytes);
        }
    }
});
