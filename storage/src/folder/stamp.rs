//! The file `stamp`: how far the index had come when it was last written.
//!
//! It is written after each commit and not synced, so it can be behind the index, and never ahead.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use parking_lot::Mutex;
use scrim_proto::block::sha256;

use super::{files, history::Point};
use crate::{Result, database, error::on, platform};

pub(crate) const FILE: &str = "stamp";
const CHECKSUM_BYTES: usize = 8;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// What the index has reached.
    pub(crate) reached: Point,
    /// What `index.db` has reached without its log. SQLite would lay the log over any other file just as well.
    pub(crate) base: Point,
    /// A process was adding to the packs and has not ended in order, so what lies past their committed sizes is its.
    pub(crate) appending: bool,
}

impl Stamp {
    /// A folder's stamp, unless it is missing or not whole.
    pub(crate) fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE);
        match fs::read(&path) {
            Ok(bytes) => Ok(Self::decode(&bytes)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(on(&path)(error)),
        }
    }

    /// Writes it in place, which needs no room on a full disk.
    pub(crate) fn write(self, folder: &Path) -> Result<File> {
        let path = folder.join(FILE);
        let write = || {
            let file = platform::open_private_file(&path)?;
            let bytes = self.encode();
            platform::write_all_at(&file, &bytes, 0)?;
            file.set_len(bytes.len() as u64).map(|()| file)
        };
        write().map_err(on(&path))
    }

    pub(crate) fn write_durably(self, folder: &Path) -> Result<()> {
        self.write(folder)?.sync_all().map_err(on(&folder.join(FILE)))?;
        files::sync_folder(folder)
    }

    fn encode(self) -> Vec<u8> {
        let points = [self.reached, self.base].map(|point| [point.root, point.run, point.token, point.commits]);
        let mut bytes: Vec<u8> = points.as_flattened().iter().flat_map(|number| number.to_le_bytes()).collect();
        bytes.push(self.appending.into());
        bytes.extend_from_slice(&sha256(&bytes)[..CHECKSUM_BYTES]);
        bytes
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let numbers: Vec<i64> = bytes.as_chunks().0.iter().copied().map(i64::from_le_bytes).collect();
        let point = |&[root, run, token, commits]: &[i64; 4]| Point { root, run, token, commits };
        let [reached, base] = numbers.as_chunks().0 else { return None };
        let appending = *bytes.get(2 * size_of_val(reached))? != 0;
        Some(Self { reached: point(reached), base: point(base), appending }).filter(|stamp| stamp.encode() == bytes)
    }
}

/// Keeps the stamp of a folder that is open for writing. Call it with the writer held.
pub(crate) struct Stamper {
    folder: PathBuf,
    state: Mutex<State>,
}

struct State {
    stamp: Stamp,
    /// This process's row in the history.
    run: Option<i64>,
    /// It changes when SQLite has moved the whole log into `index.db`, and starts the log again.
    log_header: [u8; 32],
    /// A failed write left bytes in a pack, which the next process takes away.
    unfinished: bool,
}

impl Stamper {
    pub(crate) fn start(folder: &Path, stamp: Stamp) -> Result<Self> {
        if Stamp::read(folder)? != Some(stamp) {
            stamp.write(folder)?;
        }
        let state = State { stamp, run: None, log_header: log_header(folder), unfinished: false };
        Ok(Self { folder: folder.to_owned(), state: Mutex::new(state) })
    }

    pub(crate) fn run(&self) -> Option<i64> {
        self.state.lock().run
    }

    /// Notes a commit, with its place in the history if it has one.
    pub(crate) fn committed(&self, point: Option<Point>) {
        let state = &mut *self.state.lock();
        let before = state.stamp;
        let header = log_header(&self.folder);
        if std::mem::replace(&mut state.log_header, header) != header {
            state.stamp.base = before.reached;
        }
        if let Some(point) = point {
            state.stamp.reached = point;
            state.run = Some(point.run);
        }
        if state.stamp != before
            && let Err(error) = state.stamp.write(&self.folder)
        {
            tracing::warn!("the write is stored, but the stamp is behind: {error}");
        }
    }

    /// Call it before any byte goes to a pack.
    pub(crate) fn will_append(&self) -> Result<()> {
        let stamp = &mut self.state.lock().stamp;
        if !stamp.appending {
            Stamp { appending: true, ..*stamp }.write_durably(&self.folder)?;
            stamp.appending = true;
        }
        Ok(())
    }

    pub(crate) fn leave_unfinished(&self) {
        self.state.lock().unfinished = true;
    }
}

impl Drop for Stamper {
    fn drop(&mut self) {
        let State { stamp, unfinished, .. } = *self.state.get_mut();
        // A node's last thread can outlive its lock, and by then the stamp may be another's.
        if stamp.appending && !unfinished && Stamp::read(&self.folder).is_ok_and(|found| found == Some(stamp)) {
            _ = Stamp { appending: false, ..stamp }.write(&self.folder);
        }
    }
}

fn log_header(folder: &Path) -> [u8; 32] {
    let mut header = [0; 32];
    _ = File::open(folder.join(database::LOG)).and_then(|mut log| log.read_exact(&mut header));
    header
}
