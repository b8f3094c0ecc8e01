//! Reconciliation between two sets.

mod support;

use std::{collections::BTreeSet, sync::Arc};

use proptest::prelude::*;
use prost::Message;
use scrim_proto::{
    block::sha256,
    rbsr::{self, Edits, Item, Layered, NextPage, Outline, RangeError, Set, Tally},
    wire::{Bounded, Range, ReconcileBlobsResponse, range::Mode},
};

const MEBIBYTE: usize = 1 << 20;

/// Many items share each time, and a third have the time of unsigned blobs.
fn item(number: u32) -> Item {
    let ts = if number.is_multiple_of(3) { 0 } else { i64::from(number / 10) - 5 };
    Item { ts, cid: [&[1, 0x55, 0x12, 32][..], &sha256(&number.to_le_bytes())].concat().into() }
}

fn set(numbers: impl IntoIterator<Item = u32>) -> Set {
    numbers.into_iter().map(item).collect()
}

/// Runs an exchange over the wire, checks that it finds the difference, and gives the size of each message.
fn reconcile(caller: &BTreeSet<u32>, callee: &BTreeSet<u32>) -> Vec<usize> {
    let (ours, theirs) = (set(caller.iter().copied()), set(callee.iter().copied()));
    let (mut ranges, mut lacking, mut sizes) = (rbsr::open(&ours), Vec::new(), Vec::new());
    let mut send = |ranges| {
        let bytes = ReconcileBlobsResponse { ranges }.encode_to_vec();
        sizes.push(bytes.len());
        assert!(sizes.len() < 200, "the exchange does not end");
        ReconcileBlobsResponse::decode_bounded(bytes.into()).unwrap().ranges
    };
    while !ranges.is_empty() {
        let reply = rbsr::answer(&theirs, &send(ranges)).unwrap();
        ranges = rbsr::proceed(&ours, &send(reply), &mut lacking).unwrap();
    }
    let found: BTreeSet<Box<[u8]>> = lacking.iter().map(|cid| cid[..].into()).collect();
    assert!(found == callee.difference(caller).map(|&number| item(number).cid).collect());
    sizes
}

#[test]
fn equal_sets_take_one_round_and_an_empty_reply() {
    let numbers = (0..1000).collect();
    assert!(matches!(reconcile(&numbers, &numbers)[..], [_, 0]));
}

#[test]
fn a_list_is_cut_near_one_mebibyte_and_the_rest_follows() {
    let sizes = reconcile(&BTreeSet::new(), &(0..60_000).collect());
    assert!(sizes[1].abs_diff(MEBIBYTE) < 1000 && sizes.iter().all(|&size| size < MEBIBYTE + 1000), "{sizes:?}");
}

#[test]
fn scattered_differences_are_found_across_full_messages() {
    let without = |step: u32| (0..70_000u32).filter(|number| !number.is_multiple_of(step)).collect();
    let largest = reconcile(&without(7), &without(11)).into_iter().max().unwrap();
    assert!(largest.abs_diff(MEBIBYTE) < MEBIBYTE / 10, "{largest}");
}

#[test]
fn bounds_that_go_backwards_list_no_item_twice() {
    let list = |bound_timestamp| Range { mode: Mode::List.into(), bound_timestamp, ..Range::default() };
    let reply = rbsr::answer(&set(0..100), &[i64::MAX, i64::MIN, i64::MAX].map(list)).unwrap();
    assert_eq!(reply.iter().map(|range| range.values.len()).collect::<Vec<_>>(), [100, 0, 0]);
}

#[test]
fn an_unknown_mode_or_a_long_bound_is_refused() {
    let answer = |mode, length| {
        rbsr::answer(&set(0..5), &[Range { mode, bound_value: vec![0; length].into(), ..Range::default() }])
    };
    assert_eq!(answer(0, 128), Ok(Vec::new()));
    assert_eq!(answer(3, 128), Err(RangeError::Mode(3)));
    assert_eq!(answer(0, 129), Err(RangeError::Bound));
}

proptest! {
    #![proptest_config(support::seeded(48))]

    #[test]
    fn the_caller_finds_exactly_what_it_lacks(
        shared in 0..1500u32,
        [ours, theirs] in prop::array::uniform2(prop::collection::btree_set(0..3000u32, 0..200)),
    ) {
        reconcile(&(0..shared).chain(ours).collect(), &(0..shared).chain(theirs).collect());
    }

    #[test]
    fn pages_with_edits_answer_as_the_set_that_they_stand_for(
        steps in prop::collection::vec((0..3000u32, 0..1200u32, 1..4usize, any::<bool>()), 1..7),
    ) {
        let (mut outline, mut pages, mut edits) = (Outline::default(), Vec::<Arc<Set>>::new(), Edits::default());
        let mut held = BTreeSet::new();
        for (first, count, stride, lay_out) in steps {
            let flipped = BTreeSet::from_iter((first..first + count).step_by(stride));
            edits.apply(flipped.difference(&held).copied().map(item).collect(), flipped.intersection(&held).copied().map(item).collect());
            held = &held ^ &flipped;
            let plain = set(held.iter().copied());
            let read = |index: usize| Ok::<_, RangeError>(pages[index].clone());
            let layered = Layered::new(&outline, &read, &edits);
            prop_assert_eq!(layered.open().unwrap(), rbsr::open(&plain));
            for other in [set([]), set(held.iter().copied().filter(|number| number % 97 != 0).chain([1, 2999]))] {
                let mut ranges = rbsr::open(&other);
                while !ranges.is_empty() {
                    let reply = rbsr::answer(&plain, &ranges).unwrap();
                    prop_assert_eq!(&layered.respond(&ranges, None).unwrap(), &reply);
                    ranges = rbsr::proceed(&other, &reply, &mut Vec::new()).unwrap();
                }
            }
            if lay_out {
                let mut next = Vec::new();
                layered.lay_out(|page| next.push(match page {
                    NextPage::Same(index) => pages[index].clone(),
                    NextPage::New(items) => Arc::new(items.iter().cloned().collect()),
                })).unwrap();
                (outline, pages, edits) = (Outline::default(), next, Edits::default());
                for page in &pages {
                    let items = Vec::from_iter(page.items(0..page.len()).cloned());
                    outline.push(items[0].clone(), Tally::of(&items));
                }
                prop_assert_eq!(outline.total(), plain.tally());
            }
        }
    }

    #[test]
    fn a_set_built_in_steps_equals_one_built_at_once(
        batches in prop::collection::vec(prop::collection::vec(0..2000u32, 0..300), 0..8),
        cuts in any::<[prop::sample::Index; 2]>(),
    ) {
        let (mut grown, whole) = (Set::default(), set(batches.concat()));
        batches.iter().for_each(|batch| grown.extend(batch.iter().copied().map(item)));
        let sorted: Vec<Item> = BTreeSet::from_iter(batches.concat().into_iter().map(item)).into_iter().collect();
        prop_assert_eq!((grown.len(), whole.len()), (sorted.len(), sorted.len()));
        prop_assert_eq!(rbsr::open(&grown), rbsr::open(&whole));

        let [a, b] = cuts.map(|cut| cut.index(sorted.len() + 1));
        let range = a.min(b)..a.max(b);
        prop_assert!(grown.items(range.clone()).eq(&sorted[range.clone()]));
        let alone: Set = sorted[range.clone()].iter().cloned().collect();
        prop_assert_eq!(grown.fingerprint(range), alone.fingerprint(0..alone.len()));
    }
}

#[test]
fn bounds_that_go_back_and_forth_read_no_page_again() {
    let whole = set(0..1000);
    let mut outline = Outline::default();
    let mut pages = Vec::<Arc<Set>>::new();
    for items in Vec::from_iter(whole.items(0..1000).cloned()).chunks(100) {
        outline.push(items[0].clone(), Tally::of(items));
        pages.push(Arc::new(items.iter().cloned().collect()));
    }
    let reads = std::cell::RefCell::new(Vec::new());
    let read = |index: usize| {
        reads.borrow_mut().push(index);
        Ok::<_, RangeError>(pages[index].clone())
    };
    let skip = |page: usize| {
        let Item { ts, cid } = pages[page % 10].items(50..51).next().unwrap();
        Range { mode: Mode::Skip.into(), bound_timestamp: *ts, bound_value: cid.to_vec().into(), ..Range::default() }
    };
    Layered::new(&outline, &read, &Edits::default()).respond(&Vec::from_iter((0..500).map(skip)), None).unwrap();
    assert_eq!(reads.into_inner(), Vec::from_iter(0..10));
}
