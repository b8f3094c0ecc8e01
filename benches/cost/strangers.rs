//! The worst shapes that one stranger can push, under the default quotas. It fails if one costs more than those allow.

use scrim_proto::{
    Block, Cid, Signer,
    Visibility::Public,
    blob::{Body, Change, Comment, Role::Writer},
    block::{DAG_CBOR, SHA2_256},
    scene::{Doc, attribute, grant, key, resource, sign},
};
use scrim_storage::{Operator, Source};

use crate::Site;

/// The most steps that a byte of quota pays for, and as many again for the work that counts and is not refused.
const STEPS_A_BYTE: u64 = 8;

fn at(doc: &Doc, path: &str) -> Doc {
    Doc { resource: resource(&doc.author, path), blocks: Vec::new(), author: doc.author.clone(), ..*doc }
}

fn refs_to_a_long_text(times: usize) -> Vec<Block> {
    let long = Doc::new(&key("mallory"), "/p", Public).write(&"lorem ipsum ".repeat(85_000));
    let refs = Vec::from_iter((0..200 * times).map(|n| at(&long, &format!("/{n}")).reference()));
    [long.blocks, refs].concat()
}

fn waiting_refs_then_grants(times: usize) -> Vec<Block> {
    let [mallory, bob] = ["mallory", "bob"].map(key);
    let doc = Doc::new(&mallory, "/p", Public);
    let refs = (0..500 * times).map(|n| Doc { author: bob.clone(), ..at(&doc, &format!("/r{n}")) }.reference());
    let grants = (0..500 * times).map(|n| grant(&mallory, bob.principal(), Writer, &format!("/g{n}")));
    doc.blocks.iter().cloned().chain(refs).chain(grants).collect()
}

fn edits_of_one_comment(times: usize) -> Vec<Block> {
    let doc = Doc::new(&key("mallory"), "/p", Public).publish();
    let edit = |_| {
        sign(&doc.author, Body::Comment(Comment { id: Some("same".into()), ..doc.draft_comment(Public, "x", &[]) }))
    };
    doc.blocks.iter().cloned().chain((0..10_000 * times).map(edit)).collect()
}

fn changes_and_refs_with_the_genesis_last(times: usize) -> Vec<Block> {
    let start = Doc::new(&key("mallory"), "/p", Public);
    let long = (0..1500 * times).fold(start, |doc, _| doc.change(vec![attribute("name", "x")]));
    let refs =
        Vec::from_iter((0..1500 * times as i64).map(|generation| Doc { generation, ..at(&long, "/p") }.reference()));
    [&long.blocks[1..], &refs, &long.blocks[..1]].concat()
}

fn changes_with_absent_deps(times: usize) -> Vec<Block> {
    let absent = |n: usize| Block::new(DAG_CBOR, SHA2_256, n.to_le_bytes().to_vec()).unwrap().cid();
    let wide = |change: usize| {
        let mut deps = Vec::from_iter((change * 16_000..).take(16_000).map(absent));
        deps.sort_by_cached_key(Cid::to_bytes);
        sign(&key("mallory"), Body::Change(Change { genesis: Some(deps[0]), deps, depth: 1, ops: Vec::new() }))
    };
    (0..16 * times).map(wide).collect()
}

/// The most memory that this process has had since the last call, where the system tells.
fn peak_mib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    _ = std::fs::write("/proc/self/clear_refs", "5");
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok());
    kib.map(|kib| kib >> 10)
}

pub(crate) fn measure(times: usize) {
    let mib = |bytes: u64| bytes as f64 / f64::from(1 << 20);
    let run = |name: &str, blocks: Vec<Block>| {
        let site = Site::new();
        let operator = site.store.operator();
        let sent: u64 = blocks.iter().map(|block| block.data().len() as u64).sum();
        let mut refused = 0;
        let steps = Operator::count_steps(|| refused = site.take(&Source::Push("a stranger".into()), &blocks));
        let index = site.folder.path().join("index.db");
        let db = rusqlite::Connection::open(&index).unwrap();
        let number = |sql: &str| db.query_row(sql, (), |row| row.get::<_, i64>(0)).unwrap().unsigned_abs();
        let tables = ["blobs", "blob_links", "blob_visibility", "blob_waits", "grant_waits", "labels", "grant_names"];
        let rows: u64 = tables.iter().map(|table| number(&format!("SELECT count(*) FROM {table}"))).sum();
        let disk = number("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size");
        println!(
            "{name}: {} blobs, {:.1} MiB sent, {refused} refused; {steps} steps, {rows} rows, {:.1} MiB of index, peak {} MiB",
            blocks.len(),
            mib(sent),
            mib(disk),
            peak_mib().map_or("unknown".into(), |peak| peak.to_string()),
        );
        let quota = operator.policy().unwrap().peer_quota;
        assert!(disk <= quota && steps <= STEPS_A_BYTE * quota, "{name}");
    };
    run("Refs to a long text", refs_to_a_long_text(times));
    run("waiting Refs, then grants", waiting_refs_then_grants(times));
    run("edits of one comment", edits_of_one_comment(times));
    run("Changes and Refs, the genesis last", changes_and_refs_with_the_genesis_last(times));
    run("Changes with absent deps", changes_with_absent_deps(times));
}
