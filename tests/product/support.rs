//! Runs the real binary on a scratch folder.

use std::{
    collections::BTreeSet,
    ffi::OsStr,
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

pub(crate) use scrim_proto::{
    AccountKey, Block, Signer,
    Visibility::{Private, Public},
    scene::{self, Doc},
};
pub(crate) use serde_json::{Value, json};
use tempfile::TempDir;

/// How a command ended.
#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Ran {
    pub(crate) fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    pub(crate) fn lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// A data folder, and its `serve` if that runs. Both go when it is dropped.
pub(crate) struct Scrim {
    scratch: TempDir,
    serve: Option<Child>,
    /// What `serve` printed when it was ready.
    pub(crate) ready: Value,
    /// The only variables that its commands get. Of two with one name, the last counts.
    pub(crate) environment: Vec<(&'static str, String)>,
}

impl Scrim {
    pub(crate) fn new() -> Self {
        Self { scratch: TempDir::new().unwrap(), serve: None, ready: Value::Null, environment: Vec::new() }
    }

    /// A new node that serves with these further flags.
    pub(crate) fn serving(flags: &[&str]) -> Self {
        let mut node = Self::new();
        node.start(flags);
        node
    }

    /// A path in the scratch folder, where commands run. The data folder is `data`.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Writes a file in the scratch folder, and returns its path.
    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self.path(name).to_str().unwrap().to_owned()
    }

    /// The binary on this data folder, without `--json`.
    pub(crate) fn command(&self, args: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_scrim"));
        command.env_clear().envs(self.environment.clone()).current_dir(self.scratch.path()).stdin(Stdio::null());
        command.arg("--data-dir").arg(self.path("data")).args(args);
        command
    }

    /// Starts `serve`, on loopback ports of its choice unless the flags name some.
    pub(crate) fn start(&mut self, flags: &[&str]) {
        let mut command = self.command(&["--json", "serve"]);
        for default in [["--listen", "/ip4/127.0.0.1/tcp/0"], ["--http", "127.0.0.1:0"]] {
            command.args(if flags.contains(&default[0]) { &[][..] } else { &default });
        }
        self.start_with(command.args(flags));
    }

    pub(crate) fn start_with(&mut self, serve: &mut Command) {
        let log = std::fs::File::options().append(true).create(true).open(self.path("log")).unwrap();
        let child = self.serve.insert(serve.stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        self.ready = serde_json::from_str(&line).unwrap_or_else(|_| panic!("serve did not start: {}", self.log()));
    }

    /// Ends `serve` with SIGKILL.
    pub(crate) fn kill(&mut self) {
        if let Some(mut serve) = self.serve.take() {
            _ = serve.kill();
            serve.wait().unwrap();
        }
    }

    /// Sends `serve` a signal, and returns its exit status.
    pub(crate) fn stop(&mut self, signal: &str) -> Option<i32> {
        let mut serve = self.serve.take().unwrap();
        assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {}", serve.id())]).status().unwrap().success());
        serve.wait().unwrap().code()
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub(crate) fn address(&self) -> &str {
        self.ready["addrs"][0].as_str().unwrap()
    }

    pub(crate) fn http(&self) -> &str {
        self.ready["http"].as_str().unwrap()
    }

    /// Runs a command with `--json`.
    pub(crate) fn run(&self, args: &[&str]) -> Ran {
        Ran::of(self.command(args).arg("--json"))
    }

    /// Runs a command that must succeed, and returns its lines.
    #[track_caller]
    pub(crate) fn lines(&self, args: &[&str]) -> Vec<Value> {
        let ran = self.run(args);
        assert_eq!(ran.code, 0, "{args:?}: {ran:?}");
        ran.lines()
    }

    /// Runs a command that must succeed with one line.
    #[track_caller]
    pub(crate) fn ok(&self, args: &[&str]) -> Value {
        let [line] = self.lines(args).try_into().unwrap();
        line
    }

    /// Runs a command that must fail with a status, and with some words in its error.
    #[track_caller]
    pub(crate) fn fails(&self, code: i32, args: &[&str], words: &str) -> Ran {
        let ran = self.run(args);
        assert!(ran.code == code && ran.stderr.contains(words), "{args:?}: expected {code} and {words:?}, got {ran:?}");
        ran
    }

    /// Stores blocks as the operator's.
    #[track_caller]
    pub(crate) fn import(&self, blocks: &[Block]) -> Value {
        self.ok(&["import", &self.write("batch.car", scene::archive(blocks))])
    }

    /// Gives the node the key that `scene::key` makes of this name, under that name.
    pub(crate) fn add_key(&self, name: &str) -> AccountKey {
        let key = scene::key(name);
        let file = scrim_proto::key_file::encode(&key, "", None).unwrap();
        self.ok(&["key", "import", name, &self.write("key.hmkey.json", file)]);
        key
    }

    /// The CIDs that `blobs` lists with these flags.
    #[track_caller]
    pub(crate) fn blobs(&self, flags: &[&str]) -> BTreeSet<String> {
        self.lines(&[&["blobs"], flags].concat()).iter().map(|blob| blob["cid"].as_str().unwrap().to_owned()).collect()
    }
}

impl Drop for Scrim {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The CIDs of some groups of blocks, as text.
pub(crate) fn cids(groups: &[&[Block]]) -> BTreeSet<String> {
    groups.iter().copied().flatten().map(|block| block.cid().to_string()).collect()
}

pub(crate) fn account(key: &AccountKey) -> String {
    key.principal().to_string()
}

/// Waits for what a node does in the background. The limit only ends a test that has failed.
#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(90), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}
