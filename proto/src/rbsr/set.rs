//! A sorted set that gives the fingerprint of any range quickly, and takes new items without a rebuild.

use std::ops::{Add, Range, Sub};

use cid::Cid;

use crate::{Millis, block::sha256};

/// A page is split in two when it reaches this size.
const PAGE_ITEMS: usize = 256;

/// A blob's place in the order: its time (0 if unsigned), then the bytes of its CIDv1.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    /// The time.
    pub ts: Millis,
    /// The CID's bytes.
    pub cid: Box<[u8]>,
}

impl Item {
    /// The item of a blob.
    pub fn new(ts: Millis, cid: &Cid) -> Self {
        Self { ts, cid: cid.to_bytes().into() }
    }

    pub(super) fn key(&self) -> (Millis, &[u8]) {
        (self.ts, &self.cid)
    }
}

/// A wrapping sum of SHA-256 hashes, each read as a little-endian 256-bit integer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Sum([u64; 4]);

impl Sum {
    fn of(item: &Item) -> Self {
        Self::from_bytes(sha256(&item.cid))
    }

    fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(std::array::from_fn(|word| u64::from_le_bytes(bytes.as_chunks().0[word])))
    }

    fn add(self, other: Self, mut carry: bool) -> Self {
        Self(std::array::from_fn(|word| {
            let wide = u128::from(self.0[word]) + u128::from(other.0[word]) + u128::from(carry);
            carry = wide >> 64 > 0;
            wide as u64
        }))
    }

    fn plus(self, other: Self) -> Self {
        self.add(other, false)
    }

    fn minus(self, other: Self) -> Self {
        self.add(Self(other.0.map(|word| !word)), true)
    }
}

/// How many some items are, and their sum. Those of a range are the difference of two.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub count: usize,
    sum: Sum,
}

impl Tally {
    pub fn new(count: usize, sum: [u8; 32]) -> Self {
        Self { count, sum: Sum::from_bytes(sum) }
    }

    pub fn of(items: &[Item]) -> Self {
        Self { count: items.len(), sum: items.iter().map(Sum::of).fold(Sum::default(), Sum::plus) }
    }

    pub fn sum(&self) -> [u8; 32] {
        std::array::from_fn(|byte| self.sum.0[byte / 8].to_le_bytes()[byte % 8])
    }

    pub fn fingerprint(&self) -> [u8; 16] {
        let mut input = [0; 40];
        input[..32].copy_from_slice(&self.sum());
        sha256(&input).as_chunks().0[0]
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { count: self.count + other.count, sum: self.sum.plus(other.sum) }
    }
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { count: self.count.saturating_sub(other.count), sum: self.sum.minus(other.sum) }
    }
}

#[derive(Debug, Clone, Default)]
struct Page {
    /// How many items, and what sum, the earlier pages hold.
    start: usize,
    before: Sum,
    /// Each item, with the sum of this page's items up to and including it.
    items: Vec<(Item, Sum)>,
}

impl Page {
    fn sum_of_first(&self, count: usize) -> Sum {
        count.checked_sub(1).map_or_else(Sum::default, |last| self.items[last].1)
    }
}

/// The items that one side of a reconciliation holds.
#[derive(Debug, Clone)]
pub struct Set {
    /// Never empty. Only an empty set has an empty page.
    pages: Vec<Page>,
}

impl Default for Set {
    fn default() -> Self {
        Self { pages: vec![Page::default()] }
    }
}

impl FromIterator<Item> for Set {
    fn from_iter<I: IntoIterator<Item = Item>>(items: I) -> Self {
        let mut set = Self::default();
        set.extend(items);
        set
    }
}

impl Extend<Item> for Set {
    fn extend<I: IntoIterator<Item = Item>>(&mut self, items: I) {
        let mut items: Vec<Item> = items.into_iter().collect();
        items.sort_unstable();
        let mut first_changed = self.pages.len();
        for item in items {
            let index = self.page_of(item.key());
            let page = &mut self.pages[index];
            let Err(at) = page.items.binary_search_by(|(held, _)| held.cmp(&item)) else { continue };
            let hash = Sum::of(&item);
            page.items.insert(at, (item, page.sum_of_first(at)));
            page.items[at..].iter_mut().for_each(|(_, sum)| *sum = sum.plus(hash));
            if page.items.len() == PAGE_ITEMS {
                let kept = page.sum_of_first(PAGE_ITEMS / 2);
                let items = page.items.drain(PAGE_ITEMS / 2..).map(|(item, sum)| (item, sum.minus(kept))).collect();
                page.items.shrink_to_fit();
                self.pages.insert(index + 1, Page { items, ..Page::default() });
            }
            first_changed = first_changed.min(index);
        }
        self.recount_after(first_changed);
    }
}

impl Set {
    /// How many items it holds.
    pub fn len(&self) -> usize {
        self.pages.last().map_or(0, |page| page.start + page.items.len())
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The items at these positions, in order.
    pub fn items(&self, positions: Range<usize>) -> impl Iterator<Item = &Item> {
        let index = self.page_at(positions.start);
        let first = &self.pages[index];
        let later = self.pages[index + 1..].iter().flat_map(|page| &page.items);
        first.items[positions.start - first.start..].iter().chain(later).take(positions.len()).map(|(item, _)| item)
    }

    /// The network's fingerprint of the items at these positions. Unlike Negentropy's, it does not hash their count.
    pub fn fingerprint(&self, positions: Range<usize>) -> [u8; 16] {
        (self.tally_of_first(positions.end) - self.tally_of_first(positions.start)).fingerprint()
    }

    /// Takes some items out, and returns those of them that it did not hold.
    #[doc(hidden)]
    pub fn remove(&mut self, mut items: Vec<Item>) -> Vec<Item> {
        let mut first_changed = self.pages.len();
        items.retain(|item| {
            let index = self.page_of(item.key());
            let page = &mut self.pages[index];
            let Ok(at) = page.items.binary_search_by(|(held, _)| held.cmp(item)) else { return true };
            let hash = Sum::of(item);
            page.items.remove(at);
            page.items[at..].iter_mut().for_each(|(_, sum)| *sum = sum.minus(hash));
            if page.items.is_empty() && self.pages.len() > 1 {
                self.pages.remove(index);
            }
            first_changed = first_changed.min(index.saturating_sub(1));
            false
        });
        (self.pages[0].start, self.pages[0].before) = Default::default();
        self.recount_after(first_changed);
        items
    }

    /// Of all its items.
    #[doc(hidden)]
    pub fn tally(&self) -> Tally {
        self.tally_of_first(self.len())
    }

    /// Of the items that sort before a bound.
    pub(super) fn tally_below(&self, bound: (Millis, &[u8])) -> Tally {
        self.tally_of_first(self.rank(bound))
    }

    pub(super) fn at(&self, position: usize) -> &Item {
        let page = &self.pages[self.page_at(position)];
        &page.items[position - page.start].0
    }

    pub(super) fn contains(&self, item: &Item) -> bool {
        self.pages[self.page_of(item.key())].items.binary_search_by(|(held, _)| held.cmp(item)).is_ok()
    }

    fn recount_after(&mut self, first_changed: usize) {
        for index in first_changed + 1..self.pages.len() {
            let Page { start, before, ref items } = self.pages[index - 1];
            let (start, before) = (start + items.len(), before.plus(self.pages[index - 1].sum_of_first(items.len())));
            (self.pages[index].start, self.pages[index].before) = (start, before);
        }
    }

    /// How many items sort before a bound.
    pub(super) fn rank(&self, bound: (Millis, &[u8])) -> usize {
        let page = &self.pages[self.page_of(bound)];
        page.start + page.items.partition_point(|(item, _)| item.key() < bound)
    }

    fn page_of(&self, key: (Millis, &[u8])) -> usize {
        self.pages[1..].partition_point(|page| page.items[0].0.key() <= key)
    }

    fn page_at(&self, position: usize) -> usize {
        self.pages[1..].partition_point(|page| page.start <= position)
    }

    fn tally_of_first(&self, position: usize) -> Tally {
        let page = &self.pages[self.page_at(position)];
        Tally { count: position, sum: page.before.plus(page.sum_of_first(position - page.start)) }
    }
}
