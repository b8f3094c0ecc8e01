//! `set-aside/`: where bytes go that are in the way, and that may be someone's only copy. Scrim never empties it.

use std::path::{Path, PathBuf};

use super::files;
use crate::{Result, error::on};

const FOLDER: &str = "set-aside";

/// Moves a file of a data folder aside, and returns where it is now.
pub fn set_aside(folder: &Path, file: &Path) -> Result<PathBuf> {
    let place = free_place(folder, &file.file_name().unwrap_or_default().to_string_lossy());
    files::rename(file, &place).map(|()| place)
}

/// Moves aside what a file holds from an offset on.
pub(crate) fn set_aside_from(folder: &Path, file: &Path, offset: u64) -> Result<PathBuf> {
    if offset == 0 {
        return set_aside(folder, file);
    }
    let place = free_place(folder, &format!("{}.from-{offset}", file.file_name().unwrap_or_default().display()));
    let home = folder.join(FOLDER);
    files::make_folder(&home)?;
    files::copy_part(file, offset..u64::MAX, &place)?.sync_all().map_err(on(&place))?;
    [&home, folder].into_iter().try_for_each(files::sync_folder)?;
    files::cut(file, offset).map(|()| place)
}

fn free_place(folder: &Path, name: &str) -> PathBuf {
    let home = folder.join(FOLDER);
    let mut place = home.join(name);
    let mut copies = 1;
    while place.symlink_metadata().is_ok() {
        copies += 1;
        place = home.join(format!("{name}.{copies}"));
    }
    place
}
