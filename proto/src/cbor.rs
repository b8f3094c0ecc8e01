//! A bounded reader of DAG-CBOR that borrows from its input.
//!
//! A general decoder hides two things that a signature check needs: whether the bytes are in canonical form, and
//! where `sig` lies in them.

use cid::Cid;

use crate::block::{cid_from_bytes, v1};

pub(crate) const MAX_DEPTH: usize = 128;
pub(crate) const MAX_ITEMS: usize = 400_000;

const UNSIGNED: u8 = 0;
const NEGATIVE: u8 = 1;
const BYTES: u8 = 2;
const TEXT: u8 = 3;
const LIST: u8 = 4;
const MAP: u8 = 5;
const TAG: u8 = 6;
const SIMPLE: u8 = 7;
const CID_TAG: u64 = 42;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Malformed,
    TooDeep,
    TooManyItems,
}

/// Exactly the bytes of one item that is known to be well formed and within the limits.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a>(&'a [u8]);

struct Head<'a> {
    major: u8,
    argument: u64,
    canonical: bool,
    rest: &'a [u8],
}

fn head(bytes: &[u8]) -> Option<Head<'_>> {
    let (&first, rest) = bytes.split_first()?;
    let (major, info) = (first >> 5, first & 31);
    let (width, least) = match info {
        ..24 => (0, 0),
        24 => (1, 24),
        25 => (2, 1 << 8),
        26 => (4, 1 << 16),
        27 => (8, 1 << 32),
        _ => return None,
    };
    let (digits, rest) = rest.split_at_checked(width)?;
    let argument = if width == 0 { info.into() } else { digits.iter().fold(0, |n, &digit| n << 8 | u64::from(digit)) };
    let canonical = match major {
        SIMPLE => matches!(info, 20..=22) || info == 27 && f64::from_bits(argument).is_finite(),
        TAG => argument == CID_TAG && width == 1,
        _ => argument >= least,
    };
    Some(Head { major, argument, canonical, rest })
}

impl<'a> Head<'a> {
    /// A string's content, and what follows it.
    fn string(&self) -> Option<(&'a [u8], &'a [u8])> {
        self.rest.split_at_checked(self.argument.try_into().ok()?)
    }
}

struct Check {
    items: usize,
    canonical: bool,
}

impl Check {
    /// Checks one item, and returns what follows it.
    fn item<'a>(&mut self, bytes: &'a [u8], depth: usize) -> Result<&'a [u8], Fault> {
        let head = head(bytes).ok_or(Fault::Malformed)?;
        self.items += 1;
        self.canonical &= head.canonical;
        if depth > MAX_DEPTH {
            return Err(Fault::TooDeep);
        }
        if self.items > MAX_ITEMS {
            return Err(Fault::TooManyItems);
        }
        match head.major {
            BYTES | TEXT => {
                let (content, rest) = head.string().ok_or(Fault::Malformed)?;
                self.canonical &= head.major == BYTES || str::from_utf8(content).is_ok();
                Ok(rest)
            }
            LIST => (0..head.argument).try_fold(head.rest, |rest, _| self.item(rest, depth + 1)),
            MAP => {
                let (mut rest, mut previous) = (head.rest, &[][..]);
                for _ in 0..head.argument {
                    let value = self.item(rest, depth + 1)?;
                    // Encoded keys sort by length first, since the length leads them.
                    let key = &rest[..rest.len() - value.len()];
                    self.canonical &= key[0] >> 5 == TEXT && previous < key;
                    (rest, previous) = (self.item(value, depth + 1)?, key);
                }
                Ok(rest)
            }
            TAG => self.item(head.rest, depth + 1),
            _ => Ok(head.rest),
        }
    }
}

/// Checks that the bytes are one item, and says whether they are its canonical encoding.
pub(crate) fn parse(bytes: &[u8]) -> Result<(Item<'_>, bool), Fault> {
    let mut check = Check { items: 0, canonical: true };
    match check.item(bytes, 0)? {
        [] => Ok((Item(bytes), check.canonical)),
        _ => Err(Fault::Malformed),
    }
}

/// About how many bytes some CBOR takes once it is decoded and shaped. For an ordinary blob that is a dozen times its
/// size, but an empty map is one byte of CBOR, and can stand for a whole block.
pub fn weight(encoded: &[u8]) -> usize {
    const ITEM_WEIGHT: usize = 64;
    const MAP_WEIGHT: usize = 1024;
    let (mut rest, mut weight) = (encoded, encoded.len());
    while let Some(head) = head(rest) {
        weight = weight.saturating_add(if head.major == MAP { MAP_WEIGHT } else { ITEM_WEIGHT });
        rest = match head.major {
            BYTES | TEXT => head.string().map_or(&[], |(_, after)| after),
            _ => head.rest,
        };
    }
    weight
}

/// Splits off the first of a run of well-formed items.
fn split_first<'a>(bytes: &mut &'a [u8]) -> Option<Item<'a>> {
    let (mut rest, mut pending) = (*bytes, 1);
    while pending > 0 {
        let head = head(rest)?;
        (rest, pending) = match head.major {
            BYTES | TEXT => (head.string()?.1, pending - 1),
            LIST => (head.rest, pending - 1 + head.argument),
            MAP => (head.rest, pending - 1 + 2 * head.argument),
            TAG => (head.rest, pending),
            _ => (head.rest, pending - 1),
        };
    }
    let item = Item(&bytes[..bytes.len() - rest.len()]);
    *bytes = rest;
    Some(item)
}

impl<'a> Item<'a> {
    fn head(self, major: u8) -> Option<Head<'a>> {
        head(self.0).filter(|head| head.major == major)
    }

    pub(crate) fn encoded(self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn is_null(self) -> bool {
        self.0 == [0xf6]
    }

    /// Whether it is null, false, zero, or a string, a list or a map with nothing in it.
    pub(crate) fn is_empty(self) -> bool {
        matches!(self.0, [0xf6 | 0xf4 | 0x00 | 0x40 | 0x60 | 0x80 | 0xa0])
    }

    /// Whether every integer in it fits 64 signed bits, and every tag is a link.
    pub(crate) fn is_plain(self) -> bool {
        let mut rest = self.0;
        while let Some(head) = head(rest) {
            let after = match head.major {
                UNSIGNED | NEGATIVE => i64::try_from(head.argument).ok().map(|_| head.rest),
                BYTES | TEXT => head.string().map(|(_, after)| after),
                TAG => split_first(&mut rest).and_then(Item::cid).map(|_| rest),
                _ => Some(head.rest),
            };
            let Some(after) = after else { return false };
            rest = after;
        }
        true
    }

    pub(crate) fn bool(self) -> Option<bool> {
        matches!(self.0, [0xf4 | 0xf5]).then(|| self.0 == [0xf5])
    }

    pub(crate) fn unsigned(self) -> Option<u64> {
        Some(self.head(UNSIGNED)?.argument)
    }

    pub(crate) fn int(self) -> Option<i64> {
        match self.head(NEGATIVE) {
            Some(head) => i64::try_from(head.argument).ok().map(|n| -1 - n),
            None => self.unsigned()?.try_into().ok(),
        }
    }

    pub(crate) fn bytes(self) -> Option<&'a [u8]> {
        Some(self.head(BYTES)?.rest)
    }

    pub(crate) fn text(self) -> Option<&'a str> {
        str::from_utf8(self.head(TEXT)?.rest).ok()
    }

    /// A link, as a CIDv1.
    pub(crate) fn cid(self) -> Option<Cid> {
        let content = Item(self.head(TAG)?.rest).bytes()?;
        cid_from_bytes(content.strip_prefix(&[0])?).map(|cid| v1(&cid))
    }

    pub(crate) fn list(self) -> Option<impl Iterator<Item = Item<'a>>> {
        let mut rest = self.head(LIST)?.rest;
        Some(std::iter::from_fn(move || split_first(&mut rest)))
    }

    /// A map's entries that have text keys.
    pub(crate) fn map(self) -> Option<Vec<(&'a str, Item<'a>)>> {
        let mut rest = self.head(MAP)?.rest;
        let entries = std::iter::from_fn(|| Some((split_first(&mut rest)?, split_first(&mut rest)?)));
        Some(entries.filter_map(|(key, value)| Some((key.text()?, value))).collect())
    }
}
