//! Rule 9, for documents as the apps write them: moves, republishing, and one path used twice.

use std::ops::ControlFlow;

use proptest::prelude::*;
use scrim_proto::{
    Blob, Resource,
    blob::{Body, Comment, Redirect, Ref},
};
use scrim_storage::{Client, Destination, Error, MAX_REDIRECTS, MaskState, MaskTarget, Paging};

use crate::{model::Model, scene::*};

fn visitor() -> Subject {
    public().on_web()
}

impl Node {
    fn follow(&self, subject: &Subject, at: &Resource) -> Result<Destination, Error> {
        self.store.gate().view(subject).unwrap().follow(at)
    }

    /// Where a path leads, in a few words.
    fn leads(&self, subject: &Subject, at: &Resource) -> String {
        match self.follow(subject, at).unwrap() {
            Destination::Document(found) => format!("{} from {}", found.resource.path(), found.source.path()),
            Destination::Dangling(to) => format!("dangles at {}", to.path()),
            other => format!("{other:?}"),
        }
    }

    fn comments(&self, subject: &Subject, at: &Resource) -> Vec<Cid> {
        let comments = self.store.gate().view(subject).unwrap().comments(at).unwrap();
        comments.into_iter().map(|comment| comment.cid).collect()
    }

    /// The path and title of each result of a search, or with no query of the listing, read a result at a time.
    fn results(&self, subject: &Subject, query: Option<&str>) -> Vec<String> {
        self.operator().update_search(&mut |_| ControlFlow::Continue(())).unwrap();
        let (gate, mut paging, mut results) = (self.store.gate(), Paging::first(1), Vec::new());
        loop {
            let view = gate.view(subject).unwrap();
            let hits = match query {
                Some(query) => view.search(query, &paging).unwrap(),
                None => view.list_documents(None, Depth::Subtree, &paging).unwrap(),
            };
            results.extend(hits.results.iter().map(|hit| format!("{} {}", hit.resource.path(), hit.title)));
            paging.page = hits.next;
            if paging.page.is_none() {
                assert_eq!(hits.total, results.len() as u64);
                results.sort();
                return results;
            }
        }
    }
}

/// A public document, and a comment on it with an image, the comment first.
fn discussed(owner: &AccountKey, path: &str) -> (Doc, Vec<Block>) {
    let (doc, image) = (Doc::new(owner, path, Public).write("Otters"), file(path, 100));
    let comment = doc.comment(&key("bob"), Public, "A heron", &[image[0].cid()]);
    (doc, [vec![comment], image].concat())
}

const NONE: [&str; 0] = [];

#[test]
fn comments_and_their_images_follow_a_move_and_share_the_fate_of_the_document() {
    let [alice, ..] = cast();
    let (node, (doc, comment)) = (Node::home_of(&alice), discussed(&alice, "/old"));
    let (old, new) = (doc.resource.clone(), resource(&alice, "/new"));
    node.import(&doc.blocks).push(&comment);
    assert_eq!(node.results(&visitor(), Some("heron")), ["/old /old"]);

    let mut doc = doc.move_to(resource(&alice, "/between")).move_to(new.clone());
    node.import(&doc.blocks).opens(&visitor(), &comment);
    assert_eq!(node.leads(&visitor(), &old), "/new from /new");
    assert_eq!([&old, &new].map(|at| node.comments(&visitor(), at)), [[comment[0].cid()]; 2]);
    assert_eq!(node.results(&visitor(), Some("heron")), ["/new /old"]);
    assert_eq!(node.results(&visitor(), None), ["/new /old"]);

    doc.visibility = Private;
    node.import(&[doc.reference()]).refuses(&visitor(), &comment).opens(&public(), &comment);
    assert_eq!(node.results(&visitor(), Some("heron")), NONE);
    assert_eq!(node.results(&who(&alice), Some("heron")), ["/new /old"]);
    assert_eq!(node.comments(&who(&alice).on_web(), &new), [comment[0].cid()]);

    doc.visibility = Public;
    node.import(&[doc.reference()]).opens(&visitor(), &comment);
    node.import(&[doc.tombstone()]).refuses(&visitor(), &comment).checks_out();
}

#[test]
fn an_edit_or_a_deletion_at_any_of_its_paths_replaces_a_comment_that_has_moved() {
    let [alice, bob, ..] = cast();
    for path in ["/old", "/between", "/new"] {
        let (node, (doc, comment)) = (Node::home_of(&alice), discussed(&alice, "/old"));
        let doc = doc.move_to(resource(&alice, "/between")).move_to(resource(&alice, "/new"));
        let id = Blob::decode(comment[0].data()).unwrap().unwrap().record_id(comment[0].data());
        let edit = Comment { id, target: resource(&alice, path), ..doc.draft_comment(Public, "A stork", &[]) };
        let edited = sign(&bob, Body::Comment(edit.clone()));
        node.import(&doc.blocks).import(&comment).import(one(&edited));
        assert_eq!(node.comments(&visitor(), &doc.resource), [edited.cid()]);
        assert_eq!(["heron", "stork"].map(|word| node.results(&visitor(), Some(word)).len()), [0, 1]);

        node.import(&[sign(&bob, Body::Comment(Comment { body: Vec::new(), ..edit }))]).refuses(&visitor(), &comment);
        for subject in [visitor(), who(&alice).on_web()] {
            assert_eq!(node.comments(&subject, &doc.resource), []);
            assert_eq!(node.results(&subject, Some("stork")), NONE);
        }
    }
}

#[test]
fn a_later_unrelated_document_at_a_path_gets_only_the_comments_that_name_no_version() {
    let [alice, bob, ..] = cast();
    for generation in [1, 2] {
        let (node, (first, comment)) = (Node::home_of(&alice), discussed(&alice, "/p"));
        let on_path = sign(&bob, Body::Comment(Comment { version: vec![], ..first.draft_comment(Public, "Hi", &[]) }));
        node.import(&first.blocks).import(&comment).import(one(&on_path)).opens(&visitor(), &comment);
        assert_eq!(node.results(&visitor(), Some("heron")).len(), 1);

        node.import(&[first.tombstone()]);
        node.import(&Doc { generation, ..Doc::new(&alice, "/p", Public) }.write("Badgers").blocks);
        node.refuses(&visitor(), &comment).opens(&who(&alice).on_web(), &comment);
        for subject in [visitor(), who(&alice).on_web()] {
            assert_eq!(node.comments(&subject, &first.resource), [on_path.cid()]);
            assert_eq!(node.results(&subject, Some("heron")), NONE);
        }

        // The first history comes back, under a new generation.
        node.import(&Doc { generation: 3, ..first }.write("More otters").blocks).opens(&visitor(), &comment);
        assert_eq!(node.results(&visitor(), Some("heron")).len(), 1);
    }
}

#[test]
fn a_comment_does_not_tell_a_stranger_whether_a_private_version_is_held() {
    let [alice, _, _, mallory] = cast();
    let (node, doc) = (Node::home_of(&alice), Doc::new(&alice, "/p", Public).write("Otters"));
    let draft = Doc { visibility: Private, ..doc.clone() }.write("A draft");
    let guess = draft.comment(&mallory, Public, "A guess", &[]);
    node.import(&draft.blocks).import(&[doc.reference()]).push(one(&guess));
    node.opens(&visitor(), &doc.blocks).refuses(&visitor(), one(&guess));
    assert_eq!(node.comments(&who(&alice).on_web(), &doc.resource), [guess.cid()]);
}

#[test]
fn a_republished_document_is_shown_to_whoever_may_read_it_and_to_nobody_else() {
    let [alice, _, carol, _] = cast();
    let (node, (mut doc, _)) = (Node::home_of(&alice), discussed(&alice, "/original"));
    let (copy, both) = (resource(&carol, "/copy"), ["/copy /original", "/original /original"]);
    node.import(&[doc.republished_at(&carol, "/copy")]);
    assert_eq!(node.results(&visitor(), None), NONE);

    node.import(&doc.blocks);
    assert_eq!(node.leads(&visitor(), &copy), "/copy from /original");
    assert_eq!([None, Some("otters")].map(|query| node.results(&visitor(), query)), [both; 2]);
    let listed =
        node.store.gate().view(&visitor()).unwrap().list_documents(Some(&copy), Depth::Exact, &Paging::first(9));
    assert_eq!(listed.unwrap().total, 1);

    doc.visibility = Private;
    node.import(&doc.write("Secret badgers").blocks);
    for query in [None, Some("otters"), Some("badgers")] {
        assert_eq!([visitor(), who(&carol)].map(|subject| node.results(&subject, query)), [NONE; 2]);
        assert_eq!(node.results(&who(&alice), query), both);
    }
    assert_eq!(node.leads(&visitor(), &copy), "Nothing");
    assert_eq!(node.leads(&who(&carol).on_web(), &copy), "dangles at /original");
    assert_eq!(node.leads(&who(&alice).on_web(), &copy), "/copy from /original");
}

#[test]
fn redirects_are_followed_sixteen_times_and_never_in_a_circle() {
    let [alice, ..] = cast();
    let (node, (mut doc, comment)) = (Node::new(), discussed(&alice, "/0"));
    let at = |number: usize| resource(&alice, &format!("/{number}"));
    doc = (1..=MAX_REDIRECTS).map(at).fold(doc, Doc::move_to);
    node.import(&doc.blocks).import(&comment).opens(&visitor(), &comment);
    assert_eq!(node.leads(&visitor(), &at(0)), "/16 from /16");
    assert_eq!(node.comments(&visitor(), &at(16)).len(), 1);

    doc = doc.move_to(at(17));
    node.import(&doc.blocks).refuses(&visitor(), &comment);
    assert_eq!([0, 1].map(|start| node.leads(&visitor(), &at(start))), ["TooLong", "/17 from /17"]);
    assert_eq!(node.comments(&who(&alice), &at(17)), []);

    for to in [17, 15] {
        node.import(&[doc.redirect(&at(to), true)]);
        assert_eq!([14, 17].map(|start| node.leads(&visitor(), &at(start))), ["Loop"; 2]);
        assert_eq!(node.results(&who(&alice), None), NONE);
    }
}

#[test]
fn masks_and_exclusions_hold_at_both_ends_of_a_redirect() {
    let [alice, bob, _, mallory] = cast();
    let (doc, comment) = discussed(&alice, "/old");
    let (old, new) = (doc.resource.clone(), resource(&alice, "/new"));
    let doc = doc.move_to(new.clone());
    let node = || {
        let node = Node::home_of(&alice);
        node.import(&doc.blocks).import(&comment).import(&[doc.republished_at(&alice, "/copy")]);
        node
    };
    for end in [&old, &new] {
        let masked = node();
        masked.operator().open_mask("notice", "A notice").unwrap();
        masked.operator().set_mask("notice", MaskState::Restricted, &[MaskTarget::Resource(end.clone())]).unwrap();
        assert!(matches!(masked.follow(&visitor(), &old), Err(Error::Masked(_))));
        assert!(matches!(
            masked.store.gate().view(&visitor()).unwrap().comment(&comment[0].cid()),
            Err(Error::Masked(_))
        ));
        assert_eq!(masked.results(&visitor(), Some("heron")), NONE);
        assert_eq!(masked.results(&visitor(), None).len(), if *end == new { 0 } else { 2 });

        let (excluding, excluded) = (node(), who(&mallory).on_web());
        excluding.operator().exclude(end, &Client::Account(mallory.principal()), None).unwrap();
        excluding.refuses(&excluded, &comment).opens(&who(&bob).on_web(), &comment);
        assert_eq!(excluding.leads(&excluded, &old), "Nothing");
        assert_eq!(excluding.results(&excluded, Some("heron")), NONE);
    }

    let node = node();
    let own = Doc { resource: resource(&mallory, "/way-in"), author: mallory.clone(), ..doc.clone() };
    node.push(&[own.redirect(&new, false), own.comment(&mallory, Public, "A stork", &[])]);
    assert_eq!(node.comments(&visitor(), &new).len(), 2);
    node.operator().exclude(&new, &Client::Account(mallory.principal()), None).unwrap();
    assert_eq!(node.comments(&visitor(), &new), [comment[0].cid()]);
    assert_eq!(node.results(&visitor(), Some("stork")), NONE);
}

#[test]
fn a_change_to_a_document_writes_nothing_for_the_redirects_that_lead_to_it() {
    let [alice, _, _, mallory] = cast();
    let (node, (doc, _)) = (Node::home_of(&alice), discussed(&alice, "/news"));
    node.import(&doc.blocks).push(&Vec::from_iter((0..50).map(|n| doc.republished_at(&mallory, &format!("/{n}")))));
    assert_eq!(node.results(&visitor(), Some("otters")).len(), 51);
    let count = |sql: &str| node.sqlite().query_row(sql, (), |row| row.get::<_, i64>(0)).unwrap();
    assert_eq!(count("SELECT count(*) FROM search_entries"), 1);
    node.import(&[doc.tombstone()]);
    assert_eq!(count("SELECT count(*) FROM activity WHERE unsearched"), 1);
}

/// Refs of every kind and comments, on two histories at four paths, with times that tie.
fn tangle(dice: &mut Dice) -> (Vec<Resource>, Vec<Block>) {
    let [alice, bob, carol, _] = cast();
    let places = [(&alice, "/a"), (&alice, "/b"), (&alice, "/c"), (&carol, "/d")];
    let histories = ["/x", "/y"].map(|name| Doc::new(&alice, name, Public).change(vec![]));
    let mut blocks: Vec<Block> = histories.iter().flat_map(|doc| doc.blocks.clone()).collect();
    for number in 0..24 {
        let ((owner, path), (other, to)) = (dice.pick(&places), dice.pick(&places));
        let (doc, ts) = (&histories[usize::from(dice.one_in(4))], dice.below(4) as i64);
        let (at, head) = (resource(owner, path), dice.pick(&[doc.genesis, doc.head]));
        let visibility = if dice.one_in(7) { Private } else { Public };
        let (author, body) = if number % 2 == 0 {
            let version = if dice.one_in(5) { vec![] } else { vec![head] };
            (&bob, Body::Comment(Comment { target: at, version, ..doc.draft_comment(visibility, "A heron", &[]) }))
        } else {
            let redirect = dice.one_in(2).then(|| Redirect { to: resource(other, to), republish: dice.one_in(2) });
            let heads = if dice.one_in(8) == redirect.is_some() { vec![head] } else { vec![] };
            let (genesis, generation) = (doc.genesis, dice.pick(&[1, 1, 2]));
            (owner, Body::Ref(Ref { resource: at, genesis, heads, generation, capability: None, redirect, visibility }))
        };
        blocks.push(Blob::sign(author, ts, body).unwrap());
    }
    (places.map(|(owner, path)| resource(owner, path)).to_vec(), blocks)
}

/// All that a subject is told of some paths.
fn answers(node: &Node, subject: &Subject, places: &[Resource]) -> String {
    let paths: Vec<_> = places.iter().map(|at| (node.leads(subject, at), node.comments(subject, at))).collect();
    format!("{:?}", (paths, [None, Some("heron"), Some("x")].map(|query| node.results(subject, query))))
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn what_is_live_is_the_models_in_any_order_and_after_a_reindex(seed: u64) {
        let mut dice = Dice(seed);
        let (places, mut blocks) = tangle(&mut dice);
        let model = Model::of(&Vec::from_iter(blocks.iter().map(|block| (block.clone(), false))), &[], &[]);
        let live = cids(&blocks).into_iter().filter(|cid| model.may_read(None, cid, true)).collect();
        let (node, other) = (Node::new(), Node::new());
        other.take(Source::Pull, &blocks);
        dice.shuffle(&mut blocks);
        for batch in blocks.chunks(7) {
            node.take(Source::Pull, batch);
            node.results(&visitor(), None);
        }
        for _ in ["as it arrived", "after a reindex"] {
            prop_assert_eq!(&node.readable(&visitor(), &blocks), &live);
            for subject in [visitor(), who(&key("alice")).on_web(), who(&key("bob")).on_web()] {
                prop_assert_eq!(answers(&node, &subject, &places), answers(&other, &subject, &places));
            }
            node.operator().reindex(&mut |_| {}).unwrap();
        }
    }

    #[test]
    fn a_private_document_is_to_a_stranger_as_one_that_is_not_there(seed: u64) {
        let (places, blocks) = tangle(&mut Dice(seed));
        let (node, twin) = (Node::new(), Node::new());
        node.take(Source::Pull, &blocks);
        let is_private = |at: &Resource| {
            let state = node.operator().view().unwrap().document(at).unwrap();
            state.is_some_and(|state| state.visibility == Private)
        };
        let for_twin = |block: &&Block| match Blob::decode(block.data()).unwrap().unwrap().body {
            Body::Ref(to) => to.visibility == Public && !is_private(&to.resource),
            Body::Comment(comment) => comment.visibility == Public,
            _ => true,
        };
        twin.take(Source::Pull, &Vec::from_iter(blocks.iter().filter(for_twin).cloned()));
        prop_assert_eq!(answers(&node, &visitor(), &places), answers(&twin, &visitor(), &places));
    }
}
