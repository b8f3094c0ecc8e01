//! Builders of signed blobs, so that a test, a benchmark or an example reads as its story.
//!
//! They panic on misuse, and their keys come from public names. Nothing here is for production.

mod browser;
mod membership;
mod redirects;
mod world;

pub use self::{
    browser::BrowserKey,
    world::{Dice, World},
};
use std::sync::atomic::{AtomicI64, Ordering};

use crate::{
    AccountKey, Blob, Block, Cid, Millis, Principal, Resource, Signer, Visibility,
    blob::{Body, Capability, Change, Comment, Content, Ipld, Op, Ref, Role},
    block::sha256,
    car, unixfs,
};

/// The key that this name always gives.
pub fn key(name: &str) -> AccountKey {
    AccountKey::from_seed(&sha256(name.as_bytes()))
}

/// A time that is later than every earlier one from here.
pub fn tick() -> Millis {
    static CLOCK: AtomicI64 = AtomicI64::new(1_767_225_600_000);
    CLOCK.fetch_add(1000, Ordering::Relaxed)
}

/// Signs a blob at the next tick.
pub fn sign(author: &AccountKey, body: Body) -> Block {
    Blob::sign(author, tick(), body).expect("a scene's blob is valid")
}

/// A resource in an account's space.
pub fn resource(space: &AccountKey, path: &str) -> Resource {
    Resource::new(space.principal(), path).expect("a scene's path is valid")
}

/// A capability in the owner's space.
pub fn grant(owner: &AccountKey, delegate: Principal, role: Role, path: &str) -> Block {
    let resource = resource(owner, path);
    sign(
        owner,
        Body::Capability(Capability { delegate, resource, role: Some(role), label: String::new(), audience: None }),
    )
}

/// The revocation of a grant.
pub fn revoke(issuer: &AccountKey, grant: &Block) -> Block {
    sign(issuer, Body::Capability(Capability::revocation(issuer.principal(), &grant.cid())))
}

/// The bytes of the file that [`file`] makes.
pub fn file_content(name: &str, size: usize) -> Vec<u8> {
    let noise = (0..size.div_ceil(32)).map(|index| sha256(&[name.as_bytes(), &index.to_le_bytes()].concat()));
    let mut content = noise.collect::<Vec<_>>().into_flattened();
    content.truncate(size);
    content
}

/// The blocks of a file of noise, root first. The same name and size always give the same file.
pub fn file(name: &str, size: usize) -> Vec<Block> {
    let (_, mut blocks) = unixfs::file_blocks(&file_content(name, size));
    blocks.rotate_right(1);
    blocks
}

/// The CIDs of blocks.
pub fn cids(blocks: &[Block]) -> Vec<Cid> {
    blocks.iter().map(Block::cid).collect()
}

/// A CAR archive of blocks.
pub fn archive(blocks: &[Block]) -> Vec<u8> {
    let mut archive = Vec::new();
    car::write_header(&mut archive, &[]).expect("memory takes every write");
    for block in blocks {
        car::write_block(&mut archive, &block.cid(), block.data()).expect("memory takes every write");
    }
    archive
}

/// An op that sets an attribute of the document.
pub fn attribute(key: &str, value: &str) -> Op {
    Op::SetAttributes { block: String::new(), attrs: vec![(vec![key.into()], Ipld::String(value.into()))] }
}

/// A paragraph, and an image for each CID.
fn content(id: &str, text: &str, files: &[Cid]) -> Vec<Content> {
    let paragraph = Content { id: id.into(), kind: "Paragraph".into(), text: text.into(), ..Content::default() };
    let image = |(index, cid): (usize, &Cid)| Content {
        id: format!("{id}-{index}"),
        kind: "Image".into(),
        link: format!("ipfs://{cid}"),
        ..Content::default()
    };
    [paragraph].into_iter().chain(files.iter().enumerate().map(image)).collect()
}

/// Writes one document's history.
#[derive(Debug, Clone)]
pub struct Doc {
    /// Who signs the next Change or Ref.
    pub author: AccountKey,
    /// Where the next Ref goes.
    pub resource: Resource,
    /// The visibility of the next Ref.
    pub visibility: Visibility,
    /// The generation of the next Ref.
    pub generation: i64,
    /// The first change.
    pub genesis: Cid,
    /// The latest change.
    pub head: Cid,
    /// Its files, Changes and Refs so far, each after what it needs.
    pub blocks: Vec<Block>,
    /// The depth of the latest change.
    pub depth: u64,
}

impl Doc {
    /// Starts a document in the author's own space.
    pub fn new(owner: &AccountKey, path: &str, visibility: Visibility) -> Self {
        Self::by(owner, resource(owner, path), visibility)
    }

    /// Starts a document anywhere.
    pub fn by(author: &AccountKey, resource: Resource, visibility: Visibility) -> Self {
        let first = match resource.path() {
            "" => Blob::sign(author, 0, Body::Change(Change::default())).expect("an empty Change is valid"),
            path => sign(author, Body::Change(Change { ops: vec![attribute("name", path)], ..Change::default() })),
        };
        let (genesis, head) = (first.cid(), first.cid());
        Self {
            author: author.clone(),
            resource,
            visibility,
            generation: 1,
            genesis,
            head,
            blocks: vec![first],
            depth: 0,
        }
    }

    /// A home document that names a site.
    pub fn home(owner: &AccountKey, site_url: &str) -> Self {
        Self::new(owner, "", Visibility::Public).change(vec![attribute("siteUrl", site_url)]).publish()
    }

    /// Adds a Change, and no Ref.
    pub fn change(mut self, ops: Vec<Op>) -> Self {
        self.depth += 1;
        let change = Change { genesis: Some(self.genesis), deps: vec![self.head], depth: self.depth, ops };
        let block = sign(&self.author, Body::Change(change));
        self.head = block.cid();
        self.blocks.push(block);
        self
    }

    /// Adds a Ref to the head.
    pub fn publish(mut self) -> Self {
        self.blocks.push(self.reference());
        self
    }

    /// Publishes a paragraph with images of these CIDs, whose blocks are not added.
    pub fn link(self, text: &str, files: &[Cid]) -> Self {
        let blocks = content(&format!("b{}", self.depth), text, files);
        let place = Op::MoveBlocks {
            parent: String::new(),
            blocks: blocks.iter().map(|block| block.id.clone()).collect(),
            after: Vec::new(),
        };
        self.change(blocks.into_iter().map(Op::ReplaceBlock).chain([place]).collect()).publish()
    }

    /// Publishes a paragraph.
    pub fn write(self, text: &str) -> Self {
        self.link(text, &[])
    }

    /// Publishes a paragraph with a file, whose blocks are added too.
    pub fn attach(mut self, text: &str, file: &[Block]) -> Self {
        self.blocks.extend_from_slice(file);
        self.link(text, &[file[0].cid()])
    }

    fn reference_to(&self, heads: Vec<Cid>) -> Block {
        let Self { genesis, generation, visibility, .. } = *self;
        let resource = self.resource.clone();
        sign(
            &self.author,
            Body::Ref(Ref { resource, genesis, heads, generation, capability: None, redirect: None, visibility }),
        )
    }

    /// A Ref to the head, which is not added.
    pub fn reference(&self) -> Block {
        self.reference_to(vec![self.head])
    }

    /// A Ref that deletes the document, which is not added.
    pub fn tombstone(&self) -> Block {
        self.reference_to(Vec::new())
    }

    /// The fields of a comment on the head, with images of these CIDs.
    pub fn draft_comment(&self, visibility: Visibility, text: &str, files: &[Cid]) -> Comment {
        let (target, version, body) = (self.resource.clone(), vec![self.head], content("c", text, files));
        Comment { id: None, target, version, thread_root: None, reply_parent: None, body, visibility }
    }

    /// A comment on the head, which is not added.
    pub fn comment(&self, author: &AccountKey, visibility: Visibility, text: &str, files: &[Cid]) -> Block {
        sign(author, Body::Comment(self.draft_comment(visibility, text, files)))
    }
}
