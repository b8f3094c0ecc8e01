//! What is masked is refused aloud, to whoever could otherwise read it.

use scrim_proto::denylist::legacy_double_hash;

use super::{client::*, dags::*};
use crate::support::*;

fn open_request(node: &Scrim) -> Value {
    node.ok(&["mask", "new", "notice", "--reason", "a secret reason"])["id"].take()
}

#[test]
fn a_read_lists_every_masked_block_that_it_meets_before_its_first_byte() {
    let file = scene::file("film", 1_300_000);
    let (node, cid) = (publishing(&[], &file), file[0].cid());
    let (id, [fourth, last]) = (open_request(&node), [&file[4], &file[5]].map(|leaf| leaf.cid().to_string()));
    node.ok(&["mask", "set", "notice", "restricted", &fourth]);
    node.ok(&["mask", "set", "notice", "pending", &last]);
    let masked = json!({"masked": [
        {"cid": fourth, "id": id, "state": "restricted"},
        {"cid": last, "id": id, "state": "pending"},
    ]});
    for (query, headers) in [
        ("", &[][..]),
        ("?format=car", &[]),
        ("?format=car&car-dups=y", &[]),
        ("?format=tar", &[]),
        ("", &[("if-none-match", "*")]),
    ] {
        let answer = ipfs(&node, format!("{cid}{query}"), headers).is(451);
        assert_eq!((answer.json(), answer.header("cache-control")), (masked.clone(), "no-store"));
    }
    ipfs(&node, cid, &[("range", "bytes=0-99")]).is(206);
    node.ok(&["mask", "withdraw", "notice"]);
    ipfs(&node, cid, &[]).is(200);
}

#[test]
fn a_mask_on_a_private_file_is_told_only_to_members() {
    let (alice, file, node) = (scene::key("alice"), [raw("secret")], Scrim::serving(&[]));
    node.import(&Doc::new(&alice, "/secret", Private).attach("secret", &file).blocks);
    open_request(&node);
    node.ok(&["mask", "set", "notice", "restricted", &file[0].cid().to_string()]);
    ipfs(&node, file[0].cid(), &[("authorization", &bearer(&node, &alice))]).is(451);
    assert_eq!(ipfs(&node, file[0].cid(), &[]), ipfs(&node, raw("absent").cid(), &[]).is(404));
}

#[test]
fn a_hashed_path_of_a_denylist_is_masked_once_the_gate_has_passed() {
    let (alice, bad, good) = (scene::key("alice"), raw("bad"), raw("good"));
    let inner = directory(&[("bad one", &bad), ("good", &good)]);
    let (root, hidden) = (directory(&[("inner", &inner)]), directory(&[("bad one", &bad)]));
    let node = publishing(&[], &[root.clone(), inner.clone(), bad.clone(), good]);
    node.import(&Doc::new(&alice, "/secret", Private).attach("secret", std::slice::from_ref(&hidden)).blocks);
    let line = |directory: &Block| {
        format!("//{}\n", legacy_double_hash(&directory.cid(), "bad one").map(|byte| format!("{byte:02x}")).concat())
    };
    let id = open_request(&node);
    node.ok(&["mask", "import", "notice", &node.write("list.deny", line(&inner) + &line(&hidden))]);

    let masked = json!({"masked": [{"cid": bad.cid().to_string(), "id": id, "state": "restricted"}]});
    for path in [format!("{}/bad%20one", inner.cid()), format!("{}/inner//bad%20one/?format=raw", root.cid())] {
        assert_eq!(ipfs(&node, path, &[]).is(451).json(), masked);
    }
    ipfs(&node, format!("{}/good", inner.cid()), &[]).is(200);
    let private = format!("{}/bad%20one", hidden.cid());
    ipfs(&node, &private, &[]).is(404);
    ipfs(&node, &private, &[("authorization", &bearer(&node, &alice))]).is(451);
}
