//! `Resource` for a document of 1,000 Changes, `Query` for 50 children, and the page of a document of 200 blocks, over
//! HTTP on loopback, in a small site and in a large one. Each is measured as it is repeated, and as the first request
//! after a write elsewhere.
//!
//! `SCRIM_BENCH_DOCUMENTS` sets the large size (default 100,000).

use std::time::{Duration, Instant};

use criterion::Criterion;
use scrim_node::{Config, Node};
use scrim_proto::{
    Block, Signer,
    Visibility::Public,
    document::Document,
    markdown,
    scene::{self, Doc},
};
use scrim_storage::{HomeReason, Source, Verified};
use serde_json::{Value, json};

const CHANGES: usize = 1000;
const CHILDREN: usize = 50;
const PAGE_BLOCKS: usize = 200;
const SMALL: usize = 1000;
/// The store takes this many documents in one transaction.
const BATCH: usize = 2000;

fn store(node: &Node, blocks: Vec<Block>) {
    let verified = Verified::all(blocks, Ok::<_, ()>).into_iter().flatten().collect();
    node.operator().store(Source::Operator, verified).unwrap();
}

/// The rest of the site lies below the children, where a listing must step over it.
fn fill(node: &Node, documents: usize) {
    let owner = scene::key("owner");
    let page = |path: String| Doc::new(&owner, &path, Public).write("A paragraph of a few words.").blocks;
    for first in (0..documents).step_by(BATCH) {
        let paths = (first..documents.min(first + BATCH)).map(|n| format!("/list/{}/{n}", n % CHILDREN));
        store(node, paths.flat_map(page).collect());
    }
    store(node, (0..CHILDREN).flat_map(|n| page(format!("/list/{n}"))).collect());
    let long = (1..CHANGES).fold(Doc::new(&owner, "/long", Public), |doc, n| doc.write(&format!("Paragraph {n}.")));
    store(node, long.blocks);
    let paragraphs = "Some words, with **some in bold**, and [a link](https://example.org/) among them.\n\n".repeat(9);
    let text = format!("## A section\n\n{paragraphs}").repeat(PAGE_BLOCKS / 10);
    let ops = Document::default().edit(None, markdown::parse(&text).blocks, || scene::tick().to_string());
    store(node, Doc::new(&owner, "/article", Public).change(ops).publish().blocks);
    node.operator().set_home(owner.principal(), HomeReason::Host, true).unwrap();
}

fn measure(criterion: &mut Criterion, documents: usize) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let node = runtime.block_on(Node::open(folder.path())).unwrap();
    fill(&node, documents);
    node.operator().update_search(&mut |_| std::ops::ControlFlow::Continue(())).unwrap();
    let mut config = Config::default();
    config.listen = vec!["/ip4/127.0.0.1/tcp/0".parse().unwrap()];
    config.http = Some("127.0.0.1:0".parse().unwrap());
    let address = runtime.block_on(node.serve(config)).unwrap().http.unwrap();

    let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let space = scene::key("owner").principal();
    let includes = json!([{"space": space, "path": "/list", "mode": "Children"}]);
    let get = |path: &str| client.get(format!("http://{address}{path}")).send().unwrap().bytes().unwrap();
    let page = String::from_utf8(get("/article").into()).unwrap();
    assert_eq!(page.matches("class=\"block").count(), PAGE_BLOCKS);
    let mut cases = vec![("page", "/article".to_owned())];
    for (key, parameter, list, length) in [
        ("Resource", format!("id=hm://{space}/long"), "/json/document/content", CHANGES - 1),
        ("Query", format!("includes={includes}"), "/json/results", CHILDREN),
    ] {
        let path = format!("/api/{key}?{parameter}");
        let answer: Value = serde_json::from_slice(&get(&path)).unwrap();
        assert_eq!(answer.pointer(list).and_then(Value::as_array).map(Vec::len), Some(length));
        cases.push((key, path));
    }
    for (key, path) in cases {
        let ask = || get(&path);
        criterion.bench_function(&format!("{key}/{documents} documents/warm"), |bencher| bencher.iter(ask));
        let after_a_write = |_| {
            store(&node, Doc::new(&scene::key("other"), &format!("/{}", scene::tick()), Public).publish().blocks);
            let started = Instant::now();
            ask();
            started.elapsed()
        };
        criterion.bench_function(&format!("{key}/{documents} documents/after a write"), |bencher| {
            bencher.iter_custom(|rounds| (0..rounds).map(after_a_write).sum())
        });
    }
    runtime.block_on(node.close());
}

fn main() {
    let large = std::env::var("SCRIM_BENCH_DOCUMENTS")
        .map_or(100_000, |text| text.parse::<usize>().expect("SCRIM_BENCH_DOCUMENTS is a number"));
    let criterion = Criterion::default().sample_size(20).warm_up_time(Duration::from_secs(1));
    let mut criterion = criterion.measurement_time(Duration::from_secs(2)).configure_from_args();
    measure(&mut criterion, SMALL.min(large / 2));
    measure(&mut criterion, large);
    criterion.final_summary();
}
