//! What taking a push needs to know of the blobs that its pusher may read here already.

use scrim_proto::{Cid, Kind, Principal};

use super::{Verdict, View};
use crate::{
    Result,
    index::Tx,
    model::{BlobRow, Set, select_blobs},
    sql::Sql,
};

#[doc(hidden)]
impl View<'_> {
    /// `None` unless the subject may read the blob; then its signer, if it has one.
    pub fn signer_if_readable(&self, cid: &Cid) -> Result<Option<Option<Principal>>> {
        match BlobRow::find(&self.db, cid)? {
            Some(row) if self.is_open(&row)? => row.signer.map(|key| key.principal(&self.db)).transpose().map(Some),
            _ => Ok(None),
        }
    }

    /// Up to `limit` file blocks that do not exist for the subject, and that these blobs reach through ones that do.
    pub fn files_lacking_below(&self, cids: &[Cid], limit: usize) -> Result<Vec<Cid>> {
        let (mut pending, mut seen, mut lacking) = (Vec::new(), Set::default(), Vec::new());
        for cid in cids {
            match BlobRow::find(&self.db, cid)? {
                Some(row) if self.is_open(&row)? && seen.insert(row.id) => pending.push(row.id),
                _ => continue,
            }
            while let Some(parent) = pending.pop() {
                let sql = select_blobs!("FROM blob_links k JOIN blobs b ON b.id = k.target WHERE k.source = ?");
                let mut children: Vec<(Cid, BlobRow)> = Vec::new();
                for child in self.db.rows::<BlobRow>(sql, [parent])? {
                    if child.is_file_block() && seen.insert(child.id) {
                        children.push((child.id.cid(&self.db)?, child));
                    }
                }
                // The order of the rows is that in which any blob, hidden or not, first named them.
                children.sort_unstable_by_key(|(cid, _)| *cid);
                for (cid, child) in children {
                    match self.verdict(&child)? {
                        Verdict::Hidden if lacking.len() == limit => return Ok(lacking),
                        Verdict::Hidden => lacking.push(cid),
                        Verdict::Open if child.kind != Some(Kind::Raw) => pending.push(child.id),
                        Verdict::Open | Verdict::Masked(_) => {}
                    }
                }
            }
        }
        Ok(lacking)
    }

    /// Those of some accounts that may write in a home space, and so vouch for what they sign.
    pub fn home_writers(&self, accounts: Vec<Principal>) -> Result<Vec<Principal>> {
        // The writer's own test, on this snapshot. It only reads.
        let mut reading = Tx::begin(&self.db, &self.core.packs)?;
        let mut writers = Vec::new();
        for account in accounts {
            writers.extend(reading.vouches(account)?.then_some(account));
        }
        Ok(writers)
    }
}
