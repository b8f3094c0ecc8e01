//! `Query` blocks: the documents below a path, in some order.

use std::collections::HashMap;

use maud::{Markup, html};
use scrim_proto::{
    Resource,
    blob::{Content, Ipld},
};
use scrim_storage::{Depth, Shown};

use super::{
    cards,
    context::{Context, Made},
    fields,
};
use crate::web::order::{Place, Sort, Term};

/// What a document in a list counts as, of a page's room.
const ENTRY_BYTES: usize = 1024;
/// What a comment counts as, where a query sorts by the latest one.
const COMMENT_BYTES: usize = 1024;
/// How many documents are read before they are paid for.
const BATCH: usize = 16;

fn field<'a>(map: Option<&'a Ipld>, key: &str) -> Option<&'a Ipld> {
    if let Some(Ipld::Map(entries)) = map { entries.get(key) } else { None }
}

fn first(list: Option<&Ipld>) -> Option<&Ipld> {
    if let Some(Ipld::List(items)) = list { items.first() } else { None }
}

/// In a block, a time's usual order is the newest first.
fn sort_of(sort: Option<&Ipld>) -> Sort {
    let term = match fields::text(field(sort, "term")) {
        "Title" => Term::Title,
        "Path" => Term::Path,
        "CreateTime" => Term::Created,
        "DisplayTime" => Term::DisplayTime,
        "ActivityTime" => Term::Activity,
        _ => Term::Updated,
    };
    let reversed = fields::flag(field(sort, "reverse")) == Some(true);
    Sort { term: Some(term), reverse: reversed == matches!(term, Term::Title | Term::Path) }
}

/// The path below which a query looks. One that names no space is about the document that has it.
pub(super) fn top_of(query: Option<&Ipld>, at: &Resource) -> Option<Resource> {
    let include = first(field(query, "includes"));
    let path = fields::text(field(include, "path")).trim_matches('/');
    match fields::text(field(include, "space")) {
        "" => Some(at.clone()),
        space => format!("hm://{space}/{path}").parse().ok(),
    }
}

/// The documents below a path, unless they are more, or heavier, than the page may still look at.
fn candidates(context: &Context<'_>, top: &Resource, depth: Depth) -> Made<Option<Vec<Shown>>> {
    let names_in_top = top.path().split('/').count();
    let mut found: Vec<Shown> = Vec::new();
    while context.listed_bytes.left() > 0 {
        let last = found.last().and_then(|last| last.resource.path().splitn(names_in_top + 1, '/').last());
        let batch = context.view().documents_after(top, depth, last.unwrap_or_default(), BATCH)?;
        let weight = batch.iter().map(|shown| shown.edition.weight()).sum();
        if !context.listed_bytes.spend(weight) || !context.listed.spend(batch.len()) {
            break;
        }
        let is_last = batch.len() < BATCH;
        found.extend(batch);
        if is_last {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// The documents that a query gives, unless the page cannot afford it.
fn results(context: &Context<'_>, query: Option<&Ipld>, at: &Resource) -> Made<Option<Vec<Shown>>> {
    let include = first(field(query, "includes"));
    let Some(top) = top_of(query, at) else { return Ok(Some(Vec::new())) };
    let depth = if fields::text(field(include, "mode")) == "AllDescendants" { Depth::Subtree } else { Depth::Children };
    if !context.lookups.spend(1) {
        return Ok(None);
    }
    let Some(found) = candidates(context, &top, depth)? else { return Ok(None) };
    let sort = sort_of(first(field(query, "sort")));
    let mut placed = Vec::new();
    // Many paths can republish one document.
    let mut latest_comments = HashMap::new();
    for shown in found {
        let written_at = &shown.edition.resource;
        if matches!(sort.term, Some(Term::Activity)) && !latest_comments.contains_key(written_at) {
            let mut comments = context.view().comment_heads(written_at)?;
            // Anyone can add these, so they stop only the queries that follow.
            context.listed_bytes.spend(comments.len() * COMMENT_BYTES);
            latest_comments.insert(written_at.clone(), comments.pop());
        }
        let latest = latest_comments.get(written_at).and_then(Option::as_ref);
        placed.push((Place::of(&context.reading, &shown, latest)?, shown));
    }
    placed.sort_by(|(one, _), (other, _)| one.compare(other, &sort));
    let limit = fields::number(field(query, "limit")).filter(|&limit| limit > 0).unwrap_or(u64::MAX);
    Ok(Some(placed.into_iter().map(|(_, shown)| shown).take(limit.try_into().unwrap_or(usize::MAX)).collect()))
}

pub(super) fn query(context: &Context<'_>, block: &Content, at: &Resource) -> Made<Markup> {
    let found = results(context, block.attributes.get("query"), at)?;
    let Some(all) = found.filter(|all| context.room.spend(all.len().min(cards::PAGE) * ENTRY_BYTES)) else {
        return Ok(html! { p.absent { "This list is too long to show here." } });
    };
    let documents = &all[..all.len().min(cards::PAGE)];
    let columns = fields::number(block.attributes.get("columnCount")).unwrap_or(3);
    let has_banner = fields::flag(block.attributes.get("banner")) == Some(true);
    Ok(html! {
        @match fields::attribute(block, "style") {
            _ if documents.is_empty() => { p.absent { "There are no pages in this list." } }
            "List" => { (cards::list(context, documents)?) }
            "Table" => { (cards::table(context, documents)?) }
            _ if has_banner => {
                (cards::grid(context, &documents[..1], 1)?)
                (cards::grid(context, &documents[1..], columns)?)
            }
            _ => { (cards::grid(context, documents, columns)?) }
        }
        @if all.len() > documents.len() { p.absent { "These are the first " (documents.len()) " of " (all.len()) "." } }
    })
}
