//! Builds a file's blocks as the network does: raw leaves under a balanced tree.

use bytes::Bytes;
use cid::Cid;
use prost::Message;

use crate::{
    Block,
    block::{DAG_PB, RAW, SHA2_256},
    dagpb::{Node, NodeLink},
    wire::generated::dagpb::{UnixFs, unix_fs::Kind},
};

/// The size of every leaf but a file's last.
pub const CHUNK_BYTES: usize = 256 << 10;
const LINKS_PER_NODE: usize = 174;

struct Child {
    cid: Cid,
    file_bytes: u64,
    block_bytes: u64,
}

/// Turns a stream of bytes into blocks, in constant memory. Each block comes out after those that it links to.
#[derive(Default)]
pub struct FileBuilder {
    partial: Vec<u8>,
    /// For each height, the children that have no parent yet.
    levels: Vec<Vec<Child>>,
}

impl FileBuilder {
    /// Takes the next bytes, and returns the blocks that they complete.
    pub fn write(&mut self, mut bytes: &[u8]) -> Vec<Block> {
        let mut blocks = Vec::new();
        while !bytes.is_empty() {
            let (taken, rest) = bytes.split_at(bytes.len().min(CHUNK_BYTES - self.partial.len()));
            self.partial.extend_from_slice(taken);
            bytes = rest;
            if self.partial.len() == CHUNK_BYTES {
                self.close_leaf(&mut blocks);
            }
        }
        blocks
    }

    /// Returns the file's CID, and its last blocks.
    pub fn finish(mut self) -> (Cid, Vec<Block>) {
        let mut blocks = Vec::new();
        if !self.partial.is_empty() || self.levels.is_empty() {
            self.close_leaf(&mut blocks);
        }
        let mut height = 0;
        loop {
            match &self.levels[height][..] {
                [root] if height + 1 == self.levels.len() => return (root.cid, blocks),
                _ => self.close_node(height, &mut blocks),
            }
            height += 1;
        }
    }

    fn close_leaf(&mut self, blocks: &mut Vec<Block>) {
        let leaf = block(RAW, std::mem::take(&mut self.partial));
        let size = leaf.data().len() as u64;
        self.adopt(0, Child { cid: leaf.cid(), file_bytes: size, block_bytes: size }, blocks);
        blocks.push(leaf);
    }

    fn close_node(&mut self, height: usize, blocks: &mut Vec<Block>) {
        let children = std::mem::take(&mut self.levels[height]);
        let block_sizes: Vec<u64> = children.iter().map(|child| child.file_bytes).collect();
        let file_bytes = block_sizes.iter().sum();
        let record = UnixFs { kind: Kind::File.into(), file_size: Some(file_bytes), block_sizes, ..UnixFs::default() };
        let link = |child: &Child| NodeLink { cid: child.cid, name: String::new(), size: child.block_bytes };
        let node = Node { links: children.iter().map(link).collect(), data: record.encode_to_vec().into() };
        let node = block(DAG_PB, node.encode());
        let block_bytes = node.data().len() as u64 + children.iter().map(|child| child.block_bytes).sum::<u64>();
        self.adopt(height + 1, Child { cid: node.cid(), file_bytes, block_bytes }, blocks);
        blocks.push(node);
    }

    fn adopt(&mut self, height: usize, child: Child, blocks: &mut Vec<Block>) {
        if height == self.levels.len() {
            self.levels.push(Vec::new());
        }
        if self.levels[height].len() == LINKS_PER_NODE {
            self.close_node(height, blocks);
        }
        self.levels[height].push(child);
    }
}

fn block(codec: u64, data: impl Into<Bytes>) -> Block {
    Block::new(codec, SHA2_256, data).expect("a leaf or a node is far below the size limit")
}

/// The CID and all the blocks of a file that is in memory.
pub fn file_blocks(content: &[u8]) -> (Cid, Vec<Block>) {
    let mut builder = FileBuilder::default();
    let mut blocks = builder.write(content);
    let (root, last) = builder.finish();
    blocks.extend(last);
    (root, blocks)
}
