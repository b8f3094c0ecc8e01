//! The six signed blob types.

mod copies;
mod decode;
mod encode;
mod links;
mod revocation;

use std::{collections::BTreeMap, fmt, str::FromStr};

use cid::{Cid, multibase};
pub use ipld_core::ipld::Ipld;
use serde::{Deserialize, Serialize};

pub use self::links::{Link, Links, MAX_LINKS, Named, named};
use crate::{Millis, Principal, Resource, ResourceError, block};

/// What a block is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// An edit of a document.
    Change,
    /// Says which changes are a document's current version.
    Ref,
    /// A comment on a document.
    Comment,
    /// A grant of rights in a space.
    Capability,
    /// An account's name and picture.
    Profile,
    /// An account's note of another.
    Contact,
    /// A node of a file or a directory.
    DagPB,
    /// Plain bytes.
    Raw,
    /// A block of another codec or shape. It is held, and has no links and no visibility.
    Other,
}

impl Kind {
    const ALL: [Self; 9] = {
        use Kind::*;
        [Change, Ref, Comment, Capability, Profile, Contact, DagPB, Raw, Other]
    };

    /// The name on the wire and in the index.
    pub fn name(self) -> &'static str {
        ["Change", "Ref", "Comment", "Capability", "Profile", "Contact", "DagPB", "Raw", "Other"][self as usize]
    }

    /// What a CID's codec says of its block. DAG-CBOR says nothing until the bytes are read.
    pub fn of_codec(codec: u64) -> Option<Self> {
        match codec {
            block::RAW => Some(Self::Raw),
            block::DAG_PB => Some(Self::DagPB),
            block::DAG_CBOR => None,
            _ => Some(Self::Other),
        }
    }

    /// Whether blobs of this kind carry a signature.
    pub fn is_signed(self) -> bool {
        self < Self::DagPB
    }
}

impl FromStr for Kind {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        Self::ALL.into_iter().find(|kind| kind.name() == name).ok_or(())
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Who a Ref or a Comment is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Visibility {
    /// Everyone.
    Public,
    /// The members of a space.
    Private,
}

impl fmt::Display for Visibility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Public { "public" } else { "private" })
    }
}

/// What a capability makes its delegate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// May write in the signer's space, at the capability's path and below.
    Writer,
    /// Acts for the signer: in its space, and where it is a delegate.
    Agent,
}

impl Role {
    /// The name on the wire.
    pub fn name(self) -> &'static str {
        if self == Self::Writer { "WRITER" } else { "AGENT" }
    }
}

/// A decoded signed blob.
#[derive(Debug, Clone, PartialEq)]
pub struct Blob {
    /// Who signed it.
    pub signer: Principal,
    /// When, by the signer's own account.
    pub ts: Millis,
    /// The fields of its type.
    pub body: Body,
}

/// The fields of each type of signed blob.
#[derive(Debug, Clone, PartialEq)]
#[expect(missing_docs, reason = "each variant is its type")]
pub enum Body {
    Change(Change),
    Ref(Ref),
    Comment(Comment),
    Capability(Capability),
    Profile(Profile),
    Contact(Contact),
}

/// An edit of a document. A genesis change has no `genesis`, no `deps` and depth 0.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Change {
    /// The document's first change.
    pub genesis: Option<Cid>,
    /// The changes that this one follows.
    pub deps: Vec<Cid>,
    /// One more than its deepest dep.
    pub depth: u64,
    /// What it does.
    pub ops: Vec<Op>,
}

/// One step of a [`Change`].
#[derive(Debug, Clone, PartialEq)]
#[expect(missing_docs, reason = "the fields are named as on the wire")]
pub enum Op {
    /// Sets attributes of a block, or of the document if `block` is empty. The old `SetKey` reads as this too.
    SetAttributes { block: String, attrs: Vec<(Vec<String>, Ipld)> },
    /// Sets all of a block's content.
    ReplaceBlock(Content),
    /// Puts blocks under `parent` (empty: the root), after the move that `after` names (`ref`; empty: first).
    MoveBlocks { parent: String, blocks: Vec<String>, after: Vec<u64> },
    /// Removes blocks.
    DeleteBlocks { blocks: Vec<String> },
    /// An op of a type that this version does not know. It does nothing, and is never written.
    Unknown,
}

/// A block of a document or a comment: a paragraph, a heading, an image.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Content {
    /// Its id in the document.
    pub id: String,
    /// Its `type`.
    pub kind: String,
    /// Its text.
    pub text: String,
    /// What it shows or embeds.
    pub link: String,
    /// Formatting and links within the text.
    pub annotations: Vec<Annotation>,
    /// Every other key.
    pub attributes: BTreeMap<String, Ipld>,
    /// The blocks under it, in a comment.
    pub children: Vec<Content>,
}

/// Formatting or a link over spans of a block's text.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Annotation {
    /// Its `type`.
    pub kind: String,
    /// What it links to.
    pub link: String,
    /// Where each span starts, in code points.
    pub starts: Vec<i64>,
    /// Where each span ends.
    pub ends: Vec<i64>,
}

/// Says which changes are a document's version. With no heads it is a tombstone or a redirect.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ref {
    /// The document.
    pub resource: Resource,
    /// The document's first change.
    pub genesis: Cid,
    /// Its latest changes.
    pub heads: Vec<Cid>,
    /// Only the Refs of a resource's highest generation count.
    pub generation: i64,
    /// A hint at the capability that lets the signer write here.
    pub capability: Option<Cid>,
    /// Where the document went.
    pub redirect: Option<Redirect>,
    /// Who it is for.
    pub visibility: Visibility,
}

/// Where a [`Ref`] sends its readers.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Redirect {
    /// The other document.
    pub to: Resource,
    /// Whether this resource goes on as a copy of it, rather than as deleted.
    pub republish: bool,
}

impl Ref {
    /// Whether it deletes its document.
    pub fn is_tombstone(&self) -> bool {
        self.heads.is_empty() && !self.redirect.as_ref().is_some_and(|redirect| redirect.republish)
    }
}

/// A comment on a version of a document.
#[derive(Debug, Clone, PartialEq)]
pub struct Comment {
    /// The record id of the comment that this one edits or deletes.
    pub id: Option<String>,
    /// The document.
    pub target: Resource,
    /// The version commented on.
    pub version: Vec<Cid>,
    /// For a reply, the thread's first comment.
    pub thread_root: Option<Cid>,
    /// For a reply, the comment answered, if that is not the root.
    pub reply_parent: Option<Cid>,
    /// Its content. None at all deletes the comment.
    pub body: Vec<Content>,
    /// Who it is for.
    pub visibility: Visibility,
}

/// A grant of rights in the signer's space.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Capability {
    /// Who gets them.
    pub delegate: Principal,
    /// The signer's space, and the path at and below which they hold.
    pub resource: Resource,
    /// Which rights. A role that is absent or unknown grants none.
    pub role: Option<Role>,
    /// A note for people.
    pub label: String,
    /// The peer that a proof of an account is meant for.
    pub audience: Option<Principal>,
}

/// An account's name and picture, or its alias.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Profile {
    /// The name.
    pub name: String,
    /// The picture, as `ipfs://<cid>`.
    pub avatar: String,
    /// A few words.
    pub description: String,
    /// The account described, if the signer is its agent.
    pub account: Option<Principal>,
    /// The account that the signer stands for.
    pub alias: Option<Principal>,
}

/// An account's note of another.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Contact {
    /// The record id of the contact that this one edits or deletes.
    pub id: Option<String>,
    /// Whose contact it is, if not the signer's.
    pub account: Option<Principal>,
    /// Who it is about. Absent, it deletes the contact.
    pub subject: Option<Principal>,
    /// What the account calls them.
    pub name: String,
    /// Whether the account follows their site.
    pub follows_site: bool,
    /// Whether the account follows their profile.
    pub follows_profile: bool,
}

/// Why a block is not a valid blob.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// The signature is not the signer's.
    #[error("signature does not match signer {0}")]
    Signature(Principal),
    /// A field is absent or has the wrong form.
    #[error("the field `{0}` is missing or malformed")]
    Field(&'static str),
    /// A path is malformed.
    #[error(transparent)]
    Resource(#[from] ResourceError),
    /// It breaks the stated rule or limit.
    #[error("{0}")]
    Rule(&'static str),
}

impl Blob {
    /// Its type.
    pub fn kind(&self) -> Kind {
        match self.body {
            Body::Change(_) => Kind::Change,
            Body::Ref(_) => Kind::Ref,
            Body::Comment(_) => Kind::Comment,
            Body::Capability(_) => Kind::Capability,
            Body::Profile(_) => Kind::Profile,
            Body::Contact(_) => Kind::Contact,
        }
    }

    /// The resource that it belongs to. A Change has none: Refs say where it is used.
    pub fn resource(&self) -> Option<Resource> {
        match &self.body {
            Body::Change(_) => None,
            Body::Ref(Ref { resource, .. })
            | Body::Comment(Comment { target: resource, .. })
            | Body::Capability(Capability { resource, .. }) => Some(resource.clone()),
            Body::Profile(Profile { account, .. }) | Body::Contact(Contact { account, .. }) => {
                Some(Resource::home(account.unwrap_or(self.signer)))
            }
        }
    }

    /// The record id that all versions of a comment or a contact share. `encoded` is this blob's bytes.
    pub fn record_id(&self, encoded: &[u8]) -> Option<String> {
        let (Body::Comment(Comment { id, .. }) | Body::Contact(Contact { id, .. })) = &self.body else { return None };
        Some(id.clone().unwrap_or_else(|| {
            let bytes = [&self.ts.to_be_bytes()[2..], &block::sha256(encoded)[..4]].concat();
            multibase::encode(multibase::Base::Base58Btc, bytes)
        }))
    }
}

/// A version's text: its CIDs, sorted, joined with `.`.
pub fn version_text(heads: &[Cid]) -> String {
    let mut heads: Vec<String> = heads.iter().map(Cid::to_string).collect();
    heads.sort();
    heads.join(".")
}
