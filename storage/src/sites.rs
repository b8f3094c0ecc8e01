//! Which peer is each space's site: the URL that its home document names, and what that URL last answered.

use std::sync::Arc;

use rusqlite::Connection;
use scrim_proto::{Millis, Space};

use crate::{
    Result, now, settings,
    sql::{Key, Sql},
    store::Core,
};

/// How long a site's answer makes its peer the site, when the URL gives no newer one.
pub const SITE_STALE_AFTER: Millis = 60 * 60 * 1000;
/// The most URLs that are kept resolved for spaces that are not home spaces.
const MAX_FOREIGN_SITES: i64 = 10_000;

/// The peer that a site's URL names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SitePeer {
    /// Its peer id.
    pub id: String,
    /// Its multiaddrs.
    pub addrs: Vec<String>,
}

/// What is known of one site URL.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SiteAnswer {
    /// The last good answer, and when it came.
    pub peer: Option<(SitePeer, Millis)>,
    /// When the URL was last asked.
    pub tried: Millis,
    /// Why that failed, if it did.
    pub error: Option<String>,
}

impl SiteAnswer {
    /// The site's peer, unless the answer is too old to count.
    pub fn current(&self) -> Option<&SitePeer> {
        self.peer
            .as_ref()
            .filter(|(_, answered)| answered.saturating_add(SITE_STALE_AFTER) > now())
            .map(|(peer, _)| peer)
    }
}

pub(crate) fn hosted(db: &Connection) -> Result<Vec<Space>> {
    let spaces = db.values("SELECT space FROM homes WHERE reason = 'host' ORDER BY space", ())?;
    let mut spaces: Vec<Space> = spaces.into_iter().map(|Key(space)| space).collect();
    let order: Vec<Space> = settings::read(db, settings::HOSTING_ORDER)?;
    spaces.sort_by_cached_key(|space| order.iter().position(|hosted| hosted == space));
    Ok(spaces)
}

/// The site resolver's part of the index.
#[derive(Clone)]
pub struct Sites(pub(crate) Arc<Core>);

impl Sites {
    /// A space's `siteUrl`.
    pub fn url(&self, space: Space) -> Result<Option<String>> {
        let sql = "SELECT url FROM sites JOIN principals p ON p.id = space WHERE p.key = ?";
        self.0.database.snapshot()?.value(sql, [space.as_bytes()])
    }

    /// The URLs of the home spaces, and after them those of other spaces that have private blobs here.
    /// Each comes with whether its space is a home space.
    pub fn needed(&self) -> Result<Vec<(String, bool)>> {
        self.0.database.snapshot()?.rows(
            "SELECT s.url, p.key IN (SELECT space FROM homes) AS home FROM sites s JOIN principals p ON p.id = s.space
             WHERE home OR EXISTS (SELECT 1 FROM labels WHERE audience = s.space AND audience != 0)
             ORDER BY home DESC, p.id LIMIT ? + (SELECT count(*) FROM homes)",
            [MAX_FOREIGN_SITES],
        )
    }

    /// Whether a space is a home space, or has private blobs here.
    pub fn is_needed(&self, space: Space) -> Result<bool> {
        self.0.database.snapshot()?.any(
            "SELECT 1 FROM homes WHERE space = ?1
             UNION ALL SELECT 1 FROM principals p JOIN labels ON audience = p.id AND audience != 0 WHERE p.key = ?1",
            [space.as_bytes()],
        )
    }

    /// The spaces whose site this node is, in the order in which it came to host them.
    pub fn hosted(&self) -> Result<Vec<Space>> {
        hosted(&*self.0.database.snapshot()?)
    }

    /// What a URL last answered.
    pub fn answer(&self, url: &str) -> Result<Option<SiteAnswer>> {
        let sql = "SELECT peer, addrs, answered, tried, error FROM site_answers WHERE url = ?";
        let row: Option<(Option<String>, String, Option<Millis>, _, _)> =
            self.0.database.snapshot()?.row(sql, [url])?;
        Ok(row.map(|(id, addrs, answered, tried, error)| {
            let peer = id.map(|id| SitePeer { id, addrs: serde_json::from_str(&addrs).unwrap_or_default() });
            SiteAnswer { peer: peer.zip(answered), tried, error }
        }))
    }

    /// Records what a URL answered at a time. A failure keeps the answer before it.
    pub fn record(&self, url: &str, at: Millis, result: Result<&SitePeer, &str>) -> Result<()> {
        self.0.write(|tx| {
            let before: Option<String> = tx.db.value("SELECT peer FROM site_answers WHERE url = ?", [url])?.flatten();
            tx.db.run(
                "INSERT INTO site_answers (url, tried, error) VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET tried = ?2, error = ?3",
                (url, at, result.err()),
            )?;
            if let Ok(SitePeer { id, addrs }) = result {
                let addrs = serde_json::Value::from(addrs.clone()).to_string();
                tx.db.run("UPDATE site_answers SET peer = ?, addrs = ?, answered = ? WHERE url = ?", (id, addrs, at, url))?;
                tx.changes.rights = true;
                tx.changes.narrowed |= before.is_some_and(|before| before != *id);
            }
            Ok(())
        })
    }

    /// Removes the answers that have gone stale, of URLs that no space names any more.
    pub fn prune(&self) -> Result<()> {
        let sql = "DELETE FROM site_answers WHERE tried < ? AND url NOT IN (SELECT url FROM sites)";
        self.0.write(|tx| tx.db.run(sql, [now() - SITE_STALE_AFTER]).map(drop))
    }

    /// Forgets every answer, so that no peer is a site until its URL has been asked again.
    pub fn forget(&self) -> Result<()> {
        self.0.write(|tx| {
            tx.changes.narrowed = true;
            tx.db.run("DELETE FROM site_answers", ()).map(drop)
        })
    }
}
