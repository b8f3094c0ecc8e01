//! Takedowns do not wait for another command to free the data folder: that command's process runs them, as `serve` would.

use std::{
    io::{Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use crate::{
    outlet,
    platform::{self, Listener, Stream},
};

/// Apart from the channel of `serve`, so that nothing takes this process for that.
const FOLDER: &str = "run/takedowns";
const POLL: Duration = Duration::from_millis(20);
/// What a guest is sent once the host is sure to stay until it is done.
const WELCOME: [u8; 1] = [1];

/// Connects to the command that has the folder open, if it takes guests.
pub(crate) fn knock(data_dir: &Path) -> Option<Stream> {
    let mut stream = platform::connect(&data_dir.join(FOLDER)).ok()?;
    stream.read_exact(&mut WELCOME.clone()).ok().map(|()| stream)
}

type Answer = Arc<dyn Fn(Stream) + Send + Sync>;

struct State {
    /// `None` once the host has ended. It has the node, which must not outlive that.
    answer: Option<Answer>,
    guests: usize,
    has_channel: bool,
}

struct Shared {
    state: Mutex<State>,
    guest_left: Condvar,
    folder: PathBuf,
}

/// Takes guests until it is dropped, which waits for those that it has taken.
pub(crate) struct Host(Arc<Shared>);

impl Host {
    /// The channel is made only once another command waits, so a command that is alone adds nothing to the folder.
    pub(crate) fn start(data_dir: &Path, answer: impl Fn(Stream) + Send + Sync + 'static) -> Self {
        let state = State { answer: Some(Arc::new(answer)), guests: 0, has_channel: false };
        let shared =
            Arc::new(Shared { state: state.into(), guest_left: Condvar::new(), folder: data_dir.join(FOLDER) });
        let host = Self(shared.clone());
        let data_dir = data_dir.to_owned();
        std::thread::spawn(move || {
            while shared.state.lock().answer.is_some() && !outlet::is_awaited(&data_dir) {
                std::thread::sleep(POLL);
            }
            // Without a channel, a takedown waits for the folder as any command does.
            let Some(mut listener) = shared.bind() else { return };
            while let Ok(stream) = listener.accept() {
                let shared = shared.clone();
                std::thread::spawn(move || shared.receive(stream));
            }
        });
        host
    }
}

impl Shared {
    fn bind(&self) -> Option<Listener> {
        let mut state = self.state.lock();
        state.answer.as_ref()?;
        state.has_channel = true;
        platform::listen(&self.folder).ok()
    }

    fn receive(&self, mut stream: Stream) {
        let mut state = self.state.lock();
        let Some(answer) = state.answer.clone() else { return };
        state.guests += 1;
        drop(state);
        let _guest = Guest(self);
        if stream.write_all(&WELCOME).is_ok() {
            answer(stream);
        }
        drop(answer);
    }
}

/// Counts a guest out, even after a panic.
struct Guest<'a>(&'a Shared);

impl Drop for Guest<'_> {
    fn drop(&mut self) {
        self.0.state.lock().guests -= 1;
        self.0.guest_left.notify_all();
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        self.0.guest_left.wait_while(&mut state, |state| state.guests > 0);
        state.answer = None;
        if state.has_channel {
            _ = std::fs::remove_file(self.0.folder.join(platform::CHANNEL));
        }
    }
}
