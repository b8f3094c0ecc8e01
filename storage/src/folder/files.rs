//! File operations whose errors name the file.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    path::Path,
};

use crate::{Result, error::on, platform};

/// A file's length, if it is there.
pub(crate) fn length(path: &Path) -> Result<Option<u64>> {
    match path.metadata() {
        Ok(metadata) => Ok(Some(metadata.len())),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(on(path)(error)),
    }
}

/// Makes a file that only its owner can read. It never replaces one.
pub(crate) fn create(path: &Path) -> Result<File> {
    platform::create_private_file(path).map_err(on(path))
}

/// Copies part of a file into a new one, which is not synced.
pub(crate) fn copy_part(from: &Path, part: Range<u64>, to: &Path) -> Result<File> {
    let mut source = File::open(from).map_err(on(from))?;
    source.seek(SeekFrom::Start(part.start)).map_err(on(from))?;
    let mut copy = create(to)?;
    io::copy(&mut source.take(part.end - part.start), &mut copy).map_err(on(to))?;
    Ok(copy)
}

/// Copies a file, if it is there, into a new one, which is not synced.
pub(crate) fn copy(from: &Path, to: &Path) -> Result<()> {
    length(from)?.map_or(Ok(()), |length| copy_part(from, 0..length, to).map(drop))
}

/// Cuts a file to a length, durably. One that would be empty is removed.
pub(crate) fn cut(path: &Path, length: u64) -> Result<()> {
    if length == 0 {
        remove(path)?;
        return path.parent().map_or(Ok(()), sync_folder);
    }
    let file = File::options().write(true).open(path).map_err(on(path))?;
    file.set_len(length).and_then(|()| file.sync_all()).map_err(on(path))
}

/// Removes a file, if it is there.
pub(crate) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(on(path)(error)),
        _ => Ok(()),
    }
}

/// Gives a file a new name, durably, making its folder if need be.
pub(crate) fn rename(from: &Path, to: &Path) -> Result<()> {
    let folder = to.parent().unwrap_or(to);
    make_folder(folder)?;
    fs::rename(from, to).map_err(on(to))?;
    folder.ancestors().take(2).filter(|folder| folder.is_dir()).try_for_each(|folder| match sync_folder(folder) {
        // The folder above a data folder may be closed to its owner.
        Err(crate::Error::File { cause, .. }) if cause.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        synced => synced,
    })
}

pub(crate) fn make_folder(folder: &Path) -> Result<()> {
    platform::create_private_folder(folder).map_err(on(folder))
}

pub(crate) fn sync_folder(folder: &Path) -> Result<()> {
    platform::sync_folder(folder).map_err(on(folder))
}
