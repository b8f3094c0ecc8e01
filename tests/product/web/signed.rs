//! Signed blobs as DAG-CBOR and DAG-JSON, and paths through them.

use scrim_proto::{
    block::{DAG_CBOR, SHA2_256},
    denylist::legacy_double_hash,
};

use super::{client::*, dags::*};
use crate::support::*;

/// A node with a public document, and that document.
fn with_document() -> (Scrim, Doc) {
    let node = Scrim::serving(&[]);
    let doc = Doc::new(&scene::key("alice"), "/page", Public).write("<b>text</b>");
    node.import(&doc.blocks);
    (node, doc)
}

#[test]
fn a_signed_blob_is_its_block_unless_json_is_asked_for() {
    let (node, doc) = with_document();
    let (cid, block) = (doc.head, doc.blocks[1].data());
    for (query, accept, name, media) in [
        ("", "*/*", "dag-cbor", "application/vnd.ipld.dag-cbor"),
        ("", "application/json, text/plain, */*", "dag-cbor", "application/vnd.ipld.dag-cbor"),
        ("?format=dag-cbor", "application/json", "dag-cbor", "application/vnd.ipld.dag-cbor"),
        ("", "application/cbor", "cbor", "application/cbor"),
        ("?format=dag-json", "*/*", "dag-json", "application/vnd.ipld.dag-json"),
        ("", "application/vnd.ipld.dag-json, */*", "dag-json", "application/vnd.ipld.dag-json"),
        ("", "application/json", "json", "application/json"),
    ] {
        let answer = ipfs(&node, format!("{cid}{query}"), &[("accept", accept)]).is(200);
        assert_eq!((answer.header("content-type"), answer.header("etag")), (media, &*format!("\"{cid}.{name}\"")));
        if name.ends_with("cbor") {
            assert_eq!(answer.body, block[..]);
            assert_eq!(answer.header("content-disposition"), format!("attachment; filename=\"{cid}.cbor\""));
        } else {
            assert_eq!(answer.json()["deps"], json!([{"/": doc.genesis.to_string()}]));
            assert_eq!(answer.json()["sig"]["/"]["bytes"].as_str().unwrap().len(), 86);
            assert_eq!(answer.header("content-disposition"), format!("inline; filename=\"{cid}.json\""));
        }
    }
    assert_eq!(ipfs(&node, format!("{cid}?format=json"), &[("range", "bytes=0-6")]).is(206).text(), "{\"body\"");
}

#[test]
fn a_path_goes_by_keys_and_indexes_through_links() {
    let (node, doc) = with_document();
    let start = doc.blocks.last().unwrap().cid();
    let genesis = ipfs(&node, format!("{start}/heads/0/deps/0"), &[]).is(200);
    assert_eq!(genesis.body, doc.blocks[0].data()[..]);
    let roots = [start, start, doc.head, doc.head, doc.genesis].map(|cid| cid.to_string());
    assert_eq!(genesis.header("x-ipfs-roots"), roots.join(","));
    assert_eq!(genesis.header("cache-control"), "no-store");
    assert_eq!(ipfs(&node, format!("{start}/heads/0?format=dag-json"), &[]).is(200).json()["type"], "Change");
    assert_eq!(
        ipfs(&node, format!("{start}/heads/0?format=car&dag-scope=block"), &[]).is(200).car(),
        [start, doc.head]
    );
    for (path, status) in
        [("heads", 501), ("ts", 501), ("absent", 404), ("heads/1", 404), ("heads/00", 404), ("ts/x", 404)]
    {
        ipfs(&node, format!("{start}/{path}"), &[]).is(status);
    }
}

#[test]
fn a_path_opens_nothing_that_its_blocks_own_cid_would_not() {
    let (alice, node) = (scene::key("alice"), Scrim::serving(&[]));
    let secret = Doc::new(&alice, "/secret", Private).write("secret");
    let door = directory(&[("change", &secret.blocks[1])]);
    let open = Doc::new(&alice, "/open", Public).attach("door", std::slice::from_ref(&door));
    node.import(&[secret.blocks, open.blocks].concat());
    let token = bearer(&node, &alice);
    for rest in ["", "?format=dag-json", "/deps/0", "/ts", "/deps/0?format=car"] {
        let path = format!("{}/change{rest}", door.cid());
        ipfs(&node, &path, &[]).is(404);
        let own = ipfs(&node, &path, &[("authorization", &token)]).is(if rest == "/ts" { 501 } else { 200 });
        assert_eq!(own.header("cache-control"), "no-store");
    }
}

#[test]
fn a_mask_holds_in_every_format_and_on_a_path() {
    let (node, doc) = with_document();
    let start = doc.blocks.last().unwrap().cid();
    let line = legacy_double_hash(&start, "heads/0").map(|byte| format!("{byte:02x}")).concat();
    node.ok(&["mask", "new", "notice", "--reason", "test"]);
    node.ok(&["mask", "import", "notice", &node.write("list.deny", format!("//{line}\n"))]);
    ipfs(&node, format!("{start}/heads/0?format=dag-json"), &[]).is(451);
    ipfs(&node, format!("{}?format=dag-json", doc.head), &[]).is(200);
    node.ok(&["mask", "set", "notice", "restricted", &doc.head.to_string()]);
    for rest in ["?format=dag-json", "?format=dag-cbor", "/deps/0", "/ts"] {
        ipfs(&node, format!("{}{rest}", doc.head), &[]).is(451);
    }
}

#[test]
fn no_file_is_converted_and_no_unsigned_value_is_opened_by_a_link() {
    let value = Block::new(DAG_CBOR, SHA2_256, &b"\xa1\x61a\x01"[..]).unwrap();
    let blocks = with_directory(&[("file", &raw("{}")), ("value", &value)]);
    let (cid, node) = (blocks[0].cid(), publishing(&[], &blocks));
    for format in ["dag-json", "dag-cbor"] {
        ipfs(&node, format!("{cid}/file?format={format}"), &[]).is(406);
        ipfs(&node, format!("{cid}/value?format={format}"), &[]).is(404);
    }
    ipfs(&node, format!("{cid}/file"), &[]).is(200);
}
