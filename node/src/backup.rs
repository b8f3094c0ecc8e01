//! Copies a data folder into another, or brings an earlier copy up to date.

use std::{
    fs,
    path::{Path, PathBuf},
};

use libp2p::identity::Keypair;
use scrim_storage::{
    BackedUp, Operator,
    internal::{Scratch, holds_a_store, platform, require_writable},
};

use crate::{
    error::{Error, Result, on},
    folder::{self, LOCK, Mode, PEER_KEY, make_private, write_secret},
    identity,
    keys::Keys,
};

const CONFIG: &str = "config.toml";

/// What a backup is made of.
pub(crate) struct Original<'a> {
    pub(crate) folder: &'a Path,
    pub(crate) operator: &'a Operator,
    pub(crate) keys: &'a Keys,
    pub(crate) peer_key: &'a Keypair,
}

impl Original<'_> {
    /// `progress` hears of blobs checked. This call blocks.
    pub(crate) fn back_up(&self, to: &Path, progress: &mut dyn FnMut(u64)) -> Result<BackedUp> {
        if to.exists() {
            if to.is_file() || !holds_a_store(to)? && !is_empty(to)? {
                return Err(Error::Request(format!(
                    "{} is not empty, and holds no backup: use a new folder",
                    to.display()
                )));
            }
            return self.copy_into(to, progress);
        }
        // A new folder gets its name only when it is whole.
        let parent = to.parent().unwrap_or(to);
        fs::create_dir_all(parent).map_err(on(parent))?;
        let beside = Scratch::new(parent)?;
        let whole = beside.path().join("backup");
        make_private(&whole)?;
        let done = self.copy_into(&whole, progress)?;
        platform::rename_folder(&whole, to).and_then(|()| platform::sync_folder(parent)).map_err(on(to))?;
        Ok(done)
    }

    fn copy_into(&self, to: &Path, progress: &mut dyn FnMut(u64)) -> Result<BackedUp> {
        require_writable(to)?;
        // Not `InUse`, which tells a caller to wait for its own data folder.
        let _lock = folder::lock(to, Mode::Existing).map_err(|error| match error {
            Error::InUse(_) => {
                Error::Request(format!("{} is not empty, and is in use by a scrim process", to.display()))
            }
            error => error,
        })?;
        let staged = self.operator.stage_backup(to, progress)?;
        // The keys are listed after the index is copied, so none that it names is left out.
        let mut further = self.keys.copy_lacking(to, staged.path())?;
        let peer_key = identity::present(self.folder, self.operator, self.peer_key)?;
        if identity::read(to).ok().flatten().is_none_or(|key| key.public() != peer_key.public()) {
            identity::write(staged.path(), &peer_key)?;
            further.push(PEER_KEY.into());
        }
        further.extend(self.copy_config(to, staged.path())?);
        // A file system that has no owners, such as FAT, cannot close a folder.
        _ = platform::close_folder(to);
        Ok(staged.publish(&further)?)
    }

    fn copy_config(&self, to: &Path, stage: &Path) -> Result<Option<PathBuf>> {
        let path = self.folder.join(CONFIG);
        if !path.exists() {
            return Ok(None);
        }
        let config = fs::read(&path).map_err(on(&path))?;
        if fs::read(to.join(CONFIG)).is_ok_and(|held| held == config) {
            return Ok(None);
        }
        write_secret(&stage.join(CONFIG), &config).map(|()| Some(CONFIG.into()))
    }
}

/// Whether a folder has nothing but what a new disk has, or a backup that was stopped early leaves.
fn is_empty(folder: &Path) -> Result<bool> {
    let is_incidental = |name: &str| [LOCK, "lost+found", ".DS_Store"].contains(&name) || Scratch::is_named(name);
    let mut entries = fs::read_dir(folder).map_err(on(folder))?;
    Ok(entries.all(|entry| entry.is_ok_and(|entry| entry.file_name().to_str().is_some_and(is_incidental))))
}
