//! Folders that are absent or write-protected, interrupted commands, pipelines, and a low limit on open files.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use super::story::*;
use crate::support::*;

#[test]
fn a_folder_whose_index_is_missing_is_refused_untouched() {
    let node = settled("alice");
    let page = node.write("page.md", "# Page\n");
    // As a restore of format 1 would leave it, at two moments.
    for gone in [&["index.db", "stamp", "peer.key"][..], &["index.db", "stamp", PACK]] {
        let mut left = files(&node.path("data"));
        left.retain(|name, _| !gone.iter().any(|gone| name.ends_with(gone)));
        let restoring = Scrim::new();
        lay_out(&restoring.path("data"), &left);
        for command in [&["gc"][..], &["publish", &page, "--key", "me", "--path", "/page"], &["ls"], &["check"]] {
            let ran = restoring.fails(1, command, "index.db is missing");
            assert!(ran.stderr.contains("`scrim repair`") && ran.stderr.contains(r#""code":"damaged""#));
        }
        assert!(files(&restoring.path("data")) == left);
    }
}

#[test]
fn a_stray_pack_is_not_taken_for_what_a_kill_left() {
    let mut node = settled("alice");
    node.start(&[]);
    node.import(&illustrated("alice", "more", Private).blocks);
    node.kill();
    let pack = fs::read(node.path("data").join(PACK)).unwrap();
    fs::write(node.path("data").join(PACK), [&pack[..], b"half a block"].concat()).unwrap();
    let strays = ["00000002.pack", "00000007.pack"];
    for name in strays {
        fs::write(node.path("data/blocks").join(name), name).unwrap();
    }
    assert_eq!(node.ok(&["check"])["problems"], 0);
    assert!(fs::read(node.path("data").join(PACK)).unwrap() == pack);
    assert_eq!(files(&node.path("data/set-aside")), Files::from(strays.map(|name| (name.into(), name.into()))));
}

#[test]
fn a_command_that_looks_after_a_folder_makes_none() {
    let node = Scrim::new();
    let all_fail = || {
        node.fails(1, &["export", "all.car"], "holds no Scrim data");
        for command in
            [&["backup", "copy"][..], &["check"], &["gc"], &["reindex"], &["repair"], &["repair", "--accept"]]
        {
            node.fails(1, command, "holds no Scrim data");
        }
    };
    all_fail();
    assert_eq!(names(&node.path("")), [""; 0]);
    fs::create_dir_all(node.path("data/lost+found")).unwrap();
    all_fail();
    assert_eq!((names(&node.path("")), names(&node.path("data"))), (vec!["data".into()], vec!["lost+found".into()]));
}

#[test]
fn a_command_that_reads_a_long_listing_can_use_the_folder() {
    let node = Scrim::new();
    let title = "A long title ".repeat(60);
    let page = |number| {
        Doc::new(&scene::key("alice"), &format!("/{number}-{}", title.replace(' ', "-")), Public).write("Text").blocks
    };
    node.import(&(0..200).flat_map(page).collect::<Vec<_>>());
    let whole = node.run(&["ls"]).stdout;
    assert!(whole.len() > 2 << 16, "it must not fit a pipe");

    let mut ls = node.command(&["--json", "ls"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(ls.stdout.take().unwrap()).lines().map(Result::unwrap);
    let first = lines.next().unwrap();
    let resource = serde_json::from_str::<Value>(&first).unwrap()["resource"].as_str().unwrap().to_owned();
    let mut cat = node.command(&["cat", &resource]).stdout(Stdio::null()).spawn().unwrap();
    eventually("cat ends", || cat.try_wait().unwrap().is_some());
    assert!(cat.wait().unwrap().success());
    assert!([first].into_iter().chain(lines).eq(whole.lines()) && ls.wait().unwrap().success());

    // The reader starts first here, and must not take the folder from the writer.
    let mut import = node.command(&["import", "-"]).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    node.lines(&["key", "list"]);
    let mut export =
        node.command(&["export", "-"]).stdout(import.stdin.take().unwrap()).stderr(Stdio::null()).spawn().unwrap();
    eventually("the import ends", || import.try_wait().unwrap().is_some());
    assert!(import.wait().unwrap().success() && export.wait().unwrap().success());
}

#[test]
fn key_import_says_when_a_passphrase_was_used() {
    let node = Scrim::new();
    let phrase = node.write("phrase.txt", format!("{}about", "abandon ".repeat(11)));
    let import = |name, passphrase| {
        Ran::of(node.command(&["--json", "key", "import", name, &phrase]).env("SCRIM_KEY_PASSWORD", passphrase))
    };
    let plain = import("plain", "");
    let other = import("other", "left over");
    assert_eq!(plain.stderr, "");
    assert!(
        other.stderr.contains("A passphrase was used, from SCRIM_KEY_PASSWORD") && !other.stderr.contains("left over")
    );
    assert_ne!(plain.lines()[0]["account"], other.lines()[0]["account"]);
}

/// These need signals, modes, users or `ulimit`.
#[cfg(unix)]
mod unix {
    use std::{
        io::{Read, Write},
        net::TcpStream,
        os::unix::{
            fs::{MetadataExt, PermissionsExt, chown},
            process::CommandExt,
        },
        path::Path,
        process::Command,
    };

    use super::*;

    const NOBODY: u32 = 65_534;

    fn each_below(path: &Path, change: &impl Fn(&Path)) {
        change(path);
        fs::read_dir(path).into_iter().flatten().for_each(|entry| each_below(&entry.unwrap().path(), change));
    }

    fn set_modes(folder: &Path, folders: u32, files: u32) {
        each_below(folder, &|path| {
            fs::set_permissions(path, fs::Permissions::from_mode(if path.is_dir() { folders } else { files })).unwrap()
        });
    }

    fn is_root(node: &Scrim) -> bool {
        node.path("").metadata().unwrap().uid() == 0
    }

    /// Runs a command as a user whom modes bind: this one, or nobody in place of root.
    fn unprivileged(node: &Scrim, args: &[&str]) -> Ran {
        if !is_root(node) {
            return node.run(args);
        }
        // The binary's own folder may be closed to others.
        let binary = node.path("scrim");
        if !binary.exists() && fs::hard_link(env!("CARGO_BIN_EXE_scrim"), &binary).is_err() {
            assert!(Command::new("cp").arg(env!("CARGO_BIN_EXE_scrim")).arg(&binary).status().unwrap().success());
        }
        fs::set_permissions(node.path(""), fs::Permissions::from_mode(0o777)).unwrap();
        let mut command = Command::new(binary);
        Ran::of(
            command
                .uid(NOBODY)
                .gid(NOBODY)
                .env_clear()
                .current_dir(node.path(""))
                .args(["--json", "--data-dir", "data"])
                .args(args),
        )
    }

    #[test]
    fn a_write_protected_backup_of_either_format_is_read_and_restored() {
        let original = settled("alice");
        go_on(&original, "alice");
        let present = Scrim::new();
        original.ok(&["backup", present.path("data").to_str().unwrap()]);
        let released = Scrim::new();
        lay_out(&released.path("data"), &files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1/data")));
        let index = rusqlite::Connection::open(released.path("data/index.db")).unwrap();
        index.execute_batch("DELETE FROM search_entries; UPDATE activity SET unsearched = 1").unwrap();
        drop(index);

        for backup in [present, released] {
            let folder = backup.path("data");
            let before = (files(&folder), names(&folder));
            let writable = Scrim::new();
            lay_out(&writable.path("data"), &before.0);
            set_modes(&folder, 0o555, 0o444);
            for run in [unprivileged, Scrim::run] {
                for command in [&["check"][..], &["ls"], &["export", "all.car"], &["key", "list"]] {
                    let ran = run(&backup, command);
                    assert!(ran.code == 0 && !ran.stdout.is_empty(), "{command:?}: {ran:?}");
                    assert_eq!(ran.lines(), writable.lines(command));
                }
                let refused = run(&backup, &["gc"]);
                assert!(refused.code == 1 && refused.stderr.contains("write-protected"), "{refused:?}");
            }
            let restored = Scrim::new();
            backup.ok(&["backup", restored.path("data").to_str().unwrap()]);
            restored.ok(&["gc"]);
            assert_eq!(holdings(&restored), holdings(&writable));
            assert!((files(&folder), names(&folder)) == before);
            set_modes(&folder, 0o700, 0o600);
        }
    }

    #[test]
    fn a_file_of_another_user_is_named_and_nothing_is_lost() {
        let node = settled("alice");
        let folder = node.path("data");
        let before = (files(&folder), holdings(&node));
        let more = node.write("more.car", scene::archive(&illustrated("alice", "more", Public).blocks));
        if is_root(&node) {
            each_below(&folder, &|path| chown(path, Some(NOBODY), Some(NOBODY)).unwrap());
            node.fails(1, &["import", &more], "it is another user's");
            assert_eq!(holdings(&node), before.1, "root may read");
        }
        for name in before.0.keys().map(|name| name.to_str().unwrap()).chain(["lock", "blocks", "keys"]) {
            // To its owner, a file with no mode is as closed as another user's.
            let path = folder.join(name);
            let mode = path.metadata().unwrap().permissions();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o000)).unwrap();
            for command in [&["import", &more][..], &["gc"], &["repair"], &["key", "new", "other"]] {
                let ran = unprivileged(&node, command);
                assert!(
                    ran.code == 1 && ran.stderr.contains(name) && ran.stderr.contains("its owner"),
                    "{name}, {command:?}: {ran:?}"
                );
            }
            fs::set_permissions(&path, mode).unwrap();
        }
        assert_eq!(holdings(&node), before.1);
        assert_eq!(unprivileged(&node, &["import", &more]).code, 0);
    }

    #[test]
    fn an_interrupted_command_leaves_nothing_and_a_killed_one_nothing_after_the_next() {
        let node = settled("alice");
        let file = scene::file("alice plan", 40_000)[0].cid().to_string();
        node.import(&scene::file("film", 24 << 20));
        fs::create_dir(node.path("out")).unwrap();
        let left = || names(&node.path("out"));
        for command in [&["export", "out/all"][..], &["cat", &file, "-o", "out/all"], &["backup", "out/all"]] {
            for signal in ["INT", "TERM", "KILL"] {
                // A backup is caught in its work, and the others while they wait for the folder.
                let lock = fs::File::open(node.path("data/lock")).unwrap();
                if command[0] != "backup" {
                    lock.lock().unwrap();
                }
                let mut running = node.command(command).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
                eventually("it has begun", || !left().is_empty());
                assert!(
                    Command::new("sh")
                        .args(["-c", &format!("kill -{signal} {}", running.id())])
                        .status()
                        .unwrap()
                        .success()
                );
                let finished = running.wait().unwrap().success();
                lock.unlock().unwrap();
                let hidden = left().iter().filter(|name| name.starts_with('.')).count();
                assert_eq!(hidden, usize::from(signal == "KILL" && !finished), "{command:?}, {signal}");
                _ = fs::remove_dir_all(node.path("out/all"));
            }
            assert_eq!(node.run(command).code, 0);
            assert_eq!(left(), ["all"], "{command:?}");
            _ = fs::remove_file(node.path("out/all"));
        }
    }

    #[test]
    fn the_site_answers_beside_more_idle_connections_than_it_may_open_files() {
        const IDLE: usize = 1100;
        assert!(scrim_storage::internal::platform::raise_open_file_limit(4096) > 2 * IDLE as u64);
        // The soft limit alone can be raised, and then every connection is kept.
        for (limit, is_raised) in [("-Sn 1024", true), ("-n 1024", false)] {
            let mut node = Scrim::new();
            let mut serve = Command::new("sh");
            serve.args([
                "-c",
                &format!("ulimit {limit}; exec \"$@\""),
                "sh",
                env!("CARGO_BIN_EXE_scrim"),
                "--json",
                "--data-dir",
            ]);
            node.start_with(serve.arg(node.path("data")).args([
                "serve",
                "--listen",
                "/ip4/127.0.0.1/tcp/0",
                "--http",
                "127.0.0.1:0",
            ]));
            let connect = || TcpStream::connect(node.http().trim_start_matches("http://")).unwrap();
            let answers = |mut stream: &TcpStream| {
                let mut answer = String::new();
                _ = stream.write_all(b"GET /healthz HTTP/1.1\r\nHost: site\r\nConnection: close\r\n\r\n");
                stream.read_to_string(&mut answer).is_ok() && answer.starts_with("HTTP/1.1 200")
            };
            let idle: Vec<TcpStream> = (0..IDLE).map(|_| connect()).collect();
            assert!(answers(&connect()), "{limit}");
            node.import(&illustrated("alice", "news", Public).blocks);
            assert_eq!(answers(&idle[0]), is_raised, "{limit}");
            assert!(!node.log().contains("Too many open files"), "{}", node.log());
        }
    }
}
