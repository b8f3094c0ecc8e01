//! No edit is lost: `publish` merges a file with what has happened since it was made.

use std::fs;

use scrim_node::{Draft, Error, Node};
use scrim_proto::blob::{Content, Op};

use super::*;

const FIRST: &str = "# Plan\n\none\n\ntwo\n";
const BOBS: &str = "# Plan\n\none\n\ntwo\n\nBob adds this\n";

/// Ann's node, on which she has published `plan.md`, and which has since got Bob's edit from his.
struct Shared {
    ann: Scrim,
    page: String,
    first: String,
}

impl Shared {
    fn after(bobs_text: &str) -> Self {
        let ((ann, space), bob) = (anns(), Scrim::new());
        let page = format!("{space}/plan");
        ann.ok(&["grant", &account(&bob.add_key("bob"))]);
        ann.write("plan.md", FIRST);
        let first = text(&ann.ok(&["publish", "plan.md", "--path", "/plan", "--private"]), "version").to_owned();
        copy(&ann, &bob);
        bob.ok(&["cat", &page, "-o", "his.md"]);
        bob.write("his.md", bobs_text);
        bob.ok(&["publish", "his.md", "--path", "/plan", "--space", &space]);
        copy(&bob, &ann);
        Self { ann, page, first }
    }

    fn publishing<'a>(&self, file: &'a str, text: &str, flags: &[&'a str]) -> Vec<&'a str> {
        self.ann.write(file, text);
        [&["publish", file, "--path", "/plan"], flags].concat()
    }

    /// Publishes a text from a file, and returns the document's.
    #[track_caller]
    fn publish(&self, file: &str, text: &str, flags: &[&str]) -> String {
        self.ann.ok(&self.publishing(file, text, flags));
        cat(&self.ann, &self.page, &[]).unwrap()
    }
}

#[test]
fn a_colleagues_paragraph_stays_whenever_the_owners_file_has_never_had_it() {
    let mut shared = Shared::after(BOBS);
    let ran = shared.ann.run(&shared.publishing("plan.md", FIRST, &[]));
    assert_eq!((&ran.lines()[0]["changed"], &ran.lines()[0]["kept"]), (&json!(false), &json!(1)));
    assert!(ran.stderr.contains("keeps edits to 1 block"), "{ran:?}");

    // Each round ends with a `cat` into a pipe, which is only a look.
    let round = |shared: &Shared, file, word| {
        assert_eq!(shared.publish(file, &FIRST.replace("one", word), &[]), BOBS.replace("one", word), "{file}");
    };
    round(&shared, "plan.md", "edited");
    shared.ann.start(&[]);
    round(&shared, "plan.md", "served");
    fs::rename(shared.ann.path("plan.md"), shared.ann.path("renamed.md")).unwrap();
    round(&shared, "renamed.md", "renamed");
    round(&shared, "copy.md", "copied");
    fs::remove_file(shared.ann.path("data/origins.db")).unwrap();
    round(&shared, "copy.md", "forgotten");
    assert_eq!(shared.ann.ok(&["check"])["problems"], 0);
}

#[test]
fn a_paragraph_goes_when_it_is_removed_from_a_file_that_had_it() {
    let to_file = |shared: &Shared| drop(shared.ann.ok(&["cat", &shared.page, "-o", "plan.md"]));
    let redirected = |shared: &Shared| {
        let file = fs::File::create(shared.ann.path("plan.md")).unwrap();
        assert!(shared.ann.command(&["cat", &shared.page]).stdout(file).status().unwrap().success());
    };
    for fetch in [&to_file as &dyn Fn(&Shared), &redirected] {
        let shared = Shared::after(BOBS);
        fetch(&shared);
        assert_eq!(fs::read_to_string(shared.ann.path("plan.md")).unwrap(), BOBS);
        assert_eq!(shared.publish("plan.md", FIRST, &[]), FIRST);
    }
}

#[test]
fn the_flags_say_which_version_a_file_came_from() {
    let shared = Shared::after(BOBS);
    let latest = text(&shared.ann.ok(&["cat", &shared.page, "-o", "new.md"]), "version").to_owned();
    assert_eq!(shared.publish("new.md", FIRST, &["--base", &shared.first]), BOBS);
    refuses(&shared.ann, &shared.publishing("new.md", FIRST, &["--base", &file_cid("x")]), "is no version of");
    assert_eq!(shared.publish("plan.md", FIRST, &["--base", &latest]), FIRST);
    assert_eq!(Shared::after(BOBS).publish("plan.md", FIRST, &["--replace"]), FIRST);
}

#[test]
fn a_conflict_stops_the_write_and_each_advice_settles_it_without_other_loss() {
    let his = BOBS.replace("one", "Bob's one");
    for (file, word, flags) in [("plan.md", "Ann's one", &["--keep-mine"][..]), ("copy.md", "Bob's one", &[])] {
        let shared = Shared::after(&his);
        shared.ann.write("a.png", "image");
        let args = shared.publishing(file, &format!("{}\n![a](a.png)", FIRST.replace("one", "Ann's one")), &["--yes"]);
        refuses(&shared.ann, &args, "\"code\":\"conflict\"");
        shared.ann.fails(1, &args, "before | one\n      file | Ann's one\n  document | Bob's one\n");
        assert_eq!(cat(&shared.ann, &shared.page, &[]).unwrap(), his);
        assert_eq!(shared.publish(file, &FIRST.replace("one", word), flags), BOBS.replace("one", word));
    }
}

#[test]
fn an_unrelated_file_does_not_replace_anothers_document_unless_told_to() {
    let (node, space) = anns();
    node.ok(&["grant", &account(&node.add_key("bob")), "--key", "ann"]);
    publish(&node, "/plan", FIRST, &[]);
    let as_bob = ["--key", "bob", "--space", &space, "--replace"];
    refuses(&node, &publishing(&node, "/plan", "Shopping", &as_bob[..4]), "or say --replace");
    publish(&node, "/plan", "Shopping", &as_bob);
    assert_eq!(cat(&node, &format!("{space}/plan"), &[]).unwrap(), "Shopping\n");
}

#[test]
fn an_embed_and_an_images_width_survive_cat_and_publish() {
    let (node, space) = anns();
    let block = |id: &str, kind: &str, link: &str, key: &str| Content {
        id: id.into(),
        kind: kind.into(),
        link: link.into(),
        attributes: [(key.to_owned(), 300.into())].into(),
        ..Content::default()
    };
    let blocks = [block("e", "Embed", &space, "view"), block("i", "Image", "https://example.org/a.png", "width")];
    let place = Op::MoveBlocks { parent: String::new(), blocks: vec!["e".into(), "i".into()], after: Vec::new() };
    let ops = blocks.iter().cloned().map(Op::ReplaceBlock).chain([place]).collect();
    node.import(&Doc::new(&scene::key("ann"), "/page", Public).change(ops).publish().blocks);
    let printed = cat(&node, &format!("{space}/page"), &[]).unwrap();
    assert_eq!(publish(&node, "/page", &printed, &[])["changed"], false);
    publish(&node, "/page", &format!("{printed}\nMore\n"), &[]);

    let read = async {
        let library = Node::open(node.path("data")).await.unwrap();
        library.operator_viewer().document(&format!("{space}/page").parse().unwrap()).await.unwrap().unwrap()
    };
    let now = tokio::runtime::Runtime::new().unwrap().block_on(read).content.blocks();
    assert_eq!((&now[..2], &*now[2].text), (&blocks[..], "More"));
}

#[test]
fn an_edit_too_large_for_one_change_is_split() {
    let (node, space) = anns();
    let page = format!("{space}/page");
    for (digits, changes) in [("012", 2), ("345", 4)] {
        let fences =
            Vec::from_iter(digits.chars().map(|digit| format!("```\n{}\n```\n", digit.to_string().repeat(800_000))));
        publish(&node, "/page", &fences.join("\n"), &["--private"]);
        assert!(cat(&node, &page, &[]).unwrap() == fences.join("\n"));
        assert_eq!(node.lines(&["history", &page]).len(), changes);
    }
}

#[test]
fn a_draft_replaces_the_text_unless_it_names_its_base() {
    let story = async {
        let folder = tempfile::tempdir()?;
        let node = Node::open(&folder).await?;
        node.keys().create("ann").await?;
        let author = node.author("ann")?;
        let plan = author.resource("/plan")?;
        let publish = async |text: &str, base: Option<&[_]>| {
            let draft = base.into_iter().fold(Draft::markdown(text)?, Draft::based_on);
            let published = author.publish(&plan, draft).await?;
            Ok::<_, Error>((published.base, author.viewer().document(&plan).await?.unwrap().content.plain_text()))
        };
        let (first, _) = publish("one", None).await?;
        publish("one\n\nadded", None).await?;
        let (second, text) = publish("one!", Some(&first)).await?;
        assert_eq!(text, "one!\nadded");
        assert_eq!(publish("one!!", Some(&second)).await?.1, "one!!\nadded");
        let Err(Error::Conflict { conflicts, .. }) = publish("one?", Some(&first)).await else { panic!("no conflict") };
        assert_eq!(conflicts[0].theirs.as_deref(), Some("one!!"));
        assert_eq!(publish("one?", None).await?.1, "one?");
        assert_eq!(Draft::markdown("a\n\n<!-- b -->")?.notices()[0].line, 3);
        anyhow::Ok(())
    };
    tokio::runtime::Runtime::new().unwrap().block_on(story).unwrap();
}
