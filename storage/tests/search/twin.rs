//! A subject gets the same answers from a node as from a twin that never held what the subject may not read.

use std::cell::Cell;

use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed, TestRunner},
};

use super::*;

const WORDS: &[&str] = &["otter", "badger", "heron", "猫"];
/// Walt writes at the root of Alice's space and Pat at one path. Bob has a space of his own, and Carol comments.
const READERS: &[&str] = &["public", "mallory", "alice", "walt", "pat", "bob", "carol"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fate {
    Public,
    PrivatelyBranched,
    Private,
    Unpublished,
    Masked,
    Excluded,
}

#[derive(Debug, Clone)]
struct Story {
    owner: &'static str,
    fate: Fate,
    /// If set, the comments were written at another path, which now redirects to it. `true` republishes it there.
    redirected: Option<bool>,
    texts: [String; 2],
    /// Carol's comments, each with its versions in order. A later version with no text is a deletion.
    comments: Vec<Vec<(Visibility, Option<String>)>>,
}

fn text(most: usize) -> impl Strategy<Value = String> {
    vec(select(WORDS), 1..=most).prop_map(|words| words.join(" "))
}

fn story() -> impl Strategy<Value = Story> {
    let fates =
        &[Fate::Public, Fate::PrivatelyBranched, Fate::Private, Fate::Unpublished, Fate::Masked, Fate::Excluded];
    let version = (select(&[Public, Private][..]), proptest::option::weighted(0.8, text(4)));
    let owner = select(&["alice", "alice", "bob"][..]);
    (owner, select(&fates[..]), any::<Option<bool>>(), [text(8), text(4)], vec(vec(version, 1..4), 0..3))
        .prop_map(|(owner, fate, redirected, texts, comments)| Story { owner, fate, redirected, texts, comments })
}

/// Tells a story on a node, and returns its blocks in groups, each with whether the reader may read it.
fn tell(story: &Story, path: &str, reader: &str, node: &Site) -> Vec<(bool, Vec<Block>)> {
    let Story { owner, fate, redirected, texts, comments } = story;
    let member = reader == *owner || *owner == "alice" && (reader == "walt" || reader == "pat" && path == "/p0");
    let known = !matches!(fate, Fate::Masked | Fate::Excluded);
    let live = !matches!(fate, Fate::Private | Fate::Unpublished);
    let mut doc = Doc::new(&key(owner), path, if *fate == Fate::Private { Private } else { Public }).write(&texts[0]);
    let mut groups = Vec::new();
    let mut hidden = doc.clone();
    (hidden.visibility, hidden.blocks) = (Private, Vec::new());
    let hidden = hidden.write(&texts[1]);
    match fate {
        Fate::Public => {}
        Fate::PrivatelyBranched => {
            groups.push((member, hidden.blocks.clone()));
            doc = doc.publish();
        }
        Fate::Private | Fate::Unpublished => doc.blocks.extend(hidden.blocks.clone()),
        Fate::Masked => node.mask(&path[1..], MaskTarget::Resource(doc.resource.clone())),
        Fate::Excluded => {
            _ = node.store.operator().exclude(&doc.resource, &"127.0.0.9".parse().unwrap(), None).unwrap()
        }
    }
    if *owner == "alice" {
        groups.push((true, vec![pointer("mallory", path, &hidden)]));
    }
    let mut discussed = doc.clone();
    if let Some(republish) = *redirected {
        discussed.resource = scene::resource(&key(owner), &format!("{path}/old"));
        groups.push((true, vec![discussed.redirect(&doc.resource, republish)]));
    }
    for versions in comments {
        let mut first: Option<Block> = None;
        for (visibility, text) in versions {
            let block = match &first {
                Some(first) => edit(&discussed, &key("carol"), first, *visibility, text.as_deref()),
                None => discussed.comment(&key("carol"), *visibility, text.as_deref().unwrap_or("otter"), &[]),
            };
            first.get_or_insert_with(|| block.clone());
            let for_outsider = if *visibility == Public { live } else { reader == "carol" };
            groups.push((known && (member || for_outsider), vec![block]));
        }
    }
    groups.push((known && (member || live), doc.blocks));
    groups
}

#[test]
fn every_page_is_the_same_on_a_twin_that_holds_only_what_the_subject_may_read() {
    let config = Config { cases: 40, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() };
    let (found, withheld) = (Cell::new(0), Cell::new(0));
    let cases = (vec(story(), 3..8), select(READERS), vec(text(2), 3), 1..4_usize, any::<u64>());
    let outcome = TestRunner::new(config).run(&cases, |(stories, reader, queries, limit, lateness)| {
        let (node, twin) = (Site::new(), Site::new());
        let mut subject = if reader == "public" { public() } else { who(reader) };
        subject.addresses.insert("127.0.0.9".parse().unwrap());
        let grants = [("walt", ""), ("pat", "/p0")]
            .map(|(name, path)| scene::grant(&key("alice"), key(name).principal(), Role::Writer, path));
        let mut groups = vec![(true, grants.to_vec())];
        for (index, story) in stories.iter().enumerate() {
            groups.extend(tell(story, &format!("/p{index}"), reader, &node));
        }
        let readable: Vec<Block> = groups.iter().filter(|group| group.0).flat_map(|group| group.1.clone()).collect();
        twin.add(&readable);

        // The node gets its blobs in another order, and some hidden ones only after its update.
        let (mut early, mut late) = (Vec::new(), Vec::new());
        for (index, (readable, blocks)) in groups.into_iter().enumerate().rev() {
            let is_late = !readable && lateness >> (index % 64) & 1 == 1;
            if is_late { &mut late } else { &mut early }.extend(blocks);
        }
        node.add(&early);
        node.receive(&late);
        for _ in ["before", "after"] {
            for query in queries.iter().map(|query| Some(query.as_str())).chain([None]) {
                let [ours, twins] = [&node, &twin].map(|site| site.pages(Some(&subject), query, limit));
                prop_assert_eq!(serde_json::json!(ours), serde_json::json!(twins), "{:?}", query);
                found.set(found.get() + ours[0].total);
                withheld.set(withheld.get() + node.pages(None, query, 100)[0].total.saturating_sub(ours[0].total));
            }
            node.update();
        }
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    assert!(found.get() > 500 && withheld.get() > 500, "the scenes are too thin: {found:?}, {withheld:?}");
}
