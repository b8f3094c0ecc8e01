//! The account keys that a node holds, as `.hmkey.json` files that only their owner can read.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use scrim_proto::{
    AccountKey, Principal, Signer,
    key_file::{self, Seal},
    text::excerpt,
};
use scrim_storage::{HomeReason, Operator};
use zeroize::Zeroizing;

use crate::{
    error::{Error, ErrorStyle, Result, on},
    folder::{random, write_secret},
    tasks::blocking,
};

/// The name of the keys' folder in a data folder.
pub(crate) const FOLDER: &str = "keys";
const SUFFIX: &str = ".hmkey.json";

/// A node's account keys, by name. The space of each is a home space.
#[derive(Clone)]
pub struct Keys {
    /// A replica has none.
    folder: Option<PathBuf>,
    operator: Operator,
    held: Arc<Mutex<BTreeMap<String, AccountKey>>>,
}

impl Keys {
    pub(crate) fn open(data_dir: &Path, operator: Operator) -> Result<Self> {
        let (folder, mut held) = (data_dir.join(FOLDER), BTreeMap::new());
        let homes = operator.homes()?;
        for entry in fs::read_dir(&folder).into_iter().flatten() {
            let path = entry.map_err(on(&folder))?.path();
            let Some(name) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(SUFFIX)) else { continue };
            let key = key_file::decode(&Zeroizing::new(fs::read(&path).map_err(on(&path))?), None);
            let key = key.map_err(|error| Error::Request(format!("{}: {error}", path.display())))?;
            // A crash can come between the file and its row.
            if !homes.contains(&(key.principal(), HomeReason::Key)) {
                operator.set_home(key.principal(), HomeReason::Key, true)?;
            }
            held.insert(name.to_owned(), key);
        }
        Ok(Self { folder: Some(folder), operator, held: Arc::new(Mutex::new(held)) })
    }

    /// No keys, and no way to add one.
    pub(crate) fn of_replica(operator: Operator) -> Self {
        Self { folder: None, operator, held: Arc::default() }
    }

    /// Makes a key, and returns it with its recovery phrase, which is not kept.
    pub async fn create(&self, name: &str) -> Result<(AccountKey, Zeroizing<String>)> {
        let phrase = AccountKey::phrase_of(&*random()?);
        let key = AccountKey::from_phrase(&phrase, "").map_err(Error::request)?;
        self.add(name, key.clone()).await.map(|()| (key, phrase))
    }

    /// Keeps a key. Adding the same key under the same name again does nothing; another key never replaces it.
    pub async fn add(&self, name: &str, key: AccountKey) -> Result<()> {
        let allowed = |char: char| char.is_alphanumeric() || "-_.@".contains(char);
        if name.is_empty() || name.len() > 64 || name.starts_with(['.', '-']) || !name.chars().all(allowed) {
            return Err(Error::Request(format!(
                "{:?} is not a key name: use up to 64 letters, digits and - _ . @",
                excerpt(name)
            )));
        }
        let folder = self.folder.clone().ok_or(scrim_storage::Error::ReadOnly)?;
        let (keys, name) = (self.clone(), name.to_owned());
        blocking(move || {
            let account = key.principal();
            match keys.named(&name).map(|held| held.principal()) {
                Ok(held) if held != account => {
                    return Err(Error::Request(format!("there is already a key named {name}, for {held}")));
                }
                Ok(_) => {}
                Err(_) => write_secret(&folder.join(format!("{name}{SUFFIX}")), encode(&key, None)?.as_bytes())?,
            }
            keys.operator.set_home(account, HomeReason::Key, true)?;
            keys.held.lock().insert(name, key);
            Ok(())
        })
        .await
    }

    /// The key of this name, or [`Error::NoSuchKey`].
    pub fn named(&self, name: &str) -> Result<AccountKey> {
        self.held.lock().get(name).cloned().ok_or_else(|| Error::NoSuchKey(name.to_owned()))
    }

    /// [`Keys::named`], with the error of release 0.1.0.
    #[doc(hidden)]
    pub fn get(&self, name: &str) -> Result<AccountKey> {
        ErrorStyle::FirstRelease.apply(self.named(name))
    }

    /// Each key's name and account, in order of name.
    pub fn list(&self) -> Vec<(String, Principal)> {
        self.held.lock().iter().map(|(name, key)| (name.clone(), key.principal())).collect()
    }

    /// A key as a `.hmkey.json` file, encrypted if there is a password.
    pub async fn export(&self, name: &str, password: Option<Zeroizing<String>>) -> Result<Zeroizing<String>> {
        let key = self.get(name)?;
        blocking(move || encode(&key, password.as_ref().map(|password| password.as_str()))).await
    }

    pub(crate) fn all(&self) -> Vec<AccountKey> {
        self.held.lock().values().cloned().collect()
    }

    /// Writes every key into another data folder.
    pub(crate) fn copy_to(&self, data_dir: &Path) -> Result<()> {
        let held = self.held.lock().clone();
        held.iter().try_for_each(|(name, key)| {
            write_secret(&data_dir.join(FOLDER).join(format!("{name}{SUFFIX}")), encode(key, None)?.as_bytes())
        })
    }
}

fn encode(key: &AccountKey, password: Option<&str>) -> Result<Zeroizing<String>> {
    let (salt, nonce) = (*random()?, *random()?);
    let seal = password.map(|password| Seal { password, salt, nonce });
    key_file::encode(key, &jiff::Timestamp::now().to_string(), seal).map_err(Error::request)
}
