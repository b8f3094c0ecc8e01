//! The data folder: its lock, and the secret files in it.

use std::{
    fs::{self, File, TryLockError},
    io::Write,
    path::Path,
};

use libp2p::identity::Keypair;
use scrim_storage::internal::platform;
use zeroize::Zeroizing;

use crate::{
    error::{Error, Result, on},
    tasks::Tasks,
};

/// The file that holds the seed of the peer id.
pub(crate) const PEER_KEY: &str = "peer.key";

/// Makes a folder that only its owner can enter.
pub(crate) fn make_private(folder: &Path) -> Result<()> {
    platform::create_private_folder(folder).map_err(on(folder))
}

/// A claim on a data folder. When it is dropped, the node's background tasks end and the folder is free again.
pub(crate) struct Tenancy {
    tasks: Tasks,
    _lock: File,
}

impl Tenancy {
    /// Makes the folder if need be, and locks it.
    pub(crate) fn take(folder: &Path, tasks: Tasks) -> Result<Self> {
        Ok(Self { tasks, _lock: lock(folder)? })
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        self.tasks.closing.cancel();
    }
}

fn lock(folder: &Path) -> Result<File> {
    make_private(folder)?;
    let path = folder.join("lock");
    let file = platform::open_private_file(&path).map_err(on(&path))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::InUse(folder.display().to_string())),
        Err(TryLockError::Error(cause)) => Err(on(&path)(cause)),
    }
}

/// Writes a new file that only its owner can read: whole and durably, or not at all. It never replaces one.
pub(crate) fn write_secret(path: &Path, content: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    make_private(folder)?;
    let write = || {
        let mut file = platform::temporary_file(folder)?;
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

/// The node's peer key, which is made on first use.
pub(crate) fn peer_key(folder: &Path) -> Result<Keypair> {
    let path = folder.join(PEER_KEY);
    if !path.exists() {
        write_secret(&path, &*random::<32>()?)?;
    }
    let seed = Zeroizing::new(fs::read(&path).map_err(on(&path))?);
    Keypair::ed25519_from_bytes(seed)
        .map_err(|_| Error::Request(format!("{} is damaged: restore it from a backup", path.display())))
}
