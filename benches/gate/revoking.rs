//! How long revoking a member with many documents holds the writer. It fails if any commit takes a second.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};
use scrim_proto::{
    Blob, Block, Signer,
    Visibility::{Private, Public},
    blob::{Body, Role::Writer},
    scene::{Doc, grant, key, resource, revoke},
};
use scrim_storage::{Fate, HomeReason, Subject};

use crate::corpus::{Scratch, verify};

const DOCUMENTS: usize = 10_000;
/// How many of the Refs that are signed again go in one commit.
const BATCH: usize = 500;
const LIMIT: Duration = Duration::from_secs(1);

fn timed_commit(scratch: &Scratch, blocks: &[Block]) -> Duration {
    let blobs = verify(blocks);
    let began = Instant::now();
    scratch.commit(blobs);
    let held = began.elapsed();
    assert!(held < LIMIT, "a commit held the writer for {held:?}");
    held
}

/// A site on which Bob wrote every document, with two edits each, and Alice has signed them again. And his grant.
fn handed_over() -> (Scratch, Block) {
    let [alice, bob] = ["alice", "bob"].map(key);
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let scratch = Scratch::with(&[]);
    let operator = scratch.store.operator();
    operator.set_home(alice.principal(), HomeReason::Host, true).unwrap();
    let document = |number: usize| {
        let visibility = if number % 5 == 4 { Private } else { Public };
        Doc::by(&bob, resource(&alice, &format!("/page-{number}")), visibility).write("One").write("Two").blocks
    };
    scratch.add(&Vec::from_iter([to_bob.clone()].into_iter().chain((0..DOCUMENTS).flat_map(document))));

    let kept = operator.handover(&[to_bob.cid()], alice.principal(), None).unwrap().refs;
    assert!(kept.len() == DOCUMENTS && kept.iter().all(|bequest| bequest.fate == Fate::Keep));
    let signed =
        Vec::from_iter(kept.into_iter().map(|kept| Blob::sign(&alice, kept.ts, Body::Ref(kept.reference)).unwrap()));
    let longest = signed.chunks(BATCH).map(|batch| timed_commit(&scratch, batch)).max();
    println!("the longest commit of {BATCH} Refs that were signed again took {:?}", longest.unwrap());
    (scratch, to_bob)
}

pub(crate) fn revocation(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("revoking a member with 10,000 documents");
    group.sampling_mode(SamplingMode::Flat);
    let [alice, bob] = ["alice", "bob"].map(key);
    let mut site = None;
    group.bench_function("the revocation's commit", |bencher| {
        let (scratch, to_bob) = site.get_or_insert_with(handed_over);
        let mut revoke_and_readmit = || {
            let held = timed_commit(scratch, &[revoke(&alice, to_bob)]);
            let gate = scratch.store.gate();
            let finds = |account| {
                gate.view(&Subject::account(account)).unwrap().document(&resource(&alice, "/page-4")).unwrap().is_some()
            };
            assert!(finds(alice.principal()) && !finds(bob.principal()));
            *to_bob = grant(&alice, bob.principal(), Writer, "");
            scratch.add(std::slice::from_ref(to_bob));
            held
        };
        bencher.iter_custom(|times| (0..times).map(|_| revoke_and_readmit()).sum());
    });
}
