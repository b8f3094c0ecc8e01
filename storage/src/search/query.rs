//! Searches and listings. Each is filtered first, then counted, ranked and paged.

use std::{cmp::Reverse, collections::BinaryHeap};

use scrim_proto::{Millis, Resource, Visibility, path_within};

use super::{
    Among, Concealed, Hit, HitKind, Hits, Paging,
    bulk::Rank,
    filter::{self, DOCUMENT_AT, SHOWN},
    rank,
    redirected::{MEETS_REDIRECT, Placed, ShownVersions},
    render::{MEMBER, OPERATOR},
    results::token,
    runs, words,
};
use crate::{
    Channel, Depth, Result, View,
    gate::Rights,
    model::{KeyId, found},
    sql::Sql,
};

impl View<'_> {
    /// The documents and comments that have every word of a query, best first. Any text is a query.
    ///
    /// It gives what the web would, on any channel, as of the last [`Operator::update_search`](crate::Operator).
    /// Whatever the subject has lost since then is left out.
    pub fn search(self, query: &str, paging: &Paging) -> Result<Hits> {
        self.search_among(query, Among::default(), paging)
    }

    /// [`View::search`], in one space or in titles alone.
    pub fn search_among(self, query: &str, among: Among, paging: &Paging) -> Result<Hits> {
        let (after, words) = (paging.after::<Rank>()?, words::of_query(query));
        if words.is_empty() {
            return Ok(Hits::default());
        }
        let view = self.on_web();
        let mut plain = runs::matches(&view.db, &words, if among.titles { rank::TITLE_WEIGHT } else { 0 })?;
        let special = view.sift(&mut plain)?;
        let ids = serde_json::Value::from_iter(special.iter().map(|found| found.id)).to_string();
        let selection = format!("FROM json_each(?) w CROSS JOIN search_entries e ON e.id = w.value WHERE {SHOWN}");
        let view = filter::install(view, &selection, [&ids])?;

        if let Some(space) = among.space {
            let space = KeyId::find(&view.db, &space)?;
            plain.retain(|found| Some(found.facts().space) == space);
        }
        let mut total = plain.len() as u64;
        let mut best = BinaryHeap::<(Rank, Placed)>::new();
        for (rank, entry) in view.best_of(&plain, after.as_ref(), paging.limit + 1)? {
            best.push((rank.clone(), Placed { address: rank.1, entry, private: false }));
        }
        let home = among.space.map(|space| Resource::home(space).to_string());
        let mut add = |score, tie, Placed { address, entry, private }| {
            if home.as_ref().is_some_and(|home| !path_within(&address, home)) {
                return;
            }
            total += 1;
            let rank = (Reverse(score), address, tie);
            let has_room = best.len() <= paging.limit || best.peek().is_some_and(|(worst, _)| rank < *worst);
            if has_room && after.as_ref().is_none_or(|after| rank > *after) {
                let placed = Placed { address: rank.1.clone(), entry, private };
                best.push((rank, placed));
                if best.len() > paging.limit + 1 {
                    best.pop();
                }
            }
        };
        let mut shown_versions = ShownVersions::default();
        let meets_redirect = if view.has_redirects()? { MEETS_REDIRECT } else { "0" };
        let mut matches = view.db.prepare_cached(&format!(
            "SELECT w.key, e.address, e.tie, e.id, e.resource, e.comment IS NOT NULL, {meets_redirect} {selection}"
        ))?;
        let mut matches = matches.query([&ids])?;
        while let Some(row) = matches.next()? {
            let score = found(special.get(row.get::<_, u32>(0)? as usize))?.score.into();
            let (tie, entry) = (row.get(2)?, row.get(3)?);
            let is_comment: bool = row.get(5)?;
            let meets_redirect: bool = row.get(6)?;
            if is_comment && meets_redirect {
                view.place_comment(entry, &mut shown_versions)?.into_iter().for_each(|placed| add(score, tie, placed));
                continue;
            }
            add(score, tie, Placed { address: row.get(1)?, entry, private: false });
            if meets_redirect {
                view.republished(entry, row.get(4)?)?.into_iter().for_each(|placed| add(score, tie, placed));
            }
        }
        view.hits(total, &best.into_sorted_vec(), paging, Some(&words))
    }

    /// The same subject at the same moment, by the web's rules.
    fn on_web(self) -> Self {
        if self.rights.channel == Channel::Web {
            return self;
        }
        let mut rights = Rights::clone(&self.rights);
        rights.channel = Channel::Web;
        self.with_rights(rights.keyed())
    }

    /// The document at a resource and those below it to some depth, or with `None` all documents, by address.
    ///
    /// It is as recent as [`View::search`].
    pub fn list_documents(self, top: Option<&Resource>, depth: Depth, paging: &Paging) -> Result<Hits> {
        let after = paging.after::<String>()?.unwrap_or_default();
        let within = top.map(|top| self.to_read(top)).transpose()?;
        let within = within.as_ref();
        // `0` follows `/`, and `hm:/` is the top of every address.
        let (top, depth) = within.map_or(("hm:/".into(), Depth::Subtree), |top| (top.to_string(), depth));
        let below = match depth {
            Depth::Exact => "0",
            Depth::Children => "e.address > ?1 || '/' AND instr(substr(e.address, length(?1) + 2), '/') = 0",
            Depth::Subtree => "e.address > ?1 || '/'",
        };
        let selection = format!(
            "FROM search_entries e INDEXED BY search_entries_by_address WHERE e.comment IS NULL
             AND e.address >= max(?1, ?2) AND e.address < ?1 || '0' AND (+e.address = ?1 OR {below}) AND {SHOWN}"
        );
        let view = filter::install(self, &selection, (&top, ""))?;
        let one_by_one = || found(view.db.value(&format!("SELECT count(*) {selection}"), (&top, ""))?);
        let total = view.count_documents(&top, depth)?.map_or_else(one_by_one, Ok)?;
        let sql = format!("SELECT e.address, e.id {selection} AND e.address != ?2 ORDER BY e.address LIMIT ?3");
        let own: Vec<(String, i64)> = view.db.rows(&sql, (&top, &after, paging.limit as i64 + 1))?;
        let republishing = view.republishing(within, depth)?;
        let total = total.unsigned_abs() + republishing.len() as u64;
        let mut page: Vec<(String, Placed)> = own
            .into_iter()
            .map(|(address, entry)| Placed { address, entry, private: false })
            .chain(republishing.into_iter().filter(|placed| placed.address > after))
            .map(|placed| (placed.address.clone(), placed))
            .collect();
        page.sort_unstable();
        view.hits(total, &page, paging, None)
    }

    /// Visits the address and the time of each document that [`View::list_documents`] has at and below some resources,
    /// or anywhere. Their order follows from their addresses and from which are republished.
    #[doc(hidden)]
    pub fn each_document(mut self, tops: Option<&[Resource]>, mut visit: impl FnMut(&str, Millis)) -> Result<Self> {
        let mut tops = tops.map_or(vec![None], |tops| tops.iter().map(Some).collect());
        tops.sort_unstable();
        tops.dedup();
        let is_inside = |top: &Resource| tops.iter().flatten().any(|other| *other != top && other.contains(top));
        // `0` follows `/`, and `hm:/` is the top of every address.
        let selection = format!(
            "FROM search_entries e INDEXED BY search_entries_by_address WHERE e.comment IS NULL
             AND e.address >= ?1 AND e.address < ?1 || '0' AND (+e.address = ?1 OR e.address > ?1 || '/') AND {SHOWN}"
        );
        for &top in tops.iter().filter(|top| !top.is_some_and(is_inside)) {
            let start = top.map_or("hm:/".into(), Resource::to_string);
            self = filter::install(self, &selection, [&start])?;
            let mut own =
                self.db.prepare_cached(&format!("SELECT e.address, e.updated {selection} ORDER BY e.address"))?;
            for row in own.query_map([&start], |row| Ok((row.get::<_, String>(0)?, row.get(1)?)))? {
                let (address, updated) = row?;
                visit(&address, updated);
            }
            let mut republishing = self.republishing(top, Depth::Subtree)?;
            republishing.sort_unstable();
            for placed in republishing {
                let updated = self.db.value("SELECT updated FROM search_entries WHERE id = ?", [placed.entry])?;
                visit(&placed.address, found(updated)?);
            }
        }
        Ok(self)
    }

    /// Makes a page of sort keys and entries. Any more than the limit say that another page follows.
    fn hits(
        &self,
        total: u64,
        entries: &[(impl serde::Serialize, Placed)],
        paging: &Paging,
        query: Option<&[String]>,
    ) -> Result<Hits> {
        let (page, rest) = entries.split_at(entries.len().min(paging.limit));
        let results =
            page.iter().map(|(_, placed)| self.hit(placed, paging.concealed, query)).collect::<Result<_>>()?;
        Ok(Hits { total, results, next: page.last().filter(|_| !rest.is_empty()).map(|(key, _)| token(key)) })
    }

    fn hit(&self, placed: &Placed, concealed: Concealed, query: Option<&[String]>) -> Result<Hit> {
        type Columns = (String, KeyId, Option<KeyId>, bool, i64, String, String, String, String);
        // What was judged in bulk is judged again by its own row.
        let sql = &format!(
            "SELECT address, space, author, private, updated, version, authors, title, iif(?, text, '')
             FROM search_entries e WHERE id = ? AND {SHOWN}"
        );
        let (address, space, author, private, updated, version, authors, mut title, text): Columns =
            found(self.db.row(sql, (query.is_some(), placed.entry))?)?;
        let kind = if author.is_some() { HitKind::Comment } else { HitKind::Document };
        if kind == HitKind::Comment {
            let sql = format!("SELECT e.title {DOCUMENT_AT} AND {SHOWN}");
            title = self.db.value(&sql, [&placed.address])?.unwrap_or_default();
        }
        let inside = matches!(filter::reader(&self.rights, space, &address, author), MEMBER | OPERATOR);
        let concealed = if inside { Concealed::default() } else { concealed };
        let blobs = (concealed == Concealed::default()).then_some(version);
        let (version, comment) = if kind == HitKind::Document { (blobs, None) } else { (None, blobs) };
        Ok(Hit {
            resource: found(placed.address.parse().ok())?,
            title,
            snippet: query.map(|query| rank::snippet(&text, query)),
            kind,
            visibility: if private || placed.private { Visibility::Private } else { Visibility::Public },
            version,
            comment,
            authors: (!concealed.authors).then(|| authors.split(' ').filter_map(|key| key.parse().ok()).collect()),
            updated: (!concealed.times).then_some(updated),
        })
    }
}
