//! What can go wrong in storage.

use std::{
    io,
    path::{Path, PathBuf},
};

use scrim_proto::Cid;

use crate::Masked;

/// A result with a storage error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a read or a write failed. A failed write has changed nothing, and a failed check is a refusal.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no room to write.
    #[error("the disk is full: this write was not stored, and everything stored before is intact")]
    DiskFull,
    /// A later version of Scrim wrote the database.
    #[error("the database has schema version {found}, which is newer than this Scrim's {known}: upgrade Scrim")]
    NewerSchema {
        /// The database's version.
        found: usize,
        /// The newest that this version reads.
        known: usize,
    },
    /// This store follows another.
    #[error("this node is a read-only replica: make the change on its primary")]
    ReadOnly,
    /// Nothing is served until a takedown that has been asked for is stored.
    #[error("a mask, an exclusion or a revocation is being stored, and nothing is served until it is: try again")]
    Busy,
    /// The read met masks. The subject could otherwise read each of these blobs.
    #[error("masked: {}", .0.iter().map(Masked::to_string).collect::<Vec<_>>().join("; "))]
    Masked(Vec<Masked>),
    /// A block is held, but its bytes cannot be had now.
    #[error("{cid}: its bytes are unavailable: {cause}")]
    Unavailable {
        /// The block.
        cid: Box<Cid>,
        /// Why.
        cause: String,
    },
    /// What was asked makes no sense; the text says why.
    #[error("{0}")]
    Request(String),
    /// A file operation failed.
    #[error("{path}: {cause}")]
    File {
        /// The file.
        path: String,
        /// What the system said.
        cause: io::Error,
    },
    /// SQLite failed, or holds something that Scrim did not write.
    #[error("database error: {0}")]
    Database(String),
    /// A file of the data folder does not go with the others.
    #[error("{} {damage}", .path.display())]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        damage: Damage,
    },
    /// There is nothing to look after, since this is no data folder.
    #[error("{} holds no Scrim data", .0.display())]
    NoData(PathBuf),
    /// A backup would not pass a check, so none was made.
    #[error("nothing was backed up, since the data fails its check (problems: {problems}). The first: {first}")]
    Unsound {
        /// How many problems there are.
        problems: u64,
        /// One of them.
        first: String,
    },
}

/// What is wrong with a file of a data folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// It is not there.
    #[error("is missing, though the folder's other files show that it was there")]
    Missing,
    /// It lacks its end, or all of it.
    #[error("is cut short, or older than the folder's other files")]
    CutShort,
    /// It lacks writes that were made in this folder.
    #[error("lacks the latest writes: it is an older copy, or its -wal file is gone")]
    Older,
    /// It is not the one that the others go with.
    #[error("does not go with the folder's other files: it is another node's, or of another time")]
    Foreign,
    /// It holds this many bytes that the index does not know.
    #[error("has {0} bytes that the index does not know: the index is older, or the pack is another node's")]
    Unaccounted(u64),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::DiskFull) => Self::DiskFull,
            Some(rusqlite::ErrorCode::SystemIoFailure) => {
                Self::Database(format!("{error}: the disk may be full or failing, or a file size limit is reached"))
            }
            _ => Self::Database(error.to_string()),
        }
    }
}

impl From<scrim_proto::rbsr::RangeError> for Error {
    fn from(error: scrim_proto::rbsr::RangeError) -> Self {
        Self::Request(error.to_string())
    }
}

/// Names the file in an I/O error.
pub(crate) fn on(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Error::DiskFull,
        _ => Error::File { path: path.display().to_string(), cause },
    }
}
