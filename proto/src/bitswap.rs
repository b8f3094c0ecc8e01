//! Bitswap's messages, and the ledger of what one peer wants.

use std::collections::{HashMap, VecDeque};

use bytes::Bytes;
use cid::Cid;
use prost::{
    Message as _,
    encoding::{decode_varint, encode_varint, encoded_len_varint},
};

use crate::{
    Block,
    block::{DAG_PB, SHA2_256, cid_from_bytes},
    wire::{
        Bounded, Limit, WireError,
        generated::bitswap::{self as pb, entry::WantType, presence},
    },
};

/// The most bytes in one message.
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// The most wants that one peer may have open.
pub const MAX_OPEN_WANTS: usize = 32_768;
const MAX_ENTRIES: usize = 131_072;

/// A version of the protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// Bare blocks.
    V1_0,
    /// Blocks with the prefix of their CID.
    V1_1,
    /// Also HAVE and DONT_HAVE.
    V1_2,
}

impl Version {
    /// Every version, the preferred one first.
    pub const ALL: [Self; 3] = [Self::V1_2, Self::V1_1, Self::V1_0];

    /// Its libp2p protocol name.
    pub const fn protocol(self) -> &'static str {
        ["/ipfs/bitswap/1.0.0", "/ipfs/bitswap/1.1.0", "/ipfs/bitswap/1.2.0"][self as usize]
    }
}

/// What a peer wants of one block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Want {
    /// The CID as the peer wrote it; the answer uses the same version.
    pub cid: Cid,
    /// Whether it wants the bytes, rather than to hear that they are here.
    pub block: bool,
    /// Whether it wants to hear that they are not.
    pub send_dont_have: bool,
}

/// A block as it arrives: bytes, and how to hash them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Payload {
    codec: u64,
    hash: u64,
    data: Bytes,
}

impl Payload {
    /// Hashes the bytes. A block that is too large or has an unknown hash function is dropped.
    pub fn into_block(self) -> Option<Block> {
        Block::new(self.codec, self.hash, self.data).ok()
    }

    /// The size of its bytes.
    pub fn size(&self) -> usize {
        self.data.len()
    }
}

/// A received message. An entry with a malformed CID is left out.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Incoming {
    /// Whether `wants` replaces all earlier wants.
    pub full: bool,
    /// New or changed wants.
    pub wants: Vec<Want>,
    /// Wants that have ended.
    pub cancels: Vec<Cid>,
    /// Blocks.
    pub payloads: Vec<Payload>,
    /// Blocks that the peer does not have.
    pub dont_haves: Vec<Cid>,
}

impl Bounded for pb::Message {
    const LIMITS: &'static [Limit] = &[
        (&[1, 1], "wants", MAX_ENTRIES),
        (&[2], "blocks", MAX_ENTRIES),
        (&[3], "blocks", MAX_ENTRIES),
        (&[4], "presences", MAX_ENTRIES),
    ];
}

impl Incoming {
    /// Decodes a message, without its length prefix.
    pub fn decode(bytes: Bytes) -> Result<Self, WireError> {
        let message = pb::Message::decode_bounded(bytes)?;
        let wantlist = message.wantlist.unwrap_or_default();
        let mut incoming = Self { full: wantlist.full, ..Self::default() };
        for entry in wantlist.entries {
            let (block, send_dont_have) = (entry.want_type() == WantType::Block, entry.send_dont_have);
            match cid_from_bytes(&entry.cid) {
                Some(cid) if entry.cancel => incoming.cancels.push(cid),
                Some(cid) => incoming.wants.push(Want { cid, block, send_dont_have }),
                None => {}
            }
        }
        incoming.payloads.extend(message.blocks.into_iter().map(|data| Payload {
            codec: DAG_PB,
            hash: SHA2_256,
            data,
        }));
        incoming.payloads.extend(message.payload.into_iter().filter_map(|pb::Payload { mut prefix, data }| {
            let [_version, codec, hash] = [(); 3].map(|()| decode_varint(&mut prefix).ok());
            Some(Payload { codec: codec?, hash: hash?, data })
        }));
        let absent = message.presences.iter().filter(|presence| presence.kind() == presence::Kind::DontHave);
        incoming.dont_haves.extend(absent.filter_map(|presence| cid_from_bytes(&presence.cid)));
        Ok(incoming)
    }
}

/// A message being put together.
#[derive(Debug, Default)]
pub struct Outgoing {
    entries: Vec<pb::Entry>,
    blocks: Vec<(Cid, Bytes)>,
    presences: Vec<pb::Presence>,
}

impl Outgoing {
    /// Adds a want.
    pub fn want(&mut self, Want { cid, block, send_dont_have }: Want) {
        let want_type = if block { WantType::Block } else { WantType::Have }.into();
        self.entries.push(pb::Entry {
            cid: cid.to_bytes().into(),
            priority: 1,
            cancel: false,
            want_type,
            send_dont_have,
        });
    }

    /// Ends a want.
    pub fn cancel(&mut self, cid: &Cid) {
        self.entries.push(pb::Entry { cid: cid.to_bytes().into(), cancel: true, ..pb::Entry::default() });
    }

    /// Adds a block.
    pub fn block(&mut self, cid: Cid, data: Bytes) {
        self.blocks.push((cid, data));
    }

    /// Adds a HAVE or a DONT_HAVE.
    pub fn presence(&mut self, cid: &Cid, have: bool) {
        let kind = if have { presence::Kind::Have } else { presence::Kind::DontHave }.into();
        self.presences.push(pb::Presence { cid: cid.to_bytes().into(), kind });
    }

    /// Whether it says nothing.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.blocks.is_empty() && self.presences.is_empty()
    }

    /// The message with its length prefix, less what this version has no words for.
    pub fn frame(&self, version: Version) -> Vec<u8> {
        let wantlist =
            Some(pb::Wantlist { entries: self.entries.clone(), full: false }).filter(|list| !list.entries.is_empty());
        let mut message = pb::Message { wantlist, ..pb::Message::default() };
        for (cid, data) in &self.blocks {
            match version {
                Version::V1_0 => message.blocks.push(data.clone()),
                _ => message.payload.push(pb::Payload { prefix: prefix(cid), data: data.clone() }),
            }
        }
        if version == Version::V1_2 {
            message.presences.clone_from(&self.presences);
        }
        message.encode_length_delimited_to_vec()
    }
}

fn prefix(cid: &Cid) -> Bytes {
    let parts = [cid.version().into(), cid.codec(), cid.hash().code(), cid.hash().size().into()];
    let mut prefix = Vec::with_capacity(parts.map(encoded_len_varint).iter().sum());
    parts.into_iter().for_each(|part| encode_varint(part, &mut prefix));
    prefix.into()
}

#[derive(Debug)]
struct Open {
    want: Want,
    queued: bool,
}

/// The wants that one peer has open. A want ends when it is answered with a block or a HAVE, or cancelled.
#[derive(Debug, Default)]
pub struct Ledger {
    open: HashMap<Cid, Open>,
    /// The wants that are due a look, oldest first. It may also hold CIDs that have been cancelled since.
    queue: VecDeque<Cid>,
    /// Wants past the limit, which get a DONT_HAVE without a look.
    overflow: Vec<Cid>,
}

impl Ledger {
    /// Takes in the wants and cancels of a message.
    pub fn receive(&mut self, message: &Incoming) {
        if message.full {
            self.open.clear();
        }
        for cid in &message.cancels {
            self.open.remove(cid);
        }
        // A sweep removes at least half of the queue, so a run of small messages cannot cause one each.
        if self.queue.len() > 2 * MAX_OPEN_WANTS {
            let mut kept = std::collections::HashSet::new();
            self.queue.retain(|cid| self.open.contains_key(cid) && kept.insert(*cid));
        }
        for &want in &message.wants {
            if self.open.len() >= MAX_OPEN_WANTS && !self.open.contains_key(&want.cid) {
                if want.send_dont_have && self.overflow.len() < MAX_OPEN_WANTS {
                    self.overflow.push(want.cid);
                }
                continue;
            }
            let open = self.open.entry(want.cid).or_insert(Open { want, queued: false });
            open.want = Want { block: want.block || open.queued && open.want.block, ..want };
            if !std::mem::replace(&mut open.queued, true) {
                self.queue.push_back(want.cid);
            }
        }
    }

    /// Takes up to `most` wants that are due a look. Each must come back through [`Ledger::settle`].
    pub fn due(&mut self, most: usize) -> Vec<Want> {
        let mut due = Vec::new();
        while due.len() < most
            && let Some(cid) = self.queue.pop_front()
        {
            if let Some(open) = self.open.get_mut(&cid).filter(|open| open.queued) {
                open.queued = false;
                due.push(open.want);
            }
        }
        due
    }

    /// Takes up to `most` wants that were refused for being past the limit.
    pub fn overflow(&mut self, most: usize) -> Vec<Cid> {
        self.overflow.split_off(self.overflow.len().saturating_sub(most))
    }

    /// Notes what became of the wants from [`Ledger::due`]: whether each was met. Those left over are due again.
    pub fn settle(&mut self, wants: &[Want], met: &[bool]) {
        for (index, want) in wants.iter().enumerate().rev() {
            // A want that was repeated in the meantime is due again, and stays as it is.
            let Some(open) = self.open.get_mut(&want.cid).filter(|open| !open.queued) else { continue };
            match met.get(index) {
                Some(true) => drop(self.open.remove(&want.cid)),
                Some(false) => open.want.send_dont_have = false,
                None => {
                    open.queued = true;
                    self.queue.push_front(want.cid);
                }
            }
        }
    }

    /// Makes every open want due again, since a block may have arrived or become readable.
    pub fn reconsider(&mut self) {
        for (cid, open) in self.open.iter_mut().filter(|(_, open)| !open.queued) {
            open.queued = true;
            self.queue.push_back(*cid);
        }
    }

    /// How many wants are open.
    pub fn len(&self) -> usize {
        self.open.len()
    }

    /// Whether no want is open.
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }
}
