//! Files on Linux and macOS, where permission bits keep other users out.

use std::{
    fs::{self, File},
    io,
    os::fd::OwnedFd,
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::Path,
};

/// Whether a port whose last connections are still closing can be bound only with `SO_REUSEADDR`.
pub const REBINDING_NEEDS_REUSE_ADDRESS: bool = true;

/// Makes a private folder, and any above it, unless it is there.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Makes a folder that other users may read, and any above it, unless it is there.
pub fn create_public_folder(path: &Path) -> io::Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o755).create(path)
}

/// Makes private a folder that is there.
pub fn close_folder(path: &Path) -> io::Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(0o700))
}

/// Makes a private file, open for reading and writing. It never replaces one.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create_new(true).mode(0o600).open(path)
}

/// Fills the buffer from an offset. Threads may share the file.
pub fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(buffer, offset)
}

/// Writes all the bytes at an offset.
pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Makes the names in a folder durable.
pub fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Gives a folder a name that is free, or that an empty folder has. No file in it may be open.
pub fn rename_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

/// Whether this process may change a file or a folder. Root too is held to a mode that lets nobody write.
pub fn may_write(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.permissions().readonly())
        && rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok()
}

/// Whether the files that this process makes beside another's would be closed to that one's owner, unnoticed. Only
/// root gets so far.
pub fn would_lock_out_owner(path: &Path) -> bool {
    // A pipe belongs to whoever made it.
    let is_root =
        || io::pipe().and_then(|(end, _)| File::from(OwnedFd::from(end)).metadata()).is_ok_and(|pipe| pipe.uid() == 0);
    path.metadata().is_ok_and(|metadata| metadata.uid() != 0) && is_root()
}

/// Lets this process have so many files open, or as many as the system allows. Returns the limit that it then has.
pub fn raise_open_file_limit(wanted: u64) -> u64 {
    rlimit::increase_nofile_limit(wanted).or_else(|_| rlimit::Resource::NOFILE.get_soft()).unwrap_or(wanted)
}

/// Whether merely looking at a path would connect to a machine that the path names.
pub fn names_another_machine(_: &Path) -> bool {
    false
}
