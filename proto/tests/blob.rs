//! Which signed blobs are valid. Each broken rule stands beside a twin that keeps it.

use ipld_core::ipld;
use p256::ecdsa::signature::Signer as _;
use scrim_proto::{
    Blob, Cid, Kind, Principal, Signature, Signer,
    blob::{Body, Capability, Change, Content, Invalid, Ipld, MAX_LINKS, Op},
    block::{RAW, SHA2_256, digest},
    scene::{BrowserKey, key, resource},
};

fn cid(number: usize) -> Cid {
    Cid::new_v1(RAW, digest(SHA2_256, &number.to_le_bytes()).unwrap())
}

fn account(name: &str) -> Ipld {
    Ipld::Bytes(key(name).principal().as_bytes().to_vec())
}

/// The message to sign for a blob of these fields, which may replace the common ones.
fn message(signer: Principal, kind: &str, fields: Ipld) -> Vec<u8> {
    let common = [
        ("type", kind.into()),
        ("signer", signer.as_bytes().to_vec().into()),
        ("ts", 1.into()),
        ("sig", Ipld::Bytes(vec![0; 64])),
    ];
    let Ipld::Map(fields) = fields else { panic!("not a map") };
    let all = common.into_iter().map(|(key, value)| (key.to_owned(), value)).chain(fields);
    serde_ipld_dagcbor::to_vec(&Ipld::Map(all.collect())).unwrap()
}

fn replace(bytes: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let at = bytes.windows(from.len()).position(|window| window == from).unwrap();
    [&bytes[..at], to, &bytes[at + from.len()..]].concat()
}

fn with_signature(message: &[u8], signature: &Signature) -> Result<Blob, Invalid> {
    Blob::verify(&replace(message, &[0; 64], signature)).unwrap()
}

fn signed(message: &[u8]) -> Result<Blob, Invalid> {
    with_signature(message, &key("ann").sign(message))
}

fn verify(kind: &str, fields: Ipld) -> Result<Blob, Invalid> {
    signed(&message(key("ann").principal(), kind, fields))
}

#[track_caller]
fn twins(kind: &str, valid: Ipld, invalid: Ipld, complaint: &str) {
    assert_eq!(verify(kind, valid).unwrap().kind().name(), kind);
    let error = verify(kind, invalid).unwrap_err().to_string();
    assert!(error.contains(complaint), "{error}");
}

/// A Ref with a genesis, a head, and these fields.
fn reference(fields: Ipld) -> Ipld {
    let Ipld::Map(mut fields) = fields else { panic!("not a map") };
    fields.entry("genesisBlob".into()).or_insert(cid(0).into());
    fields.entry("heads".into()).or_insert(ipld!([cid(0)]));
    Ipld::Map(fields)
}

#[test]
fn every_blob_has_a_signer_a_time_and_a_signature() {
    twins("Change", ipld!({ "ts": -1 }), ipld!({ "ts": "1" }), "`ts`");
    twins("Change", ipld!({ "ts": i64::MAX }), ipld!({ "ts": u64::MAX }), "`ts`");
    twins("Change", ipld!({ "signer": account("ann") }), ipld!({ "signer": Ipld::Bytes(vec![1; 34]) }), "`signer`");
    twins("Change", ipld!({}), ipld!({ "sig": Ipld::Bytes(vec![0; 65]) }), "`sig`");
    twins("Change", ipld!({}), ipld!({ "signer": account("bob") }), "signature does not match");
}

#[test]
fn no_bit_of_a_blob_can_change() {
    let block = Blob::sign(&key("ann"), 1, Body::Change(Change::default())).unwrap();
    assert!(matches!(Blob::verify(block.data()), Some(Ok(_))));
    for at in 0..block.data().len() {
        let mut bytes = block.data().to_vec();
        bytes[at] ^= 1 << (at % 8);
        assert!(!matches!(Blob::verify(&bytes), Some(Ok(_))), "byte {at}");
    }
}

#[test]
fn cbor_of_another_type_is_no_blob_rather_than_an_invalid_one() {
    for kind in ["Invoice", "Raw", "change"] {
        assert_eq!(Blob::verify(&message(key("ann").principal(), kind, ipld!({}))), None);
    }
    assert_eq!(Blob::claimed_kind(&message(key("ann").principal(), "Ref", ipld!({}))), Some(Kind::Ref));
}

#[test]
fn a_change_has_all_of_genesis_deps_and_depth_or_none() {
    let all = [("genesis", ipld!(cid(0))), ("deps", ipld!([cid(0)])), ("depth", ipld!(1))];
    for mask in 0..8 {
        let some = all.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1);
        let fields = Ipld::Map(some.map(|(_, (key, value))| (key.to_string(), value.clone())).collect());
        assert_eq!(verify("Change", fields).is_ok(), mask == 0 || mask == 7, "{mask:03b}");
    }
}

#[test]
fn a_ref_needs_a_genesis_and_a_well_formed_path() {
    twins("Ref", reference(ipld!({})), reference(ipld!({ "genesisBlob": null })), "`genesisBlob`");
    twins("Ref", reference(ipld!({ "path": "/a" })), reference(ipld!({ "path": "/a/" })), "must not end with /");
}

#[test]
fn a_home_document_is_neither_deleted_nor_redirected() {
    for heads in [ipld!([]), ipld!(null)] {
        let tombstone = |path: &str| reference(ipld!({ "path": path, "heads": heads.clone() }));
        twins("Ref", tombstone("/a"), tombstone(""), "home document");
    }
    let redirect = |path: &str| reference(ipld!({ "path": path, "redirect": { "path": "/b" } }));
    twins("Ref", redirect("/a"), redirect(""), "home document");
}

#[test]
fn a_private_ref_has_one_segment() {
    let private = |path: &str| reference(ipld!({ "path": path, "visibility": "Private" }));
    twins("Ref", private("/a"), private("/a/b"), "one segment");
    twins("Ref", private("/a"), private(""), "one segment");
}

#[test]
fn a_visibility_is_absent_or_private() {
    for other in [ipld!("private"), ipld!("Public"), ipld!(""), ipld!(null), ipld!(1)] {
        twins("Comment", ipld!({ "visibility": "Private" }), ipld!({ "visibility": other }), "visibility");
    }
}

#[test]
fn a_reply_parent_needs_a_thread_root() {
    let (with_root, without) =
        (ipld!({ "replyParent": cid(1), "threadRoot": cid(0) }), ipld!({ "replyParent": cid(1) }));
    twins("Comment", with_root, without, "threadRoot");
}

#[test]
fn a_record_id_is_at_most_256_bytes() {
    for kind in ["Comment", "Contact"] {
        twins(kind, ipld!({ "id": "z".repeat(256) }), ipld!({ "id": "z".repeat(257) }), "256 bytes");
    }
}

#[test]
fn a_capability_has_a_delegate_and_an_agent_has_no_path() {
    let grant = |role: &str| ipld!({ "delegate": account("bob"), "role": role, "path": "/a" });
    twins("Capability", grant("WRITER"), ipld!({ "role": "WRITER" }), "`delegate`");
    twins("Capability", grant("WRITER"), grant("AGENT"), "no path");
    assert!(matches!(verify("Capability", grant("OWNER")).unwrap().body, Body::Capability(it) if it.role.is_none()));
}

#[test]
fn a_label_is_trimmed_and_at_most_512_bytes() {
    let labelled = |label: &str| ipld!({ "delegate": account("bob"), "label": label });
    twins("Capability", labelled(&"é".repeat(256)), labelled(&"é".repeat(257)), "512 bytes");
    twins("Capability", labelled("a b"), labelled("a b "), "trimmed");
}

#[test]
fn a_profile_has_a_name_or_only_an_alias() {
    twins("Profile", ipld!({ "name": "Ann" }), ipld!({ "description": "Ann" }), "has a name");
    twins("Profile", ipld!({ "alias": account("bob") }), ipld!({ "alias": account("bob"), "name": "Ann" }), "alias");
}

#[test]
fn a_contacts_name_is_at_most_256_bytes() {
    twins("Contact", ipld!({ "name": "a".repeat(256) }), ipld!({ "name": "a".repeat(257) }), "256 bytes");
}

#[test]
fn unknown_fields_and_ops_are_accepted() {
    let ops = ipld!([{ "type": "Teleport", "to": 1.5 }, { "type": "DeleteBlocks", "blocks": ["a"], "why": "x" }]);
    let blob = verify("Change", ipld!({ "later": [true], "body": { "ops": ops } })).unwrap();
    let ops = vec![Op::Unknown, Op::DeleteBlocks { blocks: vec!["a".into()] }];
    assert_eq!(blob.body, Body::Change(Change { ops, ..Change::default() }));
}

#[test]
fn an_old_comment_reads_like_a_new_one() {
    let old = verify("Comment", ipld!({ "body": [{ "iD": "a", "attributes": { "width": 3 } }] }));
    assert_eq!(old.unwrap(), verify("Comment", ipld!({ "body": [{ "id": "a", "width": 3 }] })).unwrap());
}

#[test]
fn a_change_does_not_nest_its_blocks() {
    let sign = |children| {
        let ops = vec![Op::ReplaceBlock(Content { id: "a".into(), children, ..Content::default() })];
        Blob::sign(&key("ann"), 1, Body::Change(Change { ops, ..Change::default() })).unwrap()
    };
    assert_eq!(sign(vec![Content::default()]), sign(Vec::new()));
}

/// Verifies a blob that is signed over these very bytes as the value of an unknown field.
fn with_value(cbor: &[u8]) -> Result<Blob, Invalid> {
    signed(&replace(&message(key("ann").principal(), "Change", ipld!({ "x": "HERE" })), b"\x64HERE", cbor))
}

#[test]
fn only_canonical_cbor_is_valid() {
    for (canonical, other) in [
        (&b"\x17"[..], &b"\x18\x17"[..]),
        (b"\x18\xff", b"\x19\x00\xff"),
        (b"\x61a", b"\x78\x01a"),
        (b"\x41\xff", b"\x61\xff"),
        (b"\xa2\x61b\x00\x62aa\x00", b"\xa2\x62aa\x00\x61b\x00"),
        (b"\xa2\x61a\x00\x61b\x00", b"\xa2\x61a\x00\x61a\x00"),
        (b"\xa1\x611\x00", b"\xa1\x01\x00"),
        (b"\xfb\x3f\xf0\0\0\0\0\0\0", b"\xf9\x3c\x00"),
        (b"\xfb\x3f\xf0\0\0\0\0\0\0", b"\xfb\x7f\xf8\0\0\0\0\0\0"),
        (b"\xf6", b"\xf7"),
        (b"\x00", b"\xc1\x00"),
    ] {
        assert!(with_value(canonical).is_ok(), "{canonical:x?}");
        assert_eq!(with_value(other), Err(Invalid::Rule("it is not in canonical DAG-CBOR form")), "{other:x?}");
    }
}

#[test]
fn indefinite_lengths_and_stray_or_missing_bytes_are_malformed() {
    for cbor in [&b"\x9f\xff"[..], b"\x00\x00", b"", b"\x5b\xff\xff\xff\xff\xff\xff\xff\xff"] {
        assert_eq!(with_value(cbor), Err(Invalid::Rule("it is not well-formed CBOR")), "{cbor:x?}");
    }
}

#[test]
fn cbor_nests_at_most_128_levels() {
    let nested = |lists: usize| with_value(&[vec![0x81; lists], vec![1]].concat());
    assert!(nested(127).is_ok());
    for lists in [128, 1_000_000] {
        assert_eq!(nested(lists), Err(Invalid::Rule("its CBOR nests more than 128 levels deep")));
    }
}

#[test]
fn cbor_has_at_most_400_000_items() {
    // The map, its five keys and its five values count too.
    let items =
        |count: u32| with_value(&[&[0x9a][..], &(count - 11).to_be_bytes(), &vec![1; count as usize - 11]].concat());
    assert!(items(400_000).is_ok());
    assert_eq!(items(400_001), Err(Invalid::Rule("its CBOR has more than 400,000 items")));
}

#[test]
fn a_blob_has_at_most_16_384_links() {
    let sign = |count| {
        let change = Change { genesis: Some(cid(0)), deps: (0..count).map(cid).collect(), depth: 1, ops: Vec::new() };
        Blob::sign(&key("ann"), 1, Body::Change(change))
    };
    assert!(sign(MAX_LINKS).is_ok());
    assert_eq!(sign(MAX_LINKS + 1), Err(Invalid::Rule("it has more than 16,384 links")));
}

#[test]
fn a_p256_signature_holds_with_high_or_low_s() {
    let secret = p256::ecdsa::SigningKey::from_slice(&[7; 32]).unwrap();
    let point = secret.verifying_key().to_sec1_point(true);
    let signer = Principal::from_bytes(&[&[0x80, 0x24], point.as_bytes()].concat()).unwrap();
    let message = message(signer, "Change", ipld!({}));
    let signature: p256::ecdsa::Signature = secret.sign(&message);
    let (r, s) = signature.split_scalars();
    for (r, s, valid) in [(r, s, true), (r, -s, true), (-r, s, false)] {
        let signature = p256::ecdsa::Signature::from_scalars(r, s).unwrap().to_bytes().into();
        assert_eq!(with_signature(&message, &signature).is_ok(), valid);
    }
    assert_eq!(with_signature(&message, &[0; 64]), Err(Invalid::Signature(signer)));
}

/// A little-endian field element or scalar with these lowest, middle and highest bytes.
fn element(low: u8, middle: u8, high: u8) -> [u8; 32] {
    let mut bytes = [middle; 32];
    (bytes[0], bytes[31]) = (low, high);
    bytes
}

#[test]
fn an_ed25519_s_is_below_the_group_order() {
    let order = [0x1000_0000_0000_0000_0000_0000_0000_0000, 0x14de_f9de_a2f7_9cd6_5812_631a_5cf5_d3edu128];
    let mut signature = key("ann").sign(b"m");
    assert!(key("ann").principal().verifies(b"m", &signature));
    let [_, _, low, high] = signature.as_chunks_mut::<16>().0 else { unreachable!() };
    let (sum, carry) = u128::from_le_bytes(*low).overflowing_add(order[1]);
    (*low, *high) = (sum.to_le_bytes(), (u128::from_le_bytes(*high) + order[0] + u128::from(carry)).to_le_bytes());
    assert!(!key("ann").principal().verifies(b"m", &signature));
}

#[test]
fn an_ed25519_key_may_be_of_small_order_or_not_canonical_but_r_is_canonical() {
    let (identity, unreduced, negative_zero) = (element(1, 0, 0), element(0xee, 0xff, 0x7f), element(1, 0, 0x80));
    let verifies =
        |key, r| Principal::from_ed25519(key).verifies(b"m", [r, [0; 32]].as_flattened().try_into().unwrap());
    assert!(verifies(identity, identity) && verifies(unreduced, identity) && verifies(negative_zero, identity));
    assert!(!verifies(identity, unreduced) && !verifies(identity, negative_zero));
    let (off_the_curve, of_order_two) = (element(2, 0, 0), element(0xec, 0xff, 0x7f));
    assert!(!verifies(off_the_curve, identity));
    // Multiplying by the cofactor would accept this.
    assert!(!verifies(identity, of_order_two));
}

#[test]
fn a_revocation_is_a_capability_of_one_exact_form() {
    let (alice, bob) = (key("alice"), key("bob"));
    let revocation = Capability::revocation(alice.principal(), &cid(1));
    let block = Blob::sign(&alice, 1, Body::Capability(revocation.clone())).unwrap();
    assert_eq!(Blob::verify(block.data()).unwrap().unwrap().body, Body::Capability(revocation.clone()));
    assert_eq!((revocation.resource.path(), revocation.revokes()), ("/revoked", Some(cid(1))));
    assert_eq!(revocation.label, format!("revokes {}", cid(1)));
    for other in [
        Capability { delegate: bob.principal(), ..revocation.clone() },
        Capability { resource: resource(&alice, "/revoked/more"), ..revocation.clone() },
        Capability { role: None, ..revocation.clone() },
        Capability { label: "revokes nothing".into(), ..revocation.clone() },
        Capability { label: cid(1).to_string(), ..revocation.clone() },
    ] {
        assert_eq!(other.revokes(), None, "{other:?}");
    }
}

#[test]
fn a_browsers_blob_has_a_copy_with_the_same_message() {
    let body = || Body::Change(Change::default());
    let first = Blob::sign(&BrowserKey::named("browser"), 1, body()).unwrap();
    let second = Blob::with_other_signature(first.data()).unwrap();
    assert_ne!(second, first.data()[..]);
    assert_eq!(Blob::verify(&second).unwrap().unwrap(), Blob::verify(first.data()).unwrap().unwrap());
    assert_eq!(Blob::with_other_signature(&second).unwrap(), first.data()[..]);
    assert_eq!(Blob::message_digest(&second).unwrap(), Blob::message_digest(first.data()).unwrap());
    assert!(Blob::hashes_of_copies(&second).contains(first.cid().hash()));

    let plain = Blob::sign(&key("alice"), 1, body()).unwrap();
    assert_eq!(Blob::with_other_signature(plain.data()), None);
    assert_ne!(Blob::message_digest(plain.data()), Blob::message_digest(&second));
}

#[test]
fn a_p256_key_signs_only_in_its_compressed_form() {
    for name in ["a", "b", "c", "d", "e", "f", "g", "h"] {
        let browser = BrowserKey::named(name);
        let signature = scrim_proto::Signer::sign(&browser, b"a message");
        let compressed = scrim_proto::Signer::principal(&browser);
        for tag in 0..8 {
            let mut bytes = compressed.as_bytes().to_vec();
            bytes[2] = tag;
            let spelled = scrim_proto::Principal::from_bytes(&bytes).unwrap();
            assert_eq!(spelled.verifies(b"a message", &signature), spelled == compressed, "{name} with {tag}");
        }
    }
}
