//! Blocks come from the object store several at a time.

use super::{s3::S3, *};

const CHUNK: usize = 256 << 10;
const CHUNKS: usize = 24;
const WINDOW: usize = 16;

/// A node with no cache, whose one document's file is in S3.
fn offloaded() -> (Scrim, S3, Doc, Vec<Block>) {
    let (node, s3) = (with_stored_keys(), S3::new());
    let file = scene::file("film", CHUNKS * CHUNK);
    let doc = published("/a", &file);
    node.import(&doc.blocks);
    assert_eq!(node.ok(&["offload", &s3.url("blocks"), "--cache", "0"])["moved"], CHUNKS);
    (node, s3, doc, file)
}

/// The requests that a read makes, of which so many must run at once.
#[track_caller]
fn downloads(s3: &S3, at_once: usize, read: impl FnOnce()) -> Vec<String> {
    s3.server.requests.lock().clear();
    *s3.bucket.downloads.lock() = Default::default();
    s3.bucket.downloads.lock().awaited = at_once;
    read();
    let most = s3.bucket.downloads.lock().most_at_once;
    assert!((at_once..=WINDOW).contains(&most), "{most} at once");
    s3.server.lines()
}

fn request_for(chunk: &Block) -> String {
    let hex: String = chunk.cid().hash().to_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
    format!("GET /bucket/blocks/{hex}.block")
}

#[test]
fn every_reader_of_a_file_has_a_window_of_blocks_on_their_way() {
    let (mut node, s3, _, file) = offloaded();
    let content = scene::file_content("film", CHUNKS * CHUNK);
    let asked = downloads(&s3, WINDOW, || drop(node.ok(&["cat", &name(&file), "-o", "out"])));
    assert_eq!(asked.len(), CHUNKS);
    assert!(fs::read(node.path("out")).unwrap() == content);

    node.start(&[]);
    let ask = |query: &str| get(&node, &format!("/ipfs/{}?{query}", name(&file)), None);
    for query in ["format=car", "format=tar"] {
        let asked = downloads(&s3, WINDOW, || assert!(ask(query).1.len() > content.len()));
        assert!(asked.len() <= CHUNKS + 1, "{query}: {}", asked.len());
    }
    let part = format!("format=car&dag-scope=entity&entity-bytes={CHUNK}:{}", 4 * CHUNK - 1);
    let asked = downloads(&s3, 3, || assert_eq!(ask(&part).0, 200));
    assert_eq!(BTreeSet::from_iter(asked), file[2..5].iter().map(request_for).collect());

    downloads(&s3, WINDOW, || assert!(fetch(&node, &file) == (200, content.clone())));

    node.kill();
    let mirror = folder_url(&node, "mirror");
    let asked = downloads(&s3, WINDOW, || {
        node.start(&["--mirror", &mirror]);
        assert_eq!(node.ok(&["mirror"])["files"], 1);
    });
    assert_eq!(asked.len(), CHUNKS);
    assert!(fs::read(node.path("mirror").join(name(&file))).unwrap() == content);
}

#[test]
fn a_block_that_a_peer_may_not_read_is_not_fetched_for_it() {
    let (mut node, s3, doc, file) = offloaded();
    let withheld = &file[CHUNKS / 2];
    mask(&node, &withheld.cid().to_string());
    node.start(&[]);
    let peer = Scrim::new();
    let pull = || drop(peer.run(&["sync", &doc.resource.to_string(), "--peer", node.address()]));
    let asked = BTreeSet::from_iter(downloads(&s3, WINDOW / 2, pull));
    assert_eq!(asked, file[1..].iter().filter(|chunk| chunk.cid() != withheld.cid()).map(request_for).collect());
    node.lines(&["mask", "withdraw", "notice"]);
    assert_eq!(downloads(&s3, 1, pull), [request_for(withheld)]);
    assert!(peer.blobs(&[]).is_superset(&cids(&[&file])));
}
