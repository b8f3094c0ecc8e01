//! The search page.

use maud::{Markup, html};
use scrim_proto::block::parse_cid;
use scrim_storage::{Hit, HitKind, Hits};

use super::{
    cards, comments,
    context::{Context, Made},
    fields,
    frame::{Head, frame},
    links,
};
use crate::web::spaces::escaped;

/// A text with the query's words marked.
fn marked(text: &str, query: &str) -> Markup {
    let words = Vec::from_iter(query.split(|char: char| !char.is_alphanumeric()).map(str::to_lowercase));
    html! {
        @for piece in text.split_inclusive(|char: char| !char.is_alphanumeric()) {
            @let word = piece.trim_end_matches(|char: char| !char.is_alphanumeric());
            @if !word.is_empty() && words.contains(&word.to_lowercase()) {
                mark { (word) } (&piece[word.len()..])
            } @else {
                (piece)
            }
        }
    }
}

fn href(context: &Context<'_>, hit: &Hit) -> Made<String> {
    let page = links::page(&context.spaces, &hit.resource);
    if let Some(cid) = hit.comment.as_deref().and_then(|cid| parse_cid(cid).ok())
        && context.view().readable(&[cid])? == [true]
        && let Some(comment) = context.view().comment(&cid)?
    {
        return Ok(page + &links::fragment(&comments::anchor(context, &comment)?));
    }
    Ok(page)
}

pub(super) fn page(context: &Context<'_>, hits: &Hits) -> Made<Markup> {
    let asked = context.ask.get("q").unwrap_or_default();
    let query = fields::line(asked, fields::NAME_CHARS);
    let main = html! {
        section.sheet {
            h1 { "Search" }
            form.query action="/search" {
                input type="search" name="q" value=(query) aria-label="Words to search for" autofocus[query.is_empty()];
                button.button { "Search" }
            }
            @if !query.is_empty() {
                p.count role="status" {
                    @if hits.total == 0 {
                        "No page has all of these words."
                    } @else {
                        (fields::counted(hits.total as usize, "result"))
                    }
                }
            }
            ol.results {
                @for hit in &hits.results {
                    li {
                        a.name href=(href(context, hit)?) dir="auto" {
                            @if hit.kind == HitKind::Comment { "A comment on " }
                            (fields::title_or_path(&hit.title, &hit.resource))
                        }
                        (cards::private_mark(hit.visibility))
                        @if let Some(snippet) = &hit.snippet { p dir="auto" { (marked(snippet, &query)) } }
                        @if let Some(ts) = hit.updated.filter(|&ts| ts > 0) { (fields::day(ts)) }
                    }
                }
            }
            @if let Some(next) = &hits.next {
                nav.pager aria-label="More results" {
                    a href={ "/search?q=" (escaped(asked)) "&page=" (escaped(next)) } { "More results" }
                }
            }
        }
    };
    let title = if query.is_empty() { "Search".into() } else { format!("Search for {query}") };
    frame(context, &Head { title, ..Head::default() }, main)
}
