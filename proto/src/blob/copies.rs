//! The copies of a signed blob that anyone can make without its key: its bytes under another hash function, and its
//! message under the second signature that every P-256 signature has.

use super::{Blob, decode::locate_signature};
use crate::block::{self, BLAKE2B_256, Multihash, SHA2_256, SHA2_512};

impl Blob {
    /// The SHA2-256 of a signed blob's message, which is the same whatever its signature.
    #[doc(hidden)]
    pub fn message_digest(encoded: &[u8]) -> Option<[u8; 32]> {
        let mut message = encoded.to_vec();
        message[locate_signature(encoded)?.1].fill(0);
        Some(block::sha256(&message))
    }

    /// The same blob with its second signature, which is valid if the first is. Only a P-256 signature has one.
    #[doc(hidden)]
    pub fn with_other_signature(encoded: &[u8]) -> Option<Vec<u8>> {
        let (signer, place) = locate_signature(encoded)?;
        let other = signer.other_signature(encoded[place.clone()].try_into().ok()?)?;
        let mut copy = encoded.to_vec();
        copy[place].copy_from_slice(&other);
        Some(copy)
    }

    /// The multihashes of a signed blob and of all its copies.
    #[doc(hidden)]
    pub fn hashes_of_copies(encoded: &[u8]) -> Vec<Multihash> {
        let other = Self::with_other_signature(encoded);
        let hashes = |bytes| [BLAKE2B_256, SHA2_256, SHA2_512].map(|code| block::digest(code, bytes).ok());
        [encoded].into_iter().chain(other.as_deref()).flat_map(hashes).flatten().collect()
    }
}
