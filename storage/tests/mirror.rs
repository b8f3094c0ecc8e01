//! The mirror's ledger, and blocks that move to an object store.

use std::{
    collections::{BTreeSet, HashMap},
    io,
    sync::Arc,
};

use bytes::Bytes;
use parking_lot::Mutex;
use scrim_proto::{
    Block, Cid,
    Visibility::{Private, Public},
    block::{RAW, SHA2_256},
    scene::{self, Doc},
    unixfs,
};
use scrim_storage::{
    Garbage, MaskState, MaskTarget,
    MirrorQueue::{self, Uploads, Withdrawals},
    Outdated, RemoteBlocks, RequestStatus, Source, Store, Subject, Survey, Verified, now,
};
use tempfile::TempDir;

const LATER: i64 = i64::MAX;

struct Site {
    store: Store,
    survey: Survey,
    _folder: TempDir,
}

impl Site {
    fn new(caches: bool) -> Self {
        let folder = TempDir::new().unwrap();
        Self { store: Store::open(folder.path()).unwrap(), survey: Survey::new(true, caches), _folder: folder }
    }

    fn store(&self, blocks: &[Block]) {
        self.store.operator().store(Source::Pull, blocks.iter().cloned().map(Verified::new).collect()).unwrap();
    }

    fn mask(&self, cid: Cid) {
        self.store.operator().open_mask("notice", "a test").unwrap();
        self.store.operator().set_mask("notice", MaskState::Restricted, &[MaskTarget::Bytes(cid)]).unwrap();
    }

    fn due(&mut self, queue: MirrorQueue) -> Vec<Outdated> {
        while self.store.mirror().survey(&mut self.survey).unwrap() {}
        self.store.mirror().due(queue, LATER, 10_000).unwrap()
    }

    /// Settles a queue as done, and returns what was to be mirrored and what was to be purged.
    fn apply(&mut self, queue: MirrorQueue) -> (BTreeSet<Cid>, BTreeSet<Cid>) {
        let mut due = self.due(queue);
        let mirrored = due.iter().filter(|file| file.unmirrored).map(|file| file.cid).collect();
        let purged = due.iter().filter(|file| file.unpurged).map(|file| file.cid).collect();
        due.iter_mut().for_each(|file| (file.unmirrored, file.unpurged) = (false, false));
        self.store.mirror().settle(queue, &due).unwrap();
        (mirrored, purged)
    }

    fn is_mirrored(&self, file: &[Block]) -> bool {
        self.store.gate().view(&Subject::public().on_web()).unwrap().is_mirrored(&file[0].cid()).unwrap()
    }
}

fn published(path: &str, file: &[Block]) -> Doc {
    Doc::new(&scene::key("alice"), path, Public).attach("text", file)
}

fn root(file: &[Block]) -> BTreeSet<Cid> {
    [file[0].cid()].into()
}

#[test]
fn a_file_is_due_only_once_it_is_whole() {
    let (mut site, file) = (Site::new(false), scene::file("film", 600_000));
    let (late, early): (Vec<_>, Vec<_>) =
        published("/a", &file).blocks.into_iter().partition(|block| *block == file[2]);
    site.store(&early);
    assert_eq!(site.due(Uploads), []);
    site.store(&late);
    assert_eq!(site.due(Uploads).len(), 1);
    assert!(!site.is_mirrored(&file));
    assert_eq!(site.apply(Uploads).0, root(&file));
    assert!(site.is_mirrored(&file));
}

#[test]
fn a_private_link_does_not_make_a_public_chunk_a_file() {
    let (mut site, file) = (Site::new(false), scene::file("film", 600_000));
    site.store(&published("/a", &file).blocks);
    site.store(&Doc::new(&scene::key("alice"), "/b", Private).link("secret", &[file[1].cid()]).blocks);
    assert_eq!(site.apply(Uploads).0, root(&file));
    site.store(&published("/c", &file[1..2]).blocks);
    assert_eq!(site.apply(Uploads).0, root(&file[1..]));
}

#[test]
fn a_few_blocks_that_describe_a_huge_file_are_not_mirrored() {
    let mut site = Site::new(false);
    let zeros = |size| {
        let (_, mut blocks) = unixfs::file_blocks(&vec![0; size]);
        blocks.rotate_right(1);
        blocks
    };
    let (modest, huge) = (zeros(4 << 20), zeros(20 << 20));
    site.store(&published("/a", &modest).attach("more", &huge).blocks);
    assert_eq!(site.apply(Uploads).0, root(&modest));
}

#[test]
fn a_masked_chunk_withdraws_its_file_and_purges_all_above_it() {
    let (mut site, file) = (Site::new(true), scene::file("film", 600_000));
    let doc = published("/a", &file);
    site.store(&doc.blocks);
    assert_eq!(site.apply(Uploads), (root(&file), [].into()));
    site.mask(file[1].cid());
    assert!(!site.is_mirrored(&file), "the answer does not wait for a survey");
    let above = [file[1].cid(), file[0].cid(), doc.head, doc.blocks.last().unwrap().cid()];
    assert_eq!(site.apply(Withdrawals), (root(&file), above.into()));
    site.store.operator().close_mask("notice", RequestStatus::Withdrawn).unwrap();
    assert_eq!(site.apply(Uploads).0, root(&file));
}

#[test]
fn a_file_stays_until_its_last_live_document_goes() {
    let (mut site, file) = (Site::new(false), scene::file("logo", 100));
    let (first, second) = (published("/a", &file), published("/b", &file));
    site.store(&[first.blocks.clone(), second.blocks.clone()].concat());
    site.apply(Uploads);
    site.store(&[first.tombstone()]);
    site.store.operator().reindex(&mut |_| {}).unwrap();
    assert_eq!((site.due(Withdrawals), site.due(Uploads)), (vec![], vec![]));
    site.store(&[second.tombstone()]);
    assert_eq!(site.apply(Withdrawals).0, root(&file));
}

#[test]
fn a_file_that_gc_removes_is_withdrawn() {
    let (mut site, file) = (Site::new(false), scene::file("spam", 100));
    let blobs = published("/a", &file).blocks.into_iter().map(Verified::new).collect();
    site.store.operator().store(Source::Push("a stranger".into()), blobs).unwrap();
    assert_eq!(site.apply(Uploads).0, root(&file));
    site.store.operator().collect_garbage(Garbage { arrived_by: LATER, unvouched: true, dry_run: false }).unwrap();
    assert_eq!(site.apply(Withdrawals).0, root(&file));
}

#[test]
fn an_upload_that_lands_after_its_removal_is_removed_again() {
    let (mut site, file) = (Site::new(false), scene::file("logo", 100));
    site.store(&published("/a", &file).blocks);
    let mut under_way = site.due(Uploads);
    site.mask(file[0].cid());
    assert_eq!(site.apply(Withdrawals).0, root(&file));
    under_way[0].unmirrored = false;
    site.store.mirror().settle(Uploads, &under_way).unwrap();
    assert_eq!(site.apply(Withdrawals), (root(&file), root(&file)));
}

#[test]
fn failures_back_off_to_five_minutes_at_most() {
    let mut site = Site::new(false);
    site.store(&published("/a", &scene::file("logo", 100)).blocks);
    let ledger = site.store.mirror();
    for failures in 0..20 {
        let (mut due, before) = (site.due(Uploads), now());
        due[0].error = Some("no route".into());
        ledger.settle(Uploads, &due).unwrap();
        let wait = (1000 << failures).min(300_000);
        assert_eq!(ledger.due(Uploads, before + wait - 1, 9).unwrap(), []);
        assert_eq!(ledger.due(Uploads, now() + wait, 9).unwrap().len(), 1);
    }
    ledger.retry_now().unwrap();
    assert_eq!(ledger.due(Uploads, now(), 9).unwrap().len(), 1);
}

/// An object store that, like the node's, has one object for each multihash.
#[derive(Default)]
struct Memory(Mutex<HashMap<Vec<u8>, Bytes>>);

impl RemoteBlocks for Memory {
    fn get(&self, cid: &Cid) -> io::Result<Bytes> {
        self.0.lock().get(&cid.hash().to_bytes()).cloned().ok_or(io::ErrorKind::NotFound.into())
    }

    fn put(&self, blocks: &[Block]) -> io::Result<()> {
        self.0.lock().extend(blocks.iter().map(|block| (block.cid().hash().to_bytes(), block.data().clone())));
        Ok(())
    }

    fn delete(&self, cids: &[Cid]) -> io::Result<()> {
        cids.iter().for_each(|cid| drop(self.0.lock().remove(&cid.hash().to_bytes())));
        Ok(())
    }
}

#[test]
fn a_view_still_reads_a_block_that_moves_out_of_its_pack() {
    let (site, file) = (Site::new(false), scene::file("photo", 100_000));
    site.store.set_remote(Arc::new(Memory::default())).unwrap();
    site.store(&published("/a", &file).blocks);
    let (gate, operator) = (site.store.gate(), site.store.operator());
    let view = gate.view(&Subject::public()).unwrap();
    let mover = std::thread::spawn(move || operator.offload_blocks().unwrap());
    while site.store.operator().block_places().unwrap() != (0, 1) && !mover.is_finished() {
        std::thread::yield_now();
    }
    // A mover that did not wait for the view would delete the pack meanwhile.
    std::thread::sleep(std::time::Duration::from_millis(200));
    assert_eq!(view.read(&[file[0].cid()]).unwrap(), [Some(file[0].data().clone())]);
    drop(view);
    assert_eq!(mover.join().unwrap(), 1);
}

#[test]
fn gc_keeps_an_object_that_another_codec_still_needs() {
    let (site, remote) = (Site::new(false), Arc::new(Memory::default()));
    site.store.set_remote(remote.clone()).unwrap();
    let (bytes, dag_json) = (Bytes::from(vec![7; 1 << 15]), 0x0129);
    let [kept, twin] = [dag_json, RAW].map(|codec| Block::new(codec, SHA2_256, bytes.clone()).unwrap());
    let operator = site.store.operator();
    operator.store(Source::Operator, vec![Verified::new(kept.clone())]).unwrap();
    site.store(&[twin, scene::file("unused", 100_000).remove(0)]);
    assert_eq!((operator.offload_blocks().unwrap(), remote.0.lock().len()), (3, 2));
    let garbage = Garbage { arrived_by: LATER, unvouched: false, dry_run: false };
    assert_eq!((operator.collect_garbage(garbage).unwrap().len(), remote.0.lock().len()), (2, 1));
    assert_eq!(operator.read(&kept.cid()).unwrap(), Some(bytes));
}

#[test]
fn the_image_of_a_comment_follows_its_document_through_moves_and_leaves_with_it() {
    let (mut site, image, alice) = (Site::new(false), scene::file("image", 100), scene::key("alice"));
    let doc = Doc::new(&alice, "/old", Public).write("text");
    site.store(&doc.blocks);
    site.store(&[doc.comment(&scene::key("bob"), Public, "Look", &[image[0].cid()]), image[0].clone()]);
    assert_eq!(site.apply(Uploads).0, root(&image));

    let doc = doc.move_to(scene::resource(&alice, "/between")).move_to(scene::resource(&alice, "/new"));
    site.store(&doc.blocks);
    assert_eq!(site.due(Withdrawals), []);
    site.store(&[doc.tombstone()]);
    assert_eq!(site.apply(Withdrawals).0, root(&image));
    site.store(&[doc.reference()]);
    assert_eq!(site.apply(Uploads).0, root(&image));
}

#[test]
fn a_revocation_withdraws_and_purges_the_former_members_files() {
    let (mut site, file) = (Site::new(true), scene::file("film", 100));
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let grant = scene::grant(&alice, scrim_proto::Signer::principal(&bob), scrim_proto::blob::Role::Writer, "");
    site.store(std::slice::from_ref(&grant));
    site.store(&Doc::by(&bob, scene::resource(&alice, "/a"), Public).attach("text", &file).blocks);
    assert_eq!(site.apply(Uploads).0, root(&file));
    site.store(&[scene::revoke(&alice, &grant)]);
    assert!(!site.is_mirrored(&file));
    let (withdrawn, purged) = site.apply(Withdrawals);
    assert_eq!(withdrawn, root(&file));
    assert!(purged.contains(&file[0].cid()));
}
