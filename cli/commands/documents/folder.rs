//! The notes in a folder: which files they are, the path of each, and which one a link names.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use scrim_node::{proto::text::nfc, write::is_markdown};

/// The most notes in one write.
const MAX_NOTES: usize = 10_000;
/// The names of a note that stands for its folder, the first that is there.
const INDEXES: [&str; 2] = ["index", "readme"];

pub(super) struct Note {
    pub(super) file: PathBuf,
    /// Its document's path below the folder's own: empty, or starting with `/`.
    pub(super) path: String,
    /// Its file's names from the folder down, in NFC.
    names: Vec<String>,
}

pub(super) struct Folder {
    /// In order of their paths.
    pub(super) notes: Vec<Note>,
    /// What has been passed over, and might have been expected.
    pub(super) skipped: Vec<PathBuf>,
    /// The path of the note that each file, or file less its extension, or folder stands for.
    by_name: BTreeMap<Vec<String>, String>,
}

impl Folder {
    /// Finds the notes, but for hidden ones. The folder at the top gets an index only if it `has_own_path`.
    pub(super) fn read(top: &Path, has_own_path: bool) -> Result<Self> {
        let mut folder = Self { notes: Vec::new(), skipped: Vec::new(), by_name: BTreeMap::new() };
        folder.find_notes(top)?;
        if folder.notes.is_empty() {
            bail!("{} has no Markdown file", top.display());
        }
        folder.raise_indexes(has_own_path);
        folder.notes.sort_by(|one, other| (&one.path, &one.file).cmp(&(&other.path, &other.file)));
        if let Some([one, other]) = folder.notes.windows(2).find(|pair| pair[0].path == pair[1].path) {
            bail!("{} and {} would both be {}: rename one", one.file.display(), other.file.display(), one.path);
        }
        for Note { names, path, .. } in &folder.notes {
            let mut bare = names.clone();
            bare.last_mut().into_iter().for_each(|name| *name = stem(name).to_owned());
            folder.by_name.insert(bare, path.clone());
            folder.by_name.insert(names.clone(), path.clone());
        }
        Ok(folder)
    }

    fn find_notes(&mut self, top: &Path) -> Result<()> {
        let mut pending = vec![(top.to_owned(), Vec::new())];
        while let Some((folder, above)) = pending.pop() {
            let unreadable = || format!("cannot read {}", folder.display());
            for entry in fs::read_dir(&folder).with_context(unreadable)? {
                let entry = entry.with_context(unreadable)?;
                let (file, kind) = (entry.path(), entry.file_type().with_context(unreadable)?);
                let name = nfc(&entry.file_name().to_string_lossy()).into_owned();
                // Editors keep their locks and copies under such names.
                if name.starts_with(['.', '~', '#']) || !is_markdown(&file) && !file.is_dir() {
                    continue;
                }
                let names = [&above[..], &[name]].concat();
                if kind.is_dir() {
                    pending.push((file, names));
                } else if !kind.is_file() {
                    self.skipped.push(file);
                } else {
                    let path = path_of(&names).with_context(|| file.display().to_string())?;
                    self.notes.push(Note { file, path, names });
                }
                if self.notes.len() > MAX_NOTES {
                    bail!("{} has more than the limit of 10,000 notes: publish it in parts", top.display());
                }
            }
        }
        self.skipped.sort();
        Ok(())
    }

    /// Gives `a/index.md` or `a/README.md` the path of `a`, unless `a.md` has it.
    fn raise_indexes(&mut self, top_too: bool) {
        let mut taken = std::collections::BTreeSet::from_iter(self.notes.iter().map(|note| note.path.clone()));
        self.notes.sort_by(|one, other| one.names.cmp(&other.names));
        for index in INDEXES {
            for note in &mut self.notes {
                let Some((above, _)) = note.path.rsplit_once('/') else { continue };
                let Some((name, folders)) = note.names.split_last() else { continue };
                if stem(name).eq_ignore_ascii_case(index)
                    && (top_too || !above.is_empty())
                    && taken.insert(above.into())
                {
                    note.path = above.to_owned();
                    self.by_name.insert(folders.to_vec(), note.path.clone());
                }
            }
        }
    }

    /// The path of the note that a local link of another names. One that starts with `/` needs its extension for that.
    pub(super) fn target(&self, from: &Note, link: &str) -> Option<&str> {
        let link = nfc(link);
        let start = match link.starts_with('/') {
            true if !is_markdown(Path::new(&*link)) => return None,
            true => &[],
            false => &from.names[..from.names.len() - 1],
        };
        self.by_name.get(&followed(start, &link)?).map(String::as_str)
    }
}

/// Where a link leads from a folder, unless that is above the top.
pub(super) fn followed(start: &[String], link: &str) -> Option<Vec<String>> {
    let mut names = start.to_vec();
    for name in link.split(['/', '\\']) {
        match name {
            "" | "." => {}
            ".." => _ = names.pop()?,
            name => names.push(name.to_owned()),
        }
    }
    Some(names)
}

fn stem(name: &str) -> &str {
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}

/// The path for a Markdown file's names. What no address can hold goes, and a space becomes `-`.
pub(super) fn path_of(names: &[String]) -> Result<String> {
    let mut path = String::new();
    for (at, whole) in names.iter().enumerate() {
        let name = if at + 1 == names.len() { stem(whole) } else { whole };
        let name = name.replace(['\'', '"'], "");
        let words = name.split(|char: char| char.is_whitespace() || char.is_control() || "\\?#%".contains(char));
        let segment = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
        if matches!(&*segment, "" | "." | "..") || segment.contains(char::REPLACEMENT_CHARACTER) {
            bail!("no path can be made of the name {whole:?}: rename it");
        }
        path.extend(["/", &segment]);
    }
    Ok(path)
}
