//! The calls that take blobs in from a file, and write them out.

use std::{
    io::{Read, Write},
    path::Path,
};

use scrim_proto::{Cid, Resource};
use scrim_storage::Subject;

use super::open::Node;
use crate::{
    archive::{self, Exported, Reading, Trust},
    batches::Imported,
    error::{Error, Result, on},
    progress::Progress,
    seed_daemon::{self, MovedIn, SeedPeerKey},
    tasks::blocking,
};

impl Node {
    /// Stores the blocks of a CAR archive, version 1 or 2. A bad block fails alone. `progress` hears of bytes read.
    pub async fn import(
        &self,
        archive: impl Read + Send + 'static,
        trust: Trust,
        progress: Option<Progress>,
    ) -> Result<Imported> {
        let imported = archive::import(self.operator(), archive, trust, progress).await;
        self.parts.authoring.keep_chosen_sites().await;
        imported
    }

    /// Stores the blobs in the data folder of Seed's daemon, as a peer's. It only reads that folder, where the daemon
    /// may be running, and a second call catches up. `progress` hears of blobs read.
    ///
    /// With `peer_key`, this node's folder has the daemon's peer id from its next opening on, and keeps its old key.
    /// That is refused, before any blob is stored, if the node is on the network under another id.
    pub async fn import_seed_daemon(
        &self,
        folder: impl AsRef<Path>,
        peer_key: bool,
        progress: Option<Progress>,
    ) -> Result<MovedIn> {
        self.require_primary()?;
        let from = std::path::absolute(&folder).map_err(on(folder.as_ref()))?;
        let (read_from, own) = (from.clone(), self.parts.folder.clone());
        let key = blocking(move || peer_key.then(|| SeedPeerKey::read(&read_from)).transpose()).await?;
        if key.as_ref().is_some_and(|key| key.peer_id() != self.peer_id())
            && self.parts.syncer.network.running().is_some()
        {
            return Err(Error::request(
                "the peer key cannot change while the node is on the network: stop serving first",
            ));
        }
        let moved = seed_daemon::import(self.operator(), from, own.clone(), progress).await?;
        self.parts.authoring.keep_chosen_sites().await;
        let key = key.filter(|_| moved.imported.damage.is_none());
        let operator = self.operator();
        Ok(MovedIn {
            peer_key: blocking(move || key.map(|key| key.install(&own, &operator)).transpose()).await?,
            ..moved
        })
    }

    /// Writes a CAR archive of what may be read: everything, or a resource with all below it and its related material.
    /// `progress` hears of blobs written.
    pub async fn export(
        &self,
        output: impl Write + Send + 'static,
        reading: Reading,
        resource: Option<Resource>,
        progress: Option<Progress>,
    ) -> Result<Exported> {
        archive::export(self.parts.store.clone(), output, reading, resource, progress).await
    }

    /// Visits each blob that a subject may read, a page at a time, in order of arrival. Masked blobs are left out.
    pub async fn each_readable(
        &self,
        subject: Subject,
        mut visit: impl FnMut(&[Cid]) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let store = self.parts.store.clone();
        blocking(move || archive::each_page(&store, &subject, &mut visit).map(drop)).await
    }
}
