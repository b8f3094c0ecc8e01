//! `scrim search`, `scrim ls`, `GET /search` and `GET /documents`.

use crate::support::*;

/// The status and the body.
fn get(node: &Scrim, target: &str) -> (u16, String) {
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let response = client.get(format!("{}{target}", node.http())).send().unwrap();
    if response.status() == 200 {
        assert_eq!(response.headers()["cache-control"], "no-store");
        assert_eq!(response.headers()["content-type"], "application/json");
    }
    (response.status().as_u16(), response.text().unwrap())
}

#[track_caller]
fn page(node: &Scrim, target: &str) -> Value {
    let (status, body) = get(node, target);
    assert_eq!(status, 200, "{target}: {body}");
    serde_json::from_str(&body).unwrap()
}

fn titles(results: &[Value]) -> Vec<&str> {
    results.iter().map(|result| result["title"].as_str().unwrap()).collect()
}

fn doc(path: &str, visibility: scrim_proto::Visibility, text: &str) -> Doc {
    Doc::new(&scene::key("alice"), path, visibility).write(text)
}

#[test]
fn search_and_ls_give_each_subject_its_own_with_or_without_serve() {
    let (mut node, alice) = (Scrim::new(), account(&scene::key("alice")));
    let [open, secret, masked] = [("/a", Public), ("/b", Private), ("/c", Public)].map(|(p, v)| doc(p, v, "an otter"));
    node.import(&[&open.blocks[..], &secret.blocks, &masked.blocks].concat());
    node.ok(&["mask", "new", "one", "--reason", "a test"]);
    node.lines(&["mask", "set", "one", "restricted", &masked.resource.to_string()]);
    for serving in [false, true] {
        if serving {
            node.start(&["--hide", "authors"]);
        }
        for command in [&["search", "-Otter"][..], &["ls"], &["ls", &alice], &["ls", &format!("hm://{alice}/")]] {
            assert_eq!(titles(&node.lines(command)), ["/a", "/b", "/c"]);
            assert_eq!(titles(&node.lines(&[command, &["--as", &alice]].concat())), ["/a", "/b"]);
            assert_eq!(titles(&node.lines(&[command, &["--as", "public"]].concat())), ["/a"]);
        }
        let found = node.ok(&["search", "otter", "--limit", "1", "--as", "public"]);
        assert_eq!([&found["resource"], &found["snippet"]], [&json!(open.resource), &json!("an otter")]);
        let listed = node.ok(&["ls", &secret.resource.to_string()]);
        let updated = scrim_proto::Blob::decode(secret.blocks.last().unwrap().data()).unwrap().unwrap().ts;
        let expected = json!({"resource": secret.resource, "title": "/b", "kind": "document", "visibility": "private",
                              "version": secret.head.to_string(), "authors": [alice], "updated": updated});
        assert_eq!(listed, expected);
        assert!(node.lines(&["search", ""]).is_empty());
    }
    node.fails(2, &["ls", "nowhere"], "nowhere");
}

#[test]
fn a_title_cannot_drive_the_terminal() {
    let node = Scrim::new();
    node.import(&doc("/a", Public, "otter").change(vec![scene::attribute("name", "x\x1b[2J\ny")]).publish().blocks);
    for command in [&["search", "otter"][..], &["ls"]] {
        let shown = Ran::of(&mut node.command(command)).stdout;
        assert!(shown.contains(r"x\u{1b}[2J\ny") && !shown.contains('\x1b'), "{shown}");
    }
}

#[test]
fn http_pages_are_current_and_the_same_as_on_a_twin_without_the_private_documents() {
    let (node, twin) = (Scrim::serving(&[]), Scrim::serving(&[]));
    let mut open = ["/a", "/a/b", "/a/b/c"].map(|path| doc(path, Public, "an otter"));
    node.import(&["/0", "/aa", "/z"].map(|path| doc(path, Private, "otter otter").blocks).concat());
    for site in [&node, &twin] {
        site.import(&open.iter().flat_map(|doc| doc.blocks.clone()).collect::<Vec<_>>());
    }
    let top = open[0].resource.to_string();
    for (target, expected) in [
        ("/search?q=otter".to_owned(), &["/a", "/a/b", "/a/b/c"][..]),
        ("/documents?".to_owned(), &["/a", "/a/b", "/a/b/c"]),
        (format!("/documents?resource={top}&recursive=true"), &["/a", "/a/b", "/a/b/c"]),
        (format!("/documents?resource={top}"), &["/a", "/a/b"]),
        (format!("/documents?resource={top}a"), &[]),
    ] {
        let (mut results, mut token) = (Vec::new(), Some(String::new()));
        while let Some(next) = token {
            let target = format!("{target}&limit=2&page={next}");
            let answer = page(&node, &target);
            assert_eq!(answer, page(&twin, &target));
            assert_eq!(answer["total"], expected.len());
            results.extend(answer["results"].as_array().unwrap().clone());
            token = answer["next"].as_str().map(str::to_owned);
        }
        assert_eq!(titles(&results), expected);
    }
    open[0].visibility = Private;
    node.import(&[&[open[0].reference()][..], &doc("/new", Public, "an otter").blocks].concat());
    assert_eq!(titles(page(&node, "/search?q=otter")["results"].as_array().unwrap()), ["/a/b", "/a/b/c", "/new"]);
    assert_eq!(node.lines(&["search", "otter"]).len(), 7);
}

#[test]
fn any_query_is_answered_and_a_bad_parameter_is_named() {
    let node = Scrim::serving(&[]);
    node.import(&doc("/a", Public, "otter 🦦").blocks);
    for query in ["%22otter", "otter%00", "%FFotter%", "%F0%9F%A6%A6", "otter&q=badger", &"otter+".repeat(1000)] {
        assert_eq!(page(&node, &format!("/search?q={query}"))["total"], 1, "{query}");
    }
    for target in ["/search", "/search?q=", "/search?q=%22%28*"] {
        assert_eq!(page(&node, target), json!({"total": 0, "results": [], "next": null}));
    }
    for (target, word) in [
        ("/search?q=otter&limit=0", "limit"),
        ("/search?q=otter&limit=101", "limit"),
        ("/documents?limit=many", "limit"),
        ("/search?q=otter&page=nonsense", "page"),
        ("/documents?page=MTIz", "page"),
        ("/documents?resource=nowhere", "resource"),
        ("/documents?recursive=perhaps", "recursive"),
    ] {
        let (status, body) = get(&node, target);
        assert!(status == 400 && body.contains(word), "{target}: {status} {body}");
    }
}

#[test]
fn hidden_fields_leave_the_publics_results_with_the_cids_that_lead_to_them() {
    let (mut node, doc) = (Scrim::new(), doc("/a", Public, "otter"));
    node.import(&[&doc.blocks[..], &[doc.comment(&scene::key("carol"), Public, "otter", &[])]].concat());
    for (flags, shown) in [
        (&[][..], &["version", "comment", "authors", "updated"][..]),
        (&["--hide", "authors"], &["updated"]),
        (&["--hide", "times"], &["authors"]),
        (&["--hide", "authors, times"], &[]),
    ] {
        node.start(flags);
        let answers = json!([page(&node, "/search?q=otter"), page(&node, "/documents")]);
        assert_eq!([&answers[0]["total"], &answers[1]["total"]], [2, 1]);
        let fields = ["version", "comment", "authors", "updated"].into_iter();
        let present = fields.filter(|field| answers.to_string().contains(&format!("\"{field}\":")));
        assert_eq!(present.collect::<Vec<_>>(), shown);
        node.kill();
    }
    node.fails(2, &["serve", "--hide", "titles"], "`authors` or `times`");
}

#[test]
fn serve_updates_the_index_with_no_request() {
    let node = Scrim::serving(&[]);
    node.import(&doc("/a", Public, "otter").blocks);
    let gate = scrim_storage::Store::follow(&node.path("data")).unwrap().gate();
    eventually("the document is indexed", || {
        let view = gate.view(&scrim_storage::Subject::public()).unwrap();
        view.search("otter", &scrim_storage::Paging::first(1)).unwrap().total == 1
    });
}
