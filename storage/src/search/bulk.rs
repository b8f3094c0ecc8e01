//! Counts and ranks entries without a look at their rows.
//!
//! Nearly everywhere, a subject is the same kind of reader as at the space's home. Only the entries at the few places
//! where its rights change, and those in doubt or at a redirect, have to be judged one by one.

use std::cmp::Reverse;

use scrim_proto::text::nfc;

use super::{
    entries::folder_of,
    filter::{self, DOCUMENT_AT, SHOWN},
    render::{AUTHOR, OUTSIDER, Readers},
    runs::{Facts, Match},
};
use crate::{
    Depth, Result, View,
    model::{KeyId, Place, ResourceId, Set, found},
    sql::Sql,
};

/// A result's place in a search: by score, then by address, and a document before its comments.
pub(super) type Rank = (Reverse<u32>, String, i64);

impl View<'_> {
    /// The places below a home at which this subject's rights change.
    fn borders(&self) -> Vec<Place> {
        let rights = &self.rights;
        let mut places = Vec::from_iter(rights.hidden.iter().chain(rights.within.iter().flatten()).cloned());
        for (&space, grants) in &rights.grants {
            for grant in grants {
                places.extend(grant.except.iter().cloned().chain([Place { space, path: grant.path.clone() }]));
            }
        }
        places.retain(|place| !place.path.is_empty());
        places.sort_unstable();
        places.dedup();
        places
    }

    /// The entries that must be judged one by one, and maybe more, unless listing them is more work than `most` rows.
    fn special_entries(&self, most: usize) -> Result<Option<Set<i64>>> {
        let mut room = most as i64;
        let mut special = Set::default();
        let mut add = |ids: Vec<i64>, room: &mut i64| {
            *room = (*room - 1 - ids.len() as i64).max(0);
            special.extend(ids);
        };
        let sql = "SELECT e.id FROM search_doubts s CROSS JOIN search_entries e ON e.resource = s.resource
                   UNION ALL SELECT e.id FROM documents d INDEXED BY documents_by_redirect
                   CROSS JOIN search_entries e ON e.resource IN (d.resource, d.redirect) WHERE d.redirect IS NOT NULL
                   LIMIT ?";
        add(self.db.values(sql, [room])?, &mut room);
        for Place { space, path } in self.borders() {
            if room == 0 {
                break;
            }
            // `0` is the character after `/`. What opens goes by the path as signed, and what closes by its NFC form.
            let sql = "SELECT e.id FROM resources r CROSS JOIN search_entries e ON e.resource = r.id
                       WHERE r.space = ?1 AND r.path >= ?2 AND r.path < ?2 || '0'
                       UNION ALL SELECT e.id FROM resources r CROSS JOIN search_entries e ON e.resource = r.id
                       WHERE ?2 != ?3 AND r.space = ?1 AND r.path >= ?3 AND r.path < ?3 || '0'
                       UNION ALL SELECT e.id FROM resources r CROSS JOIN search_entries e ON e.resource = r.id
                       WHERE r.space = ?1 AND r.folded >= ?3 AND r.folded < ?3 || '0' LIMIT ?4";
            add(self.db.values(sql, (space, &path, nfc(&path), room))?, &mut room);
        }
        Ok((room > 0).then_some(special))
    }

    /// Keeps the matches that are certainly shown, at their own address, and returns those that must be judged.
    pub(super) fn sift(&self, matches: &mut Vec<Match>) -> Result<Vec<Match>> {
        let Some(special) = self.special_entries(matches.len())? else { return Ok(std::mem::take(matches)) };
        let special = match special.is_empty() {
            true => Vec::new(),
            false => matches.extract_if(.., |found| special.contains(&found.id)).collect(),
        };
        let mut last = None;
        matches.retain(|found| {
            let Facts { readers, space, author } = found.facts();
            // Neighbours are mostly of one space, and an author counts only for a private comment.
            let key = (space, author.filter(|_| (readers & AUTHOR == 0) != (readers & OUTSIDER == 0)));
            let reader = match last {
                Some((known, reader)) if known == key => reader,
                _ => last.insert((key, filter::reader_at(&self.rights, &Place::home(space), key.1))).1,
            };
            readers & reader != 0
        });
        Ok(special)
    }

    /// At least the best `count` of some matches that rank after a cursor, each with its entry.
    pub(super) fn best_of(&self, matches: &[Match], after: Option<&Rank>, count: usize) -> Result<Vec<(Rank, i64)>> {
        let mut by_score: Vec<Vec<i64>> = Vec::new();
        for found in matches.iter().filter(|found| after.is_none_or(|after| Reverse(u32::from(found.score)) >= after.0))
        {
            by_score.resize_with(by_score.len().max(usize::from(found.score) + 1), Vec::new);
            by_score[usize::from(found.score)].push(found.id);
        }
        let mut best = Vec::new();
        for (score, tied) in by_score.iter().enumerate().rev().filter(|(_, tied)| !tied.is_empty()) {
            if best.len() >= count {
                break;
            }
            let score = Reverse(score as u32);
            let start = after.filter(|after| after.0 == score).map_or(("", -1), |(_, address, tie)| (address, *tie));
            let first = self.first_by_address(tied, start, count - best.len())?;
            best.extend(first.into_iter().map(|(address, tie, id)| ((score, address, tie), id)));
        }
        Ok(best)
    }

    /// The first `count` of some entries after an address and a tie, each with those two. `ids` is sorted.
    fn first_by_address(&self, ids: &[i64], start: (&str, i64), count: usize) -> Result<Vec<(String, i64, i64)>> {
        let mut first: Vec<(String, i64, i64)> = Vec::new();
        // Where many tie, going through all entries in order soon meets enough of them. It is tried for about as long
        // as looking each one up takes.
        let mut in_order = self.db.prepare_cached(
            "SELECT address, tie, id FROM search_entries INDEXED BY search_entries_in_order
             WHERE (address, tie) > (?, ?) ORDER BY address, tie LIMIT ?",
        )?;
        let steps = if ids.len() > 2 * count { 8 * ids.len() as i64 } else { 0 };
        crate::sql::meter::counted(&mut in_order, |in_order| {
            let mut rows = in_order.query((start.0, start.1, steps))?;
            while first.len() < count
                && let Some(row) = rows.next()?
            {
                if ids.binary_search(&row.get(2)?).is_ok() {
                    first.push(row.try_into()?);
                }
            }
            Ok(())
        })?;
        if first.len() < count {
            let sql = "SELECT address, tie, id FROM search_entries WHERE id = ?";
            first = ids.iter().map(|id| found(self.db.row(sql, [id])?)).collect::<Result<_>>()?;
            first.retain(|(address, tie, _)| (address.as_str(), *tie) > start);
            first.sort_unstable();
            first.truncate(count);
        }
        Ok(first)
    }

    /// How many documents are shown at an address and below it, unless any entry is in doubt. [`SHOWN`] is installed.
    pub(super) fn count_documents(&self, top: &str, depth: Depth) -> Result<Option<i64>> {
        if self.db.any("SELECT 1 FROM search_doubts", ())? {
            return Ok(None);
        }
        let shown_at = |address: &str| -> Result<i64> {
            let sql = format!("SELECT count(*) {DOCUMENT_AT} AND {SHOWN}");
            found(self.db.value(&sql, [address])?)
        };
        let as_in_folder = |rows: Vec<(String, KeyId, Readers, i64)>| -> i64 {
            let is_shown = |address: &str, space, readers| {
                readers & filter::reader(&self.rights, space, folder_of(address), None) != 0u8
            };
            rows.iter()
                .filter(|(address, space, readers, _)| is_shown(address, *space, *readers))
                .map(|row| row.3)
                .sum()
        };
        // `0` is the character after `/`, and no path has one before U+0001.
        let last = match depth {
            Depth::Exact => return shown_at(top).map(Some),
            Depth::Children => format!("{top}/\u{1}"),
            Depth::Subtree => format!("{top}0"),
        };
        let sql = "SELECT folder, space, readers, count FROM search_counts WHERE folder >= ? || '/' AND folder < ?";
        let mut total = shown_at(top)? + as_in_folder(self.db.rows(sql, (top, last))?);

        // A document at a border is the only one that its reader may see otherwise than the rest of its folder.
        let mut borders = Set::default();
        for place in self.borders() {
            borders.extend(ResourceId::in_any_spelling(&self.db, &place.resource(&self.db)?)?);
        }
        for border in borders {
            let address = border.resource(&self.db)?.to_string();
            if address != top && depth.covers(top, &address) {
                let sql = &format!("SELECT address, space, readers, 1 {DOCUMENT_AT}");
                total += shown_at(&address)? - as_in_folder(self.db.rows(sql, [&address])?);
            }
        }
        Ok(Some(total))
    }
}
