//! The account keys that a node holds, as `.hmkey.json` files that only their owner can read.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use scrim_proto::{
    AccountKey, Principal, Signer,
    key_file::{self, Seal},
    text::{excerpt, nfc},
};
use scrim_storage::{HomeReason, Operator};
use zeroize::Zeroizing;

use crate::{
    error::{Error, ErrorStyle, Result},
    folder::{Mode, random, write_secret},
    key_files,
    tasks::blocking,
};

/// A node's account keys, by name. The space of each is a home space.
#[derive(Clone)]
pub struct Keys {
    /// Where new keys go, if any may.
    data_dir: Option<PathBuf>,
    operator: Operator,
    held: Arc<Mutex<BTreeMap<String, AccountKey>>>,
}

impl Keys {
    pub(crate) fn open(data_dir: &Path, operator: Operator, mode: Mode) -> Result<Self> {
        let held = key_files::load(data_dir, &operator)?;
        let writes = mode != Mode::ReadOnly;
        if writes {
            // A crash can come between a file and its rows.
            let homes = operator.homes()?;
            for key in held.values().filter(|key| !homes.contains(&(key.principal(), HomeReason::Key))) {
                operator.set_home(key.principal(), HomeReason::Key, true)?;
            }
            key_files::list_all(&operator, &held)?;
        }
        Ok(Self { data_dir: writes.then(|| data_dir.to_owned()), operator, held: Arc::new(Mutex::new(held)) })
    }

    /// No keys, and no way to add one.
    pub(crate) fn of_replica(operator: Operator) -> Self {
        Self { data_dir: None, operator, held: Arc::default() }
    }

    /// Makes a key, and returns it with its recovery phrase, which is not kept.
    pub async fn create(&self, name: &str) -> Result<(AccountKey, Zeroizing<String>)> {
        let phrase = AccountKey::phrase_of(&*random()?);
        let key = AccountKey::from_phrase(&phrase, "").map_err(Error::request)?;
        self.add(name, key.clone()).await.map(|()| (key, phrase))
    }

    /// Keeps a key. Adding the same key under the same name again does nothing; another key never replaces it.
    pub async fn add(&self, name: &str, key: AccountKey) -> Result<()> {
        if !key_files::is_name(name) {
            return Err(Error::Request(format!(
                "{:?} is not a key name: use up to 64 letters, digits and - _ . @",
                excerpt(name)
            )));
        }
        let data_dir = self.data_dir.clone().ok_or(scrim_storage::Error::ReadOnly)?;
        let keys = self.clone();
        let name = self.find(name).map_or_else(|| nfc(name).into_owned(), |(name, _)| name);
        blocking(move || {
            let account = key.principal();
            match keys.named(&name).map(|held| held.principal()) {
                Ok(held) if held != account => {
                    return Err(Error::Request(format!("there is already a key named {name}, for {held}")));
                }
                Ok(_) => {}
                Err(_) => write_secret(&data_dir.join(key_files::place(&name)), encode(&key, None)?.as_bytes())?,
            }
            keys.operator.set_home(account, HomeReason::Key, true)?;
            keys.held.lock().insert(name.clone(), key);
            key_files::list(&keys.operator, &name, account)
        })
        .await
    }

    /// The key of this name, or [`Error::NoSuchKey`].
    pub fn named(&self, name: &str) -> Result<AccountKey> {
        self.find(name).map(|(_, key)| key).ok_or_else(|| Error::NoSuchKey(name.to_owned()))
    }

    /// A key with its name as the file has it, which may be another spelling.
    fn find(&self, name: &str) -> Option<(String, AccountKey)> {
        let held = self.held.lock();
        let found = held.get_key_value(name).or_else(|| held.iter().find(|(known, _)| nfc(known) == nfc(name)));
        found.map(|(name, key)| (name.clone(), key.clone()))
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

    /// Writes into `stage` each key that the data folder `to` lacks, and returns their places in it.
    pub(crate) fn copy_lacking(&self, to: &Path, stage: &Path) -> Result<Vec<PathBuf>> {
        let held = self.held.lock().clone();
        let mut copied = Vec::new();
        for (name, key) in held {
            let place = key_files::place(&name);
            if !matches!(key_files::read(&to.join(&place)), Ok(Ok(there)) if there.principal() == key.principal()) {
                write_secret(&stage.join(&place), encode(&key, None)?.as_bytes())?;
                copied.push(place);
            }
        }
        Ok(copied)
    }
}

fn encode(key: &AccountKey, password: Option<&str>) -> Result<Zeroizing<String>> {
    let (salt, nonce) = (*random()?, *random()?);
    let seal = password.map(|password| Seal { password, salt, nonce });
    key_file::encode(key, &jiff::Timestamp::now().to_string(), seal).map_err(Error::request)
}
