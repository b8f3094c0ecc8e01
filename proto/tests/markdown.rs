//! What Markdown becomes, and that it comes back.

mod support;

use proptest::prelude::*;
use scrim_proto::{
    Blob, Visibility,
    blob::{Annotation, Body, Comment, Content, Ipld},
    document::plain_text,
    markdown::{LocalFile, local_files, parse, render},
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

#[test]
fn the_title_comes_from_front_matter_or_a_leading_heading() {
    for text in [
        "# It's *here*\nbody",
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
        r#"Paragraph"intro" Heading"A"[Paragraph"a" Heading"B"[Paragraph"b"] Heading"C"] Heading"D""#
    );
}

#[test]
fn lists_and_quotes_are_typed_children() {
    assert_eq!(
        blocks("- a\n  1. b\n- c\n\n  d\n\n> e"),
        concat!(
            r#"Paragraph{childrenType=Unordered}[Paragraph"a"{childrenType=Ordered}[Paragraph"b"] "#,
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
fn images_and_lone_local_links_are_blocks() {
    assert_eq!(blocks("a ![b](b.png) c"), r#"Paragraph"a" Image"b"<b.png> Paragraph"c""#);
    assert_eq!(blocks("[![b](b.png)](https://x)"), r#"Image"b"<b.png>@Link<https://x>:0-1"#);
    assert_eq!(blocks("[Report](<q 3.pdf>)"), "File<q 3.pdf>{name=Report}");
    assert_eq!(blocks("[Site](https://x)"), r#"Paragraph"Site"@Link<https://x>:0-4"#);
}

#[test]
fn what_has_no_block_of_its_own_is_kept_as_text_or_code() {
    for (text, expected) in [
        ("a | b  \n--|--\n1 | 2", r#"Code"a | b\n--|--\n1 | 2"{language=markdown}"#),
        ("<div>\nx\n</div>", r#"Code"<div>\nx\n</div>"{language=html}"#),
        ("a <kbd>b</kbd> <b>c", r#"Paragraph"a <kbd>b</kbd> <b>c""#),
        ("***", r#"Paragraph"---""#),
        ("---\ntitle: T\ntags:\n- x\n---", r#"Code"tags:\n- x"{language=yaml}"#),
        ("a[^1]\n\n[^1]: note", r#"Paragraph"a[^1]" Paragraph"[^1]: note""#),
        ("3. a\n4. b", r#"Paragraph"3. a" Paragraph"4. b""#),
        ("[a](#x \"hint\") [](#y)", r##"Paragraph"a (hint) #y"@Link<#x>:0-1@Link<#y>:9-11"##),
        ("[a]\n\n[A]: #used\n[b]: #spare", r##"Paragraph"a"@Link<#used>:0-1 Paragraph"[b]: #spare""##),
    ] {
        assert_eq!(blocks(text), expected);
    }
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
    let text =
        "![a](my%20cat.png)\n\n- [Report](../q3.pdf#page=2)\n\n[](d/e.txt)\n\n[b](b.md) [c](#c) [d](//d) [e](hm://e)";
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
fn a_link_never_covers_only_white_space() {
    assert_eq!(blocks("a[&#13;](&#10; 't')b"), r#"Paragraph"a\r\n (t)b""#);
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
];

proptest! {
    #![proptest_config(support::seeded(3000))]

    #[test]
    fn whatever_is_read_survives_being_written(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..24)) {
        blocks(&pieces.concat());
    }
}
