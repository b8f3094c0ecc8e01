//! What can go wrong in a node.

use std::{io, path::Path};

use scrim_proto::{Principal, Resource, Space, merge::Conflict, text::excerpt};

use crate::exposure::Exposure;

/// A result with a node's error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
///
/// The variants from [`NeedsConsent`](Self::NeedsConsent) on carry what a caller needs to act. The calls of release
/// 0.1.0 give them only after [`Node::typed_errors`](crate::Node::typed_errors).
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
    /// The write would open these for good, and was not agreed to.
    #[error("{}. That cannot be undone", .0.iter().take(10).map(Exposure::to_string).collect::<Vec<_>>().join("; "))]
    NeedsConsent(Vec<Exposure>),
    /// The account has no right to write there, as far as this node knows.
    #[error("{account} may not write at {resource}: it needs the owner's grant, synced to this node, and no exclusion")]
    MayNotWrite {
        /// Who tried.
        account: Principal,
        /// Where.
        resource: Resource,
    },
    /// The write names no visibility, and public would be a guess.
    #[error("{resource}: {doubt}")]
    UnclearVisibility {
        /// The document.
        resource: Resource,
        /// Why, and what would settle it.
        doubt: &'static str,
        /// Whether the network allows a private document at its path.
        may_be_private: bool,
    },
    /// The network allows no private document at this path.
    #[error("{resource} cannot be private: the network allows that only for a path of one segment, such as /notes")]
    NeverPrivate {
        /// The document.
        resource: Resource,
        /// Whether the aim was to take it off the web, which deleting it does too.
        unpublishing: bool,
    },
    /// The draft and the document have each changed the same blocks since the draft's [base](crate::Draft::based_on).
    #[error("{resource} has been edited since this text was taken from it, and {}", blocks_conflict(.conflicts.len()))]
    Conflict {
        /// The document.
        resource: Resource,
        /// Each block with its two sides.
        conflicts: Vec<Conflict>,
    },
    /// A file has nothing in common with any version of a document, so it would replace all that others have written.
    #[error("{0} has text that this file would replace, and nothing shows that the file was taken from it")]
    UnrelatedText(Resource),
    /// One of several files would start a document in the place of one that has been deleted, or has moved.
    #[error("{resource} {}", .moved_to.as_ref().map_or("has been deleted".into(), |to| format!("has moved to {to}")))]
    Gone {
        /// Where it was.
        resource: Resource,
        /// Where its redirect leads, if it left one.
        moved_to: Option<Box<Resource>>,
    },
    /// There is nothing to revoke.
    #[error("{issuer} has no grant to {account} in force, as far as this node knows, and only its issuer revokes one")]
    NoGrant {
        /// Who tried.
        issuer: Principal,
        /// Whose membership it was to end.
        account: Principal,
    },
    /// The node holds no key of this name.
    #[error("there is no key named {:?}", excerpt(.0))]
    NoSuchKey(String),
    /// A peer refused a push, since no member of its own vouches for the blobs and their quota is used up.
    #[error("peer {peer}: {cause}")]
    OverQuota {
        /// Its id.
        peer: String,
        /// What it said.
        cause: String,
    },
    /// A space's site does not resolve, or its peer cannot be reached.
    #[error("{cause}")]
    SiteUnreachable {
        /// Whose site.
        space: Space,
        /// What failed.
        cause: Box<Error>,
    },
    /// The server at a page's or a site's URL gives no answer that can be used, or the URL is not one that may be asked.
    #[error("the site {:?} does not resolve: {cause}", excerpt(.url))]
    UrlUnreachable {
        /// Which.
        url: String,
        /// What failed.
        cause: String,
    },
    /// A repair found these lost, so what was closed may be open. The operator has not agreed to go on.
    #[error("the node stays off the network, since it has lost {}", first_losses(.0))]
    NeedsAcceptance(Vec<scrim_storage::Loss>),
}

fn blocks_conflict(count: usize) -> String {
    if count == 1 { "1 block conflicts".into() } else { format!("{count} blocks conflict") }
}

fn first_losses(losses: &[scrim_storage::Loss]) -> String {
    let mut texts: Vec<String> = losses.iter().take(3).map(ToString::to_string).collect();
    texts.extend((losses.len() > 3).then(|| format!("and {} more", losses.len() - 3)));
    texts.join("; ")
}

/// Which variants a handle's calls fail with.
#[derive(Clone, Copy)]
pub(crate) enum ErrorStyle {
    /// Those of release 0.1.0, which programs written against it match on.
    FirstRelease,
    Typed,
}

impl ErrorStyle {
    pub(crate) fn apply<T>(self, result: Result<T>) -> Result<T> {
        match self {
            Self::FirstRelease => result.map_err(Error::into_first_release),
            Self::Typed => result,
        }
    }
}

impl Error {
    /// The variant and the text that release 0.1.0 gave for the same failure.
    fn into_first_release(self) -> Self {
        let advice = match self {
            Self::OverQuota { peer, cause } => return Self::Peer { peer, cause },
            Self::SiteUnreachable { cause, .. } => return cause.into_first_release(),
            Self::NeedsConsent(_) => ": confirm it with --yes",
            Self::UnclearVisibility { may_be_private: true, .. } => ", or say --public or --private",
            Self::UnclearVisibility { .. } => ", or say --public",
            Self::NeverPrivate { unpublishing: true, ref resource } if !resource.path().is_empty() => {
                "; `scrim delete` takes it off the web"
            }
            Self::NoSuchKey(_) => ": see `scrim key list`",
            Self::MayNotWrite { .. } | Self::NeverPrivate { .. } => "",
            _ => return self,
        };
        Self::Request(format!("{self}{advice}"))
    }

    pub(crate) fn site_unreachable(self, space: Space) -> Self {
        match self {
            Self::Request(_) | Self::Peer { .. } => Self::SiteUnreachable { space, cause: Box::new(self) },
            other => other,
        }
    }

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
