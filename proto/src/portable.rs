//! Whether the network's other nodes take a blob that is valid here.
//!
//! They know a fixed set of fields, check most signatures by encoding those fields again, and read every link. Where
//! it is not plain what they would make of a blob, the answer is that they would not take it.

use cid::multibase;
use percent_encoding::percent_decode_str;

use crate::{
    Blob, Kind, Principal,
    block::parse_cid,
    cbor::{self, Item},
};

/// Why the network's other nodes would not take a blob.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unportable {
    /// A blob, a body or an op has a field beyond the known ones.
    #[error("it has a field that they do not know")]
    UnknownField,
    /// An optional field is there and empty, or a list that is always there is not.
    #[error("it writes out an empty field, or leaves out a required one")]
    EmptyField,
    /// An op is of no known type.
    #[error("it has an op that they do not know")]
    UnknownOp,
    /// A value is of the wrong type, is out of range, or is reserved.
    #[error("it has a value that they cannot read")]
    Value,
    /// A link, an avatar or a path is not a URL that names what its scheme calls for.
    #[error("it has a link or a path that they cannot read")]
    Link,
    /// Its `id` or its `ts` makes no record id.
    #[error("its id or its time makes no record id of 10 bytes")]
    RecordId,
    /// Somewhere inside it is the `type` of another kind of blob.
    #[error("a part of it has the type of another kind of blob")]
    NestedType,
    /// It is a file's node in another encoding than the usual one.
    #[error("its fields are not in the usual order")]
    Order,
    /// It cannot take effect without a blob that is not portable.
    #[error("it builds on a blob that they do not take")]
    Inherited,
}

type Checked = Result<(), Unportable>;

const MAX_RECORD_TIME: i64 = (1 << 48) - 1;
const RECORD_ID_BYTES: usize = 10;
/// The one length at which a Profile's description is not taken.
const REFUSED_DESCRIPTION_BYTES: usize = 512;
/// The attributes below this one are each node's own.
const RESERVED_ATTRIBUTE: &str = "$db";

impl Blob {
    /// Checks that the network's other nodes take this valid blob. `encoded` is its bytes.
    pub fn check_portable(&self, encoded: &[u8]) -> Checked {
        let (item, _) = cbor::parse(encoded).map_err(|_| Unportable::Value)?;
        let (kind, blob) = (self.kind(), Entries::of(item)?);
        require(!names_another_kind(encoded, kind), Unportable::NestedType)?;
        require(item.is_plain(), Unportable::Value)?;
        match kind {
            Kind::Change => change(&blob),
            Kind::Ref => reference(&blob),
            Kind::Comment => comment(&blob),
            Kind::Capability => blob.signed_with(&["delegate", "audience", "path", "role", "label"], &[]),
            Kind::Profile => profile(&blob),
            _ => contact(&blob),
        }
    }
}

fn require(holds: bool, otherwise: Unportable) -> Checked {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// The entries of a map.
struct Entries<'a>(Vec<(&'a str, Item<'a>)>);

impl<'a> Entries<'a> {
    fn of(item: Item<'a>) -> Result<Self, Unportable> {
        item.map().map(Self).ok_or(Unportable::Value)
    }

    fn get(&self, name: &str) -> Option<Item<'a>> {
        self.0.iter().find(|(key, _)| *key == name).map(|&(_, item)| item)
    }

    fn text(&self, name: &str) -> &'a str {
        self.get(name).and_then(Item::text).unwrap_or_default()
    }

    /// Checks the map in a field, if there is one.
    fn inner(&self, name: &str, check: impl FnOnce(&Self) -> Checked) -> Checked {
        self.get(name).map_or(Ok(()), |item| check(&Self::of(item)?))
    }

    /// Checks each map of the list in a field.
    fn each(&self, name: &str, check: impl Fn(&Self) -> Checked) -> Checked {
        self.get(name).and_then(Item::list).into_iter().flatten().try_for_each(|item| check(&Self::of(item)?))
    }

    /// It has no field but these. One of `filled` is never empty, and one of `free` may be.
    fn only(&self, filled: &[&str], free: &[&[&str]]) -> Checked {
        self.0.iter().try_for_each(|(key, item)| match filled.contains(key) {
            true => require(!item.is_empty(), Unportable::EmptyField),
            false => require(free.iter().any(|names| names.contains(key)), Unportable::UnknownField),
        })
    }

    /// As [`Entries::only`], besides the fields of every signed blob.
    fn signed_with(&self, filled: &[&str], free: &[&str]) -> Checked {
        self.only(filled, &[&["type", "signer", "sig", "ts"], free])
    }

    /// Each of these fields is absent, or passes a test.
    fn all(&self, names: &[&str], test: impl Fn(Item<'a>) -> bool) -> Checked {
        require(names.iter().filter_map(|name| self.get(name)).all(test), Unportable::Value)
    }
}

fn is_text(item: Item<'_>) -> bool {
    item.text().is_some()
}

/// The others pick the decoders to try by looking for these bytes anywhere in a blob.
fn names_another_kind(encoded: &[u8], own: Kind) -> bool {
    const KEY: &[u8] = b"\x64type";
    const SHORT_TEXT: u8 = 0x60;
    let signed = [Kind::Change, Kind::Ref, Kind::Comment, Kind::Capability, Kind::Profile, Kind::Contact];
    let others = signed.into_iter().filter(|kind| *kind != own).map(Kind::name);
    let is_other = |value: &[u8]| {
        let starts = |name: &str| value.first() == Some(&(SHORT_TEXT + name.len() as u8));
        others.clone().any(|name| starts(name) && value[1..].starts_with(name.as_bytes()))
    };
    memchr::memmem::find_iter(encoded, KEY).any(|start| is_other(&encoded[start + KEY.len()..]))
}

fn change(blob: &Entries<'_>) -> Checked {
    blob.signed_with(&["genesis", "deps", "depth", "body"], &[])?;
    blob.inner("body", |body| {
        body.only(&["opCount", "ops"], &[])?;
        body.all(&["opCount"], |count| count.int().is_some())?;
        body.each("ops", op)
    })
}

fn op(op: &Entries<'_>) -> Checked {
    let (texts, others): (&[&str], &[&str]) = match op.text("type") {
        "SetAttributes" => (&["block"], &["attrs"]),
        "SetKey" => (&["key"], &["value"]),
        "ReplaceBlock" => (&[], &["block"]),
        "MoveBlocks" => (&["parent"], &["blocks", "ref"]),
        "DeleteBlocks" => (&[], &["blocks"]),
        _ => return Err(Unportable::UnknownOp),
    };
    op.only(&[], &[&["type"], texts, others])?;
    op.all(texts, is_text)?;
    attribute_name(op.text("key"))?;
    op.each("attrs", |attr| {
        attr.only(&[], &[&["key", "value"]])?;
        attribute_name(attr.get("key").and_then(|key| key.list()?.next()?.text()).unwrap_or_default())
    })?;
    if others == ["block"] { op.inner("block", content) } else { Ok(()) }
}

fn attribute_name(name: &str) -> Checked {
    require(name.split('.').next() != Some(RESERVED_ATTRIBUTE), Unportable::Value)
}

/// A block, or an annotation. Either may have any keys.
fn linking(part: &Entries<'_>) -> Checked {
    part.all(&["attributes"], |item| item.is_null() || item.map().is_some())?;
    require(is_readable_link(part.text("link")), Unportable::Link)
}

fn content(block: &Entries<'_>) -> Checked {
    block.all(&["iD"], |item| item.is_null() || is_text(item))?;
    linking(block)?;
    block.each("annotations", linking)
}

fn comment_block(block: &Entries<'_>) -> Checked {
    content(block)?;
    citing(block)?;
    block.each("annotations", citing)?;
    block.each("children", comment_block)
}

/// A comment goes along with every push of its document, and so does each resource that it cites, which must be one.
fn citing(part: &Entries<'_>) -> Checked {
    let address = part.text("link").split(['?', '#']).next().unwrap_or_default();
    let Some(rest) = after_scheme(address, "hm") else { return Ok(()) };
    let is_resource = |(host, path): (&str, &str)| {
        let path = percent_decode_str(path).decode_utf8_lossy();
        host == "c" || host.parse::<Principal>().is_ok() && is_url(&path) && has_readable_versions(&path)
    };
    require(host_and_path(rest).is_some_and(is_resource), Unportable::Link)
}

fn reference(blob: &Entries<'_>) -> Checked {
    let filled = ["space", "path", "genesisBlob", "capability", "generation", "visibility"];
    blob.signed_with(&filled, &["heads", "redirect"])?;
    require(blob.get("heads").is_some(), Unportable::EmptyField)?;
    blob.inner("redirect", |to| to.only(&["space", "path", "republish"], &[]))?;
    path(blob)
}

/// A Comment's signature is checked as it is written, so its fields may be empty.
fn comment(blob: &Entries<'_>) -> Checked {
    blob.signed_with(&["threadRoot", "replyParent"], &["id", "space", "path", "version", "body", "visibility"])?;
    blob.all(&["id", "path"], is_text)?;
    record(blob)?;
    path(blob)?;
    blob.each("body", comment_block)
}

fn profile(blob: &Entries<'_>) -> Checked {
    blob.signed_with(&["name", "avatar", "description", "account", "alias"], &[])?;
    let is_own = blob.get("account").map(Item::encoded) == blob.get("signer").map(Item::encoded);
    require(!is_own && blob.text("description").len() != REFUSED_DESCRIPTION_BYTES, Unportable::Value)?;
    let avatar = blob.text("avatar");
    let is_file = after_scheme(avatar, "ipfs").is_some() && is_url(avatar) && is_readable_link(avatar);
    require(avatar.is_empty() || is_file, Unportable::Link)
}

fn contact(blob: &Entries<'_>) -> Checked {
    blob.signed_with(&["id", "account", "subject", "name"], &["subscribe"])?;
    blob.inner("subscribe", |follows| follows.only(&["site", "profile"], &[]))?;
    record(blob)
}

fn record(blob: &Entries<'_>) -> Checked {
    let id = blob.text("id");
    let is_id = id.is_empty()
        || is_common_base(id) && multibase::decode(id).is_ok_and(|(_, bytes)| bytes.len() == RECORD_ID_BYTES);
    require(is_id && blob.get("ts").and_then(Item::int) <= Some(MAX_RECORD_TIME), Unportable::RecordId)
}

/// A Ref's or a Comment's own address is read as a link.
fn path(blob: &Entries<'_>) -> Checked {
    let path = blob.text("path");
    require(is_url(path) && has_readable_versions(path), Unportable::Link)
}

/// Whether a text has no control character, and no `%` that starts no escape.
fn is_url(text: &str) -> bool {
    let is_escape = |rest: &str| rest.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    !text.bytes().any(|byte| byte.is_ascii_control()) && text.split('%').skip(1).all(is_escape)
}

fn after_scheme<'a>(url: &'a str, scheme: &str) -> Option<&'a str> {
    url.split_once(':').filter(|(written, _)| written.eq_ignore_ascii_case(scheme)).map(|(_, rest)| rest)
}

/// Whether each CID that a link's scheme calls for is one.
fn is_readable_link(url: &str) -> bool {
    let address = url.split(['?', '#']).next().unwrap_or_default();
    if let Some(rest) = after_scheme(address, "ipfs") {
        return host_and_path(rest).is_some_and(|(host, _)| is_cid(host));
    }
    match after_scheme(address, "hm").map(host_and_path) {
        Some(Some((host, path))) if host.rsplit('@').next() == Some("c") => is_cid(path),
        Some(_) => has_readable_versions(url),
        None => true,
    }
}

fn host_and_path(rest: &str) -> Option<(&str, &str)> {
    rest.strip_prefix("//").map(|rest| rest.split_once('/').unwrap_or((rest, "")))
}

fn has_readable_versions(url: &str) -> bool {
    let query = url.split('#').next().and_then(|url| url.split_once('?')).map_or("", |(_, query)| query);
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
    let versions = query.split('&').filter_map(|pair| pair.split_once('=')).filter(|(name, _)| decoded(name) == "v");
    versions.map(|(_, version)| decoded(version)).all(|version| version.is_empty() || version.split('.').all(is_cid))
}

fn is_cid(text: &str) -> bool {
    (is_common_base(text) || text.starts_with("Qm")) && parse_cid(text).is_ok()
}

/// Not every multibase is known everywhere.
fn is_common_base(text: &str) -> bool {
    text.starts_with(['b', 'B', 'f', 'F', 'k', 'K', 'u', 'z'])
}
