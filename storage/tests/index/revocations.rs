//! Rule 10: a revoked grant gives nothing, and never did. And what members rely on.

use scrim_proto::{
    Blob, Kind, Millis, Resource,
    blob::{Body, Capability, Comment, Profile},
    block::{DAG_CBOR, SHA2_256},
};
use scrim_storage::{Client, Fate, Garbage, MaskState, MaskTarget, Outcome, Pushers, now};

use crate::scene::*;

/// A public Ref to another document's head.
pub(crate) fn borrow(doc: &Doc, author: &AccountKey, at: Resource) -> Block {
    Doc { author: author.clone(), resource: at, visibility: Public, ..doc.clone() }.reference()
}

pub(crate) fn site_of(node: &Node, owner: &AccountKey) -> Option<String> {
    node.store.sites().url(owner.principal()).unwrap()
}

/// The title of a document as its owner sees it, unless there is none or it is deleted.
pub(crate) fn title(node: &Node, owner: &AccountKey, path: &str) -> Option<String> {
    let document = node.store.gate().view(&who(owner)).unwrap().document(&resource(owner, path)).unwrap();
    document.filter(|document| !document.deleted).map(|document| document.content.title().to_owned())
}

/// Does what `scrim revoke` does, and returns the fate of each Ref that mattered.
pub(crate) fn hand_over(
    node: &Node,
    issuer: &AccountKey,
    grants: &[Block],
    held_by: Option<Millis>,
) -> Vec<(Cid, Fate)> {
    let handover = node.operator().handover(&cids(grants), issuer.principal(), held_by).unwrap();
    for kept in handover.refs.iter().filter(|bequest| bequest.fate == Fate::Keep) {
        node.import(&[Blob::sign(issuer, kept.ts, Body::Ref(kept.reference.clone())).unwrap()]);
    }
    node.import(&Vec::from_iter(grants.iter().map(|grant| revoke(issuer, grant))));
    handover.refs.iter().map(|bequest| (bequest.cid, bequest.fate)).collect()
}

fn with_other_signature(block: &Block) -> Block {
    Block::new(DAG_CBOR, SHA2_256, Blob::with_other_signature(block.data()).unwrap()).unwrap()
}

/// Runs a check on nodes that got some blobs one at a time, forwards and backwards, and all at once.
fn in_any_order(owner: &AccountKey, blocks: &[Block], check: impl Fn(&Node)) {
    let backwards = Vec::from_iter(blocks.iter().rev().cloned());
    for (blocks, batch) in [(blocks, 1), (&backwards, 1), (blocks, blocks.len())] {
        let node = Node::home_of(owner);
        blocks.chunks(batch).for_each(|batch| _ = node.push(batch));
        check(&node);
        node.checks_out();
    }
}

pub(crate) fn everything(unvouched: bool) -> Garbage {
    Garbage { arrived_by: now(), unvouched, dry_run: false }
}

#[test]
fn a_revoked_grant_is_as_if_never_made() {
    let [alice, bob, phone, _] = cast();
    let (plan, _) = secret(&alice, "/plan");
    let edit = Doc { author: bob.clone(), blocks: vec![], ..plan.clone() }
        .change(vec![attribute("name", "Defaced")])
        .publish();
    let tombstone = Doc { author: phone.clone(), generation: 9, ..plan.clone() }.tombstone();
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let held = [&plan.blocks[..], &[to_bob.clone(), grant(&bob, phone.principal(), Agent, "")], &edit.blocks].concat();
    in_any_order(&alice, &held, |node| {
        node.opens(&who(&phone), &held);
        assert_eq!(title(node, &alice, "/plan").as_deref(), Some("Defaced"));
    });
    let parting = [tombstone.clone(), borrow(&plan, &bob, resource(&bob, "/copy")), revoke(&alice, &to_bob)];
    in_any_order(&alice, &[&held[..], &parting].concat(), |node| {
        node.refuses(&who(&bob), &plan.blocks).refuses(&who(&phone), &plan.blocks).opens(&who(&alice), &plan.blocks);
        node.refuses(&who(&alice), &edit.blocks);
        assert_eq!(title(node, &alice, "/plan").as_deref(), Some("/plan"));
        assert!(node.info(&tombstone).void && !node.info(&to_bob).void);
        assert!(node.operator().explain(&edit.head, &who(&alice)).unwrap().reason.contains("void"));
    });
}

#[test]
fn only_the_issuer_revokes_each_grant_by_itself_and_a_new_one_readmits() {
    let [alice, bob, carol, _] = cast();
    let node = Node::home_of(&alice);
    let notes = Doc::by(&bob, resource(&alice, "/notes"), Private).write("His");
    let [first, second, third] = [(); 3].map(|()| grant(&alice, bob.principal(), Writer, ""));
    node.import(&[first.clone(), second.clone(), grant(&alice, carol.principal(), Writer, "")]).import(&notes.blocks);
    node.import(&[revoke(&alice, &first), revoke(&carol, &second), revoke(&bob, &second)])
        .opens(&who(&bob), &notes.blocks);
    let last = revoke(&alice, &second);
    node.import(one(&last)).import(&[revoke(&alice, &last)]).refuses(&who(&bob), &notes.blocks).checks_out();
    let grants = node.operator().grants(alice.principal()).unwrap();
    assert_eq!(Vec::from_iter(grants.iter().map(|grant| grant.revocations.len())), [1, 1, 0]);
    assert_eq!((grants[1].cid, &grants[1].revocations[..]), (second.cid(), &[last.cid()][..]));

    let meanwhile = notes.write("Meanwhile");
    node.import(&meanwhile.blocks).import(&[third]).opens(&who(&bob), &meanwhile.blocks).checks_out();
}

#[test]
fn a_revocation_voids_every_copy_of_its_grant_though_only_a_copy_is_held() {
    let [alice, _, phone, _] = cast();
    let browser = BrowserKey::named("a writer's browser");
    let sign = |capability| Blob::sign(&browser, tick(), Body::Capability(capability)).unwrap();
    let resource = Resource::home(browser.principal());
    let agency = sign(Capability {
        delegate: phone.principal(),
        resource,
        role: Some(Agent),
        label: String::new(),
        audience: None,
    });
    let revocation = sign(Capability::revocation(browser.principal(), &agency.cid()));
    let plan = Doc::new(&alice, "/plan", Private).write("The merger").blocks;
    for copy in [Block::new(DAG_CBOR, SHA2_256, agency.data().clone()).unwrap(), with_other_signature(&agency)] {
        let held = [&plan[..], &[grant(&alice, browser.principal(), Writer, ""), copy]].concat();
        in_any_order(&alice, &held, |node| _ = node.opens(&who(&phone), &plan));
        in_any_order(&alice, &[&held[..], one(&revocation)].concat(), |node| _ = node.refuses(&who(&phone), &plan));
    }
}

#[test]
fn a_former_members_waiting_ref_holds_nobody_up() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let awaits = |doc: &Doc| node.operator().awaits_private_ref(&doc.resource, 1).unwrap();
    let hers = Doc::new(&alice, "/hers", Private);
    let his = Doc::by(&bob, resource(&alice, "/his"), Private);
    node.push(&[hers.reference()]);
    assert!(awaits(&hers), "though nothing of the space is indexed");
    node.push(&[to_bob.clone(), his.reference()]);
    assert!(awaits(&his));
    node.push(&[revoke(&alice, &to_bob)]);
    assert!(awaits(&hers) && !awaits(&his));
}

#[test]
fn a_revoked_device_no_longer_speaks_for_its_account() {
    let [alice, phone, ..] = cast();
    let node = Node::new();
    let agency = grant(&alice, phone.principal(), Agent, "");
    let profiles = [
        Profile { name: "Not Alice".into(), account: Some(alice.principal()), ..Profile::default() },
        Profile { alias: Some(alice.principal()), ..Profile::default() },
    ]
    .map(|profile| sign(&phone, Body::Profile(profile)));
    node.import(one(&agency)).import(&profiles).opens(&public(), &profiles);
    node.import(&[revoke(&alice, &agency)]).refuses(&public(), &profiles).checks_out();
}

#[test]
fn a_former_members_private_work_stays_closed_to_strangers_and_its_own_stays_its_own() {
    let [alice, bob, _, mallory] = cast();
    let [plans, diary_file, scan] = ["plans", "diary", "scan"].map(|name| file(name, 100));
    let draft = Doc::by(&bob, resource(&alice, "/draft"), Private).attach("For the team", &plans);
    let diary = Doc::new(&bob, "/diary", Private).attach("For himself", &diary_file);
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let files = [&plans[..], &diary_file, &scan].concat();
    let rest = [
        draft.comment(&bob, Private, "See this", &cids(&scan)),
        draft.comment(&mallory, Public, "Mine", &cids(&files)),
        draft.comment(&bob, Private, "Still mine", &cids(&plans)),
        revoke(&alice, &to_bob),
    ];
    in_any_order(&alice, &[&[to_bob][..], &draft.blocks, &diary.blocks, &scan, &rest].concat(), |node| {
        node.refuses(&public(), &files)
            .refuses(&who(&bob), &plans)
            .opens(&who(&bob), &diary.blocks)
            .opens(&who(&alice), &scan);
    });
}

#[test]
fn a_former_members_file_leaves_the_sets_once_the_operator_stores_it() {
    let [alice, bob, ..] = cast();
    let (node, scan) = (Node::home_of(&alice), file("scan", 100));
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    node.import(&[revoke(&alice, &to_bob), to_bob]);
    node.push(&Doc::new(&bob, "/diary", Private).attach("For himself", &scan).blocks);
    node.push(&Doc::new(&bob, "/page", Public).link("For all", &cids(&scan)).blocks);
    let scope = Scope::of(resource(&bob, ""), Depth::Subtree);
    let offered = |node: &Node| node.store.gate().view(&public()).unwrap().fingerprint(&scope).unwrap();
    let before = offered(node.opens(&public(), &scan));
    let after = offered(node.import(&scan).refuses(&public(), &scan));
    assert_ne!(after, before);
    assert_eq!(after, offered(&node.restart()));
}

#[test]
fn a_site_url_ends_those_that_it_descends_from_and_an_earlier_one_never_returns() {
    let [alice, bob, ..] = cast();
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let mut moved = Doc { author: bob.clone(), ..Doc::home(&alice, "https://one.example") }
        .change(vec![attribute("siteUrl", "https://his.example")]);
    let change = Blob::decode(moved.blocks.pop().unwrap().data()).unwrap().unwrap();
    moved.blocks.push(Blob::sign(&bob, 1 << 46, change.body).unwrap());
    moved.head = moved.blocks.last().unwrap().cid();
    let moved = moved.publish();
    let back = Doc { author: alice.clone(), ..moved.clone() }
        .change(vec![attribute("siteUrl", "https://two.example")])
        .publish();
    in_any_order(&alice, &[one(&to_bob), &back.blocks].concat(), |node| {
        assert_eq!(site_of(node, &alice).as_deref(), Some("https://two.example"));
    });

    let node = Node::home_of(&alice);
    node.import(one(&to_bob)).import(&moved.blocks);
    assert_eq!(site_of(&node, &alice).as_deref(), Some("https://his.example"));
    assert_eq!(node.operator().handover(&[to_bob.cid()], alice.principal(), None).unwrap().sites, [alice.principal()]);
    hand_over(&node, &alice, one(&to_bob), None);
    assert_eq!(site_of(&node, &alice), None);
    node.import(&back.blocks).checks_out();
    assert_eq!(site_of(&node, &alice).as_deref(), Some("https://two.example"));
}

#[test]
fn whatever_offers_a_grant_offers_its_revocation_past_any_mask_or_exclusion() {
    let [alice, bob, phone, _] = cast();
    let node = Node::home_of(&alice);
    let grants = [grant(&alice, bob.principal(), Writer, "/team"), grant(&bob, phone.principal(), Agent, "")];
    let revocations = [revoke(&alice, &grants[0]), revoke(&bob, &grants[1])];
    let team = Doc::new(&alice, "/team", Public).write("Ours");
    node.import(&grants).import(&team.blocks).import(&[team.comment(&phone, Public, "Hello", &[])]);
    let peer = Subject::peer("12D3KooWHZSiPdpa51mMpYZWMRveHp19nGBz3ssMGQggCCtT5aE7");
    let (gate, scope) = (node.store.gate(), Scope::of(team.resource.clone(), Depth::Exact));
    let offered = || {
        let opening = gate.view(&peer).unwrap().open_reconciliation(&scope).unwrap();
        revocations.each_ref().map(|revocation| opening[0].values.contains(&revocation.cid().to_bytes().into()))
    };
    assert_eq!(offered(), [false; 2]);
    node.push(&revocations[1..]);
    assert_eq!(offered(), [false, true]);
    node.push(&revocations[..1]);
    assert_eq!(offered(), [true; 2]);

    let operator = node.operator();
    operator.exclude(&resource(&alice, "/revoked"), &Client::Peer(peer.peer.clone().unwrap()), None).unwrap();
    operator.open_mask("notice", "A notice").unwrap();
    operator.set_mask("notice", MaskState::Restricted, &[MaskTarget::Bytes(revocations[1].cid())]).unwrap();
    assert_eq!(offered(), [true; 2]);
    node.opens(&peer, &revocations);
    operator.set_mask("notice", MaskState::Restricted, &[MaskTarget::Bytes(grants[1].cid())]).unwrap();
    assert_eq!(offered(), [true, false]);
}

#[test]
fn no_quota_or_gc_drops_the_revocation_of_a_held_grant() {
    let [alice, bob, ..] = cast();
    let node = Node::new();
    let (plan, _) = secret(&alice, "/plan");
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    node.take(Source::Pull, &plan.blocks);
    node.push(one(&to_bob));
    node.operator().update_policy(|policy| (policy.total_quota, policy.pushers) = (0, Pushers::Home)).unwrap();
    let outcomes = node.push(&[revoke(&alice, &to_bob), revoke(&alice, &to_bob), revoke(&alice, &plan.blocks[0])]);
    assert!(matches!(outcomes[..], [Outcome::Stored, Outcome::Refused(_), Outcome::Refused(_)]), "{outcomes:?}");
    for _ in 0..2 {
        node.operator().collect_void(everything(true)).unwrap();
    }
    node.import(one(&to_bob)).refuses(&who(&bob), &plan.blocks).opens(&who(&alice), &plan.blocks);
}

#[test]
fn gc_frees_a_strangers_grants_and_revocations_together() {
    let [_, bob, _, mallory] = cast();
    let node = Node::new();
    let junk = grant(&mallory, bob.principal(), Writer, "");
    node.push(&[junk.clone(), revoke(&mallory, &junk)]);
    assert_eq!(node.operator().collect_garbage(everything(true)).unwrap().len(), 2);
    assert_eq!(node.operator().totals().unwrap(), (0, 0));
}

#[test]
fn gc_keeps_void_work_unless_told_otherwise() {
    let [alice, bob, phone, _] = cast();
    let work = Doc::by(&phone, resource(&alice, "/notes"), Private).attach("His", &file("scan", 100)).blocks;
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    let grants = [revoke(&alice, &to_bob), to_bob, grant(&bob, phone.principal(), Agent, "")];
    in_any_order(&alice, &[&grants[..], &work].concat(), |node| {
        assert_eq!(node.operator().collect_garbage(everything(true)).unwrap(), []);
        let gone = node.operator().collect_void(everything(false)).unwrap();
        assert!(gone.len() == work.len() && gone.iter().all(|blob| cids(&work).contains(&blob.cid)));
    });
}

#[test]
fn gc_keeps_the_work_of_a_path_writers_device_whichever_grant_came_first() {
    let [alice, bob, phone, _] = cast();
    let minutes = Doc::by(&phone, resource(&alice, "/team"), Private).write("Minutes").blocks;
    let grants = [grant(&alice, bob.principal(), Writer, "/team"), grant(&bob, phone.principal(), Agent, "")];
    in_any_order(&alice, &[&grants[..], &minutes].concat(), |node| {
        assert_eq!(node.operator().totals().unwrap().1, 0, "nothing counts against the quota");
        assert_eq!(node.operator().collect_garbage(everything(true)).unwrap(), []);
        node.opens(&who(&alice), &minutes);
    });
}

#[test]
fn a_second_signature_makes_no_second_comment() {
    let [alice, ..] = cast();
    let browser = BrowserKey::named("browser");
    let photo = file("photo", 100);
    let news = Doc::new(&alice, "/news", Public).write("Open house");
    let draft = news.draft_comment(Public, "Regrettable", &cids(&photo));
    let comment = Blob::sign(&browser, tick(), Body::Comment(draft.clone())).unwrap();
    let copy = with_other_signature(&comment);
    let id = Blob::decode(comment.data()).unwrap().unwrap().record_id(comment.data());
    let deletion = Blob::sign(&browser, tick(), Body::Comment(Comment { id, body: vec![], ..draft })).unwrap();
    let shown =
        |node: &Node| node.store.gate().view(&public().on_web()).unwrap().comments(&news.resource).unwrap().len();
    for copies in [vec![comment.clone(), copy.clone()], vec![copy.clone()]] {
        let held = [&news.blocks[..], &photo, &copies].concat();
        in_any_order(&alice, &held, |node| {
            assert_eq!(shown(node.opens(&public().on_web(), &photo)), 1);
            node.operator().open_mask("notice", "A notice").unwrap();
            node.operator().set_mask("notice", MaskState::Restricted, &[MaskTarget::Bytes(comment.cid())]).unwrap();
            node.refuses(&public(), &copies);
        });
        in_any_order(&alice, &[&held[..], one(&deletion)].concat(), |node| {
            assert_eq!(shown(node.refuses(&public().on_web(), &photo)), 0);
        });
    }
}

#[test]
fn a_path_writers_public_page_loses_an_image_only_to_a_private_document() {
    let [alice, bob, ..] = cast();
    let logo = file("logo", 100);
    let old = Doc::new(&alice, "/old", Public).attach("Ours", &logo);
    let team = Doc::by(&bob, resource(&alice, "/team"), Public).link("Us", &cids(&logo));
    let held =
        [&[grant(&alice, bob.principal(), Writer, "/team"), old.tombstone()][..], &old.blocks, &team.blocks].concat();
    in_any_order(&alice, &held, |node| {
        node.opens(&public().on_web(), &logo);
        let epoch = || node.store.gate().clock().unwrap().epoch;
        let before = epoch();
        node.push(&Doc::new(&alice, "/plan", Private).link("Ours alone", &cids(&logo)).blocks);
        assert!(epoch() > before, "sets, allowlists and the mirror must hear of it");
        node.refuses(&public().on_web(), &logo);
    });
}

#[test]
fn the_feed_tells_of_a_revocation_and_of_what_a_readmission_brings_back() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let team = Doc::by(&bob, resource(&alice, "/team"), Private).write("His");
    let to_bob = grant(&alice, bob.principal(), Writer, "/team");
    node.import(one(&to_bob)).import(&team.blocks);
    let gate = node.store.gate();
    let heard = |block: &Block| {
        let feed = gate.view(&who(&alice)).unwrap().feed();
        node.push(one(block));
        let updates = gate.view(&who(&alice)).unwrap().updates_since(&feed).unwrap().unwrap();
        Vec::from_iter(updates.into_iter().map(|update| (update.kind, update.cid, update.resource)))
    };
    let revocation = revoke(&alice, &to_bob);
    assert_eq!(heard(&revocation), [(Kind::Capability, revocation.cid(), team.resource.clone())]);
    assert_eq!(heard(&grant(&alice, bob.principal(), Writer, "")), [(Kind::Ref, team.blocks[2].cid(), team.resource)]);
}

#[test]
fn a_handover_keeps_each_documents_state_with_the_fewest_refs() {
    let [alice, bob, phone, _] = cast();
    let node = Node::home_of(&alice);
    let by = |author: &AccountKey, doc: &Doc| Doc { author: author.clone(), ..doc.clone() };
    let own = Doc::by(&phone, resource(&alice, "/own"), Private).write("One").write("Two");
    let built_on = by(&alice, &Doc::by(&bob, resource(&alice, "/built-on"), Public).write("His")).write("Hers");
    let [deleted, withdrawn] = ["/deleted", "/withdrawn"].map(|path| Doc::new(&alice, path, Public).write("Hers"));
    let tombstone = by(&bob, &deleted).tombstone();
    let private =
        Blob::decode(Doc { visibility: Private, ..by(&bob, &withdrawn) }.reference().data()).unwrap().unwrap();
    let private = Blob::sign(&bob, 1 << 47, private.body).unwrap();
    let to_bob = [grant(&alice, bob.principal(), Writer, "")];
    node.push(&[&to_bob[..], &own.blocks, &built_on.blocks, &deleted.blocks, &withdrawn.blocks].concat());
    node.push(&[grant(&bob, phone.principal(), Agent, ""), tombstone.clone(), private.clone()]);

    let kept = [&tombstone, own.blocks.last().unwrap(), &private].map(|block| (block.cid(), Fate::Keep));
    let times = node.operator().handover(&cids(&to_bob), alice.principal(), None).unwrap().refs;
    assert!(times.iter().all(|bequest| bequest.ts <= now()));
    assert_eq!(hand_over(&node, &alice, &to_bob, None), kept);
    assert_eq!(["/own", "/deleted"].map(|path| title(&node, &alice, path)), [Some("/own".into()), None]);
    node.refuses(&public().on_web(), &withdrawn.blocks).refuses(&who(&bob), &own.blocks).checks_out();
}

#[test]
fn a_handover_leaves_void_what_would_open_something_and_falls_back_to_the_last_safe_version() {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let (pay, payslip) = secret(&alice, "/pay");
    let absent = file("held elsewhere", 100)[0].cid();
    let safe = Doc::by(&bob, resource(&alice, "/team"), Public).attach("Us", &file("logo", 100));
    let leaking = safe.clone().link("Look", &[payslip[0].cid()]);
    let unknown = Doc::by(&bob, resource(&alice, "/team/more"), Public).link("Look", &[absent]);
    let to_bob = [grant(&alice, bob.principal(), Writer, "/team")];
    node.push(&[&to_bob[..], &pay.blocks, &leaking.blocks, &unknown.blocks].concat());
    let last = |doc: &Doc| doc.blocks.last().unwrap().cid();
    assert_eq!(
        hand_over(&node, &alice, &to_bob, None),
        [
            (last(&safe), Fate::Keep),
            (last(&leaking), Fate::Opens(payslip[0].cid())),
            (last(&unknown), Fate::Opens(absent))
        ]
    );
    node.refuses(&public(), &payslip).opens(&public().on_web(), &safe.blocks[..safe.blocks.len() - 1]);
}

#[test]
fn a_handover_for_a_stolen_key_keeps_only_what_was_held_in_time() {
    let [alice, bob, _, thief] = cast();
    let node = Node::home_of(&alice);
    let honest = Doc::by(&bob, resource(&alice, "/notes"), Private).write("His");
    let planted = Doc::by(&thief, resource(&alice, "/planted"), Public).write("Waiting for a grant");
    let to_bob = [grant(&alice, bob.principal(), Writer, "")];
    node.push(&[&to_bob[..], &honest.blocks, &planted.blocks].concat());
    node.sqlite().execute("UPDATE blocks SET received = 1", ()).unwrap();
    let tombstone = honest.tombstone();
    node.push(&[tombstone.clone(), grant(&bob, thief.principal(), Agent, "")]);
    assert_eq!(
        hand_over(&node, &alice, &to_bob, Some(1)),
        [(honest.blocks[2].cid(), Fate::Keep), (tombstone.cid(), Fate::Late), (planted.blocks[2].cid(), Fate::Late)]
    );
    assert_eq!(["/notes", "/planted"].map(|path| title(&node, &alice, path)), [Some("/notes".into()), None]);
}
