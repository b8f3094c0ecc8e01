//! Reading archives, whole and damaged.

use scrim_proto::{
    Block,
    block::MAX_BLOCK_BYTES,
    car::{self, CarError, CarReader, Section},
    scene,
};

const V2_PRAGMA: &[u8] = b"\x0a\xa1\x67version\x02";
const V2_DATA_START: u64 = 56;

fn blocks() -> Vec<Block> {
    [("a", 1), ("b", 0), ("c", 200)].into_iter().flat_map(|(name, size)| scene::file(name, size)).collect()
}

fn sections(blocks: &[Block]) -> Vec<Section> {
    blocks.iter().map(|block| Section::Block(block.cid(), block.data().clone())).collect()
}

/// Wraps an archive in version 2, with padding before it and nothing after.
fn v2(v1: &[u8], start: u64, size: usize) -> Vec<u8> {
    [V2_PRAGMA, [0, 0, start, size as u64, 0].map(u64::to_le_bytes).as_flattened(), &[0; 5], v1].concat()
}

/// The sections up to the end or the first fault.
fn read(archive: &[u8]) -> (Vec<Section>, Option<CarError>) {
    let mut sections = Vec::new();
    let outcome = CarReader::new(archive).and_then(|mut reader| {
        while let Some(section) = reader.section()? {
            sections.push(section);
        }
        Ok(())
    });
    (sections, outcome.err())
}

#[test]
fn both_versions_give_their_blocks_and_an_index_is_left_unread() {
    let v1 = scene::archive(&blocks());
    for archive in [[&v2(&v1, V2_DATA_START, v1.len())[..], b"index"].concat(), v1] {
        assert!(matches!(read(&archive), (found, None) if found == sections(&blocks())));
    }
}

#[test]
fn a_cut_at_any_byte_keeps_the_whole_blocks_and_is_reported_unless_it_leaves_an_archive() {
    let (blocks, v1) = (blocks(), scene::archive(&blocks()));
    let ends: Vec<usize> = (0..=blocks.len()).map(|count| scene::archive(&blocks[..count]).len()).collect();
    for cut in 0..v1.len() {
        let whole = sections(&blocks[..ends[1..].partition_point(|&end| end <= cut)]);
        let (found, error) = read(&v1[..cut]);
        assert_eq!(found, whole);
        match error {
            None => assert!(ends.contains(&cut)),
            Some(CarError::Header(_)) => assert!(cut < ends[0]),
            Some(CarError::Truncated(at)) => assert!(at == cut as u64 && !ends.contains(&cut)),
            Some(other) => panic!("{other} at {cut}"),
        }
    }
    let v2 = v2(&v1, V2_DATA_START, v1.len());
    for cut in 0..v2.len() {
        let (found, error) = read(&v2[..cut]);
        assert_eq!(found, read(&v1[..cut.saturating_sub(V2_DATA_START as usize)]).0);
        assert!(matches!(error, Some(CarError::Header(_) | CarError::Truncated(_))), "{cut}");
    }
}

#[test]
fn an_oversized_block_is_passed_over() {
    let next = blocks().remove(0);
    for size in [MAX_BLOCK_BYTES, MAX_BLOCK_BYTES + 1, 2 * MAX_BLOCK_BYTES] {
        let (mut archive, data) = (scene::archive(&[]), vec![0; size]);
        car::write_block(&mut archive, &next.cid(), &data).unwrap();
        car::write_block(&mut archive, &next.cid(), next.data()).unwrap();
        let first = match size {
            MAX_BLOCK_BYTES => Section::Block(next.cid(), data.into()),
            _ => Section::Oversized(next.cid(), size),
        };
        assert!(read(&archive).0 == [first, Section::Block(next.cid(), next.data().clone())], "{size}");
    }
}

#[test]
fn a_section_without_a_cid_is_passed_over() {
    let (header, whole) = (scene::archive(&[]), scene::archive(&blocks()));
    let (found, error) = read(&[&header[..], b"\x02\x07\x07", &whole[header.len()..]].concat());
    assert!(error.is_none() && found[0] == Section::MalformedCid(header.len() as u64));
    assert_eq!(found[1..], sections(&blocks()));
}

#[test]
fn an_unusable_length_is_an_error_at_its_offset() {
    let header = scene::archive(&[]);
    let after = |bytes: &[u8]| read(&[&header[..], bytes].concat()).1;
    for length in [&[0][..], &[0xff; 10]] {
        assert!(matches!(after(length), Some(CarError::Length(at)) if at == header.len() as u64));
    }
    assert!(matches!(after(b"\xff\xff\xff\xff\xff\xff\xff\xff\x7fabc"), Some(CarError::Truncated(_))));
}

#[test]
fn a_section_ends_within_the_data_of_version_2() {
    let v1 = scene::archive(&blocks());
    let (found, error) = read(&v2(&v1, V2_DATA_START, v1.len() - 1));
    assert!(found.len() == 2 && matches!(error, Some(CarError::Length(_))));
}

#[test]
fn what_does_not_start_as_an_archive_is_refused() {
    let (inside_out, nested) = (v2(&scene::archive(&[]), 3, 99), v2(V2_PRAGMA, V2_DATA_START, 99));
    for bytes in [&b""[..], b"\x01\x00", b"\xff\xff\x7f", b"\x0a\xa1\x67version\x03", &inside_out, &nested] {
        assert!(matches!(read(bytes).1, Some(CarError::Header(_))), "{bytes:x?}");
    }
}
