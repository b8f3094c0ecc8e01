//! Lists of blobs and spaces. Each is filtered before it is paged, and a cursor is the last item itself.

use scrim_proto::{Cid, Kind, Space};

use super::{Verdict, View};
use crate::{
    Error, Masked, Result,
    model::{BlobRow, BlockId, KeyId, select_blobs},
    sql::{Key, Sql},
};

/// Part of the list of the blobs that a subject may read.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Page {
    /// The blobs, in order of arrival.
    pub cids: Vec<Cid>,
    /// The blobs among them that were left out for their masks.
    pub masked: Vec<Masked>,
    /// Where the next page starts.
    position: Option<(BlockId, bool)>,
}

impl Page {
    /// Whether this was the last page.
    pub fn is_last(&self) -> bool {
        self.position.is_none()
    }
}

impl View<'_> {
    /// The same subject as a non-member, which keeps its exclusions.
    pub fn as_outsider(self) -> Self {
        let rights = self.rights.as_outsider();
        self.with_rights(rights)
    }

    /// The first page of the blobs that arrived after one, or of all. A blob that is not readable is no cursor.
    pub fn blobs(&self, after: Option<&Cid>, limit: usize) -> Result<Page> {
        let Some(cursor) = after else { return self.page((BlockId(0), true), limit) };
        match BlobRow::find(&self.db, cursor)? {
            Some(row @ BlobRow { block: Some(block), .. }) if self.verdict(&row)? != Verdict::Hidden => {
                let borrowed = self.db.any("SELECT 1 FROM blocks WHERE id = ? AND blob != ?", (block, row.id))?;
                self.page((block, borrowed), limit)
            }
            _ => Err(Error::Request("the cursor is not one that this node gives out: start again without it".into())),
        }
    }

    /// The page after another, which an earlier view of the same subject may have given.
    pub fn next_blobs(&self, page: &Page, limit: usize) -> Result<Page> {
        page.position.map_or_else(|| Ok(Page::default()), |position| self.page(position, limit))
    }

    /// A block stands for its own blob and then, if it has one, for the twin that borrows it.
    fn page(&self, after: (BlockId, bool), limit: usize) -> Result<Page> {
        let mut page = Page::default();
        let mut rows = self.db.prepare_cached(select_blobs!(
            "FROM blocks k CROSS JOIN blobs b ON b.id = k.blob WHERE k.id >= ? AND b.status = 2 ORDER BY k.id"
        ))?;
        for own in rows.query_map([after.0], |row| BlobRow::try_from(row))? {
            let own = own?;
            let twin =
                own.twin.map(|twin| BlobRow::get(&self.db, twin)).transpose()?.filter(|twin| twin.block == own.block);
            for (row, borrowed) in [(own, false)].into_iter().chain(twin.map(|twin| (twin, true))) {
                let position = row.block.map(|block| (block, borrowed));
                match self.verdict(&row)? {
                    _ if position <= Some(after) => continue,
                    Verdict::Hidden => continue,
                    Verdict::Masked(masks) => page.masked.extend(Masked::each(&row.id.cid(&self.db)?, masks)),
                    Verdict::Open => page.cids.push(row.id.cid(&self.db)?),
                }
                if page.cids.len() + page.masked.len() >= limit {
                    return Ok(Page { position, ..page });
                }
            }
        }
        Ok(page)
    }

    /// The spaces after one, in order of their keys, in which the subject may read a Ref.
    pub fn spaces(&self, after: Option<Space>, limit: usize) -> Result<Vec<Space>> {
        let mut spaces = Vec::new();
        let mut candidates = self.db.prepare_cached("SELECT id, key FROM principals WHERE key > ? ORDER BY key")?;
        let mut candidates = candidates.query([after.as_ref().map_or(&[][..], Space::as_bytes)])?;
        while spaces.len() < limit
            && let Some(candidate) = candidates.next()?
        {
            let (space, Key(key)): (KeyId, _) = candidate.try_into()?;
            let mut refs = self.db.prepare_cached(select_blobs!(
                "FROM resources r JOIN blobs b ON b.resource = r.id WHERE r.space = ? AND b.type = ?"
            ))?;
            for row in refs.query_map((space, Kind::Ref.name()), |row| BlobRow::try_from(row))? {
                if self.is_open(&row?)? {
                    spaces.push(key);
                    break;
                }
            }
        }
        Ok(spaces)
    }
}
