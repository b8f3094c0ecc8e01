//! What a write can open.

use std::fmt;

use scrim_proto::{Cid, Resource, Space};
use scrim_storage::Reader;

/// How many readers a text names.
const MAX_NAMED: usize = 20;

/// Something that a write would open for good, beyond what it asks for. Unless it names its readers, that is to everyone.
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
    /// Blobs that get readers whom they do not have now, such as a file that an outsider linked to in a document's past.
    #[non_exhaustive]
    Blobs {
        /// Which, with the roots of files first.
        blobs: Vec<Cid>,
        /// The document that they are part of, unless they are not held or nothing says who may read them.
        from: Option<Resource>,
        /// The new readers.
        readers: Vec<Reader>,
    },
    /// All that is private in a space, to a site that the write does not name, or that says it is another's.
    #[non_exhaustive]
    Site {
        /// Whose.
        space: Space,
        /// The site.
        url: String,
        /// A space that it says it hosts.
        hosts_instead: Option<Space>,
    },
    /// A new public document with the path of a private one that the key may write elsewhere.
    #[non_exhaustive]
    SamePath {
        /// The new one.
        public: Resource,
        /// The one that may have been meant.
        private: Resource,
    },
    /// A public document that gets much of the text of a private one.
    #[non_exhaustive]
    SameText {
        /// The copy.
        public: Resource,
        /// The original.
        private: Resource,
    },
    /// A new document that names no visibility, in one write with a private one.
    #[non_exhaustive]
    BesidePrivate {
        /// The new one.
        public: Resource,
        /// One of the private ones.
        private: Resource,
    },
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
            Self::Blobs { blobs, from, readers } => {
                write!(f, "{} could then read", names(readers))?;
                blobs.iter().take(1).try_for_each(|first| write!(f, " {first}"))?;
                if blobs.len() > 1 {
                    write!(f, " and {} more", blobs.len() - 1)?;
                }
                match from {
                    Some(resource) => write!(f, ", from {resource}"),
                    None => f.write_str(", through a link that was written earlier"),
                }
            }
            Self::Site { space, url, hosts_instead } => {
                write!(f, "the site {url} could then read all that is private in {space}, now and later")?;
                hosts_instead.iter().try_for_each(|other| write!(f, ", though it says that it is the site of {other}"))
            }
            Self::SamePath { public, private } => {
                write!(f, "everyone could read {public}, which is new, and has the path of the private {private}")
            }
            Self::SameText { public, private } => {
                write!(f, "everyone could read {public}, which has much of the text of the private {private}")
            }
            Self::BesidePrivate { public, private } => {
                write!(f, "everyone could read {public}, which is new, and is published with the private {private}")
            }
        }
    }
}

fn names(readers: &[Reader]) -> String {
    let name = |reader: &Reader| if *reader == Reader::Public { "everyone".into() } else { reader.to_string() };
    let mut names: Vec<String> = readers.iter().take(MAX_NAMED).map(name).collect();
    names.extend((readers.len() > MAX_NAMED).then(|| format!("and {} others", readers.len() - MAX_NAMED)));
    names.join(", ")
}
