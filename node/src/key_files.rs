//! The files in `keys/`, and the index's list of them, by which a lost or swapped one is noticed.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use scrim_proto::{AccountKey, Principal, Signer, key_file, text::nfc};
use scrim_storage::{Damage, Loss, Operator, internal::set_aside};
use zeroize::Zeroizing;

use crate::{
    error::{Error, Result, on},
    folder::KEYS,
};

const SUFFIX: &str = ".hmkey.json";
const SETTING: &str = "keys";

/// The account of each name.
type List = BTreeMap<String, Principal>;

/// Where the key of a name lies in a data folder.
pub(crate) fn place(name: &str) -> PathBuf {
    Path::new(KEYS).join(format!("{name}{SUFFIX}"))
}

pub(crate) fn is_name(name: &str) -> bool {
    let name = nfc(name);
    let allowed = |char: char| char.is_alphanumeric() || "-_.@".contains(char);
    !name.is_empty() && name.len() <= 64 && !name.starts_with(['.', '-']) && name.chars().all(allowed)
}

/// The key in a file. The inner error says why it is none.
pub(crate) fn read(path: &Path) -> Result<Result<AccountKey, key_file::KeyFileError>> {
    Ok(key_file::decode(&Zeroizing::new(fs::read(path).map_err(on(path))?), None))
}

/// What a folder has under the names of keys.
#[derive(Default)]
struct Found {
    keys: BTreeMap<String, AccountKey>,
    damaged: BTreeMap<String, key_file::KeyFileError>,
}

impl Found {
    fn in_folder(data_dir: &Path) -> Result<Self> {
        let folder = data_dir.join(KEYS);
        let mut found = Self::default();
        let entries = match fs::read_dir(&folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(found),
            entries => entries.map_err(on(&folder))?,
        };
        for entry in entries {
            let path = entry.map_err(on(&folder))?.path();
            let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(SUFFIX));
            // Other software leaves files such as `._me.hmkey.json` and `me (copy).hmkey.json`.
            let Some(name) = name.filter(|name| !name.starts_with('.') && !path.is_dir()) else { continue };
            match read(&path)? {
                Ok(key) => _ = found.keys.insert(name.to_owned(), key),
                Err(error) if is_name(name) => _ = found.damaged.insert(name.to_owned(), error),
                Err(_) => {}
            }
        }
        Ok(found)
    }

    /// A key that has been given another name is not lost.
    fn lacks(&self, account: Principal) -> bool {
        self.keys.values().all(|key| key.principal() != account)
    }
}

/// A folder's keys by name, unless one that the index lists is missing, damaged or replaced.
pub(crate) fn load(data_dir: &Path, operator: &Operator) -> Result<BTreeMap<String, AccountKey>> {
    let found = Found::in_folder(data_dir)?;
    if let Some((name, error)) = found.damaged.first_key_value() {
        let path = data_dir.join(place(name));
        return Err(Error::Request(format!(
            "{}: {error}; restore it from a backup, or repair the folder",
            path.display()
        )));
    }
    if let Some((name, _)) = operator.setting::<List>(SETTING)?.into_iter().find(|(_, account)| found.lacks(*account)) {
        let damage = if found.keys.contains_key(&name) { Damage::Foreign } else { Damage::Missing };
        return Err(scrim_storage::Error::Damaged { path: data_dir.join(place(&name)), damage }.into());
    }
    Ok(found.keys)
}

/// Makes the index list these keys.
pub(crate) fn list_all(operator: &Operator, keys: &BTreeMap<String, AccountKey>) -> Result<()> {
    let list: List = keys.iter().map(|(name, key)| (name.clone(), key.principal())).collect();
    if operator.setting::<List>(SETTING)? != list {
        operator.update_setting(SETTING, |listed| *listed = list)?;
    }
    Ok(())
}

/// Adds one to the index's list.
pub(crate) fn list(operator: &Operator, name: &str, account: Principal) -> Result<()> {
    Ok(operator.update_setting(SETTING, |listed: &mut List| _ = listed.insert(name.to_owned(), account)).map(drop)?)
}

/// Goes on without the keys that are lost. Returns the files that had their names, which are set aside.
pub(crate) fn repair(data_dir: &Path, operator: &Operator) -> Result<Vec<PathBuf>> {
    let mut found = Found::in_folder(data_dir)?;
    let mut wrong: Vec<String> = found.damaged.keys().cloned().collect();
    for (name, account) in operator.setting::<List>(SETTING)? {
        if found.lacks(account) {
            operator.record_loss(Loss::AccountKey(name.clone(), account))?;
            wrong.extend(found.keys.remove(&name).map(|_| name));
        }
    }
    let moved =
        wrong.iter().map(|name| Ok(set_aside(data_dir, &data_dir.join(place(name)))?)).collect::<Result<_>>()?;
    operator.withdraw_losses(|loss| matches!(loss, Loss::AccountKey(_, account) if !found.lacks(*account)))?;
    list_all(operator, &found.keys).map(|()| moved)
}
