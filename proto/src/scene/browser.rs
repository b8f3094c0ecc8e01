//! A key of the kind that browsers sign with.

use p256::ecdsa::{SigningKey, signature::Signer as _};

use crate::{Principal, Signature, Signer, block::sha256};

/// A P-256 key.
pub struct BrowserKey(SigningKey);

impl BrowserKey {
    /// The key that this name always gives.
    pub fn named(name: &str) -> Self {
        Self(SigningKey::from_slice(&sha256(name.as_bytes())).expect("nearly every hash is a scalar"))
    }
}

impl Signer for BrowserKey {
    fn principal(&self) -> Principal {
        let point = self.0.verifying_key().to_sec1_point(true);
        Principal::from_bytes(&[&[0x80, 0x24], point.as_bytes()].concat()).expect("a compressed point has 33 bytes")
    }

    fn sign(&self, message: &[u8]) -> Signature {
        let signature: p256::ecdsa::Signature = self.0.sign(message);
        signature.to_bytes().into()
    }
}
