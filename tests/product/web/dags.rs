//! Builds UnixFS DAGs of any shape.

use scrim_proto::{
    Block, Cid,
    block::{DAG_PB, RAW, SHA2_256},
    dagpb::{Node, NodeLink},
    unixfs::{self, Lookup},
};

pub(super) fn raw(content: impl AsRef<[u8]>) -> Block {
    Block::new(RAW, SHA2_256, content.as_ref().to_vec()).unwrap()
}

fn node(record: Vec<u8>, links: &[(&str, &Block)]) -> Block {
    node_linking(record, links, Block::cid)
}

fn node_linking(record: Vec<u8>, links: &[(&str, &Block)], cid: fn(&Block) -> Cid) -> Block {
    let link = |(name, block): &(&str, &Block)| NodeLink {
        cid: cid(block),
        name: (*name).into(),
        size: block.data().len() as u64,
    };
    Block::new(DAG_PB, SHA2_256, Node { links: links.iter().map(link).collect(), data: record.into() }.encode())
        .unwrap()
}

pub(super) fn directory(entries: &[(&str, &Block)]) -> Block {
    node(vec![0x08, 1], entries)
}

/// A block's CID in version 0, if it has one.
pub(super) fn old_cid(block: &Block) -> Cid {
    Cid::new_v0(*block.cid().hash()).ok().filter(|_| block.cid().codec() == DAG_PB).unwrap_or(block.cid())
}

/// A directory that links by CIDs of version 0.
pub(super) fn old_directory(entries: &[(&str, &Block)]) -> Block {
    node_linking(vec![0x08, 1], entries, old_cid)
}

/// A file of one-byte parts, which it links by CIDs of version 0.
pub(super) fn old_file(parts: &[&Block]) -> Block {
    let record = [vec![0x08, 2], [0x20, 1].repeat(parts.len())].concat();
    node_linking(record, &parts.iter().map(|part| ("", *part)).collect::<Vec<_>>(), old_cid)
}

fn with_data(kind: u8, data: &str) -> Block {
    let length = u8::try_from(data.len()).ok().filter(u8::is_ascii).unwrap();
    node([&[0x08, kind, 0x12, length], data.as_bytes()].concat(), &[])
}

/// A file in one DAG-PB node.
pub(super) fn wrapped(content: &str) -> Block {
    with_data(2, content)
}

pub(super) fn symlink(target: &str) -> Block {
    with_data(4, target)
}

/// A directory of these entries, and then their blocks.
pub(super) fn with_directory(entries: &[(&str, &Block)]) -> Vec<Block> {
    [directory(entries)].into_iter().chain(entries.iter().map(|(_, block)| (*block).clone())).collect()
}

/// A file node over parts, each with the size that it states for it.
pub(super) fn file_of(parts: &[(&Block, u64)]) -> Block {
    let mut record = vec![0x08, 2];
    for &(_, mut size) in parts {
        record.push(0x20);
        while size >= 0x80 {
            record.push(size as u8 | 0x80);
            size >>= 7;
        }
        record.push(size as u8);
    }
    node(record, &parts.iter().map(|(part, _)| ("", *part)).collect::<Vec<_>>())
}

/// A file with a leaf for each text, root first.
pub(super) fn chunked(texts: &[&str]) -> Vec<Block> {
    let leaves: Vec<Block> = texts.iter().map(raw).collect();
    let root = file_of(&leaves.iter().map(|leaf| (leaf, leaf.data().len() as u64)).collect::<Vec<_>>());
    [vec![root], leaves].concat()
}

/// A sharded directory of two levels with one entry, root first.
pub(super) fn sharded(name: &str, entry: &Block) -> [Block; 2] {
    let shard = |depth: u32, label: &str, child: &Block| {
        let candidate = |bucket| node(vec![0x08, 5, 0x28, 0x22, 0x30, 8], &[(&format!("{bucket}{label}"), child)]);
        let finds = |block: &Block| match unixfs::Node::read(&block.cid(), block.data().clone()).unwrap() {
            unixfs::Node::Shard(shard) => shard.lookup(name, depth).unwrap() != Lookup::Absent,
            other => panic!("{other:?}"),
        };
        (0..8).map(candidate).find(finds).unwrap()
    };
    let lower = shard(1, name, entry);
    [shard(0, "", &lower), lower]
}
