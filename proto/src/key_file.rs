//! The `.hmkey.json` file, plain or encrypted.

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, aead::Aead};
use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{AccountKey, Principal, Signer, text};

const KDF: &str = "argon2id";
const CIPHER: &str = "xchacha20poly1305";
/// A file names its own costs, so these bound the memory and time that it can demand.
const MAX_MEMORY_KIB: u32 = 1 << 20;
const MAX_PASSES: u32 = 32;

/// Why a key file gave no key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyFileError {
    /// The file is not in the format.
    #[error("not a .hmkey.json file: {0}")]
    Malformed(String),
    /// The file is encrypted, and no password was given.
    #[error("the key file is encrypted, and needs its password")]
    NeedsPassword,
    /// Decryption failed.
    #[error("the password is wrong, or the key file is damaged")]
    WrongPassword,
    /// The secret and the stated account do not belong together.
    #[error("the key file names {stated}, but holds the key of {actual}")]
    WrongAccount {
        /// The file's `publicKey`.
        stated: Principal,
        /// The account of the secret.
        actual: Principal,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct File {
    #[serde(default)]
    create_time: String,
    public_key: String,
    key_b64: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    encryption: Option<Encryption>,
}

#[derive(Serialize, Deserialize)]
struct Encryption {
    kdf: String,
    argon2: Costs,
    cipher: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Costs {
    memory_cost: u32,
    time_cost: u32,
    parallelism: u32,
    salt_b64: String,
}

fn malformed(cause: impl ToString) -> KeyFileError {
    KeyFileError::Malformed(cause.to_string())
}

fn base64(field: &str, text: &str) -> Result<Zeroizing<Vec<u8>>, KeyFileError> {
    let bytes = BASE64URL_NOPAD.decode(text.trim().trim_end_matches('=').as_bytes());
    bytes.map(Zeroizing::new).map_err(|_| malformed(format!("`{field}` is not base64url")))
}

impl Encryption {
    fn cipher(&self, password: &str) -> Result<XChaCha20Poly1305, KeyFileError> {
        let Costs { memory_cost, time_cost, parallelism, ref salt_b64 } = self.argon2;
        if self.kdf.trim() != KDF || self.cipher.trim() != CIPHER {
            return Err(malformed(format!("only {KDF} with {CIPHER} is supported")));
        }
        if memory_cost > MAX_MEMORY_KIB || time_cost > MAX_PASSES || parallelism > 255 {
            return Err(malformed("its Argon2 costs are above 1 GiB, 32 passes or 255 lanes"));
        }
        let params = Params::new(memory_cost, time_cost, parallelism, Some(32)).map_err(malformed)?;
        let mut key = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(password.as_bytes(), &base64("saltB64", salt_b64)?, &mut *key)
            .map_err(malformed)?;
        Ok(XChaCha20Poly1305::new((&*key).into()))
    }
}

/// Reads a key file.
pub fn decode(bytes: &[u8], password: Option<&str>) -> Result<AccountKey, KeyFileError> {
    let json = Zeroizing::new(text::decode(bytes).map_err(malformed)?);
    let file: File = serde_json::from_str(&json).map_err(|error| match error.classify() {
        // Such a message can quote a value, and the value may be the secret.
        serde_json::error::Category::Data if !error.to_string().starts_with("missing field") => {
            malformed(format!("a value of the wrong kind at line {}", error.line()))
        }
        _ => malformed(error),
    })?;
    let stated = file.public_key.trim().parse().map_err(malformed)?;
    let mut secret = base64("keyB64", &Zeroizing::new(file.key_b64))?;
    if let Some(encryption) = file.encryption {
        let cipher = encryption.cipher(password.ok_or(KeyFileError::NeedsPassword)?)?;
        let (nonce, sealed) = secret.split_first_chunk::<24>().ok_or_else(|| malformed("`keyB64` is too short"))?;
        secret = Zeroizing::new(cipher.decrypt(nonce.into(), sealed).map_err(|_| KeyFileError::WrongPassword)?);
    }
    let key = AccountKey::from_seed(secret[..].try_into().map_err(|_| malformed("the key is not 32 bytes"))?);
    match key.principal() {
        actual if actual == stated => Ok(key),
        actual => Err(KeyFileError::WrongAccount { stated, actual }),
    }
}

/// What encrypts a key file. The salt and the nonce must be fresh random bytes.
pub struct Seal<'a> {
    /// The password.
    pub password: &'a str,
    /// The Argon2 salt.
    pub salt: [u8; 16],
    /// The cipher's nonce.
    pub nonce: [u8; 24],
}

/// Writes a key file. `created` is an RFC 3339 time.
pub fn encode(key: &AccountKey, created: &str, seal: Option<Seal<'_>>) -> Result<Zeroizing<String>, KeyFileError> {
    let (secret, encryption) = match seal {
        None => (Zeroizing::new(key.seed().to_vec()), None),
        Some(Seal { password, salt, nonce }) => {
            let salt_b64 = BASE64URL_NOPAD.encode(&salt);
            let argon2 = Costs { memory_cost: 64 << 10, time_cost: 3, parallelism: 4, salt_b64 };
            let encryption = Encryption { kdf: KDF.into(), argon2, cipher: CIPHER.into() };
            let sealed = encryption.cipher(password)?.encrypt(&nonce.into(), &key.seed()[..]).map_err(malformed)?;
            (Zeroizing::new([&nonce[..], &sealed].concat()), Some(encryption))
        }
    };
    let (public_key, key_b64) = (key.principal().to_string(), BASE64URL_NOPAD.encode(&secret));
    let file = File { create_time: created.into(), public_key, key_b64, encryption };
    let json = serde_json::to_string_pretty(&file).map(Zeroizing::new).map_err(malformed);
    drop(Zeroizing::new(file.key_b64));
    json
}
