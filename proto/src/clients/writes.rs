//! The bodies of `PublishBlobs` and `PrepareDocumentChange`.

use std::collections::BTreeMap;

use bytes::Bytes;
use cid::Cid;

use super::{
    Address,
    values::{decode, field, further_keys, item},
};
use crate::{
    Blob, Block, Millis, Resource,
    blob::{Annotation, Body, Change, Content, Ipld},
    block::{BLAKE2B_256, DAG_CBOR, parse_cid},
    cbor::Item,
    document::{Document, Step},
    text::excerpt,
};

/// The keys of a block that are not its attributes.
const BLOCK_FIELDS: [&str; 7] = ["id", "iD", "type", "text", "link", "annotations", "attributes"];

/// Bytes that a client sends, not yet hashed.
#[derive(Debug, Clone)]
pub struct Offered {
    cid: Option<Cid>,
    data: Bytes,
}

impl Offered {
    /// Checks the bytes against their CID. Without one they are DAG-CBOR under BLAKE2b-256.
    pub fn into_block(self) -> Result<Block, String> {
        match self.cid {
            Some(cid) => Block::verify(&cid, self.data).map_err(|error| format!("{cid}: {error}")),
            None => Block::new(DAG_CBOR, BLAKE2B_256, self.data).map_err(|error| error.to_string()),
        }
    }
}

/// Reads `{blobs: [{data, cid?}]}`. The blobs share the body's memory.
pub fn offered_blobs(body: &Bytes) -> Result<Vec<Offered>, String> {
    fn entry<'a>(map: Item<'a>, name: &str) -> Option<Item<'a>> {
        map.map()?.into_iter().find(|(key, item)| *key == name && !item.is_null()).map(|(_, item)| item)
    }
    let request = item(body).map_err(|cause| format!("the body cannot be read: {cause}"))?;
    let blobs = entry(request, "blobs").and_then(Item::list).ok_or("the body must be a map with the list `blobs`")?;
    let offered = |blob| {
        let data = entry(blob, "data").and_then(Item::bytes).ok_or("each blob must be a map with the bytes `data`")?;
        let cid = entry(blob, "cid").map(|cid| cid.text().ok_or("a blob's `cid` must be a text")).transpose()?;
        let cid = cid.filter(|cid| !cid.is_empty()).map(parse_cid).transpose().map_err(|error| error.to_string())?;
        Ok(Offered { cid, data: body.slice_ref(data) })
    };
    blobs.map(offered).collect()
}

/// The edits that a client wants made into a Change.
#[derive(Debug, Clone)]
pub struct Proposal {
    /// The document.
    pub resource: Resource,
    /// The version to build on. None starts a document.
    pub base: Vec<Cid>,
    steps: Vec<Step>,
    /// For each step, the further keys of its block's annotations.
    annotation_keys: Vec<Vec<BTreeMap<String, Ipld>>>,
}

fn text(map: &Ipld, name: &str) -> Result<String, String> {
    match field(map, name) {
        None => Ok(String::new()),
        Some(Ipld::String(text)) => Ok(text.clone()),
        Some(_) => Err(format!("`{name}` must be a text")),
    }
}

fn list<'a, T>(map: &'a Ipld, name: &str, read: impl Fn(&'a Ipld) -> Option<T>) -> Result<Vec<T>, String> {
    let items = match field(map, name) {
        None => Some(Vec::new()),
        Some(Ipld::List(items)) => items.iter().map(read).collect(),
        Some(_) => None,
    };
    items.ok_or_else(|| format!("`{name}` is not a list of the right kind"))
}

fn integer(value: &Ipld) -> Option<i64> {
    if let Ipld::Integer(number) = value { (*number).try_into().ok() } else { None }
}

fn block(value: &Ipld) -> Result<Content, String> {
    let annotation = |value: &Ipld| {
        Ok::<_, String>(Annotation {
            kind: text(value, "type")?,
            link: text(value, "link")?,
            starts: list(value, "starts", integer)?,
            ends: list(value, "ends", integer)?,
        })
    };
    let mut attributes = match field(value, "attributes") {
        None => BTreeMap::new(),
        Some(Ipld::Map(attributes)) => attributes.clone(),
        Some(_) => return Err("`attributes` must be a map".into()),
    };
    attributes.retain(|key, _| !BLOCK_FIELDS.contains(&key.as_str()));
    Ok(Content {
        id: text(value, "id")?,
        kind: text(value, "type")?,
        text: text(value, "text")?,
        link: text(value, "link")?,
        annotations: list(value, "annotations", Some)?.into_iter().map(annotation).collect::<Result<_, _>>()?,
        attributes,
        children: Vec::new(),
    })
}

fn attribute_value(tagged: &Ipld) -> Result<Ipld, String> {
    match (text(tagged, "case")?.as_str(), field(tagged, "value")) {
        ("stringValue", Some(value @ Ipld::String(_))) | ("boolValue", Some(value @ Ipld::Bool(_))) => {
            Ok(value.clone())
        }
        ("intValue", Some(value)) if integer(value).is_some() => Ok(value.clone()),
        ("nullValue" | "", _) => Ok(Ipld::Null),
        _ => Err("an attribute's value must be a stringValue, an intValue, a boolValue or a nullValue".into()),
    }
}

fn step(case: &str, value: &Ipld) -> Result<Step, String> {
    Ok(match (case, value) {
        ("setMetadata", _) => {
            Step::Set { block: String::new(), key: vec![text(value, "key")?], value: text(value, "value")?.into() }
        }
        ("setAttribute", _) => Step::Set {
            block: text(value, "blockId")?,
            key: list(value, "key", |part| String::try_from(part.clone()).ok())?,
            value: attribute_value(field(value, "value").unwrap_or(&Ipld::Null))?,
        },
        ("moveBlock", _) => Step::Move {
            block: text(value, "blockId")?,
            parent: text(value, "parent")?,
            left: text(value, "leftSibling")?,
        },
        ("replaceBlock", _) => Step::Replace(block(value)?),
        ("deleteBlock", Ipld::String(id)) => Step::Delete(id.clone()),
        ("deleteBlock", _) => return Err("deleteBlock takes a block's id".into()),
        _ => return Err(format!("{:?} is not a kind of change", excerpt(case))),
    })
}

fn child<'a>(map: &'a mut Ipld, name: &str) -> Option<&'a mut Ipld> {
    if let Ipld::Map(entries) = map { entries.get_mut(name) } else { None }
}

fn children(list: Option<&mut Ipld>) -> &mut [Ipld] {
    if let Some(Ipld::List(items)) = list { items } else { &mut [] }
}

impl Proposal {
    /// Reads `{account, path?, baseVersion?, changes}`.
    pub fn read(body: &[u8]) -> Result<Self, String> {
        let request = decode(body).map_err(|cause| format!("the body cannot be read: {cause}"))?;
        let space = text(&request, "account")?.parse().map_err(|error| format!("account: {error}"))?;
        let path = text(&request, "path")?;
        let mut proposal = Self {
            resource: Resource::new(space, path.strip_suffix('/').unwrap_or(&path))
                .map_err(|error| error.to_string())?,
            base: Address::heads(&text(&request, "baseVersion")?)?,
            steps: Vec::new(),
            annotation_keys: Vec::new(),
        };
        for (position, op) in list(&request, "changes", |change| field(change, "op"))?.into_iter().enumerate() {
            let value = field(op, "value").unwrap_or(&Ipld::Null);
            let step = text(op, "case").and_then(|case| step(&case, value));
            proposal.steps.push(step.map_err(|cause| format!("change {position}: {cause}"))?);
            proposal.annotation_keys.push(list(value, "annotations", |annotation| Some(further_keys(annotation)))?);
        }
        Ok(proposal)
    }

    /// The bytes of the Change, with `signer` and `sig` null. `place` has its genesis, deps and depth.
    pub fn unsigned_change(self, before: &Document, place: Change, ts: Millis) -> Result<Vec<u8>, String> {
        let body = Body::Change(Change { ops: before.ops_for(self.steps)?, ..place });
        let blob = Blob { signer: self.resource.space(), ts, body };
        let mut change = decode(&blob.encode(&[0; 64]).map_err(|error| error.to_string())?)?;
        let ops = children(child(&mut change, "body").and_then(|body| child(body, "ops")));
        for (op, keys) in ops.iter_mut().zip(self.annotation_keys) {
            let annotations = children(child(op, "block").and_then(|block| child(block, "annotations")));
            for (annotation, keys) in annotations.iter_mut().zip(keys) {
                if let Ipld::Map(entries) = annotation {
                    entries.extend(keys);
                }
            }
        }
        let encode = |change: &Ipld| serde_ipld_dagcbor::to_vec(change).map_err(|_| "a value has no DAG-CBOR form");
        // What a receiver would refuse is refused before the client signs it.
        let signed = Block::new(DAG_CBOR, BLAKE2B_256, encode(&change)?).map_err(|error| error.to_string())?;
        if let Some(Err(invalid)) = Blob::decode(signed.data()).map(|blob| blob?.links()) {
            return Err(format!("the Change would be invalid: {invalid}"));
        }
        for name in ["signer", "sig"] {
            child(&mut change, name).into_iter().for_each(|value| *value = Ipld::Null);
        }
        Ok(encode(&change)?)
    }
}
