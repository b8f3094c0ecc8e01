//! An account's secret key, and how a BIP-39 phrase gives one.

use std::fmt;

use ed25519_dalek::{Signer as _, SigningKey};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha512;
use zeroize::Zeroizing;

use crate::{Principal, Signature, Signer};

/// The SLIP-10 path of an account; every step is hardened.
const ACCOUNT_PATH: [u32; 3] = [44, 104_109, 0];

/// The secret Ed25519 key of an account. It is wiped from memory when dropped.
#[derive(Clone)]
pub struct AccountKey(SigningKey);

/// Why some words are not a recovery phrase. It never quotes them.
#[derive(Debug, thiserror::Error)]
#[error("not a BIP-39 phrase: {0}")]
pub struct PhraseError(String);

impl AccountKey {
    /// The key with this 32-byte seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(seed))
    }

    /// Derives the account of a BIP-39 phrase. Case and spacing of the words do not matter.
    pub fn from_phrase(phrase: &str, passphrase: &str) -> Result<Self, PhraseError> {
        let words = Zeroizing::new(phrase.to_lowercase());
        let mnemonic = bip39::Mnemonic::parse(words.as_str()).map_err(|error| {
            PhraseError(match error {
                bip39::Error::UnknownWord(index) => format!("word {} is not in the English word list", index + 1),
                other => other.to_string(),
            })
        })?;
        let mut node = slip10_step(b"ed25519 seed", &[&Zeroizing::new(mnemonic.to_seed(passphrase))[..]]);
        for index in ACCOUNT_PATH {
            node = slip10_step(&node[32..], &[&[0], &node[..32], &(index | 1 << 31).to_be_bytes()]);
        }
        Ok(Self::from_seed(node.first_chunk().expect("64 bytes start with 32")))
    }

    /// The twelve-word phrase that encodes 16 random bytes.
    pub fn phrase_of(entropy: &[u8; 16]) -> Zeroizing<String> {
        Zeroizing::new(bip39::Mnemonic::from_entropy(entropy).expect("BIP-39 takes 128 bits").to_string())
    }

    /// The secret seed.
    pub fn seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }
}

fn slip10_step(chain_code: &[u8], parts: &[&[u8]]) -> Zeroizing<[u8; 64]> {
    let mut mac = Hmac::<Sha512>::new_from_slice(chain_code).expect("HMAC takes a key of any length");
    parts.iter().for_each(|part| mac.update(part));
    Zeroizing::new(mac.finalize().into_bytes().into())
}

impl Signer for AccountKey {
    fn principal(&self) -> Principal {
        Principal::from_ed25519(self.0.verifying_key().to_bytes())
    }

    fn sign(&self, message: &[u8]) -> Signature {
        self.0.sign(message).to_bytes()
    }
}

impl fmt::Debug for AccountKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AccountKey({})", self.principal())
    }
}
