//! The site API. `tests/clients/run` calls it with the network's real clients.

mod bounds;
mod publishing;
mod reads;
mod twins;

use scrim_proto::{
    Resource,
    blob::{Annotation, Body, Comment, Contact, Content, Op, Profile},
};

use super::client::*;
use crate::support::*;

type Parameters<'a> = &'a [(&'a str, &'a str)];

fn call(node: &Scrim, key: &str, parameters: Parameters<'_>, headers: Headers<'_>) -> Answer {
    let escaped = |text: &str| text.bytes().map(|byte| format!("%{byte:02X}")).collect::<String>();
    let query: Vec<String> = parameters.iter().map(|(name, value)| format!("{name}={}", escaped(value))).collect();
    send(node, "GET", &format!("/api/{key}?{}", query.join("&")), headers, b"")
}

/// The value of a read that must succeed, for the public.
#[track_caller]
fn get(node: &Scrim, key: &str, parameters: Parameters<'_>) -> Value {
    call(node, key, parameters, &[]).is(200).json()["json"].take()
}

/// A resource as the clients' Id.
fn id(resource: &Resource) -> String {
    json!({"uid": resource.space(), "path": Vec::from_iter(resource.path().split('/').skip(1))}).to_string()
}

fn below(resource: &Resource, mode: &str) -> String {
    json!([{"space": resource.space(), "path": resource.path(), "mode": mode}]).to_string()
}

/// One field of each item of a list.
fn each(list: &Value, pointer: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item.pointer(pointer).unwrap().clone()).collect()
}

fn head(major: u8, length: usize) -> Vec<u8> {
    match length {
        ..24 => vec![major << 5 | length as u8],
        24..0x100 => vec![major << 5 | 24, length as u8],
        0x100..0x1_0000 => [&[major << 5 | 25][..], &(length as u16).to_be_bytes()].concat(),
        _ => [&[major << 5 | 26][..], &(length as u32).to_be_bytes()].concat(),
    }
}

/// The DAG-CBOR of texts, lists and maps.
fn cbor(value: &Value) -> Vec<u8> {
    match value {
        Value::String(text) => [head(3, text.len()), text.clone().into_bytes()].concat(),
        Value::Array(items) => [head(4, items.len()), items.iter().flat_map(cbor).collect()].concat(),
        Value::Object(fields) => {
            let mut entries =
                Vec::from_iter(fields.iter().map(|(name, value)| [cbor(&json!(name)), cbor(value)].concat()));
            entries.sort();
            [head(5, fields.len()), entries.concat()].concat()
        }
        _ => panic!("{value}"),
    }
}

fn delivery(blocks: &[Block]) -> Vec<u8> {
    let mut body = [head(5, 1), cbor(&json!("blobs")), head(4, blocks.len())].concat();
    for block in blocks {
        body.extend(
            [head(5, 2), cbor(&json!("cid")), cbor(&json!(block.cid().to_string())), cbor(&json!("data"))].concat(),
        );
        body.extend([&head(2, block.data().len())[..], block.data()].concat());
    }
    body
}

fn publish(node: &Scrim, blocks: &[Block]) -> Answer {
    send(node, "POST", "/api/PublishBlobs", &[], &delivery(blocks))
}

fn prepare(node: &Scrim, doc: &Doc, base: &str, headers: Headers<'_>) -> Answer {
    let changes = json!([{"op": {"case": "setMetadata", "value": {"key": "name", "value": "New"}}}]);
    let request =
        json!({"account": doc.resource.space(), "path": doc.resource.path(), "baseVersion": base, "changes": changes});
    send(node, "POST", "/api/PrepareDocumentChange", headers, &cbor(&request))
}

#[track_caller]
fn refused(answer: Answer, status: u16, words: &str) {
    let error = answer.is(status).json()["error"].take();
    assert!(error.as_str().unwrap().contains(words), "{error} lacks {words:?}");
}

fn paragraph_linking(link: &str) -> Content {
    let annotation = Annotation { kind: "Link".into(), link: link.into(), starts: vec![0], ends: vec![3] };
    Content {
        id: "cite".into(),
        kind: "Paragraph".into(),
        text: "see".into(),
        annotations: vec![annotation],
        ..Content::default()
    }
}

/// Publishes a paragraph with a link, in place of an earlier one.
fn cite(doc: Doc, link: &str) -> Doc {
    let place = Op::MoveBlocks { parent: String::new(), blocks: vec!["cite".into()], after: Vec::new() };
    doc.change(vec![Op::ReplaceBlock(paragraph_linking(link)), place]).publish()
}

fn record(block: &Block) -> String {
    let blob = scrim_proto::Blob::decode(block.data()).unwrap().unwrap();
    format!("{}/{}", blob.signer, blob.record_id(block.data()).unwrap())
}

fn own_id(block: &Block) -> Option<String> {
    record(block).split_once('/').map(|(_, id)| id.to_owned())
}

fn reply(doc: &Doc, author: &AccountKey, root: &Block, parent: &Block, text: &str) -> Block {
    let (thread_root, reply_parent) = (Some(root.cid()), Some(parent.cid()));
    scene::sign(author, Body::Comment(Comment { thread_root, reply_parent, ..doc.draft_comment(Public, text, &[]) }))
}

fn profile(author: &AccountKey, name: &str) -> Block {
    scene::sign(author, Body::Profile(Profile { name: name.into(), ..Profile::default() }))
}

fn contact(signer: &AccountKey, of: &AccountKey, about: &AccountKey, name: &str) -> Block {
    let account = Some(of.principal()).filter(|&of| of != signer.principal());
    let contact = Contact { account, subject: Some(about.principal()), name: name.into(), ..Contact::default() };
    scene::sign(signer, Body::Contact(contact))
}
