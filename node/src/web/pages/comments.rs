//! A document's comments, each under the one that it answers.

use std::collections::HashMap;

use maud::{Markup, html};
use scrim_storage::{CommentState, RecordId, Remark, Shown};

use super::{
    blocks::{self, Layout},
    cards,
    context::{Context, Made},
    fields, links, people,
    scope::{Scope, Step},
};
use crate::web::veil::stand_in;

/// The most comments on one page. Each has its own bytes, embeds and mentions, so that none takes another's.
const PAGE: usize = 100;
const COMMENT_BYTES: usize = 32 << 10;
const COMMENT_LOOKUPS: usize = 16;
/// Deeper replies are indented no further.
const MAX_INDENT: usize = 4;

struct Placed<'a> {
    remark: &'a Remark,
    answers: Option<&'a Remark>,
    depth: usize,
}

/// Each comment before its replies, in the order given. A reply to one that is not here goes under its thread's first.
fn threaded(remarks: &[Remark]) -> Vec<Placed<'_>> {
    let positions: HashMap<RecordId, usize> =
        remarks.iter().enumerate().map(|(position, remark)| (remark.comment.record(), position)).collect();
    let parent_of = |position: usize| {
        let Remark { parent, root, .. } = &remarks[position];
        parent.iter().chain(root).filter_map(|record| positions.get(record).copied()).find(|&above| above != position)
    };
    let parents = Vec::from_iter((0..remarks.len()).map(parent_of));
    let mut replies = vec![Vec::new(); remarks.len()];
    for (position, parent) in parents.iter().enumerate() {
        parent.iter().for_each(|&parent| replies[parent].push(position));
    }
    let mut placed = Vec::new();
    let mut seen = vec![false; remarks.len()];
    // An edit can make two comments answer each other. Those come last.
    for top in (0..remarks.len()).filter(|&position| parents[position].is_none()).chain(0..remarks.len()) {
        let mut pending = vec![(top, 0)];
        while let Some((position, depth)) = pending.pop() {
            if !std::mem::replace(&mut seen[position], true) {
                let answers = parents[position].map(|parent| &remarks[parent]);
                placed.push(Placed { remark: &remarks[position], answers, depth });
                pending.extend(replies[position].iter().rev().map(|&reply| (reply, depth + 1)));
            }
        }
    }
    placed
}

/// A comment's id in a page.
pub(super) fn anchor(context: &Context<'_>, comment: &CommentState) -> Made<String> {
    Ok(context.reading.veil(&comment.content.target)?.record(&comment.record(), &comment.cid).replace('/', "."))
}

fn comment(context: &Context<'_>, on: &Shown, trail: &[Step], placed: &Placed<'_>) -> Made<Markup> {
    let Placed { remark, answers, depth } = placed;
    let author_of = |remark: &Remark| -> Made<_> {
        Ok(context.reading.veil(&remark.comment.content.target)?.author(remark.comment.author))
    };
    let CommentState { content, ts, .. } = &remark.comment;
    let id = anchor(context, &remark.comment)?;
    let written = context.time_at(&content.target, remark.created)?;
    context.room.renew(COMMENT_BYTES);
    context.lookups.renew(COMMENT_LOOKUPS);
    Ok(html! {
        article class={ "comment depth-" (depth.min(&MAX_INDENT)) } id=(id) {
            header {
                @if let Some(author) = author_of(remark)? {
                    (people::named(context, author)?)
                    // Anyone can take an author's name and picture, but not this.
                    @if on.edition.state.authors.contains(&author) { " " span.mark.calm { "Author" } }
                } @else {
                    span { "Someone" }
                }
                @if let Some(answered) = answers.map(author_of).transpose()?.flatten() {
                    " " span { "to " bdi { (people::person(context, answered)?.name) } }
                }
                " " a href=(links::fragment(&id)) { @if let Some(ts) = written { (fields::day(ts)) } @else { "Link" } }
                @if written.is_some_and(|written| written != *ts) { " " span { "edited" } }
                (cards::private_mark(content.visibility))
            }
            div.prose { (blocks::body(context, &Scope::of_comment(remark, trail), &content.body, &Layout::default())?) }
        }
    })
}

pub(super) fn section(context: &Context<'_>, on: &Shown, trail: &[Step]) -> Made<Markup> {
    let mut remarks = context.view().remarks(&on.resource)?;
    let mut is_timeless = false;
    for remark in &remarks {
        is_timeless |= context.reading.veil(&remark.comment.content.target)?.hides_times();
    }
    if is_timeless {
        remarks.sort_by_cached_key(|remark| stand_in(&remark.comment.cid));
    }
    let part = context.ask.part("comments")?;
    let path = context.spaces.path_of(&on.resource);
    Ok(html! {
        @if !remarks.is_empty() {
            section.more.comments id=":comments" {
                h2 { (fields::counted(remarks.len(), "comment")) }
                @for placed in threaded(&remarks).iter().skip((part - 1) * PAGE).take(PAGE) {
                    (comment(context, on, trail, placed)?)
                }
                @if remarks.len() > PAGE {
                    nav.pager aria-label="More comments" {
                        @if part > 1 { a href={ (path) "?comments=" (part - 1) "#:comments" } { "Earlier comments" } }
                        @if remarks.len() > part * PAGE {
                            a href={ (path) "?comments=" (part + 1) "#:comments" } { "Later comments" }
                        }
                    }
                }
            }
        }
    })
}
