//! Between a tree of blocks and its outline: each block with its depth, in reading order. Nothing here recurses.

use super::MAX_DEPTH;
use crate::blob::Content;

/// Each block of a tree in reading order, with its depth. The top level has depth 0.
pub fn walk(blocks: &[Content]) -> impl Iterator<Item = (usize, &Content)> {
    let mut levels = vec![blocks.iter()];
    std::iter::from_fn(move || {
        loop {
            if let Some(block) = levels.last_mut()?.next() {
                levels.push(block.children.iter());
                return Some((levels.len() - 2, block));
            }
            levels.pop();
        }
    })
}

/// Takes a tree apart into its outline, with no block deeper than [`MAX_DEPTH`] allows.
pub(crate) fn flatten(blocks: Vec<Content>) -> Vec<(usize, Content)> {
    let (mut levels, mut outline) = (vec![blocks.into_iter()], Vec::new());
    while let Some(level) = levels.last_mut() {
        match level.next() {
            Some(mut block) => {
                let children = std::mem::take(&mut block.children);
                outline.push((levels.len().min(MAX_DEPTH) - 1, block));
                levels.push(children.into_iter());
            }
            None => drop(levels.pop()),
        }
    }
    outline
}

/// The tree of an outline, at most [`MAX_DEPTH`] levels deep.
pub(crate) fn nest(outline: impl IntoIterator<Item = (usize, Content)>) -> Vec<Content> {
    fn close_below(depth: usize, open: &mut Vec<Content>, top: &mut Vec<Content>) {
        while open.len() > depth
            && let Some(block) = open.pop()
        {
            open.last_mut().map_or(&mut *top, |parent| &mut parent.children).push(block);
        }
    }
    let (mut open, mut top) = (Vec::new(), Vec::new());
    for (depth, block) in outline {
        close_below(depth.min(MAX_DEPTH - 1), &mut open, &mut top);
        open.push(block);
    }
    close_below(0, &mut open, &mut top);
    top
}
