//! Moves and republished documents, as the network's apps write them.

use super::{Doc, sign};
use crate::{
    AccountKey, Block, Cid, Resource, Visibility,
    blob::{Body, Redirect, Ref},
};

impl Doc {
    /// A public Ref that sends the readers of this path to another, which is not added.
    pub fn redirect(&self, to: &Resource, republish: bool) -> Block {
        redirect(&self.author, &self.resource, self.genesis, self.generation, Redirect { to: to.clone(), republish })
    }

    /// Adds a Ref at another resource, and a redirect to it.
    pub fn move_to(mut self, to: Resource) -> Self {
        let redirect = self.redirect(&to, false);
        self.resource = to;
        self.blocks.extend([self.reference(), redirect]);
        self
    }

    /// A Ref that republishes this document at a path of someone's own, which is not added.
    pub fn republished_at(&self, owner: &AccountKey, path: &str) -> Block {
        let to = Redirect { to: self.resource.clone(), republish: true };
        redirect(owner, &super::resource(owner, path), self.genesis, self.generation, to)
    }
}

fn redirect(author: &AccountKey, at: &Resource, genesis: Cid, generation: i64, to: Redirect) -> Block {
    let reference = Ref {
        resource: at.clone(),
        genesis,
        heads: Vec::new(),
        generation,
        capability: None,
        redirect: Some(to),
        visibility: Visibility::Public,
    };
    sign(author, Body::Ref(reference))
}
