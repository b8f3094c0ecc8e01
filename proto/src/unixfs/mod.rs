//! UnixFS: how a file is cut into blocks.

mod build;

pub use self::build::{CHUNK_BYTES, FileBuilder, file_blocks};
