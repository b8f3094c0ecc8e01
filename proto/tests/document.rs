//! How Changes merge into a document, and how an edit becomes a Change.

mod support;

use proptest::prelude::*;
use scrim_proto::{
    Blob, Block, Cid, Millis, Signer,
    blob::{Body, Change, Content, Ipld, Op},
    block::{DAG_CBOR, SHA2_256},
    document::{self, Document, MAX_DEPTH},
    scene::{attribute, key},
};

type History = Vec<(Cid, Blob)>;

fn change(author: &str, ts: Millis, ops: Vec<Op>) -> (Cid, Blob) {
    let name = Block::new(DAG_CBOR, SHA2_256, format!("{author} {ts} {}", ops.len())).unwrap();
    (name.cid(), Blob { signer: key(author).principal(), ts, body: Body::Change(Change { ops, ..Change::default() }) })
}

fn strings(words: &str) -> Vec<String> {
    words.split_whitespace().map(str::to_owned).collect()
}

fn place(parent: &str, blocks: &str, after: &[u64]) -> Op {
    Op::MoveBlocks { parent: parent.into(), blocks: strings(blocks), after: after.to_vec() }
}

fn delete(blocks: &str) -> Op {
    Op::DeleteBlocks { blocks: strings(blocks) }
}

fn write(id: &str, text: &str) -> Op {
    Op::ReplaceBlock(Content { id: id.into(), ..paragraph(text) })
}

fn set(key: &str, value: impl Into<Ipld>) -> Op {
    Op::SetAttributes { block: String::new(), attrs: vec![(strings(key), value.into())] }
}

fn paragraph(text: &str) -> Content {
    Content { kind: "Paragraph".into(), text: text.into(), ..Content::default() }
}

fn paragraphs(words: &str) -> Vec<Content> {
    words.split_whitespace().map(paragraph).collect()
}

fn section(text: &str, children: Vec<Content>) -> Content {
    Content { kind: "Heading".into(), children, ..paragraph(text) }
}

fn actor(name: &str) -> u64 {
    key(name).principal().actor()
}

/// The tree of ids, as `a(b c) d`.
fn shape(history: History) -> String {
    fn show(blocks: &[Content]) -> String {
        let one = |block: &Content| match &block.children[..] {
            [] => block.id.clone(),
            children => format!("{}({})", block.id, show(children)),
        };
        blocks.iter().map(one).collect::<Vec<_>>().join(" ")
    }
    show(&Document::replay(history).blocks())
}

fn without_ids(blocks: Vec<Content>) -> Vec<Content> {
    let strip = |block: Content| Content { id: String::new(), children: without_ids(block.children), ..block };
    blocks.into_iter().map(strip).collect()
}

fn edit_ops(history: &History, prefix: &str, blocks: Vec<Content>) -> Vec<Op> {
    let mut count = 0;
    Document::replay(history.clone()).edit(None, blocks, || {
        count += 1;
        format!("{prefix}{count}")
    })
}

fn edited(history: &History, author: &str, ts: Millis, blocks: Vec<Content>) -> (Cid, Blob) {
    change(author, ts, edit_ops(history, &format!("{author}{ts}-"), blocks))
}

fn draft(blocks: Vec<Content>) -> History {
    vec![change("ann", 1, edit_ops(&Vec::new(), "b", blocks))]
}

#[test]
fn steps_within_an_op_are_numbered_by_triangular_numbers() {
    let first = change("ann", 1, vec![place("", "a b c d", &[]), place("", "own", &[3]), place("", "last", &[6])]);
    let second = change("bob", 2, vec![place("", "x", &[1, 7, actor("ann")]), place("", "no", &[1, 2, actor("ann")])]);
    assert_eq!(shape(vec![first, second]), "a b c own x d last");
}

#[test]
fn concurrent_runs_at_one_place_stay_whole_with_the_later_first() {
    let after_a = [1, 0, actor("ann")];
    let history = vec![
        change("ann", 1, vec![place("", "a z", &[])]),
        change("bob", 2, vec![place("", "b1 b2", &after_a)]),
        change("cat", 3, vec![place("", "c1 c2", &after_a)]),
    ];
    assert_eq!(shape(history), "a c1 c2 b1 b2 z");
}

#[test]
fn the_higher_actor_wins_a_tie() {
    let history = ["ann", "bob"].map(|name| change(name, 1, vec![attribute("name", name)]));
    let winner = if actor("ann") > actor("bob") { "ann" } else { "bob" };
    assert_eq!(Document::replay(history.into()).title(), winner);
}

#[test]
fn a_move_that_makes_a_cycle_does_nothing() {
    let history = vec![
        change("ann", 1, vec![place("", "a b", &[])]),
        change("ann", 2, vec![place("a", "b", &[])]),
        change("bob", 3, vec![place("b", "a", &[]), place("a", "a", &[])]),
    ];
    assert_eq!(shape(history), "a(b)");
}

#[test]
fn a_deleted_block_hides_its_children_and_still_anchors_moves() {
    let mut history = vec![
        change("ann", 1, vec![place("", "a b", &[]), place("a", "child", &[])]),
        change("ann", 2, vec![delete("a")]),
        change("bob", 3, vec![place("", "x", &[1, 0, actor("ann")])]),
    ];
    assert_eq!(shape(history.clone()), "x b");
    history.push(change("bob", 4, vec![place("b", "a", &[])]));
    assert_eq!(shape(history), "x b(a(child))");
}

#[test]
fn steps_that_cannot_apply_are_skipped() {
    let root_under_a = Op::MoveBlocks { parent: "a".into(), blocks: vec![String::new()], after: Vec::new() };
    let of_a_block = Op::SetAttributes { block: "a".into(), attrs: vec![(strings("name"), "no".into())] };
    let ops = vec![
        Op::Unknown,
        place("", "a", &[]),
        place("", "malformed", &[1, 2]),
        place("a", "other-list", &[1]),
        root_under_a,
        of_a_block,
        place("", "b", &[1]),
    ];
    let history = vec![change("ann", 1, ops), change("ann", -1, vec![place("", "early", &[])])];
    assert_eq!(Document::replay(history.clone()).title(), "");
    assert_eq!(shape(history), "a b");
}

#[test]
fn a_key_displaces_those_above_and_below_it() {
    let ops = vec![set("a b", 1), set("a c", 2), set("a", 3), set("a d", 4), set("e", 5), set("e", Ipld::Null)];
    let document = Document::replay(vec![change("ann", 1, ops)]);
    let values = ["a", "a.b", "a.c", "a.d", "e"].map(|key| document.attribute(key).cloned());
    assert_eq!(values, [None, None, None, Some(4.into()), None]);
}

#[test]
fn an_old_documents_title_counts_until_it_has_a_name() {
    let mut history = vec![change("ann", 2, vec![attribute("title", "old")])];
    assert_eq!(Document::replay(history.clone()).title(), "old");
    history.push(change("ann", 1, vec![attribute("name", "new")]));
    assert_eq!(Document::replay(history).title(), "new");
}

#[test]
fn plain_text_is_only_what_shows() {
    let document = Document::replay(vec![
        change("ann", 1, vec![place("", "a b", &[]), write("a", "old"), write("b", "gone"), write("loose", "unseen")]),
        change("ann", 2, vec![delete("b"), write("a", "new"), place("a", "c", &[]), write("c", "hi\u{fffc}there")]),
    ]);
    assert_eq!(document.plain_text(), "new\nhi there");
    assert_eq!(document::plain_text(&document.blocks()), document.plain_text());
}

#[test]
fn a_very_deep_tree_keeps_its_text_within_the_depth_limit() {
    // Built from the leaf upwards, so that no single move has a deep parent.
    let chain = (0..20_000).rev().flat_map(|n| {
        let parent = if n == 0 { String::new() } else { (n - 1).to_string() };
        [place(&parent, &n.to_string(), &[]), write(&n.to_string(), "x")]
    });
    let blocks = Document::replay(vec![change("ann", 1, chain.collect())]).blocks();
    assert_eq!(std::iter::successors(blocks.first(), |block| block.children.first()).count(), MAX_DEPTH);
    assert_eq!(document::plain_text(&blocks).lines().count(), 20_000);
}

#[test]
fn an_edit_touches_only_what_changed() {
    let history = draft(paragraphs("alpha beta gamma"));
    let ops = |words| edit_ops(&history, "n", paragraphs(words));
    let after = |index| [1, index, actor("ann")];
    assert_eq!(ops("alpha beta gamma"), []);
    assert_eq!(ops("alpha betas gamma"), [write("b2", "betas")]);
    assert_eq!(ops("alpha gamma"), [delete("b2")]);
    assert_eq!(ops("beta gamma alpha"), [place("", "b1", &after(3))]);
    assert_eq!(ops("alpha new betas gamma"), [place("", "n1", &after(0)), write("n1", "new"), write("b2", "betas")]);
}

#[test]
fn a_renamed_section_keeps_its_id_and_its_children() {
    let history = draft(vec![section("one", paragraphs("a b")), section("two", paragraphs("c"))]);
    let ops = edit_ops(&history, "n", vec![section("two", paragraphs("c")), section("first", paragraphs("a b"))]);
    assert!(matches!(&ops[..], [Op::MoveBlocks { .. }, Op::ReplaceBlock(block)] if block.id == "b1"), "{ops:?}");
}

#[test]
fn a_title_is_set_only_when_it_differs() {
    let document = Document::replay(vec![change("ann", 1, vec![attribute("name", "same")])]);
    assert_eq!(document.edit(Some("same"), Vec::new(), String::new), []);
    assert_eq!(document.edit(None, Vec::new(), String::new), []);
    assert_eq!(document.edit(Some("other"), Vec::new(), String::new), [attribute("name", "other")]);
}

#[test]
fn concurrent_edits_of_different_paragraphs_both_survive() {
    let base = draft(paragraphs("one two three"));
    let ann = edited(&base, "ann", 2, paragraphs("zero one! two three"));
    let bob = edited(&base, "bob", 3, paragraphs("one three? four"));
    assert_eq!(Document::replay([base, vec![ann, bob]].concat()).plain_text(), "zero\none!\nthree?\nfour");
}

#[test]
fn an_id_that_is_taken_is_never_used_again() {
    let mut history = vec![change("ann", 1, vec![place("x", "hidden", &[]), write("hidden", "secret")])];
    let ops = Document::replay(history.clone()).edit(None, paragraphs("a b c"), || "x".into());
    history.push(change("ann", 2, ops));
    assert_eq!(Document::replay(history).plain_text(), "a\nb\nc");
}

#[test]
fn more_siblings_than_one_op_can_number_keep_their_order() {
    let blocks: Vec<Content> = (0..70_000).map(|n| paragraph(&n.to_string())).collect();
    assert!(without_ids(Document::replay(draft(blocks.clone())).blocks()) == blocks);
}

fn trees() -> impl Strategy<Value = Vec<Content>> {
    let leaf = "[a-e]{0,2}".prop_map(|text| paragraph(&text));
    let block = leaf.prop_recursive(4, 24, 4, |inner| {
        ("[a-e]", prop::collection::vec(inner, 0..4)).prop_map(|(text, children)| section(&text, children))
    });
    prop::collection::vec(block, 0..6)
}

proptest! {
    #![proptest_config(support::seeded(96))]

    #[test]
    fn a_signed_edit_gives_exactly_the_tree_asked_for(versions in prop::collection::vec(trees(), 1..5)) {
        let mut history = History::new();
        for (tree, ts) in versions.into_iter().zip(1..) {
            let signed = Blob::sign(&key("ann"), ts, edited(&history, "ann", ts, tree.clone()).1.body).unwrap();
            history.push((signed.cid(), Blob::decode(signed.data()).unwrap().unwrap()));
            prop_assert_eq!(&without_ids(Document::replay(history.clone()).blocks()), &tree);
            prop_assert_eq!(edit_ops(&history, "n", tree), []);
        }
    }

    #[test]
    fn any_order_of_changes_gives_one_state_that_can_be_edited(
        [base, left, right, last] in [trees(), trees(), trees(), trees()],
        order in Just([0, 1, 2, 1]).prop_shuffle(),
    ) {
        let base = draft(base);
        let mut history = vec![base[0].clone(), edited(&base, "bob", 2, left), edited(&base, "cat", 2, right)];
        let shuffled = order.map(|index: usize| history[index].clone());
        prop_assert_eq!(Document::replay(shuffled.into()).blocks(), Document::replay(history.clone()).blocks());
        history.push(edited(&history, "ann", 3, last.clone()));
        prop_assert_eq!(without_ids(Document::replay(history).blocks()), last);
    }
}
