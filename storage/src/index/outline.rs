//! What a blob says of itself that decides, before it is stored, who vouches for it and for what.

use scrim_proto::{Cid, Kind, Principal, dagpb};

use super::Verified;

/// A blob's signer, and the blobs without which it is not whole.
#[derive(Debug, Default)]
pub struct Outline {
    /// Who signed it, if it is a valid signed blob.
    pub signer: Option<Principal>,
    /// Whether it is a Comment.
    pub is_comment: bool,
    /// What it would wait for: a Ref's heads, a Change's deps, a reply's root and parent.
    pub needs: Vec<Cid>,
    /// The file blocks that it links to.
    pub files: Vec<Cid>,
}

impl Verified {
    /// Its outline. Raw bytes that parse as a file node have that node's links, since they may stand for it.
    #[doc(hidden)]
    pub fn outline(&self) -> Outline {
        let Ok(facts) = &self.facts else { return Outline::default() };
        let files = match facts.kind {
            Kind::Raw => {
                let links = dagpb::Node::decode(self.block.data().clone()).unwrap_or_default().links;
                let is_file = |cid: &Cid| matches!(Kind::of_codec(cid.codec()), Some(Kind::Raw | Kind::DagPB));
                links.into_iter().map(|link| link.cid).filter(is_file).collect()
            }
            _ => self.file_links().collect(),
        };
        let signer = facts.signed.as_ref().map(|signed| signed.signer);
        Outline { signer, is_comment: facts.kind == Kind::Comment, needs: self.needs().to_vec(), files }
    }
}
