//! Every key answers as on a node that never held what the caller may not read.

use std::collections::BTreeSet;

use scrim_node::Token;
use scrim_proto::{Cid, blob::Role};

use super::*;

/// Every read that names one of these resources or blobs.
fn reads(resources: &[Resource], blocks: &[Block]) -> Vec<(&'static str, Vec<(&'static str, String)>)> {
    let mut reads = vec![("ListAccounts", Vec::new()), ("ListEvents", vec![("pageSize", "100".into())])];
    for size in 1..4 {
        reads.push(("ListEvents", vec![("pageSize", size.to_string())]));
        reads.push((
            "Search",
            vec![("query", "harbour".into()), ("includeBody", "true".into()), ("pageSize", size.to_string())],
        ));
    }
    reads.extend(["plan", "harbour", "open"].map(|word| ("Search", vec![("query", word.into())])));
    for resource in resources {
        let (text, space) = (resource.to_string(), resource.space().to_string());
        reads.extend(["Resource", "ResourceMetadata"].map(|key| (key, vec![("id", text.clone())])));
        reads.extend(
            ["ListChanges", "ListCapabilities", "ListCitations"].map(|key| (key, vec![("targetId", text.clone())])),
        );
        reads.extend(["ListComments", "ListDiscussions"].map(|key| (key, vec![("targetId", id(resource))])));
        reads.push(("InteractionSummary", vec![("id", id(resource))]));
        reads.push(("ListEvents", vec![("filterResource", format!("{text}*"))]));
        if resource.path().is_empty() {
            reads.push(("Account", vec![("id", space.clone())]));
            reads.extend(["AccountContacts", "SubjectContacts"].map(|key| (key, vec![("__value", space.clone())])));
            reads.push(("ListEvents", vec![("filterAuthors", json!([space]).to_string())]));
            for mode in ["Children", "AllDescendants"] {
                reads.push(("Query", vec![("includes", below(resource, mode))]));
                reads.push((
                    "Query",
                    vec![("includes", below(resource, mode)), ("sort", r#"[{"term":"activity"}]"#.into())],
                ));
            }
        }
    }
    for block in blocks {
        let cid = block.cid().to_string();
        reads.push(("GetCID", vec![("cid", cid.clone())]));
        reads.push(("Comment", vec![("__value", cid.clone())]));
        reads.push(("ListEvents", vec![("pageToken", format!("{}.{cid}", i64::MAX))]));
        reads.push(("Resource", vec![("id", format!("{}?v={cid}", resources[0]))]));
        if scrim_proto::Blob::claimed_kind(block.data()) == Some(scrim_proto::Kind::Comment) {
            reads.push(("Comment", vec![("__value", record(block))]));
            reads.push(("Resource", vec![("id", format!("hm://{}", record(block)))]));
            reads.push(("ListDiscussions", vec![("targetId", id(&resources[0])), ("commentId", record(block))]));
        }
    }
    reads
}

#[test]
fn no_key_tells_a_node_from_its_twin() {
    let [alice, bob, carol, dave, mallory] = ["alice", "bob", "carol", "dave", "mallory"].map(scene::key);
    let open = Doc::new(&alice, "/open", Public).write("open harbour");
    let first = open.comment(&bob, Public, "harbour comment", &[]);
    let team = cite(Doc::new(&alice, "/team", Private).write("team harbour"), &open.resource.to_string());
    let gone = Doc::new(&alice, "/gone", Public).write("gone harbour");
    let plan = cite(Doc::new(&alice, "/plan", Private).write("secret harbour"), &format!("{}#b1", open.resource));
    let citing =
        cite(Doc::new(&mallory, "/cites", Public).write("harbour"), &format!("{}?v={}", plan.resource, plan.head));
    let shared = [
        &open.blocks[..],
        &team.blocks,
        &gone.blocks,
        &citing.blocks,
        &Doc::new(&alice, "", Public).write("home").blocks,
        &[
            gone.tombstone(),
            reply(&open, &mallory, &first, &first, "harbour reply"),
            first.clone(),
            profile(&bob, "Bob"),
        ],
        &[scene::grant(&alice, dave.principal(), Role::Writer, "/team"), contact(&alice, &alice, &bob, "Bob")],
        // A stranger's ways to a private document: a copy, a Ref on its heads, and a comment on it.
        &[plan.republished_at(&mallory, "/copy"), plan.comment(&mallory, Public, "harbour bait", &[])],
        &[Doc {
            author: mallory.clone(),
            resource: scene::resource(&mallory, "/theft"),
            visibility: Public,
            ..plan.clone()
        }
        .reference()],
    ]
    .concat();

    let heir = Doc { generation: 2, ..Doc::new(&alice, "/gone", Private) }.write("harbour heir");
    let private_edit = Comment { id: own_id(&first), ..open.draft_comment(Private, "harbour edit", &[]) };
    let private_link =
        Comment { body: vec![paragraph_linking(&open.resource.to_string())], ..plan.draft_comment(Private, "", &[]) };
    let secrets = [
        &plan.blocks[..],
        &heir.blocks,
        &Doc::new(&carol, "/diary", Private).write("harbour diary").blocks,
        &[open.comment(&carol, Private, "harbour aside", &[]), plan.comment(&alice, Private, "harbour note", &[])],
        &[scene::sign(&bob, Body::Comment(private_edit)), scene::sign(&alice, Body::Comment(private_link))],
    ]
    .concat();

    let [holder, twin] = [(); 2].map(|()| Scrim::serving(&["--host", &account(&alice)]));
    for (node, blocks) in [(&holder, &secrets), (&holder, &shared), (&twin, &shared)] {
        node.run(&["import", "--untrusted", &node.write("batch.car", scene::archive(blocks))]);
    }
    let paths = ["/open", "", "/plan", "/team", "/gone"].map(|path| scene::resource(&alice, path));
    let others =
        [(&carol, ""), (&carol, "/diary"), (&bob, ""), (&mallory, ""), (&mallory, "/copy"), (&mallory, "/theft")];
    let resources = [&paths[..], &others.map(|(space, path)| scene::resource(space, path))].concat();
    let reads = reads(&resources, &secrets);

    // The owner asks first, so that a cache has her answers. She is shown more by every key that can show a secret.
    let ask = |node: &Scrim, (key, parameters): &(&str, Vec<(&str, String)>), who: Option<&AccountKey>| {
        let parameters = Vec::from_iter(parameters.iter().map(|(name, value)| (*name, value.as_str())));
        let token = who.map(|who| bearer(node, who));
        call(node, key, &parameters, token.as_deref().map(|token| ("authorization", token)).as_slice())
    };
    let mut alike: BTreeSet<&str> = reads.iter().map(|(key, _)| *key).collect();
    assert_eq!(alike.len(), 17);
    for read in &reads {
        if alike.contains(read.0) && ask(&holder, read, Some(&alice)) != ask(&twin, read, Some(&alice)) {
            alike.remove(read.0);
        }
    }
    assert_eq!(alike, ["Account", "AccountContacts", "ListAccounts", "ListCapabilities", "SubjectContacts"].into());

    let heads: [Cid; 2] = [plan.head, heir.head];
    for who in [None, Some(&mallory), Some(&dave)] {
        for read in &reads {
            assert_eq!(ask(&holder, read, who), ask(&twin, read, who), "{read:?}");
        }
        let answers = |node: &Scrim| {
            let token = who.map(|who| bearer(node, who));
            let header = token.as_deref().map(|token| ("authorization", token));
            let mut answers =
                Vec::from_iter(heads.map(|head| prepare(node, &plan, &head.to_string(), header.as_slice())));
            answers.extend(["/plan", "/gone", "/open"].map(|path| send(node, "OPTIONS", path, header.as_slice(), b"")));
            // A new Change has the present time.
            (answers, prepare(node, &plan, "", header.as_slice()).status)
        };
        assert_eq!(answers(&holder), answers(&twin));
    }
    prepare(&holder, &plan, &plan.head.to_string(), &[("authorization", &bearer(&holder, &alice))]).is(200);

    // Refs whose signers may not read the plan: onto its path, and onto its heads from where they may write.
    let by = |author: &AccountKey, resource: &Resource| {
        let (author, resource) = (author.clone(), resource.clone());
        vec![Doc { author, resource, visibility: Public, generation: 9, ..plan.clone() }.reference()]
    };
    let mut statuses = Vec::new();
    for blocks in [
        by(&mallory, &plan.resource),
        by(&dave, &plan.resource),
        by(&mallory, &scene::resource(&mallory, "/again")),
        by(&dave, &scene::resource(&alice, "/team/fork")),
        vec![plan.blocks[0].clone()],
    ] {
        let answer = publish(&holder, &blocks);
        assert_eq!(answer, publish(&twin, &blocks));
        statuses.push(answer.status);
    }
    assert_eq!(statuses, [403, 403, 200, 200, 200]);
    refused(call(&holder, "GetCID", &[("cid", &plan.head.to_string())], &[]), 404, "no blob");
}

#[test]
fn whoever_loses_a_right_gets_the_twins_answers_and_hears_of_no_mask() {
    let [alice, bob, carol] = ["alice", "bob", "carol"].map(scene::key);
    let open = Doc::new(&alice, "/open", Public).write("open harbour");
    let plan =
        cite(Doc::by(&bob, scene::resource(&alice, "/plan"), Private).write("harbour"), &open.resource.to_string());
    let grants = [&bob, &carol].map(|member| scene::grant(&alice, member.principal(), Role::Writer, ""));
    // The owner's own Ref keeps the plan when its author's grant is revoked.
    let kept = Doc { author: alice.clone(), ..plan.clone() }.reference();
    let secrets = [&plan.blocks[..], &[kept, plan.comment(&alice, Private, "harbour note", &[])]].concat();
    let shared = [&open.blocks[..], &grants, &[plan.republished_at(&alice, "/copy")]].concat();
    let [holder, twin] = [(); 2].map(|()| Scrim::serving(&["--host", &account(&alice)]));
    for (node, blocks) in [(&holder, &shared), (&holder, &secrets), (&twin, &shared)] {
        publish(node, blocks).is(200);
    }
    let reads = reads(&["/plan", "", "/open", "/copy"].map(|path| scene::resource(&alice, path)), &secrets);
    let differing = |who: &AccountKey| -> BTreeSet<&str> {
        let tokens = [&holder, &twin].map(|node| bearer(node, who));
        let differs = |(key, parameters): &&(&str, Vec<(&str, String)>)| {
            let parameters = Vec::from_iter(parameters.iter().map(|(name, value)| (*name, value.as_str())));
            let ask = |node, token: &str| call(node, key, &parameters, &[("authorization", token)]);
            ask(&holder, &tokens[0]) != ask(&twin, &tokens[1])
        };
        reads.iter().filter(differs).map(|(key, _)| *key).collect()
    };
    let on_both = |words: &[&str]| [&holder, &twin].map(|node| node.lines(words));
    let (address, none) = (plan.resource.to_string(), BTreeSet::new());

    // Each member reads first, so that the caches have their answers.
    assert_eq!(differing(&bob).len(), 12);
    let site = holder.ready["peer_id"].as_str().unwrap().parse().unwrap();
    let expired = format!("Bearer {}", Token::sign(&bob, site, std::time::Duration::from_millis(1)).unwrap());
    eventually("the token expires", || {
        call(&holder, "Resource", &[("id", &address)], &[("authorization", &expired)]).status == 401
    });
    let revocation = [scene::revoke(&alice, &grants[0])];
    for node in [&holder, &twin] {
        publish(node, &revocation).is(200);
    }
    assert_eq!(differing(&bob), none);

    assert_eq!(differing(&carol).len(), 12);
    on_both(&["exclude", "add", &address, "--from", &account(&carol)]);
    on_both(&["mask", "new", "notice", "--reason", "test"]);
    on_both(&["mask", "set", "notice", "restricted", &address, &plan.head.to_string()]);
    assert_eq!([differing(&bob), differing(&carol)], [none.clone(), none]);
    refused(
        call(&holder, "ListChanges", &[("targetId", &address)], &[("authorization", &bearer(&holder, &alice))]),
        451,
        "restricted",
    );
}

#[test]
fn what_is_withdrawn_masked_or_excluded_leaves_every_answer_at_once() {
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let hub = Doc::new(&alice, "", Public).write("home");
    node.import(&hub.blocks);
    let asks = |doc: &Doc| {
        let reads = reads(&[doc.resource.clone(), hub.resource.clone()], &[]);
        let answers = reads.iter().map(|(key, parameters)| {
            let parameters = Vec::from_iter(parameters.iter().map(|(name, value)| (*name, value.as_str())));
            (*key, call(&node, key, &parameters, &[]).text())
        });
        // The other keys say nothing of the document but what they were asked.
        let tells = |text: &str| {
            [&doc.head.to_string(), "harbour words", "Harbour title", &account(&bob)]
                .iter()
                .any(|secret| text.contains(secret))
        };
        answers.filter(|(_, text)| tells(text)).map(|(key, _)| key).collect::<BTreeSet<_>>()
    };
    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    for way in ["unpublish", "delete", "mask", "exclude"] {
        let doc = Doc::new(&alice, &format!("/{way}"), Public).change(vec![scene::attribute("name", "Harbour title")]);
        let doc = cite(doc.write("harbour words"), &hub.resource.to_string());
        node.import(&[&doc.blocks[..], &[doc.comment(&bob, Public, "harbour words", &[])]].concat());
        assert_eq!(asks(&doc).len(), 10, "{:?}", asks(&doc));
        let resource = doc.resource.to_string();
        match way {
            "unpublish" => node.import(&[Doc { visibility: Private, ..doc.clone() }.reference()]),
            "delete" => node.import(&[doc.tombstone()]),
            "mask" => node.ok(&["mask", "set", "notice", "restricted", &resource]),
            _ => node.ok(&["exclude", "add", &resource, "--from", "127.0.0.0/8"]),
        };
        // A mask names the blobs that it covers.
        let told = if way == "mask" {
            BTreeSet::from(["InteractionSummary", "ListChanges", "Resource", "ResourceMetadata"])
        } else {
            BTreeSet::new()
        };
        assert_eq!(asks(&doc), told, "{way}");
    }
    let masked = scene::resource(&alice, "/mask").to_string();
    let answer = get(&node, "Resource", &[("id", &masked)]);
    assert!(answer["type"] == "error" && answer["message"].as_str().unwrap().contains("restricted under request"));
    assert!(!answer.to_string().contains("harbour"));
    refused(call(&node, "ListChanges", &[("targetId", &masked)], &[]), 451, "restricted under request");
}

#[test]
fn a_copy_that_was_readable_only_through_its_original_goes_with_it() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let original = Doc::new(&alice, "/original", Public).write("words");
    let copy = Doc { author: mallory.clone(), resource: scene::resource(&mallory, "/copy"), ..original.clone() };
    let kind = || get(&node, "Resource", &[("id", &copy.resource.to_string())])["type"].take();
    publish(&node, &[&original.blocks[..], &[copy.reference()]].concat()).is(200);
    assert_eq!(kind(), "document");
    publish(&node, &[profile(&mallory, "Mallory")]).is(200);
    assert_eq!(kind(), "document");
    publish(&node, &[original.tombstone()]).is(200);
    assert_eq!(kind(), "not-found");
}

#[test]
fn a_host_is_shown_only_its_collection() {
    let alice = scene::key("alice");
    let [inside, outside] = ["/docs", "/blog"].map(|path| Doc::new(&alice, path, Public).write("harbour"));
    let outside = cite(outside, &inside.resource.to_string());
    let flags = ["--host", &account(&alice), "--collection", &format!("docs.example={}", inside.resource)];
    let [holder, twin] = [(); 2].map(|()| Scrim::serving(&flags));
    let others =
        [&outside.blocks[..], &[outside.tombstone(), profile(&alice, "Alice"), contact(&alice, &alice, &alice, "Me")]]
            .concat();
    holder.import(&others);
    holder.import(&Doc { generation: 2, ..outside.clone() }.publish().blocks);
    [&holder, &twin].into_iter().for_each(|node| drop(node.import(&inside.blocks)));
    let host = [("host", "docs.example")];
    for (key, parameters) in reads(&[inside.resource.clone(), outside.resource, scene::resource(&alice, "")], &others) {
        let parameters = Vec::from_iter(parameters.iter().map(|(name, value)| (*name, value.as_str())));
        assert_eq!(
            call(&holder, key, &parameters, &host),
            call(&twin, key, &parameters, &host),
            "{key} {parameters:?}"
        );
    }
    assert_eq!(
        call(&holder, "Resource", &[("id", &inside.resource.to_string())], &host).json()["json"]["type"],
        "document"
    );
    assert_eq!(["/docs", "/blog"].map(|path| send(&holder, "OPTIONS", path, &host, b"").status), [200, 204]);
}

#[test]
fn concealed_authors_and_times_are_in_no_answer_but_a_members() {
    let [alice, bob, carol, mallory] = ["alice", "bob", "carol", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice), "--hide", "authors,times"]);
    let home = Doc::new(&alice, "", Public).write("home");
    let doc = cite(
        Doc { author: bob.clone(), ..Doc::new(&alice, "/open", Public) }.write("harbour"),
        &home.resource.to_string(),
    );
    let first = doc.comment(&carol, Public, "harbour", &[]);
    let own = Doc::new(&mallory, "/own", Public).write("mine");
    let blocks = [&doc.blocks[..], &[reply(&doc, &carol, &first, &first, "again"), first.clone()]].concat();
    node.import(&[&home.blocks[..], &[scene::grant(&alice, bob.principal(), Role::Writer, "")], &blocks].concat());
    node.import(&[doc.republished_at(&mallory, "/copy")]);

    let secrets = [
        cids(&[&blocks]).into_iter().collect(),
        vec![account(&bob), account(&carol), "2026-".into(), "\"17672".into()],
    ]
    .concat();
    let resources = [
        doc.resource.clone(),
        home.resource.clone(),
        scene::resource(&mallory, "/copy"),
        scene::resource(&mallory, ""),
    ];
    let telling = |who: &AccountKey| -> BTreeSet<&str> {
        let token = bearer(&node, who);
        let reads = reads(&resources, &[]).into_iter().filter(|(key, parameters)| {
            let parameters = Vec::from_iter(parameters.iter().map(|(name, value)| (*name, value.as_str())));
            let text = call(&node, key, &parameters, &[("authorization", &token)]).text();
            secrets.iter().any(|secret| text.contains(secret))
        });
        reads.map(|(key, _)| key).collect()
    };
    // A grant names its delegate, who need not have written anything.
    assert_eq!(telling(&mallory), ["ListCapabilities"].into());
    assert_eq!(telling(&alice).len(), 10, "{:?}", telling(&alice));
    let headers = send(&node, "OPTIONS", "/open", &[], b"").is(200).headers;
    assert!(!headers.contains_key("x-hypermedia-authors") && !headers.contains_key("x-hypermedia-version"));

    let threads = get(&node, "ListDiscussions", &[("targetId", &id(&doc.resource))])["discussions"].take();
    assert_eq!(threads[0]["comments"][1]["replyParent"], threads[0]["comments"][0]["id"]);
    let under = get(
        &node,
        "ListDiscussions",
        &[("targetId", &id(&doc.resource)), ("commentId", threads[0]["id"].as_str().unwrap())],
    );
    assert_eq!(under["discussions"][0]["comments"][0]["content"][0]["block"]["text"], "again");

    node.import(&[&own.blocks[..], &[reply(&own, &mallory, &first, &first, "who are you?")]].concat());
    let answer = call(
        &node,
        "ListComments",
        &[("targetId", &id(&own.resource))],
        &[("authorization", &bearer(&node, &mallory))],
    )
    .text();
    assert!(answer.contains("who are you?") && !answer.contains(&account(&carol)));
}
