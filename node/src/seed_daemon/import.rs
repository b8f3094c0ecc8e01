//! Stores the daemon's blobs, as a peer's: it took them from anyone, so none of their links has the operator's word.

use std::path::PathBuf;

use scrim_proto::Cid;
use scrim_storage::{Operator, Source, Status, Unguarded};

use super::{
    database::{Database, Row},
    peer_key::TakenPeerKey,
};
use crate::{
    batches::{BATCH_BLOCKS, BATCH_BYTES, Batch, Batches, Imported, store_batches},
    error::{Error, Result},
    progress::Progress,
    tasks::blocking,
};

/// The code of a multihash that holds its data itself. The daemon lists such links, and they are no blobs.
const IDENTITY: u64 = 0;

/// What moving in did.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MovedIn {
    /// The blobs.
    pub imported: Imported,
    /// The spaces that have private blobs on this node now, and that the link guard does not protect.
    pub unguarded: Vec<Unguarded>,
    /// The peer key, if it was asked for and the whole database could be read.
    pub peer_key: Option<TakenPeerKey>,
}

/// `scratch` is a folder of this node's own.
pub(crate) async fn import(
    operator: Operator,
    folder: PathBuf,
    scratch: PathBuf,
    progress: Option<Progress>,
) -> Result<MovedIn> {
    blocking(move || {
        let database = Database::open(&folder, &scratch)?;
        // A table that cannot be counted may still be read in part.
        let total = database.count().unwrap_or(0);
        let held = operator.clone();
        let read = move |batches: &Batches| {
            let damage = read_batches(&database, &held, batches).err()?;
            Some(format!("cannot read {} to its end: {damage}", database.path.display()))
        };
        let report = |done: u64| progress.iter().for_each(|progress| progress(done, total.max(done)));
        let imported = store_batches(&operator, &Source::Pull, read, report)?;
        Ok::<_, Error>(MovedIn { imported, unguarded: operator.unguarded()?, peer_key: None })
    })
    .await
}

/// Reads every row, since the daemon fills in old rows too. A blob that is indexed here already is not decoded.
fn read_batches(database: &Database, operator: &Operator, batches: &Batches) -> Result<(), Box<dyn std::error::Error>> {
    let (mut after, mut done) = (i64::MIN, 0);
    loop {
        let rows = database.rows_after(after, BATCH_BLOCKS as u32)?;
        if rows.is_empty() {
            return Ok(());
        }
        let cids: Vec<Cid> = rows.iter().map(|row| row.cid.unwrap_or_default()).collect();
        let (mut batch, mut blocks, mut bytes, mut damage) = (Batch::default(), Vec::new(), 0, None);
        for (row, status) in rows.iter().zip(operator.statuses(&cids)?) {
            match row {
                Row { cid: None, id, .. } => {
                    batch.problems.push(format!("row {id} has a malformed multihash or codec"))
                }
                Row { cid: Some(cid), .. } if cid.hash().code() == IDENTITY => {}
                _ if status == Status::Indexed => batch.known += 1,
                Row { cid: Some(cid), .. } => match database.data(row) {
                    Ok(Ok(data)) => {
                        bytes += data.len();
                        blocks.push((*cid, data));
                    }
                    Ok(Err(problem)) => batch.problems.push(format!("{cid}: {problem}")),
                    Err(error) => damage = Some(error),
                },
            }
            after = row.id;
            done += 1;
            if bytes >= BATCH_BYTES || damage.is_some() {
                break;
            }
        }
        batches.send(Batch { blocks, position: done, ..batch })?;
        damage.map_or(Ok(()), Err)?;
    }
}
