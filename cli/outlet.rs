//! Standard output, for a command that has the data folder to itself.
//!
//! In `scrim ls | while read …; do scrim cat …; done`, the reader waits for the folder and reads no more. So once
//! another command waits, output that is not taken goes to a file, and is printed after the folder is free.

use std::{
    fs::File,
    io::{self, Read, Seek, Write},
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    time::Duration,
};

use anyhow::{Context, Result};

use crate::platform::files;

/// Each command that waits for the data folder shares this file's lock.
const WAITING: &str = "run/waiting";
const POLL: Duration = Duration::from_millis(50);

/// Standard output was closed by whoever read it.
#[derive(Debug)]
pub(crate) struct OutputClosed;

impl std::fmt::Display for OutputClosed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("standard output is closed")
    }
}

impl std::error::Error for OutputClosed {}

pub(crate) fn write_out(bytes: &[u8]) -> Result<()> {
    let mut output = io::stdout().lock();
    match output.write_all(bytes).and_then(|()| output.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(OutputClosed.into()),
        result => result.context("cannot write to standard output"),
    }
}

/// Tells whoever has the folder that this command waits, until the result is dropped.
pub(crate) fn wait_in_line(data_dir: &Path) -> Option<File> {
    let path = data_dir.join(WAITING);
    files::create_private_folder(path.parent()?).and_then(|()| files::open_private_file(&path)).ok()?;
    File::open(path).ok().filter(|file| file.lock_shared().is_ok())
}

/// Whether another command waits for the folder.
pub(crate) fn is_awaited(data_dir: &Path) -> bool {
    let file = File::open(data_dir.join(WAITING));
    file.is_ok_and(|file| matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)))
}

pub(crate) struct Outlet {
    data_dir: PathBuf,
    to_write: Sender<Vec<u8>>,
    written: Receiver<Result<()>>,
    /// What comes after the one write that is stuck. The file has no name, so not even a kill leaves it behind.
    held_back: Option<File>,
}

impl Outlet {
    pub(crate) fn new(data_dir: &Path) -> Self {
        let (to_write, queue) = mpsc::channel::<Vec<u8>>();
        let (results, written) = mpsc::channel();
        std::thread::spawn(move || queue.into_iter().try_for_each(|bytes| results.send(write_out(&bytes))));
        Self { data_dir: data_dir.to_owned(), to_write, written, held_back: None }
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if let Some(file) = &mut self.held_back {
            return file.write_all(bytes).context("cannot hold back the output");
        }
        self.to_write.send(bytes.to_vec())?;
        loop {
            match self.written.recv_timeout(POLL) {
                Err(RecvTimeoutError::Timeout) if is_awaited(&self.data_dir) => break,
                Err(RecvTimeoutError::Timeout) => {}
                written => return written?,
            }
        }
        self.held_back = Some(tempfile::tempfile_in(&self.data_dir).context("cannot hold back the output")?);
        Ok(())
    }

    /// Prints what was held back. Call it once the folder is free.
    pub(crate) fn finish(self) -> Result<()> {
        let Some(mut file) = self.held_back else { return Ok(()) };
        self.written.recv()??;
        file.rewind()?;
        let mut buffer = vec![0; 256 << 10];
        while let read @ 1.. = file.read(&mut buffer)? {
            write_out(&buffer[..read])?;
        }
        Ok(())
    }
}
