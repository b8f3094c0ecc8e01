//! This process's terminal, and a command's output file.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use scrim_node::proto::text::printable;
use tempfile::NamedTempFile;

use crate::{
    console::{Event, Sink},
    failure::Failure,
};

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

pub(crate) fn warn(kind: &str, text: &str) {
    // With standard error gone there is nowhere left to say so.
    _ = writeln!(io::stderr(), "{kind}: {}", printable(text));
}

/// Writes a last line for scripts. Standard output holds results alone.
pub(crate) fn warn_json(failure: &Failure) {
    let failure = Failure { error: printable(&failure.error).into_owned(), ..failure.clone() };
    _ = writeln!(io::stderr(), "{}", serde_json::json!(failure));
}

enum Output {
    Standard,
    /// A new file that only its owner can read. It gets its name once it is whole.
    File(NamedTempFile, PathBuf),
    /// A device or a pipe, which cannot be replaced.
    Special(File),
}

pub(crate) struct Printer {
    output: Output,
    /// Whether the command's data goes to standard output, so that nothing else may.
    data_on_stdout: bool,
    input_size: Option<u64>,
    bar: Option<ProgressBar>,
    pub(crate) closed: bool,
}

impl Printer {
    /// `output` is where the command's data goes, and `input_size` how many bytes it will read.
    pub(crate) fn new(output: Option<&Path>, input_size: Option<u64>) -> Result<Self> {
        let data_on_stdout = output == Some(Path::new("-"));
        let open = |path: &Path| match path.metadata() {
            Ok(existing) if !existing.is_file() => File::options().write(true).open(path).map(Output::Special),
            _ => {
                let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
                crate::platform::files::temporary_file(path.parent().unwrap_or(&path))
                    .map(|file| Output::File(file, path))
                    .map_err(|error| error.kind().into())
            }
        };
        let output = match output.filter(|_| !data_on_stdout) {
            Some(path) => open(path).with_context(|| format!("cannot write {}", path.display()))?,
            None => Output::Standard,
        };
        Ok(Self { output, data_on_stdout, input_size, bar: None, closed: false })
    }

    /// Ends the progress bar and, if the command went well, puts its output file in place.
    pub(crate) fn finish(&mut self, result: Result<()>) -> Result<()> {
        self.clear_bar();
        match std::mem::replace(&mut self.output, Output::Standard) {
            _ if self.closed => Err(OutputClosed.into()),
            Output::File(file, path) if result.is_ok() => {
                let keep = file.as_file().sync_all().and_then(|()| Ok(file.persist(&path)?));
                keep.map(drop).with_context(|| format!("cannot write {}", path.display()))
            }
            _ => result,
        }
    }

    fn clear_bar(&mut self) {
        self.bar.take().inspect(|bar| bar.finish_and_clear());
    }

    fn show_progress(&mut self, done: u64, total: u64) {
        let template = match (self.input_size, total) {
            (Some(_), _) => "{bar:40} {bytes}/{total_bytes} {eta}",
            (None, 0) => "{spinner} {human_pos}",
            (None, _) => "{bar:40} {human_pos}/{human_len} {eta}",
        };
        let bar = self.bar.get_or_insert_with(ProgressBar::no_length);
        bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
        bar.set_length(self.input_size.unwrap_or(total));
        bar.set_position(done);
    }
}

impl Sink for Printer {
    fn emit(&mut self, event: Event, payload: &[u8]) -> Result<()> {
        if matches!(event, Event::Line | Event::Note) {
            self.clear_bar();
        }
        let result = match (event, &mut self.output) {
            (Event::Line, _) if !self.data_on_stdout => write_out(&[payload, b"\n"].concat()),
            (Event::Line | Event::Note, _) => io::stderr().write_all(&[payload, b"\n"].concat()).or(Ok(())),
            (Event::Data, Output::Standard) => write_out(payload),
            (Event::Data, Output::File(file, path)) => {
                file.as_file_mut().write_all(payload).with_context(|| format!("cannot write {}", path.display()))
            }
            (Event::Data, Output::Special(file)) => Ok(file.write_all(payload)?),
            (Event::Progress, _) => {
                if let ([done, total], []) = payload.as_chunks() {
                    self.show_progress(u64::from_le_bytes(*done), u64::from_le_bytes(*total));
                }
                Ok(())
            }
            (Event::End, _) => Ok(()),
        };
        self.closed |= result.as_ref().is_err_and(|error| error.is::<OutputClosed>());
        result
    }
}
