//! Rules 1, 2, 6, 8 and 9, the rows that drive propagation, and a space's site.

use parking_lot::Mutex;
use scrim_proto::{blob::Body, rbsr};
use scrim_storage::{Allowlist, Client, Lookup, MaskState, MaskTarget, SITE_STALE_AFTER, SitePeer, Wanted, now};

use crate::scene::*;

fn site(id: &str) -> SitePeer {
    SitePeer { id: id.into(), addrs: Vec::new() }
}

#[test]
fn a_blob_with_no_record_leaves_for_nobody() {
    let [alice, ..] = cast();
    let (node, draft) = (Node::home_of(&alice), Doc::new(&alice, "/draft", Public).change(vec![]));
    node.import(&draft.blocks).refuses(&public(), &draft.blocks).refuses(&who(&alice), &draft.blocks);
    node.import(&[draft.reference()]).opens(&public(), &draft.blocks);
}

#[test]
fn a_rule_that_is_added_to_the_table_is_followed() {
    let [alice, bob, ..] = cast();
    let (node, (old, _), (new, _)) = (Node::new(), secret(&alice, "/old"), secret(&alice, "/new"));
    let version = |doc: &Doc| doc.blocks.iter().filter(|block| block.cid() == doc.head).cloned().collect::<Vec<_>>();
    node.import(&old.blocks).import(&[old.comment(&bob, Public, "Before", &[])]).refuses(&public(), &old.blocks);
    node.sqlite()
        .execute("INSERT INTO blob_visibility_rules VALUES ('Comment', 'comment/target', 'Change')", ())
        .unwrap();
    node.import(&[new.comment(&bob, Public, "After", &[])]).import(&new.blocks).opens(&public(), &version(&new));
    node.operator().reindex(&mut |_| {}).unwrap();
    node.opens(&public(), &version(&old)).refuses(&public(), one(old.blocks.last().unwrap()));
}

#[test]
fn an_agent_of_a_delegate_reads_and_an_agent_of_that_agent_does_not() {
    let ([alice, bob, phone, watch], node) = (cast(), Node::new());
    let (plan, _) = secret(&alice, "/plan");
    node.import(&plan.blocks)
        .import(&[grant(&phone, watch.principal(), Agent, ""), grant(&bob, phone.principal(), Agent, "")]);
    node.refuses(&who(&phone), &plan.blocks).import(&[grant(&alice, bob.principal(), Writer, "")]);
    node.opens(&who(&phone), &plan.blocks).refuses(&who(&watch), &plan.blocks);
    assert_eq!(node.operator().explain(&plan.head, &who(&phone)).unwrap().grants.len(), 2);
}

#[test]
fn a_writers_own_writer_gets_nothing() {
    let ([alice, bob, carol, _], node) = (cast(), Node::new());
    let (plan, _) = secret(&alice, "/plan");
    node.import(&plan.blocks)
        .import(&[grant(&alice, bob.principal(), Writer, ""), grant(&bob, carol.principal(), Writer, "")]);
    node.opens(&who(&bob), &plan.blocks).refuses(&who(&carol), &plan.blocks);
}

#[test]
fn a_path_in_the_authors_space_does_not_open_a_private_comment_elsewhere() {
    let ([alice, bob, carol, _], node) = (cast(), Node::new());
    let comment = [secret(&alice, "/plan").0.comment(&bob, Private, "Between us", &[])];
    node.import(&comment).import(&[grant(&bob, carol.principal(), Writer, "/plan")]);
    node.opens(&who(&bob), &comment).opens(&who(&alice), &comment).refuses(&who(&carol), &comment);
}

#[test]
fn the_site_is_the_last_writers_among_the_changes_that_the_heads_reach() {
    let ([alice, _, _, mallory], node) = (cast(), Node::new());
    let url = || node.store.sites().url(alice.principal()).unwrap();
    let first = Doc::home(&alice, "https://one.example/");
    let (earlier, later) = (
        first.clone().change(vec![attribute("siteUrl", "https://two.example")]),
        first.clone().change(vec![attribute("siteUrl", "https://three.example")]),
    );
    let grafted =
        Doc { author: mallory, ..later.clone() }.change(vec![attribute("siteUrl", "https://stolen.example")]).publish();
    node.import(&first.blocks).import(&earlier.blocks).import(&grafted.blocks);
    assert_eq!(url().as_deref(), Some("https://one.example"));
    node.import(&[later.reference(), earlier.reference()]);
    assert_eq!(url().as_deref(), Some("https://three.example"), "the heads merge, and the later Change wins");
    node.import(&[Doc { generation: 2, ..earlier.clone() }.reference()]);
    assert_eq!(url().as_deref(), Some("https://two.example"), "only the highest generation counts");
    node.import(&Doc { generation: 2, ..earlier }.change(vec![attribute("siteUrl", "")]).publish().blocks);
    assert_eq!(url(), None);
}

#[test]
fn a_sites_answer_outlasts_failures_and_restarts_until_it_is_stale() {
    let ([alice, ..], node, url) = (cast(), Node::new(), "https://one.example");
    let (plan, _) = secret(&alice, "/plan");
    node.import(&plan.blocks).import(&Doc::home(&alice, url).blocks);
    node.store.sites().record(url, now(), Ok(&site("site"))).unwrap();
    node.store.sites().record(url, now(), Err("down")).unwrap();
    let node = node.restart();
    node.opens(&Subject::peer("site"), &plan.blocks).refuses(&Subject::peer("other"), &plan.blocks);
    node.store.sites().record(url, now() - SITE_STALE_AFTER, Ok(&site("site"))).unwrap();
    node.refuses(&Subject::peer("site"), &plan.blocks);
}

#[test]
fn the_allowlist_yields_to_whatever_takes_a_blob_away() {
    let ([alice, bob, ..], url) = (cast(), "https://one.example");
    let (home, logo) = (Doc::home(&alice, url), file("logo", 100));
    let ((plan, _), post) = (secret(&alice, "/plan"), home.comment(&bob, Public, "Look", &[logo[0].cid()]));
    let peer = Subject::peer("12D3KooWHZSiPdpa51mMpYZWMRveHp19nGBz3ssMGQggCCtT5aE7");
    let mask = |node: &Node| {
        node.operator().open_mask("notice", "A notice").unwrap();
        node.operator().set_mask("notice", MaskState::Pending, &[MaskTarget::Bytes(plan.head)]).unwrap();
    };
    let exclude = |node: &Node| {
        _ = node.operator().exclude(&plan.resource, &Client::Peer(peer.peer.clone().unwrap()), None).unwrap()
    };
    let move_site = |node: &Node| {
        _ = node.import(&home.clone().change(vec![attribute("siteUrl", "https://two.example")]).publish().blocks)
    };
    let new_peer = |node: &Node| node.store.sites().record(url, now(), Ok(&site("another"))).unwrap();
    let set_aside =
        |node: &Node| _ = node.import(&Doc::new(&bob, "/diary", Private).link("Mine", &[logo[0].cid()]).blocks);
    type Change<'a> = &'a dyn Fn(&Node);
    let changes: [(Change<'_>, Cid); 5] = [
        (&mask, plan.head),
        (&exclude, plan.head),
        (&move_site, plan.head),
        (&new_peer, plan.head),
        (&set_aside, logo[0].cid()),
    ];
    for ((change, taken), pushing) in changes.into_iter().zip([true, false].into_iter().cycle()) {
        let (node, allowlist) = (Node::home_of(&alice), Mutex::new(Allowlist::default()));
        node.push(&[&home.blocks[..], &plan.blocks, &logo, one(&post)].concat());
        node.store.sites().record(url, now(), Ok(&site(peer.peer.as_ref().unwrap()))).unwrap();
        let (gate, scope) = (node.store.gate(), Scope::of(home.resource.clone(), Depth::Subtree));
        match gate.view(&peer).unwrap() {
            view if pushing => _ = view.announce(&scope, &mut allowlist.lock()).unwrap(),
            view => _ = view.reconcile(&scope, &rbsr::open(&rbsr::Set::default()), &allowlist).unwrap(),
        }
        let ask = |subject: &Subject, cid| {
            gate.view(subject).unwrap().lookup(&[Wanted { cid, up_to: 0 }], 1, Some(&mut allowlist.lock())).remove(0)
        };
        assert_eq!(ask(&public(), plan.genesis), Lookup::Absent, "it is one view's");
        assert_eq!((ask(&peer, plan.genesis), allowlist.lock().take_hits()), (Lookup::Present, 1));
        change(&node);
        assert_eq!(ask(&peer, taken), Lookup::Absent);
    }
}

#[test]
fn unpublishing_withdraws_from_the_web_and_not_from_peers() {
    let ([alice, bob, ..], node, map) = (cast(), Node::new(), file("map", 100));
    let mut news = Doc::new(&alice, "/news", Public).attach("A map", &map);
    let comment = [news.comment(&bob, Public, "Nice", &[])];
    node.import(&news.blocks).import(&comment).opens(&public().on_web(), &map).opens(&public().on_web(), &comment);
    news.visibility = Private;
    node.import(&[news.reference()]).refuses(&public().on_web(), &news.blocks).refuses(&public().on_web(), &comment);
    node.opens(&public(), &news.blocks).opens(&who(&alice).on_web(), &news.blocks);
    news.visibility = Public;
    node.import(&[news.reference()]).opens(&public().on_web(), &news.blocks);

    let id = scrim_proto::Blob::decode(comment[0].data()).unwrap().unwrap().record_id(comment[0].data());
    let deletion = scrim_proto::blob::Comment { id, body: vec![], ..news.draft_comment(Public, "", &[]) };
    node.import(&[sign(&bob, Body::Comment(deletion))])
        .refuses(&public().on_web(), &comment)
        .opens(&public(), &comment);
    node.import(&[news.tombstone()]).refuses(&public().on_web(), &map).opens(&public(), &map);
}

#[test]
fn a_push_adds_one_hop_and_a_reconciliation_does_not() {
    let ([alice, bob, carol, phone], node) = (cast(), Node::new());
    let cite = |doc: Doc, cited: &Doc| {
        let embed = scrim_proto::blob::Content {
            id: "e".into(),
            kind: "Embed".into(),
            link: cited.resource.to_string(),
            ..Default::default()
        };
        doc.change(vec![scrim_proto::blob::Op::ReplaceBlock(embed)]).publish()
    };
    let (home, far) = (Doc::home(&alice, ""), Doc::new(&carol, "/far", Public).write("Two hops"));
    let cited = cite(Doc::new(&bob, "/cited", Public), &far);
    let doc = cite(Doc::new(&alice, "/doc", Public), &cited);
    let (citing, hidden) =
        (cite(Doc::new(&carol, "/citing", Public), &doc), cite(Doc::new(&bob, "/hidden", Private), &doc));
    let own =
        [&doc.blocks[..], &[doc.comment(&phone, Public, "Hello", &[]), grant(&bob, phone.principal(), Agent, "")]]
            .concat();
    for blocks in [&own, &home.blocks, &far.blocks, &cited.blocks, &citing.blocks, &hidden.blocks] {
        node.import(blocks);
    }
    let sorted = |mut cids: Vec<Cid>| {
        cids.sort();
        cids
    };
    let (gate, scope) = (node.store.gate(), Scope::of(doc.resource.clone(), Depth::Exact));
    let view = gate.view(&public()).unwrap();
    assert_eq!(sorted(view.related(&scope).unwrap().0), sorted(cids(&own)));
    let pushed = view.announce(&scope, &mut Allowlist::default()).unwrap();
    assert_eq!(sorted(pushed), sorted(cids(&[own, home.blocks, cited.blocks, citing.blocks].concat())));
}

#[test]
fn a_record_id_selects_its_versions_and_a_home_its_contacts() {
    let ([alice, bob, ..], node) = (cast(), Node::new());
    let comment = Doc::new(&alice, "/news", Public).comment(&bob, Public, "Hello", &[]);
    let record = scrim_proto::Blob::decode(comment.data()).unwrap().unwrap().record_id(comment.data()).unwrap();
    let contact = sign(
        &bob,
        Body::Contact(scrim_proto::blob::Contact { subject: Some(alice.principal()), ..Default::default() }),
    );
    node.import(&[comment.clone(), contact.clone()]);
    let related = |owner, path: &str, depth| {
        node.store.gate().view(&public()).unwrap().related(&Scope::of(resource(owner, path), depth)).unwrap().0
    };
    assert_eq!(related(&bob, &format!("/{record}"), Depth::Exact), [comment.cid()]);
    assert_eq!(related(&alice, "", Depth::Subtree), [comment.cid(), contact.cid()]);
    assert_eq!(related(&alice, "", Depth::Exact), []);
}
