//! The calls that take blobs in from a file, and write them out.

use std::io::{Read, Write};

use scrim_proto::{Cid, Resource};
use scrim_storage::Subject;

use super::open::Node;
use crate::{
    archive::{self, Exported, Imported, Reading, Trust},
    error::Result,
    progress::Progress,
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
