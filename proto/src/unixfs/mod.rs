//! UnixFS: how a file is cut into blocks, and how files and directories are read from them.
//!
//! [`FileBuilder`] writes a file. [`Node::read`] says what a block is, and [`FileCursor`] streams a file's bytes.

mod build;
mod cursor;
mod read;
mod shard;

pub use self::{
    build::{CHUNK_BYTES, FileBuilder, file_blocks},
    cursor::{FileCursor, MAX_FILE_DEPTH},
    read::{FileNode, Node, ReadError},
    shard::{Lookup, Shard},
};
