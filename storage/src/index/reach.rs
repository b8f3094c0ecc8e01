//! Finds the labels on which a change of an account's rights bears.
//!
//! Outside the home spaces a chain decides only whether an anchor is void. A revocation there is never refused, so it
//! must not cost a look at the anchors that are elsewhere, or that another chain holds up.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    rc::Rc,
};

use scrim_proto::Kind;

use super::{
    Tx,
    authority::{Chain, read_chains_near},
};
use crate::{
    Result,
    exclusions::ExclusionIds,
    model::{KeyId, LabelId, Set},
    sql::Sql,
};

/// Which of an account's labels are to be rated again.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Reach {
    All,
    Void,
    /// The Profiles that it signed as this account's agent.
    Profiles(KeyId),
    /// Those that a chain can change, which has begun or ended at a path of a space that is no home.
    Below(Turn, KeyId, Rc<str>),
}

/// What has become of a chain.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Turn {
    Began,
    Ended,
}

/// Labels, each with its signer's chains that bear on its place, if those were read on the way.
pub(super) type Reached = BTreeMap<LabelId, Option<Rc<[Chain]>>>;

impl Tx<'_> {
    pub(super) fn labels_reached(&mut self, account: KeyId, reaches: &Set<Reach>) -> Result<Reached> {
        let mut labels: Vec<LabelId> = Vec::new();
        let mut below: BTreeMap<(Turn, KeyId), Vec<&str>> = BTreeMap::new();
        let is_all = reaches.contains(&Reach::All);
        for reach in reaches.iter().filter(|&reach| !is_all || *reach == Reach::All) {
            match reach {
                Reach::All => labels = self.db.values("SELECT id FROM labels WHERE signer = ?", [account])?,
                Reach::Void => {
                    let sql = "SELECT id FROM labels INDEXED BY void_labels WHERE signer = ? AND void";
                    labels.extend(self.db.values::<LabelId>(sql, [account])?);
                }
                Reach::Profiles(of) => labels.extend(self.db.values::<LabelId>(
                    "SELECT l.id FROM resources r CROSS JOIN labels l ON l.resource = r.id
                     WHERE r.space IN (?1, ?2) AND r.path = '' AND l.type = ?3 AND l.series = ?2 AND l.signer = ?1",
                    (account, of, Kind::Profile.name()),
                )?),
                Reach::Below(turn, space, top) => below.entry((*turn, *space)).or_default().push(top),
            }
        }
        let mut reached = Reached::from_iter(labels.into_iter().map(|label| (label, None)));
        let cuts = self.cuts()?;
        for ((turn, space), tops) in below {
            let whole = spans(tops.iter().copied(), []);
            let chains: Rc<[Chain]> = read_chains_near(self.db, account, space, &tops, &whole)?.into();
            let is_uncut = |chain: &Chain| !chain.cuts(&cuts, &ExclusionIds::NONE).any(|cut| cut.place.space == space);
            let holding = chains.iter().filter(|chain| !chain.revoked && is_uncut(chain));
            let doubtful = match turn {
                Turn::Began => whole,
                Turn::Ended => spans(tops, holding.map(|chain| chain.top.path.as_str())),
            };
            let labels = self.labels_in(account, space, &doubtful, turn)?;
            reached.extend(labels.into_iter().map(|label| (label, Some(chains.clone()))));
        }
        Ok(reached)
    }

    /// An account's labels in some spans of a space: the void ones if a chain began, and else the others.
    ///
    /// One index lists the account's labels and another those in the spans. Either list may be long, so both are read
    /// ever further until one ends.
    fn labels_in(&self, account: KeyId, space: KeyId, spans: &[Range<String>], turn: Turn) -> Result<Vec<LabelId>> {
        let void = turn == Turn::Began;
        let is_inside = |path: &String| {
            spans.get(spans.partition_point(|span| span.end <= *path)).is_some_and(|span| span.contains(path))
        };
        let mut limit = 8;
        loop {
            let mut there: Vec<Option<LabelId>> = Vec::new();
            for span in spans {
                // With a bare parameter for a limit, SQLite would prepare the statement anew each time.
                there.extend(self.db.values::<Option<LabelId>>(
                    "SELECT iif(l.signer = ? AND l.void = ?, l.id, NULL) FROM resources r LEFT JOIN labels l ON l.resource = r.id
                     WHERE r.space = ? AND r.path >= ? AND r.path < ? LIMIT ? + 0",
                    (account, void, space, &span.start, &span.end, (limit - there.len()) as i64),
                )?);
                if there.len() == limit {
                    break;
                }
            }
            if there.len() < limit {
                return Ok(there.into_iter().flatten().collect());
            }
            let own: Vec<(LabelId, Option<String>)> = self.db.rows(
                "SELECT l.id, iif(r.space = ? AND l.void = ?, r.path, NULL)
                 FROM labels l CROSS JOIN resources r ON r.id = l.resource WHERE l.signer = ? LIMIT ? + 0",
                (space, void, account, limit as i64),
            )?;
            if own.len() < limit {
                let inside = own.into_iter().filter(|(_, path)| path.as_ref().is_some_and(is_inside));
                return Ok(inside.map(|(label, _)| label).collect());
            }
            limit *= 4;
        }
    }
}

/// The paths at or below one of `tops` and none of `except`, as sorted ranges that do not overlap.
fn spans<'a>(tops: impl IntoIterator<Item = &'a str>, except: impl IntoIterator<Item = &'a str>) -> Vec<Range<String>> {
    // How many more of the tops, and of the exceptions, cover the paths from each edge on.
    let mut edges: BTreeMap<String, [isize; 2]> = BTreeMap::new();
    for (side, tops) in [BTreeSet::from_iter(tops), BTreeSet::from_iter(except)].into_iter().enumerate() {
        for top in tops {
            // Nothing lies between a path and that path with a NUL, and `0` is the character after `/`.
            for (suffix, step) in [("", 1), ("\0", -1), ("/", 1), ("0", -1)] {
                edges.entry(format!("{top}{suffix}")).or_default()[side] += step;
            }
        }
    }
    let mut spans = Vec::new();
    let mut start = None;
    let (mut covering, mut excepting) = (0, 0);
    for (edge, [more_covering, more_excepting]) in edges {
        covering += more_covering;
        excepting += more_excepting;
        if covering > 0 && excepting == 0 {
            start.get_or_insert(edge);
        } else if let Some(start) = start.take() {
            spans.push(start..edge);
        }
    }
    spans
}

#[cfg(test)]
mod tests {
    use scrim_proto::path_within;

    use super::spans;

    #[test]
    fn spans_hold_exactly_the_paths_below_a_top_and_below_no_exception() {
        let paths = ["", "/a", "/a-", "/a/b", "/a/b/c", "/a0", "/é"];
        let subset = |bits: usize| (0..paths.len()).filter(move |n| bits >> n & 1 == 1).map(move |n| paths[n]);
        for (tops, except) in (0..128).flat_map(|tops| (0..128).map(move |except| (tops, except))) {
            let spans = spans(subset(tops), subset(except));
            assert!(spans.windows(2).all(|pair| pair[0].end < pair[1].start));
            for path in paths.into_iter().chain(["/a/x", "/ab", "/a-/x"]) {
                let is_below = |bits| subset(bits).any(|top| path_within(path, top));
                let is_inside = spans.iter().any(|span| span.contains(&path.to_owned()));
                assert_eq!(is_inside, is_below(tops) && !is_below(except), "{path} in {spans:?}");
            }
        }
    }
}
