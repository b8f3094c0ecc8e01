//! `PublishBlobs` and `PrepareDocumentChange`.

use std::io::{Read, Write};

use scrim_proto::{blob::Role, block::RAW};

use super::*;

fn kind(node: &Scrim, doc: &Doc) -> Value {
    get(node, "Resource", &[("id", &doc.resource.to_string())])["type"].take()
}

/// A file as the JavaScript client sends it: every block under a raw CID, and the root last.
fn as_sent(file: &[Block]) -> Vec<Block> {
    file.iter().rev().map(|block| block.with_codec(RAW)).collect()
}

#[test]
fn a_members_blobs_pass_in_any_order_and_outlive_a_kill() {
    let [alice, bob, phone] = ["alice", "bob", "phone"].map(scene::key);
    let flags = ["--host", &account(&alice), "--pushers", "home", "--peer-quota", "1KiB"];
    let mut node = Scrim::serving(&flags);
    let file = scene::file("film", 6 << 20);
    let doc = Doc::by(&phone, scene::resource(&alice, "/film"), Public).link("quagga", &[file[0].cid()]);
    let grants = vec![
        scene::grant(&bob, phone.principal(), Role::Agent, ""),
        scene::grant(&alice, bob.principal(), Role::Writer, ""),
    ];
    let blocks = [as_sent(&file), doc.blocks.iter().rev().cloned().collect(), grants].concat();
    let answer = publish(&node, &blocks).is(200).json();
    assert_eq!(answer["json"]["cids"], json!(Vec::from_iter(blocks.iter().map(|block| block.cid().to_string()))));
    assert_eq!(
        each(&get(&node, "Search", &[("query", "quagga"), ("includeBody", "true")])["entities"], "/id/id"),
        json!([doc.resource])
    );
    node.kill();
    node.start(&flags);
    assert_eq!(kind(&node, &doc), "document");
    assert!(ipfs(&node, file[0].cid(), &[]).is(200).body == scene::file_content("film", 6 << 20));
}

#[test]
fn a_stranger_is_admitted_and_counted_as_a_pusher_by_its_address() {
    let [alice, mallory] = ["alice", "mallory"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice), "--peer-quota", "100KiB", "--trusted-proxy", "127.0.0.1"]);
    let (secret, page) = (scene::file("secret", 100), Doc::new(&alice, "/page", Public).write("text"));
    publish(&node, &[Doc::new(&alice, "/plan", Private).attach("plan", &secret).blocks, page.blocks.clone()].concat())
        .is(200);
    // The proxy's header only names the sender. Every connection is on loopback.
    let from = |address: &str, name: &str| {
        let file = scene::file(name, 60 << 10);
        let blocks = [vec![page.comment(&scene::key(name), Public, "look", &[file[0].cid()])], file].concat();
        send(&node, "POST", "/api/PublishBlobs", &[("x-forwarded-for", address)], &delivery(&blocks))
    };
    from("2001:db8::1", "one").is(200);
    refused(from("2001:db8::2", "two"), 507, "the sender's quota");
    from("192.0.2.1", "three").is(200);

    publish(&node, &[page.comment(&mallory, Public, "bait", &[secret[0].cid()])]).is(200);
    ipfs(&node, secret[0].cid(), &[]).is(404);
    ipfs(&node, secret[0].cid(), &[("authorization", &bearer(&node, &alice))]).is(200);

    let own = Doc::new(&mallory, "/own", Public).write("text");
    node.ok(&["config", "--pushers", "home"]);
    refused(publish(&node, &own.blocks), 403, "does not take pushes of this blob's space");
    node.ok(&["config", "--pushers", "nobody"]);
    refused(publish(&node, &page.blocks), 403, "takes no pushes");
}

#[test]
fn a_ref_whose_signer_may_not_write_is_refused_and_not_kept() {
    let [alice, bob] = ["alice", "bob"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let [inside, outside] =
        ["/team/a", "/teams"].map(|path| Doc::by(&bob, scene::resource(&alice, path), Public).write("text"));
    refused(publish(&node, &inside.blocks), 403, &format!("{} may not write at {}", account(&bob), inside.resource));
    assert_eq!(node.blobs(&[]).len(), 0);

    let grant = scene::grant(&alice, bob.principal(), Role::Writer, "/team");
    publish(&node, std::slice::from_ref(&grant)).is(200);
    assert_eq!(kind(&node, &inside), "not-found");
    publish(&node, &inside.blocks).is(200);
    assert_eq!(kind(&node, &inside), "document");
    refused(publish(&node, &outside.blocks), 403, "may not write");
    publish(&node, &[scene::revoke(&alice, &grant)]).is(200);
    refused(publish(&node, &inside.write("more").blocks), 403, "may not write");
}

#[test]
fn a_blob_that_could_never_count_is_refused_and_not_kept() {
    let [alice, phone] = ["alice", "phone"].map(scene::key);
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let [doc, other] = ["/page", "/other"].map(|path| Doc::new(&alice, path, Public).write("text"));
    publish(&node, &[doc.blocks.clone(), other.blocks].concat()).is(200);
    let held = node.blobs(&[]);
    let fork = Doc { resource: scene::resource(&alice, "/fork"), ..doc };
    refused(publish(&node, &[Doc { genesis: other.genesis, ..fork.clone() }.reference()]), 400, "not of its genesis");
    let hers = Profile { name: "Alice".into(), account: Some(alice.principal()), ..Profile::default() };
    let hers = scene::sign(&phone, Body::Profile(hers));
    refused(publish(&node, std::slice::from_ref(&hers)), 403, "may not set the profile of");
    assert_eq!(node.blobs(&[]), held);

    publish(&node, &[fork.reference(), hers, scene::grant(&alice, phone.principal(), Role::Agent, "")]).is(200);
    assert_eq!(kind(&node, &fork), "document");
    assert_eq!(get(&node, "Account", &[("id", &account(&alice))])["metadata"]["name"], "Alice");
}

#[test]
fn a_public_ref_neither_replaces_a_private_document_nor_publishes_its_history() {
    let alice = scene::key("alice");
    let node = Scrim::serving(&["--host", &account(&alice)]);
    let public = Doc::new(&alice, "/plan", Public).write("public once");
    let plan = Doc { visibility: Private, ..public.clone() }.write("secret");
    publish(&node, &public.blocks).is(200);
    publish(&node, &plan.blocks).is(200);
    let readable = node.blobs(&["--as", "public"]);

    let open = Doc { visibility: Public, blocks: Vec::new(), ..plan.clone() };
    let stranger_to_it = Doc { generation: 2, ..Doc::new(&alice, "/plan", Public) }.write("another");
    for blocks in [
        stranger_to_it.blocks,
        open.clone().write("more").blocks,
        vec![open.tombstone()],
        vec![open.redirect(&scene::resource(&alice, "/x"), false)],
    ] {
        refused(publish(&node, &blocks), 409, "is a private document, which this public version would replace");
    }
    let fork = Doc { resource: scene::resource(&alice, "/fork"), ..open.clone() };
    let in_two_steps = fork.clone().change(vec![scene::attribute("name", "Fork")]);
    publish(&node, &in_two_steps.blocks).is(200);
    for blocks in [
        vec![fork.reference()],
        fork.clone().write("more").blocks,
        [&plan.blocks[..plan.blocks.len() - 1], &[fork.reference()]].concat(),
        vec![in_two_steps.reference()],
        vec![Doc { generation: 0, ..open }.reference()],
    ] {
        refused(publish(&node, &blocks), 409, "scrim publish --public");
    }
    assert_eq!(node.blobs(&["--as", "public"]), readable);

    // What was public may be forked, and a private version may follow a private one.
    publish(&node, &[Doc { resource: fork.resource.clone(), ..public }.reference()]).is(200);
    assert_eq!(kind(&node, &fork), "document");
    publish(&node, &plan.clone().write("more").blocks).is(200);
    assert_eq!(kind(&node, &plan), "not-found");
}

#[test]
fn a_bad_body_is_told_its_cause_and_nothing_of_it_is_stored() {
    let node = Scrim::serving(&[]);
    let doc = Doc::new(&scene::key("alice"), "/page", Public).write("text");
    let good = delivery(&doc.blocks);
    let mut forged = doc.blocks[1].data().to_vec();
    let text = forged.windows(4).rposition(|bytes| bytes == b"text").unwrap();
    forged[text] = b'n';
    let forged = Block::new(doc.head.codec(), doc.head.hash().code(), forged).unwrap();
    let mut mismatched = good.clone();
    *mismatched.last_mut().unwrap() ^= 1;
    let of_another = Doc { genesis: doc.head, ..doc.clone() }.reference();
    for (body, status, words) in [
        (Vec::new(), 400, "not well-formed CBOR"),
        (good[..good.len() - 1].to_vec(), 400, "not well-formed CBOR"),
        (vec![0x81; 100_000], 400, "128 levels"),
        (cbor(&json!({"blobs": "none"})), 400, "the list `blobs`"),
        (cbor(&json!({"blobs": [{"data": "text"}]})), 400, "the bytes `data`"),
        (mismatched, 400, "do not match the hash"),
        (delivery(&[doc.blocks[0].clone(), forged]), 400, "signature does not match"),
        (delivery(&[&doc.blocks[..2], &[of_another]].concat()), 400, "not of its genesis"),
        (delivery(&vec![scene::file("a", 1).remove(0); 10_001]), 413, "10,000 blobs"),
    ] {
        refused(send(&node, "POST", "/api/PublishBlobs", &[], &body), status, words);
    }
    refused(send(&node, "POST", "/api/PrepareDocumentChange", &[], b"{}"), 400, "not well-formed CBOR");
    assert_eq!(node.blobs(&[]).len(), 0);

    let mut socket = std::net::TcpStream::connect(node.http().trim_start_matches("http://")).unwrap();
    write!(socket, "POST /api/PublishBlobs HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n", (128 << 20) + 1)
        .unwrap();
    let mut status = [0; 12];
    socket.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 413");
    send(&node, "POST", "/api/PublishBlobs", &[], &good).is(200);
}

#[test]
fn a_change_is_prepared_only_on_a_version_of_one_document() {
    let alice = scene::key("alice");
    let [doc, other] = ["/page", "/other"].map(|path| Doc::new(&alice, path, Public).write("text"));
    let node = Scrim::serving(&[]);
    node.import(&[doc.blocks.clone(), other.blocks].concat());
    let held = node.blobs(&[]);
    let answer = prepare(&node, &doc, &doc.head.to_string(), &[]).is(200).json();
    assert_eq!(answer["meta"], json!({"values": {"unsignedChange": [["typed-array", "Uint8Array"]]}}));
    let bytes: Vec<u8> = serde_json::from_value(answer["json"]["unsignedChange"].clone()).unwrap();
    let change = scrim_proto::clients::dag_json(&scrim_proto::clients::decode(&bytes).unwrap());
    assert_eq!(
        ["deps", "genesis", "depth", "signer", "sig"].map(|field| change[field].clone()),
        [
            json!([{"/": doc.head.to_string()}]),
            json!({"/": doc.genesis.to_string()}),
            json!(2),
            Value::Null,
            Value::Null
        ]
    );
    refused(prepare(&node, &doc, "", &[]), 409, "give its version");
    for base in [format!("{}.{}", doc.head, other.head), doc.blocks[2].cid().to_string()] {
        refused(prepare(&node, &doc, &base, &[]), 404, "no version of a document");
    }
    assert_eq!(node.blobs(&[]), held);
}
