//! A block of a sharded directory: one level of a trie over the hashes of names.

use cid::Cid;

use super::ReadError;
use crate::{dagpb::NodeLink, wire::generated::dagpb::UnixFs};

const MURMUR3_X64_64: u64 = 0x22;

/// A block of a sharded directory.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shard {
    /// How many bits of a name's hash choose its bucket.
    bits: u32,
    /// Each link with its bucket, in ascending order. One without a name leads to a shard.
    buckets: Vec<(u64, NodeLink)>,
}

/// What one shard knows of a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    /// The entry's CID.
    Found(Cid),
    /// The shard to ask next, at the next depth.
    Descend(Cid),
    /// The directory has no such entry.
    Absent,
}

impl Shard {
    pub(super) fn new(record: &UnixFs, links: Vec<NodeLink>) -> Result<Self, ReadError> {
        let fanout = record.fanout();
        if record.hash_type() != MURMUR3_X64_64 || !fanout.is_power_of_two() || !(8..=1024).contains(&fanout) {
            return Err(ReadError::Malformed("a shard hashes with murmur3 into 8, 16, … or 1,024 buckets"));
        }
        let bits = fanout.ilog2();
        let bucket = |link: NodeLink| {
            let (digits, name) = link.name.split_at_checked(bits.div_ceil(4) as usize)?;
            let bucket = digits.chars().try_fold(0, |n, digit| Some(n << 4 | u64::from(digit.to_digit(16)?)))?;
            (bucket < fanout).then(|| (bucket, NodeLink { name: name.to_owned(), ..link }))
        };
        let buckets = links.into_iter().map(bucket).collect::<Option<Vec<_>>>();
        let buckets = buckets.filter(|buckets| buckets.is_sorted_by(|a, b| a.0 < b.0));
        Ok(Self { bits, buckets: buckets.ok_or(ReadError::Malformed("a shard's links name ascending buckets"))? })
    }

    /// The directory's entries that are in this block.
    pub fn entries(&self) -> impl Iterator<Item = &NodeLink> {
        self.buckets.iter().map(|(_, link)| link).filter(|link| !link.name.is_empty())
    }

    /// The shards that hold the other entries. Several may be one block, so a full listing needs a limit of its own.
    pub fn shards(&self) -> impl Iterator<Item = Cid> {
        self.buckets.iter().filter(|(_, link)| link.name.is_empty()).map(|(_, link)| link.cid)
    }

    /// Looks for a name, where this shard lies `depth` levels below the directory's root.
    ///
    /// It fails once the hash has no bits left, so a loop over [`Lookup::Descend`] ends within 21 steps.
    pub fn lookup(&self, name: &str, depth: u32) -> Result<Lookup, ReadError> {
        let shift =
            u64::BITS.checked_sub(depth.saturating_add(1).saturating_mul(self.bits)).ok_or(ReadError::TooDeep)?;
        let hash = murmur3::murmur3_x64_128(&mut name.as_bytes(), 0).expect("memory gives every read") as u64;
        let wanted = (hash >> shift) & ((1 << self.bits) - 1);
        Ok(match self.buckets.binary_search_by_key(&wanted, |(bucket, _)| *bucket).map(|at| &self.buckets[at].1) {
            Ok(link) if link.name.is_empty() => Lookup::Descend(link.cid),
            Ok(link) if link.name == name => Lookup::Found(link.cid),
            _ => Lookup::Absent,
        })
    }
}
