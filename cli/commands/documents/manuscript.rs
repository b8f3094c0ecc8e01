//! Takes Markdown and its files from the user's process to the one that has the data folder.
//!
//! The user's process opens every file, and sends their bytes one after another as the command's input.

use std::{
    collections::VecDeque,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context as _, Result, bail};
use clap::Args;
use parking_lot::Mutex;
use scrim_node::{Draft, LinkedFile, MAX_MARKDOWN_BYTES, proto::text};
use serde::{Deserialize, Serialize};

use crate::{
    context::{Context, Input, Local},
    files,
};

#[derive(Args, Serialize, Deserialize)]
pub(super) struct Manuscript {
    /// Also take linked files from this folder, or take this very file even if it is hidden or Markdown. Repeatable
    #[arg(long, value_name = "PATH")]
    #[serde(skip)]
    allow: Vec<PathBuf>,
    #[arg(skip)]
    markdown: String,
    /// The link and the size of each file, in the order of the input.
    #[arg(skip)]
    attached: Vec<(String, u64)>,
}

impl Manuscript {
    /// Takes a Markdown file, whose links start from its folder.
    pub(super) fn read(&mut self, file: &Path) -> Result<Local> {
        // UTF-32 takes up to four times the room.
        let (most, mut bytes) = (4 * MAX_MARKDOWN_BYTES as u64, Vec::new());
        let read = files::open(file)?.0.take(most + 1).read_to_end(&mut bytes);
        if read.with_context(|| format!("cannot read {}", file.display()))? as u64 > most {
            bail!("{}: the Markdown is larger than the limit of 8 MiB", file.display());
        }
        let folder = file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let taken = text::decode(&bytes).map_err(Into::into).and_then(|markdown| self.take(markdown, folder));
        taken.with_context(|| file.display().to_string())
    }

    pub(super) fn take(&mut self, markdown: String, folder: &Path) -> Result<Local> {
        let files = Draft::markdown(&markdown)?.find_files(folder, &self.allow)?;
        self.markdown = markdown;
        self.attached = files.iter().map(|file| (file.link.clone(), file.size)).collect();
        let size = files.iter().map(|file| file.size).sum();
        Ok(Local { input: Some((Box::new(Joined(files.into())), Some(size))), output: None })
    }

    pub(super) fn draft(self, context: &Context, input: Input) -> Result<Draft> {
        let mut draft = Draft::markdown(&self.markdown)?;
        let attached: std::collections::HashSet<&String> = self.attached.iter().map(|(link, _)| link).collect();
        for link in draft.local_links().iter().filter(|link| !attached.contains(link)) {
            context.console.note(&format!("{link:?} stays a link: a Markdown file or a folder is not attached"))?;
        }
        let source = Arc::new(Mutex::new(Source { input, done: 0, progress: context.console.progress() }));
        for (link, size) in self.attached {
            draft = draft.attach(&link, Part { source: source.clone(), left: size });
        }
        Ok(draft)
    }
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
        (source.progress)(source.done, 0);
        if read == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(read) }
    }
}
