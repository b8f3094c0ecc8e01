//! Hidden folders for unfinished files, which may hold private bytes and so must not stay.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use parking_lot::{Mutex, RwLock};

use crate::{Result, error::on, platform};

const PREFIX: &str = ".scrim-partial-";
/// The file whose lock says that the folder's process lives.
const IN_USE: &str = "in-use";
const TRIES: usize = 8;

/// This process's scratch folders.
static OPEN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
/// Read by work that an interrupt waits for.
static STEADY: RwLock<()> = RwLock::new(());

/// A private folder that goes when it is dropped. After a kill, it goes when the next is made in the same place.
pub struct Scratch {
    path: PathBuf,
    _in_use: File,
}

impl Scratch {
    /// Makes one inside a folder.
    pub fn new(parent: &Path) -> Result<Self> {
        remove_abandoned(parent);
        let _steady = STEADY.read_recursive();
        let mut made = Self::make(parent);
        // Another process can take a folder for abandoned in the moment before it is locked.
        for _ in 1..TRIES {
            if made.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
                made = Self::make(parent);
            }
        }
        made.map_err(on(parent))
    }

    fn make(parent: &Path) -> io::Result<Self> {
        parent.metadata()?;
        let path = parent.join(format!("{PREFIX}{}", uuid::Uuid::new_v4().simple()));
        platform::create_private_folder(&path)?;
        let file = platform::create_private_file(&path.join(IN_USE));
        let file = file.inspect_err(|_| _ = fs::remove_dir(&path))?;
        // Where files cannot be locked, no other process can take the lock either.
        _ = file.lock();
        path.join(IN_USE).metadata()?;
        OPEN.lock().push(path.clone());
        Ok(Self { path, _in_use: file })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether a folder's entry is a scratch folder, by its name.
    pub fn is_named(name: &str) -> bool {
        name.strip_prefix(PREFIX).is_some_and(|rest| uuid::Uuid::try_parse(rest).is_ok())
    }

    /// Runs work that [`Scratch::remove_all_and`] waits for.
    pub(crate) fn steadily<T>(work: impl FnOnce() -> T) -> T {
        let _steady = STEADY.read_recursive();
        work()
    }

    /// Removes every scratch folder of this process, and lets no more be made while `exit` runs.
    pub fn remove_all_and<T>(exit: impl FnOnce() -> T) -> T {
        let _no_more = STEADY.write();
        // Whoever loses a folder here waits for this lock on dropping it, so it has no time to report an error.
        let open = OPEN.lock();
        open.iter().for_each(|path| remove(path));
        exit()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        remove(&self.path);
        OPEN.lock().retain(|path| *path != self.path);
    }
}

/// A thread may still be adding files.
fn remove(path: &Path) {
    _ = (0..TRIES).find(|_| fs::remove_dir_all(path).is_ok() || !path.exists());
}

fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(Scratch::is_named)
            && entry.file_type().is_ok_and(|kind| kind.is_dir())
        {
            let in_use = entry.path().join(IN_USE);
            // With no such file, it was being made or being removed.
            let lock = in_use.is_file().then(|| File::open(&in_use));
            if lock.as_ref().is_none_or(|lock| lock.as_ref().is_ok_and(|lock| lock.try_lock().is_ok())) {
                remove(&entry.path());
            }
        }
    }
}
