//! Bytes and the CIDs that name them.

use bytes::Bytes;
use cid::Cid;
use sha2::{Digest, Sha256, Sha512};

use crate::text::excerpt;

/// A hash, with the code of its function.
pub type Multihash = multihash::Multihash<64>;

/// The most bytes in one block.
pub const MAX_BLOCK_BYTES: usize = 2 << 20;

/// The codec of plain bytes.
pub const RAW: u64 = 0x55;
/// The codec of UnixFS nodes.
pub const DAG_PB: u64 = 0x70;
/// The codec of signed blobs.
pub const DAG_CBOR: u64 = 0x71;

/// The hash function of files, and of the JavaScript client's blobs.
pub const SHA2_256: u64 = 0x12;
/// The hash function of the daemon's blobs.
pub const BLAKE2B_256: u64 = 0xb220;
const IDENTITY: u64 = 0x00;
/// A hash function that blocks from elsewhere may have.
pub const SHA2_512: u64 = 0x13;

/// Why some bytes are not the block that a CID names.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    /// Over [`MAX_BLOCK_BYTES`].
    #[error("{0} bytes are more than the limit of 2 MiB for a blob")]
    TooLarge(usize),
    /// The hash function is not one that the network uses.
    #[error("hash function 0x{0:x} is not supported")]
    UnknownHash(u64),
    /// The hash differs.
    #[error("the bytes do not match the hash in the CID")]
    WrongHash,
}

/// Why some text is not a CID.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a valid CID")]
pub struct CidError(String);

/// Bytes that are known to match their CID, which is always a CIDv1.
#[derive(Clone, PartialEq, Eq)]
pub struct Block {
    cid: Cid,
    data: Bytes,
}

impl Block {
    /// Names bytes by hashing them.
    pub fn new(codec: u64, hash: u64, data: impl Into<Bytes>) -> Result<Self, BlockError> {
        let data = data.into();
        if data.len() > MAX_BLOCK_BYTES {
            return Err(BlockError::TooLarge(data.len()));
        }
        Ok(Self { cid: Cid::new_v1(codec, digest(hash, &data)?), data })
    }

    /// Checks bytes against the CID that they came with.
    pub fn verify(cid: &Cid, data: impl Into<Bytes>) -> Result<Self, BlockError> {
        let block = Self::new(cid.codec(), cid.hash().code(), data)?;
        if block.cid.hash() == cid.hash() { Ok(block) } else { Err(BlockError::WrongHash) }
    }

    /// The same bytes under another codec, which makes another blob.
    pub fn with_codec(&self, codec: u64) -> Self {
        Self { cid: Cid::new_v1(codec, *self.cid.hash()), data: self.data.clone() }
    }

    /// The CID.
    pub fn cid(&self) -> Cid {
        self.cid
    }

    /// The bytes.
    pub fn data(&self) -> &Bytes {
        &self.data
    }
}

impl std::fmt::Debug for Block {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Block({}, {} bytes)", self.cid, self.data.len())
    }
}

/// SHA2-256.
pub fn sha256(data: &[u8]) -> [u8; 32] {
    Sha256::digest(data).into()
}

/// Hashes bytes with the function that has this code.
pub fn digest(code: u64, data: &[u8]) -> Result<Multihash, BlockError> {
    match code {
        SHA2_256 => Multihash::wrap(code, &sha256(data)),
        SHA2_512 => Multihash::wrap(code, &Sha512::digest(data)),
        BLAKE2B_256 => Multihash::wrap(code, blake2b_simd::Params::new().hash_length(32).hash(data).as_bytes()),
        IDENTITY => Multihash::wrap(code, data),
        _ => return Err(BlockError::UnknownHash(code)),
    }
    .map_err(|_| BlockError::WrongHash)
}

/// The CIDv1 of the same blob.
pub fn v1(cid: &Cid) -> Cid {
    Cid::new_v1(cid.codec(), *cid.hash())
}

/// Reads a CID that fills the bytes, in the version that it has there.
pub fn cid_from_bytes(mut bytes: &[u8]) -> Option<Cid> {
    Cid::read_bytes(&mut bytes).ok().filter(|_| bytes.is_empty())
}

/// Reads a CID's text, and gives its CIDv1.
pub fn parse_cid(text: &str) -> Result<Cid, CidError> {
    let bytes = match text.len() {
        46 if text.starts_with("Qm") => cid::multibase::Base::Base58Btc.decode(text).ok(),
        // Some bases take quadratic time, and no CID is this long in any that is in use.
        ..=256 => cid::multibase::decode(text).ok().map(|(_, bytes)| bytes),
        _ => None,
    };
    bytes.and_then(|bytes| cid_from_bytes(&bytes)).map(|cid| v1(&cid)).ok_or_else(|| CidError(excerpt(text)))
}

/// Whether a text is a libp2p peer id in its usual form: the base58 multihash of a public key.
pub fn is_peer_id(text: &str) -> bool {
    let bytes =
        Some(text).filter(|text| text.len() < 64).and_then(|text| cid::multibase::Base::Base58Btc.decode(text).ok());
    bytes
        .and_then(|bytes| Multihash::from_bytes(&bytes).ok())
        .is_some_and(|hash| matches!(hash.code(), IDENTITY | SHA2_256))
}
