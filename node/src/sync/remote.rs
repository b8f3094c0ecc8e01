//! A node that the operator chose to pull from: by its address, or by a URL that names it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    address::PeerAddress,
    error::{Error, Result},
};

/// It is stored as its text.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum Remote {
    Peer(PeerAddress),
    /// Whichever peer this site's URL names. That is the site's own word, so it earns the peer no trust.
    Web(String),
}

impl Remote {
    pub(super) fn peer(&self) -> Option<&PeerAddress> {
        match self {
            Self::Peer(peer) => Some(peer),
            Self::Web(_) => None,
        }
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Peer(peer) => peer.fmt(f),
            Self::Web(url) => f.write_str(url),
        }
    }
}

impl TryFrom<String> for Remote {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        if text.starts_with("http") { Ok(Self::Web(text)) } else { text.parse().map(Self::Peer) }
    }
}

impl From<Remote> for String {
    fn from(remote: Remote) -> Self {
        remote.to_string()
    }
}
