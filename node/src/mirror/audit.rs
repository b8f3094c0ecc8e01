//! Compares what the mirror holds with the ledger, to find strays and lost files.

use std::{
    collections::HashSet,
    fs,
    hash::{BuildHasher, RandomState},
    path::Path,
};

use futures::TryStreamExt;
use scrim_proto::{Cid, block::parse_cid};

use super::state::Mirror;
use crate::{
    buckets::Place,
    error::{Result, on},
    tasks::blocking,
};

const PAGE: u32 = 1000;

/// The CID of an object that is named as the mirror names its own. Any other object is someone else's.
fn own_name(name: &str) -> Option<Cid> {
    parse_cid(name).ok().filter(|cid| Cid::new_v1(cid.codec(), *cid.hash()).to_string() == name)
}

impl Mirror {
    /// Queues a removal for each stray, and an upload for each lost file. It keeps eight bytes for each object.
    pub(super) async fn audit(&self) -> Result<()> {
        let Some(bucket) = &self.bucket else { return Ok(()) };
        let _no_uploads = self.uploading.lock().await;
        if let (Place::Folder(folder), false) = (bucket.location.place.clone(), self.config.dry_run) {
            blocking(move || remove_partial_files(&folder).map_err(on(&folder))).await?;
        }
        let (hasher, mut held) = (RandomState::new(), HashSet::new());
        let mut pages = bucket.names();
        while let Some(page) = pages.try_next().await? {
            let found: Vec<Cid> = page.iter().filter_map(|name| own_name(name)).collect();
            held.extend(found.iter().map(|cid| hasher.hash_one(cid)));
            let strays = self.ledger(move |ledger| ledger.strays(&found)).await?;
            if self.config.dry_run {
                strays.iter().for_each(|cid| tracing::info!("dry run: would remove the stray {cid}"));
            } else if !strays.is_empty() {
                self.ledger(move |ledger| ledger.remove_strays(&strays)).await?;
            }
        }
        let mut after = None;
        loop {
            let mut lost = self.ledger(move |ledger| ledger.current(after.as_ref(), PAGE)).await?;
            let Some(last) = lost.last() else { return Ok(()) };
            after = Some(*last);
            lost.retain(|cid| !held.contains(&hasher.hash_one(cid)));
            if self.config.dry_run {
                lost.iter().for_each(|cid| tracing::info!("dry run: would upload {cid}"));
            } else if !lost.is_empty() {
                self.ledger(move |ledger| ledger.upload_again(&lost)).await?;
            }
        }
    }
}

/// A crash leaves the file that was being written as `CID#N`, which is no name of the mirror's.
fn remove_partial_files(folder: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let parts = path.file_name().and_then(|name| name.to_str()?.split_once('#'));
        if parts.is_some_and(|(name, number)| own_name(name).is_some() && number.parse::<u64>().is_ok()) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
