//! Documents in brief: as cards, as a list, or as a table.

use maud::{Markup, html};
use scrim_proto::{Visibility, document::Document};
use scrim_storage::Shown;

use super::{
    context::{Context, Made},
    fields, links, people,
};
use crate::web::order;

/// The most documents in one list.
pub(super) const PAGE: usize = 100;

/// Its cover, or else its first image.
pub(super) fn picture(document: &Document) -> Option<String> {
    let mut images = document.outline().take(32).filter(|block| block.kind == "Image");
    links::file(fields::text(document.attribute("cover"))).or_else(|| images.find_map(|image| links::file(&image.link)))
}

pub(super) fn private_mark(visibility: Visibility) -> Markup {
    html! { @if visibility == Visibility::Private { " " span.mark { "Private" } } }
}

/// The day that a document gives as its own, or else that of its last change.
fn date(context: &Context<'_>, shown: &Shown) -> Made<Markup> {
    let edition = &shown.edition;
    let day = order::stated_time(&edition.state.content).or(context.time_at(&edition.resource, edition.state.updated)?);
    Ok(day.map(fields::day).unwrap_or_default())
}

fn heading(shown: &Shown, href: &str) -> Markup {
    html! {
        a.name href=(href) dir="auto" { (fields::title(&shown.edition.state.content, &shown.resource)) }
        (private_mark(shown.visibility))
    }
}

pub(super) fn card(context: &Context<'_>, shown: &Shown, href: &str) -> Made<Markup> {
    let document = &shown.edition.state.content;
    let description = fields::description(document);
    Ok(html! {
        div.card {
            @if let Some(picture) = picture(document) { img src=(picture) alt="" loading="lazy"; }
            div.about {
                div { (heading(shown, href)) }
                @if !description.is_empty() { p dir="auto" { (description) } }
                (date(context, shown)?)
            }
        }
    })
}

pub(super) fn grid(context: &Context<'_>, documents: &[Shown], columns: u64) -> Made<Markup> {
    Ok(html! {
        ul class={ "cards columns-" (columns.clamp(1, 3)) } {
            @for shown in documents { li { (card(context, shown, &links::page(&context.spaces, &shown.resource))?) } }
        }
    })
}

pub(super) fn list(context: &Context<'_>, documents: &[Shown]) -> Made<Markup> {
    Ok(html! {
        ul.rows {
            @for shown in documents {
                li { div { (heading(shown, &links::page(&context.spaces, &shown.resource))) } (date(context, shown)?) }
            }
        }
    })
}

pub(super) fn table(context: &Context<'_>, documents: &[Shown]) -> Made<Markup> {
    Ok(html! {
        div.scroll tabindex="0" { table {
            thead { tr { th scope="col" { "Title" } th scope="col" { "Authors" } th scope="col" { "Date" } } }
            tbody {
                @for shown in documents {
                    @let veil = context.reading.veil(&shown.edition.resource)?;
                    @let authors = shown.edition.state.authors.iter().filter_map(|&author| veil.author(author));
                    tr {
                        td { (heading(shown, &links::page(&context.spaces, &shown.resource))) }
                        td { (people::all_named(context, &Vec::from_iter(authors.take(3)))?) }
                        td { (date(context, shown)?) }
                    }
                }
            }
        } }
    })
}
