//! Paths with one NFC form: the same to whoever types them, closed together, and opened only as signed.

use scrim_storage::{Client, MaskState, MaskTarget};

use crate::scene::*;

const COMPOSED: &str = "/caf\u{e9}-cr\u{e8}me";
const DECOMPOSED: &str = "/cafe\u{301}-cre\u{300}me";
const MIXED: &str = "/caf\u{e9}-cre\u{300}me";
const ALL: [&str; 3] = [COMPOSED, DECOMPOSED, MIXED];

fn spelled(node: &Node, subject: &Subject, owner: &AccountKey, typed: &str) -> String {
    node.store.gate().view(subject).unwrap().spelled(&resource(owner, typed)).unwrap().path().to_owned()
}

#[test]
fn every_spelling_finds_a_document_for_those_alone_who_may_read_it() {
    let [alice, ..] = cast();
    for signed in ALL {
        let node = Node::new();
        node.import(&Doc::new(&alice, signed, Private).write("Text").blocks);
        for typed in ALL {
            let follow = |subject| node.store.gate().view(&subject).unwrap().follow(&resource(&alice, typed)).unwrap();
            assert_eq!(follow(who(&alice)).document().unwrap().resource.path(), signed);
            assert!(follow(public()).document().is_none());
            assert_eq!(spelled(&node, &who(&alice), &alice, &format!("{typed}/e\u{301}")), format!("{signed}/\u{e9}"));
            assert_eq!(spelled(&node, &public(), &alice, typed), COMPOSED, "a stranger learns no spelling");
        }
    }
}

#[test]
fn a_private_twin_hides_no_public_one_and_each_can_be_named() {
    let ([alice, ..], node) = (cast(), Node::new());
    node.import(&Doc::new(&alice, COMPOSED, Private).write("Secret").blocks);
    node.import(&Doc::new(&alice, DECOMPOSED, Public).write("News").blocks);
    assert_eq!(ALL.map(|typed| spelled(&node, &public(), &alice, typed)), [DECOMPOSED; 3]);
    assert_eq!(ALL.map(|typed| spelled(&node, &who(&alice), &alice, typed)), [COMPOSED, DECOMPOSED, COMPOSED]);
}

#[test]
fn a_path_with_documents_only_below_it_is_spelled_as_they_are() {
    let ([alice, ..], node) = (cast(), Node::new());
    node.import(&Doc::new(&alice, &format!("{DECOMPOSED}/menu"), Public).write("Text").blocks);
    let view = node.store.gate();
    let below = view.view(&public()).unwrap().documents_below(&resource(&alice, COMPOSED), Depth::Children).unwrap();
    assert_eq!(below.len(), 1);
}

#[test]
fn a_grant_opens_only_the_spelling_that_it_names() {
    let ([alice, bob, ..], node) = (cast(), Node::new());
    node.import(&[grant(&alice, bob.principal(), Writer, DECOMPOSED)]);
    assert_eq!(spelled(&node, &who(&bob), &alice, COMPOSED), DECOMPOSED, "a writer's typing leads into the grant");
    let [twin, granted] = [COMPOSED, DECOMPOSED].map(|path| Doc::new(&alice, path, Private).write("Text").blocks);
    node.import(&twin).import(&granted).opens(&who(&bob), &granted).refuses(&who(&bob), &twin);
}

#[test]
fn a_mask_and_an_exclusion_close_every_spelling_whichever_came_first() {
    let [alice, bob, carol, _] = cast();
    let twins = ALL.map(|path| Doc::new(&alice, path, Public).write("Text").blocks);
    let all = twins.concat();
    for (typed, retyped) in [(COMPOSED, DECOMPOSED), (DECOMPOSED, MIXED), (MIXED, COMPOSED)] {
        for early in 0..=twins.len() {
            let node = Node::new();
            let operator = node.operator();
            let exclude = |path| operator.exclude(&resource(&alice, path), &Client::Account(bob.principal()), None);
            let mask =
                |slug, state, path| operator.set_mask(slug, state, &[MaskTarget::Resource(resource(&alice, path))]);
            node.import(&twins[..early].concat());
            let exclusion = exclude(typed).unwrap();
            operator.open_mask(typed, "A notice").unwrap();
            mask(typed, MaskState::Restricted, typed).unwrap();
            node.import(&twins[early..].concat()).refuses(&who(&carol), &all).checks_out();

            mask(retyped, MaskState::Visible, retyped).unwrap();
            node.opens(&who(&carol), &all).refuses(&who(&bob), &all);
            assert_eq!(exclude(retyped).unwrap(), exclusion);
        }
    }
}

#[test]
fn an_excluded_writer_cannot_write_at_a_twin() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    node.import(&[grant(&alice, bob.principal(), Writer, "")]);
    node.operator().exclude(&resource(&alice, COMPOSED), &Client::Account(bob.principal()), None).unwrap();
    let [twin, other] = [DECOMPOSED, "/other"].map(|path| Doc::by(&bob, resource(&alice, path), Public).write("Text"));
    node.push(&[&twin.blocks[..], &other.blocks].concat());
    node.refuses(&public(), &twin.blocks).opens(&public(), &other.blocks).checks_out();
}
