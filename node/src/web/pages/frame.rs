//! What is round every page: its head, the site's bar, and the foot.

use std::sync::LazyLock;

use maud::{DOCTYPE, Markup, html};
use scrim_proto::{Resource, blob::Content, block::sha256};
use scrim_storage::Depth;

use super::{
    context::{Context, Made},
    fields, links, people,
};

pub(super) const STYLE: &str = include_str!("style.css");
/// It names the style's content, so that a browser may keep it for good.
pub(super) static STYLE_VERSION: LazyLock<String> =
    LazyLock::new(|| data_encoding::HEXLOWER.encode(&sha256(STYLE.as_bytes())[..6]));

const PLAIN_ICON: &str = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 8 8'%3E\
                          %3Crect width='8' height='8' rx='2' fill='%230b6b66'/%3E%3C/svg%3E";
const MAX_MENU_ITEMS: usize = 6;

/// What a page says of itself.
#[derive(Default)]
pub(super) struct Head {
    pub(super) title: String,
    /// The document that it is about, for the menu.
    pub(super) at: Option<Resource>,
    /// Only a page that has this is for search engines and previews.
    pub(super) preview: Option<Preview>,
}

pub(super) struct Preview {
    pub(super) path: String,
    pub(super) description: String,
    pub(super) image: Option<String>,
}

/// The site's name, icon and menu, which its front page gives.
pub(super) struct Masthead {
    pub(super) name: String,
    icon: Option<String>,
    menu: Vec<MenuItem>,
}

struct MenuItem {
    label: String,
    href: String,
    resource: Option<Resource>,
}

impl Masthead {
    pub(super) fn of(context: &Context<'_>) -> Made<Self> {
        let host = context.ask.origin.split_once("://").map_or("Scrim", |(_, host)| host);
        let host = host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map_or(host, |(name, _)| name);
        let mut masthead = Self { name: host.to_owned(), icon: None, menu: Vec::new() };
        let Some(front) = &context.spaces.front else { return Ok(masthead) };
        if let Some(shown) = context.unless_masked(front)? {
            let document = &shown.edition.state.content;
            if !document.title().is_empty() {
                masthead.name = fields::title(document, front);
            }
            let icons = ["seedExperimentalLogo", "icon"].map(|key| fields::text(document.attribute(key)));
            masthead.icon = icons.into_iter().find_map(links::file);
            let item = |link: &Content| {
                let href = links::any(&context.spaces, front, &link.link)?;
                let resource = links::address(&link.link).map(|address| address.resource);
                let label = resource
                    .as_ref()
                    .map_or_else(|| fields::line(&link.text, 40), |to| fields::title_or_path(&link.text, to));
                Some(MenuItem { label, href, resource }).filter(|item| !item.label.is_empty())
            };
            masthead.menu = document.detached("navigation").take(2 * MAX_MENU_ITEMS).filter_map(item).collect();
        }
        if masthead.menu.is_empty() {
            let children = context.view().documents_after(front, Depth::Children, "", MAX_MENU_ITEMS + 1)?;
            // A few of many would be an arbitrary choice, and the front page lists them all.
            for child in children.iter().filter(|_| children.len() <= MAX_MENU_ITEMS) {
                masthead.menu.push(MenuItem {
                    label: fields::title(&child.edition.state.content, &child.resource),
                    href: links::page(&context.spaces, &child.resource),
                    resource: Some(child.resource.clone()),
                });
            }
        }
        Ok(masthead)
    }
}

fn preview(origin: &str, site: &str, title: &str, preview: &Preview) -> Markup {
    let Preview { path, description, image } = preview;
    html! {
        link rel="canonical" href={ (origin) (path) };
        meta property="og:type" content=(if path == "/" { "website" } else { "article" });
        meta property="og:title" content=(title);
        meta property="og:site_name" content=(site);
        meta property="og:url" content={ (origin) (path) };
        @if !description.is_empty() {
            meta name="description" content=(description);
            meta property="og:description" content=(description);
        }
        @if let Some(image) = image { meta property="og:image" content={ (origin) (image) }; }
        meta name="twitter:card" content=(if image.is_some() { "summary_large_image" } else { "summary" });
    }
}

pub(super) fn frame(context: &Context<'_>, head: &Head, main: Markup) -> Made<Markup> {
    let Masthead { name, icon, menu } = Masthead::of(context)?;
    let is_here = |item: &MenuItem| {
        let section = item.resource.as_ref().filter(|top| !top.path().is_empty());
        section.zip(head.at.as_ref()).is_some_and(|(top, at)| top.contains(at))
    };
    Ok(html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="color-scheme" content="light dark";
                title { (head.title) @if head.title != name { " · " (name) } }
                link rel="stylesheet" href={ "/hm/style.css?v=" (*STYLE_VERSION) };
                link rel="icon" href=(icon.as_deref().unwrap_or(PLAIN_ICON));
                link rel="alternate" type="application/atom+xml" title=(name) href="/feed.xml";
                @match &head.preview {
                    Some(shown) => { (preview(&context.ask.origin, &name, &head.title, shown)) }
                    None => { meta name="robots" content="noindex"; }
                }
            }
            body {
                a.skip href="#:content" { "Skip to the content" }
                header.bar {
                    a.brand href="/" { (people::badge(icon.as_deref(), &name, &[])) bdi { (name) } }
                    @if !menu.is_empty() {
                        nav.menu aria-label="Site" {
                            @for item in &menu {
                                a href=(item.href) aria-current=[is_here(item).then_some("true")] { (item.label) }
                            }
                        }
                    }
                    form.find action="/search" role="search" {
                        input type="search" name="q" placeholder="Search" aria-label="Search this site";
                    }
                    @if let Some(account) = context.ask.signed_in {
                        form.session method="post" action="/hm/sign-out" {
                            (people::named(context, account)?)
                            button { "Sign out" }
                        }
                    }
                }
                main id=":content" { (main) }
                footer.foot {
                    bdi { (name) }
                    a href="/feed.xml" { "Feed" }
                    @if context.ask.signed_in.is_none() { a href="/hm/sign-in" rel="nofollow" { "Sign in" } }
                }
            }
        }
    })
}
