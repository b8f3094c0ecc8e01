//! `Comment`, `ListComments`, `ListDiscussions`, `ListCitations` and `InteractionSummary`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use http::StatusCode;
use scrim_proto::{Cid, Principal, Resource, blob::Comment, block::parse_cid, clients::Address, text::excerpt};
use scrim_storage::{Citation, Citer, CommentState, Depth, RecordId, Remark, Thread};
use serde_json::{Value, json};

use super::{
    metadata::is_plain_key,
    parameters::{BARE, Parameters, wrong},
    shapes::{self, Reading, Reply},
};
use crate::http::Failure;

/// The most blocks and annotations in a comment. No list has one with nearly so many.
const MAX_PARTS: usize = 10_000;

/// The id under which the reader is shown each comment of a listing.
type Names = HashMap<RecordId, String>;

fn shape(reading: &Reading<'_>, remark: &Remark, names: &Names) -> Result<Value, Failure> {
    let CommentState { cid, author, ts, content, .. } = &remark.comment;
    let veil = reading.veil(&content.target)?;
    let name = |record: &Option<RecordId>| match record {
        Some(record) if names.contains_key(record) => names[record].clone(),
        Some(record) if !veil.hides_any() => record.to_string(),
        _ => String::new(),
    };
    let notes = |block: &str| (None, remark.annotation_keys.get(block).map_or(&[][..], Vec::as_slice));
    let mut comment = json!({
        "id": veil.record(&remark.comment.record(), cid),
        "version": veil.version(&[*cid]),
        "author": veil.author_text(*author),
        "targetAccount": content.target.space(),
        "targetPath": content.target.path(),
        "targetVersion": veil.version(&content.version),
        "replyParent": name(&remark.parent),
        "replyParentVersion": veil.version(content.reply_parent.or(content.thread_root).as_slice()),
        "threadRoot": name(&remark.root),
        "threadRootVersion": veil.version(content.thread_root.as_slice()),
        "createTime": veil.time(remark.created),
        "updateTime": veil.time(*ts),
        "visibility": shapes::visibility(content.visibility),
    });
    comment["content"] = shapes::content(&content.body, MAX_PARTS, &notes)?;
    Ok(comment)
}

/// A comment outside a listing.
pub(super) fn alone(reading: &Reading<'_>, comment: CommentState) -> Result<Value, Failure> {
    let mut remark = reading.view.remark(comment)?;
    veil_elsewhere(reading, &mut remark)?;
    shape(reading, &remark, &Names::new())
}

/// Anyone can write a reply at a path of their own, where nothing is concealed from them. It must not name the
/// author of a comment that is written where that is concealed.
fn veil_elsewhere(reading: &Reading<'_>, remark: &mut Remark) -> Result<(), Failure> {
    if reading.concealed == Default::default() {
        return Ok(());
    }
    let Comment { thread_root, reply_parent, .. } = remark.comment.content;
    for (record, version) in [(&mut remark.parent, reply_parent.or(thread_root)), (&mut remark.root, thread_root)] {
        let answered = version.map(|version| reading.view.comment_head(&version)).transpose()?.flatten();
        if answered.map_or(Ok(true), |answered| reading.veil(&answered.target).map(shapes::Veil::hides_any))? {
            *record = None;
        }
    }
    Ok(())
}

pub(super) fn comment(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let text = parameters.text(BARE).ok_or_else(|| wrong(BARE, "it is missing"))?;
    let comment = match text.trim_start_matches("hm://").split_once('/') {
        Some((account, id)) => {
            let account = account.parse().map_err(|error| wrong(BARE, error))?;
            reading.view.latest_comment(&RecordId { account, id: id.to_owned() })?
        }
        None => reading.view.comment(&parse_cid(text).map_err(|error| wrong(BARE, error))?)?,
    };
    let missing = || Failure::new(StatusCode::NOT_FOUND, format!("there is no comment {}", excerpt(text)));
    Ok(alone(reading, comment.filter(|comment| !comment.is_deleted()).ok_or_else(missing)?)?.into())
}

/// The comments on a document, as one reader is shown them.
struct Listing {
    remarks: Vec<Remark>,
    names: Names,
    /// If so, their order is that of their names.
    timeless: bool,
}

impl Listing {
    fn of(reading: &Reading<'_>, parameters: &Parameters) -> Result<Self, Failure> {
        let mut remarks = reading.view.remarks(&parameters.resource("targetId")?)?;
        let (mut names, mut timeless) = (Names::new(), false);
        for Remark { comment, .. } in &remarks {
            let veil = reading.veil(&comment.content.target)?;
            timeless |= veil.hides_times();
            names.insert(comment.record(), veil.record(&comment.record(), &comment.cid));
        }
        for remark in &mut remarks {
            if remark.parent.iter().chain(&remark.root).any(|record| !names.contains_key(record)) {
                veil_elsewhere(reading, remark)?;
            }
        }
        if timeless {
            remarks.sort_by_cached_key(|remark| shapes::stand_in(&remark.comment.cid));
        }
        Ok(Self { remarks, names, timeless })
    }

    fn shapes(&self, reading: &Reading<'_>, remarks: &[Remark]) -> Result<Value, Failure> {
        remarks.iter().map(|remark| shape(reading, remark, &self.names)).collect()
    }

    fn authors(&self, reading: &Reading<'_>) -> Result<Value, Failure> {
        let mut authors = BTreeSet::new();
        for Remark { comment, .. } in &self.remarks {
            authors.extend(reading.veil(&comment.content.target)?.author(comment.author));
        }
        Ok(reading.metas(authors)?.into_iter().map(|(author, meta)| (author.to_string(), meta)).collect())
    }
}

pub(super) fn list(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let listing = Listing::of(reading, parameters)?;
    let comments = listing.shapes(reading, &listing.remarks)?;
    Ok(Value::from_iter([("comments", comments), ("authors", listing.authors(reading)?)]).into())
}

pub(super) fn discussions(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let listing = Listing::of(reading, parameters)?;
    let named = |wanted: &str| listing.names.iter().find(|(_, name)| *name == wanted).map(|(record, _)| record);
    let mut threads = match parameters.text("commentId").map(named) {
        Some(None) => Vec::new(),
        under => Thread::all(&listing.remarks, under.flatten()),
    };
    let first = |thread: &Thread| thread.comments.first().map(|first| listing.names[&first.comment.record()].clone());
    if listing.timeless {
        threads.sort_by_cached_key(|thread| thread.comments.first().map(|first| shapes::stand_in(&first.comment.cid)));
    }
    let group = |thread: &Thread| {
        let id = first(thread).unwrap_or_default();
        let mut group = json!({"type": "commentGroup", "id": id, "moreCommentsCount": thread.more});
        group["comments"] = listing.shapes(reading, &thread.comments)?;
        Ok(group)
    };
    let groups = threads.iter().map(group).collect::<Result<Value, Failure>>()?;
    let fields = [("discussions", groups), ("authors", listing.authors(reading)?), ("citingDiscussions", json!([]))];
    Ok(Value::from_iter(fields).into())
}

fn citation(reading: &Reading<'_>, target: &Resource, citation: &Citation) -> Result<Value, Failure> {
    let veil = reading.veil(&citation.resource)?;
    let mut shape = match &citation.citer {
        Citer::Comment(record) => json!({
            "source": format!("hm://{}", veil.record(record, &citation.cid)),
            "sourceType": "Comment",
            "sourceDocument": citation.resource,
        }),
        _ => json!({"source": citation.resource, "sourceType": "Ref"}),
    };
    shape["sourceContext"] = citation.block.clone().unwrap_or_default().into();
    shape["target"] = json!(target);
    shape["targetVersion"] = veil.version(&citation.version).into();
    shape["targetFragment"] = citation.fragment.as_str().into();
    shape["isExactVersion"] = citation.exact.into();
    if !veil.hides_any() {
        let Citation { cid, author, ts, .. } = citation;
        shape["sourceBlob"] = json!({"cid": Cid::to_string(cid), "author": author, "createTime": shapes::time(*ts)});
    }
    Ok(shape)
}

pub(super) fn citations(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let target = parameters.resource("targetId")?;
    let citations = reading.view.citations(&target)?;
    let mut citations = citations.iter().map(|each| citation(reading, &target, each)).collect::<Result<Vec<_>, _>>()?;
    // The order follows from what is shown, and not from a concealed author.
    citations.sort_by_cached_key(Value::to_string);
    Ok(Value::from_iter([("citations", citations)]).into())
}

/// The distinct documents and comments that cite something.
#[derive(Default)]
struct Sources<'a> {
    documents: BTreeSet<&'a Resource>,
    comments: BTreeSet<&'a RecordId>,
}

impl<'a> Sources<'a> {
    fn add(&mut self, citation: &'a Citation) {
        match &citation.citer {
            Citer::Comment(record) => self.comments.insert(record),
            _ => self.documents.insert(&citation.resource),
        };
    }

    fn counts(&self) -> Value {
        json!({"citations": self.documents.len(), "comments": self.comments.len()})
    }
}

pub(super) fn summary(reading: &Reading<'_>, parameters: &Parameters) -> Result<Reply, Failure> {
    let resource = parameters.resource("id")?;
    let changes = reading.view.shown_at(&resource)?.map_or(0, |shown| shown.edition.changes.len());
    let citations = reading.view.citations(&resource)?;
    let mut whole = Sources::default();
    let mut blocks: BTreeMap<&str, Sources<'_>> = BTreeMap::new();
    let mut authors: BTreeSet<Principal> = BTreeSet::new();
    for citation in &citations {
        whole.add(citation);
        if let Some(block) = Address::block_of(&citation.fragment).filter(|block| is_plain_key(block)) {
            blocks.entry(block).or_default().add(citation);
        }
        if citation.citer != Citer::Document {
            authors.extend(reading.veil(&citation.resource)?.author(citation.author));
        }
    }
    let mut summary = whole.counts();
    summary["changes"] = changes.into();
    summary["children"] = reading.view.documents_below(&resource, Depth::Children)?.len().into();
    summary["authorUids"] = json!(authors);
    summary["blocks"] = blocks.iter().map(|(block, sources)| (*block, sources.counts())).collect();
    Ok(summary.into())
}
