//! What Markdown becomes, and that it comes back.

mod support;

use proptest::prelude::*;
use scrim_proto::{
    Blob, Signer, Visibility,
    blob::{Annotation, Body, Change, Comment, Content, Ipld},
    document::{Document, Grid, cells_by_position, plain_text, walk, with_ids},
    markdown::{LocalFile, NoticeKind, Resolved, is_own_key, local_files, parse, read, render, resolve_links},
    scene::{self, Doc},
};

/// A tree on one line, as `Kind"text"<link>{attribute}@Annotation:0-1[children]`.
fn show(blocks: &[Content]) -> String {
    let one = |block: &Content| {
        let mut shown = block.kind.clone();
        if !block.text.is_empty() {
            shown += &format!("{:?}", block.text);
        }
        if !block.link.is_empty() {
            shown += &format!("<{}>", block.link);
        }
        for (key, value) in &block.attributes {
            shown += &match value {
                Ipld::String(text) => format!("{{{key}={text}}}"),
                other => format!("{{{key}={other:?}}}"),
            };
        }
        for Annotation { kind, link, starts, ends } in &block.annotations {
            shown += &format!("@{kind}{}", if link.is_empty() { String::new() } else { format!("<{link}>") });
            shown.extend(starts.iter().zip(ends).map(|(start, end)| format!(":{start}-{end}")));
        }
        if block.children.is_empty() { shown } else { format!("{shown}[{}]", show(&block.children)) }
    };
    blocks.iter().map(one).collect::<Vec<_>>().join(" ")
}

/// The blocks of a text, once it is known to survive being written and read again.
#[track_caller]
fn blocks(text: &str) -> String {
    let parsed = parse(text);
    let written = render(parsed.title.as_deref().unwrap_or_default(), &parsed.blocks);
    let again = parse(&written);
    assert_eq!((again.title, show(&again.blocks)), (parsed.title, show(&parsed.blocks)), "{text:?} as {written:?}");
    show(&parsed.blocks)
}

/// A text once it has been read and written.
fn rewritten(text: &str) -> String {
    let parsed = parse(text);
    render(parsed.title.as_deref().unwrap_or_default(), &parsed.blocks)
}

fn notices(text: &str) -> Vec<(usize, usize, NoticeKind)> {
    read(text).notices.iter().map(|notice| (notice.line, notice.last_line, notice.kind)).collect()
}

fn block(kind: &str, text: &str) -> Content {
    Content { kind: kind.into(), text: text.into(), ..Content::default() }
}

fn with(mut block: Content, key: &str, value: impl Into<Ipld>) -> Content {
    block.attributes.insert(key.into(), value.into());
    block
}

#[test]
fn the_title_comes_from_front_matter_or_a_leading_heading() {
    for text in [
        "# It's here\nbody",
        "<!-- first -->\n# It's here #\nbody",
        "\n\nIt's here  \n===\n\n\nbody  \n\n",
        "---\ntitle: It's here # a comment\n---\nbody",
        "\n--- \nname: 'It''s here' \n\n---  \nbody",
        "---\ntitle: \"It\\u0027s here\"\n...\n# It's here\nbody",
        "---\ntitle: >-\n  It's\n  here\n---\nbody",
    ] {
        assert_eq!(parse(text).title.as_deref(), Some("It's here"), "{text:?}");
        assert_eq!(blocks(text), r#"Paragraph"body""#);
    }
    for text in ["body\n# Late", "## Second level", "> # Quoted", "---\nprose\n\n---\n"] {
        assert_eq!(parse(text).title, None, "{text:?}");
    }
}

#[test]
fn a_heading_holds_its_section() {
    assert_eq!(
        blocks("intro\n## A\na\n#### B\nb\n### C\n# D"),
        r#"Paragraph"intro" Heading"A"[Paragraph"a" Heading"B"{level=4}[Paragraph"b"] Heading"C"] Heading"D"{level=1}"#
    );
}

#[test]
fn lists_and_quotes_are_typed_children() {
    assert_eq!(
        blocks("- a\n  1. b\n- c\n\n  d\n\n> e"),
        concat!(
            r#"Paragraph{childrenType=Unordered}{loose=true}[Paragraph"a"{childrenType=Ordered}[Paragraph"b"] "#,
            r#"Paragraph"c"[Paragraph"d"]] Paragraph{childrenType=Blockquote}[Paragraph"e"]"#
        )
    );
}

#[test]
fn annotations_count_code_points() {
    assert_eq!(
        blocks("🙂 **é *b*** ~~c~~ `d` [e](hm://x) **f** <a@b.c>"),
        r#"Paragraph"🙂 é b c d e f a@b.c"@Bold:2-5:12-13@Italic:4-5@Strike:6-7@Code:8-9@Link<hm://x>:10-11@Link<mailto:a@b.c>:14-19"#
    );
}

#[test]
fn code_keeps_its_language_and_its_bytes() {
    assert_eq!(blocks("````rust  \n```\n\tx  \n````"), r#"Code"```\n\tx  "{language=rust}"#);
    assert_eq!(blocks("```math\nx^2\n```"), r#"Math"x^2""#);
}

#[test]
fn images_and_lone_links_to_files_are_blocks() {
    assert_eq!(
        blocks("a ![b](b.png) c"),
        r#"Paragraph"a"{markdown=a ![b](b.png) c} Image"b"<b.png>{continues=true} Paragraph"c"{continues=true}"#
    );
    assert_eq!(blocks("[![b](b.png)](https://x)"), r#"Image"b"<b.png>@Link<https://x>:0-1"#);
    assert_eq!(blocks("[Report](ipfs://x)"), "File<ipfs://x>{name=Report}");
    assert_eq!(blocks("[Site](https://x)"), r#"Paragraph"Site"@Link<https://x>:0-4"#);
}

#[test]
fn what_has_no_block_of_its_own_still_shows_as_something() {
    for (text, expected) in [
        ("***", r#"Paragraph"———"{rule=true}"#),
        (
            "- [x] a\n- [ ] b",
            r#"Paragraph{childrenType=Unordered}[Paragraph"☑ a"{checked=true} Paragraph"☐ b"{checked=false}]"#,
        ),
        ("3. a", r#"Paragraph{childrenType=Ordered}{start=3}[Paragraph"a"]"#),
        ("a\nb", r#"Paragraph"a b"{wraps=[1]}"#),
        ("a[^1]\n\n[^1]: note", r#"Paragraph"a[1]"{markdown=a[^1]} Paragraph"[1] note"{footnote=1}"#),
        ("[a](#x \"hint\")", r##"Paragraph"a"{markdown=[a](#x "hint")}@Link<#x>:0-1"##),
        ("[](#y)", r##"Paragraph"↗"{markdown=[](#y)}@Link<#y>:0-1"##),
        (
            "(www.x.org/a_(b)).",
            r#"Paragraph"(www.x.org/a_(b))."{markdown=(www.x.org/a_(b)).}@Link<http://www.x.org/a_(b)>:1-16"#,
        ),
        ("http://a/__b__.c", r#"Paragraph"http://a/__b__.c"{markdown=http://a/__b__.c}@Link<http://a/__b__.c>:0-16"#),
        ("a <kbd>b</kbd>", r#"Paragraph"a b"{markdown=a <kbd>b</kbd>}@Code:2-3"#),
        ("</div>", "Paragraph{html=</div>}"),
        (
            "<h1>a &amp;  <i>b</i></h1><img alt=c src='d'>",
            r#"Heading"a & b"{html=<h1>a &amp;  <i>b</i></h1><img alt=c src='d'>}{level=1}@Italic:4-5 Image"c"<d>"#,
        ),
        ("# A `b`", "Paragraph{title=A `b`}"),
        ("---\ntitle: T\nk: v\n---", "Code\"k: v\"{frontMatter=title: T\nk: v}{language=yaml}"),
        ("```rust no_run\n```", "Code{info=no_run}{language=rust}"),
    ] {
        assert_eq!(blocks(text), expected);
    }
}

#[test]
fn a_table_is_the_networks_own() {
    assert_eq!(
        blocks("a | b\n:-|-:\n**1** | ![c](c.png)\n2"),
        concat!(
            r#"Table[TableColumn{align=left} TableColumn{align=right} TableRow{isHeader=true}[Paragraph"a" Paragraph"b"] "#,
            r#"TableRow[Paragraph"1"@Bold:0-1 Paragraph"c"{markdown=![c](c.png)}@Link<c.png>:0-1[Image"c"<c.png>{span=[0, 1]}]] "#,
            r#"TableRow[Paragraph"2" Paragraph]]"#
        )
    );
}

#[test]
fn a_cell_names_its_column_once_there_are_ids() {
    let parsed = parse("| a | b |\n| - | - |\n| c | d |").blocks;
    let mut ids = (1..).map(|id| id.to_string());
    let mut table = with_ids(parsed.clone(), || ids.next().unwrap());
    let columns: Vec<_> = walk(&table).filter_map(|(_, block)| block.attributes.get("columnId")).collect();
    assert_eq!(columns, ["2", "3", "2", "3"].map(Ipld::from).iter().collect::<Vec<_>>());

    // An app moves a column by moving only its block.
    table[0].children.swap(0, 1);
    assert_eq!(render("", &table), "| b | a |\n| --- | --- |\n| d | c |\n");
    table[0].children.swap(0, 1);
    cells_by_position(&mut table);
    assert_eq!(show(&table), show(&parsed));
}

#[test]
fn an_edit_keeps_each_cell_in_its_column() {
    let mut history = Vec::new();
    let mut ids = (1..).map(|id| id.to_string());
    let mut document = Document::default();
    for (ts, text) in (1..).zip(["| a |\n| --- |\n| b |\n", "| c | a |\n| --- | --: |\n| d | b |\n"]) {
        let ops = document.edit(None, parse(text).blocks, || ids.next().unwrap());
        let body = Body::Change(Change { ops, ..Change::default() });
        history.push((scene::file(text, 1)[0].cid(), Blob { signer: scene::key("ann").principal(), ts, body }));
        document = Document::replay(history.clone());

        let blocks = document.blocks();
        let Grid { columns, rows, .. } = Grid::of(&blocks[0]).unwrap();
        for (cell, column) in rows.iter().flat_map(|row| row.block.children.iter().zip(&columns)) {
            assert_eq!(cell.attributes["columnId"], column.id.as_str().into());
        }
        assert_eq!(render("", &blocks), text);
        assert_eq!(document.edit(None, parse(text).blocks, String::new), []);
        assert_eq!(document.edit(None, blocks, String::new), []);
    }
}

#[test]
fn an_apps_table_may_lack_a_header_and_cells() {
    let column = |id: &str| Content { id: id.into(), ..block("TableColumn", "") };
    let cells =
        vec![with(block("Paragraph", "x|y\nz"), "columnId", "b"), with(block("Paragraph", "gone"), "columnId", "c")];
    let row = Content { children: cells, ..block("TableRow", "") };
    let table = Content { children: vec![column("a"), column("b"), row.clone()], ..block("Table", "") };
    let written = render("", &[table]);
    assert_eq!(written, "|  |  |\n| --- | --- |\n|  | x\\|y<br>z |\n");
    assert_eq!(blocks(&written), r#"Table[TableColumn TableColumn TableRow[Paragraph Paragraph"x|y\nz"]]"#);

    let sparse = (0..500).flat_map(|id| [column(&id.to_string()), row.clone()]).collect();
    assert!(Grid::of(&Content { children: sparse, ..block("Table", "") }).is_none());
}

#[test]
fn these_are_written_back_as_they_were_and_with_no_notice() {
    for text in [
        "[![CI](https://example.org/b.svg)](https://example.org/ci)",
        "[![](a.svg)](#a)\n[![b](b.svg \"B\")](#b) and **![c](c.png)**",
        "# The `x` crate [![CI](b.svg)](#ci)\n\ntext",
        "- [x] done\n- [ ] not\n  - [ ] below\n- ☐ no task",
        "a[^n] b[^n]\n\n[^n]: one\n\n    - two[^m]\n\n[^m]: three",
        "2. two\n3. three\n\n0) zero",
        "- loose\n\n- list\n\n  - tight\n  - list",
        "- a\n  ```\n  b\n\n  ```\n  c\n- d",
        "[a](/plan \"The plan\") <https://example.org> https://example.org/~a_b_ <a@example.org>",
        "a\n\n---\n\nb",
        "wrapped\n*over\nlines*",
        "> [!NOTE]\n> [[A note]], 2 * 3, a_b and ~5 stay as they are.",
        "*a *b* c* ****d****",
        "#### Deep\n\n# High\n\nTwo\nlines\n---",
        "| a | b |\n| :-: | --- |\n| `x\\|y` | [![i](i.png)](#i)<br>z |",
        "<details>\n<summary>More</summary>\n\ntext\n\n</details>",
        "<p align=\"center\">\n  <a href=\"#x\"><img src=\"a.png\" width=\"80\"></a>\n</p>",
        "```rust ignore\n\n```",
    ] {
        assert_eq!(rewritten(text), format!("{text}\n"));
        assert_eq!(notices(text), [], "{text:?}");
        assert!(
            walk(&parse(text).blocks)
                .flat_map(|(_, block)| block.attributes.keys())
                .all(|key| is_own_key(key) || key == "isHeader")
        );
    }
    for text in ["---\ntitle: T\nk: v\n---\n\na\n", "---\ntitle: T\nk: v\n---\n\n# T\n", "---\nk: v\n---\n\n# T\n"] {
        assert_eq!(rewritten(text), text);
    }
}

#[test]
fn hidden_text_is_left_out_and_its_lines_are_named() {
    use NoticeKind::*;
    for (text, kept, notice) in [
        ("a\n\n<!-- SECRET\n\nSECRET -->\nb", "a\n\nb", (3, 5, Comment)),
        ("a\nb <!-- SECRET --> c <!-- SECRET -->", "a\nb  c", (2, 2, Comment)),
        ("# T <!-- SECRET -->", "# T", (1, 1, Comment)),
        ("> - a\n>   <!-- SECRET -->\n> - b", "> - a\n> - b", (2, 2, Comment)),
        ("| a |\n|-|\n| b<!-- SECRET --> |", "| a |\n| --- |\n| b |", (3, 3, Comment)),
        ("![a<!-- SECRET -->](#b)", "![a](#b)", (1, 1, Comment)),
        ("<div>\n<!-- SECRET -->\na\n</div>", "<div>\na\n</div>", (2, 2, Comment)),
        ("<div>\n<!--\n\n# SECRET\n- ![SECRET](SECRET.png)\n\n```SECRET\n```\n-->\n\na", "<div>\n\na", (2, 9, Comment)),
        ("a\n\n<!-- SECRET\n\nSECRET\n", "a", (3, 5, Comment)),
        ("---\ntitle: T\n# SECRET\n---\na", "# T\n\na", (3, 3, Comment)),
        ("---\ntitle: 'T''s #1' # SECRET\n---\na", "# T's #1\n\na", (2, 2, Comment)),
        ("a <b style='visibility: hidden'>SECRET</b>b", "a b", (1, 1, HiddenHtml)),
        ("---\ntitle: T\n---\n<!-- SECRET -->", "# T", (4, 4, Comment)),
        ("<SCRIPT>\nSECRET\n</script>\na", "a", (1, 3, HiddenHtml)),
        ("a <span hidden>*SECRET* <span>SECRET</span> `SECRET`</span>b", "a b", (1, 1, HiddenHtml)),
        ("<div style='display: none'>\n\nSECRET\n\n</div>\n\na", "a", (1, 5, HiddenHtml)),
        ("a<?SECRET?><![CDATA[>SECRET]]><!SECRET><img hidden src=SECRET>b", "ab", (1, 1, HiddenHtml)),
        ("a\n\n[//]: # (SECRET)", "a", (3, 3, UnusedDefinition)),
        ("[a]\n\n[A]: #used\n[a]: #SECRET", "[a](#used)", (4, 4, UnusedDefinition)),
        ("a\n\n[^1]: SECRET[^1]", "a", (3, 3, UnusedFootnote)),
        ("a[^1]\n\n[^1]: b\n\n[^1]: SECRET", "a[^1]\n\n[^1]: b", (5, 5, UnusedFootnote)),
        ("| a |\n|-|\n| b | SECRET |", "| a |\n| --- |\n| b |", (3, 3, ExtraCells)),
    ] {
        assert!(!format!("{:?}", read(text)).contains("SECRET"), "{text:?}");
        assert_eq!(rewritten(text), format!("{kept}\n"));
        assert_eq!(notices(text), [notice], "{text:?}");
        assert!(notice.2.is_left_out());
    }
    for text in ["`<!-- a -->`", "```\n<!-- a -->\n```", "\\<!-- a -->", "<a title=\"<!-- a -->\">b</a>"] {
        assert_eq!((rewritten(text), notices(text)), (format!("{text}\n"), vec![]));
    }
}

#[test]
fn front_matter_loses_its_comments_and_no_other_hash_sign() {
    let values = "url: a#b\nquoted: \"a \\\" # b\n  # c\"\ntext: |-\n  # d\n\n  e # f";
    let file = format!("---\ntitle: T # SECRET\ntags:\n  # SECRET\n  - it's # SECRET\n{values}\n# SECRET\n---\n");
    assert!(!format!("{:?}", read(&file)).contains("SECRET"));
    assert_eq!(rewritten(&file), format!("---\ntitle: T\ntags:\n  - it's\n{values}\n---\n"));
    let comments = notices(&file).into_iter().filter(|notice| notice.2 == NoticeKind::Comment);
    assert_eq!(Vec::from_iter(comments.map(|notice| notice.0)), [2, 4, 5, 13]);
}

#[test]
fn what_is_published_otherwise_than_it_reads_is_named() {
    use NoticeKind::*;
    assert_eq!(notices("---\nk: v\nl: w\n---"), [(2, 3, FrontMatter)]);
    assert_eq!(notices("a\nb <!-- c\n\nd -->"), [(2, 2, OpenComment)]);
    assert_eq!(notices("a\nb\n<!-- c\n\nd -->"), [(3, 5, Comment)]);
    assert_eq!(notices("a\n\nVec<T>"), [(3, 3, UnknownTag)]);
    assert_eq!(notices("<picture>\n<source srcset=a.png>\n</picture>"), [(2, 2, Unattached)]);
    assert_eq!(notices("a\n\n<!-- b -->*c*"), [(3, 3, Comment), (3, 3, Changed)]);
    assert_eq!(notices(&format!("a\n\n{}b", "> ".repeat(50))), [(3, 3, Changed)]);
    assert_eq!(read("<!--\n-->").notices[0].to_string(), "lines 1-2: a comment is left out");
}

#[test]
fn a_source_counts_only_while_its_blocks_are_as_it_gave_them() {
    let edited = |text: &str, title: &str, edit: fn(&mut Vec<Content>)| {
        let mut blocks = parse(text).blocks;
        edit(&mut blocks);
        render(title, &blocks)
    };
    assert_eq!(edited("<kbd>old</kbd>", "", |blocks| blocks[0].text = "new".into()), "`new`\n");
    assert_eq!(edited("a ![old](old.png)", "", |blocks| drop(blocks.pop())), "a\n");
    assert_eq!(edited("<p>a</p><p>old</p>", "", |blocks| blocks[1].text = "new".into()), "a\n\nnew\n");
    assert_eq!(edited("# *Old*", "New", |_| {}), "# New\n");
    assert_eq!(edited("---\ntitle: Old\nk: v\n---", "New", |_| {}), "---\nk: v\n---\n\n# New\n");
    assert_eq!(edited("- [x] a", "", |blocks| blocks[0].children[0].text = "b".into()), "- b\n");
    assert_eq!(edited("a[^1]\n\n[^1]: b", "", |blocks| blocks[0].text = "a".into()), "a\n\n[1] b\n");
    assert_eq!(edited("a[^1]\n\n[^1]: b", "", |blocks| drop(blocks.pop())), "a\\[\\^1\\]\n");
    // An attribute of the apps' is no change to the text.
    assert_eq!(edited("a ![b](c)", "", |blocks| blocks[1] = with(blocks[1].clone(), "width", 9)), "a ![b](c)\n");

    let forged = [with(block("Paragraph", ""), "html", "<pre>"), with(block("Paragraph", "a"), "markdown", "a\n\n# b")];
    assert_eq!(render("", &forged), "a\n");
}

#[test]
fn blocks_without_the_extra_keys_print_as_what_they_show() {
    let link = Annotation { kind: "Link".into(), link: "#ci".into(), starts: vec![0], ends: vec![2] };
    let item = Content { children: vec![block("Paragraph", "b")], ..block("Paragraph", "[x] a") };
    let blocks = [
        Content { children: vec![block("Heading", "Inner")], ..block("Heading", "Outer") },
        Content { link: "b.svg".into(), annotations: vec![link], ..block("Image", "CI") },
        with(block("Code", "a | b\n--|--"), "language", "markdown"),
        with(Content { children: vec![item], ..block("Paragraph", "") }, "childrenType", "Unordered"),
        block("Paragraph", "2. two <!-- seen -->"),
        block("Query", ""),
        Content { link: "hm://x".into(), ..block("Embed", "") },
    ];
    assert_eq!(
        render("T", &blocks),
        "# T\n\n## Outer\n\n### Inner\n\n[![CI](b.svg)](#ci)\n\n```markdown\na | b\n--|--\n```\n\n- \\[x] a\n\n  b\n\n\
         2\\. two \\<!-- seen -->\n\n[hm://x](hm://x)\n"
    );
}

#[test]
fn a_clean_file_is_written_back_as_it_was() {
    let text = "# Title\n\nSome **bold**, *italic* and `code` in a snake_case [link](https://x?a=1&b=2).\\\nNext.\n\n\
                ## Section\n\n- one\n  1. two\n  2. three\n- four\n\n> quoted\n>\n> twice\n\n```sh\nls\n```\n\n![cat](cat.png)\n";
    assert_eq!(render("Title", &parse(text).blocks), text);
}

#[test]
fn spans_that_delimiters_cannot_spell_are_written_as_tags() {
    let span = |kind: &str, starts: &[i64], ends: &[i64]| Annotation {
        kind: kind.into(),
        starts: starts.to_vec(),
        ends: ends.to_vec(),
        ..Annotation::default()
    };
    let annotations =
        vec![span("Bold", &[-5, 1], &[2, 2]), span("Italic", &[3, 2, 1], &[99, 1]), span("Range", &[0], &[1])];
    let block = Content { kind: "Paragraph".into(), text: "a bc".into(), annotations, ..Content::default() };
    assert_eq!(render("", &[block]), "<strong>a </strong>b<em>c</em>\n");
}

#[test]
fn any_nesting_fits_in_a_comment() {
    let author = scene::key("ann");
    for marker in ["> ", "- ", "1. > - "] {
        let text = format!("{}**deep**", marker.repeat(5000));
        let body = parse(&text).blocks;
        assert!(plain_text(&body).ends_with("deep") && blocks(&text).contains("deep"));
        let draft = Doc::new(&author, "/a", Visibility::Public).draft_comment(Visibility::Public, "", &[]);
        assert!(Blob::sign(&author, 1, Body::Comment(Comment { body, ..draft })).is_ok());
    }
}

#[test]
fn only_local_paths_are_resolved_and_rewritten() {
    let cid = scene::file("any", 1)[0].cid();
    let text = "![a](my%20cat.png)\n\n- [Report](../q3.pdf#page=2)\n\n[d/e.txt](d/e.txt)\n\n[b](b.md) [c](#c) [d](//d) [e](hm://e)";
    let (mut blocks, mut asked) = (parse(text).blocks, Vec::new());
    let resolved = local_files(&mut blocks, |path| {
        asked.push(path.to_owned());
        Ok::<_, ()>(Some(LocalFile { cid, size: 7 }))
    });
    assert_eq!((resolved, asked), (Ok(()), ["my cat.png", "../q3.pdf", "d/e.txt", "b.md"].map(String::from).into()));
    assert_eq!(
        show(&blocks).replace(&format!("ipfs://{cid}"), "CID"),
        concat!(
            r#"Image"a"<CID> Paragraph{childrenType=Unordered}[File<CID>{name=Report.pdf}{size=7}] "#,
            r#"File<CID>{name=e.txt}{size=7} Paragraph"b c d e"@Link<CID>:0-1@Link<#c>:2-3@Link<//d>:4-5@Link<hm://e>:6-7"#
        )
    );
    assert_eq!(local_files(&mut parse(text).blocks, |path| Err(path.to_owned())), Err("my cat.png".into()));
}

#[test]
fn a_link_that_is_not_resolved_stays_a_link() {
    let mut blocks = parse("[Next é](next.md)\n\n![a](a.png)").blocks;
    assert_eq!(local_files(&mut blocks, |_| Ok::<_, ()>(None)), Ok(()));
    assert_eq!(show(&blocks), r#"Paragraph"Next é"@Link<next.md>:0-6 Image"a"<a.png>"#);
}

#[test]
fn images_are_attached_wherever_they_stand() {
    let cid = scene::file("any", 1)[0].cid();
    let text = "# T ![a](1.png)\n\n| [![b](2.png)](3.pdf) |\n| --- |\n| <img src=\"4.png\"> |\n\n\
                <p><img src=\"5.png\"></p><p><a href=\"6.pdf\">c</a></p>\n\n- [x] d [![](7.png \"e\")](#f)\n\n\
                [g](8.pdf \"A title\")\n";
    let mut parsed = parse(text);
    local_files(&mut parsed.blocks, |_| Ok::<_, ()>(Some(LocalFile { cid, size: 7 }))).unwrap();
    let names = ["1.png", "2.png", "3.pdf", "4.png", "5.png", "6.pdf", "7.png", "8.pdf"];
    let expected = names.iter().fold(text.to_owned(), |text, name| text.replace(name, &format!("ipfs://{cid}")));
    assert_eq!(render("T", &parsed.blocks), expected);
    assert_eq!(parse(&expected), parsed);
    let lines: Vec<_> = read(text).lines.into_iter().collect();
    assert_eq!(lines, names.map(String::from).into_iter().zip([1, 3, 3, 3, 7, 7, 9, 11]).collect::<Vec<_>>());
}

#[test]
fn the_caller_resolves_links_to_documents() {
    let mut parsed = parse("[the plan](/plan)\n\n[b](../my%20b.md#part \"B\") ![c](c.png)");
    let mut asked = Vec::new();
    let resolved = resolve_links(&mut parsed.blocks, |link| {
        asked.push(format!("{} {} {}", link.path, link.suffix, link.is_image));
        Ok::<_, ()>(if link.is_image { Resolved::Unchanged } else { Resolved::Url(format!("hm://x/{}", asked.len())) })
    });
    assert_eq!(
        (resolved, asked),
        (Ok(()), ["/plan  false", "../my b.md #part false", "c.png  true"].map(String::from).into())
    );
    let written = render("", &parsed.blocks);
    assert_eq!(written, "[the plan](hm://x/1)\n\n[b](hm://x/2 \"B\") ![c](c.png)\n");
    assert_eq!(parse(&written), parsed);
}

#[test]
fn a_link_over_white_space_survives() {
    for space in ["&#9;", "&#10;", "&#11;", "&#12;", "&#13;", "&#32;", "&#13;&#10;", "<br>"] {
        for text in ["a[_](_)b", "a[](<_>)b", "# a[_![b](c)](d)e", "![a[_](_)b](c)", "![a ![_](_) b](c)", "[a_](_b)_c"]
        {
            blocks(&text.replace('_', space));
        }
    }
}

const PIECES: &[&str] = &[
    "a",
    "b c",
    "é🙂",
    " ",
    "  ",
    "\t",
    "\n",
    "\n",
    "\n\n",
    "\n  ",
    "\n    ",
    "*",
    "**",
    "_",
    "~~",
    "`",
    "```",
    "~~~",
    "#",
    "# ",
    "## ",
    "\n### ",
    "- ",
    "\n- ",
    "+ ",
    "1. ",
    "\n1) ",
    "2. ",
    "> ",
    "\n> ",
    "[",
    "]",
    "![",
    "](x)",
    "](h://y)",
    "](<a b> \"t\")",
    "(",
    ")",
    "<",
    ">",
    "<b>",
    "</b>",
    "<code>",
    "</code>",
    "<br>",
    "<div>",
    "\\",
    "&",
    "&amp;",
    "&#32;",
    "&#10;",
    "&#13;",
    "&#9;",
    "&#12;",
    "&#11;",
    "&#0;",
    "](&#10;)",
    "](&#32; 't')",
    "[ ",
    "\u{a0}",
    "!",
    "|",
    "-|-",
    "---",
    "=",
    ":",
    "[^1]",
    "[r]: ",
    "[r]",
    "title: ",
    ".",
    "<!--",
    "-->",
    "<!-- c -->",
    "\n[^1]: ",
    "- [ ] ",
    "a|b\n-|-\n",
    "<img src=i>",
    "<a href='u'>",
    "</a>",
    "<pre>",
    "<p hidden>",
    "https://e.x/_a",
    "---\nk: v\n---\n",
    "](ipfs://z)",
    "\n===\n",
];

proptest! {
    #![proptest_config(support::seeded(3000))]

    #[test]
    fn whatever_is_read_survives_being_written(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..24)) {
        blocks(&pieces.concat());
    }
}
