//! What a write can open.

use std::fmt;

use scrim_proto::{Cid, Resource};

/// Something that is not public, and that a write would make public for good.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exposure {
    /// A private document, with every earlier version and file.
    History(Resource),
    /// The private versions or files in the history of a document that is public.
    PrivatePart(Resource),
    /// A private file that the text links to by its CID.
    PrivateFile(Cid),
    /// A file that the text links to by its CID, and that may be private on another node.
    UnknownFile(Cid),
    /// The address of a private version or comment that the text links to. Its content stays private.
    Citation(Cid),
}

impl fmt::Display for Exposure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::History(resource) => write!(
                f,
                "{resource} is private, and its whole history goes public with it: every earlier version and file"
            ),
            Self::PrivatePart(resource) => {
                write!(f, "{resource} has private versions or files, and its whole history goes public with this one")
            }
            Self::PrivateFile(cid) => write!(f, "the linked file {cid} is private, and goes public with the link"),
            Self::UnknownFile(cid) => {
                write!(f, "the linked file {cid} is not known to be public, and goes public wherever it is held")
            }
            Self::Citation(cid) => write!(f, "a link names {cid}, which is private, and its address goes public"),
        }
    }
}
