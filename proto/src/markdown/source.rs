//! The source that blocks keep when their text and annotations do not say all that the Markdown did.
//!
//! It is on the first of the blocks that it gave, and counts only while those are still what it shows.

use super::{
    scan, shown,
    spans::Nester,
    spell::{heading_place, spell},
    syntax::*,
    vocabulary::*,
};
use crate::blob::Content;

/// The blocks of some inline content, with its source if they need it.
pub(super) fn blocks(pieces: &[Piece], place: Place) -> Vec<Content> {
    let mut blocks = shown::inline(pieces, place);
    let plain = Nester::for_block().pieces(&blocks[0], place);
    if blocks.len() > 1 || plain != pieces && written(&plain, place) != written(pieces, place) {
        keep(&mut blocks, INLINE_SOURCE, &written(pieces, place));
    }
    blocks
}

/// The title that a heading gives, and the blocks that keep the rest of what it says.
///
/// The apps show the title by themselves, so the heading stays only if that is where its links can be followed.
pub(super) fn title(pieces: &[Piece]) -> (String, Vec<Content>) {
    let mut blocks = shown::inline(pieces, Place::Heading);
    let title = blocks[0].text.trim().to_owned();
    if blocks[0].annotations.iter().any(|annotation| annotation.kind == LINK) {
        set(&mut blocks[0], LEVEL, 1);
    } else {
        blocks[0] = block(PARAGRAPH, "");
    }
    keep(&mut blocks, TITLE_SOURCE, &written(pieces, Place::Heading));
    (title, blocks)
}

/// The blocks of an HTML block.
pub(super) fn html(source: &str) -> Vec<Content> {
    let mut blocks = shown::html(source);
    keep(&mut blocks, HTML_SOURCE, source);
    blocks
}

fn keep(blocks: &mut [Content], key: &str, source: &str) {
    blocks.iter_mut().for_each(|block| drop(block.attributes.remove(WRAPS)));
    set(&mut blocks[0], key, source);
}

pub(super) fn written(pieces: &[Piece], place: Place) -> String {
    spell(pieces, if place == Place::Heading { heading_place(pieces) } else { place })
}

/// The inline content that a block keeps under a key. It may be out of date.
pub(super) fn kept(block: &Content, key: &str, place: Place) -> Option<Vec<Piece>> {
    let source = Some(attribute(block, key)).filter(|source| !source.is_empty())?;
    scan::inline(source, if place == Place::Heading && source.contains('\n') { Place::Paragraph } else { place })
}

/// Whether some HTML is one block that ends where it should, with nothing hidden in it.
pub(super) fn is_html_block(source: &str) -> bool {
    let nodes = scan::part(&format!("{source}\n\nafter"));
    matches!(&nodes[..], [Node { kind: Kind::Html(read), .. }, _] if read == source) && !source.contains('\r')
}

/// Whether some blocks start with those that a source gives. What else an app has set on them does not matter.
pub(super) fn starts_with<'a>(mut blocks: impl Iterator<Item = &'a Content>, expected: &[Content]) -> bool {
    expected.iter().all(|expected| {
        blocks.next().is_some_and(|block| {
            (&block.kind, &block.text, &block.link) == (&expected.kind, &expected.text, &expected.link)
                && (block.kind != FILE || attribute(block, NAME) == attribute(expected, NAME))
                && shown::tidy(block.annotations.clone()) == expected.annotations
                && starts_with(block.children.iter(), &expected.children)
        })
    })
}
