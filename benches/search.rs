//! A first page of search results for a word in 1% of the documents, for the public and for a member of many spaces.
//!
//! `SCRIM_BENCH_DOCUMENTS` sets the size (default 100,000). Each space has 20 documents of 200 words, and a third of
//! all documents are private. The store is kept under `target/tmp` between runs.

use std::{
    hint::black_box,
    ops::ControlFlow,
    path::Path,
    time::{Duration, Instant},
};

use criterion::Criterion;
use scrim_proto::{
    Block, Signer, Visibility,
    blob::Role,
    scene::{self, Doc},
};
use scrim_storage::{Depth, Paging, Source, Store, Subject, Verified};

const PER_SPACE: usize = 20;
const WORDS: usize = 200;
/// The store takes this many spaces in one transaction.
const BATCH: usize = 100;

fn is_private(document: usize) -> bool {
    document.is_multiple_of(3)
}

fn has_needle(document: usize) -> bool {
    document.is_multiple_of(100)
}

/// Words from a vocabulary of 50,000, whose frequencies fall with their rank as in a natural language.
fn text(document: usize) -> String {
    let noise = scene::file_content(&document.to_string(), 2 * WORDS);
    let rank = |bytes: &[u8; 2]| 50_000_f64.powf(f64::from(u16::from_le_bytes(*bytes)) / 65_536.0) as u32;
    let mut words: Vec<String> = noise.as_chunks().0.iter().map(|bytes| format!("w{}", rank(bytes))).collect();
    if has_needle(document) {
        words[document / 100 % WORDS] = "needle".into();
    }
    words.join(" ")
}

fn space(index: usize) -> Vec<Block> {
    let owner = scene::key(&format!("owner {index}"));
    let mut blocks = vec![scene::grant(&owner, scene::key("member").principal(), Role::Writer, "")];
    for document in index * PER_SPACE..(index + 1) * PER_SPACE {
        let visibility = if is_private(document) { Visibility::Private } else { Visibility::Public };
        blocks.extend(Doc::new(&owner, &format!("/page-{document}"), visibility).write(&text(document)).blocks);
    }
    blocks
}

fn store(spaces: usize) -> Store {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("search-{spaces}-spaces"));
    let whole = folder.join("whole");
    if !whole.exists() && folder.exists() {
        std::fs::remove_dir_all(&folder).unwrap();
    }
    let store = Store::open(&folder).unwrap();
    if !whole.exists() {
        for first in (0..spaces).step_by(BATCH) {
            let blocks = (first..spaces.min(first + BATCH)).flat_map(space).collect();
            let verified = Verified::all(blocks, Ok::<_, ()>).into_iter().flatten().collect();
            store.operator().store(Source::Operator, verified).unwrap();
        }
        std::fs::write(whole, "").unwrap();
    }
    let (started, mut indexed) = (Instant::now(), 0);
    let mut note = |done| {
        indexed = done;
        ControlFlow::Continue(())
    };
    store.operator().update_search(&mut note).unwrap();
    println!("indexed {indexed} resources in {:.1?}", started.elapsed());
    store
}

fn main() {
    let documents = std::env::var("SCRIM_BENCH_DOCUMENTS")
        .map_or(100_000, |text| text.parse::<usize>().expect("SCRIM_BENCH_DOCUMENTS is a number"));
    let spaces = documents.div_ceil(PER_SPACE);
    let (gate, paging) = (store(spaces).gate(), Paging::first(20));
    let mut criterion =
        Criterion::default().sample_size(20).measurement_time(Duration::from_secs(3)).configure_from_args();
    let member = Subject::account(scene::key("member").principal());
    for (name, subject, sees_private) in
        [("public".to_owned(), Subject::public(), false), (format!("member of {spaces} spaces"), member, true)]
    {
        let subject = subject.on_web();
        let view = || gate.view(&subject).unwrap();
        let search = |query| view().search(black_box(query), &paging).unwrap();
        let found = (0..spaces * PER_SPACE).filter(|&n| has_needle(n) && (sees_private || !is_private(n)));
        assert_eq!(search("needle").total, found.count() as u64);
        criterion.bench_function(&format!("word in 1%/{name}"), |bencher| bencher.iter(|| search("needle")));
        criterion.bench_function(&format!("commonest word/{name}"), |bencher| bencher.iter(|| search("w1")));
        criterion.bench_function(&format!("listing of all/{name}"), |bencher| {
            bencher.iter(|| view().list_documents(None, Depth::Subtree, &paging).unwrap())
        });
    }
    criterion.final_summary();
}
