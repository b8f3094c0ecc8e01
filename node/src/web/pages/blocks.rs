//! A tree of blocks as HTML, with the documents and comments that it embeds.

use maud::{Markup, html};
use scrim_proto::{
    blob::Content,
    clients::Address,
    document::{Grid, MAX_DEPTH},
};
use scrim_storage::{Remark, Shown};

use super::{
    cards,
    context::{Context, Made, PIECE_BYTES},
    embeds::{self, Target},
    fields, inline, links, math, media, people, queries,
    scope::{Scope, Source, Step},
};

/// How deep embeds go. One that lies deeper is a card.
const MAX_NESTING: usize = 3;
/// What an embed's frame or card counts as, of a page's room.
const EMBED_BYTES: usize = 1024;
/// A cell with more text keeps its column wide enough to read, and the table scrolls instead.
const SHORT_CELL_BYTES: usize = 40;

/// How some blocks are laid out, which their parent says.
#[derive(Default)]
pub(super) struct Layout<'a> {
    pub(super) kind: &'a str,
    pub(super) start: Option<u64>,
    pub(super) columns: Option<u64>,
    /// Whether it has a text, in which some of its images may stand.
    pub(super) has_text: bool,
}

impl<'a> Layout<'a> {
    fn under(parent: &'a Content) -> Self {
        Self {
            kind: fields::attribute(parent, "childrenType"),
            start: fields::number(parent.attributes.get("start")),
            columns: fields::number(parent.attributes.get("columnCount")),
            has_text: !parent.text.is_empty(),
        }
    }
}

fn is(block: &Content, key: &str) -> bool {
    fields::flag(block.attributes.get(key)) == Some(true)
}

/// A whole document or comment, as far as there is room for it.
pub(super) fn body(context: &Context<'_>, scope: &Scope<'_>, blocks: &[Content], layout: &Layout<'_>) -> Made<Markup> {
    Ok(html! {
        (siblings(context, scope, blocks, layout)?)
        @if context.room.left() == 0 { p.absent { "This is too long to show in full." } }
    })
}

fn siblings(context: &Context<'_>, scope: &Scope<'_>, blocks: &[Content], layout: &Layout<'_>) -> Made<Markup> {
    let is_list = matches!(layout.kind, "Ordered" | "Unordered");
    let lines = blocks.chunk_by(|_, next| is(next, "continues")).take_while(|_| context.room.left() > 0);
    let stands_alone = |block: &&Content| !layout.has_text || inline::place_in_parent(block).is_none();
    let items = html! {
        @for line in lines {
            @let inner = html! { @for block in line.iter().filter(stands_alone) { (tree(context, scope, block)?) } };
            @let inner = if line.len() > 1 { html! { div.line { (inner) } } } else { inner };
            @if is_list { li.task[line[0].attributes.contains_key("checked")] { (inner) } } @else { (inner) }
        }
    };
    Ok(match layout.kind {
        "Ordered" => html! { ol start=[layout.start] { (items) } },
        "Unordered" => html! { ul { (items) } },
        "Blockquote" => html! { blockquote { (items) } },
        "Grid" => html! { div class={ "grid columns-" (layout.columns.unwrap_or(3).clamp(1, 3)) } { (items) } },
        _ => items,
    })
}

/// Pays for a block, and says whether to show it.
fn fits(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> bool {
    scope.depth < 2 * MAX_DEPTH && context.room.spend(PIECE_BYTES + block.text.len() + block.link.len())
}

/// A block and all below it.
fn tree(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Made<Markup> {
    let room = context.room.left();
    if !fits(context, scope, block) {
        return Ok(Markup::default());
    }
    let anchor = scope.anchor(block);
    let inside = scope.inside(block);
    if let Some(grid) = Grid::of(block) {
        return Ok(html! { div.block id=[anchor] { (table(context, &inside, &grid)?) } });
    }
    let own = alone(context, scope, block)?;
    // Markup can be many times its source. An embed or a list has been cut to the room already.
    let unpaid = own.0.len().saturating_sub(room - context.room.left());
    if !context.room.spend(unpaid) && !matches!(block.kind.as_str(), "Embed" | "Query") {
        return Ok(Markup::default());
    }
    let layout = Layout::under(block);
    let children = match block.children.is_empty() {
        true => Markup::default(),
        false => siblings(context, &inside, &block.children, &layout)?,
    };
    if own.0.is_empty() && children.0.is_empty() {
        return Ok(own);
    }
    let is_heading = block.kind == "Heading";
    let is_indented = !is_heading && !own.0.is_empty() && matches!(layout.kind, "" | "Group");
    Ok(html! {
        div.block.section[is_heading].footnote[block.attributes.contains_key("footnote")] id=[anchor] {
            // A keyboard stops only at the anchors of headings.
            @if let Some(id) = anchor.filter(|_| !is_heading && !own.0.is_empty()) {
                a.anchor href=(links::fragment(id)) tabindex="-1" aria-hidden="true" {}
            }
            (own)
            @if is_indented && !children.0.is_empty() { div.under { (children) } } @else { (children) }
        }
    })
}

/// A block without its children. One of an unknown type shows its text.
fn alone(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Made<Markup> {
    Ok(match block.kind.as_str() {
        "Heading" if !block.text.is_empty() => heading(context, scope, block)?,
        "Code" => {
            let language = Some(fields::line(fields::attribute(block, "language"), 24)).filter(|name| !name.is_empty());
            html! { div.listing data-language=[language] { pre tabindex="0" { code { (block.text) } } } }
        }
        "Math" => math::formula(&block.text),
        "Image" => media::image(context, scope, block)?,
        "Video" => media::video(context, scope, block),
        "File" => media::file(context, scope, block),
        "Button" => media::button(context, scope, block),
        "WebEmbed" | "Nostr" | "Link" => media::outside(context, scope, block),
        "Embed" => embed(context, scope, block)?,
        "Query" if !scope.in_comment => queries::query(context, block, scope.at())?,
        _ if is(block, "rule") && block.text.chars().all(|char| char == '—') => html! { hr; },
        _ if block.text.is_empty() => Markup::default(),
        _ => html! { p dir="auto" { (inline::text(context, scope, block)?) } },
    })
}

fn heading(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Made<Markup> {
    let text = inline::text(context, scope, block)?;
    let slug = scope.slug(block);
    Ok(html! {
        @if let Some(id) = scope.anchor(block) {
            a.anchor href=(links::fragment(id)) aria-label="Link to this section" {}
        }
        @match scope.level_of(block) {
            2 => { h2 id=[slug] dir="auto" { (text) } }
            3 => { h3 id=[slug] dir="auto" { (text) } }
            4 => { h4 id=[slug] dir="auto" { (text) } }
            5 => { h5 id=[slug] dir="auto" { (text) } }
            _ => { h6 id=[slug] dir="auto" { (text) } }
        }
    })
}

fn table(context: &Context<'_>, scope: &Scope<'_>, grid: &Grid<'_>) -> Made<Markup> {
    let rows = grid.rows.iter().enumerate().take_while(|_| context.room.spend(PIECE_BYTES * (1 + grid.columns.len())));
    Ok(html! {
        div.scroll tabindex="0" { table {
            @if grid.columns.iter().any(|column| media::width(column).is_some()) {
                colgroup { @for column in &grid.columns { col width=[media::width(column)]; } }
            }
            @for (row_number, row) in rows {
                tr id=[scope.anchor(row.block)] {
                    @for (column_number, (column, cell)) in grid.columns.iter().zip(&row.cells).enumerate() {
                        @let align = fields::attribute(column, "align");
                        @let side = ["center", "right"].into_iter().find(|side| *side == align);
                        @let inner = cell.map_or(Ok(Markup::default()), |cell| tree(context, scope, cell))?;
                        @let is_wordy = cell.is_some_and(|cell| cell.text.len() > SHORT_CELL_BYTES);
                        @let inner = if is_wordy { html! { div.wordy { (inner) } } } else { inner };
                        @if row_number == 0 && is(row.block, "isHeader") {
                            th scope="col" class=[side] { (inner) }
                        } @else if column_number == 0 && is(column, "isHeader") {
                            th scope="row" class=[side] { (inner) }
                        } @else {
                            td class=[side] { (inner) }
                        }
                    }
                }
            }
        } }
    })
}

fn embed(context: &Context<'_>, scope: &Scope<'_>, block: &Content) -> Made<Markup> {
    let Some(address) = links::address(&block.link).filter(|_| context.room.spend(EMBED_BYTES)) else {
        return Ok(media::outside(context, scope, block));
    };
    let step = Step { resource: address.resource.clone(), block: address.block.clone() };
    // The first step is the page itself.
    let may_unfold = scope.trail.len() <= MAX_NESTING && !scope.trail.contains(&step);
    let trail = [scope.trail, &[step]].concat();
    let inside = Scope { level: scope.level + 1, depth: scope.depth + 1, own: None, trail: &trail, ..*scope };
    Ok(match embeds::target(context, &address)? {
        Target::Document(shown) => embedded_document(context, may_unfold.then_some(inside), block, &address, &shown)?,
        Target::Comment(remark) if may_unfold => embedded_comment(context, &inside, &remark)?,
        Target::Masked => html! { p.absent { "What is embedded here is withheld." } },
        Target::Absent => html! { p.absent { "What is embedded here is not available." } },
        Target::Comment(_) | Target::Unexamined => media::outside(context, scope, block),
    })
}

/// Without a scope for its content, it is a card.
fn embedded_document(
    context: &Context<'_>,
    inside: Option<Scope<'_>>,
    block: &Content,
    address: &Address,
    shown: &Shown,
) -> Made<Markup> {
    let href = links::addressed(&context.spaces, address);
    let title = fields::title(&shown.edition.state.content, &shown.resource);
    let mark = cards::private_mark(shown.visibility);
    let inside = match (fields::attribute(block, "view"), inside) {
        ("Link", _) => return Ok(html! { p { a href=(href) dir="auto" { (title) } (mark) } }),
        ("Comments", _) => {
            let href = links::page(&context.spaces, &shown.resource) + "#:comments";
            return Ok(html! { a.tile.talk href=(href) { bdi { (title) } " " small { "Discussion" } (mark) } });
        }
        ("Card", _) | (_, None) => return cards::card(context, shown, &href),
        (_, Some(inside)) => inside,
    };
    let Some(excerpt) = embeds::excerpt(context, shown, address, &block.link)? else {
        return cards::card(context, shown, &links::page(&context.spaces, &shown.resource));
    };
    let inside = Scope { source: Source::Document(&excerpt.edition), ..inside };
    Ok(html! {
        figure.embed {
            (siblings(context, &inside, &excerpt.blocks, &Layout::default())?)
            figcaption { "From " a href=(href) { bdi { (title) } } (mark) }
        }
    })
}

fn embedded_comment(context: &Context<'_>, inside: &Scope<'_>, remark: &Remark) -> Made<Markup> {
    let comment = &remark.comment;
    let author = context.reading.veil(&comment.content.target)?.author(comment.author);
    let inside = Scope { source: Source::Comment(remark), in_comment: true, ..*inside };
    Ok(html! {
        figure.embed {
            (siblings(context, &inside, &comment.content.body, &Layout::default())?)
            figcaption {
                "A comment"
                @if let Some(author) = author { " by " (people::named(context, author)?) }
                (cards::private_mark(comment.content.visibility))
            }
        }
    })
}
