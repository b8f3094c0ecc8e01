//! Tells the object store which blocks a reader will want next, so that they travel together.

use std::collections::VecDeque;

use scrim_proto::{Cid, block::RAW};

use super::View;
use crate::{Result, model::BlobRow, sql::Sql};

/// The blocks that were last looked at for one reader, so that none is fetched ahead twice.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct ReadAhead(VecDeque<Cid>);

impl ReadAhead {
    /// How many of a reader's next blocks are looked at.
    pub const WINDOW: usize = 16;
}

impl View<'_> {
    /// Starts to fetch those of the next blocks that are in the object store, and that the subject may read.
    ///
    /// It grants nothing, and tells nothing: each block passes the gate again when it is read, and fails then if it must.
    #[doc(hidden)]
    pub fn read_ahead(&self, seen: &mut ReadAhead, upcoming: impl IntoIterator<Item = Cid>) {
        let Some(remote) = self.core.packs.remote.get().filter(|remote| remote.reads_ahead()) else { return };
        for cid in upcoming.into_iter().take(ReadAhead::WINDOW) {
            if cid.codec() != RAW || seen.0.contains(&cid) {
                continue;
            }
            if let Ok(Some(size)) = self.size_if_remote(&cid)
                && !remote.read_ahead(&cid, size)
            {
                return;
            }
            seen.0.truncate(2 * ReadAhead::WINDOW - 1);
            seen.0.push_front(cid);
        }
    }

    fn size_if_remote(&self, cid: &Cid) -> Result<Option<u32>> {
        match BlobRow::find(&self.db, cid)? {
            Some(row) if self.is_open(&row)? => {
                self.db.value("SELECT size FROM blocks WHERE id = ? AND pack IS NULL AND data IS NULL", [row.block])
            }
            _ => Ok(None),
        }
    }
}
