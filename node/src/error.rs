//! What can go wrong in a node.

use std::{io, path::Path};

/// A result with a node's error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store failed or refused.
    #[error(transparent)]
    Storage(#[from] scrim_storage::Error),
    /// Another node has the data folder open.
    #[error("{0} is in use by another scrim process")]
    InUse(String),
    /// An address cannot be listened on.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// The address.
        address: String,
        /// Why.
        cause: String,
    },
    /// A peer cannot be reached, or failed a call.
    #[error("peer {peer}: {cause}")]
    Peer {
        /// Its address or id.
        peer: String,
        /// What happened.
        cause: String,
    },
    /// What was asked is malformed or not allowed; the text says why.
    #[error("{0}")]
    Request(String),
    /// A file or a stream failed.
    #[error("{what}: {cause}")]
    Io {
        /// Which.
        what: String,
        /// What the system said.
        cause: io::Error,
    },
    /// The node was closed while the call ran.
    #[error("the node is shutting down")]
    Closed,
}

impl Error {
    pub(crate) fn request(cause: impl ToString) -> Self {
        Self::Request(cause.to_string())
    }

    /// A peer chooses some of the text, so it is cut short and made safe to print.
    pub(crate) fn peer(peer: impl ToString, cause: impl ToString) -> Self {
        let cause: String = cause.to_string().chars().take(600).collect();
        Self::Peer { peer: peer.to_string(), cause: scrim_proto::text::printable(&cause).into_owned() }
    }
}

/// Names the file in an I/O error.
pub(crate) fn on(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Io { what: path.display().to_string(), cause }
}

/// An error with the errors under it, on one line.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut texts: Vec<String> = Vec::new();
    for cause in std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string) {
        if !cause.is_empty() && !texts.iter().any(|text| text.contains(&cause)) {
            texts.push(cause);
        }
    }
    texts.join(": ")
}
