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
    /// The daemon of an app that registered, at the addresses that it gave; there is at least one, perhaps empty.
    /// They are a stranger's word, and it is not named for the space.
    App(Vec<PeerAddress>),
}

const APP: &str = "app";

impl Remote {
    pub(super) fn peer(&self) -> Option<&PeerAddress> {
        match self {
            Self::Peer(peer) => Some(peer),
            Self::Web(_) => None,
            Self::App(addresses) => addresses.first(),
        }
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Peer(peer) => peer.fmt(f),
            Self::Web(url) => f.write_str(url),
            Self::App(addresses) => {
                f.write_str(APP)?;
                addresses.iter().try_for_each(|address| write!(f, " {address}"))
            }
        }
    }
}

impl TryFrom<String> for Remote {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        match text.split_once(' ') {
            Some((APP, addresses)) => addresses.split(' ').map(str::parse).collect::<Result<_>>().map(Self::App),
            _ if text.starts_with("http") => Ok(Self::Web(text)),
            _ => text.parse().map(Self::Peer),
        }
    }
}

impl From<Remote> for String {
    fn from(remote: Remote) -> Self {
        remote.to_string()
    }
}
