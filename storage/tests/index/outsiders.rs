//! Rule 12: an outsider cannot come between members.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use scrim_proto::{
    Blob, Principal, Resource,
    blob::{Body, Comment, Profile},
    block::{DAG_PB, SHA2_256, cid_from_bytes},
    car, rbsr,
};
use scrim_storage::{Allowlist, HomeReason};

use crate::scene::*;

fn whole(space: Principal) -> Scope {
    Scope::of(Resource::home(space), Depth::Subtree)
}

/// What a peer that has nothing is told in a reconciliation.
fn set(node: &Node, space: Principal) -> BTreeSet<Cid> {
    let (gate, empty) = (node.store.gate(), rbsr::open(&rbsr::Set::default()));
    let answer = gate.view(&public()).unwrap().reconcile(&whole(space), &empty, &Mutex::default()).unwrap();
    answer.iter().flat_map(|range| &range.values).map(|cid| cid_from_bytes(cid).unwrap()).collect()
}

fn push(node: &Node, space: Principal) -> BTreeSet<Cid> {
    let gate = node.store.gate();
    gate.view(&public()).unwrap().announce(&whole(space), &mut Allowlist::default()).unwrap().into_iter().collect()
}

/// Whether a block is in a space's set, and in its push.
fn offered(node: &Node, owner: &AccountKey, block: &Block) -> [bool; 2] {
    [set, push].map(|offer| offer(node, owner.principal()).contains(&block.cid()))
}

fn bad_comment(doc: &Doc, author: &AccountKey) -> Block {
    let mut comment = doc.draft_comment(Public, "See this", &[]);
    comment.body[0].link = "ipfs://nonsense".into();
    sign(author, Body::Comment(comment))
}

#[test]
fn of_the_recorded_cases_just_the_harmless_ones_are_offered() {
    let vectors = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/vectors/outsiders");
    let archive = std::fs::read(format!("{vectors}.car")).unwrap();
    let (mut reader, mut blocks) = (car::CarReader::new(&archive[..]).unwrap(), Vec::new());
    while let Some(car::Section::Block(cid, data)) = reader.section().unwrap() {
        blocks.push(Block::verify(&cid, data).unwrap());
    }
    let owner = Blob::decode(blocks[0].data()).unwrap().unwrap().signer;
    for _ in ["forwards", "backwards"] {
        let node = Node::new();
        node.operator().set_home(owner, HomeReason::Host, true).unwrap();
        node.push(&blocks);
        let (set, push) = (set(&node, owner), push(&node, owner));
        assert!(set.is_subset(&push));
        let mut verdicts = [0, 0];
        for case in std::fs::read_to_string(format!("{vectors}.jsonl")).unwrap().lines() {
            let case: serde_json::Value = serde_json::from_str(case).unwrap();
            let cids: Vec<Cid> =
                case["cids"].as_array().unwrap().iter().map(|cid| cid.as_str().unwrap().parse().unwrap()).collect();
            // The reference stores that one, and the document's members can push it only without it.
            let takes = case["reference"] == "takes" && case["case"] != "hm link with a bad space";
            assert_eq!(cids.iter().all(|cid| push.contains(cid)), takes, "{case}");
            verdicts[usize::from(takes)] += 1;
        }
        assert_eq!(verdicts, [17, 28]);
        assert_eq!(node.operator().unportable_blobs().unwrap(), []);
        node.checks_out();
        blocks.reverse();
    }
}

#[test]
fn a_blob_that_is_left_out_stays_readable_and_takes_what_builds_on_it_along() {
    let [alice, bob, _, mallory] = cast();
    let (node, doc) = (Node::home_of(&alice), Doc::new(&alice, "/news", Public).write("One"));
    let bad = bad_comment(&doc, &mallory);
    let reply = |author| {
        sign(author, Body::Comment(Comment { thread_root: Some(bad.cid()), ..doc.draft_comment(Public, "No", &[]) }))
    };
    let (bobs, alices, plain) = (reply(&bob), reply(&alice), doc.comment(&mallory, Public, "Hello", &[]));
    node.import(&doc.blocks).push(&[bobs.clone(), alices.clone(), bad.clone(), plain.clone()]);
    for (block, expected) in [(&bad, false), (&bobs, false), (&alices, true), (&plain, true)] {
        assert_eq!(offered(&node, &alice, block), [expected; 2]);
        node.opens(&public(), one(block)).opens(&public().on_web(), one(block));
    }
    let exported = node.store.gate().view(&public()).unwrap().related(&whole(alice.principal())).unwrap().0;
    assert!(exported.contains(&bad.cid()));
    let listed = node.operator().unportable_blobs().unwrap();
    assert_eq!(listed.iter().map(|blob| blob.cid).collect::<Vec<_>>(), [alices.cid()]);
}

#[test]
fn a_members_own_is_offered_with_its_space_alone_and_is_listed() {
    let [alice, bob, carol, _] = cast();
    let (node, doc) = (Node::home_of(&alice), Doc::new(&alice, "/news", Public).write("One"));
    let bad = bad_comment(&doc, &bob);
    let carols = Doc::new(&carol, "/notes", Public).link("Bob says", &[bad.cid()]);
    node.import(&doc.blocks).import(&carols.blocks).push(one(&bad));
    assert_eq!(offered(&node, &alice, &bad), [false; 2]);

    node.push(&[grant(&alice, bob.principal(), Writer, "/other")]);
    assert_eq!(offered(&node, &alice, &bad), [true; 2]);
    assert_eq!(offered(&node, &carol, &bad), [false; 2]);
    let listed = node.operator().unportable_blobs().unwrap();
    assert_eq!((listed.len(), listed[0].cid, listed[0].signer), (1, bad.cid(), bob.principal()));
    assert!(listed[0].reason.contains("link"));
}

#[test]
fn a_profile_that_an_outsiders_agent_signed_is_offered_only_behind_its_capability() {
    let [alice, bob, browser, _] = cast();
    let profile = || {
        sign(
            &browser,
            Body::Profile(Profile { name: "Bob".into(), account: Some(bob.principal()), ..Profile::default() }),
        )
    };
    let (early, agency, late) = (profile(), grant(&bob, browser.principal(), Agent, ""), profile());
    let (node, doc) = (Node::home_of(&alice), Doc::new(&alice, "/news", Public).write("One"));
    let comment = doc.comment(&bob, Public, "Hello", &[early.cid(), late.cid()]);
    node.import(&doc.blocks).push(&[early.clone(), agency, late.clone(), comment]);
    assert_eq!([&early, &late].map(|profile| offered(&node, &alice, profile)), [[false, false], [false, true]]);
    assert_eq!([&early, &late].map(|profile| offered(&node, &bob, profile)), [[true; 2]; 2]);
}

#[test]
fn a_files_node_in_an_unusual_order_is_not_offered() {
    let [alice, _, _, mallory] = cast();
    let (node, doc, image) =
        (Node::home_of(&alice), Doc::new(&alice, "/news", Public).write("One"), file("map", 300_000));
    // Its links, its data, and its first link again.
    let usual = image[0].data();
    let unusual = Block::new(DAG_PB, SHA2_256, [usual, &usual[..2 + usize::from(usual[1])]].concat()).unwrap();
    node.import(&doc.blocks).push(&[doc.comment(&mallory, Public, "Look", &[image[0].cid(), unusual.cid()])]);
    node.push(&[&image[..], one(&unusual)].concat());
    node.opens(&public(), one(&unusual));
    assert_eq!([&image[0], &unusual].map(|block| offered(&node, &alice, block)), [[true; 2], [false; 2]]);
}
