//! This process's terminal, and a command's output file.

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use scrim_node::{proto::text::printable, storage::internal::Scratch};

use crate::{
    console::{Event, Sink},
    failure::Failure,
    interrupt,
    outlet::{Outlet, OutputClosed, write_out},
    platform::files,
};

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
    File(Unfinished),
    /// A device or a pipe, which cannot be replaced.
    Special(File),
}

struct Unfinished {
    file: File,
    scratch: Scratch,
    name: PathBuf,
}

impl Unfinished {
    const FILE: &str = "output";

    fn new(path: &Path) -> io::Result<Self> {
        interrupt::tidy_up_on_stop();
        let name = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let scratch = Scratch::new(name.parent().unwrap_or(&name)).map_err(|error| match error {
            scrim_node::storage::Error::File { cause, .. } => cause.kind().into(),
            error => io::Error::other(error),
        })?;
        Ok(Self { file: files::create_private_file(&scratch.path().join(Self::FILE))?, scratch, name })
    }

    fn keep(&self) -> io::Result<()> {
        self.file.sync_all()?;
        std::fs::rename(self.scratch.path().join(Self::FILE), &self.name)?;
        // A folder can be open to writing and closed to reading.
        _ = self.name.parent().map(files::sync_folder);
        Ok(())
    }
}

pub(crate) struct Printer {
    output: Output,
    /// The way to standard output while this process has the data folder.
    outlet: Option<Outlet>,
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
            _ => Unfinished::new(path).map(Output::File),
        };
        let output = match output.filter(|_| !data_on_stdout) {
            Some(path) => open(path).with_context(|| format!("cannot write {}", path.display()))?,
            None => Output::Standard,
        };
        Ok(Self { output, outlet: None, data_on_stdout, input_size, bar: None, closed: false })
    }

    /// Keeps a slow reader of the output from holding up others who want the data folder.
    pub(crate) fn share(&mut self, data_dir: &Path) {
        self.outlet = Some(Outlet::new(data_dir));
    }

    fn print(&mut self, bytes: &[u8]) -> Result<()> {
        self.outlet.as_mut().map_or_else(|| write_out(bytes), |outlet| outlet.write(bytes))
    }

    /// Ends the progress bar and, if the command went well, puts its output file in place.
    pub(crate) fn finish(&mut self, result: Result<()>) -> Result<()> {
        self.clear_bar();
        let result = result.and(self.outlet.take().map_or(Ok(()), Outlet::finish));
        match std::mem::replace(&mut self.output, Output::Standard) {
            _ if self.closed => Err(OutputClosed.into()),
            Output::File(file) if result.is_ok() => {
                file.keep().with_context(|| format!("cannot write {}", file.name.display()))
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
            (Event::Line, _) if !self.data_on_stdout => self.print(&[payload, b"\n"].concat()),
            (Event::Line | Event::Note, _) => io::stderr().write_all(&[payload, b"\n"].concat()).or(Ok(())),
            (Event::Data, Output::Standard) => self.print(payload),
            (Event::Data, Output::File(Unfinished { file, name, .. })) => {
                file.write_all(payload).with_context(|| format!("cannot write {}", name.display()))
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
