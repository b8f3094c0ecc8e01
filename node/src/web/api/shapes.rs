//! The clients' types. One bad field fails a whole call there, so nothing that a signer wrote passes unchecked into
//! a field that has a type.

use std::collections::BTreeMap;

use bytes::Bytes;
use scrim_proto::{
    Cid, Millis, Principal, Resource, Visibility,
    blob::{Content, Ipld, version_text},
    block::sha256,
    clients::dag_json,
    document::Document,
};
use scrim_storage::{Account, Concealed, RecordId, View};
use serde_json::{Map, Value, json};

use crate::http::Failure;

/// The last millisecond of the year 9998. RFC 3339 has four digits for a year.
const LATEST: Millis = 253_370_764_799_999;
/// An attribute whose key has more parts is left out.
const MAX_KEY_PARTS: usize = 32;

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

/// A value, and the types of those of its parts that JSON lacks.
pub(super) struct Reply {
    pub(super) value: Value,
    pub(super) types: Map<String, Value>,
}

impl From<Value> for Reply {
    fn from(value: Value) -> Self {
        Self { value, types: Map::new() }
    }
}

impl Reply {
    pub(super) fn into_bytes(self) -> Bytes {
        let mut envelope = Map::from_iter([("json".to_owned(), self.value)]);
        if !self.types.is_empty() {
            envelope.insert("meta".into(), json!({"values": self.types}));
        }
        // A cache counts the length, so no spare room comes with it.
        Value::Object(envelope).to_string().into_bytes().into_boxed_slice().into()
    }
}

/// One request's view, and what the site keeps from those who are not members.
pub(super) struct Reading<'a> {
    pub(super) view: &'a View<'a>,
    pub(super) concealed: Concealed,
}

impl Reading<'_> {
    /// How to show what is written at a resource.
    pub(super) fn veil(&self, resource: &Resource) -> Result<Veil, Failure> {
        let open = self.concealed == Concealed::default() || self.view.is_member_at(resource)?;
        Ok(Veil(if open { Concealed::default() } else { self.concealed }))
    }

    /// An account's id and metadata. The metadata is null if nothing is known of it.
    pub(super) fn meta(&self, account: Principal) -> Result<Value, Failure> {
        let unknown = || json!({"id": id(&Resource::home(account)), "metadata": null});
        Ok(self.view.account(account)?.as_ref().map_or_else(unknown, meta))
    }
}

/// Puts blanks where the client demands an author, a time, or the name of a blob, which would tell both.
#[derive(Clone, Copy)]
pub(super) struct Veil(Concealed);

impl Veil {
    pub(super) fn hides_any(self) -> bool {
        self.0 != Concealed::default()
    }

    pub(super) fn hides_times(self) -> bool {
        self.0.times
    }

    pub(super) fn author(self, author: Principal) -> Option<Principal> {
        Some(author).filter(|_| !self.0.authors)
    }

    pub(super) fn author_text(self, author: Principal) -> String {
        self.author(author).map(|author| author.to_string()).unwrap_or_default()
    }

    pub(super) fn millis(self, ts: Millis) -> Millis {
        if self.0.times { 0 } else { ts }
    }

    pub(super) fn time(self, ts: Millis) -> String {
        time(self.millis(ts))
    }

    pub(super) fn version(self, heads: &[Cid]) -> String {
        if self.hides_any() { String::new() } else { version_text(heads) }
    }

    /// A record's id holds its author and its time. What stands in for it is a hash of the version that is shown.
    pub(super) fn record(self, record: &RecordId, version: &Cid) -> String {
        if self.hides_any() { stand_in(version) } else { record.to_string() }
    }
}

pub(super) fn stand_in(version: &Cid) -> String {
    format!("hidden/{}", data_encoding::HEXLOWER.encode(&sha256(&version.to_bytes())[..12]))
}

pub(super) fn time(ts: Millis) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(ts.clamp(0, LATEST)).unwrap_or_default())
}

pub(super) fn visibility(visibility: Visibility) -> &'static str {
    if visibility == Visibility::Private { "PRIVATE" } else { "PUBLIC" }
}

pub(super) fn segments(resource: &Resource) -> Vec<&str> {
    resource.path().split('/').filter(|segment| !segment.is_empty()).collect()
}

/// The Id of a resource's latest version.
pub(super) fn id(resource: &Resource) -> Value {
    id_at(resource, "", true)
}

pub(super) fn id_at(resource: &Resource, version: &str, latest: bool) -> Value {
    json!({
        "id": resource, "uid": resource.space(), "path": segments(resource),
        "version": Some(version).filter(|version| !version.is_empty()),
        "blockRef": null, "blockRange": null, "hostname": null, "scheme": "hm", "latest": latest,
    })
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
fn plain(value: &Ipld) -> Value {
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

pub(super) fn metadata(document: &Document) -> Map<String, Value> {
    let mut top = Value::Object(Map::new());
    for (key, value) in document.attributes() {
        if key.split('.').count() <= MAX_KEY_PARTS && key.split('.').all(is_plain_key) {
            *key.split('.').fold(&mut top, |parent, part| {
                if !parent.is_object() {
                    *parent = Value::Object(Map::new());
                }
                &mut parent[part]
            }) = plain(value);
        }
    }
    let mut metadata = if let Value::Object(metadata) = top { metadata } else { Map::new() };
    metadata.retain(|key, value| fits(key, value));
    if !document.title().is_empty() {
        metadata.insert("name".into(), document.title().into());
    }
    metadata
}

/// The home document's metadata, with the profile's over it.
pub(super) fn meta(account: &Account) -> Value {
    let mut metadata = account.home.as_ref().map(|home| metadata(&home.state.content)).unwrap_or_default();
    if let Some(profile) = &account.profile {
        let fields = [("name", &profile.name), ("icon", &profile.avatar), ("summary", &profile.description)];
        metadata.extend(
            fields.into_iter().filter(|(_, text)| !text.is_empty()).map(|(key, text)| (key.into(), json!(text))),
        );
    }
    json!({"id": id(&Resource::home(account.id)), "metadata": metadata})
}

fn attributes(keys: &BTreeMap<String, Ipld>) -> Value {
    let kept = keys.iter().filter(|(key, value)| is_plain_key(key) && **value != Ipld::Null);
    kept.map(|(key, value)| (key.clone(), plain(value))).collect()
}

/// What is known of a block besides its content: the Change that wrote it, and its annotations' further keys.
pub(super) type Notes<'a> = (Option<Cid>, &'a [BTreeMap<String, Ipld>]);

/// A tree of blocks. A document's is at most 64 levels deep, and a comment's CBOR allows no more.
pub(super) fn nodes<'a>(blocks: &[Content], notes: &impl Fn(&str) -> Notes<'a>) -> Value {
    let node = |content: &Content| {
        let (revision, keys) = notes(&content.id);
        let annotations = content.annotations.iter().enumerate().map(|(position, annotation)| {
            let mut shape = json!({
                "type": annotation.kind, "starts": annotation.starts, "ends": annotation.ends, "link": annotation.link,
            });
            if let Some(keys) = keys.get(position).filter(|keys| !keys.is_empty()) {
                shape["attributes"] = attributes(keys);
            }
            shape
        });
        let mut block = json!({"id": content.id, "type": content.kind, "text": content.text, "link": content.link});
        block["attributes"] = attributes(&content.attributes);
        block["annotations"] = annotations.collect();
        if let Some(revision) = revision {
            block["revision"] = revision.to_string().into();
        }
        // `json!` would copy each subtree once for every level above it.
        Value::from_iter([("block", block), ("children", nodes(&content.children, notes))])
    };
    blocks.iter().map(node).collect()
}
