//! The work done before the writer: decoding and signature checks, which run in parallel.

use bytes::Bytes;
use rayon::prelude::*;
use scrim_proto::{
    Blob, Block, Cid, Kind, Millis, Principal, Resource, Unportable, Visibility,
    blob::{Body, Invalid, Ipld, Links, Op, Ref},
    block::BlockError,
    dagpb,
};

use super::{grants::Grant, records::RecordNames};
use crate::packs::MAX_INLINE_BYTES;

const SITE_URL: &str = "siteUrl";
const MAX_URL_BYTES: usize = 2048;
/// How many signature checks share their last step.
const CHECKED_TOGETHER: usize = 32;
/// So many batches last the writer for longer than one core takes to check the next.
const ENOUGH_QUEUED: usize = 2;

/// A block whose content and signature have been checked. It may have been found invalid.
#[derive(Debug)]
pub struct Verified {
    pub(super) block: Block,
    pub(super) facts: Result<Facts, Invalid>,
    /// Whether the index may need its bytes, or they are too few to be worth a pack.
    pub(super) inline: bool,
}

/// What the index needs of a valid blob. Its text is left behind.
#[derive(Debug)]
pub(crate) struct Facts {
    pub(super) kind: Kind,
    pub(super) links: Links,
    pub(super) signed: Option<Box<Signed>>,
    pub(super) unportable: Option<Unportable>,
}

#[derive(Debug)]
pub(super) struct Signed {
    pub(super) signer: Principal,
    pub(super) ts: Millis,
    pub(super) resource: Option<Resource>,
    pub(super) detail: Detail,
}

#[derive(Debug)]
pub(super) enum Detail {
    Change {
        genesis: Option<Cid>,
        deps: Vec<Cid>,
        site: Option<SiteClaim>,
    },
    Ref(Box<Ref>),
    Comment {
        record: RecordNames,
        visibility: Visibility,
        deleted: bool,
        thread: Vec<Cid>,
    },
    /// `None` for a role that grants nothing.
    Grant(Option<Box<Grant>>),
    Revocation(Cid),
    Profile {
        agent_of: Option<Principal>,
    },
    Contact {
        record: RecordNames,
        subject: Option<Principal>,
    },
}

impl Detail {
    /// For a version of a comment or a contact, the names that it gives its record.
    pub(super) fn record_names(&self) -> Option<&RecordNames> {
        if let Self::Comment { record, .. } | Self::Contact { record, .. } = self { Some(record) } else { None }
    }
}

/// The last value that a Change gives to `siteUrl`. Anything but a text clears it.
#[derive(Debug)]
pub(super) struct SiteClaim {
    pub(super) position: i64,
    pub(super) url: String,
}

impl Verified {
    /// Checks one block.
    pub fn new(block: Block) -> Self {
        Self::with(Facts::read(block.cid().codec(), block.data(), Blob::verify), block)
    }

    fn with(facts: Result<Facts, Invalid>, block: Block) -> Self {
        let inline = block.data().len() <= MAX_INLINE_BYTES
            || !matches!(Kind::of_codec(block.cid().codec()), Some(Kind::Raw | Kind::Other))
            || dagpb::Node::decode(block.data().clone()).is_ok();
        Self { block, facts, inline }
    }

    /// Makes a block of each item and checks it, on every core. The results keep the items' order.
    pub fn all<T: Send, E: Send>(items: Vec<T>, block: impl Fn(T) -> Result<Block, E> + Sync) -> Vec<Result<Self, E>> {
        let together = (items.len() / (2 * rayon::current_num_threads())).clamp(1, CHECKED_TOGETHER);
        let groups = items.into_par_iter().chunks(together);
        groups.flat_map_iter(|items| Self::each(items.into_iter().map(&block).collect())).collect()
    }

    /// The same for the writer's next batch. While `queued` batches keep it at work, they are checked on this thread alone,
    /// since more would take the writer's core.
    #[doc(hidden)]
    pub fn behind<T: Send, E: Send>(
        queued: usize,
        items: Vec<T>,
        block: impl Fn(T) -> Result<Block, E> + Sync,
    ) -> Vec<Result<Self, E>> {
        if queued < ENOUGH_QUEUED {
            Self::all(items, block)
        } else {
            Self::each(items.into_iter().map(block).collect())
        }
    }

    fn each<E>(blocks: Vec<Result<Block, E>>) -> Vec<Result<Self, E>> {
        let may_be_signed = |block: &Block| Kind::of_codec(block.cid().codec()).is_none();
        let signed = blocks.iter().flatten().filter(|block| may_be_signed(block)).map(|block| &block.data()[..]);
        let mut facts = Blob::verify_each(&signed.collect::<Vec<_>>(), Facts::signed).into_iter();
        let mut check = |block: Block| {
            if !may_be_signed(&block) {
                return Self::new(block);
            }
            Self::with(facts.next().flatten().unwrap_or_else(|| Ok(Facts::unsigned(Kind::Other))), block)
        };
        blocks.into_iter().map(|block| block.map(&mut check)).collect()
    }

    /// Checks blocks against the CIDs that they came with, on every core.
    pub fn claimed(blocks: Vec<(Cid, Bytes)>) -> Vec<Result<Self, (Box<Cid>, BlockError)>> {
        Self::all(blocks, |(cid, data)| Block::verify(&cid, data).map_err(|error| (Box::new(cid), error)))
    }

    /// The block.
    pub fn block(&self) -> &Block {
        &self.block
    }

    /// Why it is invalid by itself, if it is.
    pub fn fault(&self) -> Option<&Invalid> {
        self.facts.as_ref().err()
    }

    /// The signed blobs without which it cannot take effect.
    #[doc(hidden)]
    pub fn needs(&self) -> &[Cid] {
        match self.facts.as_ref().ok().and_then(|facts| facts.signed.as_deref()).map(|signed| &signed.detail) {
            Some(Detail::Change { deps, .. }) => deps,
            Some(Detail::Ref(to)) => &to.heads,
            Some(Detail::Comment { thread, .. }) => thread,
            _ => &[],
        }
    }

    /// Whether it is a valid revocation.
    #[doc(hidden)]
    pub fn is_revocation(&self) -> bool {
        self.revocation().is_some()
    }

    /// Whether it is the first version of a comment, and links to no file.
    pub(super) fn is_plain_comment(&self) -> bool {
        let detail = self.facts.as_ref().ok().and_then(|facts| facts.signed.as_deref()).map(|signed| &signed.detail);
        matches!(detail, Some(Detail::Comment { record, .. }) if record.is_first) && self.file_links().next().is_none()
    }

    /// For a revocation, its signer and the grant that it names.
    pub(super) fn revocation(&self) -> Option<(Principal, &Cid)> {
        match self.facts.as_ref().ok()?.signed.as_deref()? {
            Signed { signer, detail: Detail::Revocation(grant), .. } => Some((*signer, grant)),
            _ => None,
        }
    }

    /// The file blocks that it links to.
    pub fn file_links(&self) -> impl Iterator<Item = Cid> {
        let targets = self.facts.iter().flat_map(|facts| &facts.links.blobs).map(|link| link.target);
        targets.filter(|cid| matches!(Kind::of_codec(cid.codec()), Some(Kind::Raw | Kind::DagPB)))
    }
}

impl Facts {
    pub(super) fn unsigned(kind: Kind) -> Self {
        Self { kind, links: Links::default(), signed: None, unportable: None }
    }

    pub(super) fn read(
        codec: u64,
        data: &Bytes,
        decode: fn(&[u8]) -> Option<Result<Blob, Invalid>>,
    ) -> Result<Self, Invalid> {
        match Kind::of_codec(codec) {
            Some(Kind::DagPB) => Ok(Self {
                links: dagpb::Node::decode(data.clone())?.typed_links()?,
                unportable: dagpb::Node::check_portable(data).err(),
                ..Self::unsigned(Kind::DagPB)
            }),
            Some(kind) => Ok(Self::unsigned(kind)),
            None => decode(data).map_or_else(|| Ok(Self::unsigned(Kind::Other)), |blob| Self::signed(blob?, data)),
        }
    }

    fn signed(blob: Blob, data: &[u8]) -> Result<Self, Invalid> {
        let (kind, links, resource) = (blob.kind(), blob.links()?, blob.resource());
        let record = RecordNames::of(&blob, data);
        let unportable = blob.check_portable(data).err();
        let detail = match blob.body {
            Body::Change(change) => {
                Detail::Change { genesis: change.genesis, site: site_claim(&change.ops), deps: change.deps }
            }
            Body::Ref(reference) => Detail::Ref(Box::new(reference)),
            Body::Comment(comment) => Detail::Comment {
                record,
                visibility: comment.visibility,
                deleted: comment.body.is_empty(),
                thread: comment.thread_root.into_iter().chain(comment.reply_parent).collect(),
            },
            Body::Capability(capability) => match capability.revokes() {
                Some(grant) => Detail::Revocation(grant),
                None => Detail::Grant(
                    capability.role.and_then(|role| Grant::new(capability.delegate, role, data)).map(Box::new),
                ),
            },
            Body::Profile(profile) => {
                Detail::Profile { agent_of: profile.account.or(profile.alias).filter(|&key| key != blob.signer) }
            }
            Body::Contact(contact) => Detail::Contact { record, subject: contact.subject },
        };
        let signed = Signed { signer: blob.signer, ts: blob.ts, resource, detail };
        Ok(Self { kind, links, signed: Some(Box::new(signed)), unportable })
    }
}

fn site_claim(ops: &[Op]) -> Option<SiteClaim> {
    let mut claim = None;
    for (position, op) in (0..).zip(ops) {
        let Op::SetAttributes { block, attrs } = op else { continue };
        if let Some((_, value)) = attrs.iter().rfind(|(key, _)| block.is_empty() && key == &[SITE_URL]) {
            let url = match value {
                Ipld::String(url) if url.len() <= MAX_URL_BYTES => url.trim().trim_end_matches('/'),
                _ => "",
            };
            claim = Some(SiteClaim { position, url: url.to_owned() });
        }
    }
    claim
}

#[cfg(test)]
mod tests {
    use scrim_proto::{
        block::{DAG_CBOR, RAW, SHA2_256},
        scene::{Doc, key},
    };

    use super::*;

    /// Enough of one signer's blobs for a table, each beside copies with one bit wrong, and blocks of other kinds.
    #[test]
    fn blocks_that_are_checked_together_get_the_verdicts_that_they_get_alone() {
        let start = Doc::new(&key("alice"), "/plan", Visibility::Public);
        let mut items: Vec<Result<Block, usize>> = Vec::new();
        for (number, block) in (0..80).fold(start, |doc, _| doc.write("a")).blocks.into_iter().enumerate() {
            let mut altered = block.data().to_vec();
            let place = number * 7 % altered.len();
            altered[place] ^= 1;
            items.push(Ok(Block::new(DAG_CBOR, SHA2_256, altered).unwrap()));
            items.push(match number % 3 {
                0 => Err(number),
                1 => Ok(Block::new(RAW, SHA2_256, block.data().clone()).unwrap()),
                _ => Ok(Block::new(DAG_CBOR, SHA2_256, vec![0x01]).unwrap()),
            });
            items.push(Ok(block));
        }
        let alone = Vec::from_iter(items.iter().cloned().map(|item| item.map(Verified::new)));
        let forged = alone.iter().flatten().filter(|blob| matches!(blob.fault(), Some(Invalid::Signature(_))));
        assert!(forged.count() > 40);
        for queued in [0, ENOUGH_QUEUED] {
            assert_eq!(format!("{:?}", Verified::behind(queued, items.clone(), |item| item)), format!("{alone:?}"));
        }
    }
}
