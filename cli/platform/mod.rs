//! What differs by platform in a process: the control channel, signals and terminals. Each platform's file gives the
//! same few items. The calls on files are in [`files`].

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub(crate) use scrim_node::storage::internal::platform as files;

pub(crate) use self::system::{CHANNEL, Listener, Stream, connect, file_identity, is_terminal, stop_requested};

/// Makes a channel in a folder that only its owner may enter. The caller holds the data folder, so an old one is stale.
pub(crate) fn listen(folder: &std::path::Path) -> std::io::Result<Listener> {
    files::create_private_folder(folder)?;
    files::close_folder(folder)?;
    _ = std::fs::remove_file(folder.join(CHANNEL));
    Listener::bind(folder)
}
