//! Work that must not grow with the store. Steps are counted at two sizes, and nothing is timed.

use parking_lot::Mutex;
use scrim_proto::block::{BLAKE2B_256, RAW, SHA2_256};
use scrim_storage::{Client, Garbage, MaskState, MaskTarget, Operator, now};

use crate::scene::*;

/// Alice's space, with Bob as a writer at `/team` and Carol at the root.
fn space(documents: usize) -> Node {
    let [alice, bob, carol, _] = cast();
    let page = |n: usize| Doc::new(&alice, &format!("/page-{n}"), [Public, Private][n % 2]).publish().blocks;
    let node = Node::home_of(&alice);
    node.import(&[grant(&alice, bob.principal(), Writer, "/team"), grant(&alice, carol.principal(), Writer, "")])
        .import(&Doc::new(&alice, "/team", Private).write("Soon").blocks)
        .import(&Vec::from_iter((0..documents).flat_map(page)));
    node
}

fn mask(node: &Node, target: MaskTarget) {
    _ = node.operator().open_mask("notice", "A notice");
    node.operator().set_mask("notice", MaskState::Restricted, &[target]).unwrap();
}

fn raw(hash: u64, text: &str) -> Block {
    Block::new(RAW, hash, text.to_owned()).unwrap()
}

#[track_caller]
fn does_not_grow([small, large]: [Vec<u64>; 2]) {
    assert!(small.iter().zip(&large).all(|(small, large)| *small > 0 && 4 * large < 5 * small), "{small:?}, {large:?}");
}

#[test]
fn an_idle_poll_costs_the_same_in_a_larger_space_for_any_rights_after_a_restart_or_a_mask() {
    let [alice, bob, carol, _] = cast();
    let scope = Scope::of(resource(&alice, ""), Depth::Subtree);
    does_not_grow([40, 320].map(|documents| {
        let node = space(documents);
        node.operator().exclude(&resource(&alice, "/team"), &Client::Account(carol.principal()), None).unwrap();
        node.operator().store_sets(alice.principal()).unwrap();
        let mut steps = Vec::new();
        let mut poll = |node: &Node| {
            let gate = node.store.gate();
            let before = node.sqlite().query_row("SELECT max(id) FROM stored_sets", (), |row| row.get::<_, i64>(0));
            for subject in [public(), who(&alice), who(&bob), who(&carol)] {
                steps.push(Operator::count_steps(|| {
                    let view = gate.view(&subject).unwrap();
                    let opening = view.open_reconciliation(&scope).unwrap();
                    assert_eq!(view.reconcile(&scope, &opening, &Mutex::default()).unwrap(), []);
                }));
            }
            assert_eq!(node.sqlite().query_row("SELECT max(id) FROM stored_sets", (), |row| row.get(0)), before);
        };
        let node = node.restart();
        poll(&node);
        mask(&node, MaskTarget::Bytes(raw(SHA2_256, "never held").cid()));
        poll(&node);
        mask(&node, MaskTarget::Resource(resource(&alice, "/page-0")));
        poll(&node);
        poll(&node.restart());
        steps
    }));
}

#[test]
fn the_sets_of_a_large_space_are_stored_unless_it_is_a_strangers_that_nobody_pulled() {
    let [alice, _, _, mallory] = cast();
    let node = space(1);
    let stored =
        || node.sqlite().query_row("SELECT count(*) FROM stored_sets", (), |row| row.get::<_, i64>(0)).unwrap();
    let doc = Doc::new(&mallory, "/p", Public);
    node.take(Source::Pull, &doc.blocks);
    node.take(Source::Pull, &Vec::from_iter((0..2048).map(|_| doc.reference())));
    for space in node.operator().spaces_to_keep(0).unwrap() {
        node.operator().keep_sets(space, false).unwrap();
    }
    node.operator().keep_sets(alice.principal(), true).unwrap();
    assert_eq!(stored(), 0);
    node.operator().keep_sets(mallory.principal(), true).unwrap();
    assert_eq!(stored(), 2);
    node.checks_out();
}

#[test]
fn counting_the_blocks_or_masking_a_cid_that_is_not_held_reads_none_of_them() {
    does_not_grow([40, 900].map(|blocks| {
        let node = Node::new();
        node.import(&Vec::from_iter((0..blocks).map(|n| raw([SHA2_256, BLAKE2B_256][n % 2], &n.to_string()))));
        mask(&node, MaskTarget::Bytes(raw(SHA2_256, "the first mask lists the names").cid()));
        let masking = |hash| Operator::count_steps(|| mask(&node, MaskTarget::Bytes(raw(hash, "never held").cid())));
        let counting = Operator::count_steps(|| assert_eq!(node.operator().totals().unwrap().0, blocks as u64));
        vec![masking(SHA2_256), masking(BLAKE2B_256), counting]
    }));
}

#[test]
fn a_copy_is_found_and_counted_though_its_block_has_the_id_of_one_that_is_gone() {
    let ([alice, ..], node) = (cast(), Node::new());
    let texts = ["first", "second", "third"];
    let linked = texts.map(|text| raw(SHA2_256, text));
    let junk = |name: &str| Vec::from_iter((0..5).map(|n| raw(SHA2_256, &format!("{name} {n}"))));
    node.push(&junk("early"));
    node.import(&Doc::new(&alice, "/files", Public).link("Files", &cids(&linked)).blocks).import(&linked[..1]);
    let kept = node.operator().totals().unwrap().0 - 5;
    node.push(&junk("late"));
    mask(&node, MaskTarget::Bytes(raw(BLAKE2B_256, "never held").cid()));
    let garbage = Garbage { arrived_by: now() + 1, unvouched: false, dry_run: false };
    assert_eq!(node.operator().collect_garbage(garbage).unwrap().len(), 10);
    assert_eq!(node.operator().totals().unwrap().0, kept);

    node.import(&linked[1..]).import(&junk("later")).opens(&public(), &linked);
    assert_eq!(node.operator().totals().unwrap().0, kept + 7);
    texts[..2].iter().for_each(|text| mask(&node, MaskTarget::Bytes(raw(BLAKE2B_256, text).cid())));
    node.refuses(&public(), &linked[..2]).opens(&public(), &linked[2..]).checks_out();

    for damage in ["UPDATE block_names SET names = substr(names, 8)", "UPDATE block_gaps SET count = 0"] {
        node.sqlite().execute_batch(damage).unwrap();
        assert_ne!(node.operator().check(&mut |_| {}).unwrap().problems, 0, "{damage}");
        node.operator().reindex(&mut |_| {}).unwrap();
        node.checks_out();
    }
}
