//! Blocks that show a file or lead somewhere. What is on another host is a link, and is never loaded.

use maud::{Markup, html};
use scrim_proto::blob::Content;

use super::{
    context::{Context, Made},
    fields, inline, links,
    scope::Scope,
};
use crate::web::spaces::escaped;

pub(super) fn width(block: &Content) -> Option<u64> {
    fields::number(block.attributes.get("width")).filter(|width| (16..=4096).contains(width))
}

/// The first of its name and its text that it has.
fn label(block: &Content) -> Option<String> {
    let labels = [fields::attribute(block, "name"), &block.text].map(|label| fields::line(label, fields::NAME_CHARS));
    labels.into_iter().find(|label| !label.is_empty())
}

fn tile(scope: &Scope<'_>, kind: &str, href: Option<String>, label: &str, detail: &str) -> Markup {
    html! { a class={ "tile " (kind) } href=[href] rel=[scope.rel()] { bdi { (label) } " " small { (detail) } } }
}

/// A link in place of what it leads to.
pub(super) fn outside(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Markup {
    let href = links::any(&context.spaces, scope.at(), &block.link);
    let host = links::elsewhere(&block.link).and_then(|url| url.host_str().map(str::to_owned));
    let label = label(block).unwrap_or_else(|| fields::line(&block.link, 80));
    tile(scope, "away", href, &label, host.as_deref().unwrap_or_default())
}

/// Where an image leads, if one link covers all its text.
fn destination(image: &Content) -> Option<&str> {
    let [link] = &image.annotations[..] else { return None };
    let is_whole = link.starts == [0] && link.ends == [image.text.chars().count() as i64];
    (link.kind == "Link" && is_whole).then_some(&link.link)
}

pub(super) fn image(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Made<Markup> {
    let destination = destination(block).and_then(|link| links::any(&context.spaces, scope.at(), link));
    let Some(source) = links::file(&block.link) else {
        return Ok(match destination {
            Some(href) => html! { p { a href=(href) rel=[scope.rel()] { (block.text) } } },
            None => outside(context, scope, block),
        });
    };
    let description = Some(fields::line(&block.text, fields::SUMMARY_CHARS)).filter(|text| !text.is_empty());
    let description = description.or_else(|| label(block)).unwrap_or_default();
    let image = html! { img src=(source) alt=(description) width=[width(block)] loading="lazy"; };
    Ok(html! {
        figure {
            @if let Some(href) = destination {
                a href=(href) rel=[scope.rel()] { (image) }
            } @else {
                (image)
                @if !block.text.is_empty() { figcaption dir="auto" { (inline::text(context, scope, block)?) } }
            }
        }
    })
}

/// It never plays by itself.
pub(super) fn video(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Markup {
    let Some(source) = links::file(&block.link) else { return outside(context, scope, block) };
    let is = |key| fields::flag(block.attributes.get(key)) == Some(true);
    html! {
        figure {
            video src=(source) width=[width(block)] aria-label=[label(block)] controls preload="metadata"
                loop[is("loop")] muted[is("muted")] {}
        }
    }
}

fn size(bytes: u64) -> String {
    let units = [(1_000_000_000, "GB"), (1_000_000, "MB"), (1000, "kB")];
    match units.into_iter().find(|(unit, _)| bytes >= *unit) {
        Some((unit, name)) => format!("{:.1} {name}", bytes as f64 / unit as f64),
        None => fields::counted(bytes as usize, "byte"),
    }
}

pub(super) fn file(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Markup {
    let Some(path) = links::file(&block.link) else { return outside(context, scope, block) };
    let name = label(block);
    let query = name.as_deref().map(|name| format!("?filename={}", escaped(name))).unwrap_or_default();
    let size = fields::number(block.attributes.get("size")).map(size).unwrap_or_default();
    tile(scope, "file", Some(path + &query), name.as_deref().unwrap_or("File"), &size)
}

pub(super) fn button(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Markup {
    let side = match fields::attribute(block, "alignment") {
        "center" => Some("center"),
        "flex-end" => Some("right"),
        _ => None,
    };
    let href = links::any(&context.spaces, scope.at(), &block.link);
    html! { p class=[side] { a.button href=[href] rel=[scope.rel()] { (label(block).as_deref().unwrap_or("Open")) } } }
}
