//! The data folder: its lock, and the secret files in it.

use std::{
    fs::{File, TryLockError},
    io::{self, Write},
    path::Path,
};

use scrim_storage::{
    Damage,
    internal::{Scratch, holds_a_store, platform, require_writable},
};
use zeroize::Zeroizing;

use crate::{
    error::{Error, Result, on},
    tasks::Tasks,
};

/// The file that holds the seed of the peer id.
pub(crate) const PEER_KEY: &str = "peer.key";
/// The folder of the account keys.
pub(crate) const KEYS: &str = "keys";
/// The file whose lock says that the folder is open.
pub(crate) const LOCK: &str = "lock";

/// How a data folder is opened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// To be used. It is made if need be.
    Create,
    /// To be looked after.
    Existing,
    /// To be read, with nothing in it changed.
    ReadOnly,
}

/// Fails, before anything is made, on a primary's folder that cannot be opened in this way.
pub(crate) fn admit(folder: &Path, mode: Mode) -> Result<()> {
    if mode != Mode::Create && !holds_a_store(folder)? && !folder.join(PEER_KEY).exists() {
        return Err(scrim_storage::Error::NoData(folder.to_owned()).into());
    }
    if mode == Mode::ReadOnly {
        return Ok(());
    }
    require_writable(folder).map_err(|error| match error {
        scrim_storage::Error::File { path, cause } => Error::Io { what: path, cause },
        error => error.into(),
    })
}

/// A peer key is made after the index, so a folder that has one is not new.
pub(crate) fn require_index(folder: &Path) -> Result<()> {
    let path = folder.join("index.db");
    let damage = match path.metadata() {
        Ok(index) if index.len() == 0 => Damage::CutShort,
        Err(error) if error.kind() == io::ErrorKind::NotFound => Damage::Missing,
        _ => return Ok(()),
    };
    if folder.join(PEER_KEY).exists() { Err(scrim_storage::Error::Damaged { path, damage }.into()) } else { Ok(()) }
}

/// Makes a folder that only its owner can enter.
pub(crate) fn make_private(folder: &Path) -> Result<()> {
    platform::create_private_folder(folder).map_err(on(folder))
}

/// A claim on a data folder. When it is dropped, the node's background tasks end and the folder is free again.
pub(crate) struct Tenancy {
    tasks: Tasks,
    _lock: Option<File>,
}

impl Tenancy {
    /// Locks the folder.
    pub(crate) fn take(folder: &Path, mode: Mode, tasks: Tasks) -> Result<Self> {
        Ok(Self { tasks, _lock: lock(folder, mode)? })
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        self.tasks.closing.cancel();
    }
}

/// Readers share the lock. They make no file, so a folder that has none gives them none.
pub(crate) fn lock(folder: &Path, mode: Mode) -> Result<Option<File>> {
    let path = folder.join(LOCK);
    let file = match mode {
        Mode::ReadOnly if !path.exists() => return Ok(None),
        Mode::ReadOnly => File::open(&path),
        Mode::Existing => platform::open_private_file(&path),
        Mode::Create => make_private(folder).map(|()| platform::open_private_file(&path))?,
    };
    let file = file.map_err(on(&path))?;
    match if mode == Mode::ReadOnly { file.try_lock_shared() } else { file.try_lock() } {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(Error::InUse(folder.display().to_string())),
        Err(TryLockError::Error(cause)) => Err(on(&path)(cause)),
    }
}

/// Writes a new file that only its owner can read: whole and durably, or not at all. It never replaces one.
pub(crate) fn write_secret(path: &Path, content: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    make_private(folder)?;
    let scratch = Scratch::new(folder)?;
    let write = || {
        let mut file = platform::temporary_file(scratch.path())?;
        file.write_all(content)?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        platform::sync_folder(folder)
    };
    write().map_err(on(path))
}

/// Random bytes from the operating system.
pub(crate) fn random<const N: usize>() -> Result<Zeroizing<[u8; N]>> {
    let mut bytes = Zeroizing::new([0; N]);
    getrandom::fill(&mut *bytes).map_err(|cause| Error::Io {
        what: "the random source".into(),
        cause: std::io::Error::other(cause.to_string()),
    })?;
    Ok(bytes)
}
