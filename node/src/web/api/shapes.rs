//! The clients' types. One bad field fails a whole call there, so nothing that a signer wrote passes unchecked into
//! a field that has a type.

use std::collections::BTreeMap;

use bytes::Bytes;
use scrim_proto::{
    Cid, Principal, Resource, Visibility,
    blob::{Content, Ipld},
    document::walk,
};
use scrim_storage::Account;
use serde_json::{Map, Value, json};

use super::metadata::{Extent, is_plain_key, metadata, plain};
use crate::http::Failure;
pub(super) use crate::web::veil::{Reading, Veil, stand_in, time};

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

impl Reading<'_> {
    /// The id and the metadata of each of some accounts of which anything is known.
    pub(super) fn metas(
        &self,
        accounts: impl IntoIterator<Item = Principal>,
    ) -> Result<BTreeMap<Principal, Value>, Failure> {
        Ok(self.view.describe_accounts(accounts, |account| meta(account, Extent::Brief))?)
    }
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

/// The home document's metadata, with the profile's over it.
pub(super) fn meta(account: &Account, extent: Extent) -> Value {
    let mut metadata = account.home.as_ref().map(|home| metadata(&home.state.content, extent)).unwrap_or_default();
    if let Some(profile) = &account.profile {
        let fields = [("name", &profile.name), ("icon", &profile.avatar), ("summary", &profile.description)];
        metadata.extend(
            fields.into_iter().filter(|(_, text)| !text.is_empty()).map(|(key, text)| (key.into(), extent.clip(text))),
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

/// A document's or a comment's blocks, if with their annotations they are at most so many. Each takes about a
/// kilobyte here, and as little as a byte in a blob.
pub(super) fn content<'a>(
    blocks: &[Content],
    limit: usize,
    notes: &impl Fn(&str) -> Notes<'a>,
) -> Result<Value, Failure> {
    let parts: usize = walk(blocks).map(|(_, block)| 1 + block.annotations.len()).sum();
    if parts > limit {
        return Err(Failure::bad_request(format!(
            "it has {parts} blocks and annotations, and at most {limit} are shown"
        )));
    }
    Ok(nodes(blocks, notes))
}

/// A tree of blocks. A document's is at most 64 levels deep, and a comment's CBOR allows no more.
fn nodes<'a>(blocks: &[Content], notes: &impl Fn(&str) -> Notes<'a>) -> Value {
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
