//! From a [`Blob`] to signed DAG-CBOR.
//!
//! Other nodes check a signature by encoding again the fields that they know, so this writes no other field, and
//! leaves out each optional one that is empty.

use super::*;
use crate::{
    Block, Signature, Signer,
    block::{BLAKE2B_256, DAG_CBOR},
};

impl Blob {
    /// Signs a blob. The result has passed the checks that a receiver makes.
    pub fn sign(key: &(impl Signer + ?Sized), ts: Millis, body: Body) -> Result<Block, Invalid> {
        let blob = Self { signer: key.principal(), ts, body };
        let encoded = blob.encode(&key.sign(&blob.encode(&[0; 64])?))?;
        Self::decode(&encoded).transpose()?.as_ref().map(Self::links).transpose()?;
        Block::new(DAG_CBOR, BLAKE2B_256, encoded).map_err(|_| Invalid::Rule("it is larger than 2 MiB"))
    }

    /// The canonical encoding with this signature. With 64 zero bytes, it is the message that gets signed.
    pub fn encode(&self, signature: &Signature) -> Result<Vec<u8>, Invalid> {
        let map = Map::default()
            .always("type", self.kind().name())
            .always("signer", self.signer.as_bytes().to_vec())
            .always("ts", self.ts)
            .always("sig", signature.to_vec());
        let map = match &self.body {
            Body::Change(Change { genesis, deps, depth, ops }) => {
                let body = Map::default().with("opCount", op_count(ops)).with("ops", list(ops.iter().filter_map(op)));
                map.link("genesis", *genesis).with("deps", links(deps)).with("depth", *depth).with("body", body)
            }
            Body::Ref(Ref { resource, genesis, heads, generation, capability, redirect, visibility }) => map
                .resource(resource, self.signer)
                .link("genesisBlob", Some(*genesis))
                .always("heads", if heads.is_empty() { Ipld::Null } else { links(heads) })
                .with("generation", *generation)
                .link("capability", *capability)
                .with(
                    "redirect",
                    redirect.as_ref().map_or_else(Map::default, |Redirect { to, republish }| {
                        Map::default().resource(to, resource.space()).with("republish", *republish)
                    }),
                )
                .visibility(*visibility),
            Body::Comment(Comment { id, target, version, thread_root, reply_parent, body, visibility }) => map
                .with("id", id.as_deref().unwrap_or_default())
                .resource(target, self.signer)
                .with("version", links(version))
                .link("threadRoot", *thread_root)
                .link("replyParent", *reply_parent)
                .always("body", list(body.iter().map(comment_block)))
                .visibility(*visibility),
            Body::Capability(Capability { delegate, resource, role, label, audience }) => map
                .principal("delegate", Some(*delegate))
                .with("path", resource.path())
                .with("role", role.map_or("", Role::name))
                .with("label", label.as_str())
                .principal("audience", *audience),
            Body::Profile(Profile { name, avatar, description, account, alias }) => map
                .with("name", name.as_str())
                .with("avatar", avatar.as_str())
                .with("description", description.as_str())
                .principal("account", *account)
                .principal("alias", *alias),
            Body::Contact(Contact { id, account, subject, name, follows_site, follows_profile }) => map
                .with("id", id.as_deref().unwrap_or_default())
                .principal("account", *account)
                .principal("subject", *subject)
                .with("name", name.as_str())
                .with("subscribe", Map::default().with("site", *follows_site).with("profile", *follows_profile)),
        };
        serde_ipld_dagcbor::to_vec(&Ipld::from(map)).map_err(|_| Invalid::Rule("a value has no DAG-CBOR form"))
    }
}

impl Op {
    /// How many bytes it takes in a Change.
    pub(crate) fn encoded_len(&self) -> usize {
        op(self).and_then(|map| serde_ipld_dagcbor::to_vec(&Ipld::from(map)).ok()).map_or(0, |bytes| bytes.len())
    }
}

#[derive(Default)]
struct Map(BTreeMap<String, Ipld>);

impl From<Map> for Ipld {
    fn from(map: Map) -> Self {
        Self::Map(map.0)
    }
}

impl Map {
    fn always(mut self, key: &str, value: impl Into<Ipld>) -> Self {
        self.0.insert(key.to_owned(), value.into());
        self
    }

    /// Adds a field unless its value is empty.
    fn with(self, key: &str, value: impl Into<Ipld>) -> Self {
        match value.into() {
            Ipld::Bool(false) | Ipld::Integer(0) => self,
            Ipld::String(text) if text.is_empty() => self,
            Ipld::List(items) if items.is_empty() => self,
            Ipld::Map(entries) if entries.is_empty() => self,
            value => self.always(key, value),
        }
    }

    fn link(self, key: &str, cid: Option<Cid>) -> Self {
        cid.into_iter().fold(self, |map, cid| map.always(key, cid))
    }

    fn principal(self, key: &str, principal: Option<Principal>) -> Self {
        principal.into_iter().fold(self, |map, principal| map.always(key, principal.as_bytes().to_vec()))
    }

    fn resource(self, resource: &Resource, default_space: Principal) -> Self {
        self.principal("space", Some(resource.space()).filter(|&space| space != default_space))
            .with("path", resource.path())
    }

    fn visibility(self, visibility: Visibility) -> Self {
        self.with("visibility", if visibility == Visibility::Private { "Private" } else { "" })
    }
}

fn list<T: Into<Ipld>>(items: impl IntoIterator<Item = T>) -> Ipld {
    Ipld::List(items.into_iter().map(Into::into).collect())
}

fn links(cids: &[Cid]) -> Ipld {
    let mut cids = cids.to_vec();
    cids.sort_by_cached_key(Cid::to_bytes);
    list(cids)
}

fn op_count(ops: &[Op]) -> usize {
    let count = |op: &Op| match op {
        Op::SetAttributes { attrs, .. } => attrs.len(),
        Op::ReplaceBlock(_) => 1,
        Op::MoveBlocks { blocks, .. } | Op::DeleteBlocks { blocks } => blocks.len(),
        Op::Unknown => 0,
    };
    ops.iter().map(count).sum()
}

fn op(op: &Op) -> Option<Map> {
    let typed = |name: &str| Map::default().always("type", name);
    Some(match op {
        Op::SetAttributes { block, attrs } => {
            let attr = |(key, value): &(Vec<String>, Ipld)| {
                Map::default().with("key", list(key.clone())).always("value", value.clone())
            };
            typed("SetAttributes").with("block", block.as_str()).with("attrs", list(attrs.iter().map(attr)))
        }
        Op::ReplaceBlock(block) => typed("ReplaceBlock").always("block", content(block)),
        Op::MoveBlocks { parent, blocks, after } => typed("MoveBlocks")
            .with("parent", parent.as_str())
            .always("blocks", list(blocks.clone()))
            .with("ref", list(after.clone())),
        Op::DeleteBlocks { blocks } => typed("DeleteBlocks").always("blocks", list(blocks.clone())),
        Op::Unknown => return None,
    })
}

fn content(block: &Content) -> Map {
    let annotation = |Annotation { kind, link, starts, ends }: &Annotation| {
        let map = Map::default().always("type", kind.as_str()).with("link", link.as_str());
        map.with("starts", list(starts.clone())).with("ends", list(ends.clone()))
    };
    Map(block.attributes.clone())
        .with("id", block.id.as_str())
        .with("type", block.kind.as_str())
        .with("text", block.text.as_str())
        .with("link", block.link.as_str())
        .with("annotations", list(block.annotations.iter().map(annotation)))
}

/// Only a comment nests its blocks. In a Change, `children` would read as one more attribute.
fn comment_block(block: &Content) -> Map {
    content(block).with("children", list(block.children.iter().map(comment_block)))
}
