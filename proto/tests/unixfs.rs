//! Reading files and directories from their blocks.

mod support;

use std::{collections::HashMap, ops::Range};

use bytes::Bytes;
use proptest::prelude::*;
use prost::encoding::{bytes as bytes_field, uint64};
use scrim_proto::{
    Block, Cid,
    block::{DAG_CBOR, DAG_PB, RAW, SHA2_256},
    dagpb::{self, NodeLink},
    scene,
    unixfs::{CHUNK_BYTES, FileCursor, Lookup, MAX_FILE_DEPTH, Node, ReadError, Shard, file_blocks},
};

const KIND: u32 = 1;
const FILE_SIZE: u32 = 3;
const PART_SIZE: u32 = 4;
const HASH_TYPE: u32 = 5;
const FANOUT: u32 = 6;

#[derive(Default)]
struct Dag(HashMap<Cid, Bytes>);

impl Dag {
    fn add(&mut self, codec: u64, data: Vec<u8>) -> Cid {
        let block = Block::new(codec, SHA2_256, data).unwrap();
        self.0.insert(block.cid(), block.data().clone());
        block.cid()
    }

    fn leaf(&mut self, text: &str) -> Cid {
        self.add(RAW, text.into())
    }

    fn node(&mut self, numbers: &[(u32, u64)], data: &str, links: &[(&str, Cid)]) -> Cid {
        let mut record = Vec::new();
        numbers.iter().for_each(|(field, number)| uint64::encode(*field, number, &mut record));
        bytes_field::encode(2, &data.as_bytes().to_vec(), &mut record);
        let links = links.iter().map(|&(name, cid)| NodeLink { cid, name: name.into(), size: 0 }).collect();
        self.add(DAG_PB, dagpb::Node { links, data: record.into() }.encode())
    }

    fn file(&mut self, data: &str, parts: &[(Cid, u64)]) -> Cid {
        let numbers: Vec<_> = [(KIND, 2)].into_iter().chain(parts.iter().map(|&(_, size)| (PART_SIZE, size))).collect();
        self.node(&numbers, data, &parts.iter().map(|&(cid, _)| ("", cid)).collect::<Vec<_>>())
    }

    fn shard(&mut self, fanout: u64, links: &[(&str, Cid)]) -> Result<Shard, ReadError> {
        let cid = self.node(&[(KIND, 5), (HASH_TYPE, 0x22), (FANOUT, fanout)], "", links);
        let Node::Shard(shard) = self.read(cid)? else { panic!("not a shard") };
        Ok(shard)
    }

    fn read(&self, cid: Cid) -> Result<Node, ReadError> {
        Node::read(&cid, self.0[&cid].clone())
    }

    /// The bytes of a range, and how many blocks it took.
    fn stream(&self, root: Cid, range: Range<u64>) -> Result<(Vec<u8>, usize), ReadError> {
        let (mut cursor, mut output, mut fetched) = (FileCursor::new(root, range), Vec::new(), 0);
        while let Some(cid) = cursor.wanted() {
            let bytes = cursor.supply(self.0[&cid].clone()).inspect_err(|_| assert_eq!(cursor.wanted(), None))?;
            output.extend_from_slice(&bytes);
            fetched += 1;
        }
        Ok((output, fetched))
    }
}

#[test]
fn a_range_of_a_built_file_takes_only_the_blocks_that_hold_it() {
    let content = scene::file_content("film", 3 * CHUNK_BYTES + 5);
    let (root, blocks) = file_blocks(&content);
    let dag = Dag(blocks.iter().map(|block| (block.cid(), block.data().clone())).collect());
    assert!(matches!(dag.read(root), Ok(Node::File(file)) if file.size == content.len() as u64));
    let chunk = CHUNK_BYTES;
    for (range, fetched) in [(0..content.len(), 5), (chunk..2 * chunk, 2), (chunk - 1..chunk + 1, 3), (9..9, 1)] {
        assert!(dag.stream(root, range.start as u64..range.end as u64) == Ok((content[range].to_vec(), fetched)));
    }
}

#[test]
fn a_size_that_lies_is_an_error() {
    let mut dag = Dag::default();
    let leaf = dag.leaf("abc");
    for stated in [2, 4] {
        let (parent, own) = (dag.file("", &[(leaf, stated)]), dag.node(&[(KIND, 2), (FILE_SIZE, stated)], "abc", &[]));
        assert_eq!(dag.stream(parent, 0..9), Err(ReadError::Size { stated, actual: 3 }));
        assert_eq!(dag.read(own), Err(ReadError::Size { stated, actual: 3 }));
    }
    for root in [dag.file("a", &[(leaf, u64::MAX)]), dag.node(&[(KIND, 2)], "", &[("", leaf)])] {
        assert!(matches!(dag.read(root), Err(ReadError::Malformed(_))));
    }
}

#[test]
fn a_file_has_a_bounded_depth() {
    let mut dag = Dag::default();
    let deepest = (1..MAX_FILE_DEPTH).fold(dag.leaf("x"), |child, _| dag.file("", &[(child, 1)]));
    assert_eq!(dag.stream(deepest, 0..1), Ok((b"x".to_vec(), MAX_FILE_DEPTH)));
    let deeper = dag.file("", &[(deepest, 1)]);
    assert_eq!(dag.stream(deeper, 0..1), Err(ReadError::TooDeep));
}

#[test]
fn empty_parts_are_never_fetched() {
    let mut dag = Dag::default();
    let nothing = (0..20).fold(dag.leaf(""), |child, _| dag.file("", &[(child, 0); 50]));
    assert_eq!(dag.stream(nothing, 0..u64::MAX), Ok((Vec::new(), 1)));
}

#[test]
fn directories_and_symlinks_are_told_from_files() {
    let mut dag = Dag::default();
    let (leaf, symlink) = (dag.leaf("x"), dag.node(&[(KIND, 4)], "../a", &[]));
    let directory = dag.node(&[(KIND, 1)], "", &[("a", leaf)]);
    assert_eq!(dag.read(symlink), Ok(Node::Symlink("../a".into())));
    assert_eq!(dag.read(directory), Ok(Node::Directory(vec![NodeLink { cid: leaf, name: "a".into(), size: 0 }])));
    let holder = dag.file("", &[(directory, 1)]);
    assert_eq!(dag.stream(holder, 0..1), Err(ReadError::NotAFile));
    for other in [dag.add(DAG_CBOR, vec![0xf6]), dag.add(DAG_PB, Vec::new()), dag.node(&[(KIND, 9)], "", &[])] {
        assert_eq!(dag.read(other), Err(ReadError::NotUnixFs));
    }
}

#[test]
fn a_shard_takes_a_names_hash_from_its_highest_bits() {
    // The first half of the 128-bit murmur3 of "hello" is cbd8a7b341bd9b02.
    let mut dag = Dag::default();
    let (file, below) = (dag.leaf("file"), dag.leaf("below"));
    let shard = dag.shard(256, &[("02hello", file), ("A7other", file), ("CB", below), ("D8hello", file)]).unwrap();
    let expected = [Lookup::Descend(below), Lookup::Found(file), Lookup::Absent, Lookup::Absent, Lookup::Found(file)];
    assert_eq!([0, 1, 2, 3, 7].map(|depth| shard.lookup("hello", depth).unwrap()), expected);
    assert_eq!(shard.lookup("hello", 8), Err(ReadError::TooDeep));
    assert_eq!(shard.entries().map(|entry| &entry.name).collect::<Vec<_>>(), ["hello", "other", "hello"]);
    assert_eq!(shard.shards().collect::<Vec<_>>(), [below]);
    for (fanout, name) in [(8, "6hello"), (1024, "32Fhello")] {
        assert_eq!(dag.shard(fanout, &[(name, file)]).unwrap().lookup("hello", 0), Ok(Lookup::Found(file)));
    }
}

#[test]
fn a_malformed_shard_is_refused() {
    let mut dag = Dag::default();
    let file = dag.leaf("file");
    for (fanout, names) in
        [(0, &[][..]), (24, &[]), (2048, &[]), (256, &["0"]), (256, &["+1a"]), (8, &["9a"]), (256, &["01a", "01b"])]
    {
        let links: Vec<_> = names.iter().map(|&name| (name, file)).collect();
        assert!(matches!(dag.shard(fanout, &links), Err(ReadError::Malformed(_))), "{fanout} {names:?}");
    }
}

proptest! {
    #![proptest_config(support::seeded(256))]

    #[test]
    fn any_range_of_an_uneven_tree_is_that_slice_of_its_content(start in 0..14u64, end in 0..14u64) {
        let mut dag = Dag::default();
        let (cd, empty, fgh) = (dag.leaf("cd"), dag.leaf(""), dag.file("fgh", &[]));
        let inner = dag.file("e", &[(fgh, 3), (cd, 2)]);
        let root = dag.file("ab", &[(cd, 2), (empty, 0), (inner, 6)]);
        let expected: Vec<u8> = (start..end).filter_map(|at| b"abcdefghcd".get(at as usize).copied()).collect();
        prop_assert_eq!(dag.stream(root, start..end).unwrap().0, expected);
    }
}
