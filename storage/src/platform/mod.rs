//! The calls on files that differ by platform. Each platform's file gives the same few, and nothing else has a `cfg`.
//!
//! *Private* means closed to every other user of the machine but its administrators.
//!
//! The standard library covers the rest alike everywhere: `File::try_lock`, deleting a file that is open, and
//! `sync_all` and `sync_data`, which on macOS also flush the drive's own cache.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::{fs::File, io, path::Path};

use tempfile::NamedTempFile;

pub use self::system::{
    REBINDING_NEEDS_REUSE_ADDRESS, close_folder, create_private_file, create_private_folder, create_public_folder,
    may_write, names_another_machine, raise_open_file_limit, read_exact_at, rename_folder, sync_folder,
    would_lock_out_owner, write_all_at,
};

/// Opens a file for writing, with what it holds. If there is none, it makes a private one.
pub fn open_private_file(path: &Path) -> io::Result<File> {
    match create_private_file(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => File::options().write(true).open(path),
        created => created,
    }
}

/// A new private file in a folder, which is deleted unless it is given a name.
pub fn temporary_file(folder: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().make_in(folder, create_private_file)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_private_file_is_made_once_and_keeps_what_it_holds() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        write_all_at(&open_private_file(&path).unwrap(), b"one two", 0).unwrap();
        assert_eq!(create_private_file(&path).unwrap_err().kind(), io::ErrorKind::AlreadyExists);
        write_all_at(&open_private_file(&path).unwrap(), b"six", 4).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"one six");
    }

    #[test]
    fn a_reader_keeps_a_deleted_file_and_is_refused_past_its_end() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        fs::write(&path, "one two").unwrap();
        let file = File::open(&path).unwrap();
        fs::remove_file(&path).unwrap();
        let mut word = [0; 3];
        read_exact_at(&file, &mut word, 4).unwrap();
        assert_eq!(&word, b"two");
        assert_eq!(read_exact_at(&file, &mut word, 5).unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }

    #[test]
    fn a_folder_takes_the_place_of_an_empty_one_and_of_no_other() {
        let top = tempfile::tempdir().unwrap();
        let path = |name: &str| top.path().join(name);
        for folder in ["new/inside", "empty", "full/kept"] {
            create_private_folder(&path(folder)).unwrap();
        }
        assert!(rename_folder(&path("new"), &path("full")).is_err());
        rename_folder(&path("new"), &path("empty")).unwrap();
        assert!(path("empty/inside").is_dir() && path("full/kept").is_dir());
    }
}
