//! The control socket: a command goes to the `serve` that has the folder open, or runs here if there is none.
//!
//! The client sends one frame with the command, then its input as frames, the last one empty. The server answers
//! with frames of [`Event`]s. A frame is a type byte, a 32-bit length and that many bytes.

use std::{
    fs,
    io::{self, BufRead, BufReader, Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, anyhow, bail};
use parking_lot::Mutex;
use scrim_node::Node;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use zeroize::Zeroizing;

use crate::{
    commands::Command,
    console::{Console, Event, Sink},
    context::{self, Context, Local},
    failure::Failure,
    guests::{self, Host},
    needs::Needs,
    outlet,
    platform::{self, Stream},
    printer::{self, Printer},
};

/// The socket has a folder of its own, so that it is never open to others, not even between `bind` and `chmod`.
const FOLDER: &str = "run";
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// How long to wait for a process that has the folder open and takes no commands.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Serialize, Deserialize)]
struct Request<C> {
    version: String,
    json: bool,
    command: C,
}

/// Who has a data folder open.
pub(crate) enum Holder {
    /// This process, now.
    Here(Node),
    /// A running `serve`, or for a takedown any command that runs.
    Other(Stream),
}

/// Whether a `serve` takes commands for the folder.
pub(crate) fn is_served(data_dir: &Path) -> bool {
    platform::connect(&data_dir.join(FOLDER)).is_ok()
}

/// Connects to the folder's `serve`, or opens the folder, waiting for any other command that has it open.
pub(crate) fn reach(data_dir: &Path, needs: Needs, runtime: impl Fn() -> Result<Handle>) -> Result<Holder> {
    let started = Instant::now();
    let mut told = false;
    let mut in_line = None;
    loop {
        if let Ok(stream) = platform::connect(&data_dir.join(FOLDER)) {
            return Ok(Holder::Other(stream));
        }
        match needs.open(data_dir, &runtime()?) {
            Err(error @ scrim_node::Error::InUse(_)) if started.elapsed() < PATIENCE => {
                in_line = in_line.or_else(|| outlet::wait_in_line(data_dir));
                if let Some(stream) = (needs == Needs::Takedown).then(|| guests::knock(data_dir)).flatten() {
                    return Ok(Holder::Other(stream));
                }
                if started.elapsed() > Duration::from_secs(2) && !std::mem::replace(&mut told, true) {
                    printer::warn("waiting", &error.to_string());
                }
                std::thread::sleep(Duration::from_millis(20));
            }
            opened => return Ok(Holder::Here(opened?.typed_errors())),
        }
    }
}

/// Runs a command for this process's user.
pub(crate) fn run(data_dir: &Path, mut command: Command, json: bool) -> Result<()> {
    let Local { input, output } = command.prepare()?;
    let (input, input_size) = input.unzip();
    let printer = Arc::new(Mutex::new(Printer::new(output.as_deref(), input_size.flatten())?));
    let input = input.map(once_it_flows).transpose()?;
    let runtime = std::cell::LazyCell::new(context::runtime);
    let handle = || runtime.as_ref().map(|runtime| runtime.handle().clone()).map_err(|error| anyhow!("{error:#}"));
    let result = match reach(data_dir, command.needs(), handle)? {
        Holder::Other(stream) => ask(stream, &Request { version: VERSION.into(), json, command }, input, &printer),
        Holder::Here(node) => {
            printer.lock().share(data_dir);
            let (console, input) =
                (Console::new(json, printer.clone()), input.unwrap_or_else(|| Box::new(io::empty())));
            let host = take_guests(data_dir, node.clone(), handle()?);
            let result =
                command.run(Context { node: node.clone(), runtime: handle()?, console, serving: false }, input);
            drop(host);
            handle()?.block_on(node.close());
            result
        }
    };
    printer.lock().finish(result)
}

fn take_guests(data_dir: &Path, node: Node, runtime: Handle) -> Option<Host> {
    let is_writable = !node.is_replica() && !node.operator().is_a_copy();
    is_writable.then(|| Host::start(data_dir, move |stream| _ = answer(stream, node.clone(), runtime.clone(), false)))
}

/// Waits for the first bytes, since the command that writes them may need the folder first.
fn once_it_flows(input: context::Input) -> Result<context::Input> {
    let mut input = BufReader::new(input);
    input.fill_buf().context("cannot read the input")?;
    Ok(Box::new(input))
}

fn write_frame(stream: &mut impl Write, kind: u8, payload: &[u8]) -> io::Result<()> {
    let length = u32::try_from(payload.len()).map_err(io::Error::other)?;
    stream.write_all(&Zeroizing::new([&[kind][..], &length.to_le_bytes(), payload].concat()))
}

fn read_head(stream: &mut impl Read) -> io::Result<(u8, usize)> {
    let mut head = [0; 5];
    stream.read_exact(&mut head)?;
    let [kind, length @ ..] = head;
    Ok((kind, u32::from_le_bytes(length) as usize))
}

fn read_frame(stream: &mut impl Read) -> io::Result<(u8, Zeroizing<Vec<u8>>)> {
    let (kind, length) = read_head(stream)?;
    let mut payload = Zeroizing::new(vec![0; length]);
    stream.read_exact(&mut payload).map(|()| (kind, payload))
}

fn ask(
    mut stream: Stream,
    request: &Request<Command>,
    input: Option<Box<dyn Read + Send>>,
    printer: &Mutex<Printer>,
) -> Result<()> {
    write_frame(&mut stream, 0, &Zeroizing::new(serde_json::to_vec(request)?)).context("cannot reach `scrim serve`")?;
    let mut upstream = stream.try_clone()?;
    // The thread is left behind if the command ends before its input does.
    std::thread::spawn(move || {
        let (mut input, mut buffer) = (input.unwrap_or_else(|| Box::new(io::empty())), vec![0; 256 << 10]);
        loop {
            match input.read(&mut buffer) {
                Ok(read) if write_frame(&mut upstream, 0, &buffer[..read]).is_ok() && read > 0 => {}
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return write_frame(&mut upstream, 1, error.to_string().as_bytes()),
                Ok(_) => return Ok(()),
            }
        }
    });
    let mut stream = BufReader::new(stream);
    loop {
        let (kind, payload) = read_frame(&mut stream)
            .map_err(|_| anyhow!("`scrim serve`, or the command that had the folder, stopped before this one ended"))?;
        match [Event::Line, Event::Note, Event::Progress, Event::Data].get(usize::from(kind)) {
            Some(&event) => printer.lock().emit(event, &payload)?,
            None if payload.is_empty() => return Ok(()),
            // The `serve` of release 0.1.0 tells a failure as plain text.
            None => match serde_json::from_slice::<Failure>(&payload) {
                Ok(failure) => bail!(failure),
                Err(_) => bail!("{}", String::from_utf8_lossy(&payload)),
            },
        }
    }
}

impl Sink for Stream {
    fn emit(&mut self, event: Event, payload: &[u8]) -> Result<()> {
        write_frame(self, event as u8, payload).context("the command's client has gone")
    }
}

/// A client's input. A client that dies is an error, never the end of its input.
struct Input {
    stream: Stream,
    /// How much of the current frame is left, or `None` after the last.
    left: Option<usize>,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let gone = || io::Error::other("the command's client has gone");
        if self.left == Some(0) {
            self.left = match read_head(&mut self.stream).map_err(|_| gone())? {
                (0, length) => Some(length).filter(|&length| length > 0),
                (_, length) => return Err(io::Error::other(io::read_to_string((&self.stream).take(length as u64))?)),
            };
        }
        let Some(left) = self.left.as_mut().filter(|_| !buffer.is_empty()) else { return Ok(0) };
        let most = buffer.len().min(*left);
        let read = self.stream.read(&mut buffer[..most])?;
        *left -= read;
        if read == 0 { Err(gone()) } else { Ok(read) }
    }
}

/// Removes the socket when `serve` ends.
pub(crate) struct Socket(PathBuf);

impl Drop for Socket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

/// Takes commands for a node that serves.
pub(crate) fn listen(data_dir: &Path, node: Node, runtime: Handle) -> Result<Socket> {
    let folder = data_dir.join(FOLDER);
    let socket = Socket(folder.join(platform::CHANNEL));
    let mut listener =
        platform::listen(&folder).with_context(|| format!("cannot make the control socket {}", socket.0.display()))?;
    std::thread::spawn(move || {
        loop {
            let stream = listener.accept();
            let (node, runtime) = (node.clone(), runtime.clone());
            match stream {
                Ok(stream) => drop(std::thread::spawn(move || answer(stream, node, runtime, true))),
                Err(_) => std::thread::sleep(Duration::from_millis(100)),
            }
        }
    });
    Ok(socket)
}

fn answer(mut stream: Stream, node: Node, runtime: Handle, serving: bool) -> Result<()> {
    let (_, request) = read_frame(&mut stream)?;
    let sink = Arc::new(Mutex::new(stream.try_clone()?));
    let run = || {
        let Request { version, .. } = serde_json::from_slice::<Request<serde::de::IgnoredAny>>(&request)?;
        if version != VERSION {
            bail!("this is scrim {version}, and `scrim serve` is {VERSION}: restart it");
        }
        let Request::<Command> { json, command, .. } = serde_json::from_slice(&request)?;
        command.run(
            Context { node, runtime, console: Console::new(json, sink.clone()), serving },
            Box::new(Input { stream, left: Some(0) }),
        )
    };
    let failure = run().err().map(|error| serde_json::to_vec(&Failure::of(&error))).transpose()?;
    sink.lock().emit(Event::End, &failure.unwrap_or_default())
}
