//! How long a mask waits beside each kind of long work. It fails if work that goes in slices makes one wait a second.

use std::time::{Duration, Instant};

use scrim_proto::{
    Block, Signer,
    Visibility::{Private, Public},
    blob::Role::Writer,
    block::{RAW, SHA2_256},
    scene::{Doc, attribute, grant, key, resource, revoke},
};
use scrim_storage::{Garbage, MaskState, MaskTarget, Source, now};

use crate::Site;

const PAUSE: Duration = Duration::from_millis(300);
const LIMIT: Duration = Duration::from_secs(1);

/// Does some work while masks are set one after another, and returns the longest that any took.
fn longest_wait(site: &Site, name: &str, work: impl FnOnce() + Send) -> Duration {
    let began = Instant::now();
    let mut waits = Vec::new();
    std::thread::scope(|scope| {
        let work = scope.spawn(work);
        while !work.is_finished() {
            std::thread::sleep(PAUSE);
            let target = MaskTarget::Resource(resource(&key("alice"), &format!("/masked-{}", waits.len())));
            let asked = Instant::now();
            site.store.operator().set_mask("notice", MaskState::Restricted, &[target]).unwrap();
            waits.push(asked.elapsed());
        }
    });
    let longest = waits.iter().max().copied().unwrap_or_default();
    println!("{name}: {:.1?}; the slowest of {} masks took {longest:.0?}", began.elapsed(), waits.len());
    longest
}

/// Half of the blobs are one history, and a quarter each a member's documents and a stranger's comments.
pub(crate) fn measure(blobs: usize) {
    let [alice, bob, mallory] = ["alice", "bob", "mallory"].map(key);
    let site = Site::new();
    let operator = site.store.operator();
    for slug in ["notice", "list"] {
        operator.open_mask(slug, "A benchmark").unwrap();
    }
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    site.take(&Source::Pull, std::slice::from_ref(&to_bob));
    for pages in Vec::from_iter(0..blobs / 20).chunks(1000) {
        let page = |n| Doc::by(&bob, resource(&alice, &format!("/page-{n}")), Public).write("One").write("Two");
        let pages = Vec::from_iter(pages.iter().map(page));
        let comments = pages.iter().flat_map(|page| (0..5).map(|_| page.comment(&mallory, Public, "Buy", &[])));
        site.take(&Source::Pull, &Vec::from_iter(pages.iter().flat_map(|page| page.blocks.clone())));
        site.take(&Source::Push("a stranger".into()), &Vec::from_iter(comments));
    }
    let start = Doc::new(&alice, "/log", Private);
    let history = (0..blobs / 2).fold(start, |doc, _| doc.change(vec![attribute("name", "x")])).publish().blocks;
    site.take(&Source::Pull, &history[1..]);
    let absent = |n: usize| Block::new(RAW, SHA2_256, n.to_le_bytes().to_vec()).unwrap().cid();
    let list = String::from_iter((0..blobs).map(|n| format!("/ipfs/{}\n", absent(n))));
    let garbage = Garbage { arrived_by: now(), unvouched: true, dry_run: false };

    let sliced = [
        longest_wait(&site, "a history's genesis comes last", || _ = site.take(&Source::Pull, &history[..1])),
        longest_wait(&site, "reindex", || operator.reindex(&mut |_| {}).unwrap()),
        longest_wait(&site, "gc", || assert!(!operator.collect_garbage(garbage).unwrap().is_empty())),
        longest_wait(&site, "a denylist", || {
            _ = operator.import_denylist("list", MaskState::Restricted, &list).unwrap()
        }),
    ];
    longest_wait(&site, "a revocation, in one commit", || _ = site.take(&Source::Operator, &[revoke(&alice, &to_bob)]));
    assert!(sliced.iter().all(|wait| *wait < LIMIT));
}
