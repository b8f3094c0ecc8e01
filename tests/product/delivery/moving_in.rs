//! `import --seed-daemon`, on folders in the daemon's shape.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use rusqlite::Connection;
use scrim_proto::blob::Role;

use crate::{support::*, sync::alices_space};

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// A frame with no stated size, and a window of 128 KiB.
const FRAME_HEADER: [u8; 2] = [0, 7 << 3];
const ZSTD_BLOCK_BYTES: usize = 128 << 10;

/// The header of a zstd block: kind 0 holds its bytes as they are, and kind 1 repeats one byte.
fn block_header(kind: usize, size: usize, last: bool) -> Vec<u8> {
    (size << 3 | kind << 1 | usize::from(last)).to_le_bytes()[..3].to_vec()
}

fn frame(data: &[u8]) -> Vec<u8> {
    let blocks = data.chunks(ZSTD_BLOCK_BYTES).flat_map(|part| [block_header(0, part.len(), false), part.to_vec()]);
    [ZSTD_MAGIC.to_vec(), FRAME_HEADER.to_vec()]
        .into_iter()
        .chain(blocks)
        .chain([block_header(0, 0, true)])
        .flatten()
        .collect()
}

/// A daemon's folder. Its database is open, as while the daemon runs, until `stop`.
struct Daemon {
    folder: tempfile::TempDir,
    db: Option<Connection>,
}

impl Daemon {
    fn holding(blocks: &[Block]) -> Self {
        let folder = tempfile::Builder::new().prefix("seed 100% #").tempdir().unwrap();
        ["db", "keys"].iter().for_each(|name| std::fs::create_dir(folder.path().join(name)).unwrap());
        let db = Connection::open(folder.path().join("db/db.sqlite")).unwrap();
        db.execute_batch(
            "PRAGMA journal_mode = WAL;
             CREATE TABLE blobs (id INTEGER PRIMARY KEY, multihash BLOB UNIQUE, codec INTEGER, size INTEGER, data BLOB)",
        )
        .unwrap();
        let daemon = Self { folder, db: Some(db) };
        blocks.iter().for_each(|block| daemon.store(block));
        daemon
    }

    fn store(&self, block: &Block) {
        self.row(block, block.data().len() as i64, Some(frame(block.data())));
    }

    fn row(&self, block: &Block, size: i64, data: Option<Vec<u8>>) {
        let sql = "INSERT INTO blobs (multihash, codec, size, data) VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT DO UPDATE SET size = ?3, data = ?4";
        let values = (block.cid().hash().to_bytes(), block.cid().codec() as i64, size, data);
        self.db.as_ref().unwrap().execute(sql, values).unwrap();
    }

    fn stop(&mut self) {
        self.db = None;
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn import(&self) -> [&str; 3] {
        ["import", "--seed-daemon", self.folder.path().to_str().unwrap()]
    }

    /// Each file's size and time. Reading one would drop this process's locks on the database.
    fn files(&self) -> BTreeMap<PathBuf, (u64, std::time::SystemTime)> {
        let entries = self.file("db").read_dir().unwrap().map(|entry| entry.unwrap().path());
        let facts = |path: &Path| path.metadata().map(|file| (file.len(), file.modified().unwrap())).unwrap();
        entries.chain([self.file("db")]).map(|path| (path.clone(), facts(&path))).collect()
    }
}

fn counts(stored: usize, known: usize) -> Value {
    json!({"stored": stored, "known": known, "waiting": 0, "invalid": 0})
}

#[test]
fn a_running_daemons_blobs_come_in_and_a_second_run_catches_up_and_its_folder_is_untouched() {
    for serving in [false, true] {
        let (space, mut node) = (alices_space(""), Scrim::new());
        node.ok(&["config", "--host", &space.root]);
        if serving {
            node.start(&[]);
        }
        let mut daemon = Daemon::holding(&[]);
        // The daemon has a row for a blob that it only knows of, and fills that row in later.
        space.plan.blocks.iter().for_each(|block| daemon.row(block, -1, None));
        space.public.iter().rev().for_each(|block| daemon.store(block));
        let import = |daemon: &Daemon| {
            let (before, ran) = (daemon.files(), node.run(&daemon.import()));
            assert!(ran.code == 0 && ran.stderr.is_empty() && daemon.files() == before, "{ran:?}");
            ran.lines().remove(0)
        };
        assert_eq!(import(&daemon), counts(space.public.len(), 0));
        space.plan.blocks.iter().for_each(|block| daemon.store(block));
        assert_eq!(import(&daemon), counts(space.plan.blocks.len(), space.public.len()));
        daemon.stop();
        assert_eq!(import(&daemon), counts(0, space.public.len() + space.plan.blocks.len()));
        assert_eq!(node.blobs(&["--as", "public"]), cids(&[&space.public]));
        assert_eq!(node.blobs(&["--as", &account(&scene::key("bob"))]), cids(&[&space.public, &space.plan.blocks]));
    }
}

#[test]
fn a_write_protected_copy_is_read_with_its_log_whether_or_not_the_logs_index_came_along() {
    let space = alices_space("");
    let running = Daemon::holding(&space.public);
    for names in [&["db/db.sqlite", "db/db.sqlite-wal"][..], &["db/db.sqlite", "db/db.sqlite-wal", "db/db.sqlite-shm"]]
    {
        let (mut copy, node) = (Daemon::holding(&[]), Scrim::new());
        copy.stop();
        for name in names {
            std::fs::copy(running.file(name), copy.file(name)).unwrap();
            let mut permissions = copy.file(name).metadata().unwrap().permissions();
            permissions.set_readonly(true);
            std::fs::set_permissions(copy.file(name), permissions).unwrap();
        }
        let before = copy.files();
        assert_eq!((node.ok(&copy.import()), copy.files()), (counts(space.public.len(), 0), before));
    }
}

#[test]
fn an_unguarded_space_is_named_and_the_advice_closes_what_an_outsider_linked_to() {
    let (space, terms, node) = (alices_space(""), scene::file("terms", 600_000), Scrim::new());
    let graft = Doc::new(&scene::key("mallory"), "/mine", Public).link("Mine", &[terms[0].cid()]);
    let unrelated = scene::grant(&scene::key("mallory"), scene::key("bob").principal(), Role::Writer, "");
    let daemon = Daemon::holding(&[&space.public[..], &space.plan.blocks, &graft.blocks, &[unrelated]].concat());
    let ran = node.run(&daemon.import());
    assert!(ran.code == 0 && ran.stderr.contains(&format!("do now for {} blobs", terms.len())), "{ran:?}");
    let advice = ran.stderr.split("`scrim ").nth(1).unwrap().split('`').next().unwrap();
    node.ok(&advice.split(' ').collect::<Vec<_>>());
    assert!(node.blobs(&["--as", "public"]).is_disjoint(&cids(&[&space.plan.blocks])));
    assert_eq!(node.run(&daemon.import()).stderr, "");
}

#[test]
fn the_peer_key_is_taken_and_the_old_one_kept() {
    let (daemon, mut node) = (Daemon::holding(&alices_space("").public), Scrim::serving(&[]));
    let (old_id, old_key) = (node.ready["peer_id"].clone(), std::fs::read(node.path("data/peer.key")).unwrap());
    let take = [&daemon.import()[..], &["--peer-key"]].concat();
    node.fails(1, &take, "libp2p_id_ed25519");
    std::fs::write(daemon.file("keys/libp2p_id_ed25519"), "not a key").unwrap();
    node.fails(1, &take, "not an Ed25519 peer key");

    // libp2p's form: the key's type, then its seed and its public key. The peer id holds the public key in the same form.
    let seed = scrim_proto::block::sha256(b"daemon");
    let public = AccountKey::from_seed(&seed).principal().as_bytes()[2..].to_vec();
    std::fs::write(daemon.file("keys/libp2p_id_ed25519"), [&[8, 1, 18, 64], &seed[..], &public].concat()).unwrap();
    let id = scrim_node::PeerId::from_bytes(&[&[0, 36, 8, 1, 18, 32], &public[..]].concat()).unwrap().to_string();
    node.fails(1, &take, "stop serving first");
    assert!(node.blobs(&[]).is_empty());

    node.kill();
    node.ok(&take);
    node.start(&[]);
    assert_eq!((node.ok(&take)["stored"].as_u64(), node.ready["peer_id"].as_str()), (Some(0), Some(&*id)));
    assert_eq!(std::fs::read(node.path(&format!("data/peer.key.{}", old_id.as_str().unwrap()))).unwrap(), old_key);
}

#[test]
fn a_damaged_row_fails_alone() {
    let (good, bad, node) = (alices_space("").public, scene::file("bad", 1_100_000), Scrim::new());
    let daemon = Daemon::holding(&good);
    let size = bad[1].data().len() as i64;
    let a_gibibyte = [block_header(1, ZSTD_BLOCK_BYTES, false), vec![0]].concat().repeat(8192);
    daemon.row(&bad[0], 100, Some(b"not zstd".to_vec()));
    daemon.row(&bad[1], size, Some(frame(bad[2].data())));
    daemon.row(&bad[2], size, Some([&ZSTD_MAGIC[..], &FRAME_HEADER, &a_gibibyte].concat()));
    daemon.row(&bad[3], 1 << 40, Some(frame(b"small")));
    daemon.row(&bad[4], size, None);
    let ran = node.fails(1, &daemon.import(), "5 blobs invalid");
    for words in ["zstd frame is damaged", "stated size", "over the limit of 2 MiB", "data is missing"] {
        assert!(ran.stderr.contains(words), "{words}: {ran:?}");
    }
    assert_eq!(node.blobs(&[]), cids(&[&good]));
}

#[test]
fn a_wrong_or_damaged_folder_is_refused_with_what_is_missing() {
    let (mut daemon, node) = (Daemon::holding(&alices_space("").public), Scrim::new());
    daemon.stop();
    let refused = |folder: PathBuf, words| node.fails(1, &["import", "--seed-daemon", folder.to_str().unwrap()], words);
    refused(daemon.file("absent"), "absent");
    refused(daemon.file("db/db.sqlite"), "it is a file");
    refused(daemon.file("keys"), "it has no db/db.sqlite, but");
    node.fails(2, &["import", "some.car", "--peer-key"], "--peer-key");

    let whole = std::fs::read(daemon.file("db/db.sqlite")).unwrap();
    for (content, words) in
        [(&whole[..whole.len() / 2], "malformed"), (&[b'x'; 4096], "not a database"), (&[], "no table `blobs`")]
    {
        std::fs::write(daemon.file("db/db.sqlite"), content).unwrap();
        node.fails(1, &daemon.import(), words);
    }
    Connection::open(daemon.file("db/db.sqlite")).unwrap().execute_batch("CREATE TABLE blobs (id, multihash)").unwrap();
    node.fails(1, &daemon.import(), "no column `codec`");
}
