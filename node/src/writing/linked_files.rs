//! Which files on disk a Markdown file may take with it.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use scrim_proto::text::{excerpt, nfc};
use scrim_storage::internal::platform::names_another_machine;

use super::draft::Draft;
use crate::{
    error::{Error, Result, on},
    folder::PEER_KEY,
};

/// A file on disk that a draft links to. It reads as the file's bytes, and holds it open only meanwhile.
#[derive(Debug)]
#[non_exhaustive]
pub struct LinkedFile {
    /// The link, as [`Draft::attach`] takes it.
    pub link: String,
    /// Its size when it was found. Reading fails if that changes.
    pub size: u64,
    path: PathBuf,
    open: Option<File>,
    read: u64,
}

impl Draft {
    /// Finds the files that it links to, from the folder of its Markdown file. This call blocks.
    ///
    /// A file must lie in that folder, or in a folder of `allowed`, once symbolic links are followed. A hidden file or
    /// a key file is refused, and a link to a Markdown file or a folder is passed over, unless `allowed` names the
    /// very file. So is a link such as `/plan` that names no file, since it may name [a document](Self::link_documents).
    pub fn find_files(&self, folder: &Path, allowed: &[PathBuf]) -> Result<Vec<LinkedFile>> {
        self.find_files_except(folder, allowed, |_| false)
    }

    /// The same, less some links that the caller knows to lead elsewhere.
    #[doc(hidden)]
    pub fn find_files_except(
        &self,
        folder: &Path,
        allowed: &[PathBuf],
        except: impl Fn(&str) -> bool,
    ) -> Result<Vec<LinkedFile>> {
        let real = |path: &Path| path.canonicalize().map_err(on(path));
        let folder = real(folder)?;
        let allowed = allowed.iter().map(|path| real(path)).chain([Ok(folder.clone())]).collect::<Result<Vec<_>>>()?;
        let images = self.local_images();
        let may_be_document = |link: &str| {
            link.starts_with('/')
                && !images.contains(link)
                && !names_another_machine(Path::new(link))
                && !on_disk(&folder, link).exists()
        };
        let found = |link: String| match find(link.clone(), &folder, &allowed) {
            Err(error) => {
                Err(self.line_of(&link).map_or_else(|| error.to_string(), |line| format!("line {line}: {error}")))
            }
            Ok(file) => Ok(file),
        };
        let links = self.local_links().into_iter().filter(|link| !except(link) && !may_be_document(link));
        links.filter_map(|link| found(link).map_err(Error::Request).transpose()).collect()
    }
}

fn find(link: String, folder: &Path, allowed: &[PathBuf]) -> Result<Option<LinkedFile>> {
    let refuse = |cause: String| Error::Request(format!("the linked file {:?} {cause}", excerpt(&link)));
    let unreadable = |cause: io::Error| match cause.kind() {
        io::ErrorKind::NotFound => refuse(format!("does not exist, as seen from {}", folder.display())),
        _ => refuse(format!("cannot be read: {cause}")),
    };
    if names_another_machine(Path::new(&link)) {
        return Err(refuse("is on another machine: copy it beside the document".into()));
    }
    let path = match on_disk(folder, &link).canonicalize() {
        Ok(path) if path.is_dir() => return Ok(None),
        Ok(path) if allowed.contains(&path) => path,
        _ if is_markdown(Path::new(&link)) => return Ok(None),
        Ok(path) if is_markdown(&path) => return Ok(None),
        Ok(path) => {
            let inside = allowed.iter().filter_map(|top| path.strip_prefix(top).ok());
            match inside.min_by_key(|rest| rest.as_os_str().len()) {
                None => return Err(refuse(format!("is outside {}: --allow takes it", folder.display()))),
                Some(rest) if is_secret(rest) => {
                    return Err(refuse("is hidden, or holds a key: --allow with its path takes it".into()));
                }
                Some(_) => path,
            }
        }
        Err(cause) => return Err(unreadable(cause)),
    };
    // Opening a pipe would wait for its writer.
    if !path.is_file() {
        return Err(refuse("is not a regular file".into()));
    }
    let size = File::open(&path).and_then(|file| file.metadata()).map_err(unreadable)?.len();
    Ok(Some(LinkedFile { link, size, path, open: None, read: 0 }))
}

/// The path that a link names from a folder. A name that is not there stands for one with the same NFC form.
fn on_disk(folder: &Path, link: &str) -> PathBuf {
    if link.is_ascii() || names_another_machine(Path::new(link)) {
        return folder.join(link);
    }
    Path::new(link).iter().fold(folder.to_owned(), |above, name| {
        let wanted = name.to_string_lossy();
        let twin = || {
            let names = above.read_dir().ok()?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
            names.filter(|name| nfc(name) == nfc(&wanted)).min().map(|name| above.join(name))
        };
        Some(above.join(name)).filter(|path| path.exists()).or_else(twin).unwrap_or_else(|| above.join(name))
    })
}

/// Whether a file's name says that it is Markdown.
pub fn is_markdown(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["md", "markdown", "mdx", "mdown", "mkd"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

fn is_secret(path: &Path) -> bool {
    let mut names = path.iter().map(|name| name.to_string_lossy().to_lowercase());
    names.any(|name| name.starts_with('.') || name.ends_with(".hmkey.json") || name == PEER_KEY)
}

impl Read for LinkedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = match self.open.take() {
            Some(file) => file,
            None if self.read > 0 => return Ok(0),
            None => File::open(&self.path)?,
        };
        let result = file.read(buffer);
        let ended = matches!(result, Ok(0)) && !buffer.is_empty();
        self.open = (!ended).then_some(file);
        self.read += *result.as_ref().unwrap_or(&0) as u64;
        if self.read > self.size || ended && self.read < self.size {
            return Err(io::Error::other(format!("{} changed while it was read", self.path.display())));
        }
        result
    }
}
