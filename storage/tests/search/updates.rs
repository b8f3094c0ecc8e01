//! However the index came about, it gives the same answers.

use super::*;

fn history() -> Vec<Block> {
    let (open, carol) = (page("/a", Public, "otter").write("otter badger"), key("carol"));
    let (secret, gone) = (page("/b", Private, "otter"), page("/c", Public, "otter"));
    let mut withdrawn = page("/d", Public, "otter");
    withdrawn.visibility = Private;
    let first = open.comment(&carol, Public, "otter", &[]);
    let later = [
        first.clone(),
        edit(&open, &carol, &first, Public, Some("otter otter")),
        edit(&open, &carol, &first, Private, Some("otter again")),
        secret.comment(&carol, Private, "otter", &[]),
        pointer("mallory", "/stolen", &secret),
        gone.tombstone(),
        withdrawn.reference(),
    ];
    [open.blocks, secret.blocks, gone.blocks, withdrawn.blocks, later.into()].concat()
}

fn answers(site: &Site) -> Vec<Vec<Hits>> {
    let subjects = [None, Some(public()), Some(who("alice")), Some(who("carol"))];
    let pages = |subject: &Option<_>| [Some("otter"), None].map(|query| site.pages(subject.as_ref(), query, 2));
    subjects.iter().flat_map(pages).collect()
}

#[test]
fn an_index_built_from_existing_blobs_equals_one_built_as_they_arrived() {
    let (blocks, mut site) = (history(), Site::new());
    blocks.chunks(1).for_each(|block| site.add(block));
    let expected = answers(&site);
    assert_eq!(expected.iter().map(|pages| pages[0].total).collect::<Vec<_>>(), [6, 4, 2, 1, 5, 3, 3, 1]);

    let reversed: Vec<Block> = blocks.into_iter().rev().collect();
    assert_eq!(answers(&Site::holding(&[&reversed])), expected);

    site.store.operator().reindex(&mut |_| {}).unwrap();
    site.update();
    assert_eq!(answers(&site), expected);

    for past in [
        "DELETE FROM search_entries; DELETE FROM search_words",
        "DELETE FROM search_entries; DELETE FROM search_state",
        "UPDATE search_entries SET title = 'by older rules'; UPDATE search_state SET version = 0",
    ] {
        rusqlite::Connection::open(site.folder.path().join("index.db")).unwrap().execute_batch(past).unwrap();
        site.store = Store::open(site.folder.path()).unwrap();
        site.update();
        assert_eq!(answers(&site), expected, "{past}");
    }
    assert_eq!(site.store.operator().check(&mut |_| {}).unwrap().described, NOTHING);
}

#[test]
fn ingest_indexes_nothing_and_a_replica_answers_from_its_primarys_entries() {
    let primary = Site::new();
    primary.receive(&history());
    let replica = Site { store: Store::follow(primary.folder.path()).unwrap(), folder: TempDir::new().unwrap() };
    let refused = replica.store.operator().update_search(&mut |_| ControlFlow::Continue(()));
    assert!(matches!(refused, Err(scrim_storage::Error::ReadOnly)));
    assert_eq!(replica.lists(&public()), NOTHING);
    primary.update();
    assert_eq!(answers(&replica), answers(&primary));
    assert_eq!(replica.lists(&public()), ["/a"]);
    primary.mask("one", MaskTarget::Resource(scene::resource(&key("alice"), "/a")));
    assert_eq!(replica.lists(&public()), NOTHING);
}

#[test]
fn a_resource_too_large_for_one_step_is_finished_by_the_next_whatever_happens_between() {
    let (doc, site) = (page("/a", Public, "text"), Site::new());
    let text = format!("otter{}", " ".repeat(500_000));
    let comments: Vec<Block> = (0..7).map(|_| doc.comment(&key("carol"), Public, &text, &[])).collect();
    site.receive(&[&doc.blocks[..], &comments].concat());
    assert_eq!(site.store.operator().update_search(&mut |_| ControlFlow::Break(())).unwrap(), None);
    assert_eq!(site.pages(None, Some("otter"), 10)[0].total, 5);
    site.mask("one", MaskTarget::Bytes(comments[0].cid()));
    site.update();
    assert_eq!(site.finds(&public(), "otter").len(), 6);
}

#[test]
fn updates_that_race_with_each_other_and_with_writes_lose_and_repeat_nothing() {
    let (blocks, site) = (history(), Site::new());
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for (index, block) in blocks.chunks(1).enumerate() {
                site.receive(block);
                if index % 8 == 7 {
                    site.store.operator().reindex(&mut |_| {}).unwrap();
                }
            }
        });
        while !writer.is_finished() {
            let other = scope.spawn(|| site.update());
            site.update();
            other.join().unwrap();
        }
    });
    site.update();
    assert_eq!(answers(&site), answers(&Site::holding(&[&blocks])));
}
