//! Rule 3: any order, one result.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use scrim_proto::{
    Kind,
    blob::{Body, Profile},
};
use scrim_storage::{Client, HomeReason, Store};

use crate::{
    model::{Excluded, Model},
    scene::*,
};

/// Holds a node's index to the model, for every CID that the world names and every account.
#[track_caller]
fn agrees(node: &Node, model: &Model, world: &World) {
    for (cid, info) in world.names.iter().zip(node.operator().inspect(&world.names).unwrap()) {
        let expected = (model.statuses.get(cid).copied().unwrap_or(Status::Missing), model.visibility(cid));
        assert_eq!((info.status, (info.public, info.spaces.iter().copied().collect())), expected, "{cid}");
        assert_eq!(info.void, model.void.contains(cid), "{cid}");
    }
    for space in world.accounts() {
        assert_eq!(node.store.sites().url(space).unwrap(), model.site(space));
    }
    for account in world.accounts().into_iter().map(Some).chain([None]) {
        for on_web in [false, true] {
            let subject = account.map_or_else(public, Subject::account);
            let subject = if on_web { subject.on_web() } else { subject };
            let expected: Vec<bool> = world.names.iter().map(|cid| model.may_read(account, cid, on_web)).collect();
            assert_eq!(
                node.store.gate().view(&subject).unwrap().readable(&world.names).unwrap(),
                expected,
                "{subject:?}"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn the_index_is_the_fixed_point_for_any_order_batching_and_restart(seed: u64) {
        let mut world = World::new(seed, 50);
        world.churn(20);
        let (accounts, trusted) = (world.accounts(), world.dice.pick(&[1000, 4, 2]));
        let mut arrivals: Vec<(Block, bool)> = Vec::new();
        for block in &world.blocks {
            // Some blobs come twice, from a peer and from the operator, in either order.
            arrivals.extend((0..=usize::from(world.dice.one_in(6))).map(|_| (block.clone(), world.dice.one_in(trusted))).collect::<Vec<_>>());
        }
        world.dice.shuffle(&mut arrivals);
        let (mut node, mut homes, mut approved) = (Node::new(), BTreeSet::new(), BTreeSet::new());
        let mut exclusions: BTreeMap<i64, Excluded> = BTreeMap::new();
        let mut arrived = 0;
        for batch in world.dice.batches(&arrivals) {
            for run in batch.chunk_by(|a, b| a.1 == b.1) {
                let blocks: Vec<Block> = run.iter().map(|(block, _)| block.clone()).collect();
                node.take(if run[0].1 { Source::Operator } else { Source::Pull }, &blocks);
            }
            arrived += batch.len();
            if world.dice.below(50) < batch.len() {
                let account = world.dice.pick(&accounts);
                let from = resource(&world.keys[world.dice.pick(&[0, 0, 0, 1])], world.dice.pick(&["", "", "/a", "/c"]));
                let id = node.operator().exclude(&from, &Client::Account(account), None).unwrap();
                exclusions.entry(id).or_insert_with(|| Model::of(&arrivals[..arrived], &[], &[]).exclusion(account, from));
            }
            if world.dice.below(150) < batch.len() && let Some((id, _)) = exclusions.pop_first() {
                node.operator().remove_exclusion(id).unwrap();
            }
            if world.dice.one_in(4) {
                node = node.restart();
            }
            let (space, home) = (world.dice.pick(&accounts[..2]), !world.dice.one_in(3));
            node.operator().set_home(space, HomeReason::Join, home).unwrap();
            if home { homes.insert(space) } else { homes.remove(&space) };
            let (anchor, approve) = (world.dice.pick(&world.names), !world.dice.one_in(4));
            if node.operator().approve(&anchor, approve).is_ok() {
                if approve { approved.insert(anchor) } else { approved.remove(&anchor) };
            }
        }
        let exclusions = Vec::from_iter(exclusions.into_values());
        let model = Model::excluding(&arrivals, &Vec::from_iter(homes), &Vec::from_iter(approved), &exclusions);
        agrees(&node, &model, &world);
        node.checks_out();
        node.operator().reindex(&mut |_| {}).unwrap();
        agrees(&node, &model, &world);
    }

    #[test]
    fn outside_the_home_spaces_each_grant_and_revocation_leaves_the_fixed_point(seed: u64) {
        let mut world = World::new(seed, 0);
        let paths = ["", "/a", "/a/b", "/a/b/c", "/a-", "/a0", "/c"];
        let (keys, dice) = (world.keys[..4].to_vec(), &mut world.dice);
        let doc = Doc::new(&keys[0], "/a", Public);
        let mut blocks = doc.blocks.clone();
        for generation in 0..20 {
            let resource = resource(&keys[dice.pick(&[0, 0, 0, 1])], dice.pick(&paths));
            let page = Doc { author: dice.pick(&keys), resource, generation, ..doc.clone() };
            blocks.extend([page.reference(), page.comment(&dice.pick(&keys), Public, "Hello", &[])]);
        }
        let node = Node::new();
        for _ in 0..4 {
            let other = Some(dice.pick(&keys).principal());
            let profile = Profile { name: "A name".into(), account: other, ..Profile::default() };
            blocks.push(sign(&dice.pick(&keys), Body::Profile(profile)));
            // The model knows no alias, so only `check` looks at these.
            node.push(&[sign(&dice.pick(&keys), Body::Profile(Profile { alias: other, ..Profile::default() }))]);
        }
        let mut later = Vec::new();
        for _ in 0..20 {
            let (issuer, role, path) =
                if dice.one_in(3) { (dice.pick(&keys), Agent, "") } else { (keys[0].clone(), Writer, dice.pick(&paths)) };
            let given = grant(&issuer, dice.pick(&keys).principal(), role, path);
            later.push(revoke(&issuer, &given));
            if dice.one_in(3) { later.push(given) } else { blocks.push(given) }
        }
        dice.shuffle(&mut later);
        node.take(Source::Pull, &blocks);
        let mut arrivals = Vec::from_iter(blocks.into_iter().map(|block| (block, false)));
        let mut exclusions = Vec::new();
        for (index, batch) in later.chunks(dice.pick(&[1, 1, 3])).enumerate() {
            if index < 3 && dice.one_in(4) {
                let (account, from) = (dice.pick(&keys).principal(), resource(&keys[0], dice.pick(&paths[index..=index])));
                node.operator().exclude(&from, &Client::Account(account), None).unwrap();
                exclusions.push(Model::of(&arrivals, &[], &[]).exclusion(account, from));
            }
            let page = Doc { author: dice.pick(&keys), resource: resource(&keys[0], dice.pick(&paths)), ..doc.clone() };
            let batch = [batch, &[page.reference(), page.comment(&dice.pick(&keys), Public, "Hello", &[])]].concat();
            node.push(&batch);
            arrivals.extend(batch.into_iter().map(|block| (block, false)));
            if index % 4 == 3 {
                let model = Model::excluding(&arrivals, &[], &[], &exclusions);
                let names = Vec::from_iter(arrivals.iter().map(|(block, _)| block.cid()));
                for (cid, info) in names.iter().zip(node.operator().inspect(&names).unwrap()) {
                    prop_assert_eq!((info.status, info.void), (model.statuses[cid], model.void.contains(cid)), "{}", cid);
                }
            }
        }
        node.checks_out();
    }

    #[test]
    fn a_set_that_is_kept_up_to_date_equals_one_built_anew(seed: u64) {
        let mut world = World::new(seed, 60);
        world.churn(12);
        let (node, mut blocks) = (Node::home_of(&world.keys[0]), world.blocks.clone());
        world.dice.shuffle(&mut blocks);
        let mut asked = Vec::new();
        for index in 0..6 {
            let scope = Scope::of(world.resource(), world.dice.pick(&[Depth::Exact, Depth::Children, Depth::Subtree, Depth::Subtree]));
            let scope = if world.dice.one_in(6) { scope.only(Kind::Comment) } else { scope };
            asked.push((world.keys.get(index).map_or_else(public, who), scope));
        }
        for batch in blocks.chunks(6) {
            node.take(Source::Pull, batch);
            if world.dice.one_in(12) {
                let account = Client::Account(world.dice.pick(&world.keys[1..]).principal());
                node.operator().exclude(&resource(&world.keys[0], world.dice.pick(&["", "/a"])), &account, None).unwrap();
            }
            let gates = [node.store.gate(), Store::follow(node.folder.path()).unwrap().gate()];
            for (subject, scope) in &asked {
                let [kept, anew] = gates.each_ref().map(|gate| gate.view(subject).unwrap().fingerprint(scope).unwrap());
                prop_assert_eq!(kept, anew);
            }
        }
    }
}

#[test]
fn a_new_blob_does_not_rebuild_a_set() {
    let [alice, bob, carol, _] = cast();
    let (doc, node) = (Doc::new(&alice, "/news", Public).write("One"), Node::home_of(&alice));
    let (gate, scope) = (node.store.gate(), Scope::of(resource(&alice, ""), Depth::Subtree));
    node.import(&doc.blocks);
    let mut seen = BTreeSet::from([gate.view(&public()).unwrap().fingerprint(&scope).unwrap()]);
    for blocks in [
        doc.clone().attach("Two", &file("map", 300_000)).blocks,
        vec![doc.comment(&bob, Public, "Hello", &[])],
        vec![grant(&alice, carol.principal(), Writer, "")],
    ] {
        node.push(&blocks);
        assert!(seen.insert(gate.view(&Subject::peer("another")).unwrap().fingerprint(&scope).unwrap()));
    }
    assert_eq!(gate.cache_counts()[1], ("sets", 3, 1));
}

#[test]
fn a_long_history_settles_newest_first_on_a_small_stack() {
    let [alice, ..] = cast();
    let mut blocks = (0..3000).fold(Doc::new(&alice, "/log", Private), |doc, _| doc.change(vec![])).publish().blocks;
    blocks.reverse();
    let settle = move || {
        let node = Node::new();
        blocks.chunks(1000).for_each(|batch| _ = node.import(batch));
        node.opens(&who(&alice), &blocks).refuses(&public(), &blocks);
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(settle).unwrap().join().unwrap();
}
