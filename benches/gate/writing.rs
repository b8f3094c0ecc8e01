//! Verification and propagation.

use std::cell::LazyCell;

use criterion::{BatchSize, Criterion, SamplingMode};
use scrim_proto::{
    Signer,
    Visibility::Private,
    scene::{Doc, key},
};

use crate::corpus::{Corpus, Scratch, verify};

pub(crate) fn verification(criterion: &mut Criterion, corpus: &Corpus) {
    let mut group = criterion.benchmark_group("verification");
    let message = [0; 500];
    for (name, signers) in [("signature, one signer", 1), ("signature, many signers", 1000)] {
        let signed: Vec<_> = (0..signers)
            .map(|index| key(&index.to_string()))
            .map(|key| (key.principal(), key.sign(&message)))
            .collect();
        let mut signed = signed.iter().cycle();
        group.bench_function(name, |bencher| {
            bencher
                .iter(|| assert!(signed.next().is_some_and(|(signer, signature)| signer.verifies(&message, signature))))
        });
    }
    group.bench_function("corpus, every core", |bencher| bencher.iter(|| verify(&corpus.blocks)));
}

pub(crate) fn propagation(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("propagation of 20,000 changes");
    group.sampling_mode(SamplingMode::Flat);
    let history = LazyCell::new(|| {
        (0..20_000).fold(Doc::new(&key("alice"), "/log", Private), |doc, _| doc.change(vec![])).publish().blocks
    });
    for (name, reversed) in [("oldest first", false), ("newest first", true)] {
        group.bench_function(name, |bencher| {
            let prepare = || {
                let mut blocks = history.clone();
                if reversed {
                    blocks.reverse();
                }
                (Scratch::with(&[]), blocks.chunks(2048).map(verify).collect::<Vec<_>>())
            };
            let commit =
                |(scratch, batches): &mut (Scratch, Vec<_>)| batches.drain(..).for_each(|batch| scratch.commit(batch));
            bencher.iter_batched_ref(prepare, commit, BatchSize::PerIteration);
        });
    }
}
