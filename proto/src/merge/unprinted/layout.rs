//! Does to the real tree what the author has done to the order and the nesting of its print.

use super::{CHILDREN_TYPE, content::revised, origins::origins};
use crate::{
    blob::Content,
    document::{
        matching::{Matching, Shape},
        nest,
    },
};

/// Blocks that mean nothing once what held them is gone.
const FILLERS: [&str; 4] = ["", "Paragraph", "TableColumn", "TableRow"];

/// Whose nesting the blocks get that the author has not moved.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Nesting {
    Real,
    Edited,
}

pub(super) struct Trees<'a> {
    real: &'a Shape<'a>,
    printed: &'a Shape<'a>,
    edited: &'a Shape<'a>,
    /// By printed block.
    real_of: Vec<Option<usize>>,
    /// From the printed tree to the edited one.
    matching: Matching<'a>,
}

/// What becomes of a real block.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// The file never showed it, so it stays with its parent.
    Unprinted,
    Removed,
    /// It keeps its place as this edited block, below the edited block `zone`: the nearest that is new or has moved.
    Stays {
        edited: usize,
        zone: usize,
    },
    Moves {
        edited: usize,
    },
}

/// The edited blocks that are new or have moved, by the real block beside which they go.
#[derive(Clone, Default)]
struct Arrivals {
    before: Vec<usize>,
    inside: Vec<usize>,
    after: Vec<usize>,
}

struct Layout<'a> {
    trees: &'a Trees<'a>,
    /// By real block.
    fates: Vec<Fate>,
    arrivals: Vec<Arrivals>,
    /// Whether the list that it holds besides its text has gone to a holder of its own.
    unlisted: Vec<bool>,
}

impl<'a> Trees<'a> {
    pub(super) fn new(real: &'a Shape<'a>, printed: &'a Shape<'a>, edited: &'a Shape<'a>) -> Self {
        Self { real, printed, edited, real_of: origins(real, printed), matching: Matching::new(printed, edited) }
    }

    pub(super) fn merged(&'a self, nesting: Nesting) -> Vec<Content> {
        self.layout(nesting).build()
    }

    /// The real block that an edited one continues.
    fn real(&self, edited: usize) -> Option<usize> {
        self.real_of[self.matching.source[edited]?]
    }

    /// Markdown gives a list a holder of its own. In the real tree it may be the children of a block with text.
    fn list_owner(&self, printed: usize) -> Option<usize> {
        let first = self.printed.children[printed].first().filter(|_| self.real_of[printed].is_none())?;
        Some(self.real.parents[self.real_of[*first]?]).filter(|&owner| owner != 0)
    }

    fn is_below(&self, block: usize, top: usize) -> bool {
        std::iter::successors(Some(block), |&at| (at != 0).then(|| self.real.parents[at])).any(|at| at == top)
    }

    fn layout(&'a self, nesting: Nesting) -> Layout<'a> {
        let count = self.real.contents.len();
        let mut layout = Layout {
            trees: self,
            fates: vec![Fate::Unprinted; count],
            arrivals: vec![Arrivals::default(); count],
            unlisted: vec![false; count],
        };
        for (printed, real) in self.real_of.iter().enumerate() {
            real.iter().for_each(|&real| layout.fates[real] = Fate::Removed);
            self.list_owner(printed).iter().for_each(|&owner| layout.unlisted[owner] = true);
        }
        layout.fates[0] = Fate::Moves { edited: 0 };
        // For each edited block: its zone, and the real block that takes its children, unless it is new.
        let mut zones = Vec::from_iter(0..self.edited.contents.len());
        let mut holders = Vec::from_iter(zones.iter().map(|&edited| self.real(edited)));
        for (parent, children) in self.edited.children.iter().enumerate() {
            let (zone, holder) = (zones[parent], holders[parent]);
            let may_stay = holder.is_some() && nesting == Nesting::Real;
            let unmoved = if may_stay { self.matching.unmoved(parent) } else { Vec::new() };
            let mut arriving = Vec::new();
            let mut last_staying = None;
            for &child in children {
                let printed = unmoved.binary_search_by_key(&child, |&(_, edited)| edited).ok().map(|at| unmoved[at].0);
                let in_zone = |&real: &usize| self.real(zone).is_some_and(|top| self.is_below(real, top));
                if let Some(real) = printed.and_then(|printed| self.real_of[printed]).filter(in_zone) {
                    layout.fates[real] = Fate::Stays { edited: child, zone };
                    layout.arrivals[real].before = std::mem::take(&mut arriving);
                    (zones[child], last_staying) = (zone, Some(real));
                    continue;
                }
                let unchanged =
                    printed.filter(|&printed| self.printed.contents[printed] == self.edited.contents[child]);
                let beside = if children.len() == 1 { holder } else { last_staying.filter(|_| arriving.is_empty()) };
                if let Some(owner) =
                    unchanged.and_then(|printed| self.list_owner(printed)).filter(|&at| Some(at) == beside)
                {
                    layout.unlisted[owner] = false;
                    (zones[child], holders[child]) = (zone, Some(owner));
                    continue;
                }
                self.real(child).iter().for_each(|&real| layout.fates[real] = Fate::Moves { edited: child });
                arriving.push(child);
            }
            match (last_staying, holder) {
                (Some(real), _) => layout.arrivals[real].after = arriving,
                (None, Some(real)) => layout.arrivals[real].inside.extend(arriving),
                (None, None) => {}
            }
        }
        layout
    }
}

/// A step of writing the result in reading order.
enum Step {
    /// An edited block that is new or has moved, with all that goes with it.
    Arrive {
        edited: usize,
        depth: usize,
    },
    /// A real block and those below it, as far as they stay in this zone.
    Visit {
        real: usize,
        zone: usize,
        depth: usize,
        parent: Parent,
    },
    Write {
        real: usize,
        depth: usize,
    },
}

/// Where the real parent of a visited block has gone.
#[derive(Clone, Copy, PartialEq)]
enum Parent {
    Here,
    Removed,
    Elsewhere,
}

impl Layout<'_> {
    fn build(&self) -> Vec<Content> {
        let mut outline = Vec::new();
        let mut pending = Vec::from_iter(self.contents_of(0, 0, 0).into_iter().rev());
        while let Some(step) = pending.pop() {
            let next = match step {
                Step::Write { real, depth } => {
                    outline.push((depth, self.content(real)));
                    continue;
                }
                Step::Visit { real, zone, depth, parent } => self.visit(real, zone, depth, parent),
                Step::Arrive { edited, depth } => match self.trees.real(edited) {
                    Some(real) => {
                        outline.push((depth, self.content(real)));
                        self.contents_of(real, edited, depth + 1)
                    }
                    None => {
                        outline.push((depth, self.trees.edited.contents[edited].clone()));
                        arrive(&self.trees.edited.children[edited], depth + 1).collect()
                    }
                },
            };
            pending.extend(next.into_iter().rev());
        }
        nest(outline)
    }

    fn visit(&self, real: usize, zone: usize, depth: usize, parent: Parent) -> Vec<Step> {
        let block = self.trees.real.contents[real];
        let gone = match (self.fates[real], parent) {
            (Fate::Stays { zone: own, .. }, _) if own == zone => None,
            (Fate::Stays { .. } | Fate::Moves { .. }, _) | (_, Parent::Elsewhere) => Some(Parent::Elsewhere),
            (Fate::Unprinted, Parent::Here) => None,
            (Fate::Unprinted, Parent::Removed) if !FILLERS.contains(&block.kind.as_str()) => None,
            _ => Some(Parent::Removed),
        };
        if let Some(parent) = gone {
            return self.trees.real.children[real]
                .iter()
                .map(|&real| Step::Visit { real, zone, depth, parent })
                .collect();
        }
        let Arrivals { before, after, .. } = &self.arrivals[real];
        let own = [Step::Write { real, depth }].into_iter().chain(self.contents_of(real, zone, depth + 1));
        arrive(before, depth).chain(own).chain(arrive(after, depth)).collect()
    }

    fn contents_of(&self, real: usize, zone: usize, depth: usize) -> Vec<Step> {
        let children = self.trees.real.children[real].iter();
        let visits = children.map(|&real| Step::Visit { real, zone, depth, parent: Parent::Here });
        visits.chain(arrive(&self.arrivals[real].inside, depth)).collect()
    }

    fn content(&self, real: usize) -> Content {
        let Trees { printed: printed_shape, edited: edited_shape, matching, .. } = self.trees;
        let mut block = self.trees.real.contents[real].clone();
        if self.unlisted[real] {
            block.attributes.remove(CHILDREN_TYPE);
        }
        match self.fates[real] {
            Fate::Stays { edited, .. } | Fate::Moves { edited } => match matching.source[edited] {
                Some(printed) => revised(&block, printed_shape.contents[printed], edited_shape.contents[edited]),
                None => block,
            },
            Fate::Unprinted | Fate::Removed => block,
        }
    }
}

fn arrive(blocks: &[usize], depth: usize) -> impl Iterator<Item = Step> {
    blocks.iter().map(move |&edited| Step::Arrive { edited, depth })
}
