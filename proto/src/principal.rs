//! Public keys as the network names them, and their signatures.

use std::{fmt, str::FromStr};

use cid::multibase::{self, Base};
use p256::ecdsa::signature::Verifier as _;

use crate::ed25519::Check;

const ED25519: [u8; 2] = [0xed, 0x01];
const P256: [u8; 2] = [0x80, 0x24];

/// An Ed25519 signature, or a P-256 one as `r ‖ s`.
pub type Signature = [u8; 64];

/// A space is named by the principal of its owner.
pub type Space = Principal;

/// The public key of an account, a space or a device.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Principal([u8; 35]);

/// Why some bytes or text name no principal.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an account: expected an Ed25519 key (z6Mk…) or a P-256 key (zDna…)")]
pub struct PrincipalError(String);

/// Something that signs as a principal.
pub trait Signer {
    /// Who signs.
    fn principal(&self) -> Principal;
    /// Signs a message.
    fn sign(&self, message: &[u8]) -> Signature;
}

impl Principal {
    /// Names an Ed25519 public key.
    pub fn from_ed25519(key: [u8; 32]) -> Self {
        let mut bytes = [0; 35];
        bytes[..2].copy_from_slice(&ED25519);
        bytes[2..34].copy_from_slice(&key);
        Self(bytes)
    }

    /// Reads the binary form: a multicodec varint, then the key.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, PrincipalError> {
        match (bytes.first_chunk(), bytes.len()) {
            (Some(&ED25519), 34) | (Some(&P256), 35) => {
                let mut padded = [0; 35];
                padded[..bytes.len()].copy_from_slice(bytes);
                Ok(Self(padded))
            }
            _ => Err(PrincipalError(data_encoding::HEXLOWER.encode(&bytes[..bytes.len().min(40)]))),
        }
    }

    /// The binary form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0[..if self.0.starts_with(&ED25519) { 34 } else { 35 }]
    }

    /// The number that breaks ties between concurrent edits.
    pub fn actor(&self) -> u64 {
        let mut actor = [0; 8];
        actor[..7].copy_from_slice(&crate::block::sha256(self.as_bytes())[..7]);
        u64::from_le_bytes(actor)
    }

    /// Whether anyone can make a second signature of this key's from a first, as with P-256.
    #[doc(hidden)]
    pub fn is_malleable(&self) -> bool {
        self.0.starts_with(&P256)
    }

    /// The P-256 signature with the same `r`, and `s` negated.
    pub(crate) fn other_signature(&self, signature: &Signature) -> Option<Signature> {
        let signature = p256::ecdsa::Signature::from_slice(signature).ok().filter(|_| self.is_malleable())?;
        let (r, s) = signature.split_scalars();
        Some(p256::ecdsa::Signature::from_scalars(r, -s).ok()?.to_bytes().into())
    }

    /// Whether this key signed the message.
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        self.check(message, signature).holds()
    }

    pub(crate) fn check(&self, message: &[u8], signature: &Signature) -> Check {
        let key = &self.as_bytes()[2..];
        match key.try_into() {
            Ok(ed25519) => Check::begin(ed25519, message, signature),
            // A point is compressed, with 2 or 3 first. The library also reads a compact form, which other nodes do not.
            Err(_) if !matches!(key[0], 2 | 3) => Check::Decided(false),
            Err(_) => Check::Decided(
                p256::ecdsa::VerifyingKey::from_sec1_bytes(key)
                    .and_then(|key| key.verify(message, &p256::ecdsa::Signature::from_slice(signature)?))
                    .is_ok(),
            ),
        }
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&multibase::encode(Base::Base58Btc, self.as_bytes()))
    }
}

impl fmt::Debug for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Principal {
    type Err = PrincipalError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // Base58 takes quadratic time, so the length is checked first.
        let bytes =
            text.strip_prefix('z').filter(|rest| rest.len() < 64).and_then(|rest| Base::Base58Btc.decode(rest).ok());
        bytes.and_then(|bytes| Self::from_bytes(&bytes).ok()).ok_or_else(|| PrincipalError(crate::text::excerpt(text)))
    }
}

crate::serde_as_text!(Principal);
