//! The trustless gateway.

use super::{client::*, dags::*};
use crate::support::*;

#[test]
fn a_car_holds_the_path_and_then_its_scope_depth_first() {
    let (file, note) = (chunked(&["aaaa", "bbbb", "aaaa", "cccc"]), raw("note"));
    let [shard, lower] = sharded("file", &file[0]);
    let root = directory(&[("dir", &shard), ("note", &note)]);
    let node = publishing(&[], &[&[root.clone(), shard.clone(), lower.clone(), note.clone()], &file[..]].concat());
    let (top, a, b, c) = (&file[0], &file[1], &file[2], &file[4]);
    for (request, blocks) in [
        ("?format=car", vec![&root, &shard, &lower, top, a, b, c, &note]),
        ("?format=car&dag-scope=entity", vec![&root]),
        ("/dir?format=car&dag-scope=block", vec![&root, &shard]),
        ("/dir?format=car&dag-scope=entity", vec![&root, &shard, &lower]),
        ("/dir/file?format=car&dag-scope=entity", vec![&root, &shard, &lower, top, a, b, c]),
        ("/dir/file?format=car&entity-bytes=4:7", vec![&root, &shard, &lower, top, b]),
        ("/dir/file?format=car&entity-bytes=-5:*", vec![&root, &shard, &lower, top, a, c]),
        ("/dir/file?format=car&entity-bytes=3:-9", vec![&root, &shard, &lower, top, a, b]),
        ("/dir/file?format=car&entity-bytes=99:*", vec![&root, &shard, &lower, top]),
    ] {
        let expected: Vec<_> = blocks.into_iter().map(Block::cid).collect();
        assert_eq!(ipfs(&node, format!("{}{request}", root.cid()), &[]).is(200).car(), expected, "{request}");
    }
}

#[test]
fn accept_chooses_the_form_and_format_overrides_it() {
    let file = chunked(&["one ", "two"]);
    let (node, cid) = (publishing(&[], &file), file[0].cid());
    let block = ipfs(&node, cid, &[("accept", "application/vnd.ipld.raw")]).is(200);
    assert_eq!((&block.body[..], block.header("content-type")), (&file[0].data()[..], "application/vnd.ipld.raw"));
    assert_eq!(block.header("content-location"), format!("/ipfs/{cid}?format=raw"));
    assert_eq!(block.header("content-disposition"), format!("attachment; filename=\"{cid}.bin\""));
    let accept = [("accept", "application/vnd.ipld.raw;q=0.5, application/vnd.ipld.car; version=1, */*")];
    assert_eq!(ipfs(&node, cid, &accept).is(200).car(), scene::cids(&file));
    assert_eq!(ipfs(&node, format!("{cid}?format=raw"), &accept).body, block.body);
    assert_eq!(ipfs(&node, cid, &[("accept", "text/html, application/vnd.ipld.car;q=0.1")]).text(), "one two");
    assert_eq!(ipfs(&node, "bafkqaaa?format=raw", &[]).is(200).body, b"");
}

#[test]
fn a_signed_blob_is_a_block_and_its_car_leaves_out_what_the_visitor_may_not_read() {
    let (alice, node) = (scene::key("alice"), Scrim::serving(&[]));
    let open = Doc::new(&alice, "/open", Public).write("open");
    let secret = Doc::new(&alice, "/secret", Private).write("secret");
    let mut draft = open.draft_comment(Public, "cites a private version", &[]);
    draft.version.clear();
    draft.body[0].link = format!("{}?v={}", secret.resource, secret.head);
    let comment = scene::sign(&alice, scrim_proto::blob::Body::Comment(draft));
    node.import(&[&open.blocks[..], &secret.blocks, std::slice::from_ref(&comment)].concat());
    assert_eq!(ipfs(&node, format!("{}?format=raw", open.head), &[]).is(200).body, open.blocks[1].data()[..]);
    ipfs(&node, format!("{}?format=raw", secret.head), &[]).is(404);

    let car = format!("{}?format=car", comment.cid());
    let (public, own) = (ipfs(&node, &car, &[]), ipfs(&node, &car, &[("authorization", &bearer(&node, &alice))]));
    assert_eq!(public.car(), [comment.cid()]);
    assert_eq!(own.car(), [comment.cid(), secret.head, secret.genesis]);
    assert_eq!((public.header("cache-control"), own.header("cache-control")), ("public, max-age=60", "no-store"));
}
