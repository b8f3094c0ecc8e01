//! The trustless gateway.

use scrim_proto::block::RAW;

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

#[test]
fn a_block_has_the_cid_by_which_it_is_linked_or_asked_for() {
    let part = wrapped("a");
    let file = old_file(&[&part]);
    let inner = old_directory(&[("file", &file)]);
    let top = directory(&[("inner", &inner), ("part", &part)]);
    let node = publishing(&[], &[top.clone(), inner.clone(), file.clone(), part.clone()]);
    let [old_inner, old_file, old_part] = [&inner, &file, &part].map(old_cid);
    let car = |path: String| ipfs(&node, path, &[("accept", "application/vnd.ipld.car")]).is(200).car();
    assert_eq!(car(top.cid().to_string()), [top.cid(), inner.cid(), old_file, old_part, part.cid()]);
    assert_eq!(car(format!("{old_inner}/file?entity-bytes=0:0")), [old_inner, old_file, old_part]);
    let answer = ipfs(&node, format!("{old_inner}/file"), &[]).is(200);
    assert_eq!(answer.header("x-ipfs-roots"), format!("{old_inner},{old_file}"));

    let doc = Doc::new(&scene::key("alice"), "/old", Public).link("an old file", &[old_file]);
    node.import(&doc.blocks);
    assert_eq!(car(doc.head.to_string()), [doc.head, doc.genesis, old_file, old_part]);

    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    node.ok(&["mask", "set", "notice", "restricted", &part.cid().to_string()]);
    let masked = ipfs(&node, format!("{}?format=car", top.cid()), &[]).is(451).json();
    assert_eq!(masked["masked"].as_array().unwrap().len(), 1);
}

#[test]
fn duplicates_are_sent_if_the_query_or_else_accept_asks_for_them() {
    let file = chunked(&["same", "other", "same"]);
    let top = directory(&[("a", &file[0]), ("b", &file[0])]);
    let node = publishing(&[], &[std::slice::from_ref(&top), &file].concat());
    let once = [vec![top.cid()], scene::cids(&file[..3])].concat();
    let every = [vec![top.cid()], scene::cids(&file), scene::cids(&file)].concat();
    let mut tags = std::collections::BTreeSet::new();
    for (query, params, dups, location) in [
        ("", "", "n", "?format=car"),
        ("", "; order=unk; dups=y", "y", "?format=car&car-dups=y"),
        ("?format=car", "; version=1; order=dfs; dups=y", "y", "?format=car&car-dups=y"),
        ("?format=car&car-dups=y&car-order=unk", "; dups=n", "y", ""),
        ("?format=car&car-dups=n&car-order=dfs", "; dups=y", "n", ""),
    ] {
        let accept = format!("application/vnd.ipld.car{params}");
        let answer = ipfs(&node, format!("{}{query}", top.cid()), &[("accept", &accept)]).is(200);
        assert_eq!(
            answer.header("content-type"),
            format!("application/vnd.ipld.car; version=1; order=dfs; dups={dups}")
        );
        assert_eq!(&answer.car(), if dups == "y" { &every } else { &once });
        assert_eq!(answer.header("content-location").replace(&format!("/ipfs/{}", top.cid()), ""), location);
        tags.insert(answer.header("etag").to_owned());
    }
    assert_eq!(tags.len(), 2);
    ipfs(&node, top.cid(), &[("accept", "application/vnd.ipld.car; order=bfs")]).is(406);
}

#[test]
fn a_car_leaves_out_a_block_that_is_inside_its_cid_and_needs_no_copy_of_it() {
    let [held, absent] = ["held", "absent"].map(|text| Block::new(RAW, 0, text).unwrap());
    let top = directory(&[("absent", &absent), ("held", &held)]);
    let node = publishing(&[], &[top.clone(), held.clone()]);
    assert_eq!(ipfs(&node, format!("{}?format=car&car-dups=y", top.cid()), &[]).is(200).car(), [top.cid()]);
    assert_eq!(ipfs(&node, format!("{}?format=car", absent.cid()), &[]).is(200).car(), []);
    // Otherwise anyone could make the site say anything.
    ipfs(&node, absent.cid(), &[]).is(404);
    assert_eq!(ipfs(&node, held.cid(), &[]).is(200).text(), "held");
}
