//! Takes Markdown and its files from the user's process to the one that has the data folder.
//!
//! The user's process opens every file, and sends their bytes one after another as the command's input.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use indicatif::{ProgressFinish, ProgressIterator};
use parking_lot::Mutex;
use scrim_node::{Author, Draft, LinkedFile, MAX_MARKDOWN_BYTES, Resource, proto::text};
use serde::{Deserialize, Serialize};

use super::{
    file_names,
    folder::Folder,
    links::{Documents, Lead},
};
use crate::{
    context::{Context, Input, Local},
    files,
};

/// The most Markdown in all the notes of a folder.
const MAX_FOLDER_BYTES: usize = 64 << 20;

#[derive(Args, Serialize, Deserialize)]
pub(super) struct Manuscript {
    /// Also take linked files from this folder, or take this very file even if it is hidden or Markdown. Repeatable
    #[arg(long, value_name = "PATH")]
    #[serde(skip)]
    allow: Vec<PathBuf>,
    #[arg(skip)]
    texts: Vec<Text>,
    /// What the author is to be told of the files.
    #[arg(skip)]
    notes: Vec<String>,
}

/// One Markdown file.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Text {
    /// What a message about it starts with.
    label: String,
    markdown: String,
    file_names: Vec<String>,
    /// In a folder, its path below the folder's.
    path: String,
    /// The same for each other note that it links to, by the link.
    linked_notes: BTreeMap<String, String>,
    /// The link and the size of each file, in the order of the input.
    attached: Vec<(String, u64)>,
}

impl Text {
    fn read(file: &Path) -> Result<Self> {
        // UTF-32 takes up to four times the room.
        let (most, mut bytes) = (4 * MAX_MARKDOWN_BYTES as u64, Vec::new());
        let read = files::open(file)?.0.take(most + 1).read_to_end(&mut bytes);
        if read.with_context(|| format!("cannot read {}", file.display()))? as u64 > most {
            bail!("{}: the Markdown is larger than the limit of 8 MiB", file.display());
        }
        let markdown = text::decode(&bytes).with_context(|| file.display().to_string())?;
        let label = format!("{}: ", file.display());
        Ok(Self { label, markdown, file_names: file_names::of_input(file), ..Self::default() })
    }

    fn attach_to(&self, draft: Draft, source: &Arc<Mutex<Source>>) -> Draft {
        self.attached
            .iter()
            .fold(draft, |draft, (link, size)| draft.attach(link, Part { source: source.clone(), left: *size }))
    }

    /// Its local links that are no attached files.
    fn other_links(&self, draft: &Draft) -> Vec<String> {
        let attached = BTreeSet::from_iter(self.attached.iter().map(|(link, _)| link));
        draft.local_links().into_iter().filter(|link| !attached.contains(link)).collect()
    }

    fn note_plain_link(&self, context: &Context, link: &str) -> Result<()> {
        context
            .console
            .note(&format!("{}{link:?} stays a link: a Markdown file or a folder is not attached", self.label))
    }
}

impl Manuscript {
    /// Takes a Markdown file, whose links start from its folder.
    pub(super) fn read(&mut self, file: &Path) -> Result<Local> {
        let files = self.add(Text::read(file)?, folder_of(file), |_| None);
        Ok(input_of(files.with_context(|| file.display().to_string())?))
    }

    pub(super) fn take(&mut self, markdown: String, folder: &Path) -> Result<Local> {
        self.add(Text { markdown, ..Text::default() }, folder, |_| None).map(input_of)
    }

    /// Takes every note in a folder. Each may link to any file in it.
    pub(super) fn read_folder(&mut self, top: &Path, has_own_path: bool) -> Result<Local> {
        let folder = Folder::read(top, has_own_path)?;
        let skipped =
            |file: &PathBuf| format!("{} is left out: it is a symbolic link or a special file", file.display());
        self.notes.extend(folder.skipped.iter().map(skipped));
        self.allow.push(top.to_owned());
        let mut files = Vec::new();
        let mut bytes = 0;
        for note in folder.notes.iter().progress().with_finish(ProgressFinish::AndClear) {
            let text = Text { path: note.path.clone(), ..Text::read(&note.file)? };
            bytes += text.markdown.len();
            if bytes > MAX_FOLDER_BYTES {
                bail!("{} has more than the limit of 64 MiB of Markdown: publish it in parts", top.display());
            }
            let linked = self.add(text, folder_of(&note.file), |link| folder.target(note, link));
            files.extend(linked.with_context(|| note.file.display().to_string())?);
        }
        // The progress is then counted in notes.
        Ok(Local { input: Some((Box::new(Joined(files.into())), None)), output: None })
    }

    /// Checks a text, and finds its files. `note_at` gives the path of the note that a link names, if it names one.
    fn add<'a>(
        &mut self,
        mut text: Text,
        folder: &Path,
        note_at: impl Fn(&str) -> Option<&'a str>,
    ) -> Result<Vec<LinkedFile>> {
        let draft = Draft::markdown(&text.markdown)?;
        self.notes.extend(draft.notices().iter().map(|notice| format!("{}{notice}", text.label)));
        let linked = |link: String| note_at(&link).map(|path| (link, path.to_owned()));
        text.linked_notes = draft.local_links().into_iter().filter_map(linked).collect();
        let files = draft.find_files_except(folder, &self.allow, |link| text.linked_notes.contains_key(link))?;
        text.attached = files.iter().map(|file| (file.link.clone(), file.size)).collect();
        self.texts.push(text);
        Ok(files)
    }

    /// The one text of a comment.
    pub(super) fn draft(mut self, context: &Context, input: Input) -> Result<Draft> {
        let source = self.begin(context, input)?;
        let text = self.texts.pop().unwrap_or_default();
        let draft = Draft::markdown(&text.markdown)?;
        text.other_links(&draft).iter().try_for_each(|link| text.note_plain_link(context, link))?;
        Ok(text.attach_to(draft, &source))
    }

    /// Each text as a document at or below `top`, with its links to documents resolved.
    pub(super) fn drafts(
        self,
        context: &Context,
        input: Input,
        author: &Author,
        top: &Resource,
    ) -> Result<Vec<(Resource, Draft)>> {
        let source = self.begin(context, input)?;
        let below = |path: &str| Resource::new(top.space(), &format!("{}{path}", top.path()));
        let coming = self.texts.iter().map(|text| below(&text.path).map(|resource| resource.folded()));
        let documents = Documents { context, viewer: author.viewer(), coming: coming.collect::<Result<_, _>>()? };
        let mut drafts = Vec::new();
        for text in &self.texts {
            let resource = below(&text.path)?;
            if let Some(to) = documents.redirect(&resource).filter(|_| self.texts.len() == 1) {
                context.console.note(&format!(
                    "{resource} leads to {to}. This file is for a new document in place of that redirect"
                ))?;
            }
            let draft = Draft::markdown(&text.markdown)?;
            let mut targets = BTreeMap::new();
            for link in text.other_links(&draft) {
                let lead = match text.linked_notes.get(&link) {
                    Some(path) => Lead::Document(documents.spelled(&below(path)?)?),
                    None => documents
                        .lead(&resource, &link)
                        .with_context(|| text.label.trim_end_matches(": ").to_owned())?,
                };
                match lead {
                    Lead::Document(target) => _ = targets.insert(link, target),
                    Lead::Vacant(target) => {
                        context.console.note(&format!("{}{link:?} leads to no document yet", text.label))?;
                        targets.insert(link, target);
                    }
                    Lead::Nowhere => text.note_plain_link(context, &link)?,
                }
            }
            let draft = draft.link_documents(|link| targets.get(link).cloned()).saved_as(text.file_names.clone());
            drafts.push((resource, text.attach_to(draft, &source)));
        }
        Ok(drafts)
    }

    fn begin(&self, context: &Context, input: Input) -> Result<Arc<Mutex<Source>>> {
        self.notes.iter().try_for_each(|note| context.console.note(note))?;
        let total = self.texts.iter().flat_map(|text| &text.attached).map(|(_, size)| size).sum();
        Ok(Arc::new(Mutex::new(Source { input, done: 0, total, progress: context.console.progress() })))
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

fn input_of(files: Vec<LinkedFile>) -> Local {
    let size = files.iter().map(|file| file.size).sum();
    Local { input: Some((Box::new(Joined(files.into())), Some(size))), output: None }
}

struct Joined(VecDeque<LinkedFile>);

impl Read for Joined {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(file) = self.0.front_mut().filter(|_| !buffer.is_empty()) {
            match file.read(buffer)? {
                0 => drop(self.0.pop_front()),
                read => return Ok(read),
            }
        }
        Ok(0)
    }
}

struct Source {
    input: Input,
    done: u64,
    total: u64,
    progress: scrim_node::Progress,
}

/// One file's share of the input.
struct Part {
    source: Arc<Mutex<Source>>,
    left: u64,
}

impl Read for Part {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 || buffer.is_empty() {
            return Ok(0);
        }
        let mut source = self.source.lock();
        let read = source.input.by_ref().take(self.left).read(buffer)?;
        self.left -= read as u64;
        source.done += read as u64;
        (source.progress)(source.done, source.total);
        if read == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(read) }
    }
}
