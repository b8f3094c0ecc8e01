//! What crawlers and feed readers ask for. Whoever asks, these name only live public pages.

use std::{cmp::Reverse, collections::BinaryHeap};

use maud::{PreEscaped, html};
use scrim_proto::{Millis, Resource, Visibility};
use scrim_storage::View;

use super::{
    ask::Ask,
    context::{Context, Made},
    fields,
    frame::Masthead,
    people,
    sheet::Sheet,
};
use crate::{
    http::Failure,
    web::{spaces::Spaces, veil::timestamp},
};

const DECLARATION: PreEscaped<&str> = PreEscaped("<?xml version=\"1.0\" encoding=\"utf-8\"?>\n");
const SITEMAP_NAMES: &str = "http://www.sitemaps.org/schemas/sitemap/0.9";
/// A site that has more pages gets an index of several sitemaps.
const SITEMAP_PAGES: usize = 10_000;
const FEED_ENTRIES: usize = 30;
const FEED_AUTHORS: usize = 8;

fn time(ts: Millis) -> String {
    format!("{:.0}", timestamp(ts))
}

pub(super) fn robots(_: View<'_>, ask: &Ask) -> Made<Sheet> {
    let closed = ["/api/", "/hm/sign-in", "/search?", "/*?v=", "/*?versions"];
    let closed = closed.map(|path| format!("Disallow: {path}\n")).concat();
    let text = format!("User-agent: *\nAllow: /hm/style.css\n{closed}\nSitemap: {}/sitemap.xml\n", ask.origin);
    Ok(Sheet::new("text/plain; charset=utf-8", text))
}

/// Visits each public page's address, with the time of its last change if the public is told that.
fn each_page<'a>(view: View<'a>, ask: &Ask, mut visit: impl FnMut(&str, Millis)) -> Made<(View<'a>, Spaces)> {
    let spaces = Spaces::of(&view, ask.within.as_deref(), ask.all_spaces)?;
    let visit = |address: &str, updated| visit(address, if ask.concealed.times { 0 } else { updated });
    Ok((view.as_outsider().each_document(spaces.tops.as_deref(), visit)?, spaces))
}

pub(super) fn sitemap(view: View<'_>, ask: &Ask) -> Made<Sheet> {
    let part = ask.part("page")?;
    let mut pages = Vec::new();
    let mut total = 0_usize;
    let (_, spaces) = each_page(view, ask, |address, updated| {
        if total / SITEMAP_PAGES == part - 1 {
            pages.extend(address.parse::<Resource>().ok().map(|resource| (resource, updated)));
        }
        total += 1;
    })?;
    if pages.is_empty() && part > 1 {
        return Err(Failure::not_found());
    }
    let xml = html! {
        (DECLARATION)
        @if total > SITEMAP_PAGES && ask.get("page").is_none() {
            sitemapindex xmlns=(SITEMAP_NAMES) {
                @for part in 1..=total.div_ceil(SITEMAP_PAGES) {
                    sitemap { loc { (ask.origin) "/sitemap.xml?page=" (part) } }
                }
            }
        } @else {
            urlset xmlns=(SITEMAP_NAMES) {
                @for (resource, updated) in pages {
                    url {
                        loc { (ask.origin) (spaces.path_of(&resource)) } @if updated > 0 { lastmod { (time(updated)) } }
                    } "\n"
                }
            }
        }
    };
    Ok(Sheet::new("application/xml; charset=utf-8", xml.into_string()))
}

/// The pages that changed last.
pub(super) fn feed(view: View<'_>, ask: &Ask) -> Made<Sheet> {
    let mut latest = BinaryHeap::<(Reverse<Millis>, String)>::new();
    let (view, _) = each_page(view, ask, |address, updated| {
        let beats = |(time, last): &(_, String)| (Reverse(updated), address) < (*time, last.as_str());
        if latest.len() < FEED_ENTRIES || latest.peek().is_some_and(beats) {
            latest.push((Reverse(updated), address.to_owned()));
        }
        if latest.len() > FEED_ENTRIES {
            latest.pop();
        }
    })?;
    let context = Context::new(&view, ask)?;
    let mut entries = Vec::new();
    for (Reverse(updated), address) in latest.into_sorted_vec() {
        let shown = address.parse().ok().map(|resource| context.unless_masked(&resource)).transpose()?.flatten();
        entries.extend(shown.filter(|shown| shown.visibility == Visibility::Public).map(|shown| (updated, shown)));
    }
    let name = Masthead::of(&context)?.name;
    let xml = html! {
        (DECLARATION)
        feed xmlns="http://www.w3.org/2005/Atom" {
            id { (ask.origin) "/" }
            title { (name) }
            author { name { (name) } }
            link href={ (ask.origin) "/" } {}
            link rel="self" href={ (ask.origin) "/feed.xml" } {}
            updated { (time(entries.first().map_or(0, |(updated, _)| *updated))) }
            @for (updated, shown) in &entries {
                @let state = &shown.edition.state;
                @let url = format!("{}{}", ask.origin, context.spaces.path_of(&shown.resource));
                "\n" entry {
                    id { (url) }
                    title { (fields::title(&state.content, &shown.resource)) }
                    link href=(url) {}
                    updated { (time(*updated)) }
                    @for &author in state.authors.iter().filter(|_| !ask.concealed.authors).take(FEED_AUTHORS) {
                        author { name { (people::person(&context, author)?.name) } }
                    }
                    summary { (fields::description(&state.content)) }
                }
            }
        }
    };
    Ok(Sheet::new("application/atom+xml; charset=utf-8", xml.into_string()))
}
