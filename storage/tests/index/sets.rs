//! A set that starts from a stored one, or follows losses, is the one that a walk of the whole space gives.

use parking_lot::Mutex;
use proptest::prelude::*;
use scrim_proto::{Principal, Resource, rbsr, wire::Range};
use scrim_storage::{
    Client, Garbage, Gate, HomeReason, Lookup, MaskState, MaskTarget, RequestStatus, Store, Wanted, now,
};

use crate::scene::*;

fn whole(space: Principal) -> Scope {
    Scope::of(Resource::home(space), Depth::Subtree)
}

/// All that a subject can learn of a set.
fn told(gate: &Gate, subject: &Subject, scope: &Scope) -> (Vec<Range>, Vec<Range>, Vec<Cid>, [u8; 16]) {
    let view = gate.view(subject).unwrap();
    let everything = view.reconcile(scope, &rbsr::open(&rbsr::Set::default()), &Mutex::default()).unwrap();
    let first = view.open_reconciliation(scope).unwrap();
    (everything, first, view.lacking_files(scope).unwrap(), view.fingerprint(scope).unwrap())
}

/// One of the things that an operator does, at random.
fn meddle(node: &Node, world: &mut World) {
    let operator = node.operator();
    let slug = world.dice.pick(&["one", "two"]);
    _ = operator.open_mask(slug, "A notice");
    let cid = world.dice.pick(&world.names);
    let resource = world.resource();
    let account = world.dice.pick(&world.keys).principal();
    let space = world.dice.pick(&world.keys[..2]).principal();
    match world.dice.below(14) {
        0..=3 => operator.set_mask(slug, MaskState::Restricted, &[MaskTarget::Bytes(cid)]).unwrap(),
        4 => operator.set_mask(slug, MaskState::Pending, &[MaskTarget::Resource(resource)]).unwrap(),
        5 => operator.close_mask(slug, RequestStatus::Withdrawn).unwrap(),
        6 | 7 => _ = operator.exclude(&resource, &Client::Account(account), None).unwrap(),
        8 => operator.exclusions().unwrap().iter().take(1).for_each(|one| operator.remove_exclusion(one.id).unwrap()),
        9 => _ = operator.set_home(space, HomeReason::Join, world.dice.one_in(2)).unwrap(),
        10 => _ = operator.approve(&cid, !world.dice.one_in(3)),
        11 => _ = operator.update_policy(|policy| policy.link_guard = !policy.link_guard).unwrap(),
        12 if world.dice.one_in(3) => {
            operator.collect_garbage(Garbage { arrived_by: now() + 1, unvouched: true, dry_run: false }).unwrap();
        }
        _ => _ = node.import(&[world.dice.pick(&world.blocks)]),
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn every_subject_is_told_what_a_walk_gives_whatever_happened_since_the_sets_were_stored(seed: u64) {
        let mut world = World::new(seed, 60);
        world.churn(12);
        let (mut node, mut blocks) = (Node::home_of(&world.keys[0]), world.blocks.clone());
        if world.dice.one_in(2) {
            world.dice.shuffle(&mut blocks);
        }
        let spaces = [0, 1].map(|index| world.keys[index].principal());
        let scopes = [whole(spaces[0]), whole(spaces[1]), Scope::of(world.resource(), Depth::Subtree)];
        let subjects = Vec::from_iter(world.accounts().into_iter().map(Subject::account).chain([public()]));
        let mut rest = &blocks[..];
        for _ in 0..12 {
            node.take(Source::Pull, rest.split_off(..rest.len().min(blocks.len() / 8 + 1)).unwrap());
            if world.dice.one_in(3) {
                node.operator().store_sets(spaces[world.dice.pick(&[0, 0, 1])]).unwrap();
            }
            (0..world.dice.below(3)).for_each(|_| meddle(&node, &mut world));
            if world.dice.one_in(6) {
                node = node.restart();
            }
            // A replica reads no stored set, and this one has no set yet.
            let gates = [node.store.gate(), Store::follow(node.folder.path()).unwrap().gate()];
            for (subject, scope) in subjects.iter().flat_map(|subject| scopes.iter().map(move |scope| (subject, scope))) {
                if !world.dice.one_in(3) {
                    let [kept, anew] = gates.each_ref().map(|gate| told(gate, subject, scope));
                    prop_assert_eq!(kept, anew, "{:?} {:?}", subject, scope);
                }
            }
        }
        node.checks_out();
    }
}

#[test]
fn agents_who_name_each_other_leave_a_set_with_the_last_blob_that_brought_them() {
    let ([alice, bob, carol, _], node) = (cast(), Node::new());
    let news = Doc::new(&alice, "/news", Public).write("One");
    let comment = news.comment(&bob, Public, "Hello", &[]);
    let agencies = [grant(&bob, carol.principal(), Agent, ""), grant(&carol, bob.principal(), Agent, "")];
    node.import(&news.blocks).import(one(&comment)).import(&agencies);
    node.operator().store_sets(alice.principal()).unwrap();
    let count = || told(&node.store.gate(), &public(), &whole(alice.principal())).0[0].values.len();
    assert_eq!(count(), news.blocks.len() + 3);
    node.operator().open_mask("notice", "A notice").unwrap();
    node.operator().set_mask("notice", MaskState::Restricted, &[MaskTarget::Bytes(comment.cid())]).unwrap();
    assert_eq!(count(), news.blocks.len());
    node.operator().close_mask("notice", RequestStatus::Withdrawn).unwrap();
    assert_eq!(count(), news.blocks.len() + 3);
    assert_eq!(node.store.gate().cache_counts()[1].2, 1, "only the first set was built");
}

#[test]
fn a_set_names_and_opens_no_hidden_blob_even_if_it_is_wrong() {
    let ([alice, ..], node) = (cast(), Node::new());
    let news = Doc::new(&alice, "/news", Public).write("One");
    let (plan, _) = secret(&alice, "/plan");
    node.import(&news.blocks).import(&plan.blocks);
    node.operator().store_sets(alice.principal()).unwrap();
    node.sqlite()
        .execute_batch("DELETE FROM stored_sets WHERE NOT members; UPDATE stored_sets SET members = 0")
        .unwrap();
    let (gate, allowlist) = (node.store.gate(), Mutex::default());
    let view = gate.view(&public()).unwrap();
    let answer = view.reconcile(&whole(alice.principal()), &rbsr::open(&rbsr::Set::default()), &allowlist).unwrap();
    let first = view.open_reconciliation(&whole(alice.principal())).unwrap();
    assert_eq!([answer, first].map(|message| message[0].values.len()), [news.blocks.len(); 2]);
    let wants = [plan.head, news.head].map(|cid| Wanted { cid, up_to: 0 });
    assert_eq!(view.lookup(&wants, 1, Some(&mut allowlist.lock())), [Lookup::Absent, Lookup::Present]);
}

#[test]
fn check_finds_a_damaged_set_and_reindex_ends_its_use() {
    let [alice, ..] = cast();
    for damage in [
        "UPDATE set_pages SET items = substr(items, 48)",
        "UPDATE stored_sets SET blobs = x''",
        "UPDATE stored_sets SET outline = x'00'",
        "DELETE FROM stored_sets WHERE NOT members; UPDATE stored_sets SET members = 0",
    ] {
        let node = Node::new();
        node.import(&Doc::new(&alice, "/news", Public).write("One").blocks).import(&secret(&alice, "/plan").0.blocks);
        let ask = || told(&node.store.gate(), &public(), &whole(alice.principal()));
        let before = ask();
        node.operator().store_sets(alice.principal()).unwrap();
        node.checks_out();
        node.sqlite().execute_batch(damage).unwrap();
        assert!(node.operator().check(&mut |_| {}).unwrap().described[0].contains("a stored set"), "{damage}");
        node.operator().reindex(&mut |_| {}).unwrap();
        assert_eq!(ask(), before);
        node.operator().keep_sets(alice.principal(), false).unwrap();
        node.checks_out();
    }
}
