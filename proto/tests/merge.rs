//! How a file's edit merges with what has happened since, and keeps what Markdown cannot say.

mod support;

use proptest::prelude::*;
use scrim_proto::{
    Blob, Cid, Signer,
    blob::{Annotation, Body, Change, Content, Ipld, Op},
    document::{Document, split, walk},
    markdown::{parse, render},
    merge::{Clues, Conflict, History, Revision},
    scene::key,
};

/// A document's history, with really signed Changes.
#[derive(Default, Clone)]
struct Story {
    changes: Vec<(Cid, Blob)>,
    heads: Vec<Cid>,
}

impl Story {
    fn of(markdown: &str) -> Self {
        let mut story = Self::default();
        story.write("ann", markdown);
        story
    }

    /// A document as an app has made it.
    fn of_blocks(blocks: Vec<Content>) -> Self {
        let mut story = Self::default();
        story.set_blocks(blocks);
        story
    }

    fn set_blocks(&mut self, blocks: Vec<Content>) {
        let ops = self.now().edit(None, blocks, self.ids());
        self.sign("app", &self.heads.clone(), ops);
    }

    fn history(&self) -> History {
        History::new(self.changes.clone())
    }

    fn now(&self) -> Document {
        self.history().document(&self.heads)
    }

    fn text(&self) -> String {
        render(self.now().title(), &self.now().blocks())
    }

    fn ids(&self) -> impl FnMut() -> String + use<> {
        let (change, mut block) = (self.changes.len(), 0);
        move || {
            block += 1;
            format!("{change}.{block}")
        }
    }

    /// Returns the heads of the version that ends with these ops.
    fn sign(&mut self, author: &str, base: &[Cid], ops: Vec<Op>) -> Vec<Cid> {
        let mut deps = base.to_vec();
        for ops in split(ops) {
            let genesis = self.changes.first().map(|(cid, _)| *cid);
            let depth = if deps.is_empty() { 0 } else { self.history().depth(&deps) + 1 };
            self.heads.retain(|head| !deps.contains(head));
            let change = Body::Change(Change { genesis, deps, depth, ops });
            let block = Blob::sign(&key(author), self.changes.len() as i64 + 1, change).unwrap();
            self.changes.push((block.cid(), Blob::decode(block.data()).unwrap().unwrap()));
            self.heads.push(block.cid());
            deps = vec![block.cid()];
        }
        deps
    }

    fn write(&mut self, author: &str, markdown: &str) -> Vec<Cid> {
        let file = parse(markdown);
        let revision = Revision::replacing(&self.now(), &file.title.unwrap_or_default(), file.blocks, self.ids());
        self.sign(author, &self.heads.clone(), revision.ops)
    }

    /// Merges Ann's file, with her side in any conflict.
    fn merge(&mut self, base: &[Cid], markdown: &str) -> (Vec<Cid>, Vec<Conflict>) {
        let (file, old) = (parse(markdown), self.history().document(base));
        let revision = Revision::merging(&old, &self.now(), &file.title.unwrap_or_default(), file.blocks, self.ids());
        (self.sign("ann", base, revision.ops), revision.conflicts)
    }

    fn base(&self, author: &str, clues: &Clues, markdown: &str) -> Option<Vec<Cid>> {
        let file = parse(markdown);
        self.history().base(key(author).principal(), clues, &file.title.unwrap_or_default(), &file.blocks)
    }
}

/// `a|b` is two blocks.
fn md(blocks: &str) -> String {
    blocks.replace('|', "\n\n") + "\n"
}

fn merged(base: &str, theirs: &str, mine: &str) -> (String, Vec<Conflict>) {
    let mut story = Story::of(&md(base));
    let base = story.heads.clone();
    story.write("bob", &md(theirs));
    let (_, conflicts) = story.merge(&base, &md(mine));
    (story.text(), conflicts)
}

#[test]
fn edits_of_different_blocks_merge() {
    for [base, theirs, mine, expected] in [
        ["a|b", "a|b|new", "a!|b", "a!|b|new"],
        ["a|b|c", "a|c", "a|b|c!", "a|c!"],
        ["a|b|c", "a|b!|c", "b|c", "b!|c"],
        ["a|b|c", "c|a|b", "a|b!|c", "c|a|b!"],
        ["a|b|c", "a|b|c!", "c|a|b", "c!|a|b"],
        ["a", "a|his", "a|hers", "a|hers|his"],
        ["# Old|a", "# New|a", "# Old|a!", "# New|a!"],
        ["- a\n- b", "- a\n- b\n- c", "- a!\n- b", "- a!\n- b\n- c"],
        ["## A|a|## B|b", "## A|a|his|## B|b", "## A!|a|## B|b!", "## A!|a|his|## B|b!"],
        // New line breaks alone yield to new words.
        ["a b|c", "a b his|c", "a\nb|c!", "a b his|c!"],
        // She has copied his side of a conflict into her file.
        ["a|## H|b", "a|## H|b|his", "a|b|his", "a|b|his"],
        ["- a\n- b", "- a!\n- b", "- a!\n  - sub\n- b", "- a!\n  - sub\n- b"],
        // What both have done is done once.
        ["a|b", "a!|b|his", "a!|b", "a!|b|his"],
        ["a|b", "a|b|## New|- x\n- y", "a!|b|## New|- x\n- y", "a!|b|## New|- x\n- y"],
        ["a|b|c", "a|c", "a!|c", "a!|c"],
        // A new heading takes the blocks below it along, but not one that is gone.
        ["a|b|c", "a|c", "a|## New|b|c", "a|## New|c"],
    ] {
        assert_eq!(merged(base, theirs, mine), (md(expected), Vec::new()), "{base:?}, {theirs:?}, {mine:?}");
    }
}

#[test]
fn a_true_conflict_is_shown_with_both_sides_and_can_be_settled_for_the_file() {
    for ([base, theirs, mine, settled], sides) in [
        (["a|b", "a|his|new", "a|hers", "a|hers|new"], [Some("b"), Some("hers"), Some("his")]),
        (["a|b|c", "a|c", "a|b!|c", "a|b!|c"], [Some("b"), Some("b!"), None]),
        (["a|b|c", "a|b!|c", "a|c", "a|c"], [Some("b"), None, Some("b!")]),
        (["# T|a", "# His|a", "# Hers|a", "# Hers|a"], [Some("# T"), Some("# Hers"), Some("# His")]),
        (["a|## H|b", "a|## H|b|his", "a", "a"], [None, None, Some("his")]),
        (["a|## H|b", "a", "a|## H|b|hers", "a|## H|hers"], [None, Some("hers"), None]),
    ] {
        let (text, conflicts) = merged(base, theirs, mine);
        let shown =
            Vec::from_iter(conflicts.iter().map(|one| [&one.base, &one.mine, &one.theirs].map(Option::as_deref)));
        assert_eq!((text, shown), (md(settled), vec![sides]), "{base:?}, {theirs:?}, {mine:?}");
    }
}

/// `a,b;c,d` is a table of two rows.
fn table(rows: &str) -> String {
    let mut lines = Vec::from_iter(rows.split(';').map(|row| format!("| {} |\n", row.replace(',', " | "))));
    lines.insert(1, format!("|{}\n", " --- |".repeat(lines[0].matches('|').count() - 1)));
    lines.concat()
}

#[test]
fn a_cell_stays_under_its_own_heading_or_is_a_conflict() {
    for ([base, theirs, mine, expected], disputed) in [
        (["a,b;1,2", "a,b;1,his", "a,new,b;1,x,2", "a,new,b;1,x,his"], None),
        (["a,b;1,", "a,b;1,his", "a,new,b;1,,", "a,new,b;1,,his"], None),
        (["a,b;1,2", "a,b;1,2;3,his", "b,a;2,1", "b,a;2,1;his,3"], None),
        (["a,b,c;1,,", "a,b,c;1,,his", "a,c;1,", "a,c;1,his"], None),
        (["a,b,c;1,2,3", "a,b,c;1,2,3;4,,his", "a,c;1,3", "a,c;1,3;4,his"], None),
        (["a,b;1,2", "a,new,b;1,his,2", "a,B;1,hers", "a,new,B;1,his,hers"], None),
        (["a,b,c;1,2,3", "a,b,c;1,2,3;4,his,6", "a,c;1,3", "a,c;1,3;4,6"], Some("his")),
        (["a,b;1,2", "a;1", "a,b;1,2;3,hers", "a,;1,;3,hers"], Some("hers")),
    ] {
        let mut story = Story::of(&table(base));
        let first = story.heads.clone();
        story.write("bob", &table(theirs));
        let (_, conflicts) = story.merge(&first, &table(mine));
        let shown = Vec::from_iter(conflicts.iter().filter_map(|one| one.mine.as_deref().or(one.theirs.as_deref())));
        assert_eq!((story.text(), shown), (table(expected), Vec::from_iter(disputed)), "{base}, {theirs}, {mine}");
    }
}

#[test]
fn two_names_for_one_attached_file_conflict() {
    let file = |name: &str| vec![block("File", "", "https://example.org/a.pdf", &[("name", name.into())])];
    let mut story = Story::of_blocks(file("old.pdf"));
    let (base, mine) = (story.heads.clone(), story.text().replace("old", "hers"));
    story.set_blocks(file("his.pdf"));
    assert_eq!(story.merge(&base, &mine).1.len(), 1);
}

#[test]
fn a_change_of_nesting_alone_counts_as_kept() {
    let mine = "- a\n  - b\n  - c\n";
    let mut story = Story::of(mine);
    let base = story.now();
    story.write("bob", "- a\n  - b\n- c\n");
    assert_eq!(Revision::merging(&base, &story.now(), "", parse(mine).blocks, story.ids()).kept, 1);
}

#[test]
fn a_file_that_has_never_had_an_edit_keeps_it_however_often_it_is_published() {
    let mut story = Story::of(&md("a|b"));
    let first = story.heads.clone();
    story.write("bob", &md("a|his|b"));
    let (second, _) = story.merge(&first, &md("a!|b"));
    assert_eq!(story.base("ann", &Clues::default(), &md("a!|b")), Some(second.clone()), "the history says so itself");
    story.merge(&second, &md("a!|b|end"));
    assert_eq!(story.text(), md("a!|his|b|end"));
}

#[test]
fn a_base_is_later_only_on_evidence() {
    let mut story = Story::of(&md("# Plan|one|two"));
    let first = story.heads.clone();
    let second = story.write("bob", &md("# Plan|one|two!|Bob has more to say|last"));
    let published = Clues { published: first.clone(), ..Clues::default() };
    let known = Clues { file: vec![first.clone()], ..published.clone() };
    let printed = |clues: &Clues| Clues { printed: second.clone(), ..clues.clone() };
    for (clues, file, expected) in [
        (Clues::default(), "# Plan|one!|two", &first),
        (Clues::default(), "All new", &first),
        (Clues::default(), "# Plan|one|two!", &second),
        // To have looked at a version is not to have edited it.
        (printed(&known), "# Plan|one!|two", &first),
        (printed(&published), "# Plan|one!|two", &first),
        (printed(&published), "# Plan|one|two!|last", &second),
        (printed(&known), "# Plan|one|two!|Bob has much more to say|last", &second),
        // She may have pasted two of his blocks, and never noticed that he has edited the one that she has.
        (printed(&known), "# Plan|one|two?|Bob has more to say|last", &first),
        (printed(&known), "# Plan|one|two!", &first),
        // She has never been given his version, so they have both thought of this.
        (known.clone(), "# Plan|one|two!", &first),
        (published.clone(), "# Plan|one|two!", &first),
        (Clues { file: vec![second.clone()], ..Clues::default() }, "# Plan|one|two", &second),
    ] {
        assert_eq!(story.base("ann", &clues, &md(file)).as_ref(), Some(expected), "{file:?} with {clues:?}");
    }
    assert_eq!(story.base("cat", &Clues::default(), "All new"), None);
    assert_eq!(story.base("cat", &printed(&Clues::default()), "All new"), Some(second));
}

#[test]
fn a_first_time_author_rewrites_what_was_printed() {
    let mut story = Story::of(&md("one|May"));
    let first = story.heads.clone();
    let second = story.write("ann", &md("one|June"));
    let printed = Clues { printed: second.clone(), ..Clues::default() };
    assert_eq!(story.base("bob", &printed, &md("one|July")), Some(second));
    assert_eq!(story.base("bob", &printed, &md("one|May|more")), Some(first.clone()));
    assert_eq!(story.base("bob", &Clues::default(), &md("one|July")), Some(first));
}

fn block(kind: &str, text: &str, link: &str, attributes: &[(&str, Ipld)]) -> Content {
    let attributes = attributes.iter().map(|(key, value)| ((*key).to_owned(), value.clone())).collect();
    Content { kind: kind.into(), text: text.into(), link: link.into(), attributes, ..Content::default() }
}

fn paragraph(text: &str) -> Content {
    block("Paragraph", text, "", &[])
}

fn with(parent: Content, children: Vec<Content>) -> Content {
    Content { children, ..parent }
}

/// What the apps write and Markdown cannot.
fn from_an_app() -> Vec<Content> {
    let page = format!("hm://{}/page", key("ann").principal());
    let embed = Annotation { kind: "Embed".into(), link: page.clone(), starts: vec![4], ends: vec![5] };
    let list = [("childrenType", "Unordered".into())];
    let column = |width: i64| block("TableColumn", "", "", &[("width", width.into())]);
    let row = |cells: [&str; 2]| with(block("TableRow", "", "", &[]), cells.map(paragraph).into());
    vec![
        paragraph("first"),
        block("Embed", "", &page, &[("view", "Card".into())]),
        paragraph(""),
        block("Image", "caption", "https://example.org/a.png", &[("width", 300.into())]),
        block("Query", "", "", &[("style", "List".into())]),
        with(paragraph("outer"), vec![paragraph("inner"), paragraph("innermost")]),
        Content { annotations: vec![embed], ..paragraph("ask \u{fffc} now") },
        with(block("Paragraph", "intro", "", &list), vec![paragraph("apple"), paragraph("pear")]),
        block("Button", "", "https://example.org/go", &[("name", "Go".into()), ("alignment", "center".into())]),
        with(block("Table", "", "", &[]), vec![column(80), column(90), row(["north", "east"]), row(["south", "west"])]),
        with(block("Heading", "Tasks", "", &list), vec![paragraph("sweep"), paragraph("dust")]),
    ]
}

fn outline(story: &Story) -> Vec<(usize, Content)> {
    walk(&story.now().blocks()).map(|(depth, block)| (depth, with(block.clone(), Vec::new()))).collect()
}

#[test]
fn an_edit_touches_only_its_own_block_of_a_document_from_an_app() {
    let original = Story::of_blocks(from_an_app());
    assert_eq!(original.clone().write("ann", &original.text()), original.heads);
    for word in ["first", "caption", "outer", "innermost", "now", "intro", "pear", "west", "Tasks", "dust"] {
        let mut story = original.clone();
        story.write("ann", &original.text().replace(word, &format!("{word}s")));
        let mut expected = outline(&original);
        expected.iter_mut().for_each(|(_, block)| block.text = block.text.replace(word, &format!("{word}s")));
        assert_eq!(outline(&story), expected, "{word}");
    }
    for (from, to) in [
        ("first", "new\n\nfirst"),
        ("inner\n", "new\n\ninner\n"),
        ("- pear", "- pear\n- new"),
        ("- pear", "- pear\n\nnew"),
        ("- dust", "- new\n- dust"),
    ] {
        let mut story = original.clone();
        let file = original.text().replace(from, to);
        story.write("ann", &file);
        let mut rest = outline(&story);
        rest.retain(|(_, block)| block.text != "new");
        assert_eq!((story.text(), rest), (file, outline(&original)), "{to:?}");
    }
}

#[test]
fn a_width_that_was_set_since_stays_when_the_caption_changes() {
    let image = |attributes| block("Image", "old", "https://example.org/a.png", attributes);
    let mut story = Story::of_blocks(vec![image(&[])]);
    let (base, file) = (story.heads.clone(), story.text().replace("old", "new"));
    let wide = [("width", 300.into())];
    story.set_blocks(vec![image(&wide)]);
    assert_eq!(story.merge(&base, &file).1, []);
    let [image] = &story.now().blocks()[..] else { panic!("one block") };
    assert_eq!((&*image.text, &image.attributes["width"]), ("new", &wide[0].1));
}

#[test]
fn an_edit_with_too_many_bytes_or_links_for_one_change_is_split() {
    let space = key("ann").principal();
    let long = String::from_iter((0..5).map(|n| format!("```\n{}\n```\n\n", n.to_string().repeat(600_000))));
    let links = |n| Vec::from_iter((0..500).map(|m| format!("[x](hm://{space}/{n}-{m})"))).join(" ") + "\n\n";
    for file in [long, (0..34).map(links).collect()] {
        let story = Story::of(&file);
        assert_eq!((story.changes.len(), story.heads.len()), (2, 1));
        assert!(story.text().trim_end() == file.trim_end());
    }
}

/// Removes, changes, adds or moves some of a file's parts. Each text that it writes is new, and starts with `mark`.
fn scramble(parts: &[String], steps: &[(u8, usize, usize)], mark: &str) -> Vec<String> {
    let mut parts = parts.to_vec();
    for (step, &(kind, at, to)) in steps.iter().enumerate() {
        let (at, word) = (at % parts.len(), format!("{mark}{step}x"));
        match kind % 8 {
            0 if parts.len() > 1 => drop(parts.remove(at)),
            1 if !parts[at].contains('|') => parts[at] += &format!(" {word}"),
            2 => parts.insert(at, format!("## {word}")),
            3 => parts.insert(at, format!("- {word}")),
            4 => {
                let part = parts.remove(at);
                parts.insert(to % (parts.len() + 1), part);
            }
            5 if !parts[at].contains(['|', '#', '[', '-']) => parts[at] = parts[at].replacen(' ', "\n", 1),
            _ => parts.insert(at, format!("{word} and so on")),
        }
    }
    parts
}

fn steps(most: usize) -> impl Strategy<Value = Vec<(u8, usize, usize)>> {
    prop::collection::vec(any::<(u8, usize, usize)>(), 0..most)
}

proptest! {
    #![proptest_config(support::seeded(64))]

    #[test]
    fn without_a_conflict_nobodys_new_text_is_lost(start in steps(10), his in steps(4), hers in steps(4)) {
        let base = scramble(&["start".to_owned()], &start, "old");
        let [his, hers] = [scramble(&base, &his, "his"), scramble(&base, &hers, "her")].map(|parts| parts.join("|"));
        let (text, conflicts) = merged(&base.join("|"), &his, &hers);
        let words = |text: &str| Vec::from_iter(text.split(|char: char| !char.is_alphanumeric()).map(str::to_owned));
        for word in words(&hers).iter().filter(|word| word.starts_with("her")) {
            prop_assert_eq!(text.matches(word).count(), 1, "{} in {:?}", word, text);
        }
        for word in words(&his).iter().filter(|word| !word.is_empty()) {
            let is_shown = conflicts.iter().any(|conflict| conflict.theirs.as_ref().is_some_and(|text| text.contains(word)));
            let is_removed_by_her = !word.starts_with("his") && !hers.contains(word);
            let is_hers_too = !word.starts_with("his") && !conflicts.is_empty();
            prop_assert!(text.contains(word) || is_shown || is_removed_by_her || is_hers_too, "{} in {:?}", word, text);
        }
    }

    #[test]
    fn any_edit_of_a_document_from_an_app_reads_as_the_file_and_keeps_what_it_cannot_say(edits in steps(5)) {
        let mut story = Story::of_blocks(from_an_app());
        let parts = Vec::from_iter(story.text().trim_end().split("\n\n").map(str::to_owned));
        let file = scramble(&parts, &edits, "new").join("\n\n");
        story.write("ann", &file);
        let texts = |markdown: &str| Vec::from_iter(walk(&parse(markdown).blocks).map(|(depth, block)| (depth, block.text.clone())));
        prop_assert_eq!(texts(&story.text()), texts(&file));
        let has = |key: &str| outline(&story).iter().any(|(_, block)| block.attributes.contains_key(key));
        prop_assert!(has("style"), "the query is gone after {:?}", file);
        let embed = &parts[1];
        prop_assert_eq!(has("view"), file.split("\n\n").any(|part| part == embed), "{:?}", file);
    }
}
