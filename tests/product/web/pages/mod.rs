//! Documents as web pages.

mod blocks;
mod documents;
mod links;
mod outsiders;
mod sign_in;
mod twins;

use scrim_proto::{
    Resource,
    blob::{Annotation, Body, Comment, Content, Ipld, Op, Profile},
};

use super::client::*;
use crate::support::*;

const HOST: (&str, &str) = ("host", "site.example");
const BROWSER: (&str, &str) = ("accept", "text/html,application/xhtml+xml,*/*;q=0.8");

/// Alice's site.
fn site(flags: &[&str]) -> (Scrim, AccountKey) {
    let alice = scene::key("alice");
    (Scrim::serving(&[&["--host", &account(&alice)], flags].concat()), alice)
}

/// Asks as a browser does.
fn visit(node: &Scrim, path: &str, headers: Headers<'_>) -> Answer {
    send(node, "GET", path, &[&[HOST, BROWSER], headers].concat(), b"")
}

#[track_caller]
fn page(node: &Scrim, path: &str) -> String {
    visit(node, path, &[]).is(200).text()
}

/// Checks that a page has these pieces, in this order.
#[track_caller]
fn has(page: &str, pieces: &[&str]) {
    let mut rest = page;
    for piece in pieces {
        rest = rest.split_once(piece).unwrap_or_else(|| panic!("{piece:?} is missing or out of order in {page}")).1;
    }
}

#[track_caller]
fn lacks(page: &str, pieces: &[&str]) {
    pieces.iter().for_each(|piece| assert!(!page.contains(piece), "{piece:?} is in {page}"));
}

fn ipld(value: &Value) -> Ipld {
    match value {
        Value::Null => Ipld::Null,
        Value::Bool(flag) => Ipld::Bool(*flag),
        Value::Number(number) => Ipld::Integer(number.as_i64().unwrap().into()),
        Value::String(text) => Ipld::String(text.clone()),
        Value::Array(items) => Ipld::List(items.iter().map(ipld).collect()),
        Value::Object(fields) => Ipld::Map(fields.iter().map(|(key, value)| (key.clone(), ipld(value))).collect()),
    }
}

/// Blocks from JSON. Each of `marks` is an annotation's type, start, end and perhaps link.
fn blocks(list: &Value) -> Vec<Content> {
    let block = |json: &Value| {
        let mut fields = json.as_object().unwrap().clone();
        let mut take = |key| fields.remove(key).unwrap_or_default();
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let mark = |mark: &Value| Annotation {
            kind: text(&mark[0]),
            starts: vec![mark[1].as_i64().unwrap()],
            ends: vec![mark[2].as_i64().unwrap()],
            link: text(&mark[3]),
        };
        Content {
            id: text(&take("id")),
            kind: take("type").as_str().unwrap_or("Paragraph").to_owned(),
            text: text(&take("text")),
            link: text(&take("link")),
            annotations: take("marks").as_array().into_iter().flatten().map(mark).collect(),
            children: blocks(&take("children")),
            attributes: fields.iter().map(|(key, value)| (key.clone(), ipld(value))).collect(),
        }
    };
    list.as_array().into_iter().flatten().map(block).collect()
}

/// The ops that put blocks under a parent. One without an id gets its parent's, and its position.
fn placed(parent: &str, mut blocks: Vec<Content>) -> Vec<Op> {
    for (position, block) in blocks.iter_mut().enumerate().filter(|(_, block)| block.id.is_empty()) {
        block.id = format!("{parent}_{position}");
    }
    let ids = Vec::from_iter(blocks.iter().map(|block| block.id.clone()));
    let mut ops = Vec::from_iter((!ids.is_empty()).then(|| Op::MoveBlocks {
        parent: parent.into(),
        blocks: ids,
        after: Vec::new(),
    }));
    for mut block in blocks {
        let below = placed(&block.id, std::mem::take(&mut block.children));
        ops.push(Op::ReplaceBlock(block));
        ops.extend(below);
    }
    ops
}

/// Publishes a title and some blocks.
fn titled(doc: Doc, title: &str, content: Value) -> Doc {
    doc.change([vec![scene::attribute("name", title)], placed("", blocks(&content))].concat()).publish()
}

fn public(owner: &AccountKey, path: &str, title: &str, content: Value) -> Doc {
    titled(Doc::new(owner, path, Public), title, content)
}

fn embed(of: impl ToString, view: &str) -> Value {
    json!({"type": "Embed", "link": of.to_string(), "view": view})
}

fn query(below: &Resource, style: &str, term: &str) -> Value {
    let includes = json!([{"space": below.space(), "path": below.path(), "mode": "AllDescendants"}]);
    json!({"type": "Query", "style": style, "query": {"includes": includes, "sort": [{"term": term}]}})
}

fn profile(author: &AccountKey, name: &str) -> Block {
    scene::sign(author, Body::Profile(Profile { name: name.into(), ..Profile::default() }))
}

fn comment(doc: &Doc, author: &AccountKey, answers: Option<&Block>, content: Value) -> Block {
    let thread_root = answers.map(Block::cid);
    scene::sign(
        author,
        Body::Comment(Comment { thread_root, body: blocks(&content), ..doc.draft_comment(Public, "", &[]) }),
    )
}

/// A comment's address.
fn address_of(comment: &Block) -> String {
    let blob = scrim_proto::Blob::decode(comment.data()).unwrap().unwrap();
    format!("hm://{}/{}", blob.signer, blob.record_id(comment.data()).unwrap())
}

fn import(node: &Scrim, docs: &[&Doc], more: &[Block]) {
    node.import(&Vec::from_iter(docs.iter().flat_map(|doc| &doc.blocks).chain(more).cloned()));
}
