//! The list of a document's versions.

use http::StatusCode;
use maud::{Markup, html};
use scrim_storage::Shown;

use super::{
    cards,
    context::{Context, Made},
    fields,
    frame::{Head, frame},
    links, people,
};
use crate::http::Failure;

const PAGE: usize = 100;

pub(super) fn page(context: &Context<'_>, shown: &Shown) -> Made<Markup> {
    let Shown { resource, edition, visibility, .. } = shown;
    if context.reading.veil(&edition.resource)?.hides_any() {
        return Err(Failure::new(StatusCode::FORBIDDEN, "this site shows a document's history only to its members"));
    }
    let title = fields::title(&edition.state.content, resource);
    let path = context.spaces.path_of(resource);
    let part = context.ask.part("page")?;
    // A home document's first Change has no time, and nothing in it.
    let changes = Vec::from_iter(edition.changes.iter().filter(|change| change.ts > 0));
    let main = html! {
        section.sheet {
            nav.crumbs aria-label="Breadcrumbs" { ol { li { a href=(path) { bdi { (title) } } } } }
            h1 { "Versions" (cards::private_mark(*visibility)) }
            ul.rows {
                @for change in changes.iter().skip((part - 1) * PAGE).take(PAGE) {
                    li {
                        div {
                            a.name href=(links::version(&context.spaces, resource, &[change.cid])) {
                                (fields::minute(change.ts))
                            }
                            @if edition.state.heads == [change.cid] { " " span.mark.calm { "Latest" } }
                        }
                        (people::named(context, change.author)?)
                    }
                }
            }
            nav.pager aria-label="More versions" {
                @if part > 1 { a href={ (path) "?versions&page=" (part - 1) } { "Later versions" } }
                @if changes.len() > part * PAGE {
                    a href={ (path) "?versions&page=" (part + 1) } { "Earlier versions" }
                }
            }
        }
    };
    frame(context, &Head { title: format!("Versions of {title}"), at: Some(resource.clone()), ..Head::default() }, main)
}
