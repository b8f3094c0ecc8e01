//! Follows a path down from a root: through directories, and through the fields of signed blobs.

use http::StatusCode;
use scrim_proto::{
    Cid,
    blob::Ipld,
    block::{DAG_CBOR, v1},
    clients,
    unixfs::{Lookup, Node},
};
use scrim_storage::{Error, View};

use super::blocks::{Blocks, malformed};
use crate::http::Failure;

pub(super) struct Descent<'a> {
    view: &'a View<'a>,
    pub(super) blocks: Blocks<'a>,
    /// The root, then the block that each name leads to or stays in.
    pub(super) chain: Vec<Cid>,
    pub(super) names: Vec<String>,
    /// The blocks that prove the way, shards too.
    pub(super) passed: Vec<Cid>,
    pub(super) at: Cid,
}

impl<'a> Descent<'a> {
    pub(super) fn new(view: &'a View<'a>, blocks: Blocks<'a>, root: Cid) -> Self {
        Self { view, blocks, chain: vec![root], names: Vec::new(), passed: Vec::new(), at: root }
    }

    pub(super) fn follow(&mut self, path: &[String]) -> Result<(), Failure> {
        while let rest @ [name, ..] = &path[self.names.len()..] {
            if self.at.codec() == DAG_CBOR {
                self.cross(rest)?;
            } else if !self.enter(name)? {
                return Err(Failure::not_found());
            }
        }
        Ok(())
    }

    fn go(&mut self, name: &str, block: Cid) {
        self.at = block;
        self.chain.push(block);
        self.names.push(name.to_owned());
    }

    /// The value of the DAG-CBOR block that it is at.
    pub(super) fn value(&self) -> Result<Ipld, Failure> {
        clients::decode(&self.blocks.read(&self.at)?).map_err(|cause| malformed(&self.at, cause))
    }

    /// Goes by keys and indexes into the DAG-CBOR block that it is at, and through the first link that they lead to.
    fn cross(&mut self, names: &[String]) -> Result<(), Failure> {
        let whole = self.value()?;
        let mut value = &whole;
        self.passed.push(self.at);
        for name in names {
            // An index has one spelling, so that no other is a way round a mask on the path.
            let index = name.parse::<usize>().ok().filter(|index| index.to_string() == *name);
            let inner = match value {
                Ipld::Map(fields) => fields.get(name),
                Ipld::List(items) => index.and_then(|index| items.get(index)),
                _ => None,
            };
            value = inner.ok_or_else(Failure::not_found)?;
            if let Ipld::Link(target) = value {
                self.go(name, *target);
                return Ok(());
            }
            self.go(name, self.at);
        }
        Err(Failure::new(
            StatusCode::NOT_IMPLEMENTED,
            "the path ends inside a block: ask for the block, or for a link in it",
        ))
    }

    /// Goes to an entry of the directory that it is at, and returns whether there is one.
    pub(super) fn enter(&mut self, name: &str) -> Result<bool, Failure> {
        let mut block = self.at;
        for depth in 0.. {
            self.passed.push(block);
            let found = match self.blocks.node(&block)? {
                Some(Node::Shard(shard)) => shard.lookup(name, depth).map_err(|error| malformed(&block, error))?,
                Some(Node::Directory(links)) if depth == 0 => {
                    links.iter().find(|link| link.name == name).map_or(Lookup::Absent, |link| Lookup::Found(link.cid))
                }
                _ => Lookup::Absent,
            };
            match found {
                Lookup::Absent => break,
                Lookup::Descend(shard) => block = shard,
                Lookup::Found(entry) => {
                    self.go(name, entry);
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The size of the block that it is at, once the gate and the masks on its path have let it through.
    pub(super) fn arrive(&self) -> Result<u64, Failure> {
        let size = self.blocks.size(&self.at)?;
        let chain: Vec<Cid> = self.chain.iter().map(v1).collect();
        let masked = self.view.path_masks(&chain, &self.names)?;
        if masked.is_empty() { Ok(size) } else { Err(Error::Masked(masked).into()) }
    }
}
