//! A block's text with its annotations, which may overlap in any way.

use std::collections::BTreeSet;

use maud::{Markup, html};
use scrim_proto::blob::{Content, Ipld};

use super::{
    context::{Context, Made, PIECE_BYTES},
    embeds::{self, Target},
    fields, links, people,
    scope::Scope,
};

/// The most spans of one block that are shown.
const MAX_SPANS: usize = 2048;
/// Holds the place of a mention in a block's text.
const MENTION_MARK: char = '\u{fffc}';

const COLOURS: [&str; 17] = [
    "amber",
    "blue",
    "cyan",
    "emerald",
    "fuchsia",
    "green",
    "indigo",
    "lime",
    "neutral",
    "neutral-dark",
    "neutral-light",
    "pink",
    "red",
    "sky",
    "teal",
    "violet",
    "yellow",
];

/// What an annotation does to its text. They nest in this order, the first outermost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Effect {
    /// Something else stands in the text's place.
    Mention,
    Picture,
    Link,
    Footnote,
    Highlight,
    Background,
    Colour,
    Size,
    Family,
    Bold,
    Italic,
    Underline,
    Strike,
    Code,
}

struct Span<'a> {
    effect: Effect,
    /// A link as it was written, or the name of a class.
    value: &'a str,
    /// In code points.
    start: usize,
    end: usize,
}

/// A value is a class's name only if it is one of the apps' own.
fn effect_of<'a>(kind: &str, link: &'a str, value: &str) -> Option<(Effect, &'a str)> {
    let one_of = |effect, names: &[&'static str]| Some((effect, *names.iter().find(|name| **name == value)?));
    match kind {
        "Embed" => Some((Effect::Mention, link)),
        "Link" => Some((Effect::Link, link)),
        "Range" => Some((Effect::Highlight, "")),
        "BackgroundColor" => one_of(Effect::Background, &COLOURS),
        "TextColor" => one_of(Effect::Colour, &COLOURS),
        "TextSize" => one_of(Effect::Size, &["small", "medium", "big"]),
        "TextFamily" => one_of(Effect::Family, &["sans", "serif"]),
        "Bold" => Some((Effect::Bold, "")),
        "Italic" => Some((Effect::Italic, "")),
        "Underline" => Some((Effect::Underline, "")),
        "Strike" => Some((Effect::Strike, "")),
        "Code" => Some((Effect::Code, "")),
        _ => None,
    }
}

/// The part of a table cell's text that one of its images stands for, if the site can show that image.
pub(super) fn place_in_parent(image: &Content) -> Option<(usize, usize)> {
    let Some(Ipld::List(span)) = image.attributes.get("span").filter(|_| image.kind == "Image") else { return None };
    links::file(&image.link)?;
    let bound = |position| usize::try_from(fields::number(span.get(position))?).ok();
    bound(0).zip(bound(1))
}

/// Each `[label]` that names a footnote, but for the one with which that footnote starts.
fn references<'a>(scope: &Scope<'a>, block: &Content) -> Vec<Span<'a>> {
    let Some(footnotes) = scope.own.map(|own| &own.footnotes).filter(|footnotes| !footnotes.is_empty()) else {
        return Vec::new();
    };
    let mut spans = Vec::new();
    let mut opened = None;
    for (position, (offset, char)) in block.text.char_indices().enumerate() {
        if char == '[' {
            opened = Some((position, offset + 1));
        } else if char == ']'
            && let Some((start, label)) = opened.take()
            && let Some(&id) = footnotes.get(&block.text[label..offset]).filter(|&&id| id != block.id)
        {
            spans.push(Span { effect: Effect::Footnote, value: id, start, end: position + 1 });
        }
    }
    spans
}

fn spans<'a>(scope: &Scope<'a>, block: &'a Content, length: usize) -> Vec<Span<'a>> {
    let keys = scope.annotation_keys(&block.id);
    let bound = move |position: &i64| usize::try_from(*position).unwrap_or(0).min(length);
    let annotated = block.annotations.iter().enumerate().filter_map(|(position, annotation)| {
        let value = fields::text(keys.get(position).and_then(|keys| keys.get("value")));
        let (effect, value) = effect_of(&annotation.kind, &annotation.link, value)?;
        let bounds = annotation.starts.iter().map(bound).zip(annotation.ends.iter().map(bound));
        Some(bounds.map(move |(start, end)| Span { effect, value, start, end }))
    });
    let pictures = block.children.iter().filter_map(|image| {
        let (start, end) = place_in_parent(image)?;
        Some(Span { effect: Effect::Picture, value: &image.link, start, end: end.min(length) })
    });
    let all = annotated.flatten().chain(pictures).chain(references(scope, block));
    all.filter(|span| span.start < span.end).take(MAX_SPANS).collect()
}

/// A stretch of text over which nothing changes.
struct Run<'a> {
    text: &'a str,
    /// For each effect that is on, the last of its spans, outermost first.
    spans: Vec<usize>,
}

fn runs<'a>(text: &'a str, offsets: &[usize], spans: &[Span<'_>]) -> Vec<Run<'a>> {
    let edges = spans.iter().enumerate().flat_map(|(index, span)| [(span.start, index), (span.end, index)]);
    let mut edges = Vec::from_iter(edges);
    edges.sort_unstable();
    let mut on = BTreeSet::new();
    let mut runs = Vec::new();
    let mut from = 0;
    for (position, index) in edges {
        if offsets[position] > from {
            let outer = |&&(effect, _): &&(Effect, usize)| on.range(..(effect, 0)).next_back();
            let mut shown = Vec::from_iter(std::iter::successors(on.last(), outer).map(|&(_, index)| index));
            shown.reverse();
            runs.push(Run { text: &text[from..offsets[position]], spans: shown });
            from = offsets[position];
        }
        let span = (spans[index].effect, index);
        if !on.remove(&span) {
            on.insert(span);
        }
    }
    runs.push(Run { text: &text[from..], spans: Vec::new() });
    runs
}

fn plain(text: &str) -> Markup {
    html! { @for part in text.split(MENTION_MARK) { (part) } }
}

fn formatted(inner: Markup, Span { effect, value, .. }: &Span<'_>) -> Markup {
    match effect {
        Effect::Highlight => html! { mark { (inner) } },
        Effect::Background => html! { span class={ "wash " (value) } { (inner) } },
        Effect::Colour => html! { span class={ "ink " (value) } { (inner) } },
        Effect::Size | Effect::Family => html! { span class=(value) { (inner) } },
        Effect::Bold => html! { strong { (inner) } },
        Effect::Italic => html! { em { (inner) } },
        Effect::Underline => html! { u { (inner) } },
        Effect::Strike => html! { s { (inner) } },
        Effect::Code => html! { code { (inner) } },
        Effect::Mention | Effect::Picture | Effect::Link | Effect::Footnote => inner,
    }
}

/// An account by its name, or a document by its title.
fn mention(context: &Context<'_>, scope: &Scope<'_>, link: &str) -> Made<Markup> {
    let Some(mut address) = links::address(link) else { return Ok(Markup::default()) };
    if address.resource.path() == "/:profile" {
        address.resource = scrim_proto::Resource::home(address.resource.space());
    }
    let resource = &address.resource;
    let name = if resource.path().is_empty() && context.lookups.spend(1) {
        format!("@{}", people::person(context, resource.space())?.name)
    } else if let Target::Document(shown) = embeds::target(context, &address)? {
        fields::title(&shown.edition.state.content, resource)
    } else {
        fields::title_or_path("", resource)
    };
    Ok(html! { a.mention href=(links::addressed(&context.spaces, &address)) rel=[scope.rel()] { bdi { (name) } } })
}

/// The block's own text has been paid for. Its annotations end where the page has no more room for them.
pub(super) fn text(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Made<Markup> {
    let mut spans = spans(scope, block, block.text.chars().count());
    spans.retain(|span| context.room.spend(PIECE_BYTES + span.value.len()));
    if spans.is_empty() {
        return Ok(plain(&block.text));
    }
    let offsets = Vec::from_iter(block.text.char_indices().map(|(offset, _)| offset).chain([block.text.len()]));
    let runs = runs(&block.text, &offsets, &spans);
    // Links do not nest, and one link is one element however its text is formatted.
    let link_of = |run: &Run<'_>| run.spans.first().copied().filter(|&index| spans[index].effect <= Effect::Footnote);
    Ok(html! {
        @for group in runs.chunk_by(|one, next| link_of(one) == link_of(next)) {
            @let inner = html! {
                @for run in group {
                    (run.spans.iter().rev().fold(plain(run.text), |inner, &index| formatted(inner, &spans[index])))
                }
            };
            // A link that others cut into pieces is written once for each.
            @match link_of(&group[0]).map(|index| &spans[index]).filter(|span| context.room.spend(span.value.len())) {
                Some(Span { effect: Effect::Mention, value, .. }) => { (mention(context, scope, value)?) }
                Some(Span { effect: Effect::Picture, value, .. }) => {
                    @let description: String = group.iter().map(|run| run.text).collect();
                    img src=[links::file(value)] alt=(description) loading="lazy";
                }
                Some(Span { effect: Effect::Footnote, value, .. }) => {
                    sup { a href=(links::fragment(value)) { (inner) } }
                }
                Some(Span { value, .. }) => {
                    @if let Some(href) = links::any(&context.spaces, scope.at(), value) {
                        a href=(href) rel=[scope.rel()] { (inner) }
                    } @else { (inner) }
                }
                None => { (inner) }
            }
        }
    })
}
