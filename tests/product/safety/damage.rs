//! Each file of a folder, damaged in each way.

use std::{
    collections::BTreeSet,
    fs,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::Stdio,
};

use scrim_proto::scene::Dice;

use super::story::*;
use crate::support::*;

/// A folder at two times. `serve` was killed at each, so it has a log too.
struct Life {
    earlier: Files,
    now: Files,
}

impl Life {
    fn of(author: &str) -> (Self, Scrim) {
        let mut node = settled(author);
        node.start(&[]);
        node.import(&illustrated(author, "draft", Private).blocks);
        node.kill();
        let earlier = files(&node.path("data"));
        node.ok(&["key", "new", "second"]);
        node.start(&[]);
        go_on(&node, author);
        node.kill();
        (Self { earlier, now: files(&node.path("data")) }, node)
    }
}

/// What a file holds after some damage, if it is still there.
struct Damage {
    file: PathBuf,
    how: &'static str,
    bytes: Option<Vec<u8>>,
}

fn damages(ours: &Files, earlier: &Files, theirs: &Files, dice: &mut Dice) -> Vec<Damage> {
    let mut all = Vec::new();
    for (file, bytes) in ours {
        let cut = bytes[..1 + dice.below(bytes.len() - 1)].to_vec();
        let mut ways = vec![("missing", None), ("empty", Some(Vec::new())), ("cut short", Some(cut))];
        ways.extend(earlier.get(file).filter(|old| *old != bytes).map(|old| ("older", Some(old.clone()))));
        ways.extend(theirs.get(file).map(|other| ("another node's", Some(other.clone()))));
        all.extend(ways.into_iter().map(|(how, bytes)| Damage { file: file.clone(), how, bytes }));
    }
    for (file, other) in theirs.iter().filter(|(file, _)| !ours.contains_key(*file)) {
        all.push(Damage { file: file.clone(), how: "another node's", bytes: Some(other.clone()) });
    }
    all
}

fn put(path: &Path, bytes: Option<&Vec<u8>>) {
    match bytes {
        Some(bytes) => fs::write(path, bytes).unwrap(),
        None => fs::remove_file(path).unwrap(),
    }
}

/// Every command that writes, but `repair`, in an order in which each succeeds on a sound folder.
fn writing_commands(node: &Scrim, peer: &Scrim) -> Vec<Vec<String>> {
    let space = account(&scene::key("alice"));
    let other = account(&scene::key("carol"));
    let page = format!("hm://{space}/page");
    let theirs = format!("hm://{other}/offer");
    node.write("page.md", "# Page\n");
    node.write("album.md", "# Album\n\n![A picture](picture.png)\n");
    node.write("picture.png", [7; 30_000]);
    node.write("words.md", "A comment\n");
    node.write("more.car", scene::archive(&illustrated("alice", "more", Public).blocks));
    node.write("junk.car", scene::archive(&scene::file("junk", 30_000)));
    let lines = [
        "gc --older-than 0s".into(),
        "publish page.md --key me --path /page --public".into(),
        "publish album.md --key me --path /album --private".into(),
        format!("comment {page} words.md --key me"),
        "unpublish --key me --path /page".into(),
        "delete --key me --path /page".into(),
        format!("grant {other} --key me --path /page"),
        "key new third".into(),
        "import more.car".into(),
        "import --untrusted junk.car".into(),
        format!("sync {theirs} --peer {}", peer.address()),
        format!("subscribe {theirs}"),
        format!("unsubscribe {theirs}"),
        format!("join {other}"),
        format!("leave {other}"),
        "mask new later --reason later".into(),
        format!("exclude add {page} --from 198.51.100.0/24"),
        "config --quota 1MiB".into(),
        "reindex".into(),
        "gc --older-than 0s".into(),
        format!("offload {}", reqwest::Url::from_file_path(node.path("bucket")).unwrap()),
        "recall".into(),
        "backup backup".into(),
    ];
    lines.iter().map(|line: &String| line.split(' ').map(str::to_owned).collect()).collect()
}

/// Starts `serve` and ends it, and returns how it failed if it did.
fn try_serving(node: &Scrim) -> Option<String> {
    let mut serve = node.command(&["--json", "serve", "--listen", "/ip4/127.0.0.1/tcp/0", "--http", "127.0.0.1:0"]);
    let mut serve = serve.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let ready = BufReader::new(serve.stdout.take().unwrap()).lines().next().is_some();
    if ready {
        serve.kill().unwrap();
    }
    let output = serve.wait_with_output().unwrap();
    (!ready).then(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

/// What must never be lost.
#[derive(Debug, PartialEq)]
struct Treasure {
    blobs: BTreeSet<String>,
    keys: Vec<Value>,
    mask: Vec<Value>,
    peer_id: Value,
}

impl Treasure {
    fn of(node: &Scrim) -> Self {
        assert_eq!(node.ok(&["check"])["problems"], 0);
        Self {
            blobs: node.blobs(&[]),
            keys: node.lines(&["key", "list"]),
            mask: node.lines(&["mask", "show", "notice"]),
            peer_id: node.ok(&["status"])["peer_id"].clone(),
        }
    }

    fn within(mut self, before: &Self) -> Self {
        self.blobs.retain(|blob| before.blobs.contains(blob));
        self.keys.retain(|key| before.keys.contains(key));
        self
    }
}

/// Runs every writing command on a damaged folder, undoes the damage, and returns whether they were refused.
fn survives(sound: &Files, damage: &Damage, treasure: &Treasure, peer: &Scrim) -> bool {
    let case = format!("{} is {}", damage.file.display(), damage.how);
    let node = Scrim::new();
    let folder = node.path("data");
    lay_out(&folder, sound);
    put(&folder.join(&damage.file), damage.bytes.as_ref());
    let damaged = files(&folder);

    let mut refusals = Vec::new();
    let commands = writing_commands(&node, peer);
    for command in &commands {
        let ran = Ran::of(&mut node.command(command));
        refusals.extend((ran.code != 0).then(|| format!("{command:?}: {}", ran.stderr.lines().last().unwrap())));
    }
    refusals.extend(try_serving(&node));
    for refusal in &refusals {
        let names_a_file = refusal.contains(folder.to_str().unwrap());
        assert!(names_a_file && refusal.contains("repair"), "{case}: no cause or remedy in {refusal}");
    }
    // Only damage to the index itself is found before it is opened.
    let is_index = |name: &Path| ["index.db", "index.db-wal", "stamp"].iter().any(|index| name == Path::new(index));
    let mut spared = damaged.iter().filter(|(name, _)| is_index(&damage.file) || !is_index(name));
    let is_untouched = spared.all(|(name, bytes)| fs::read(folder.join(name)).is_ok_and(|now| now == *bytes));
    assert!(refusals.is_empty() || is_untouched, "{case}, and a file was changed");
    put(&folder.join(&damage.file), sound.get(&damage.file));
    assert_eq!(&Treasure::of(&node).within(treasure), treasure, "{case}");
    !refusals.is_empty()
}

#[test]
fn whatever_happens_to_a_file_each_command_works_or_refuses_and_nothing_is_lost() {
    let seed = std::env::var("SEED").map_or(14, |seed| seed.parse().unwrap());
    let mut dice = Dice(seed);
    let peer = Scrim::serving(&[]);
    peer.import(&illustrated("carol", "offer", Public).blocks);
    let (ours, node) = Life::of("alice");
    let (theirs, _) = Life::of("bob");
    let treasure = Treasure::of(&node);
    let closed = files(&node.path("data"));
    assert!(ours.now.contains_key(Path::new("index.db-wal")) && !closed.contains_key(Path::new("index.db-wal")));

    // The index differs after a kill and after an orderly end. The other files do not.
    let mut cases: Vec<_> = damages(&ours.now, &ours.earlier, &theirs.now, &mut dice)
        .into_iter()
        .map(|damage| (&ours.now, damage))
        .collect();
    let of_index = damages(&closed, &ours.earlier, &theirs.now, &mut dice).into_iter();
    cases.extend(
        of_index.filter(|damage| damage.file.to_str().unwrap().starts_with("index.db")).map(|damage| (&closed, damage)),
    );
    let run = |cases: &[(&Files, Damage)]| -> BTreeSet<PathBuf> {
        let worked = cases.iter().filter(|(sound, damage)| !survives(sound, damage, &treasure, &peer));
        worked.map(|(_, damage)| damage.file.clone()).collect()
    };
    let (first, second) = cases.split_at(cases.len() / 2);
    let worked: BTreeSet<PathBuf> = std::thread::scope(|scope| {
        let other = scope.spawn(|| run(first));
        run(second).into_iter().chain(other.join().unwrap()).collect()
    });
    assert_eq!(worked, [PathBuf::from("stamp")].into(), "only the stamp can be made again");
}

#[test]
fn files_that_other_software_leaves_are_neither_minded_nor_touched() {
    let peer = Scrim::serving(&[]);
    peer.import(&illustrated("carol", "offer", Public).blocks);
    let node = settled("alice");
    go_on(&node, "alice");
    let treasure = Treasure::of(&node);
    let strays = [
        ".DS_Store",
        "._index.db",
        "index.db.bak",
        "blocks/.DS_Store",
        "blocks/._00000001.pack",
        "blocks/00000001.pack.bak",
        "blocks/00000001 (copy).pack",
        "blocks/7.pack",
        "keys/.DS_Store",
        "keys/._me.hmkey.json",
        "keys/me (conflicted copy).hmkey.json",
        "keys/me.hmkey.json~",
        "lost+found/#12",
    ];
    for stray in strays {
        node.write(&format!("data/{stray}"), stray);
    }
    for command in writing_commands(&node, &peer).into_iter().chain([vec!["repair".into()]]) {
        let ran = Ran::of(&mut node.command(&command));
        assert_eq!(ran.code, 0, "{command:?}: {ran:?}");
    }
    for stray in strays {
        assert_eq!(fs::read_to_string(node.path("data").join(stray)).unwrap(), stray);
    }
    assert_eq!(Treasure::of(&node).within(&treasure), treasure);
}

#[test]
fn what_a_kill_left_in_the_packs_goes_unasked_and_the_same_bytes_after_an_orderly_end_are_refused() {
    let mut node = settled("alice");
    let pack = node.path("data").join(PACK);
    let lengthen = |node: &Scrim| {
        let sound = fs::read(&pack).unwrap();
        fs::write(&pack, [&sound[..], b"half a block"].concat()).unwrap();
        node.write("data/blocks/00000002.pack", "the other half");
        sound
    };
    node.start(&[]);
    go_on(&node, "alice");
    node.kill();
    let sound = lengthen(&node);
    assert_eq!(node.ok(&["gc"])["bytes"], 0);
    assert!(fs::read(&pack).unwrap() == sound && names(&node.path("data/blocks")) == ["00000001.pack"]);

    lengthen(&node);
    node.fails(1, &["gc"], "00000001.pack has 12 bytes that the index does not know");
}

#[test]
fn unknown_bytes_in_a_pack_of_format_1_are_set_aside() {
    let node = Scrim::new();
    let mut released = files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1/data"));
    released.get_mut(Path::new(PACK)).unwrap().extend(b"a crash, or a later index");
    lay_out(&node.path("data"), &released);
    node.ok(&["gc"]);
    assert_eq!(node.ok(&["check"])["problems"], 0);
    assert_eq!(fs::read(node.path("data/set-aside/00000001.pack.from-20000")).unwrap(), b"a crash, or a later index");
}
