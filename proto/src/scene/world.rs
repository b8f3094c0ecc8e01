//! Random tangles of documents, comments, capabilities and files, with strangers' links into them.

use super::{key, resource};
use crate::{
    AccountKey, Blob, Block, Cid, Principal, Resource, Signer,
    Visibility::{Private, Public},
    blob::{
        Body, Capability, Change, Comment, Content, Op, Profile, Ref,
        Role::{Agent, Writer},
    },
    block::{DAG_CBOR, DAG_PB, RAW, SHA2_256},
    dagpb::{self, NodeLink},
};

const PATHS: [&str; 5] = ["", "/a", "/ab", "/a/b", "/c"];

/// SplitMix64.
pub struct Dice(pub u64);

impl Dice {
    /// A number under a limit.
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % limit as u64) as usize
    }

    /// True once in so many times.
    pub fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    /// One of some items.
    pub fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// Puts items in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).rev().for_each(|last| items.swap(last, self.below(last + 1)));
    }

    /// Cuts items into batches of random sizes.
    pub fn batches<'a, T>(&mut self, mut items: &'a [T]) -> Vec<&'a [T]> {
        let most = self.pick(&[3, 15, 200]);
        std::iter::from_fn(|| {
            items.split_off(..items.len().min(1 + self.below(most))).filter(|batch| !batch.is_empty())
        })
        .collect()
    }
}

/// A random set of blobs.
pub struct World {
    /// Its source of chance.
    pub dice: Dice,
    /// The accounts that may sign or be granted rights. The first three own the spaces that others write to.
    pub keys: Vec<AccountKey>,
    /// The blocks that are held. A few that were made are left out, and a few are forged.
    pub blocks: Vec<Block>,
    /// Every CID that a link may name, held or not.
    pub names: Vec<Cid>,
    /// Each Change's CID, genesis and depth.
    changes: Vec<(Cid, Cid, u64)>,
    comments: Vec<Cid>,
    files: Vec<Cid>,
}

impl World {
    /// The world that a seed always gives.
    pub fn new(seed: u64, steps: usize) -> Self {
        let keys = (0..5).map(|index| key(&format!("account {index}"))).collect();
        let mut world = Self {
            dice: Dice(seed),
            keys,
            blocks: vec![],
            names: vec![],
            changes: vec![],
            comments: vec![],
            files: vec![],
        };
        (0..3).for_each(|_| world.file());
        for _ in 0..steps {
            let author = world.dice.pick(&world.keys);
            world.step(&author);
        }
        world
    }

    /// The accounts of its keys.
    pub fn accounts(&self) -> Vec<Principal> {
        self.keys.iter().map(Signer::principal).collect()
    }

    /// A random resource.
    pub fn resource(&mut self) -> Resource {
        let owner = self.dice.pick(&self.keys[..3]);
        resource(&owner, self.dice.pick(&PATHS))
    }

    /// Adds one blob that this account signs, or a file.
    pub fn step(&mut self, author: &AccountKey) {
        match self.dice.below(20) {
            _ if self.changes.is_empty() => self.change(author),
            0..3 => self.file(),
            3..9 => self.change(author),
            9..14 => self.reference(author),
            14..17 => self.comment(author),
            17..19 => {
                let (delegate, agent) = (self.dice.pick(&self.keys).principal(), self.dice.one_in(3));
                let path = if agent { "" } else { self.dice.pick(&["", "/a", "/a", "/c"]) };
                let (resource, role) = (resource(author, path), Some(if agent { Agent } else { Writer }));
                self.sign(
                    author,
                    Body::Capability(Capability { delegate, resource, role, label: String::new(), audience: None }),
                );
            }
            _ => {
                let (avatar, account) =
                    (format!("ipfs://{}", self.dice.pick(&self.files)), self.dice.pick(&self.keys).principal());
                let account = Some(account).filter(|_| self.dice.one_in(2));
                self.sign(
                    author,
                    Body::Profile(Profile { name: "A name".into(), avatar, account, ..Profile::default() }),
                );
            }
        }
    }

    fn add(&mut self, block: Block) -> Cid {
        self.names.push(block.cid());
        if !self.blocks.contains(&block) && !self.dice.one_in(25) {
            self.blocks.push(block.clone());
        }
        block.cid()
    }

    /// Times come from a small range, so that they tie.
    fn sign(&mut self, author: &AccountKey, body: Body) -> Cid {
        let block = Blob::sign(author, 1 + self.dice.below(30) as i64, body).unwrap();
        if self.dice.one_in(40) {
            let forged = Blob::decode(block.data()).unwrap().unwrap().encode(&[7; 64]).unwrap();
            return self.add(Block::new(DAG_CBOR, SHA2_256, forged).unwrap());
        }
        self.add(block)
    }

    fn file(&mut self) {
        let noise = format!("some bytes {}", self.dice.below(1 << 30));
        let block = if self.files.is_empty() || self.dice.one_in(2) {
            Block::new(RAW, SHA2_256, noise)
        } else {
            let links = (0..=self.dice.below(3))
                .map(|_| NodeLink { cid: self.dice.pick(&self.files), name: String::new(), size: 1 })
                .collect();
            Block::new(DAG_PB, SHA2_256, dagpb::Node { links, data: noise.into() }.encode())
        }
        .unwrap();
        // Bytes are held under one codec or both, and linked to under either.
        let other = block.with_codec(RAW + DAG_PB - block.cid().codec());
        self.files.extend([block.cid(), block.cid(), other.cid()]);
        self.names.extend([block.cid(), other.cid()]);
        for (block, chances) in [(block, 7), (other, 3)] {
            if self.dice.below(10) < chances {
                self.add(block);
            }
        }
    }

    fn content(&mut self) -> Vec<Content> {
        let mut link = || {
            let cid = if self.dice.one_in(4) { self.dice.pick(&self.names) } else { self.dice.pick(&self.files) };
            Content { kind: "Image".into(), link: format!("ipfs://{cid}"), ..Default::default() }
        };
        [link(), link()][..self.dice.below(3)].to_vec()
    }

    fn change(&mut self, author: &AccountKey) {
        let mut change =
            Change { ops: self.content().into_iter().map(Op::ReplaceBlock).collect(), ..Change::default() };
        if !self.changes.is_empty() && !self.dice.one_in(4) {
            let (dep, genesis, depth) = self.dice.pick(&self.changes);
            let (other, other_genesis, _) = self.dice.pick(&self.changes);
            let merged = other != dep && (other_genesis == genesis || self.dice.one_in(15));
            change = Change {
                genesis: Some(genesis),
                deps: [dep].into_iter().chain(merged.then_some(other)).collect(),
                depth: depth + 1,
                ..change
            };
        }
        let (genesis, depth) = (change.genesis, change.depth);
        let cid = self.sign(author, Body::Change(change));
        self.changes.push((cid, genesis.unwrap_or(cid), depth));
    }

    fn reference(&mut self, author: &AccountKey) {
        let resource = if self.dice.one_in(2) { self.resource() } else { resource(author, self.dice.pick(&PATHS)) };
        let (head, genesis, _) = self.dice.pick(&self.changes);
        let genesis = if self.dice.one_in(20) { self.dice.pick(&self.names) } else { genesis };
        let heads = if !resource.path().is_empty() && self.dice.one_in(8) { vec![] } else { vec![head] };
        let visibility =
            if resource.path().matches('/').count() == 1 && !self.dice.one_in(3) { Private } else { Public };
        let generation = self.dice.pick(&[1, 1, 1, 2]);
        self.sign(
            author,
            Body::Ref(Ref { resource, genesis, heads, generation, capability: None, redirect: None, visibility }),
        );
    }

    fn comment(&mut self, author: &AccountKey) {
        let comment = Comment {
            id: self.dice.one_in(3).then(|| "edited".into()),
            target: self.resource(),
            version: vec![self.dice.pick(&self.changes).0],
            thread_root: (!self.comments.is_empty() && self.dice.one_in(3)).then(|| self.dice.pick(&self.comments)),
            reply_parent: None,
            body: self.content(),
            visibility: self.dice.pick(&[Public, Private]),
        };
        let cid = self.sign(author, Body::Comment(comment));
        self.comments.push(cid);
    }
}
