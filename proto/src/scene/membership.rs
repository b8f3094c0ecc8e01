//! Comings and goings in a [`World`]: grants, agents, revocations, readmissions and moves of the site.

use super::{World, attribute, resource};
use crate::{
    AccountKey, Blob, Block, Cid, Signer,
    Visibility::Public,
    blob::{
        Body, Capability, Change, Ref,
        Role::{Agent, Writer},
    },
    block::{DAG_CBOR, SHA2_256},
};

impl World {
    /// Adds so many such events, most of them in the first account's space, with some work between them.
    pub fn churn(&mut self, events: usize) {
        let owner = self.keys[0].clone();
        let genesis = self.hold(&owner, Body::Change(Change::default())).cid();
        let mut home = vec![(genesis, 0)];
        let mut grants: Vec<(AccountKey, Block)> = Vec::new();
        for _ in 0..events {
            let someone = self.dice.pick(&self.keys);
            match self.dice.below(10) {
                0..4 => grants.push(self.admit(&owner, &someone)),
                4..7 if !grants.is_empty() => {
                    let (issuer, grant) = self.dice.pick(&grants);
                    let signer = if self.dice.one_in(6) { &someone } else { &issuer };
                    self.dismiss(signer, &grant);
                }
                _ => {
                    let author = if self.dice.one_in(3) { &owner } else { &someone };
                    let (dep, depth) = self.dice.pick(&home);
                    home.push((self.move_site(author, genesis, dep, depth + 1), depth + 1));
                }
            }
            self.step(&someone);
        }
    }

    /// The owner names a writer, or someone names an agent.
    fn admit(&mut self, owner: &AccountKey, someone: &AccountKey) -> (AccountKey, Block) {
        let (issuer, role, path) = match self.dice.one_in(3) {
            true => (someone, Agent, ""),
            false => (owner, Writer, self.dice.pick(&["", "", "/a", "/c"])),
        };
        let delegate = self.dice.pick(&self.keys[1..]).principal();
        let grant = Capability {
            delegate,
            resource: resource(issuer, path),
            role: Some(role),
            label: String::new(),
            audience: None,
        };
        (issuer.clone(), self.hold(issuer, Body::Capability(grant)))
    }

    /// Revokes a grant by its own CID, or by that of a copy, which may be held too.
    fn dismiss(&mut self, signer: &AccountKey, grant: &Block) {
        let copy = Block::new(DAG_CBOR, SHA2_256, grant.data().clone()).unwrap();
        let named = self.dice.pick(&[grant.cid(), copy.cid()]);
        if self.dice.one_in(3) {
            self.keep(copy);
        }
        self.hold(signer, Body::Capability(Capability::revocation(signer.principal(), &named)));
    }

    fn move_site(&mut self, author: &AccountKey, genesis: Cid, dep: Cid, depth: u64) -> Cid {
        let url =
            if self.dice.one_in(8) { String::new() } else { format!("https://{}.example", self.dice.below(1000)) };
        let change = Change { genesis: Some(genesis), deps: vec![dep], depth, ops: vec![attribute("siteUrl", &url)] };
        let head = self.hold(author, Body::Change(change)).cid();
        let resource = resource(&self.keys[0], "");
        let to = Ref {
            resource,
            genesis,
            heads: vec![head],
            generation: 2,
            capability: None,
            redirect: None,
            visibility: Public,
        };
        self.hold(author, Body::Ref(to));
        head
    }

    fn hold(&mut self, author: &AccountKey, body: Body) -> Block {
        let block = Blob::sign(author, 1 + self.dice.below(30) as i64, body).unwrap();
        self.keep(block.clone());
        block
    }

    fn keep(&mut self, block: Block) {
        if !self.blocks.contains(&block) {
            self.names.push(block.cid());
            self.blocks.push(block);
        }
    }
}
