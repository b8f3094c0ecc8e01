//! A document's or an account's attributes, as the clients' Metadata: of the right types, and of a bounded size.

use scrim_proto::{blob::Ipld, clients::dag_json, document::Document};
use serde_json::{Map, Value};

/// An attribute whose key has more parts is left out.
const MAX_KEY_PARTS: usize = 32;
/// What a value takes in memory besides its text, and what an object does.
const VALUE_BYTES: usize = 64;
const OBJECT_BYTES: usize = 256;
/// The room that an attribute uses up by not fitting, so that only so many are tried.
const MISFIT_BYTES: usize = 1024;

const TEXT_ATTRIBUTES: [&str; 12] = [
    "agentServerUrl",
    "cover",
    "displayAuthor",
    "displayPublishTime",
    "icon",
    "importCategories",
    "importTags",
    "name",
    "seedExperimentalLogo",
    "siteUrl",
    "summary",
    "thumbnail",
];

/// How much of a document or an account an answer has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    /// It was asked for by its address.
    Whole,
    /// It is one entry of a list, which its signer must not be able to swell.
    Brief,
}

impl Extent {
    /// How much memory its attributes may take.
    fn room(self) -> usize {
        if self == Self::Whole { 16 << 20 } else { 16 << 10 }
    }

    /// A name or a profile's text, which is cut and never left out.
    pub(super) fn clip(self, text: &str) -> Value {
        text.chars().take(self.room() / 8).collect::<String>().into()
    }
}

/// The bytes that are left.
#[derive(Clone, Copy)]
struct Room(usize);

impl Room {
    fn less(self, bytes: usize) -> Option<Self> {
        self.0.checked_sub(bytes).map(Self)
    }

    /// What is left after a value, if it fits. It looks at no more of the value than fits.
    fn after(self, value: &Ipld) -> Option<Self> {
        match value {
            Ipld::String(text) => self.less(VALUE_BYTES + text.len()),
            Ipld::Bytes(bytes) => self.less(2 * (OBJECT_BYTES + bytes.len())),
            Ipld::Link(_) => self.less(2 * OBJECT_BYTES),
            Ipld::List(items) => items.iter().try_fold(self.less(VALUE_BYTES)?, Self::after),
            Ipld::Map(entries) => entries
                .iter()
                .try_fold(self.less(OBJECT_BYTES)?, |room, (key, value)| room.less(key.len())?.after(value)),
            _ => self.less(VALUE_BYTES),
        }
    }

    fn after_attribute(self, key: &str, value: &Ipld) -> Option<Self> {
        let room = self.less(key.len())?;
        let objects = Some(key.matches('.').count()).filter(|&dots| dots < MAX_KEY_PARTS)?;
        room.less(objects * OBJECT_BYTES)?.after(value)
    }
}

/// Whether the client takes this value under this key of a document's metadata.
fn fits(key: &str, value: &Value) -> bool {
    let one_of = |value: &Value, choices: &[&str]| value.as_str().is_some_and(|text| choices.contains(&text));
    match key {
        "showActivity" | "showOutline" => value.is_boolean(),
        "spaceAgents" => value.is_object(),
        "theme" => value.is_object() && value.get("headerLayout").is_none_or(|layout| one_of(layout, &["Center", ""])),
        "childrenType" => one_of(value, &["Blockquote", "Grid", "Group", "Ordered", "Unordered"]),
        "contentWidth" => one_of(value, &["L", "M", "S"]),
        "layout" => one_of(value, &["Seed/Experimental/Newspaper", ""]),
        "seedExperimentalHomeOrder" => one_of(value, &["CreatedFirst", "UpdatedFirst"]),
        _ => value.is_string() || !TEXT_ATTRIBUTES.contains(&key),
    }
}

/// When the client copies an answer, what is under this key becomes fields of the object that has it.
pub(super) fn is_plain_key(key: &str) -> bool {
    key != "__proto__"
}

/// An attribute's value, without such a key at any depth.
pub(super) fn plain(value: &Ipld) -> Value {
    match value {
        Ipld::List(items) => items.iter().map(plain).collect(),
        Ipld::Map(entries) => entries
            .iter()
            .filter(|(key, _)| is_plain_key(key))
            .map(|(key, value)| (key.clone(), plain(value)))
            .collect(),
        value => dag_json(value),
    }
}

pub(super) fn metadata(document: &Document, extent: Extent) -> Map<String, Value> {
    let mut top = Value::Object(Map::new());
    let mut room = Room(extent.room());
    for (key, value) in document.attributes() {
        let left = room.after_attribute(key, value);
        if left.is_some() && key.split('.').all(is_plain_key) {
            *key.split('.').fold(&mut top, |parent, part| {
                if !parent.is_object() {
                    *parent = Value::Object(Map::new());
                }
                &mut parent[part]
            }) = plain(value);
        }
        let Some(left) = left.or(room.less(MISFIT_BYTES)) else { break };
        room = left;
    }
    let mut metadata = if let Value::Object(metadata) = top { metadata } else { Map::new() };
    metadata.retain(|key, value| fits(key, value));
    if !document.title().is_empty() {
        metadata.insert("name".into(), extent.clip(document.title()));
    }
    metadata
}
