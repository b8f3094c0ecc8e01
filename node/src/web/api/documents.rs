//! `Resource`, `ResourceMetadata`, `ListChanges`, `Query` and `GetCID`.

use std::{
    cmp::Ordering,
    collections::{HashMap, hash_map::Entry as Slot},
};

use http::StatusCode;
use scrim_proto::{
    Resource,
    blob::{Ipld, version_text},
    block::{DAG_CBOR, parse_cid},
    clients::{self, Address},
    text::excerpt,
};
use scrim_storage::{CommentHead, Depth, Edition, Error as StorageError, Found, RecordId, Shown};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    comments,
    metadata::{self, Extent},
    parameters::{Parameters, resource_at, wrong},
    shapes::{self, Reading, Reply, Veil},
};
use crate::{
    error::Error,
    http::Failure,
    web::order::{Place, Sort, Term},
};

/// The most terms in a sort. There are no more that differ.
const MAX_TERMS: usize = 6;
/// The most blocks and annotations in a document.
const MAX_PARTS: usize = 200_000;
/// The most authors in an entry of a listing, and the most heads: with more, it names no version.
const MAX_LISTED_NAMES: usize = 100;

/// What a document and its entry in a listing have in common.
fn facts(edition: &Edition, veil: Veil, extent: Extent) -> Value {
    let state = &edition.state;
    let genesis = veil.version(&[state.genesis]);
    let names = if extent == Extent::Brief { MAX_LISTED_NAMES } else { usize::MAX };
    json!({
        "version": veil.version(if state.heads.len() <= names { &state.heads } else { &[] }),
        "genesis": genesis,
        "authors": Vec::from_iter(state.authors.iter().take(names).filter_map(|&author| veil.author(author))),
        "metadata": metadata::metadata(&state.content, extent),
        "createTime": veil.time(edition.created),
        "updateTime": veil.time(state.updated),
        // Clients set the generation to a time. As text, it keeps all its digits.
        "generationInfo": {"genesis": genesis, "generation": veil.millis(state.generation).to_string()},
    })
}

fn document(reading: &Reading<'_>, edition: &Edition) -> Result<Value, Failure> {
    let veil = reading.veil(&edition.resource)?;
    let notes = |block: &str| (edition.revision(block).filter(|_| !veil.hides_any()), edition.annotation_keys(block));
    let mut document = facts(edition, veil, Extent::Whole);
    document["account"] = json!(edition.resource.space());
    document["path"] = edition.resource.path().into();
    document["visibility"] = shapes::visibility(edition.state.visibility).into();
    document["content"] = shapes::content(&edition.state.content.blocks(), MAX_PARTS, &notes)?;
    Ok(document)
}

/// A `Resource`'s type, and its further fields.
type Answer = (&'static str, Vec<(&'static str, Value)>);

fn look_up(reading: &Reading<'_>, address: &Address) -> Result<Answer, Failure> {
    let shown = match reading.view.find(&address.resource)? {
        Found::Document(shown) => shown,
        Found::Deleted => return Ok(("tombstone", Vec::new())),
        _ => return comment_at(reading, address),
    };
    if let Some(redirect) = shown.redirect {
        let target = shapes::id_at(&redirect.to, &version_text(&address.version), address.latest);
        return Ok(("redirect", vec![("redirectTarget", target), ("republish", redirect.republish.into())]));
    }
    let earlier = match address.latest || address.version == shown.edition.state.heads {
        true => None,
        false => match reading.view.earlier_edition(&shown.edition, &address.version)? {
            None => return Ok(("not-found", Vec::new())),
            earlier => earlier,
        },
    };
    Ok(("document", vec![("document", document(reading, earlier.as_ref().unwrap_or(&shown.edition))?)]))
}

/// A path of one segment may be the id of one of that account's comments.
fn comment_at(reading: &Reading<'_>, address: &Address) -> Result<Answer, Failure> {
    let id = address.resource.path().trim_start_matches('/').to_owned();
    let record = RecordId { account: address.resource.space(), id };
    let comment = match address.version[..] {
        [version] if !address.latest => reading.view.comment(&version)?.filter(|comment| comment.record() == record),
        _ => reading.view.latest_comment(&record)?,
    };
    Ok(match comment {
        None => ("not-found", Vec::new()),
        Some(comment) if comment.is_deleted() => ("tombstone", Vec::new()),
        Some(comment) => ("comment", vec![("comment", comments::alone(reading, comment)?)]),
    })
}

pub(super) fn resource(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let address: Address = parameters.required("id")?;
    let (kind, fields) = match look_up(reading, &address) {
        Err(Failure::Node(Error::Storage(masked @ StorageError::Masked(_)))) => {
            ("error", vec![("message", masked.to_string().into())])
        }
        answer => answer?,
    };
    let mut id = shapes::id_at(&address.resource, &version_text(&address.version), address.latest);
    id["blockRef"] = json!(address.block);
    Ok(Value::from_iter([("type", kind.into()), ("id", id)].into_iter().chain(fields)).into())
}

pub(super) fn metadata(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let address: Address = parameters.required("id")?;
    let metadata = match reading.view.shown_at(&address.resource)? {
        None => None,
        Some(shown) if address.latest => Some(metadata::metadata(&shown.edition.state.content, Extent::Whole)),
        Some(shown) => {
            let earlier = reading.view.earlier_edition(&shown.edition, &address.version)?;
            earlier.map(|earlier| metadata::metadata(&earlier.state.content, Extent::Whole))
        }
    };
    let id = shapes::id_at(&address.resource, &version_text(&address.version), address.latest);
    Ok(json!({"id": id, "metadata": metadata}).into())
}

pub(super) fn changes(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let resource = parameters.resource("targetId")?;
    let missing = || Failure::new(StatusCode::NOT_FOUND, format!("there is no document at {resource}"));
    let Shown { edition, redirect, .. } = reading.view.shown_at(&resource)?.ok_or_else(missing)?;
    if redirect.is_some() {
        return Ok(json!({"changes": [], "latestVersion": ""}).into());
    }
    if reading.veil(&resource)?.hides_any() {
        return Err(Failure::new(StatusCode::FORBIDDEN, "this site shows a document's history only to its members"));
    }
    let changes = edition.changes.iter().map(|change| {
        let deps = Vec::from_iter(change.deps.iter().map(ToString::to_string));
        json!({"id": change.cid.to_string(), "author": change.author, "deps": deps, "createTime": shapes::time(change.ts)})
    });
    Ok(json!({"changes": Value::from_iter(changes), "latestVersion": version_text(&edition.state.heads)}).into())
}

#[derive(Deserialize)]
struct Include {
    space: String,
    path: Option<String>,
    mode: Mode,
}

#[derive(Deserialize, serde::Serialize, Clone, Copy, PartialEq)]
enum Mode {
    Children,
    AllDescendants,
}

/// A document in a listing.
struct Entry {
    place: Place,
    info: Value,
}

/// The comments on a document, as a listing sums them up.
struct Tally {
    count: usize,
    latest: Option<CommentHead>,
}

/// By where each document is written. Many paths can republish one.
type Tallies = HashMap<Resource, Tally>;

impl Entry {
    fn of(reading: &Reading<'_>, shown: Shown, tallies: &mut Tallies) -> Result<Self, Failure> {
        let Shown { resource, visibility, edition, .. } = &shown;
        let veil = reading.veil(&edition.resource)?;
        let comments = match tallies.entry(edition.resource.clone()) {
            Slot::Occupied(known) => known.into_mut(),
            Slot::Vacant(unknown) => {
                let mut comments = reading.view.comment_heads(&edition.resource)?;
                unknown.insert(Tally { count: comments.len(), latest: comments.pop() })
            }
        };
        let updated = veil.millis(edition.state.updated);
        let mut summary = json!({
            "latestCommentId": "", "commentCount": comments.count, "latestChangeTime": shapes::time(updated), "isUnread": false,
        });
        if let Some(latest) = &comments.latest
            && !veil.hides_any()
            && !reading.veil(&latest.target)?.hides_any()
        {
            summary["latestCommentId"] = latest.record.to_string().into();
            summary["latestCommentTime"] = shapes::time(latest.ts).into();
        }
        let place = Place::of(reading, &shown, comments.latest.as_ref())?;
        let mut info = facts(edition, veil, Extent::Brief);
        info["type"] = "document".into();
        info["id"] = shapes::id(resource);
        info["path"] = json!(shapes::segments(resource));
        info["sortTime"] = info["createTime"].clone();
        info["visibility"] = shapes::visibility(*visibility).into();
        info["breadcrumbs"] = json!([]);
        info["activitySummary"] = summary;
        Ok(Self { place, info })
    }
}

pub(super) fn query(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let includes: Vec<Include> = parameters.json("includes")?.ok_or_else(|| wrong("includes", "it is missing"))?;
    let mut sort: Vec<Sort> = parameters.json("sort")?.unwrap_or_default();
    let limit = parameters.optional::<usize>("limit")?.filter(|&limit| limit > 0).unwrap_or(usize::MAX);
    let [Include { space, path, mode }] = &includes[..] else { return Ok(Value::Null.into()) };
    if sort.len() > MAX_TERMS {
        return Err(wrong("sort", format!("it has at most {MAX_TERMS} terms")));
    }
    if sort.is_empty() {
        sort.push(Sort { term: Some(Term::Updated), reverse: true });
    }
    let top = resource_at("includes", space, path.as_deref().unwrap_or_default())?;
    let depth = if *mode == Mode::Children { Depth::Children } else { Depth::Subtree };
    let mut tallies = Tallies::new();
    let entries = reading.view.documents_below(&top, depth)?.into_iter();
    let entries = entries.map(|shown| Entry::of(reading, shown, &mut tallies));
    let mut entries = entries.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by(|one, other| {
        sort.iter().fold(Ordering::Equal, |order, by| order.then_with(|| one.place.compare(&other.place, by)))
    });
    entries.truncate(limit);

    let types = (0..entries.len()).map(|position| (format!("results.{position}.sortTime"), json!(["Date"]))).collect();
    let mut value = json!({"in": shapes::id(&top), "mode": mode});
    value["results"] = entries.into_iter().map(|entry| entry.info).collect();
    Ok(Reply { value, types })
}

/// A block of another codec than DAG-CBOR comes as its bytes.
pub(super) fn blob(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let text = parameters.text("cid").ok_or_else(|| wrong("cid", "it is missing"))?;
    let cid = parse_cid(text).map_err(|error| wrong("cid", error))?;
    let missing = || Failure::new(StatusCode::NOT_FOUND, format!("there is no blob {}", excerpt(text)));
    let data = reading.view.read(&[cid])?.pop().flatten().ok_or_else(missing)?;
    let value = match cid.codec() {
        DAG_CBOR => clients::decode(&data).map_err(|cause| wrong("cid", cause))?,
        _ => Ipld::Bytes(data.into()),
    };
    Ok(Value::from_iter([("value", clients::dag_json(&value))]).into())
}
