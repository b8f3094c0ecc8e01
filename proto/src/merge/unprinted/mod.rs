//! Keeps what Markdown has no form for: an embed, an image's width, a query, the nesting of paragraphs.
//!
//! Three trees meet here. The *real* one is the document's. The *printed* one is what its Markdown reads back as, and the
//! *edited* one is the file's. Whatever differs between the last two is the author's doing, and only that is done to the
//! first. So nothing here needs to know what Markdown can express.

mod content;
mod layout;
mod origins;

use self::layout::{Nesting, Trees};
use crate::{
    blob::Content,
    document::{cells_by_position, flatten, matching::Shape, nest, walk},
    markdown::{self, Parsed},
};

const CHILDREN_TYPE: &str = "childrenType";

/// What a document reads back as, once it is printed.
pub(super) fn reprinted(title: &str, blocks: &[Content]) -> Parsed {
    markdown::parse(&markdown::render(title, blocks))
}

/// The `real` blocks with the edit that leads from `printed` to `edited`.
pub(super) fn keep(mut real: Vec<Content>, printed: Vec<Content>, edited: Vec<Content>) -> Vec<Content> {
    cells_by_position(&mut real);
    let mut real = flatten(real);
    real.iter_mut().for_each(|(_, block)| block.id.clear());
    let printed = flatten(printed);
    if real == printed {
        return edited;
    }
    let wanted = reprinted("", &edited).blocks;
    let edited = flatten(edited);
    let root = Content::default();
    let [real_shape, printed_shape, edited_shape] = [&real, &printed, &edited]
        .map(|outline| Shape::new(&root, outline.iter().map(|(depth, block)| (*depth, block))));
    let trees = Trees::new(&real_shape, &printed_shape, &edited_shape);
    // The file has the last word on what is read, so a tree that would print otherwise gives way to a plainer one.
    let reads_right = |blocks: &Vec<Content>| texts(&reprinted("", blocks).blocks).eq(texts(&wanted));
    let kept = [Nesting::Real, Nesting::Edited].into_iter().map(|nesting| trees.merged(nesting)).find(reads_right);
    kept.unwrap_or_else(|| nest(edited))
}

fn texts(blocks: &[Content]) -> impl Iterator<Item = (usize, &str)> {
    walk(blocks).map(|(depth, block)| (depth, block.text.as_str()))
}
