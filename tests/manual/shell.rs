//! One `sh` in a scratch folder, which takes a page's blocks in turn as a reader's terminal would.

use std::{
    env, fs,
    io::{BufRead, BufReader, Write},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
    sync::mpsc::{self, Receiver},
    thread,
    time::Duration,
};

use tempfile::TempDir;

/// This only ends a test that has failed.
const PATIENCE: Duration = Duration::from_secs(180);

pub(crate) struct Shell {
    scratch: TempDir,
    process: Child,
    statuses: Receiver<String>,
    blocks: usize,
}

impl Shell {
    pub(crate) fn start() -> Self {
        let scratch = TempDir::new().unwrap();
        let home = scratch.path().join("home");
        fs::create_dir(&home).unwrap();
        let binaries = Path::new(env!("CARGO_BIN_EXE_scrim")).parent().unwrap().to_owned();
        let path = env::var_os("PATH").unwrap_or_default();
        let mut process = Command::new("sh")
            .env_clear()
            .env("PATH", env::join_paths([binaries].into_iter().chain(env::split_paths(&path))).unwrap())
            .envs([("HOME", &*home), ("TMPDIR", &*home), ("BLOCKS", scratch.path())])
            .envs([("SCRIM_LISTEN", "/ip4/127.0.0.1/tcp/0"), ("SCRIM_HTTP", "127.0.0.1:0")])
            .current_dir(&home)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (sender, statuses) = mpsc::channel();
        let lines = BufReader::new(process.stdout.take().unwrap()).lines();
        thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| sender.send(line)));
        let mut shell = Self { scratch, process, statuses, blocks: 0 };
        // However the shell ends, by a failed command or because the test is gone, its own process group ends with it.
        shell.send("exec 9>&1; trap 'echo ended >&9; kill -s KILL 0' EXIT; trap exit PIPE; set -eu");
        shell
    }

    fn send(&mut self, line: &str) {
        writeln!(self.process.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    /// Runs commands that must all succeed, or, with `fails`, that must end in a failure.
    pub(crate) fn run(&mut self, commands: &str, fails: bool) -> Result<(), &'static str> {
        self.blocks += 1;
        fs::write(self.scratch.path().join(format!("{}.sh", self.blocks)), commands).unwrap();
        let block = format!(". \"$BLOCKS/{0}.sh\" </dev/null >>\"$BLOCKS/{0}.out\" 2>&1", self.blocks);
        match fails {
            true => self.send(&format!("set +e; (set -e; {block}); echo $?; set -e")),
            false => self.send(&format!("{block}; echo $?")),
        }
        match self.statuses.recv_timeout(PATIENCE).as_deref() {
            Ok("0") if fails => Err("this should fail, and it succeeds"),
            Ok("0") => Ok(()),
            Ok(_) if fails => Ok(()),
            Err(mpsc::RecvTimeoutError::Timeout) => Err("this does not end"),
            _ => Err("a command fails"),
        }
    }

    /// What the last block has written so far, to either stream, less the notice of a wait that a busy machine adds.
    pub(crate) fn printed(&self) -> String {
        let bytes = fs::read(self.scratch.path().join(format!("{}.out", self.blocks))).unwrap_or_default();
        String::from_utf8_lossy(&bytes).split_inclusive('\n').filter(|line| !line.starts_with("waiting: ")).collect()
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        // The shell has not been waited for, so its id is still that of its own group.
        let kill = format!("kill -s KILL -- -{}", self.process.id());
        _ = Command::new("sh").args(["-c", &kill]).stderr(Stdio::null()).status();
        _ = self.process.wait();
    }
}
