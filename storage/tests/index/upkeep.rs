//! The schema's version, `check`, `reindex` and `gc`.

use std::os::unix::fs::FileExt;

use scrim_storage::{Error, Garbage, Lookup, Store, Wanted, now};

use crate::scene::*;

#[test]
fn a_newer_database_is_refused_untouched() {
    let node = Node::new();
    node.sqlite().pragma_update(None, "user_version", 99).unwrap();
    let Node { store, folder } = node;
    drop(store);
    let before = std::fs::read(folder.path().join("index.db")).unwrap();
    let error = Store::open(folder.path()).err().unwrap();
    assert!(
        matches!(error, Error::NewerSchema { found: 99, .. }) && error.to_string().contains("upgrade Scrim"),
        "{error}"
    );
    assert_eq!(std::fs::read(folder.path().join("index.db")).unwrap(), before);
}

#[test]
fn check_finds_a_damaged_index_and_reindex_mends_it() {
    let [alice, bob, ..] = cast();
    let (plan, _) = secret(&alice, "/plan");
    for damage in [
        "DELETE FROM blob_visibility WHERE NOT own",
        "UPDATE labels SET audience = 0 WHERE audience != 0",
        "UPDATE blobs SET standing = 0",
        "UPDATE capabilities SET path = ''",
        "UPDATE documents SET private = 0",
        "UPDATE sites SET url = 'https://stolen.example'",
    ] {
        let node = Node::new();
        node.import(&plan.blocks).import(&Doc::home(&alice, "https://one.example").blocks).import(&[grant(
            &alice,
            bob.principal(),
            Writer,
            "/other",
        )]);
        node.sqlite().execute(damage, ()).unwrap();
        assert!(node.operator().check(&mut |_| {}).unwrap().problems > 0, "{damage}");
        node.operator().reindex(&mut |_| {}).unwrap();
        node.opens(&who(&alice), &plan.blocks).refuses(&who(&bob), &plan.blocks).checks_out();
    }
}

#[test]
fn check_names_a_block_whose_bytes_have_changed_and_a_good_copy_mends_it() {
    let ([alice, ..], node) = (cast(), Node::new());
    let (plan, file) = secret(&alice, "/plan");
    node.import(&plan.blocks);
    let pack = std::fs::File::options().write(true).open(node.folder.path().join("blocks/00000001.pack")).unwrap();
    pack.write_all_at(b"rot", 1000).unwrap();
    assert_eq!(
        node.operator().check(&mut |_| {}).unwrap().described,
        [format!("{}: the bytes do not match the hash in the CID", file[1].cid())]
    );
    node.import(&plan.blocks).checks_out();
}

#[test]
fn a_block_that_cannot_be_read_is_refused_alone() {
    let ([alice, ..], node) = (cast(), Node::new());
    let (plan, file) = secret(&alice, "/plan");
    node.import(&plan.blocks);
    std::fs::remove_file(node.folder.path().join("blocks/00000001.pack")).unwrap();
    let wants = [&file[1], &file[0]].map(|block| Wanted { cid: block.cid(), up_to: usize::MAX });
    let answers = node.store.gate().view(&who(&alice)).unwrap().lookup(&wants, usize::MAX, None);
    assert_eq!(answers, [Lookup::Absent, Lookup::Block(file[0].data().clone())]);
}

#[test]
fn nothing_is_served_more_widely_while_the_index_is_rebuilt() {
    let [alice, _, _, mallory] = cast();
    let (node, (plan, file)) = (Node::home_of(&alice), secret(&alice, "/plan"));
    // In order of arrival, the stranger's link comes long before the anchor that guards the file.
    node.push(&[&file[..], &[plan.comment(&mallory, Public, "Mine", &[file[0].cid()])]].concat());
    node.push(&(0..200).fold(Doc::new(&mallory, "/filler", Public), |doc, _| doc.change(vec![])).blocks);
    node.push(&plan.blocks);
    let mut looks = 0;
    let mut look = |_| {
        node.refuses(&public(), &file).opens(&who(&alice), &file);
        looks += 1;
    };
    node.operator().reindex(&mut look).unwrap();
    assert!(looks > 2);
}

#[test]
fn gc_removes_only_old_blobs_from_peers_that_nothing_uses() {
    let [alice, bob, _, mallory] = cast();
    let (node, (plan, _)) = (Node::home_of(&alice), secret(&alice, "/plan"));
    let (junk, operators, spam) =
        (file("junk", 900_000), file("mine", 300_000), Doc::new(&mallory, "/spam", Public).write("Buy"));
    let rogue = Doc::by(&mallory, resource(&alice, "/rogue"), Public).publish().blocks;
    let early = Doc::by(&bob, resource(&alice, "/early"), Public).attach("Before his grant", &file("early", 100));
    node.push(&[&junk[..], &plan.blocks, &rogue, &spam.blocks, &early.blocks[..3]].concat());
    node.import(&operators).import(&early.blocks[3..]);
    let collect = |arrived_by, unvouched, dry_run| {
        node.operator()
            .collect_garbage(Garbage { arrived_by, unvouched, dry_run })
            .unwrap()
            .iter()
            .map(|blob| blob.cid)
            .collect::<Vec<_>>()
    };
    let packed = || {
        std::fs::read_dir(node.folder.path().join("blocks"))
            .unwrap()
            .map(|pack| pack.unwrap().metadata().unwrap().len())
            .sum::<u64>()
    };
    assert_eq!(collect(now() - 3_600_000, false, false), []);
    let garbage = cids(&[&junk[..], &rogue].concat());
    assert_eq!((collect(now(), false, true), packed()), (garbage.clone(), 1_800_000));
    assert_eq!((collect(now(), false, false), packed()), (garbage, 900_000));
    assert_eq!(node.info(&junk[1]).status, Status::Missing);
    assert_eq!(collect(now(), true, false), cids(&spam.blocks));
    node.import(&[grant(&alice, bob.principal(), Writer, "")])
        .opens(&public(), &early.blocks)
        .opens(&who(&alice), &plan.blocks)
        .checks_out();
    assert_eq!(node.operator().totals().unwrap().1, 0);
}

#[test]
fn opening_does_not_take_a_write_under_way_for_what_a_crash_left() {
    let node = Node::new();
    node.import(&file("first", 20_000));
    let pack = node.folder.path().join("blocks/00000001.pack");
    let writer = node.sqlite();
    writer.execute_batch("BEGIN IMMEDIATE; UPDATE packs SET size = 30000").unwrap();
    std::fs::File::options().write(true).open(&pack).unwrap().set_len(30_000).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(300));
            writer.execute_batch("COMMIT").unwrap();
        });
        Store::open(node.folder.path()).unwrap();
    });
    assert_eq!(pack.metadata().unwrap().len(), 30_000);
}
