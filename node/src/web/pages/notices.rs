//! The pages that stand where there is no document to show. None repeats an address that leads nowhere.

use std::collections::BTreeSet;

use http::StatusCode;
use maud::{Markup, html};
use scrim_storage::{Depth, Masked};

use super::{
    cards,
    context::{Context, Made},
    document, fields,
    frame::{Head, frame},
};

/// A short page with a title.
pub(super) fn notice(context: &Context<'_>, title: &str, body: Markup) -> Made<Markup> {
    let main = html! { section.sheet.notice { h1 { (title) } (body) } };
    frame(context, &Head { title: title.into(), ..Head::default() }, main)
}

pub(super) fn masked(context: &Context<'_>, masked: &[Masked]) -> Made<Markup> {
    let requests = BTreeSet::from_iter(masked.iter().map(|masked| masked.mask));
    let body = html! {
        p { "The operator of this site has taken it down, under:" }
        ul { @for mask in requests { li { "request " code { (mask.id) } " (" (mask.state.name()) ")" } } }
    };
    notice(context, "This page is withheld", body)
}

pub(super) fn refused(context: &Context<'_>, status: StatusCode, cause: &str) -> Made<Markup> {
    if status != StatusCode::NOT_FOUND {
        let mut letters = cause.trim().chars();
        let sentence: String = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
        return notice(context, "That did not work", html! { p { (sentence) "." } });
    }
    if context.ask.path == "/" {
        return without_front_page(context);
    }
    // A folder of notes need not have an index.
    if let Some(folder) = context.spaces.resource_at(&context.ask.path).filter(|folder| context.spaces.shows(folder)) {
        let pages = document::children(context, &folder)?;
        if !pages.0.is_empty() {
            return notice(context, &fields::title_or_path("", &folder), pages);
        }
    }
    let body = html! {
        p { "The address may be wrong, or the page may have been removed." }
        @if context.ask.signed_in.is_none() {
            p { "If you are a member and were sent a private page, " a href="/hm/sign-in" { "sign in" } " first." }
        }
        p { a.button href="/" { "Go to the front page" } }
    };
    notice(context, "There is no page here", body)
}

/// Until a site has a home document, its root leads to what it does have.
fn without_front_page(context: &Context<'_>) -> Made<Markup> {
    let mut pages = Vec::new();
    for top in context.spaces.tops.iter().flatten().take(cards::PAGE) {
        match context.unless_masked(top)? {
            Some(home) => pages.push(home),
            None => pages.extend(context.view().documents_after(
                top,
                Depth::Children,
                "",
                cards::PAGE.saturating_sub(pages.len()),
            )?),
        }
    }
    let body = html! {
        @if pages.is_empty() { p { "Nothing is published here yet." } } @else { (cards::grid(context, &pages, 2)?) }
    };
    notice(context, "This site has no front page", body)
}
