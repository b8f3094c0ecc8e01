//! What can go wrong in storage.

use std::{io, path::Path};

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

/// Names the file in an I/O error.
pub(crate) fn on(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Error::DiskFull,
        _ => Error::File { path: path.display().to_string(), cause },
    }
}
