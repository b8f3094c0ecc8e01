//! Each kind of block, and text that tries to be more than text.

use super::*;

#[test]
fn every_block_that_the_apps_write_is_shown() {
    let (node, alice) = site(&[]);
    let file = scene::file("picture", 50)[0].cid();
    let link = format!("ipfs://{file}");
    let cell = |column: &str, text: &str| json!({"columnId": column, "text": text});
    let content = json!([
        {"type": "Heading", "id": "top", "text": "Top", "children": [{"type": "Heading", "text": "Below"}]},
        {"text": "a🙂cde", "marks": [
            ["Bold", 0, 3], ["Link", 1, 4, "https://example.org/"], ["Code", 4, 99], ["Odd", 0, 5],
        ]},
        {"childrenType": "Ordered", "start": 3, "children": [{"text": "third"}]},
        {"childrenType": "Unordered", "children": [{"text": "☑ done", "checked": true}]},
        {"childrenType": "Blockquote", "children": [{"text": "quoted[n]"}]},
        {"text": "———", "rule": true},
        {"type": "Code", "language": "rust", "text": "a < b"},
        {"type": "Math", "text": "x^2"},
        {"type": "Image", "link": link, "width": 320, "text": "A caption"},
        {"type": "Image", "link": "https://example.org/far.png", "text": "Far"},
        {"type": "Video", "link": link, "loop": true},
        {"type": "File", "link": link, "name": "a b.pdf", "size": 2500},
        {"type": "Button", "link": format!("hm://{}/next#b1", account(&alice)), "name": "Go", "alignment": "center"},
        {"type": "WebEmbed", "link": "https://example.org/post"},
        {"type": "Table", "children": [
            {"type": "TableColumn", "id": "left"},
            {"type": "TableColumn", "id": "right", "align": "right"},
            {"type": "TableRow", "isHeader": true, "children": [cell("right", "R"), cell("left", "L")]},
            {"type": "TableRow", "children": [cell("right", "only")]},
        ]},
        {"type": "Hologram", "text": "still here"},
        {"id": "note", "footnote": "n", "text": "[n] a note"},
        {"text": "by \u{fffc}", "marks": [["Embed", 3, 4, format!("hm://{}", account(&alice))]]},
    ]);
    import(&node, &[&public(&alice, "/all", "All", content)], &[profile(&alice, "Alice")]);
    let page = page(&node, "/all");
    let pieces = [
        r##"id="top"><a class="anchor" href="#top""##,
        ">Top</h2>",
        ">Below</h3>",
        r#"<strong>a</strong><a href="https://example.org/"><strong>🙂c</strong>d</a><code>e</code>"#,
        r#"<ol start="3"><li"#,
        r#"<ul><li class="task">"#,
        "<blockquote>",
        r##"quoted<sup><a href="#note">[n]</a></sup>"##,
        "<hr>",
        r#"data-language="rust"><pre tabindex="0"><code>a &lt; b</code>"#,
        "<msup><mi>x</mi><mn>2</mn></msup>",
        &format!(r#"<img src="/ipfs/{file}" alt="A caption" width="320""#),
        ">A caption</figcaption>",
        r#"href="https://example.org/far.png"><bdi>Far</bdi>"#,
        &format!(r#"<video src="/ipfs/{file}" controls preload="metadata" loop>"#),
        &format!(r#"href="/ipfs/{file}?filename=a%20b.pdf"><bdi>a b.pdf</bdi> <small>2.5 kB"#),
        r#"<p class="center"><a class="button" href="/next#b1">Go</a>"#,
        r#"href="https://example.org/post""#,
        r#"<th scope="col">"#,
        ">L</p>",
        ">R</p>",
        r#"<td></td><td class="right">"#,
        ">only</p>",
        ">still here</p>",
        r#"by <a class="mention" href="/"><bdi>@Alice</bdi>"#,
    ];
    has(&page, &pieces);
    lacks(&page, &["src=\"http", "\u{fffc}"]);
}

#[test]
fn published_markdown_reads_as_it_was_written() {
    let (node, _) = site(&[]);
    node.add_key("alice");
    node.write("dot.png", "a picture");
    let text = "# Notes\n\nA claim[^1].\n\n- [x] done\n\n---\n\n| a | b |\n| - | -: |\n| ![dot](dot.png) | 2 |\n\n\
                [![badge](dot.png)](https://example.org/) ![next](dot.png)\n\n#### Deep\n\n[^1]: Its source.\n";
    node.ok(&["publish", &node.write("notes.md", text), "--key", "alice", "--path", "/notes", "--yes"]);
    let pieces = [
        "A claim<sup><a href=\"#",
        "<li class=\"task\">",
        "<hr>",
        "<th scope=\"col\" class=\"right\">",
        "<p dir=\"auto\"><img src=\"/ipfs/",
        "<div class=\"line\">",
        "<a href=\"https://example.org/\"><img",
        "alt=\"next\"",
        ">Deep</h4>",
        "Its source.",
    ];
    let page = page(&node, "/notes");
    has(&page, &pieces);
    assert_eq!(page.matches("alt=\"dot\"").count(), 1);
}

#[test]
fn embeds_and_queries_show_other_documents() {
    let (node, alice) = site(&[]);
    let bob = scene::key("bob");
    let part = json!({"id": "part", "text": "the part", "children": [{"text": "its child"}]});
    let first = public(&bob, "/notes/b", "Bees", json!([{"text": "first words"}, part]));
    let source = first.clone().write("later words");
    let ants = public(&bob, "/notes/a", "Ants", json!([]));
    let remark = comment(&source, &bob, None, json!([{"text": "a remark"}]));
    import(&node, &[&source, &ants], &[remark.clone(), profile(&bob, "Bob")]);
    let at = &source.resource;
    let notes = scene::resource(&bob, "/notes");
    let cases: [(Value, &[&str], &[&str]); 10] = [
        (embed(at, "Content"), &["later words", "first words", "its child", "From "], &[]),
        (embed(format!("{at}?v={}", first.head), ""), &["first words"], &["later words"]),
        (embed(format!("{at}#part[4:8]"), ""), &["the <mark>part</mark>"], &["its child", "first words"]),
        (embed(format!("{at}#part+"), ""), &["the part", "its child"], &["first words"]),
        (embed(at, "Card"), &[&format!(r#"href="{at}" dir="auto">Bees"#)], &["its child"]),
        (embed(address_of(&remark), ""), &["a remark", "Bob"], &[]),
        (embed(&notes, ""), &["is not available"], &[]),
        (query(&notes, "Card", "Title"), &["Ants", "Bees"], &[]),
        (query(&notes, "List", "UpdateTime"), &["Ants", "Bees"], &[]),
        (query(&notes, "Table", "ActivityTime"), &["Bees", "Bob", "Ants"], &[]),
    ];
    let docs =
        cases.iter().enumerate().map(|(n, (block, ..))| public(&alice, &format!("/{n}"), "Page", json!([block])));
    node.import(&Vec::from_iter(docs.flat_map(|doc| doc.blocks)));
    for (n, (_, shown, left_out)) in cases.iter().enumerate() {
        let page = page(&node, &format!("/{n}"));
        has(&page, shown);
        lacks(&page, left_out);
    }
}

#[test]
fn embeds_that_loop_or_fan_out_end_at_their_limits() {
    let (node, alice) = site(&[]);
    let at = |path: &str| scene::resource(&alice, path);
    let embedding = |path: &str, next: &str, times: usize| {
        let embeds = std::iter::repeat_n(embed(at(next), ""), times);
        public(&alice, path, "Page", [json!({"text": path})].into_iter().chain(embeds).collect())
    };
    let mut docs = vec![embedding("/self", "/self", 1), embedding("/ping", "/pong", 1), embedding("/pong", "/ping", 1)];
    for (name, times) in [("chain", 1), ("fan", 30)] {
        docs.extend((0..6).map(|n| embedding(&format!("/{name}{n}"), &format!("/{name}{}", n + 1), times)));
    }
    import(&node, &Vec::from_iter(&docs), &[]);
    let unfolded = |path| page(&node, path).matches("<figure class=\"embed\">").count();
    assert_eq!(["/self", "/ping", "/chain0"].map(unfolded), [0, 1, 3]);
    let fan = page(&node, "/fan0");
    assert_eq!(fan.matches("<figure class=\"embed\">").count() + fan.matches("class=\"card\"").count(), 256);
}

#[test]
fn a_comment_that_multiplies_itself_is_cut_and_takes_no_other_ones_place() {
    let (node, alice) = site(&[]);
    let mallory = scene::key("mallory");
    let doc = public(&alice, "/talk", "Talk", json!([]));
    let long = format!("https://example.org/{}", "x".repeat(4000));
    let cuts = (0..100).map(|n| json!(["Link", 2 * n, 2 * n + 1, "https://example.org/"]));
    let marks: Value = [json!(["Link", 0, 1000, long])].into_iter().chain(cuts).collect();
    let flood = comment(&doc, &mallory, None, json!([{"text": "y".repeat(1000), "marks": marks}]));
    import(&node, &[&doc], &[flood, doc.comment(&alice, Public, "a calm word", &[])]);
    let page = page(&node, "/talk");
    has(&page, &["rel=\"nofollow ugc\"", "too long to show in full", "a calm word"]);
    assert!(page.len() < 64 << 10, "{}", page.len());
}

#[test]
fn hostile_text_stays_text_wherever_it_is_written() {
    let (node, alice) = site(&[]);
    let evil = "\"'></title><evil onx=1>\u{1}]]>";
    let links = ["javascript:evil()", " JAVA\tSCRIPT:evil()", "data:text/html,<evil>", "//evil.example", evil];
    let kinds = ["Paragraph", "Heading", "Code", "Math", "Image", "Video", "File", "Button", "Embed", "WebEmbed", evil];
    let mut content = Vec::new();
    for (link, kind) in links.iter().flat_map(|link| kinds.map(|kind| (link, kind))) {
        let mut block =
            json!({"type": kind, "text": evil, "link": link, "marks": [["Link", 0, 3, link], ["Embed", 4, 5, link]]});
        block["id"] = format!("{evil}{}", content.len()).into();
        for key in ["name", "language", "width", "alignment", "childrenType", "view", "level", "size", "footnote"] {
            block[key] = evil.into();
        }
        content.push(block);
    }
    let keys = ["summary", "cover", "icon", "displayAuthor", "displayPublishTime", "contentWidth"];
    let write = |path| {
        titled(
            Doc::new(&alice, path, Public).change(keys.map(|key| scene::attribute(key, evil)).into()),
            evil,
            json!(content),
        )
    };
    let (home, child) = (write(""), write("/<evil onx=1>&"));
    import(&node, &[&home, &child], &[profile(&alice, evil), comment(&home, &alice, None, json!(content))]);
    let search = "/search?q=evil%22%3E%3Cevil%20onx=1%3E";
    for path in ["/", "/%3Cevil%20onx=1%3E&", "/?versions", search, "/feed.xml", "/sitemap.xml"] {
        let answer = visit(&node, path, &[]).is(200);
        let page = answer.text();
        has(&page, &["evil"]);
        lacks(&page, &["<evil", "\"'>", "<script", " style="]);
        assert!(!(path.ends_with(".xml") && page.contains('\u{1}')));
        for url in [" href=\"", " src=\""].iter().flat_map(|name| page.split(name).skip(1)) {
            let is_harmless =
                ["/", "#", "http://site.example/", "data:image/svg+xml,"].iter().any(|start| url.starts_with(start));
            assert!(is_harmless && !url.starts_with("//"), "{url:.60}");
        }
        let policy = answer.header("content-security-policy");
        assert!(policy.starts_with("default-src 'none'; style-src 'self';") && !policy.contains("unsafe"), "{policy}");
    }
}

#[test]
fn an_image_that_has_left_its_table_cell_is_still_shown() {
    let (node, alice) = site(&[]);
    let link = format!("ipfs://{}", scene::file("picture", 1)[0].cid());
    let image = json!({"type": "Image", "link": link, "span": [0, 3]});
    import(&node, &[&public(&alice, "/guide", "Guide", json!([image, {"text": "map", "children": [image]}]))], &[]);
    assert_eq!(page(&node, "/guide").matches("<img src=\"/ipfs/").count(), 2);
}
