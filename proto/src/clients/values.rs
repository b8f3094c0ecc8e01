//! DAG-CBOR as general values, and those as JSON.

use std::collections::{BTreeMap, HashMap};

use data_encoding::BASE64_NOPAD;
use serde_json::{Number, Value, json};

use crate::{
    blob::Ipld,
    cbor::{self, Fault, Item},
};

/// For each block whose annotations have keys that [`Annotation`](crate::blob::Annotation) lacks, such as a colour:
/// those keys, a map for each annotation.
pub type AnnotationKeys = HashMap<String, Vec<BTreeMap<String, Ipld>>>;

/// The keys of an annotation that are not its attributes.
const ANNOTATION_FIELDS: [&str; 4] = ["type", "link", "starts", "ends"];

/// Checks that bytes are one item, within the limits of depth and count.
pub(super) fn item(encoded: &[u8]) -> Result<Item<'_>, &'static str> {
    cbor::parse(encoded).map(|(item, _)| item).map_err(|fault| match fault {
        Fault::Malformed => "it is not well-formed CBOR",
        Fault::TooDeep => "its CBOR nests more than 128 levels deep",
        Fault::TooManyItems => "its CBOR has more than 400,000 items",
    })
}

/// Reads any DAG-CBOR value.
pub fn decode(encoded: &[u8]) -> Result<Ipld, &'static str> {
    item(encoded)?;
    serde_ipld_dagcbor::from_slice(encoded).map_err(|_| "it is not DAG-CBOR")
}

/// A value in the form of DAG-JSON.
pub fn dag_json(value: &Ipld) -> Value {
    match value {
        Ipld::Null => Value::Null,
        Ipld::Bool(flag) => json!(flag),
        Ipld::Integer(number) => Number::from_i128(*number).map_or_else(|| json!(*number as f64), Value::Number),
        Ipld::Float(number) => json!(number),
        Ipld::String(text) => json!(text),
        Ipld::Bytes(bytes) => json!({"/": {"bytes": BASE64_NOPAD.encode(bytes)}}),
        Ipld::List(items) => items.iter().map(dag_json).collect(),
        Ipld::Map(entries) => entries.iter().map(|(key, value)| (key.clone(), dag_json(value))).collect(),
        Ipld::Link(cid) => json!({"/": cid.to_string()}),
    }
}

pub(super) fn field<'a>(map: &'a Ipld, name: &str) -> Option<&'a Ipld> {
    if let Ipld::Map(entries) = map { entries.get(name).filter(|value| **value != Ipld::Null) } else { None }
}

fn items<'a>(map: &'a Ipld, name: &str) -> &'a [Ipld] {
    if let Some(Ipld::List(items)) = field(map, name) { items } else { &[] }
}

/// The further keys of the annotations in a Change or a Comment. Of two blocks with one id, the later counts.
pub fn annotation_keys(encoded: &[u8]) -> AnnotationKeys {
    let mut found = AnnotationKeys::new();
    let Ok(blob) = decode(encoded) else { return found };
    let ops = field(&blob, "body").map(|body| items(body, "ops")).unwrap_or_default();
    let mut blocks: Vec<&Ipld> = ops.iter().filter_map(|op| field(op, "block")).collect();
    let mut pending: Vec<&Ipld> = items(&blob, "body").iter().collect();
    while let Some(block) = pending.pop() {
        pending.extend(items(block, "children"));
        blocks.push(block);
    }
    for block in blocks {
        let Some(Ipld::String(id)) = field(block, "id").or_else(|| field(block, "iD")) else { continue };
        let keys: Vec<_> = items(block, "annotations").iter().map(further_keys).collect();
        match keys.iter().all(BTreeMap::is_empty) {
            true => found.remove(id),
            false => found.insert(id.clone(), keys),
        };
    }
    found
}

pub(super) fn further_keys(annotation: &Ipld) -> BTreeMap<String, Ipld> {
    let mut keys = if let Ipld::Map(entries) = annotation { entries.clone() } else { BTreeMap::new() };
    if let Some(Ipld::Map(nested)) = keys.remove("attributes") {
        keys.extend(nested);
    }
    keys.retain(|key, _| !ANNOTATION_FIELDS.contains(&key.as_str()));
    keys
}
