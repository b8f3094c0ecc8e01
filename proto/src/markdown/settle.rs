//! Brings nodes into a form that can be written, so that what is published reads back the same.
//!
//! Nearly all that a file gives has that form already. The exceptions are mostly what is left where a comment stood.

use super::{
    render, shown, source,
    spans::Nester,
    spell::{exactly, heading_place},
    syntax::*,
    write,
};

pub(super) fn settle(nodes: &mut Vec<Node>) {
    settle_in(nodes, false);
}

fn settle_in(nodes: &mut Vec<Node>, follows_marker: bool) {
    for Node { line, mut kind } in std::mem::take(nodes) {
        let has_marker = !matches!(kind, Kind::Quote(_));
        kind.inside().into_iter().for_each(|nodes| settle_in(nodes, has_marker));
        let mut plain_blocks = None;
        match &mut kind {
            Kind::Paragraph(text) => {
                let is_spellable = make_spellable(text, Place::Paragraph);
                plain_blocks = (!is_spellable).then(|| shown::inline(text, Place::Paragraph));
            }
            Kind::Heading { text, .. } => settle_line(text, heading_place(text), Place::Heading),
            Kind::Table(table) => {
                table.rows.iter_mut().flatten().for_each(|text| settle_line(text, Place::Cell, Place::Cell));
            }
            Kind::Html(html) => {
                *html = write::unindented(html, nodes.last(), follows_marker).to_owned();
                if !source::is_html_block(html) {
                    plain_blocks = Some(shown::html(html));
                }
            }
            Kind::List(list) => list.loose = is_loose(list),
            _ => {}
        }
        let Some(blocks) = plain_blocks else {
            nodes.push(Node { line, kind });
            continue;
        };
        for mut kind in blocks.iter().filter_map(|block| render::plain(block, 0, &mut Nester::for_block())) {
            let place = if matches!(kind, Kind::Heading { .. }) { Place::Heading } else { Place::Paragraph };
            kind.texts().into_iter().for_each(|text| settle_line(text, place, place));
            nodes.push(Node { line, kind });
        }
    }
}

/// Takes to HTML tags if that is what it needs, and says whether the content can now be spelled.
fn make_spellable(text: &mut Vec<Piece>, place: Place) -> bool {
    exactly(text, place).is_some() || {
        *text = tagged(text);
        exactly(text, place).is_some()
    }
}

/// Content that has to stay one block keeps only its text, if it cannot be spelled.
fn settle_line(text: &mut Vec<Piece>, spelled_in: Place, place: Place) {
    if !make_spellable(text, spelled_in) {
        *text = joined(shown::inline(text, place).into_iter().map(|block| Piece::Text(block.text)));
    }
}

/// Looseness shows only in paragraphs, and takes a blank line between two things.
fn is_loose(list: &List) -> bool {
    let nodes = || list.items.iter().flat_map(|item| &item.nodes);
    let has_room = list.items.len() > 1 || nodes().count() > 1;
    nodes().any(|node| matches!(node.kind, Kind::Paragraph(_))) && (list.loose && has_room || write::needs_gaps(list))
}
