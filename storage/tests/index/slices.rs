//! Rule 11: long work goes in slices, no state between two of them opens anything, and a takedown gets its turn.

use std::{
    collections::BTreeSet,
    path::Path,
    sync::{Arc, mpsc},
};

use parking_lot::Mutex;
use proptest::prelude::*;
use scrim_proto::blob::{Body, Change, Comment};
use scrim_storage::{Client, Garbage, MaskState, MaskTarget, RequestStatus, Store, now};
use tempfile::TempDir;

use crate::{revocations::everything, scene::*};

/// Each subject, by its position, with each blob that it may read.
type Open = BTreeSet<(usize, Cid)>;

/// Looks at what some subjects may read after every commit of a node that slices its work as finely as it can.
struct Watch {
    look: Arc<dyn Fn() -> Open + Send + Sync>,
    states: Arc<Mutex<Vec<Open>>>,
}

impl Watch {
    fn over(node: &Node, subjects: Vec<Subject>, cids: Vec<Cid>) -> Self {
        // A replica's gate, so that the listener does not keep the store open.
        let gate = Store::follow(node.folder.path()).unwrap().gate();
        let look = Arc::new(move || {
            let open_to = |(position, subject): (usize, &Subject)| {
                let open = gate.view(subject).unwrap().readable(&cids).unwrap();
                Vec::from_iter(cids.iter().zip(open).filter(|(_, open)| *open).map(|(cid, _)| (position, *cid)))
            };
            subjects.iter().enumerate().flat_map(open_to).collect::<Open>()
        });
        let watch = Self { look: look.clone(), states: Arc::default() };
        let states = watch.states.clone();
        node.store.on_commit(move |_| states.lock().push(look())).unwrap();
        node.store.slice_finely();
        watch
    }

    /// Does some work, and returns how many states it went through. None may open what neither end does.
    #[track_caller]
    fn opens_nothing_during(&self, work: impl FnOnce()) -> usize {
        let before = (self.look)();
        self.states.lock().clear();
        work();
        let allowed = &before | &(self.look)();
        let states = self.states.lock();
        for (number, state) in states.iter().enumerate() {
            assert_eq!(state - &allowed, Open::new(), "after commit {number} of {}", states.len());
        }
        states.len()
    }
}

fn everyone(world: &World) -> Vec<Subject> {
    [public(), who(&world.keys[1]), who(&world.keys[3])].into()
}

fn history(author: &AccountKey, length: usize) -> Doc {
    let start = Doc::new(author, "/plan", Private);
    (0..length).fold(start, |doc, _| doc.change(vec![attribute("name", "x")])).publish()
}

fn copy_index(from: &Path) -> TempDir {
    let copy = TempDir::new().unwrap();
    let index = rusqlite::Connection::open(from.join("index.db")).unwrap();
    index.execute("VACUUM INTO ?", [copy.path().join("index.db").to_str().unwrap()]).unwrap();
    copy
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn no_slice_of_what_one_blob_sets_off_opens_anything(seed: u64) {
        let mut world = World::new(seed, 40);
        world.churn(8);
        let node = Node::home_of(&world.keys[0]);
        if world.dice.one_in(2) {
            let client = Client::Account(world.keys[world.dice.pick(&[1, 2, 3])].principal());
            node.operator().exclude(&resource(&world.keys[0], "/a"), &client, None).unwrap();
        }
        let watch = Watch::over(&node, everyone(&world), world.names.clone());
        let mut most = 0;
        for block in world.blocks.clone().iter().rev() {
            let source = world.dice.pick(&[Source::Pull, Source::Pull, Source::Operator, Source::Push("a".into())]);
            most = most.max(watch.opens_nothing_during(|| _ = node.take(source, one(block))));
        }
        prop_assert!(most > 2);
        node.checks_out();
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn gc_opens_nothing_on_its_way_and_leaves_the_index_of_the_blobs_that_stay(seed: u64) {
        let mut world = World::new(seed, 50);
        world.churn(12);
        let node = Node::home_of(&world.keys[0]);
        let mut blocks = world.blocks.clone();
        world.dice.shuffle(&mut blocks);
        for batch in blocks.chunks(4) {
            let push = |peer: &str| Source::Push(peer.into());
            node.take(world.dice.pick(&[push("a"), push("a"), push("a"), push("b"), Source::Pull, Source::Operator]), batch);
        }
        let operator = node.operator();
        let update_search = || operator.update_search(&mut |_| std::ops::ControlFlow::Continue(())).unwrap();
        update_search();
        let watch = Watch::over(&node, everyone(&world), world.names.clone());
        let mut removed = 0;
        for run in 0..3 {
            let collect = |dry_run| {
                let garbage = Garbage { arrived_by: now(), unvouched: run > 0, dry_run };
                match run {
                    0 => operator.collect_garbage(garbage),
                    1 => operator.collect_from("a", garbage),
                    _ => operator.collect_void(garbage),
                }
                .unwrap()
            };
            let doomed = collect(true);
            watch.opens_nothing_during(|| assert_eq!(collect(false), doomed));
            removed += doomed.len();
            node.checks_out();
            update_search();
        }
        prop_assert!(removed > 0);
        node.take(Source::Pull, &blocks);
        node.checks_out();
    }
}

#[test]
fn a_strangers_ref_to_a_private_history_never_counts_and_a_kill_anywhere_loses_nothing() {
    let [alice, _, _, mallory] = cast();
    let plan = history(&alice, 5);
    let stolen =
        Doc { author: mallory.clone(), resource: resource(&mallory, "/mine"), visibility: Public, ..plan.clone() };
    for source in [Source::Pull, Source::Push("a".into())] {
        let node = Node::home_of(&alice);
        node.take(Source::Pull, &plan.blocks[1..]);
        node.take(source, &[stolen.reference()]);
        let kills = Arc::new(Mutex::new(Vec::new()));
        let (killed, folder) = (kills.clone(), node.folder.path().to_owned());
        node.store.on_commit(move |_| killed.lock().push(copy_index(&folder))).unwrap();
        node.store.slice_finely();
        node.take(Source::Pull, &plan.blocks[..1]);

        let kills = std::mem::take(&mut *kills.lock());
        assert!(kills.len() > 5, "{} commits", kills.len());
        for folder in kills {
            let as_left = Node { store: Store::follow(folder.path()).unwrap(), folder };
            as_left.refuses(&public(), &plan.blocks).checks_out();
            as_left.restart().opens(&who(&alice), &plan.blocks).refuses(&public(), &plan.blocks).checks_out();
        }
    }
}

#[test]
fn a_site_that_was_left_does_not_return_while_the_home_document_flows() {
    let [alice, ..] = cast();
    let old = Doc::home(&alice, "https://old.example");
    let filler = |doc: Doc| (0..3).fold(doc, |doc, _| doc.change(vec![attribute("name", "x")]));
    let moved = filler(old.clone().change(vec![attribute("siteUrl", "https://new.example")]));
    // The old claim is one step from this Change, and the new one is four.
    let mut deps = vec![old.head, moved.head];
    deps.sort_by_key(Cid::to_bytes);
    let merge = Change { genesis: Some(old.blocks[0].cid()), deps, depth: 9, ops: Vec::new() };
    let merge = sign(&alice, Body::Change(merge));
    let to_old = old.blocks.last().unwrap().cid();
    let mut changes = Vec::from_iter(moved.blocks.iter().filter(|block| block.cid() != to_old).cloned());
    for _ in 0..2 {
        let node = Node::new();
        node.import(&changes).import(one(&merge));
        let sites = Store::follow(node.folder.path()).unwrap().sites();
        let space = alice.principal();
        let seen = Arc::new(Mutex::new(BTreeSet::new()));
        let note = seen.clone();
        node.store.on_commit(move |_| _ = note.lock().insert(sites.url(space).unwrap())).unwrap();
        node.store.slice_finely();
        node.import(&[Doc { head: merge.cid(), ..moved.clone() }.reference()]);
        assert_eq!(*seen.lock(), [None, Some("https://new.example".to_owned())].into());
        changes.reverse();
    }
}

#[test]
fn a_mask_an_exclusion_and_a_revocation_are_in_force_before_a_members_long_cascade_ends() {
    let [alice, bob, carol, _] = cast();
    let (node, plan) = (Node::home_of(&alice), history(&alice, 3000));
    let (news, diary) =
        (Doc::new(&alice, "/news", Public).write("Hi"), Doc::new(&alice, "/diary", Private).write("Hi"));
    let grants = [&bob, &carol].map(|member| grant(&alice, member.principal(), Writer, ""));
    node.import(&news.blocks).import(&diary.blocks).import(&grants).import(&plan.blocks[1..]);
    node.opens(&public(), &news.blocks).opens(&who(&bob), &diary.blocks).opens(&who(&carol), &diary.blocks);
    node.operator().open_mask("notice", "A notice").unwrap();
    let (committed, commits) = mpsc::channel();
    node.store.on_commit(move |_| _ = committed.send(())).unwrap();
    node.store.slice_finely();
    std::thread::scope(|scope| {
        let (operator, genesis) = (node.operator(), &plan.blocks[..1]);
        scope.spawn(|| node.import(genesis));
        while node.info(&plan.blocks[0]).status != Status::Indexed {
            std::thread::yield_now();
        }
        operator.set_mask("notice", MaskState::Restricted, &[MaskTarget::Resource(news.resource.clone())]).unwrap();
        operator.exclude(&diary.resource, &Client::Account(carol.principal()), None).unwrap();
        node.import(&[revoke(&alice, &grants[0])]);
        operator.beat().unwrap();
        node.refuses(&public(), &news.blocks).refuses(&who(&bob), &diary.blocks).refuses(&who(&carol), &diary.blocks);
        node.refuses(&who(&alice), genesis);
        // Approving needs all records in place, so it also ends the cascade in one step.
        operator.approve(&news.blocks.last().unwrap().cid(), true).unwrap();
    });
    assert!(commits.try_iter().count() >= 4);
    node.opens(&who(&alice), &plan.blocks);
}

#[test]
fn a_reindex_of_a_sound_index_holds_up_no_write() {
    let [alice, bob, ..] = cast();
    let (node, (plan, file)) = (Node::home_of(&alice), secret(&alice, "/plan"));
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    node.import(&plan.blocks).import(one(&to_bob)).opens(&who(&bob), &file);
    let mut revocation = Some(revoke(&alice, &to_bob));
    let mut meanwhile = |_| {
        node.import(revocation.take().as_slice()).refuses(&who(&bob), &file).opens(&who(&alice), &file);
    };
    node.operator().reindex(&mut meanwhile).unwrap();
    node.refuses(&who(&bob), &file).opens(&who(&alice), &file).checks_out();
}

#[test]
fn gc_spares_what_comes_into_use_while_it_runs() {
    let [alice, ..] = cast();
    let node = Node::home_of(&alice);
    let junk = Vec::from_iter((0..300).flat_map(|n| file(&format!("junk {n}"), 10)));
    let (linked, awaited) = (file("linked", 10), file("awaited", 10));
    node.push(&[&junk[..], &linked, &awaited].concat());
    let news = Doc::new(&alice, "/news", Public).link("A file", &[linked[0].cid()]);
    let draft = Doc::new(&alice, "/draft", Public).write("One").link("A file", &[awaited[0].cid()]);
    let arriving = [&news.blocks[..], &draft.blocks[draft.blocks.len() - 2..]].concat();
    let (committed, commits) = mpsc::channel();
    node.store.on_commit(move |_| _ = committed.send(())).unwrap();
    node.store.slice_finely();
    let operator = node.operator();
    let garbage = Garbage { arrived_by: now(), unvouched: false, dry_run: false };
    let collected = std::thread::scope(|scope| {
        let gc = scope.spawn(|| operator.collect_garbage(garbage).unwrap());
        commits.recv().unwrap();
        node.import(&arriving);
        gc.join().unwrap()
    });
    assert_eq!(Vec::from_iter(collected.iter().map(|blob| blob.cid)), cids(&junk));
    node.import(&draft.blocks).opens(&public(), &linked).opens(&public(), &awaited).checks_out();
}

#[test]
fn a_new_denylist_is_in_force_before_the_old_one_is_lifted() {
    let [alice, ..] = cast();
    let files = Vec::from_iter((0..200).flat_map(|n| file(&format!("file {n}"), 10)));
    let node = Node::new();
    node.import(&files).import(&Doc::new(&alice, "/files", Public).link("Files", &cids(&files)).blocks);
    let operator = node.operator();
    let import = |denied: &[Block]| {
        let list = String::from_iter(denied.iter().map(|block| format!("/ipfs/{}\n", block.cid())));
        operator.import_denylist("list", MaskState::Restricted, &list).unwrap();
    };
    operator.open_mask("list", "A list").unwrap();
    import(&files[..20]);
    let watch = Watch::over(&node, vec![public()], cids(&files));
    assert!(watch.opens_nothing_during(|| import(&files[10..])) > 10);
    let is_open = |state: &Open, blocks: &[Block]| blocks.iter().any(|block| state.contains(&(0, block.cid())));
    assert!(!watch.states.lock().iter().any(|state| is_open(state, &files[..10]) && is_open(state, &files[10..])));
    node.opens(&public(), &files[..10]).refuses(&public(), &files[10..]);
    import(&files[..1]);
    operator.close_mask("list", RequestStatus::Withdrawn).unwrap();
    node.opens(&public(), &files);
}

#[test]
fn work_that_a_failed_write_left_is_done_by_the_next_and_keeps_nobody_from_opening_the_folder() {
    let [alice, ..] = cast();
    let (node, plan) = (Node::home_of(&alice), history(&alice, 5));
    node.import(&plan.blocks[1..]);
    // As a full disk would, this fails the slices that come after the first.
    let full = "CREATE TRIGGER full BEFORE DELETE ON woken_blobs BEGIN SELECT raise(ABORT, 'full'); END";
    node.sqlite().execute(full, ()).unwrap();
    node.store.slice_finely();
    let genesis = vec![scrim_storage::Verified::new(plan.blocks[0].clone())];
    node.operator().store(Source::Operator, genesis).unwrap_err();
    let node = node.restart();
    node.refuses(&who(&alice), &plan.blocks).sqlite().execute("DROP TRIGGER full", ()).unwrap();
    node.import(&plan.blocks[..1]).opens(&who(&alice), &plan.blocks).checks_out();
}

#[test]
fn only_a_revocation_by_someone_who_may_write_at_home_goes_ahead_of_other_work() {
    let [alice, bob, carol, mallory] = cast();
    let (node, phone) = (Node::home_of(&alice), key("a phone"));
    node.import(&[&bob, &carol].map(|member| grant(&alice, member.principal(), Writer, "")));
    node.import(&[grant(&carol, phone.principal(), Agent, "")]);
    node.operator().exclude(&resource(&alice, ""), &Client::Account(carol.principal()), None).unwrap();
    for (signer, goes_ahead) in [(&alice, true), (&bob, true), (&carol, false), (&phone, false), (&mallory, false)] {
        let given = grant(signer, key("a friend").principal(), Writer, "");
        node.push(one(&given));
        let revocation = revoke(signer, &given);
        let blobs = vec![scrim_storage::Verified::new(revocation.clone())];
        node.store.intake().take_revocations(Source::Push("a".into()), blobs).unwrap();
        assert_eq!(node.readable(&public(), one(&revocation)).len(), usize::from(goes_ahead));
    }
}

/// Alice's site, with Bob's revoked grant.
fn after_bob_left() -> Node {
    let [alice, bob, ..] = cast();
    let node = Node::home_of(&alice);
    let to_bob = grant(&alice, bob.principal(), Writer, "");
    node.import(&[revoke(&alice, &to_bob), to_bob]);
    node
}

#[test]
fn gc_keeps_a_former_members_private_anchor_while_anything_stays_that_it_guards() {
    let [alice, bob, _, mallory] = cast();
    let (scan, photo) = (file("scan", 100), file("photo", 100));
    let notes = Doc::by(&bob, resource(&alice, "/notes"), Private).attach("His", &scan);
    let remark = notes.comment(&bob, Private, "Look", &[photo[0].cid()]);
    let node = after_bob_left();
    node.push(&[&notes.blocks[..], &photo, one(&remark)].concat());
    let theft = Doc::new(&mallory, "/mine", Public).link("Mine", &[scan[0].cid(), photo[0].cid()]);
    node.take(Source::Push("mallory".into()), &theft.blocks);
    let operator = node.operator();
    let bobs = operator.collect_from(&bob.principal().to_string(), everything(true)).unwrap();
    node.refuses(&public(), &photo);
    let void = operator.collect_void(everything(false)).unwrap();
    node.refuses(&public(), &scan).opens(&public(), &theft.blocks).checks_out();
    assert_eq!((bobs, void), (vec![], vec![]));
    operator.collect_void(everything(true)).unwrap();
    assert_eq!(operator.totals().unwrap().1, 0);
    assert_eq!(operator.read(&scan[0].cid()).unwrap(), None);
}

#[test]
fn no_slice_of_gc_leaves_a_former_members_private_work_without_its_guard() {
    let [alice, bob, ..] = cast();
    let notes = Doc::by(&bob, resource(&alice, "/notes"), Private).attach("His", &file("scan", 100)).blocks;
    let node = after_bob_left();
    node.push(&[&file("junk", 100)[..], &notes].concat());
    let held = Arc::new(Mutex::new(BTreeSet::new()));
    let (note, replica, names) = (held.clone(), Store::follow(node.folder.path()).unwrap().operator(), cids(&notes));
    let count = move || names.iter().filter(|cid| replica.read(cid).unwrap().is_some()).count();
    node.store.on_commit(move |_| _ = note.lock().insert(count())).unwrap();
    node.store.slice_finely();
    node.operator().collect_void(everything(false)).unwrap();
    held.lock().remove(&notes.len());
    assert_eq!(*held.lock(), [0].into());
}

#[test]
fn gc_keeps_the_grant_that_makes_an_agents_private_comment_a_guard() {
    let [alice, bob, _, mallory] = cast();
    let (phone, photo) = (key("a phone"), file("photo", 100));
    let news = Doc::new(&alice, "/news", Public).write("Hi");
    let remark = news.comment(&phone, Private, "Look", &[photo[0].cid()]);
    let node = after_bob_left();
    node.push(&[&[grant(&bob, phone.principal(), Agent, ""), remark], &photo[..]].concat());
    let theft = Doc::new(&mallory, "/mine", Public).link("Mine", &[photo[0].cid()]);
    node.take(Source::Push("mallory".into()), &theft.blocks);
    node.refuses(&public(), &photo);
    let operator = node.operator();
    for sender in [&bob.principal().to_string(), "a peer"] {
        operator.collect_from(sender, everything(true)).unwrap();
        node.refuses(&public(), &photo).opens(&public(), &theft.blocks).checks_out();
    }
    operator.collect_garbage(everything(true)).unwrap();
    assert_eq!(operator.quota_used().unwrap(), 0);
}

#[test]
fn gc_brings_back_no_comment_that_its_author_deleted() {
    let [alice, _, carol, _] = cast();
    let (node, news) = (Node::home_of(&alice), Doc::new(&alice, "/news", Public).write("Open house"));
    let regretted = |text| {
        let draft = Comment { id: Some(String::from(text)), ..news.draft_comment(Public, text, &[]) };
        [draft.clone(), Comment { body: Vec::new(), ..draft }].map(|version| sign(&carol, Body::Comment(version)))
    };
    let (answered, ignored) = (regretted("answered"), regretted("ignored"));
    let reply = Comment { thread_root: Some(answered[0].cid()), ..news.draft_comment(Public, "Why?", &[]) };
    node.import(&news.blocks).push(&answered[..1]);
    node.opens(&public().on_web(), &answered[..1]);
    node.push(&[&answered[1..], &ignored, &[sign(&alice, Body::Comment(reply))]].concat());
    for dry_run in [true, false] {
        let collected = node.operator().collect_garbage(Garbage { dry_run, ..everything(true) }).unwrap();
        assert_eq!(Vec::from_iter(collected.iter().map(|blob| blob.cid)), cids(&ignored));
    }
    node.refuses(&public().on_web(), &answered[..1]).checks_out();
}

#[test]
fn gc_brings_back_no_document_that_was_deleted_or_made_private() {
    let [alice, _, carol, _] = cast();
    let page = Doc::new(&carol, "/page", Public).write("Hi");
    for hiding in [page.tombstone(), Doc { visibility: Private, ..page.clone() }.reference()] {
        let node = Node::home_of(&alice);
        node.push(&page.blocks);
        node.opens(&public().on_web(), &page.blocks).take(Source::Push("another".into()), one(&hiding));
        node.operator().collect_from("another", everything(true)).unwrap();
        node.refuses(&public().on_web(), &page.blocks).checks_out();
        node.operator().collect_garbage(everything(true)).unwrap();
        assert_eq!(node.operator().quota_used().unwrap(), 0);
    }
}

#[test]
fn a_kill_during_gc_leaves_nothing_that_check_takes_for_a_problem() {
    let [alice, _, _, mallory] = cast();
    let (node, page) = (Node::home_of(&alice), Doc::new(&mallory, "/page", Public).write("Hi"));
    // It is invalid while the Change that it replies to is held, and waits once that is gone.
    let reply = Comment { thread_root: Some(page.head), ..page.draft_comment(Public, "Hi", &[]) };
    let reply = sign(&mallory, Body::Comment(reply));
    node.push(&page.blocks);
    node.take(Source::Push("another".into()), one(&reply));
    assert_eq!(node.info(&reply).status, Status::Invalid);
    let kills = Arc::new(Mutex::new(Vec::new()));
    let (killed, folder) = (kills.clone(), node.folder.path().to_owned());
    node.store.on_commit(move |_| killed.lock().push(copy_index(&folder))).unwrap();
    node.store.slice_finely();
    node.operator().collect_from("a peer", everything(true)).unwrap();
    assert_eq!(node.info(&reply).status, Status::Waiting);
    let kills = std::mem::take(&mut *kills.lock());
    assert!(kills.len() > 1);
    for folder in kills {
        Node { store: Store::open(folder.path()).unwrap(), folder }.checks_out();
    }

    let damage =
        "UPDATE blobs SET status = 3, problem = 'its deps are not Changes of its genesis' WHERE type = 'Change'";
    let node = Node::new();
    node.import(&page.blocks[..1]).sqlite().execute(damage, ()).unwrap();
    assert!(node.operator().check(&mut |_| {}).unwrap().problems > 0);
}
