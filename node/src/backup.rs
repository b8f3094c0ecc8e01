//! Copies a data folder into another.

use std::path::Path;

use scrim_storage::{Operator, internal::platform};
use zeroize::Zeroizing;

use crate::{
    error::{Error, Result, on},
    folder::{PEER_KEY, write_secret},
    keys::Keys,
};

/// Returns how many blobs the copy holds. This call blocks.
pub(crate) fn backup(from: &Path, to: &Path, operator: &Operator, keys: &Keys) -> Result<u64> {
    if to.read_dir().is_ok_and(|mut entries| entries.next().is_some()) || to.is_file() {
        return Err(Error::Request(format!("{} is not empty: a backup goes into a new folder", to.display())));
    }
    // It gets its name only when it is whole.
    let parent = to.parent().unwrap_or(to);
    std::fs::create_dir_all(parent).map_err(on(parent))?;
    let partial = tempfile::Builder::new().prefix(".scrim-backup-").tempdir_in(parent).map_err(on(parent))?;
    platform::close_folder(partial.path()).map_err(on(to))?;
    let blobs = operator.backup(partial.path())?;
    keys.copy_to(partial.path())?;
    let key = from.join(PEER_KEY);
    write_secret(&partial.path().join(PEER_KEY), &Zeroizing::new(std::fs::read(&key).map_err(on(&key))?))?;
    platform::rename_folder(partial.path(), to).and_then(|()| platform::sync_folder(parent)).map_err(on(to))?;
    Ok(blobs)
}
