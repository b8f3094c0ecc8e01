//! Walks the blocks of an answer, depth first, each once, within a bound.

use std::{
    collections::{HashMap, HashSet},
    hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState},
    ops::Range,
};

use http::StatusCode;
use scrim_proto::{
    Blob, Cid,
    block::{DAG_CBOR, DAG_PB, RAW},
    dagpb,
    unixfs::{FileNode, MAX_FILE_DEPTH, Node, ReadError},
};
use scrim_storage::{Access, Error, Masked};

use super::{
    ask::Scope,
    blocks::{Blocks, malformed},
};
use crate::http::Failure;

/// The most links that one answer follows. In 256 KiB leaves, that is a file or a range of almost 64 GiB.
pub(super) const MAX_LINKS: usize = 1 << 18;

/// The most parts that a block of a file and those above it have in all, which is what a download keeps in memory.
const MAX_HELD_PARTS: usize = 20_000;

/// What is wanted of a block and of what is below it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Reach {
    Scope(Scope),
    /// All of it, if it is there. A signed blob may well cite what its reader cannot have.
    Cited,
    /// A range of a part of a file, whose parent states this size.
    Bytes {
        range: Range<u64>,
        size: u64,
        depth: usize,
        /// How many parts the blocks above it have.
        above: usize,
    },
    Shards,
}

/// What one step came upon.
pub(super) enum Met {
    /// A block that is open, for the first time.
    Block(Cid),
    /// A block that was met before, or one that is cited and absent.
    Nothing,
    Masked(Vec<Masked>),
    Absent,
}

/// Where a walk starts: some blocks in order, and how far it goes below each.
pub(super) type Start = Vec<(Cid, Reach)>;

/// How far a file's tree goes: in levels, and in the parts of the nodes on one way down.
#[derive(Clone, Copy, Default)]
struct Extent {
    levels: usize,
    parts: usize,
}

pub(super) struct Walk {
    /// The next is last.
    pending: Vec<(Cid, Reach)>,
    links: usize,
    /// Keyed hashes, an eighth of the size of what they stand for.
    seen: HashSet<u128>,
    /// What is below each file node that was met, so that another way to it is judged without reading it again.
    below: HashMap<u128, Extent>,
    /// The file nodes from a root to the last block, each with what is above it.
    way: Vec<(u128, Extent)>,
    keys: [RandomState; 2],
    digest: DefaultHasher,
}

impl Walk {
    pub(super) fn new(mut start: Start) -> Self {
        start.reverse();
        Self {
            pending: start,
            links: 0,
            seen: HashSet::new(),
            below: HashMap::new(),
            way: Vec::new(),
            keys: Default::default(),
            digest: DefaultHasher::new(),
        }
    }

    /// Takes every block through the gate, and returns their digest. Masks are all listed, and come before an absence.
    pub(super) fn check(mut self, blocks: &Blocks<'_>) -> Result<u64, Failure> {
        let (mut masked, mut absent) = (Vec::new(), false);
        while let Some(met) = self.step(blocks)? {
            match met {
                Met::Masked(masks) => masked.extend(masks),
                Met::Absent => absent = true,
                Met::Block(_) | Met::Nothing => {}
            }
        }
        match (masked.is_empty(), absent) {
            (false, _) => Err(Error::Masked(masked).into()),
            (_, true) => Err(Failure::not_found()),
            _ => Ok(self.digest()),
        }
    }

    /// Stands for the open blocks met so far, in order.
    pub(super) fn digest(&self) -> u64 {
        self.digest.finish()
    }

    fn key(&self, item: impl Hash) -> u128 {
        let [high, low] = self.keys.each_ref().map(|key| u128::from(key.hash_one(&item)));
        high << 64 | low
    }

    fn is_new(&mut self, item: impl Hash) -> bool {
        self.seen.insert(self.key(item))
    }

    /// Holds the way down through a file node to the limits, and tells the nodes above it how far that goes.
    fn descend(&mut self, cid: &Cid, key: u128, above: Extent) -> Result<(), Failure> {
        let Some(below) = self.below.get(&key) else { return Ok(()) };
        let end = Extent { levels: above.levels + below.levels, parts: above.parts + below.parts };
        if end.levels > MAX_FILE_DEPTH {
            return Err(malformed(cid, ReadError::TooDeep));
        }
        if end.parts > MAX_HELD_PARTS {
            return Err(malformed(cid, "a way down through it has more than 20,000 parts"));
        }
        self.way.retain(|(_, start)| start.levels < above.levels);
        for (node, start) in &self.way {
            let below = self.below.entry(*node).or_default();
            below.levels = below.levels.max(end.levels - start.levels);
            below.parts = below.parts.max(end.parts.saturating_sub(start.parts));
        }
        self.way.push((key, above));
        Ok(())
    }

    /// Visits the next block, or returns `None` at the end.
    pub(super) fn step(&mut self, blocks: &Blocks<'_>) -> Result<Option<Met>, Failure> {
        let Some((cid, reach)) = self.pending.pop() else { return Ok(None) };
        // There can be exponentially many ways to a part, so the way is no part of its key.
        let (key, above) = match &reach {
            Reach::Bytes { range, size, depth, above } => {
                (self.key((&cid, range, size)), Extent { levels: *depth, parts: *above })
            }
            _ => (self.key((&cid, &reach)), Extent { levels: 1, parts: 0 }),
        };
        if !self.seen.insert(key) {
            return self.descend(&cid, key, above).map(|()| Some(Met::Nothing));
        }
        let size = match blocks.access(&cid)? {
            Access::Open(size) => size,
            Access::Hidden if reach == Reach::Cited => return Ok(Some(Met::Nothing)),
            Access::Hidden => return Ok(Some(Met::Absent)),
            Access::Masked(masks) => return Ok(Some(if self.is_new(cid) { Met::Masked(masks) } else { Met::Nothing })),
        };
        let children = children(blocks, &cid, size, reach)?;
        if let Some((_, Reach::Bytes { above: parts, .. })) = children.first() {
            self.below.insert(key, Extent { levels: 1, parts: parts - above.parts });
            self.descend(&cid, key, above)?;
        }
        self.links += children.len();
        if self.links > MAX_LINKS {
            let cause = "an answer follows 262,144 links at most: ask for a range, a path or a narrower dag-scope";
            return Err(Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause));
        }
        self.pending.extend(children.into_iter().rev());
        if !self.is_new(cid) {
            return Ok(Some(Met::Nothing));
        }
        self.digest.write(cid.hash().digest());
        Ok(Some(Met::Block(cid)))
    }
}

fn children(blocks: &Blocks<'_>, cid: &Cid, block_size: u64, reach: Reach) -> Result<Start, Failure> {
    let wrong_size = |stated, actual| malformed(cid, ReadError::Size { stated, actual });
    Ok(match (reach, cid.codec()) {
        (Reach::Bytes { size, .. }, RAW) if size != block_size => return Err(wrong_size(size, block_size)),
        (Reach::Scope(Scope::Block), _) | (_, RAW) => Vec::new(),
        (reach @ (Reach::Scope(Scope::All) | Reach::Cited), DAG_PB) => {
            let node = dagpb::Node::decode(blocks.read(cid)?).map_err(|error| malformed(cid, error))?;
            node.links.into_iter().map(|link| (link.cid, reach.clone())).collect()
        }
        (Reach::Scope(Scope::All) | Reach::Cited, DAG_CBOR) => {
            let links = Blob::decode(&blocks.read(cid)?).and_then(|blob| blob.ok()?.links().ok());
            links.into_iter().flat_map(|links| links.blobs).map(|link| (link.target, Reach::Cited)).collect()
        }
        (reach, _) => match (reach, blocks.node(cid)?) {
            (Reach::Scope(Scope::Entity(offsets)), Some(Node::File(file))) => {
                parts(&file, offsets.within(file.size), 1, 0)
            }
            (Reach::Bytes { size, .. }, Some(Node::File(file))) if size != file.size => {
                return Err(wrong_size(size, file.size));
            }
            (Reach::Bytes { depth: MAX_FILE_DEPTH, .. }, Some(Node::File(file))) if !file.parts.is_empty() => {
                return Err(malformed(cid, ReadError::TooDeep));
            }
            (Reach::Bytes { above, .. }, Some(Node::File(file))) if above + file.parts.len() > MAX_HELD_PARTS => {
                return Err(malformed(cid, "it and the blocks above it have more than 20,000 parts"));
            }
            (Reach::Bytes { range, depth, above, .. }, Some(Node::File(file))) => parts(&file, range, depth, above),
            (Reach::Bytes { .. }, _) => return Err(malformed(cid, ReadError::NotAFile)),
            (_, Some(Node::Shard(shard))) => shard.shards().map(|shard| (shard, Reach::Shards)).collect(),
            _ => Vec::new(),
        },
    })
}

/// The parts that hold some of a range.
fn parts(file: &FileNode, range: Range<u64>, depth: usize, above: usize) -> Start {
    let (depth, above) = (depth + 1, above + file.parts.len());
    let mut end = file.data.len() as u64;
    let part = |&(cid, size): &(Cid, u64)| {
        let start = end;
        end += size;
        let range = range.start.clamp(start, end) - start..range.end.clamp(start, end) - start;
        (!range.is_empty()).then_some((cid, Reach::Bytes { range, size, depth, above }))
    };
    file.parts.iter().filter_map(part).collect()
}
