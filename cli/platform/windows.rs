//! Windows. The control channel is a TCP port on loopback, which any user can reach, so each end proves that it can
//! read a private file.
//!
//! The file holds the port and two passwords, new for each `serve`. A command sends the first, and says nothing more
//! until it has heard the second. So whoever takes the port of a `serve` that has died learns only a dead password.

use std::{
    fs,
    io::{self, Read, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    path::Path,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use scrim_node::{proto::block::sha256, storage::internal::platform::temporary_file};
use serde::{Deserialize, Serialize};
use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

/// The name of the control channel's file.
pub(crate) const CHANNEL: &str = "control.json";
/// How long either end waits for the other's password.
const GREETING_TIME: Duration = Duration::from_secs(2);
/// The most connections that have yet to give the password. One more is closed at once.
const MAX_UNPROVEN: usize = 64;

/// A connection between a command and `serve`.
pub(crate) type Stream = TcpStream;

type Password = [u8; 32];

/// What the channel's file holds.
#[derive(Default, Serialize, Deserialize)]
struct Channel {
    port: u16,
    command: Password,
    serve: Password,
}

/// Connects to the `serve` whose channel is in this folder.
pub(crate) fn connect(folder: &Path) -> io::Result<Stream> {
    let channel: Channel = serde_json::from_slice(&fs::read(folder.join(CHANNEL))?)?;
    // Windows takes seconds to report a closed port.
    let mut stream = TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, channel.port).into(), GREETING_TIME / 4)?;
    stream.write_all(&channel.command)?;
    expect(&mut stream, &channel.serve)?;
    Ok(stream)
}

/// Reads the other end's password, and leaves the stream ready for frames.
fn expect(stream: &mut TcpStream, password: &Password) -> io::Result<()> {
    let deadline = Instant::now() + GREETING_TIME;
    let mut heard = Password::default();
    for byte in heard.chunks_mut(1) {
        // A time of zero is an error, as it should be here.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        stream.read_exact(byte)?;
    }
    // The time that it takes to compare digests tells nothing of the password.
    if sha256(&heard) != sha256(password) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    stream.set_nodelay(true)?;
    stream.set_read_timeout(None)
}

/// The end of the channel that `serve` holds.
pub(crate) struct Listener(mpsc::Receiver<Stream>);

impl Listener {
    /// Makes the channel in a private folder that has none.
    pub(crate) fn bind(folder: &Path) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let mut channel = Channel { port: listener.local_addr()?.port(), ..Channel::default() };
        for password in [&mut channel.command, &mut channel.serve] {
            getrandom::fill(password).map_err(|cause| io::Error::other(cause.to_string()))?;
        }
        let mut file = temporary_file(folder)?;
        file.write_all(&serde_json::to_vec(&channel)?)?;
        file.persist(folder.join(CHANNEL))?;
        let (proven, receiver) = mpsc::sync_channel(0);
        std::thread::spawn(move || greet_all(&listener, Arc::new(channel), proven));
        Ok(Self(receiver))
    }

    /// Waits for a connection from someone who may enter the folder.
    pub(crate) fn accept(&mut self) -> io::Result<Stream> {
        self.0.recv().map_err(io::Error::other)
    }
}

/// Greets each connection on a thread of its own, so that a silent one holds up no other.
fn greet_all(listener: &TcpListener, channel: Arc<Channel>, proven: mpsc::SyncSender<Stream>) {
    for stream in listener.incoming() {
        match stream {
            Err(_) => std::thread::sleep(Duration::from_millis(100)),
            Ok(_) if Arc::strong_count(&channel) > MAX_UNPROVEN => {}
            Ok(mut stream) => {
                let channel = channel.clone();
                let proven = proven.clone();
                std::thread::spawn(move || {
                    if expect(&mut stream, &channel.command).and_then(|()| stream.write_all(&channel.serve)).is_ok() {
                        _ = proven.send(stream);
                    }
                });
            }
        }
    }
}

/// From this call on, Ctrl-C, Ctrl-Break, closing the console and shutting down end the future instead of the process.
/// Call it inside the runtime.
pub(crate) fn stop_requested() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = ctrl_c()?;
    let mut broken = ctrl_break()?;
    let mut closed = ctrl_close()?;
    let mut shutdown = ctrl_shutdown()?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = broken.recv() => {}
            _ = closed.recv() => {}
            _ = shutdown.recv() => {}
        }
    })
}

/// Whether a path names a terminal.
pub(crate) fn is_terminal(path: &Path) -> bool {
    let path = path.to_string_lossy();
    let name = path.rsplit(['\\', '/']).next().unwrap_or_default();
    ["CON", "CONOUT$"].iter().any(|console| name.eq_ignore_ascii_case(console))
}

/// What tells a file from every other, whatever its name. The standard library does not give that here.
pub(crate) fn file_identity(_: &std::fs::Metadata) -> Option<String> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn channel_in(folder: &Path) -> Channel {
        serde_json::from_slice(&fs::read(folder.join(CHANNEL)).unwrap()).unwrap()
    }

    #[test]
    fn serve_takes_only_a_connection_that_gives_the_password() {
        let folder = tempfile::tempdir().unwrap();
        let mut listener = Listener::bind(folder.path()).unwrap();
        let dial = || TcpStream::connect((Ipv4Addr::LOCALHOST, channel_in(folder.path()).port)).unwrap();
        let silent = dial();
        let mut wrong = dial();
        wrong.write_all(&Password::default()).unwrap();

        let command = connect(folder.path()).unwrap();
        assert_eq!(listener.accept().unwrap().peer_addr().unwrap(), command.local_addr().unwrap());
        for mut stranger in [silent, wrong] {
            assert_eq!(stranger.read(&mut [0]).unwrap_or(0), 0);
        }
        assert!(listener.0.try_recv().is_err());
    }

    #[test]
    fn a_command_does_not_trust_whoever_has_the_port_of_a_dead_serve() {
        let folder = tempfile::tempdir().unwrap();
        let other = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let stale = Channel { port: other.local_addr().unwrap().port(), command: [1; 32], serve: [2; 32] };
        fs::write(folder.path().join(CHANNEL), serde_json::to_vec(&stale).unwrap()).unwrap();
        std::thread::spawn(move || {
            let (stream, _) = other.accept().unwrap();
            io::copy(&mut &stream, &mut &stream)
        });
        assert_eq!(connect(folder.path()).unwrap_err().kind(), io::ErrorKind::PermissionDenied);
    }
}
