//! Keeps the paths and the symlinks of a TAR inside its folder. A directory may give an entry any text as its name.

use scrim_proto::text::excerpt;

const MAX_PATH_BYTES: usize = 4096;
/// Every path repeats its folder's, so few bytes of names can make many of paths.
const MAX_BYTES_OF_ALL_PATHS: usize = 16 << 20;

/// Makes the paths of one TAR. Each starts with the name of its top folder, and has no empty step, `.` or `..`.
#[derive(Default)]
pub(super) struct TarPaths {
    bytes: usize,
}

/// Whether a step goes down on every system. Windows splits at a backslash too, and drops last dots and spaces.
fn goes_down(step: &str) -> bool {
    let goes_up = |part: &str| part.starts_with("..") && part.trim_end_matches(['.', ' ']).is_empty();
    !step.contains('\0') && !step.split('\\').any(goes_up)
}

fn steps(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|step| !matches!(*step, "" | "."))
}

impl TarPaths {
    /// The path of a folder's entry, or why it can have none.
    pub(super) fn join(&mut self, folder: &str, name: &str) -> Result<String, String> {
        let escapes = || format!("the name {:?} does not lead to a place inside the TAR's folder", excerpt(name));
        let mut path = folder.to_owned();
        for step in steps(name) {
            match step {
                ".." => path.truncate(path.rfind('/').ok_or_else(escapes)?),
                step if goes_down(step) => path.extend(["/", step]),
                _ => return Err(escapes()),
            }
        }
        if name.starts_with('/') || !path.contains('/') {
            return Err(escapes());
        }
        self.count(&path)?;
        path.shrink_to_fit();
        Ok(path)
    }

    /// Holds one more path to the limits.
    pub(super) fn count(&mut self, path: &str) -> Result<(), &'static str> {
        self.bytes += path.len();
        match path.len() <= MAX_PATH_BYTES && self.bytes <= MAX_BYTES_OF_ALL_PATHS {
            true => Ok(()),
            false => Err("a path in a TAR is 4,096 bytes at most, and all of them 16 MiB: ask for a lower directory"),
        }
    }
}

/// How many folders a path lies in, the top one among them.
pub(super) fn depth(path: &str) -> usize {
    path.matches('/').count()
}

/// Whether a symlink at a path leads to a place inside the top folder, given that every other does.
///
/// It may go up only at its start: after another step, which may be a symlink, `..` could lead anywhere.
pub(super) fn stays_inside(path: &str, target: &str) -> bool {
    let ups = steps(target).take_while(|step| *step == "..").count();
    let is_relative = !target.starts_with('/') && !target.contains(['\\', ':']);
    (1..=MAX_PATH_BYTES).contains(&target.len())
        && is_relative
        && ups < depth(path)
        && !path.contains('\\')
        && steps(target).skip(ups).all(goes_down)
}
