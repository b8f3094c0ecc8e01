//! Walks the blocks of an answer, depth first, within a bound.

use std::{
    collections::{HashMap, HashSet},
    hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState},
};

use http::StatusCode;
use scrim_proto::{
    Cid,
    block::v1,
    unixfs::{MAX_FILE_DEPTH, ReadError},
};
use scrim_storage::{Access, Error, Masked, ReadAhead};

use super::{
    blocks::{Blocks, malformed},
    format::Repeats,
    reach::{MAX_HELD_PARTS, Reach, Visits, children},
    tar_paths::TarPaths,
};
use crate::http::Failure;

/// The most links that one answer follows. In 256 KiB leaves, that is a file or a range of almost 64 GiB.
pub(super) const MAX_LINKS: usize = 1 << 18;

/// A few small nodes can name a block exponentially often. So an answer that sends repeats may spend this much on them,
/// and [`REPEATS_A_BYTE`] more for each byte of a block that is new.
const FREE_REPEAT_BYTES: u64 = 32 << 20;
const REPEATS_A_BYTE: u64 = 16;
/// What a repeat costs besides its size: a question to the gate, and a header.
const REPEAT_OVERHEAD_BYTES: u64 = 2048;

/// What one step came upon.
pub(super) enum Met {
    /// A block that is open, and is to be sent.
    Block(Cid, Reach),
    /// A block that was met before, or one that is cited and absent.
    Nothing,
    Masked(Vec<Masked>),
    Absent,
}

/// Where a walk starts, and how it goes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) start: Visits,
    pub(super) repeats: Repeats,
}

/// How far a file's tree goes: in levels, and in the parts of the nodes on one way down.
#[derive(Clone, Copy, Default)]
struct Extent {
    levels: usize,
    parts: usize,
}

pub(super) struct Walk {
    /// The next is last.
    pending: Visits,
    repeats: Repeats,
    /// What is left to spend on repeats.
    allowance: u64,
    links: usize,
    paths: TarPaths,
    /// Keyed hashes, an eighth of the size of what they stand for.
    seen: HashSet<u128>,
    /// What is below each file node that was met, so that another way to it is judged without reading it again.
    below: HashMap<u128, Extent>,
    /// The file nodes from a root to the last block, each with what is above it.
    way: Vec<(u128, Extent)>,
    keys: [RandomState; 2],
    digest: DefaultHasher,
    ahead: ReadAhead,
}

impl Walk {
    pub(super) fn new(Route { mut start, repeats }: Route) -> Self {
        start.reverse();
        let mut digest = DefaultHasher::new();
        repeats.hash(&mut digest);
        Self {
            pending: start,
            repeats,
            allowance: FREE_REPEAT_BYTES,
            links: 0,
            paths: TarPaths::default(),
            seen: HashSet::new(),
            below: HashMap::new(),
            way: Vec::new(),
            keys: Default::default(),
            digest,
            ahead: ReadAhead::default(),
        }
    }

    /// Takes every block through the gate, and returns their digest. Masks are all listed, and come before an absence.
    pub(super) fn check(mut self, blocks: &Blocks<'_>) -> Result<u64, Failure> {
        let (mut masked, mut absent) = (Vec::new(), false);
        while let Some(met) = self.step(blocks)? {
            match met {
                Met::Masked(masks) => masked.extend(masks),
                Met::Absent => absent = true,
                Met::Block(..) | Met::Nothing => {}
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

    /// Earns by a block that is new, and pays for one that is not.
    fn budget_repeats(&mut self, cid: &Cid, access: &Access) -> Result<(), Failure> {
        let size = if let Access::Open(size) = access { *size } else { 0 };
        let left = match self.is_new(("earned", v1(cid))) {
            true => Some(self.allowance + REPEATS_A_BYTE * size),
            false => self.allowance.checked_sub(size + REPEAT_OVERHEAD_BYTES),
        };
        let cause = "the DAG repeats its blocks too often for one answer: ask for a path, or for a CAR with dups=n";
        self.allowance = left.ok_or_else(|| Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause))?;
        Ok(())
    }

    /// For a walk whose blocks are sent.
    pub(super) fn read_ahead(&mut self, blocks: &Blocks<'_>) {
        blocks.read_ahead(&mut self.ahead, self.pending.iter().rev().map(|(cid, _)| *cid));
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
        let once = self.repeats == Repeats::Skip;
        if once && !self.seen.insert(key) {
            return self.descend(&cid, key, above).map(|()| Some(Met::Nothing));
        }
        let access = blocks.access(&cid)?;
        if !once {
            self.budget_repeats(&cid, &access)?;
        }
        let size = match access {
            Access::Open(size) => size,
            Access::Hidden if reach == Reach::Cited => return Ok(Some(Met::Nothing)),
            Access::Hidden => return Ok(Some(Met::Absent)),
            Access::Masked(masks) if self.is_new(v1(&cid)) => return Ok(Some(Met::Masked(masks))),
            Access::Masked(_) => return Ok(Some(Met::Nothing)),
        };
        let children = children(blocks, &cid, size, reach.clone(), &mut self.paths)?;
        if once && let Some((_, Reach::Bytes { above: parts, .. })) = children.first() {
            self.below.insert(key, Extent { levels: 1, parts: parts - above.parts });
            self.descend(&cid, key, above)?;
        }
        self.links += children.len();
        if self.links > MAX_LINKS {
            let cause = "an answer follows 262,144 links at most: ask for a range, a path or a narrower dag-scope";
            return Err(Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause));
        }
        self.pending.extend(children.into_iter().rev());
        // A block that is linked under both versions of its CID is sent under both.
        if once && !self.is_new(cid) {
            return Ok(Some(Met::Nothing));
        }
        self.digest.write(&cid.to_bytes());
        Ok(Some(Met::Block(cid, reach)))
    }
}
