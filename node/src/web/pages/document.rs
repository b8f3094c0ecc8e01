//! A document's page.

use http::StatusCode;
use maud::{Markup, html};
use scrim_proto::{
    Resource, Visibility,
    blob::{Content, Redirect},
    clients::Address,
};
use scrim_storage::{Depth, Edition, Shown};

use super::{
    anchors::Anchors,
    blocks::{self, Layout},
    cards, comments,
    context::{Context, Made},
    detours, fields,
    frame::{Head, Preview, frame},
    links, people, queries,
    scope::{Scope, Source, Step},
    sheet::Sheet,
    versions,
};
use crate::{
    http::Failure,
    web::{order, spaces::escaped},
};

const MAX_CRUMBS: usize = 8;
const OUTLINE_ENTRIES: std::ops::RangeInclusive<usize> = 3..=60;

/// What is at the path that was asked for.
pub(super) fn sheet(context: &Context<'_>) -> Made<Sheet> {
    let Context { ask, spaces, .. } = context;
    // A host that serves only part of a space has nothing at that space's root.
    if let Some(front) = spaces.front.as_ref().filter(|front| ask.path == "/" && !front.path().is_empty()) {
        return Ok(Sheet::redirect(StatusCode::FOUND, spaces.path_of(front)));
    }
    let resource = spaces.resource_at(&ask.path).ok_or_else(Failure::not_found)?;
    let shown = if spaces.shows(&resource) { context.view().shown_at(&resource)? } else { None };
    let Some(shown) = shown else {
        let page = detours::from(context, &resource)?.ok_or_else(Failure::not_found)?;
        return Ok(Sheet::redirect(StatusCode::FOUND, page));
    };
    if let Some(Redirect { to, republish: false }) = &shown.redirect
        && spaces.shows(to)
    {
        return Ok(Sheet::redirect(StatusCode::MOVED_PERMANENTLY, spaces.path_of(to) + &ask.query()));
    }
    if ask.get("versions").is_some() {
        return versions::page(context, &shown).map(Sheet::page);
    }
    let heads = Address::heads(ask.get("v").unwrap_or_default()).map_err(Failure::bad_request)?;
    if heads.is_empty() || heads == shown.edition.state.heads || ask.get("l").is_some() {
        return page(context, &shown, None).map(Sheet::page);
    }
    let earlier = context.view().earlier_edition(&shown.edition, &heads)?.ok_or_else(Failure::not_found)?;
    page(context, &shown, Some(&earlier)).map(Sheet::page)
}

fn page(context: &Context<'_>, shown: &Shown, earlier: Option<&Edition>) -> Made<Markup> {
    let edition = earlier.unwrap_or(&shown.edition);
    let document = &edition.state.content;
    let title = fields::title(document, &shown.resource);
    let path = context.spaces.path_of(&shown.resource);
    let file = |key| links::file(fields::text(document.attribute(key)));
    let is_on = |key| fields::flag(document.attribute(key)) != Some(false);
    let summary = fields::summary(document);

    let content = document.blocks();
    let anchors = Anchors::of(&content);
    let trail = [Step { resource: shown.resource.clone(), block: None }];
    let scope = Scope {
        source: Source::Document(edition),
        level: 2,
        depth: 0,
        own: Some(&anchors),
        in_comment: false,
        trail: &trail,
    };
    let layout = Layout { kind: fields::text(document.attribute("childrenType")), ..Layout::default() };
    let width = match fields::text(document.attribute("contentWidth")) {
        "S" => " narrow",
        "L" => " wide",
        _ => "",
    };
    let mut queries =
        document.outline().filter(|block| block.kind == "Query").map(|block| block.attributes.get("query"));
    let lists_itself = queries.any(|query| queries::top_of(query, &edition.resource).as_ref() == Some(&shown.resource));

    let main = html! {
        @if let Some(cover) = file("cover") { img.cover src=(cover) alt=""; }
        article class={ "sheet" (width) } {
            header.title {
                (breadcrumbs(context, &shown.resource)?)
                @if shown.visibility == Visibility::Private { (readers(context, shown)?) }
                @if earlier.is_some() {
                    p.banner { "This is an earlier version. " a href=(path) { "Read the latest" } "." }
                }
                @if let Some(icon) = file("icon") { img.icon src=(icon) alt=""; }
                h1 dir="auto" { (title) }
                @if !summary.is_empty() { p.summary dir="auto" { (summary) } }
                (byline(context, shown, edition, &path)?)
            }
            @if is_on("showOutline") { (outline(&scope, &content)) }
            div.prose { (blocks::body(context, &scope, &content, &layout)?) }
            @if !lists_itself { (children(context, &shown.resource)?) }
            @if is_on("showActivity") { (comments::section(context, shown, &trail)?) }
        }
    };
    let preview = (shown.visibility == Visibility::Public && earlier.is_none()).then(|| Preview {
        path,
        description: fields::description(document),
        image: cards::picture(document).or_else(|| file("icon")),
    });
    frame(context, &Head { title, at: Some(shown.resource.clone()), preview }, main)
}

/// The nearest documents above one. A name that has no page for this visitor leads to the list of those below it.
fn breadcrumbs(context: &Context<'_>, resource: &Resource) -> Made<Markup> {
    let path = resource.path();
    let above = path.rmatch_indices('/').filter_map(|(end, _)| Resource::new(resource.space(), &path[..end]).ok());
    let above = Vec::from_iter(above.filter(|above| context.spaces.shows(above)).take(MAX_CRUMBS));
    Ok(html! {
        @if !above.is_empty() {
            nav.crumbs aria-label="Breadcrumbs" { ol {
                @for resource in above.iter().rev() {
                    li {
                        @let shown = context.unless_masked(resource)?;
                        @let title = shown.as_ref().map_or("", |shown| shown.edition.state.content.title());
                        a href=(context.spaces.path_of(resource)) { bdi { (fields::title_or_path(title, resource)) } }
                    }
                }
            } }
        }
    })
}

/// Who may read a private page: the owner of the space that keeps it private, and those whose grants cover it.
fn readers(context: &Context<'_>, Shown { resource, edition, .. }: &Shown) -> Made<Markup> {
    let kept_at = if edition.state.visibility == Visibility::Private { &edition.resource } else { resource };
    let mut readers = Vec::from_iter(context.view().grants_at(kept_at)?.into_iter().map(|grant| grant.delegate));
    readers.retain(|&reader| reader != kept_at.space());
    readers.sort_unstable();
    readers.dedup();
    readers.insert(0, kept_at.space());
    // A grant above a collection does not exist under its host, yet it opens the page.
    let home = Resource::home(kept_at.space());
    let knows_every_grant = context.ask.within.as_ref().is_none_or(|tops| tops.contains(&home));
    Ok(html! {
        aside.banner.private aria-label="Who can read this" {
            strong {
                "This page is private."
            } " It can be read by " span.people {
                (people::all_named(context, &readers)?)
            }
            "and their devices"
            @if !knows_every_grant { ", and by the members of the wider space, who are not named here" }
            ". The space's site holds it too."
        }
    })
}

fn byline(context: &Context<'_>, shown: &Shown, edition: &Edition, path: &str) -> Made<Markup> {
    let document = &edition.state.content;
    let veil = context.reading.veil(&edition.resource)?;
    let authors = Vec::from_iter(edition.state.authors.iter().filter_map(|&author| veil.author(author)));
    let stated_author = fields::line(fields::text(document.attribute("displayAuthor")), fields::NAME_CHARS);
    let published = order::stated_time(document).or(context.time_at(&edition.resource, edition.created)?);
    let is_another_day = |ts: &i64| published.is_none_or(|published| ts / 86_400_000 > published / 86_400_000);
    let updated = context.time_at(&edition.resource, edition.state.updated)?.filter(is_another_day);
    let versions = shown.edition.changes.iter().filter(|change| change.ts > 0).count();
    Ok(html! {
        div.byline {
            span.people {
                @if stated_author.is_empty() {
                    (people::all_named(context, &authors)?)
                } @else {
                    span.person { bdi { (stated_author) } }
                }
            }
            @if let Some(ts) = published { " " (fields::day(ts)) }
            @if let Some(ts) = updated { " " span { "Updated " (fields::day(ts)) } }
            @if versions > 1 && !veil.hides_any() {
                " " a href={ (path) "?versions" } rel="nofollow" { (versions) " versions" }
            }
        }
    })
}

/// The headings of the first two levels, and whether each is of the second.
fn headings<'a>(scope: &Scope<'_>, blocks: &'a [Content], found: &mut Vec<(&'a Content, bool)>) {
    for block in blocks {
        if block.kind == "Heading"
            && !block.text.is_empty()
            && scope.anchor(block).is_some()
            && scope.level_of(block) <= 3
        {
            found.push((block, scope.level_of(block) == 3));
        }
        headings(&scope.inside(block), &block.children, found);
    }
}

fn outline(scope: &Scope<'_>, blocks: &[Content]) -> Markup {
    let mut entries = Vec::new();
    headings(scope, blocks, &mut entries);
    if entries.len() > *OUTLINE_ENTRIES.end() {
        entries.retain(|(_, is_minor)| !is_minor);
        entries.truncate(*OUTLINE_ENTRIES.end());
    }
    html! {
        @if OUTLINE_ENTRIES.contains(&entries.len()) {
            nav.outline aria-labelledby=":outline" { div {
                p id=":outline" { "On this page" }
                ol {
                    @for (heading, is_minor) in entries {
                        li.minor[is_minor] {
                            a href=(links::fragment(&heading.id)) dir="auto" { (fields::line(&heading.text, 80)) }
                        }
                    }
                }
            } }
        }
    }
}

/// The documents directly below a path, whether or not one is at it.
pub(super) fn children(context: &Context<'_>, resource: &Resource) -> Made<Markup> {
    let path = context.spaces.path_of(resource);
    let after = context.ask.get("after").unwrap_or_default();
    let mut children = context.view().documents_after(resource, Depth::Children, after, cards::PAGE + 1)?;
    let has_more = children.len() > cards::PAGE;
    children.truncate(cards::PAGE);
    let last = children.last().filter(|_| has_more).and_then(|last| last.resource.path().rsplit('/').next());
    Ok(html! {
        @if !children.is_empty() {
            section.more id=":pages" {
                h2 { "In this section" }
                @if children.len() <= 12 {
                    (cards::grid(context, &children, 2)?)
                } @else {
                    (cards::list(context, &children)?)
                }
                @if let Some(last) = last {
                    nav.pager aria-label="More pages" {
                        a href={ (path) "?after=" (escaped(last)) "#:pages" } { "More pages" }
                    }
                }
            }
        }
    })
}
