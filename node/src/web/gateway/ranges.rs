//! Which bytes of a file are asked for, in `Range` or in `entity-bytes`.

use std::ops::Range;

/// A first and a last byte. A negative offset counts from the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Offsets(i128, i128);

impl Offsets {
    pub(super) const WHOLE: Self = Self(0, -1);

    /// What they cover of a file.
    pub(super) fn within(self, size: u64) -> Range<u64> {
        let size = i128::from(size);
        let [first, last] = [self.0, self.1].map(|offset| if offset < 0 { size + offset } else { offset });
        let start = first.clamp(0, size);
        start as u64..(last + 1).clamp(start, size) as u64
    }

    /// Reads `entity-bytes`.
    pub(super) fn of_entity(text: &str) -> Option<Self> {
        let (first, last) = text.split_once(':')?;
        let (first, last): (i64, i64) = (first.parse().ok()?, if last == "*" { -1 } else { last.parse().ok()? });
        (first <= last || (first < 0) != (last < 0)).then_some(Self(first.into(), last.into()))
    }

    /// Reads a `Range` header. One that is malformed has no ranges, so it is ignored, as RFC 9110 allows.
    pub(super) fn of_header(text: &str) -> Vec<Self> {
        let ranges = text.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"));
        ranges.and_then(|(_, ranges)| ranges.split(',').map(Self::of_range).collect()).unwrap_or_default()
    }

    fn of_range(range: &str) -> Option<Self> {
        let number = |digits: &str| {
            let valid = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
            valid.then(|| i128::from(digits.parse().unwrap_or(u64::MAX)))
        };
        match range.trim().split_once('-')? {
            ("", length) => number(length).map(|length| Self(if length == 0 { u64::MAX.into() } else { -length }, -1)),
            (first, "") => Some(Self(number(first)?, -1)),
            (first, last) => Some(Self(number(first)?, number(last)?)).filter(|range| range.0 <= range.1),
        }
    }
}

/// Which of the content's bytes are sent.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Span {
    Whole,
    Part(Range<u64>),
    /// The range asked for has none of them.
    Outside,
}

impl Span {
    /// The first of these ranges that has any of the content.
    ///
    /// Empty content is sent whole: a cache that asks for every file in slices can make no use of a 416.
    pub(super) fn of(ranges: &[Offsets], size: u64) -> Self {
        if ranges.is_empty() || size == 0 {
            return Self::Whole;
        }
        ranges.iter().map(|range| range.within(size)).find(|range| !range.is_empty()).map_or(Self::Outside, Self::Part)
    }
}
