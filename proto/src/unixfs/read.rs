//! What one block of a UnixFS DAG is, as at specs.ipfs.tech/unixfs.

use bytes::Bytes;
use cid::Cid;
use prost::Message;

use super::Shard;
use crate::{
    blob::Invalid,
    block::{DAG_PB, RAW},
    dagpb::{self, NodeLink},
    wire::generated::dagpb::{UnixFs, unix_fs::Kind},
};

/// Why a block cannot be read as UnixFS, or as the part of a file that it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// Its codec is neither raw nor DAG-PB, or it holds no UnixFS record.
    #[error("it is not a UnixFS block")]
    NotUnixFs,
    /// It breaks the stated rule.
    #[error("it is malformed: {0}")]
    Malformed(&'static str),
    /// It is a directory or a symlink.
    #[error("it is not a file")]
    NotAFile,
    /// A stated size is not that of the content.
    #[error("it is said to hold {stated} bytes, and holds {actual}")]
    Size {
        /// The size in its own record, or in its parent's.
        stated: u64,
        /// The size of its data and its parts.
        actual: u64,
    },
    /// It lies below more levels than a file or a sharded directory may have.
    #[error("it is nested too deeply")]
    TooDeep,
}

/// One block of a file or a directory.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Node {
    /// A file, or a part of one.
    File(FileNode),
    /// A directory in one block, with its entries in the order stored. Of two with one name, the first counts.
    Directory(Vec<NodeLink>),
    /// A block of a directory that is spread over several.
    Shard(Shard),
    /// A symbolic link, with its target.
    Symlink(Bytes),
}

/// A block of a file. Its content is `data`, then that of each part.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileNode {
    /// The bytes in the block itself.
    pub data: Bytes,
    /// Its children, each with the size of its content.
    pub parts: Vec<(Cid, u64)>,
    /// The size of all its content.
    pub size: u64,
}

impl Node {
    /// Classifies a block. Its bytes are taken to match the CID.
    pub fn read(cid: &Cid, data: Bytes) -> Result<Self, ReadError> {
        Self::read_with(cid, data, dagpb::Node::decode)
    }

    /// As [`Self::read`], but a link that is written as a CIDv0 stays one.
    #[doc(hidden)]
    pub fn read_as_written(cid: &Cid, data: Bytes) -> Result<Self, ReadError> {
        Self::read_with(cid, data, dagpb::Node::decode_as_written)
    }

    fn read_with(cid: &Cid, data: Bytes, decode: fn(Bytes) -> Result<dagpb::Node, Invalid>) -> Result<Self, ReadError> {
        let dagpb::Node { links, data } = match cid.codec() {
            RAW => return Ok(Self::File(FileNode { size: data.len() as u64, data, parts: Vec::new() })),
            DAG_PB => decode(data).map_err(|_| ReadError::NotUnixFs)?,
            _ => return Err(ReadError::NotUnixFs),
        };
        let record = Some(data).filter(|data| !data.is_empty()).and_then(|data| UnixFs::decode(data).ok());
        let record = record.ok_or(ReadError::NotUnixFs)?;
        match Kind::try_from(record.kind) {
            Ok(Kind::File | Kind::Raw) => file(record, &links).map(Self::File),
            Ok(Kind::Directory) => Ok(Self::Directory(links)),
            Ok(Kind::Shard) => Shard::new(&record, links).map(Self::Shard),
            Ok(Kind::Symlink) if links.is_empty() => Ok(Self::Symlink(record.data.unwrap_or_default())),
            Ok(Kind::Symlink) => Err(ReadError::Malformed("a symlink has no links")),
            Ok(Kind::Metadata) | Err(_) => Err(ReadError::NotUnixFs),
        }
    }
}

fn file(record: UnixFs, links: &[NodeLink]) -> Result<FileNode, ReadError> {
    if record.block_sizes.len() != links.len() {
        return Err(ReadError::Malformed("a file has one size for each link"));
    }
    let data = record.data.unwrap_or_default();
    let size = record.block_sizes.iter().try_fold(data.len() as u64, |sum, &size| sum.checked_add(size));
    let size = size.ok_or(ReadError::Malformed("a file's size fits in 64 bits"))?;
    match record.file_size {
        Some(stated) if stated != size => Err(ReadError::Size { stated, actual: size }),
        _ => Ok(FileNode { data, parts: links.iter().map(|link| link.cid).zip(record.block_sizes).collect(), size }),
    }
}
