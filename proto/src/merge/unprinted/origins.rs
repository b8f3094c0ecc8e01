//! Which real block each printed one stands for.

use std::collections::{HashMap, VecDeque};

use super::CHILDREN_TYPE;
use crate::{
    blob::{Content, Ipld},
    document::matching::Shape,
    merge::is_blank,
};

/// How many blocks in a row may be printed in a way that cannot be recognised.
const LOOKAHEAD: usize = 16;

/// For each printed block, the real one that it stands for. Printing keeps the order of blocks.
pub(super) fn origins(real: &Shape<'_>, printed: &Shape<'_>) -> Vec<Option<usize>> {
    let filled =
        |shape: &Shape<'_>| Vec::from_iter((1..shape.contents.len()).filter(|&at| !is_blank(shape.contents[at])));
    let (real_filled, printed_filled) = (filled(real), filled(printed));
    let alike = |from: Option<&usize>, to: Option<&usize>| {
        from.zip(to).is_some_and(|(&from, &to)| is_print_of(real.contents[from], printed.contents[to]))
    };
    let mut pairs = vec![(0, 0)];
    let (mut from, mut to) = (&real_filled[..], &printed_filled[..]);
    while !from.is_empty() && !to.is_empty() {
        let mut skips = (0..LOOKAHEAD).flat_map(|skip| [(0, skip), (skip, 0)]);
        let (hidden, extra) = skips.find(|&(hidden, extra)| alike(from.get(hidden), to.get(extra))).unwrap_or((0, 0));
        pairs.push((from[hidden], to[extra]));
        (from, to) = (&from[hidden + 1..], &to[extra + 1..]);
    }

    let mut real_of = vec![None; printed.contents.len()];
    let ends = pairs.iter().skip(1).copied().chain([(real.contents.len(), printed.contents.len())]);
    for (&(from, to), (from_end, to_end)) in pairs.iter().zip(ends) {
        real_of[to] = Some(from);
        let mut blanks: HashMap<_, VecDeque<usize>> = HashMap::new();
        for at in (from + 1..from_end).filter(|&at| is_blank(real.contents[at])) {
            blanks.entry(role(real, at)).or_default().push_back(at);
        }
        for at in (to + 1..to_end).filter(|&at| is_blank(printed.contents[at])) {
            real_of[at] = blanks.get_mut(&role(printed, at)).and_then(VecDeque::pop_front);
        }
    }
    real_of
}

fn is_print_of(real: &Content, printed: &Content) -> bool {
    if real.link.is_empty() {
        return real.text.split_whitespace().eq(printed.text.split_whitespace());
    }
    links_to(printed, &real.link)
}

fn links_to(block: &Content, link: &str) -> bool {
    block.link == link || block.annotations.iter().any(|span| span.link == link)
}

/// What tells one blank block from another: its type, and which kind of list or quote it holds.
fn role<'a>(shape: &Shape<'a>, at: usize) -> (&'a str, &'a str) {
    let block = shape.contents[at];
    match block.attributes.get(CHILDREN_TYPE) {
        Some(Ipld::String(kind)) if kind != "Group" && !shape.children[at].is_empty() => (&block.kind, kind),
        _ => (&block.kind, ""),
    }
}
