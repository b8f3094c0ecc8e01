//! What a file is known by from one command to the next, so that the node can remember which version it holds.

use std::path::Path;

use scrim_node::proto::text::nfc;

use crate::platform;

/// A regular file's identity, which a rename keeps, and then its path, which an editor's save keeps.
pub(super) fn of_existing(file: &Path) -> Vec<String> {
    let Some(metadata) = file.metadata().ok().filter(|metadata| metadata.is_file()) else { return Vec::new() };
    // Not every system says which file a standard stream is.
    let path = file.canonicalize().ok().filter(|path| !path.starts_with("/dev/fd"));
    platform::file_identity(&metadata).into_iter().chain(path.as_deref().map(name)).collect()
}

/// Those of a file that is about to be made anew.
pub(super) fn of_replaced(file: &Path) -> Vec<String> {
    let path = file.canonicalize().ok().or_else(|| {
        let file = std::path::absolute(file).ok()?;
        Some(file.parent()?.canonicalize().ok()?.join(file.file_name()?))
    });
    Vec::from_iter(path.filter(|path| !path.exists() || path.is_file()).as_deref().map(name))
}

/// Those of the file that `> FILE` has emptied for standard output.
pub(super) fn of_standard_output() -> Vec<String> {
    let output = Path::new("/dev/stdout");
    if output.metadata().is_ok_and(|metadata| metadata.len() == 0) { of_existing(output) } else { Vec::new() }
}

/// Those of a file that a command reads, or for `-` of the one that `< FILE` gives it.
pub(super) fn of_input(file: &Path) -> Vec<String> {
    of_existing(if file == Path::new("-") { Path::new("/dev/stdin") } else { file })
}

fn name(path: &Path) -> String {
    nfc(&path.to_string_lossy()).into_owned()
}
