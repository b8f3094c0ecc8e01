//! Files on Windows, where access lists keep other users out.
//!
//! A new file inherits its folder's list, and anyone may pass through a folder that they cannot read. So a private
//! folder's list must be closed and inherited, which covers the files that SQLite makes, and a private file elsewhere
//! needs a list of its own.

use std::{
    fs::{self, File},
    io,
    os::windows::fs::{FileExt, OpenOptionsExt},
    path::{Component, Path, Prefix},
};

use windows_permissions::{
    LocalBox, SecurityDescriptor,
    constants::{AceType, SeObjectType::SE_FILE_OBJECT, SecurityInformation},
    utilities::current_process_sid,
    wrappers::{ConvertSecurityDescriptorToStringSecurityDescriptor, GetNamedSecurityInfo, SetNamedSecurityInfo},
};

/// The system, the administrators, and the two stand-ins for a file's owner.
const TRUSTED: [&str; 4] = ["S-1-5-18", "S-1-5-32-544", "S-1-3-0", "S-1-3-4"];

/// Whether a port whose last connections are still closing can be bound only with `SO_REUSEADDR`.
pub const REBINDING_NEEDS_REUSE_ADDRESS: bool = false;

/// Makes a private folder, and any above it. One that is there is closed, since its new files would be open too.
pub fn create_private_folder(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)?;
    close_folder(path)
}

/// Makes a folder that other users may read if they may read its parent, and any above it, unless it is there.
pub fn create_public_folder(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)
}

/// Makes private a folder that is there, with all that inherits from it.
pub fn close_folder(path: &Path) -> io::Result<()> {
    close(path, "OICI")
}

/// Makes a private file, open for reading and writing. It never replaces one.
pub fn create_private_file(path: &Path) -> io::Result<File> {
    // A list is checked only on opening, so the file is shared with nobody until it has its own.
    let unshared = File::options().write(true).create_new(true).share_mode(0).open(path)?;
    let closed = close(path, "");
    drop(unshared);
    closed.inspect_err(|_| _ = fs::remove_file(path))?;
    File::options().read(true).write(true).open(path)
}

/// Gives a list that admits others over to this user, the system and the administrators.
fn close(path: &Path, inheritance: &str) -> io::Result<()> {
    // Only in this form may a path be longer than 260 characters.
    let path = path.canonicalize()?;
    let user = current_process_sid()?.to_string();
    if is_closed(&path, &user)? {
        return Ok(());
    }
    let entries = [user.as_str(), "SY", "BA"].map(|account| format!("(A;{inheritance};FA;;;{account})"));
    let closed: LocalBox<SecurityDescriptor> = format!("D:P{}", entries.concat()).parse()?;
    let parts = SecurityInformation::Dacl | SecurityInformation::ProtectedDacl;
    SetNamedSecurityInfo(&path, SE_FILE_OBJECT, parts, None, None, closed.dacl(), None)?;
    if !is_closed(&path, &user)? {
        return Err(io::Error::other("its file system cannot keep other users out: use one that can, such as NTFS"));
    }
    Ok(())
}

/// Whether a list admits nobody but this user, the owner and the trusted. Where there is none, everybody is admitted.
fn is_closed(path: &Path, user: &str) -> io::Result<bool> {
    let found = GetNamedSecurityInfo(path, SE_FILE_OBJECT, SecurityInformation::Dacl | SecurityInformation::Owner)?;
    // `dacl` panics on a null list, which is what FAT has.
    let text = ConvertSecurityDescriptorToStringSecurityDescriptor(&found, SecurityInformation::Dacl)?;
    let is_null = text.to_string_lossy().contains("NO_ACCESS_CONTROL");
    let Some(list) = (!is_null).then(|| found.dacl()).flatten() else { return Ok(false) };
    let owner = found.owner().map(ToString::to_string);
    let trusted = |account: String| account == user || TRUSTED.contains(&&*account) || Some(account) == owner;
    Ok((0..list.len()).all(|index| {
        list.get_ace(index).is_some_and(|entry| {
            entry.ace_type() == AceType::ACCESS_DENIED_ACE_TYPE
                || entry.sid().map(ToString::to_string).is_some_and(trusted)
        })
    }))
}

/// Fills the buffer from an offset. Threads may share the file.
pub fn read_exact_at(file: &File, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !buffer.is_empty() {
        let read = file.seek_read(buffer, offset)?;
        if read == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer = &mut buffer[read..];
        offset += read as u64;
    }
    Ok(())
}

/// Writes all the bytes at an offset.
pub fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let written = file.seek_write(bytes, offset)?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        bytes = &bytes[written..];
        offset += written as u64;
    }
    Ok(())
}

/// Does nothing. NTFS keeps names in its journal, which goes to the disk with the next file that is synced.
pub fn sync_folder(_: &Path) -> io::Result<()> {
    Ok(())
}

/// Gives a folder a name that is free, or that an empty folder has. No file in it may be open.
pub fn rename_folder(from: &Path, to: &Path) -> io::Result<()> {
    match fs::remove_dir(to) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => fs::rename(from, to),
    }
}

/// Whether a file is not marked read-only. On a folder that mark protects nothing, and an access list refuses later.
pub fn may_write(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.is_dir() || !metadata.permissions().readonly())
}

/// Never: what an administrator makes in a private folder is open to the folder's owner.
pub fn would_lock_out_owner(_: &Path) -> bool {
    false
}

/// Returns `wanted`, since a process may have millions of handles.
pub fn raise_open_file_limit(wanted: u64) -> u64 {
    wanted
}

/// Whether merely looking at a path would connect to a machine that the path names, and offer it this user's login.
pub fn names_another_machine(path: &Path) -> bool {
    match path.components().next() {
        Some(Component::Prefix(prefix)) => !matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_)),
        // `\??\` leads to every device, shares too.
        Some(Component::RootDir) => path.components().nth(1).is_some_and(|first| first.as_os_str() == "??"),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_private(path: &Path) -> bool {
        is_closed(path, &current_process_sid().unwrap().to_string()).unwrap()
    }

    fn open_to_everybody(path: &Path) {
        let open: LocalBox<SecurityDescriptor> = "D:(A;OICI;FA;;;WD)".parse().unwrap();
        SetNamedSecurityInfo(path, SE_FILE_OBJECT, SecurityInformation::Dacl, None, None, open.dacl(), None).unwrap();
        assert!(!is_private(path));
    }

    #[test]
    fn a_data_folder_that_is_open_gets_closed() {
        let top = tempfile::tempdir().unwrap();
        let folder = top.path().join("data");
        fs::create_dir(&folder).unwrap();
        open_to_everybody(&folder);
        create_private_folder(&folder).unwrap();
        assert!(is_private(&folder));
    }

    #[test]
    fn what_is_made_in_a_folder_open_to_everybody_is_closed() {
        let top = tempfile::tempdir().unwrap();
        open_to_everybody(top.path());
        let path = |name: &str| top.path().join(name);
        fs::write(path("plain"), "").unwrap();
        create_public_folder(&path("old")).unwrap();
        assert!(!is_private(&path("plain")) && !is_private(&path("old")));

        create_private_file(&path("secret")).unwrap();
        create_private_folder(&path("new")).unwrap();
        create_private_folder(&path("old")).unwrap();
        for name in ["secret", "new", "old"] {
            assert!(is_private(&path(name)), "{name}");
        }
    }

    #[test]
    fn a_share_is_known_however_it_is_written() {
        for path in [r"\\host\a", "//host/a", r"/\host\a", r"\\?\UNC\host\a", r"\\.\UNC\host\a", r"\??\UNC\host\a"] {
            assert!(names_another_machine(Path::new(path)), "{path}");
        }
        for path in [r"C:\a", r"\\?\C:\a", r"\a", "a/b", r"..\a"] {
            assert!(!names_another_machine(Path::new(path)), "{path}");
        }
    }
}
