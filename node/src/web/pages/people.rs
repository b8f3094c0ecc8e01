//! Accounts, by the names and pictures that they give themselves.

use maud::{Markup, html};
use scrim_proto::{Principal, Resource, blob::Profile};

use super::{
    context::{Context, Made, Person},
    fields, links,
};

const NAME_CHARS: usize = 80;
/// The most accounts that one list names.
const MAX_NAMED: usize = 24;
/// The most aliases that are followed from one key.
const MAX_ALIASES: usize = 4;

pub(super) fn person(context: &Context<'_>, key: Principal) -> Made<Person> {
    behind(context, key, MAX_ALIASES)
}

/// Many keys can be aliases of one account, which is then read once.
fn behind(context: &Context<'_>, key: Principal, aliases: usize) -> Made<Person> {
    if let Some(known) = context.people.borrow().get(&key) {
        return Ok(known.clone());
    }
    let person = match context.view().profile(key)? {
        Some(Profile { alias: Some(account), .. }) if aliases > 0 => behind(context, account, aliases - 1)?,
        profile => described(context, key, profile.as_ref())?,
    };
    context.people.borrow_mut().insert(key, person.clone());
    Ok(person)
}

/// By its profile, and by its home document if the page can still afford that.
fn described(context: &Context<'_>, key: Principal, profile: Option<&Profile>) -> Made<Person> {
    let page = Resource::home(key);
    let shown = if context.consulted.left() > 0 { context.unless_masked(&page)? } else { None };
    context.consulted.spend(shown.as_ref().map_or(0, |shown| shown.edition.weight()));
    let home = shown.as_ref().map(|shown| &shown.edition.state.content);
    let names = profile.map(|profile| profile.name.as_str()).into_iter().chain(home.map(|home| home.title()));
    let name = names.map(|name| fields::line(name, NAME_CHARS)).find(|name| !name.is_empty());
    let icon = || links::file(fields::text(home?.attribute("icon")));
    Ok(Person {
        name: name.unwrap_or_else(|| short(key)),
        picture: profile.and_then(|profile| links::file(&profile.avatar)).or_else(icon),
        page: (home.is_some() && context.spaces.shows(&page)).then(|| context.spaces.path_of(&page)),
    })
}

fn short(key: Principal) -> String {
    let key = key.to_string();
    format!("{}…{}", &key[..4], &key[key.len() - 6..])
}

/// A picture, or a name's first letter on a colour that follows from a seed.
pub(super) fn badge(picture: Option<&str>, name: &str, seed: &[u8]) -> Markup {
    let hue = seed.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte)) % 6;
    let letter: String = name.chars().find(|char| char.is_alphanumeric()).into_iter().collect();
    html! {
        @if let Some(picture) = picture {
            img.badge src=(picture) alt="" loading="lazy";
        } @else {
            span class={ "badge hue-" (hue) } data-letter=(letter) aria-hidden="true" {}
        }
    }
}

/// Anyone can take any name, so the key is there for whoever points at it.
pub(super) fn named(context: &Context<'_>, key: Principal) -> Made<Markup> {
    let Person { name, picture, page } = person(context, key)?;
    Ok(html! {
        span.person title=(key) {
            (badge(picture.as_deref(), &name, key.as_bytes()))
            @if let Some(page) = page { a href=(page) { bdi { (name) } } } @else { bdi { (name) } }
        }
    })
}

pub(super) fn all_named(context: &Context<'_>, keys: &[Principal]) -> Made<Markup> {
    Ok(html! {
        @for &key in keys.iter().take(MAX_NAMED) { (named(context, key)?) " " }
        @if keys.len() > MAX_NAMED { span { "and " (keys.len() - MAX_NAMED) " more" } " " }
    })
}
