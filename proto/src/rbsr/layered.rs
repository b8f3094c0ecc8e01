//! A set that lies in pages elsewhere, with some items added and some taken away. Only the pages that a message
//! touches are read, and many sets that differ a little share them.

use std::{
    ops::{ControlFlow, Range},
    sync::Arc,
};

use super::{Item, RangeError, Set, Tally};
use crate::Millis;

/// The most items on a page.
const PAGE_ITEMS: usize = 255;

/// The first item of each page, and the tally of the pages before it.
#[derive(Debug, Default)]
pub struct Outline {
    pages: Vec<(Item, Tally)>,
    total: Tally,
}

impl Outline {
    /// Adds a page after the others.
    pub fn push(&mut self, first: Item, items: Tally) {
        self.pages.push((first, self.total));
        self.total = self.total + items;
    }

    /// A page's first item and its tally.
    pub fn page(&self, index: usize) -> (&Item, Tally) {
        let (first, before) = &self.pages[index];
        (first, self.pages.get(index + 1).map_or(self.total, |(_, next)| *next) - *before)
    }

    pub fn total(&self) -> Tally {
        self.total
    }
}

/// How a set differs from its pages.
#[derive(Debug, Default)]
pub struct Edits {
    added: Set,
    removed: Set,
}

impl Edits {
    /// Adds items that the set lacks, and takes away items that it has.
    pub fn apply(&mut self, gained: Vec<Item>, lost: Vec<Item>) {
        self.removed.extend(self.added.remove(lost));
        self.added.extend(self.removed.remove(gained));
    }

    /// How many items it holds.
    pub fn weight(&self) -> usize {
        self.added.len() + self.removed.len()
    }
}

/// One page of a set that is laid out again.
pub enum NextPage<'a> {
    /// The outline's page of this index, unchanged.
    Same(usize),
    New(&'a [Item]),
}

/// Pages and edits, read as one set.
pub struct Layered<'a, E> {
    outline: &'a Outline,
    read: &'a dyn Fn(usize) -> Result<Arc<Set>, E>,
    added: &'a Set,
    removed: &'a Set,
}

impl Layered<'_, RangeError> {
    pub(super) fn in_memory<T>(set: &Set, work: impl FnOnce(&Layered<'_, RangeError>) -> T) -> T {
        let read = |_| Ok(Arc::default());
        work(&Layered { outline: &Outline::default(), read: &read, added: set, removed: &Set::default() })
    }
}

/// The first number of a range for which `is_before` does not hold.
fn partition(Range { mut start, mut end }: Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    while start < end {
        let middle = start.midpoint(end);
        if is_before(middle) { start = middle + 1 } else { end = middle }
    }
    start
}

impl<'a, E> Layered<'a, E> {
    /// `read` gives the items of one of the outline's pages.
    pub fn new(outline: &'a Outline, read: &'a dyn Fn(usize) -> Result<Arc<Set>, E>, edits: &'a Edits) -> Self {
        Self { outline, read, added: &edits.added, removed: &edits.removed }
    }

    /// Of all its items.
    pub fn total(&self) -> Tally {
        self.outline.total + self.added.tally() - self.removed.tally()
    }

    /// Of the items that sort before a bound.
    pub(super) fn below(&self, bound: (Millis, &[u8])) -> Result<Tally, E> {
        let paged = match self.outline.pages.partition_point(|(first, _)| first.key() < bound).checked_sub(1) {
            Some(index) => self.outline.pages[index].1 + (self.read)(index)?.tally_below(bound),
            None => Tally::default(),
        };
        Ok(paged + self.added.tally_below(bound) - self.removed.tally_below(bound))
    }

    /// Where a page's stretch of the order starts among some edits. The first and the last stretch have no outer end.
    fn start_among(&self, edits: &Set, page: usize) -> usize {
        match self.outline.pages.get(page) {
            _ if page == 0 => 0,
            Some((first, _)) => edits.rank(first.key()),
            None => edits.len(),
        }
    }

    /// How many items come before a page's stretch.
    fn start_of(&self, page: usize) -> usize {
        let paged = self.outline.pages.get(page).map_or(self.outline.total, |(_, before)| *before).count;
        (paged + self.start_among(self.added, page)).saturating_sub(self.start_among(self.removed, page))
    }

    /// Visits the items at some positions, in order.
    pub(super) fn each(
        &self,
        positions: Range<usize>,
        mut visit: impl FnMut(&Item) -> ControlFlow<()>,
    ) -> Result<(), E> {
        let pages = &self.outline.pages;
        let mut left = positions.len();
        if left == 0 {
            return Ok(());
        }
        if pages.is_empty() {
            _ = self.added.items(positions).try_for_each(visit);
            return Ok(());
        }
        let first = partition(1..pages.len(), |page| self.start_of(page) <= positions.start) - 1;
        for (index, (_, before)) in pages.iter().enumerate().skip(first) {
            let page = (self.read)(index)?;
            let is_early = |item: &Item| {
                let held = before.count + page.rank(item.key()) + self.added.rank(item.key());
                held < positions.start + self.removed.rank(item.key())
            };
            let own = partition(0..page.len(), |at| is_early(page.at(at)))..page.len();
            let end = self.start_among(self.added, index + 1);
            let added = partition(self.start_among(self.added, index)..end, |at| is_early(self.added.at(at)))..end;
            let mut own = page.items(own).filter(|item| !self.removed.contains(item)).peekable();
            let mut added = self.added.items(added).peekable();
            while let Some(item) =
                added.next_if(|added| own.peek().is_none_or(|own| added < own)).or_else(|| own.next())
            {
                left -= 1;
                if visit(item).is_break() || left == 0 {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Gives pages that hold the same set without edits.
    pub fn lay_out(&self, mut next: impl FnMut(NextPage<'_>)) -> Result<(), E> {
        let pages = self.outline.pages.len();
        for page in 0..pages.max(1) {
            let is_edited = |edits| self.start_among(edits, page) != self.start_among(edits, page + 1);
            if page < pages && !is_edited(self.added) && !is_edited(self.removed) {
                next(NextPage::Same(page));
                continue;
            }
            let positions = self.start_of(page)..self.start_of(page + 1);
            let size = positions.len().div_ceil(positions.len().div_ceil(PAGE_ITEMS).max(1));
            let mut items = Vec::with_capacity(size);
            self.each(positions, |item| {
                items.push(item.clone());
                if items.len() == size {
                    next(NextPage::New(&items));
                    items.clear();
                }
                ControlFlow::Continue(())
            })?;
            if !items.is_empty() {
                next(NextPage::New(&items));
            }
        }
        Ok(())
    }
}
