//! Which valid blobs the network's other nodes take. The reference daemon gave each verdict here.

use std::collections::BTreeMap;

use scrim_proto::{
    Blob, Signer, Unportable,
    blob::Ipld,
    scene::{file, key},
};
use serde_json::{Value, json};

/// JSON, in which `@cid` stands for a link, `@key` for another account, `@me` for the signer, and `CID` for a CID's text.
fn ipld(value: &Value) -> Ipld {
    let cid = file("an image", 1)[0].cid();
    match value {
        Value::Null => Ipld::Null,
        Value::Bool(flag) => Ipld::Bool(*flag),
        Value::Number(number) => number.as_i128().map_or_else(|| Ipld::Float(number.as_f64().unwrap()), Ipld::Integer),
        Value::String(text) => match text.as_str() {
            "@cid" => Ipld::Link(cid),
            "@key" => Ipld::Bytes(key("other").principal().as_bytes().to_vec()),
            "@me" => Ipld::Bytes(key("me").principal().as_bytes().to_vec()),
            "@no bytes" => Ipld::Bytes(Vec::new()),
            text => Ipld::String(text.replace("CID", &cid.to_string())),
        },
        Value::Array(items) => Ipld::List(items.iter().map(ipld).collect()),
        Value::Object(fields) => Ipld::Map(fields.iter().map(|(name, value)| (name.clone(), ipld(value))).collect()),
    }
}

fn signed(fields: &Value) -> Vec<u8> {
    let mut map: BTreeMap<String, Ipld> =
        [("signer".into(), ipld(&json!("@me"))), ("ts".into(), Ipld::Integer(1000))].into();
    map.extend(fields.as_object().unwrap().iter().map(|(name, value)| (name.clone(), ipld(value))));
    let mut encode = |signature: [u8; 64]| {
        map.insert("sig".into(), Ipld::Bytes(signature.to_vec()));
        serde_ipld_dagcbor::to_vec(&map).unwrap()
    };
    let signature = key("me").sign(&encode([0; 64]));
    encode(signature)
}

/// Some usual fields of a type, and more.
fn blob(kind: &str, more: Value) -> Value {
    let mut fields = match kind {
        "Ref" => json!({"path": "/a", "genesisBlob": "@cid", "heads": []}),
        "Comment" => json!({"space": "@key", "body": [{"id": "a", "text": "Hello"}]}),
        "Capability" => json!({"delegate": "@key", "role": "AGENT"}),
        "Profile" => json!({"name": "Me"}),
        "Contact" => json!({"subject": "@key"}),
        _ => json!({}),
    };
    fields["type"] = kind.into();
    fields.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    fields
}

fn block(fields: Value) -> Value {
    blob("Comment", json!({"body": [fields]}))
}

fn link(url: &str) -> Value {
    block(json!({"link": url}))
}

fn op(fields: Value) -> Value {
    blob("Change", json!({"body": {"ops": [fields]}}))
}

#[track_caller]
fn all_are(expected: Result<(), Unportable>, cases: &[Value]) {
    for case in cases {
        let encoded = signed(case);
        let blob = Blob::verify(&encoded).unwrap().unwrap_or_else(|fault| panic!("{case}: {fault}"));
        assert_eq!(blob.check_portable(&encoded), expected, "{case}");
    }
}

#[test]
fn what_is_only_unusual_is_portable() {
    let kinds = ["Change", "Ref", "Comment", "Capability", "Profile", "Contact"];
    all_are(Ok(()), &kinds.map(|kind| blob(kind, json!({}))));
    let links = [
        "IPFS://CID/a.png?x#y",
        "hm://c/CID?x",
        "hm://nobody/a?v=",
        "hm://nobody/a?l&v=CID.CID#b",
        "hm://nobody#?v=x",
        "https://example.org/?v=x",
        "ipfs",
        "ipns://nonsense",
    ];
    all_are(Ok(()), &links.map(|url| link(&url.replace("nobody", &key("other").principal().to_string()))));
    all_are(Ok(()), &links.map(|url| op(json!({"type": "ReplaceBlock", "block": {"id": "a", "link": url}}))));
    all_are(
        Ok(()),
        &[
            blob("Ref", json!({"heads": null, "space": "@me", "generation": -1, "redirect": {}})),
            blob("Comment", json!({"id": "", "path": "", "version": [], "space": null, "body": null})),
            blob("Comment", json!({"id": "z1111111111", "path": "/caf\u{e9} 100%25?#", "version": null})),
            blob("Profile", json!({"avatar": "IPFS://CID/me.png", "description": "x".repeat(513)})),
            block(json!({"type": "Comment", "text": null, "attributes": null, "annotations": null, "children": null})),
            block(json!({"a": "@cid", "b": "@no bytes", "c": {}, "d": -0.5, "e": i64::MIN, "f": []})),
            op(json!({"type": "MoveBlocks", "parent": "", "blocks": null, "ref": []})),
            op(json!({"type": "SetAttributes", "attrs": [{"key": ["$dbx"], "value": 1e300}, {}]})),
            op(json!({"type": "ReplaceBlock", "block": {"children": [{"link": "ipfs://nonsense"}]}})),
        ],
    );
}

#[test]
fn a_field_beyond_the_known_ones_is_not_portable() {
    all_are(
        Err(Unportable::UnknownField),
        &[
            blob("Change", json!({"body": {"opCount": 1, "more": 1}})),
            blob("Change", json!({"visibility": "Private"})),
            blob("Ref", json!({"redirect": {"path": "/b", "more": 1}})),
            blob("Comment", json!({"capability": "@cid"})),
            blob("Contact", json!({"subscribe": {"more": true}})),
            op(json!({"type": "DeleteBlocks", "blocks": [], "parent": "a"})),
            op(json!({"type": "SetAttributes", "attrs": [{"key": ["a"], "more": 1}]})),
        ],
    );
    all_are(Err(Unportable::UnknownOp), &[op(json!({})), op(json!({"type": 1}))]);
}

#[test]
fn an_empty_field_that_encoding_again_would_drop_is_not_portable() {
    all_are(
        Err(Unportable::EmptyField),
        &[
            blob("Change", json!({"deps": []})),
            blob("Change", json!({"depth": 0})),
            blob("Change", json!({"body": {}})),
            blob("Change", json!({"body": {"opCount": 1, "ops": []}})),
            blob("Ref", json!({"generation": 0})),
            blob("Ref", json!({"capability": null})),
            blob("Ref", json!({"redirect": {"path": "/b", "republish": false}})),
            json!({"type": "Ref", "path": "/a", "genesisBlob": "@cid"}),
            blob("Comment", json!({"threadRoot": null})),
            blob("Capability", json!({"label": ""})),
            blob("Profile", json!({"avatar": ""})),
            blob("Contact", json!({"subscribe": {"site": false}})),
        ],
    );
}

#[test]
fn a_value_of_another_type_or_range_is_not_portable() {
    all_are(
        Err(Unportable::Value),
        &[
            blob("Change", json!({"body": {"opCount": "one"}})),
            blob("Ref", json!({"redirect": null})),
            blob("Comment", json!({"path": null})),
            blob("Profile", json!({"description": "x".repeat(512)})),
            blob("Profile", json!({"account": "@me"})),
            block(json!({"attributes": []})),
            block(json!({"id": "a", "iD": 1})),
            block(json!({"annotations": [{"attributes": 1}]})),
            block(json!({"width": u64::MAX})),
            op(json!({"type": "MoveBlocks", "parent": null})),
        ],
    );
    all_are(Err(Unportable::RecordId), &[blob("Contact", json!({"ts": 1_i64 << 48}))]);
    all_are(Err(Unportable::NestedType), &[block(json!({"type": "Profile"})), block(json!({"text": "dtypecRef"}))]);
}

#[test]
fn a_link_that_lacks_the_cid_that_its_scheme_calls_for_is_not_portable() {
    let links = [
        "IpFs://nonsense",
        "ipfs:CID",
        "ipfs:///CID",
        "HM://c/nonsense",
        "hm://c",
        "hm://c/CID/",
        "hm://me@c/nonsense",
        "hm://nobody?v=CID.",
        "hm://nobody?l&%76=x",
        "hm:a?v=x",
    ];
    all_are(Err(Unportable::Link), &links.map(link));
    all_are(
        Err(Unportable::Link),
        &[
            block(json!({"children": [{"annotations": [{"link": "ipfs://nonsense"}]}]})),
            blob("Comment", json!({"path": "/100%"})),
            blob("Comment", json!({"path": "/a\u{7}"})),
            blob("Comment", json!({"path": "/a?v=x"})),
            blob("Ref", json!({"path": "/100%"})),
            blob("Profile", json!({"avatar": "ipfs://CID/100%"})),
        ],
    );
}

#[test]
fn a_comment_that_cites_no_resource_is_not_portable() {
    let account = key("other").principal().to_string();
    all_are(Ok(()), &[link(&format!("hm://{account}/a%20b"))]);
    for url in ["hm://oops/x", "hm:x", "hm://", "HM://oops", "hm://KEY:80/x", "hm://KEY/100%25", "hm://KEY/a%0Ab"] {
        let url = url.replace("KEY", &account);
        all_are(Err(Unportable::Link), &[link(&url), block(json!({"children": [{"annotations": [{"link": url}]}]}))]);
    }
}
