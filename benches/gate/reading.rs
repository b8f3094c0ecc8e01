//! The gate's check, serving under load, and reconciliation.

use std::{
    cell::LazyCell,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use criterion::Criterion;
use parking_lot::Mutex;
use scrim_proto::{
    Cid, Signer,
    Visibility::Public,
    blob::Role,
    block::{RAW, SHA2_256, digest},
    rbsr,
    scene::{Doc, cids, grant, key, resource},
};
use scrim_storage::{Depth, Lookup, MaskState, MaskTarget, Scope, Subject, Wanted};

use crate::corpus::{Corpus, Scratch};

fn made_up(number: usize) -> Cid {
    Cid::new_v1(RAW, digest(SHA2_256, &number.to_le_bytes()).unwrap())
}

pub(crate) fn checks(criterion: &mut Criterion, corpus: &Corpus) {
    let mut group = criterion.benchmark_group("check of 1,000 blobs");
    let scratch = LazyCell::new(|| Scratch::with(&corpus.blocks));
    let (owner, wanted) = (Subject::account(corpus.owner.principal()), cids(&corpus.blocks[..1000]));
    for (name, batch) in [("as one batch", wanted.len()), ("one at a time", 1)] {
        group.bench_function(name, |bencher| {
            let gate = scratch.store.gate();
            bencher.iter(|| {
                wanted
                    .chunks(batch)
                    .for_each(|batch| assert!(!gate.view(&owner).unwrap().readable(batch).unwrap().contains(&false)))
            });
        });
    }
}

/// Answers wants for the first thousand blobs, as the Bitswap server does.
fn serve(scratch: &Scratch, subject: &Subject, corpus: &Corpus) {
    let wants: Vec<_> =
        corpus.blocks[..1000].iter().map(|block| Wanted { cid: block.cid(), up_to: usize::MAX }).collect();
    assert!(!scratch.store.gate().view(subject).unwrap().lookup(&wants, usize::MAX, None).contains(&Lookup::Absent));
}

pub(crate) fn serving(criterion: &mut Criterion, corpus: &Corpus) {
    let mut group = criterion.benchmark_group("serving 1,000 blobs");
    let (scratch, owner) =
        (LazyCell::new(|| Scratch::with(&corpus.blocks)), Subject::account(corpus.owner.principal()));
    group.bench_function("to the owner", |bencher| bencher.iter(|| serve(&scratch, &owner, corpus)));

    let member = LazyCell::new(|| {
        let (member, owners) =
            (key("carol").principal(), (1..5000).map(|index| key(&index.to_string())).chain([corpus.owner.clone()]));
        scratch.add(&owners.map(|owner| grant(&owner, member, Role::Writer, "")).collect::<Vec<_>>());
        Subject::account(member)
    });
    group.bench_function("to a member of 5,000 spaces", |bencher| {
        let member = &*member;
        bencher.iter(|| serve(&scratch, member, corpus));
    });

    let masked = LazyCell::new(|| {
        let scratch = Scratch::with(&corpus.blocks);
        let held = cids(&corpus.blocks[5000..6000]).into_iter();
        let targets: Vec<_> = held.chain((0..999_000).map(made_up)).map(MaskTarget::Bytes).collect();
        scratch.store.operator().open_mask("list", "A benchmark").unwrap();
        scratch.store.operator().set_mask("list", MaskState::Restricted, &targets).unwrap();
        scratch
    });
    group.bench_function("with a million masks", |bencher| {
        let masked = &*masked;
        bencher.iter(|| serve(masked, &owner, corpus));
    });

    group.bench_function("while the writer is busy", |bencher| {
        let (scratch, done) = (&*scratch, AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    scratch.store.operator().reindex(&mut |_| {}).unwrap();
                }
            });
            bencher.iter(|| serve(scratch, &owner, corpus));
            done.store(true, Ordering::Relaxed);
        });
    });
}

pub(crate) fn reconciliation(criterion: &mut Criterion, corpus: &Corpus) {
    let mut group = criterion.benchmark_group("reconciliation");
    let set: LazyCell<rbsr::Set> =
        LazyCell::new(|| (0..100_000).map(|number| rbsr::Item::new(number as i64, &made_up(number))).collect());
    group.bench_function("fingerprint of 60,000 items", |bencher| {
        let set = &*set;
        bencher.iter(|| set.fingerprint(std::hint::black_box(20_000..80_000)));
    });

    let (scratch, scope) =
        (LazyCell::new(|| Scratch::with(&corpus.blocks)), Scope::of(resource(&corpus.owner, ""), Depth::Subtree));
    let mut doc = Doc::new(&corpus.owner, "/log", Public).publish();
    let (mut caller, allowlist) = (rbsr::Set::default(), Mutex::default());
    // Runs a poll to its end, and returns what the caller lacks.
    let poll = |caller: &rbsr::Set| {
        let (gate, mut ranges, mut lacking) = (scratch.store.gate(), rbsr::open(caller), Vec::new());
        while !ranges.is_empty() {
            let answer = gate.view(&Subject::public()).unwrap().reconcile(&scope, &ranges, &allowlist).unwrap();
            ranges = rbsr::proceed(caller, &answer, &mut lacking).unwrap();
        }
        lacking
    };
    let item = |block: &scrim_proto::Block| {
        rbsr::Item::new(
            scrim_proto::Blob::decode(block.data()).and_then(Result::ok).map_or(0, |blob| blob.ts),
            &block.cid(),
        )
    };
    // Either poll finds one edit: two blobs that the caller lacks.
    for (name, writes) in [("poll, idle", false), ("poll, after each write", true)] {
        group.bench_function(name, |bencher| {
            if caller.is_empty() {
                scratch.add(&doc.blocks);
                let open =
                    scratch.store.gate().view(&Subject::public()).unwrap().readable(&cids(&corpus.blocks)).unwrap();
                caller.extend(corpus.blocks.iter().zip(open).filter(|(_, open)| *open).map(|(block, _)| item(block)));
            }
            bencher.iter_custom(|rounds| {
                let mut spent = Duration::ZERO;
                for round in 0..rounds {
                    if writes || round == 0 {
                        caller.extend(doc.blocks.drain(..).map(|block| item(&block)));
                        doc = doc.clone().write("An edit");
                        scratch.add(&doc.blocks);
                    }
                    let started = Instant::now();
                    assert_eq!(poll(&caller).len(), 2);
                    spent += started.elapsed();
                }
                spent
            });
        });
    }
}
