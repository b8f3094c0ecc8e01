//! Which documents are pages, what stands round them, and who may cache them.

use super::*;

#[test]
fn a_page_has_its_place_its_people_its_history_and_its_discussion() {
    let (node, alice) = site(&[]);
    let [bob, carol] = ["bob", "carol"].map(scene::key);
    let cover = scene::file("cover", 50)[0].cid();
    let headings = json!(["One", "Two", "Three"].map(|text| json!({"type": "Heading", "id": text, "text": text})));
    let about = vec![scene::attribute("summary", "In brief"), scene::attribute("cover", &format!("ipfs://{cover}"))];
    let first = titled(Doc::new(&alice, "/guides/tides", Public).change(about), "Tides", headings);
    let doc = first.clone().write("an afterthought");
    let question = comment(&doc, &bob, None, json!([{"text": "a question"}]));
    let aside = comment(&doc, &carol, None, json!([{"text": "an aside"}]));
    let answer = comment(&doc, &alice, Some(&question), json!([{"text": "an answer"}]));
    let [home, guides, child] = [("", "Harbour"), ("/guides", "Guides"), ("/guides/tides/neap", "Neap")]
        .map(|(path, title)| public(&alice, path, title, json!([])));
    import(
        &node,
        &[&home, &guides, &doc, &child],
        &[question, aside, answer, profile(&alice, "Alice"), profile(&bob, "Bob")],
    );

    let text = page(&node, "/guides/tides");
    let pieces = [
        "<title>Tides · Harbour</title>",
        r#"<link rel="canonical" href="http://site.example/guides/tides">"#,
        r#"<meta property="og:title" content="Tides">"#,
        r#"<meta property="og:description" content="In brief">"#,
        &format!(r#"<meta property="og:image" content="http://site.example/ipfs/{cover}">"#),
        r#"<a href="/guides" aria-current="true">Guides</a>"#,
        r#"<a href="/"><bdi>Harbour</bdi></a></li><li><a href="/guides">"#,
        ">Tides</h1>",
        "<bdi>Alice</bdi>",
        "<time datetime=\"2026-",
        "/guides/tides?versions",
        r##"<a href="#Two" dir="auto">Two</a>"##,
        "an afterthought",
        r#"href="/guides/tides/neap" dir="auto">Neap"#,
        "3 comments",
        "a question",
        "depth-1",
        "<bdi>Alice</bdi>",
        ">Author</span>",
        "to <bdi>Bob</bdi>",
        "an answer",
        "an aside",
    ];
    has(&text, &pieces);
    assert_eq!(page(&node, &format!("/hm/{}/guides/tides/", account(&alice))), text);

    let earlier = format!("/guides/tides?v={}", first.head);
    has(&page(&node, "/guides/tides?versions"), &[&doc.head.to_string(), "Latest", &earlier]);
    has(&page(&node, &earlier), &["noindex", "an earlier version", ">Two</h2>"]);
    lacks(&page(&node, &earlier), &["an afterthought"]);
    has(&page(&node, &format!("{earlier}&l")), &["an afterthought"]);
    visit(&node, &format!("/guides/tides?v={}", child.head), &[]).is(404);
    has(&visit(&node, "/guides/tides?v=nonsense", &[]).is(400).text(), &["is not a valid CID"]);

    has(&page(&node, "/search?q=question"), &["1 result", "href=\"/guides/tides#z6Mk", "a <mark>question</mark>"]);
    for accept in ["*/*", "application/json, text/html", "text/html;q=0"] {
        assert_eq!(send(&node, "GET", "/search?q=question", &[("accept", accept)], b"").json()["total"], 1);
    }
    has(&page(&node, "/robots.txt"), &["Sitemap: http://site.example/sitemap.xml"]);
    has(
        &page(&node, "/feed.xml"),
        &["<title>Harbour", "<title>Neap", "<title>Tides", "<name>Alice", "<summary>In brief"],
    );
}

#[test]
fn a_path_with_no_document_lists_the_pages_below_it() {
    let (node, alice) = site(&[]);
    let [soup, stray] = [&alice, &scene::key("mallory")].map(|owner| public(owner, "/food/soup", "Soup", json!([])));
    let [recipe, wine] = ["/food/recipe", "/cellar/wine"].map(|path| public(&alice, path, "Withheld", json!([])));
    let cellar = titled(Doc::new(&alice, "/cellar", Private), "Secret", json!([]));
    import(&node, &[&soup, &stray, &recipe, &wine, &cellar], &[]);
    has(&visit(&node, "/cellar", &[]).is(404).text(), &["<h1>cellar</h1>", "Withheld"]);
    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    node.ok(&["mask", "set", "notice", "restricted", &recipe.resource.to_string(), &wine.resource.to_string()]);
    has(&page(&node, "/food/soup"), &[r#"<a href="/food"><bdi>food</bdi>"#]);
    let list = visit(&node, "/food", &[]).is(404).text();
    has(&list, &["<h1>food</h1>", r#"href="/food/soup""#]);
    lacks(&list, &["Withheld"]);
    let nothing = visit(&node, "/nothing", &[]);
    for path in ["/cellar", &format!("/hm/{}/food", stray.resource.space())] {
        assert_eq!(visit(&node, path, &[]), nothing, "{path}");
    }
    has(&visit(&node, "/cellar", &[("authorization", &bearer(&node, &alice))]).text(), &["Secret"]);
}

#[test]
fn the_home_documents_navigation_is_the_menu() {
    let (node, alice) = site(&[]);
    let [chosen, other] = ["/chosen", "/other"].map(|path| public(&alice, path, "Page", json!([])));
    let links =
        [("Ours", chosen.resource.to_string()), ("Bad", "javascript:x".into()), ("Far", "https://example.org".into())];
    let links = json!(links.map(|(text, link)| json!({"type": "Link", "text": text, "link": link})));
    let home = Doc::new(&alice, "", Public).change(placed("navigation", blocks(&links))).publish();
    import(&node, &[&home, &chosen, &other], &[]);
    let menu = r#""Site"><a href="/chosen" aria-current="true">Ours</a><a href="https://example.org/">Far</a></nav>"#;
    has(&page(&node, "/chosen"), &[menu]);
}

#[test]
fn long_lists_of_children_and_comments_go_on_over_several_pages() {
    let (node, alice) = site(&[]);
    let top = public(&alice, "/top", "Top", json!([]));
    let all = public(&alice, "/all", "All", json!([query(&scene::resource(&alice, ""), "List", "Path")]));
    let children = (0..101).flat_map(|n| Doc::new(&alice, &format!("/top/{n:03}"), Public).publish().blocks);
    let comments = (0..101).map(|n| top.comment(&alice, Public, &format!("remark {n:03}"), &[]));
    import(&node, &[&top, &all], &Vec::from_iter(children.chain(comments)));
    has(&page(&node, "/all"), &["/top/000", "/top/097", "the first 100 of 103"]);
    let first = page(&node, "/top");
    has(&first, &["/top/099", "/top?after=099", "101 comments", "remark 099", "/top?comments=2"]);
    lacks(&first, &["/top/100", "remark 100"]);
    let second = page(&node, "/top?after=099&comments=2");
    has(&second, &["/top/100", "remark 100"]);
    lacks(&second, &["/top/099", "remark 099", "More pages", "Later comments"]);
}

#[test]
fn a_move_redirects_and_a_route_wins_over_a_document() {
    let (node, alice) = site(&[]);
    let moved = public(&alice, "/old", "Moved", json!([])).move_to(scene::resource(&alice, "/new place"));
    import(&node, &[&moved, &public(&alice, "/search", "Lost and found", json!([]))], &[]);
    assert_eq!(visit(&node, "/old", &[]).is(301).header("location"), "/new%20place");
    has(&page(&node, "/new%20place"), &[">Moved</h1>"]);
    let long = format!("/hm/{}/search", account(&alice));
    has(&page(&node, "/search"), &[&long, "<h1>Search</h1>"]);
    has(&page(&node, &long), &[&format!("canonical\" href=\"http://site.example{long}"), ">Lost and found</h1>"]);
    has(&visit(&node, "/", &[]).is(404).text(), &["no front page", "/new%20place"]);
    assert_eq!(send(&node, "GET", "/nothing", &[], b"").is(404).text(), "not found\n");
    let sitemap = page(&node, "/sitemap.xml");
    has(&sitemap, &["<loc>http://site.example/new%20place</loc><lastmod>2026-", &long]);
    lacks(&sitemap, &["/old"]);
}

#[test]
fn a_strangers_document_is_a_page_only_if_the_operator_or_a_member_says_so() {
    let (mut node, alice) = site(&[]);
    let mallory = scene::key("mallory");
    let [held, chosen] = ["/held", "/chosen"].map(|path| public(&mallory, path, "Harbour", json!([])));
    import(&node, &[&held, &chosen], &[chosen.republished_at(&alice, "/ours")]);
    let path = format!("/hm/{}/held", account(&mallory));
    let lists = ["/sitemap.xml", "/feed.xml", "/search?q=harbour"];
    visit(&node, &path, &[]).is(404);
    lists.iter().for_each(|list| lacks(&page(&node, list), &["/held"]));
    has(&page(&node, "/ours"), &[">Harbour</h1>"]);
    has(&page(&node, "/sitemap.xml"), &["/ours"]);

    node.kill();
    node.start(&["--all-spaces"]);
    page(&node, &path);
    lists.iter().for_each(|list| has(&page(&node, list), &[&path]));

    node.kill();
    node.start(&["--collection", &format!("site.example={}", held.resource)]);
    assert_eq!(visit(&node, "/", &[]).is(302).header("location"), "/held");
    page(&node, "/held");
    visit(&node, "/chosen", &[]).is(404);
    visit(&node, &format!("/hm/{}/ours", account(&alice)), &[]).is(404);
}

#[test]
fn what_is_withdrawn_masked_or_excluded_leaves_every_page_at_once() {
    let (node, alice) = site(&[]);
    let ways = ["unpublish", "delete", "mask", "exclude"];
    let embeds = ways.map(|way| embed(scene::resource(&alice, &format!("/{way}")), ""));
    let home = public(&alice, "", "Home", json!(embeds));
    import(&node, &[&home, &public(&alice, "/list", "List", json!([query(&home.resource, "Card", "Title")]))], &[]);
    let mask = node.ok(&["mask", "new", "notice", "--reason", "test"]);
    for way in ways {
        let path = format!("/{way}");
        let doc = public(&alice, &path, "Harbour title", json!([{"text": "harbour words"}]));
        let showing = || {
            let paths = [&path, "/", "/list", "/feed.xml", "/search?q=words"];
            paths.into_iter().filter(|path| visit(&node, path, &[]).text().contains("Harbour title")).count()
        };
        import(&node, &[&doc], &[]);
        assert_eq!((showing(), page(&node, "/sitemap.xml").contains(&path)), (5, true));
        let resource = doc.resource.to_string();
        match way {
            "unpublish" => node.import(&[Doc { visibility: Private, ..doc.clone() }.reference()]),
            "delete" => node.import(&[doc.tombstone()]),
            "mask" => node.ok(&["mask", "set", "notice", "restricted", &resource]),
            _ => node.ok(&["exclude", "add", &resource, "--from", "127.0.0.0/8"]),
        };
        assert_eq!((showing(), page(&node, "/sitemap.xml").contains(&path)), (0, false), "{way}");
        assert_eq!(visit(&node, &path, &[]).status, if way == "mask" { 451 } else { 404 });
    }
    has(&visit(&node, "/mask", &[]).text(), &["withheld", mask["id"].as_str().unwrap()]);
    assert_eq!(send(&node, "GET", "/mask", &[], b"").is(451).json()["masked"][0]["id"], mask["id"]);
}

#[test]
fn a_cache_may_keep_only_what_every_anonymous_visitor_gets() {
    let (node, alice) = site(&[]);
    let [open, other] = ["/open", "/open/other"].map(|path| public(&alice, path, "Page", json!([])));
    import(&node, &[&open, &other], &[]);
    let caching = |path, headers: Headers<'_>| visit(&node, path, headers).header("cache-control").to_owned();
    let shared = visit(&node, "/open", &[]).is(200);
    assert_eq!(
        [shared.header("cache-control"), shared.header("vary")],
        ["public, max-age=60", "Accept, Authorization, Cookie"]
    );
    visit(&node, "/open", &[("if-none-match", shared.header("etag"))]).is(304);
    assert_eq!(caching("/open", &[("authorization", &bearer(&node, &alice))]), "no-store");
    assert_eq!(caching("/absent", &[]), "no-store");
    node.ok(&["exclude", "add", &other.resource.to_string(), "--from", "192.0.2.0/24"]);
    for path in ["/open", "/open/other", "/sitemap.xml", "/feed.xml"] {
        assert_eq!(caching(path, &[]), "no-store", "{path}");
    }
    assert_eq!(caching("/robots.txt", &[]), "public, max-age=60");
}

#[test]
fn concealed_authors_and_times_are_on_no_page_but_a_members() {
    let (node, alice) = site(&["--hide", "authors,times"]);
    let bob = scene::key("bob");
    let doc = public(&alice, "/open", "Open", json!([{"text": "harbour"}]));
    let remark = doc.comment(&bob, Public, "harbour", &[]);
    let content = json!([embed(address_of(&remark), ""), query(&scene::resource(&alice, ""), "Table", "Title")]);
    import(
        &node,
        &[&doc, &public(&alice, "", "Home", content)],
        &[remark, profile(&alice, "Alice"), profile(&bob, "Bob")],
    );
    for path in ["/", "/open", "/search?q=harbour", "/feed.xml", "/sitemap.xml"] {
        lacks(&page(&node, path), &["Alice", "Bob", &account(&bob), "2026", "bafy", "?versions"]);
    }
    visit(&node, "/open?versions", &[]).is(403);
    has(
        &visit(&node, "/open", &[("authorization", &bearer(&node, &alice))]).text(),
        &["Alice", "2026", "?versions", "Bob"],
    );
}
