//! Every page is the same, byte for byte, as on a node that never held what its visitor may not read.

use std::collections::BTreeSet;

use scrim_proto::blob::Role;

use super::*;

#[test]
fn no_page_tells_a_node_from_its_twin() {
    compare(&[], &[200, 404]);
}

#[test]
fn nor_does_one_where_authors_are_concealed_and_every_space_is_shown() {
    compare(&["--hide", "authors,times", "--all-spaces"], &[200, 403, 404]);
}

#[test]
fn nor_does_one_of_a_collection() {
    compare(&["--collection", &format!("site.example=hm://{}", account(&scene::key("alice")))], &[200, 404]);
}

fn compare(flags: &[&str], expected_statuses: &[u16]) {
    let [alice, bob, carol, dave, mallory] = ["alice", "bob", "carol", "dave", "mallory"].map(scene::key);
    let [revoked, excluded] = ["erin", "frank"].map(scene::key);
    let grants = [&revoked, &excluded].map(|member| scene::grant(&alice, member.principal(), Role::Writer, "/plan"));
    let private =
        |owner, path| titled(Doc::new(owner, path, Private), "Secret", json!([{"id": "b", "text": "secret harbour"}]));
    let [plan, child, parent] = ["/plan", "/child", "/parent"].map(|path| private(&alice, path));
    let diary = private(&carol, "/diary");
    let whisper = plan.comment(&bob, Private, "secret harbour", &[]);
    let at = &plan.resource;
    let mut bait = Vec::from_iter(["Content", "Card", "Link", "Comments"].map(|view| embed(at, view)));
    bait.extend([format!("{at}?v={}", plan.head), format!("{at}#b"), address_of(&whisper)].map(|link| embed(link, "")));
    bait.extend([at, &diary.resource].map(|to| json!({"text": "\u{fffc}", "marks": [["Embed", 0, 1, to]]})));
    let root = scene::resource(&alice, "");
    let queries = [("Card", "Title"), ("List", "ActivityTime"), ("Table", "UpdateTime")];
    let home = public(&alice, "", "Home", json!([]));
    let open = public(&alice, "/open", "Open", json!([{"text": "open harbour"}]));
    let embeds = public(&alice, "/embeds", "Embeds", json!(bait));
    let lists = public(&alice, "/lists", "Lists", json!(queries.map(|(style, term)| query(&root, style, term))));
    let orphan = public(&alice, "/parent/open", "Orphan", json!([]));
    let team = titled(Doc::new(&alice, "/team", Private), "Team", json!(bait));
    let gone = public(&alice, "/gone", "Gone", json!([]));
    let aside = open.comment(&bob, Private, "secret harbour", &[]);
    let shared = [
        scene::grant(&alice, dave.principal(), Role::Writer, "/team"),
        gone.tombstone(),
        comment(&open, &mallory, None, json!(bait)),
        open.comment(&carol, Public, "open harbour", &[]),
        plan.republished_at(&alice, "/copy"),
        Doc::new(&alice, "/moved", Public).redirect(at, false),
    ];
    let heir = Doc { generation: 2, ..Doc::new(&alice, "/gone", Private) }.write("secret harbour");

    let [holder, twin] = [(); 2].map(|()| site(flags).0);
    import(&holder, &[&plan, &child, &parent, &diary, &heir], &[whisper.clone(), aside]);
    for node in [&holder, &twin] {
        let docs = [&home, &open, &embeds, &lists, &orphan, &team, &gone].map(|doc| &doc.blocks[..]).concat();
        node.run(&["import", &node.write("batch.car", scene::archive(&[&docs[..], &shared, &grants].concat()))]);
    }

    let version = format!("/open?v={}", plan.head);
    let long = format!("/hm/{}/plan", account(&alice));
    let whispered = address_of(&whisper).replace("hm://", "/hm/");
    let paths = [
        "/",
        "/open",
        "/child",
        "/open?versions",
        "/open?after=a",
        "/embeds",
        "/lists",
        "/parent",
        "/parent/open",
        "/team",
        "/gone",
        "/plan",
        "/plan?versions",
        "/copy",
        "/moved",
        "/search?q=harbour",
        "/sitemap.xml",
        "/feed.xml",
        &version,
        &long,
        &whispered,
        "/plan.md",
        "/plan/:comments",
    ];
    let ask = |node: &Scrim, method: &str, path: &str, who: Option<&AccountKey>, accept| {
        let token = who.map(|who| bearer(node, who));
        let mut headers = vec![HOST, accept];
        headers.extend(token.as_deref().map(|token| ("authorization", token)));
        send(node, method, path, &headers, b"")
    };
    // The owner asks first, so that a cache has her pages. Each that can show a secret shows her one.
    let is_plain =
        |path: &&str| !ask(&holder, "GET", path, Some(&alice), BROWSER).text().to_lowercase().contains("secret");
    let plain = Vec::from_iter(paths.into_iter().filter(is_plain));
    assert_eq!(
        plain,
        ["/open?versions", "/moved", "/sitemap.xml", "/feed.xml", &version, &whispered, "/plan.md", "/plan/:comments"]
    );
    // Two members read the plan, and then lose it. A mask on it is told to nobody who may not read it.
    for member in [&revoked, &excluded] {
        ask(&holder, "GET", "/plan", Some(member), BROWSER).is(200);
    }
    let revocation = [scene::revoke(&alice, &grants[0])];
    for node in [&holder, &twin] {
        node.import(&revocation);
        node.ok(&["exclude", "add", &at.to_string(), "--from", &account(&excluded)]);
        node.ok(&["mask", "new", "notice", "--reason", "test"]);
        node.ok(&["mask", "set", "notice", "restricted", &child.resource.to_string(), &whisper.cid().to_string()]);
    }
    ask(&holder, "GET", "/child", Some(&alice), BROWSER).is(451);
    let mut statuses = BTreeSet::new();
    for who in [None, Some(&mallory), Some(&dave), Some(&revoked), Some(&excluded)] {
        for path in paths {
            for (method, accept) in [("GET", BROWSER), ("HEAD", ("accept", "*/*"))] {
                let answer = ask(&holder, method, path, who, accept);
                assert_eq!(answer, ask(&twin, method, path, who, accept), "{method} {path}");
                lacks(&answer.text().to_lowercase(), &["secret"]);
                statuses.insert(answer.status);
            }
        }
    }
    assert_eq!(Vec::from_iter(statuses), expected_statuses);
    ask(&holder, "GET", "/team", Some(&dave), BROWSER).is(200);
}
