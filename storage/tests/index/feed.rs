//! An import whose batches share transactions gives what it would if each had its own.

use std::{collections::VecDeque, time::Duration};

use scrim_storage::{Outcome, Pushers, Verified, internal::Feed};

use crate::scene::*;

/// Batches that are all at hand, and what it has heard of each transaction.
#[derive(Default)]
struct Batches {
    left: VecDeque<Vec<Block>>,
    heard: Vec<Vec<Outcome>>,
}

impl Feed for Batches {
    fn next(&mut self, _: Option<Duration>) -> Option<Vec<Verified>> {
        Some(self.left.pop_front()?.into_iter().map(Verified::new).collect())
    }

    fn stored(&mut self, outcomes: Vec<Outcome>) {
        self.heard.push(outcomes);
    }
}

impl Batches {
    fn of(batches: &[Vec<Block>]) -> Self {
        Self { left: batches.iter().cloned().collect(), heard: Vec::new() }
    }

    fn sizes(&self) -> Vec<usize> {
        self.heard.iter().map(Vec::len).collect()
    }
}

#[test]
fn a_file_that_comes_before_its_document_gets_in_however_much_was_refused_before() {
    let [alice, ..] = cast();
    let batch = |number: usize| {
        let (junk, photo) = (file(&format!("junk {number}"), 10), file(&format!("photo {number}"), 10));
        let page = Doc::new(&alice, &format!("/{number}"), Public).link("A photo", &cids(&photo));
        [junk, photo, page.blocks].concat()
    };
    let batches = Vec::from_iter((0..6).map(batch));
    let [node, twin] = [(); 2].map(|()| Node::home_of(&alice));
    for node in [&node, &twin] {
        node.operator().update_policy(|policy| policy.pushers = Pushers::Home).unwrap();
    }
    let mut feed = Batches::of(&batches);
    node.operator().store_feed(&Source::Push("a".into()), &mut feed).unwrap();
    assert_eq!(feed.heard.concat(), Vec::from_iter(batches.iter().flat_map(|batch| twin.push(batch))));
    for batch in &batches {
        node.refuses(&public(), &batch[..1]).opens(&public(), &batch[1..]);
    }
    node.checks_out();
}

#[test]
fn a_transaction_ends_with_a_revocation_or_a_batch_that_has_nothing_new() {
    let [alice, bob, ..] = cast();
    let (node, (plan, photo)) = (Node::home_of(&alice), secret(&alice, "/plan"));
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    node.import(&plan.blocks).import(one(&to_bob)).opens(&who(&bob), &photo);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| file(name, 10));
    let mut feed = Batches::of(&[a, vec![revoke(&alice, &to_bob)], b, c, Vec::new(), d]);
    node.operator().store_feed(&Source::Operator, &mut feed).unwrap();
    assert_eq!(feed.sizes(), [2, 2, 1]);
    node.refuses(&who(&bob), &photo).opens(&who(&alice), &photo).checks_out();
}

#[test]
fn nothing_of_a_transaction_that_fails_is_counted_or_kept() {
    let [alice, ..] = cast();
    let (node, photo) = (Node::home_of(&alice), file("photo", 100_000));
    let page = Doc::new(&alice, "/news", Public).link("A photo", &cids(&photo));
    let batches = [photo, page.blocks];
    // As a full disk would, this fails the second batch.
    let full = "CREATE TRIGGER full BEFORE INSERT ON documents BEGIN SELECT raise(ABORT, 'full'); END";
    node.sqlite().execute(full, ()).unwrap();
    let mut feed = Batches::of(&batches);
    node.operator().store_feed(&Source::Operator, &mut feed).unwrap_err();
    assert_eq!((feed.sizes(), node.operator().totals().unwrap().0), (vec![], 0));
    node.sqlite().execute("DROP TRIGGER full", ()).unwrap();
    let mut feed = Batches::of(&batches);
    node.operator().store_feed(&Source::Operator, &mut feed).unwrap();
    assert_eq!(feed.sizes(), [batches.concat().len()]);
    node.opens(&public(), &batches.concat()).checks_out();
}
