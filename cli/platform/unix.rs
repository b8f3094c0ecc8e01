//! Linux and macOS. The control channel is a Unix socket, which its private folder keeps from other users.

use std::{
    fs::{self, File},
    io::{self, IsTerminal},
    os::{
        fd::AsRawFd,
        unix::{
            fs::{FileTypeExt, MetadataExt, PermissionsExt, symlink},
            net::{UnixListener, UnixStream},
        },
    },
    path::Path,
};

use tokio::signal::unix::{SignalKind, signal};

/// The name of the control channel's file.
pub(crate) const CHANNEL: &str = "control.sock";

/// A connection between a command and `serve`.
pub(crate) type Stream = UnixStream;

/// Connects to the `serve` whose channel is in this folder.
pub(crate) fn connect(folder: &Path) -> io::Result<Stream> {
    with_short_path(folder, |path| UnixStream::connect(path))
}

/// The end of the channel that `serve` holds.
pub(crate) struct Listener(UnixListener);

impl Listener {
    /// Makes the channel in a private folder that has none.
    pub(crate) fn bind(folder: &Path) -> io::Result<Self> {
        let listener = with_short_path(folder, |path| UnixListener::bind(path))?;
        fs::set_permissions(folder.join(CHANNEL), fs::Permissions::from_mode(0o600))?;
        Ok(Self(listener))
    }

    /// Waits for a connection from someone who may enter the folder.
    pub(crate) fn accept(&mut self) -> io::Result<Stream> {
        self.0.accept().map(|(stream, _)| stream)
    }
}

/// Calls `work` with a path to the socket that fits the system's limit of about a hundred bytes.
fn with_short_path<T>(folder: &Path, work: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = folder.join(CHANNEL);
    if path.as_os_str().len() < 100 {
        return work(&path);
    }
    let open = File::open(folder)?;
    let by_descriptor = Path::new("/proc/self/fd").join(open.as_raw_fd().to_string());
    if by_descriptor.is_dir() { work(&by_descriptor.join(CHANNEL)) } else { through_link(folder, work) }
}

/// The way to a deep folder on a system with no `/proc`, such as macOS.
fn through_link<T>(folder: &Path, work: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let near = tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o700)).tempdir()?;
    let link = near.path().join("run");
    symlink(std::path::absolute(folder)?, &link)?;
    work(&link.join(CHANNEL))
}

/// From this call on, SIGINT and SIGTERM end the future instead of the process. Call it inside the runtime.
pub(crate) fn stop_requested() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    })
}

/// Whether a path names a terminal.
pub(crate) fn is_terminal(path: &Path) -> bool {
    // Opening a pipe would wait for its reader.
    path.metadata().is_ok_and(|metadata| metadata.file_type().is_char_device())
        && File::options().write(true).open(path).is_ok_and(|device| device.is_terminal())
}

/// What tells a file from every other, whatever its name. An inode's number alone is soon used again.
pub(crate) fn file_identity(metadata: &fs::Metadata) -> Option<String> {
    let created = metadata.created().ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
    Some(format!("{} {} {}", metadata.dev(), metadata.ino(), created.as_nanos()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socket_in_a_deep_folder_is_reached_without_proc() {
        let top = tempfile::tempdir().unwrap();
        let folder = top.path().join("deep".repeat(40));
        fs::create_dir(&folder).unwrap();
        assert!(UnixListener::bind(folder.join(CHANNEL)).is_err());
        let _listener = through_link(&folder, |path| UnixListener::bind(path)).unwrap();
        through_link(&folder, |path| UnixStream::connect(path)).unwrap();
        assert!(folder.join(CHANNEL).exists());
    }
}
