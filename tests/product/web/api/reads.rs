//! What the keys say.

use scrim_proto::blob::Role;

use super::*;

#[test]
fn a_version_is_read_only_at_the_document_whose_history_has_it() {
    let alice = scene::key("alice");
    let old = Doc::new(&alice, "/page", Public).write("old");
    let (new, other) = (old.clone().write("new"), Doc::new(&alice, "/other", Public).write("other"));
    let node = Scrim::serving(&[]);
    node.import(&[new.blocks.clone(), other.blocks].concat());
    let at = |query: String| get(&node, "Resource", &[("id", &format!("{}{query}", new.resource))]);
    let texts = |query| each(&at(query)["document"]["content"], "/block/text");
    assert_eq!(texts(format!("?v={}", old.head)), json!(["old"]));
    assert_eq!(texts(format!("?v={}&l#b1", old.head)), json!(["new", "old"]));
    assert_eq!(at(format!("?v={}", other.head))["type"], "not-found");
    assert_eq!(at(String::new())["document"]["content"][1]["block"]["revision"], old.head.to_string());
    let changes = get(&node, "ListChanges", &[("targetId", &new.resource.to_string())])["changes"].take();
    assert_eq!(each(&changes, "/id"), json!([new.head, old.head, old.genesis].map(|cid| cid.to_string())));
}

#[test]
fn a_chain_of_moves_is_one_redirect() {
    let alice = scene::key("alice");
    let first = Doc::new(&alice, "/0", Public).write("text");
    let last = (1..9).fold(first.clone(), |doc, step| doc.move_to(scene::resource(&alice, &format!("/{step}"))));
    let node = Scrim::serving(&[]);
    node.import(&last.blocks);
    let answer = get(&node, "Resource", &[("id", &first.resource.to_string())]);
    assert_eq!((&answer["redirectTarget"]["id"], &answer["republish"]), (&json!(last.resource), &json!(false)));
    assert_eq!(get(&node, "ListChanges", &[("targetId", &first.resource.to_string())])["changes"], json!([]));
}

#[test]
fn a_query_lists_whole_segments_in_the_order_asked() {
    let alice = scene::key("alice");
    let node = Scrim::serving(&[]);
    let docs = ["/a", "/a/z", "/a/b", "/a/b/deep", "/a/b-c", "/a/b0", "/ab", "/a/none/deep"];
    let docs = docs.map(|path| Doc::new(&alice, path, Public).write("text"));
    node.import(&Vec::from_iter(docs.iter().flat_map(|doc| doc.blocks.clone())));
    node.import(&[docs[1].comment(&alice, Public, "latest", &[])]);
    let names = |mode, more: Parameters<'_>| {
        let includes = below(&docs[0].resource, mode);
        each(&get(&node, "Query", &[&[("includes", includes.as_str())], more].concat())["results"], "/metadata/name")
    };
    assert_eq!(names("Children", &[]), json!(["/a/b0", "/a/b-c", "/a/b", "/a/z"]));
    assert_eq!(
        names("Children", &[("sort", r#"[{"term":"activity","reverse":true}]"#), ("limit", "2")]),
        json!(["/a/z", "/a/b0"])
    );
    assert_eq!(
        names("AllDescendants", &[("sort", r#"[{"term":"path"}]"#)]),
        json!(["/a/b", "/a/b-c", "/a/b/deep", "/a/b0", "/a/none/deep", "/a/z"])
    );
    assert_eq!(get(&node, "Query", &[("includes", "[]")]), Value::Null);
}

#[test]
fn a_thread_runs_to_its_first_fork_and_outlives_a_deleted_comment() {
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let doc = Doc::new(&alice, "/page", Public).write("text");
    let root = doc.comment(&alice, Public, "root", &[]);
    let second = reply(&doc, &bob, &root, &root, "second");
    let [left, right] = ["left", "right"].map(|text| reply(&doc, &alice, &root, &second, text));
    let other = doc.comment(&bob, Public, "other", &[]);
    let leaf = reply(&doc, &bob, &root, &left, "leaf");
    let node = Scrim::serving(&[]);
    node.import(
        &[doc.blocks.clone(), vec![root.clone(), second.clone(), left.clone(), right, other, leaf.clone()]].concat(),
    );
    let threads = |under: &str| -> Value {
        let answer = get(&node, "ListDiscussions", &[("targetId", &id(&doc.resource)), ("commentId", under)]);
        let groups = answer["discussions"].as_array().unwrap().iter();
        groups
            .map(|group| json!([each(&group["comments"], "/content/0/block/text"), group["moreCommentsCount"]]))
            .collect()
    };
    assert_eq!(threads(""), json!([[["root", "second"], 3], [["other"], 0]]));
    assert_eq!(threads(&record(&second)), json!([[["left", "leaf"], 0], [["right"], 0]]));

    let deletion = Comment { id: own_id(&second), body: Vec::new(), ..doc.draft_comment(Public, "", &[]) };
    node.import(&[scene::sign(&bob, Body::Comment(deletion))]);
    assert_eq!(threads(&record(&root)), json!([[["left", "leaf"], 0], [["right"], 0]]));
    refused(call(&node, "Comment", &[("__value", &record(&second))], &[]), 404, "no comment");

    // An edit makes `left` answer its own reply.
    let (thread_root, reply_parent) = (Some(root.cid()), Some(leaf.cid()));
    let edit = Comment { id: own_id(&left), thread_root, reply_parent, ..doc.draft_comment(Public, "edited", &[]) };
    node.import(&[scene::sign(&alice, Body::Comment(edit))]);
    assert_eq!(threads(&record(&left)), json!([[["leaf"], 0]]));
    let edited = get(&node, "Comment", &[("__value", &record(&left))]);
    assert!(edited["createTime"].as_str() < edited["updateTime"].as_str());
}

#[test]
fn only_a_link_that_is_still_there_is_a_citation() {
    let alice = scene::key("alice");
    let cited = Doc::new(&alice, "/cited", Public).write("text");
    let citing = cite(Doc::new(&alice, "/citing", Public), &format!("{}?v={}#b1[0:2]", cited.resource, cited.head));
    let node = Scrim::serving(&[]);
    node.import(&[cited.blocks.clone(), citing.blocks.clone()].concat());
    let citations = || get(&node, "ListCitations", &[("targetId", &cited.resource.to_string())])["citations"].take();
    let only = citations()[0].take();
    assert_eq!(
        ["source", "sourceContext", "targetVersion", "targetFragment", "isExactVersion"]
            .map(|field| only[field].clone()),
        [json!(citing.resource), json!("cite"), json!(cited.head.to_string()), json!("b1[0:2]"), json!(true)]
    );
    let summary = get(&node, "InteractionSummary", &[("id", &id(&cited.resource))]);
    assert_eq!(summary["blocks"], json!({"b1": {"citations": 1, "comments": 0}}));
    node.import(&cite(citing, "https://example.org").blocks);
    assert_eq!(citations(), json!([]));
}

#[test]
fn only_an_account_and_its_agents_speak_for_it() {
    let [alice, phone, bob, mallory] = ["alice", "phone", "bob", "mallory"].map(scene::key);
    let node = Scrim::serving(&[]);
    let agency = scene::grant(&alice, phone.principal(), Role::Agent, "");
    let alias = scene::sign(&phone, Body::Profile(Profile { alias: Some(alice.principal()), ..Profile::default() }));
    node.import(&[profile(&alice, "Old"), profile(&alice, "Alice"), agency.clone(), alias]);
    node.import(&[contact(&phone, &alice, &bob, "Bob"), contact(&mallory, &alice, &bob, "Forged")]);
    let names = |key, of| each(&get(&node, key, &[("__value", &account(of))]), "/name");
    let grants = || {
        each(
            &get(&node, "ListCapabilities", &[("targetId", &format!("hm://{}/any", account(&alice)))])["capabilities"],
            "/role",
        )
    };
    assert_eq!([names("AccountContacts", &alice), names("SubjectContacts", &bob)], [json!(["Bob"]), json!(["Bob"])]);
    let behind = get(&node, "Account", &[("id", &account(&phone))]);
    assert_eq!((&behind["id"]["uid"], &behind["metadata"]["name"]), (&json!(account(&alice)), &json!("Alice")));
    assert_eq!(each(&get(&node, "ListAccounts", &[])["accounts"], "/metadata/name"), json!(["Alice"]));
    assert_eq!(grants(), json!(["AGENT"]));

    node.import(&[scene::revoke(&alice, &agency)]);
    assert_eq!([names("AccountContacts", &alice), grants()], [json!([]), json!([])]);
}

#[test]
fn pages_of_events_and_of_results_leave_nothing_out() {
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let node = Scrim::serving(&[]);
    let docs = [(&alice, "/tide"), (&alice, "/b"), (&alice, "/c"), (&bob, "/d")]
        .map(|(owner, path)| Doc::new(owner, path, Public).write("tide"));
    node.import(&Vec::from_iter(docs.iter().flat_map(|doc| doc.blocks.clone())));
    let all = |key, list: &str, field, more: Parameters<'_>| {
        let (mut token, mut items) = (String::new(), Vec::new());
        loop {
            let page = get(&node, key, &[&[("pageSize", "1"), ("pageToken", token.as_str())], more].concat());
            items.extend(each(&page[list], field).as_array().unwrap().clone());
            token = page["nextPageToken"].as_str().unwrap().to_owned();
            if token.is_empty() {
                return items;
            }
        }
    };
    let resources =
        |positions: &[usize]| Vec::from_iter(positions.iter().map(|&position| json!(docs[position].resource)));
    assert_eq!(all("ListEvents", "events", "/resource", &[]), resources(&[3, 2, 1, 0]));
    assert_eq!(
        all("ListEvents", "events", "/resource", &[("filterAuthors", &json!([account(&bob)]).to_string())]),
        resources(&[3])
    );
    assert_eq!(
        all("ListEvents", "events", "/resource", &[("filterResource", &docs[1].resource.to_string())]),
        resources(&[1])
    );
    assert_eq!(all("Search", "entities", "/id/id", &[("query", "tide")]), resources(&[0]));
    let in_space = [("query", "tide"), ("includeBody", "true"), ("accountUid", &account(&alice))];
    assert_eq!(all("Search", "entities", "/id/id", &in_space), resources(&[0, 1, 2]));
}

#[test]
fn options_names_the_document_at_a_url() {
    let alice = scene::key("alice");
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let doc = Doc::new(&alice, "/año", Public).change(vec![scene::attribute("name", "A\r\nB")]).publish();
    node.import(&doc.blocks);
    for path in ["/a%C3%B1o".to_owned(), format!("/hm/{}/a%C3%B1o/", account(&alice))] {
        let answer = send(&node, "OPTIONS", &path, &[], b"").is(200);
        assert_eq!(answer.header("x-hypermedia-id"), format!("hm%3A%2F%2F{}%2Fa%C3%B1o", account(&alice)));
        assert_eq!(answer.header("x-hypermedia-title"), "A%0D%0AB");
        assert_eq!(answer.header("x-hypermedia-version"), doc.head.to_string());
        assert!(answer.header("access-control-expose-headers").contains("X-Hypermedia-Id"));
    }
    assert_eq!(send(&node, "OPTIONS", "/none", &[], b"").is(204).header("x-hypermedia-id"), "");
}

#[test]
fn a_bad_request_is_told_its_cause() {
    let node = Scrim::serving(&[]);
    let home = scene::resource(&scene::key("alice"), "");
    let (includes, bad_version) = (below(&home, "Children"), format!("{home}?v=nonsense"));
    for (key, parameters, status, words) in [
        ("QueryBlock", &[][..], 404, "no API key \"QueryBlock\""),
        ("PublishBlobs", &[], 400, "takes POST"),
        ("Resource", &[], 400, "`id`: it is missing"),
        ("Resource", &[("id", "https://example.org")], 400, "not a resource"),
        ("Resource", &[("id", &bad_version)], 400, "not a valid CID"),
        ("ListChanges", &[("targetId", &home.to_string())], 404, "no document at"),
        ("ListComments", &[("targetId", "{\"uid\"")], 400, "bad JSON"),
        ("Query", &[("includes", &"[".repeat(5000))], 400, "bad JSON"),
        ("Query", &[("includes", &includes), ("sort", r#"[{"term":"size"}]"#)], 400, "unknown variant `size`"),
        ("ListEvents", &[("pageToken", "x")], 400, "not a token"),
        ("Search", &[("query", "a"), ("pageSize", "-1")], 400, "`pageSize`"),
    ] {
        refused(call(&node, key, parameters, &[]), status, words);
    }
    refused(call(&node, "ListAccounts", &[], &[("authorization", "Bearer x")]), 401, "token");
    assert_eq!(call(&node, "ListAccounts", &[], &[]).is(200).header("cache-control"), "no-store");
}
