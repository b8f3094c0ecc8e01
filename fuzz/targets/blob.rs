//! A block as DAG-PB and UnixFS, as a request to the site API, and as a signed blob that is replayed, edited and shown.

#![no_main]

use bytes::Bytes;
use scrim_proto::{
    Blob, Block, Cid,
    blob::{Body, Change},
    block::{DAG_PB, SHA2_256},
    clients::{self, Proposal},
    dagpb,
    document::{self, Document},
    markdown,
    unixfs::{FileCursor, Node},
};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(block) = Block::new(DAG_PB, SHA2_256, data.to_vec()) else { return };
    file(block.cid(), block.data());
    site_request(block.data());
    let (claimed, verified) = (Blob::claimed_kind(data), Blob::verify(data));
    // A mutation breaks the signature, so the deeper checks go without it.
    let Some(Ok(blob)) = Blob::decode(data) else { return assert!(!matches!(verified, Some(Ok(_)))) };
    assert_eq!(claimed, Some(blob.kind()));
    let _ = (blob.links(), blob.resource(), blob.record_id(data), blob.encode(&[0; 64]));
    match &blob.body {
        Body::Change(_) => change(block.cid(), blob),
        Body::Comment(comment) => drop((document::plain_text(&comment.body), markdown::render("", &comment.body))),
        _ => {}
    }
});

fn site_request(body: &Bytes) {
    let _ = (clients::offered_blobs(body), clients::annotation_keys(body));
    let _ = clients::decode(body).map(|value| clients::dag_json(&value));
    if let Ok(proposal) = Proposal::read(body)
        && let Ok(change) = proposal.unsigned_change(&Document::default(), Change::default(), 1)
    {
        assert!(clients::decode(&change).is_ok());
    }
}

fn file(cid: Cid, data: &Bytes) {
    if let Ok(node) = dagpb::Node::decode(data.clone()) {
        let _ = node.typed_links();
        assert_eq!(dagpb::Node::decode(node.encode().into()), Ok(node));
    }
    if let Ok(Node::Shard(shard)) = Node::read(&cid, data.clone()) {
        let name = shard.entries().next().map_or("", |entry| &entry.name);
        assert!((0..22).any(|depth| shard.lookup(name, depth).is_err()));
    }
    // The block stands in for each of its own descendants.
    let (mut cursor, mut length) = (FileCursor::new(cid, 1..9), 0);
    while cursor.wanted().is_some() {
        length += cursor.supply(data.clone()).map_or(0, |bytes| bytes.len());
    }
    assert!(length <= 8);
}

fn change(cid: Cid, first: Blob) {
    let before = Document::replay(vec![(cid, first.clone())]);
    let mut blocks = before.blocks();
    assert_eq!(document::plain_text(&blocks), before.plain_text());
    markdown::render(before.title(), &blocks);
    if !(0..1 << 47).contains(&first.ts) {
        return;
    }
    blocks.reverse();
    blocks.extend(blocks.first().cloned());
    let wanted = document::plain_text(&blocks);
    let ops = before.edit(None, blocks, String::new);
    let second =
        Blob { signer: first.signer, ts: first.ts + 1, body: Body::Change(Change { ops, ..Change::default() }) };
    assert_eq!(Document::replay(vec![(Cid::default(), second), (cid, first)]).plain_text(), wanted);
}
