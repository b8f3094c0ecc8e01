//! Where a command's output goes: to this process's terminal, or down the control socket.

use std::{
    io::{self, Write},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::Mutex;
use scrim_node::{Progress, proto::text::printable};
use serde::Serialize;

const PROGRESS_EVERY: Duration = Duration::from_millis(100);

/// The kinds of output. The number is the frame's type on the control socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    /// A line for standard output.
    Line,
    /// A line for standard error.
    Note,
    /// Two little-endian numbers: how much is done, and of how much.
    Progress,
    /// Bytes for the command's output file.
    Data,
    /// The command has ended: well if there is no text, else with that failure, in JSON.
    End,
}

pub(crate) trait Sink: Send {
    fn emit(&mut self, event: Event, payload: &[u8]) -> Result<()>;
}

#[derive(Clone)]
pub(crate) struct Console {
    pub(crate) json: bool,
    sink: Arc<Mutex<dyn Sink>>,
}

impl Console {
    pub(crate) fn new(json: bool, sink: Arc<Mutex<dyn Sink>>) -> Self {
        Self { json, sink }
    }

    /// One result: a JSON object for scripts, or text for people.
    pub(crate) fn result(&self, json: impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if self.json { self.sink.lock().emit(Event::Line, &serde_json::to_vec(&json)?) } else { self.text(&text()) }
    }

    /// A line for people alone. Whatever is in it stays on that line, and is shown rather than obeyed.
    pub(crate) fn text(&self, text: &str) -> Result<()> {
        if self.json { Ok(()) } else { self.sink.lock().emit(Event::Line, printable(text.trim_end()).as_bytes()) }
    }

    /// Several results: a JSON object each, or a table.
    pub(crate) fn table<const N: usize>(
        &self,
        headers: [&str; N],
        rows: impl IntoIterator<Item = (serde_json::Value, [String; N])>,
    ) -> Result<()> {
        let (objects, mut rows): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        if self.json || rows.is_empty() {
            return objects.into_iter().try_for_each(|object| self.result(object, String::new));
        }
        rows.insert(0, headers.map(str::to_owned));
        let rows: Vec<[String; N]> =
            rows.into_iter().map(|row| row.map(|cell| printable(&cell).into_owned())).collect();
        let widths: [usize; N] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200)
        });
        rows.iter().try_for_each(|row| {
            self.text(&row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect::<String>())
        })
    }

    /// A line for standard error.
    pub(crate) fn note(&self, text: &str) -> Result<()> {
        self.sink.lock().emit(Event::Note, printable(text).as_bytes())
    }

    /// What moves the progress bar.
    pub(crate) fn progress(&self) -> Progress {
        let (sink, last) = (self.sink.clone(), Mutex::new(Instant::now()));
        Arc::new(move |done, total| {
            let mut last = last.lock();
            if last.elapsed() >= PROGRESS_EVERY {
                *last = Instant::now();
                // The work goes on whether or not anyone watches.
                _ = sink.lock().emit(Event::Progress, [done, total].map(u64::to_le_bytes).as_flattened());
            }
        })
    }
}

/// Writes to the command's output file.
impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink
            .lock()
            .emit(Event::Data, bytes)
            .map(|()| bytes.len())
            .map_err(|error| io::Error::other(format!("{error:#}")))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
