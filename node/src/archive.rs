//! Imports and exports CAR archives.

use std::io::{BufReader, BufWriter, Read, Write};

use bytes::Bytes;
use scrim_proto::{
    Cid, Resource,
    block::BlockError,
    car::{self, CarReader, Section},
};
use scrim_storage::{Depth, Masked, Operator, Scope, Source, Store, Subject};

use crate::{
    batches::{BATCH_BLOCKS, BATCH_BYTES, Batch, Batches, Imported, store_batches},
    error::{Error, Result},
    progress::Progress,
    tasks::blocking,
};

/// How many blocks an export reads from one view.
const EXPORT_PAGE: usize = 16;

/// Whose word an import is taken on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// The operator's: the link guard protects these blobs from strangers' links.
    Operator,
    /// Nobody's, as if a peer had sent them.
    Peer,
}

/// As whom to read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reading {
    /// As the operator, who sees every blob.
    AsOperator,
    /// As a subject, through the gate.
    As(Subject),
}

/// What an export wrote.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// How many blobs.
    pub blobs: u64,
    /// The blobs that the subject could have read but for masks.
    pub masked: Vec<Masked>,
}

/// Stores the blocks of a CAR archive. A bad block fails alone.
pub(crate) async fn import(
    operator: Operator,
    archive: impl Read + Send + 'static,
    trust: Trust,
    progress: Option<Progress>,
) -> Result<Imported> {
    let source = if trust == Trust::Operator { Source::Operator } else { Source::Pull };
    blocking(move || {
        let reader = CarReader::new(BufReader::with_capacity(256 << 10, archive)).map_err(Error::request)?;
        let report = |offset| progress.iter().for_each(|progress| progress(offset, 0));
        store_batches(&operator, &source, move |batches| read_batches(reader, batches), report)
    })
    .await
}

/// Writes a CAR archive of what may be read.
pub(crate) async fn export(
    store: Store,
    output: impl Write + Send + 'static,
    reading: Reading,
    resource: Option<Resource>,
    progress: Option<Progress>,
) -> Result<Exported> {
    blocking(move || {
        let failed = |cause| Error::Io { what: "cannot write the archive".into(), cause };
        let (mut output, mut exported) = (BufWriter::with_capacity(256 << 10, output), Exported::default());
        car::write_header(&mut output, &[]).map_err(failed)?;
        let mut write = |cid: &Cid, data: &[u8]| {
            exported.blobs += 1;
            progress.iter().for_each(|progress| progress(exported.blobs, 0));
            car::write_block(&mut output, cid, data).map_err(failed)
        };
        let scope = resource.map(|resource| Scope::of_typed(&resource, Depth::Subtree));
        let masked = match (reading, scope) {
            (Reading::AsOperator, None) => {
                store.operator().each_block(|cid, data| write(&cid, &data?)).map(|()| Vec::new())?
            }
            (Reading::AsOperator, Some(scope)) => {
                let operator = store.operator();
                let (cids, _) = operator.view()?.related(&scope)?;
                cids.iter()
                    .try_for_each(|cid| operator.read(cid)?.map_or(Ok(()), |data| write(cid, &data)))
                    .map(|()| Vec::new())?
            }
            (Reading::As(subject), scope) => export_as(&store, &subject, scope, &mut write)?,
        };
        output.flush().map_err(failed)?;
        Ok::<_, Error>(Exported { masked, ..exported })
    })
    .await
}

/// Visits each blob that a subject may read, in order of arrival, and returns those that are masked.
pub(crate) fn each_page(
    store: &Store,
    subject: &Subject,
    visit: &mut dyn FnMut(&[Cid]) -> Result<()>,
) -> Result<Vec<Masked>> {
    let (gate, mut masked) = (store.gate(), Vec::new());
    let mut page = gate.view(subject)?.blobs(None, 1024)?;
    loop {
        visit(&page.cids)?;
        masked.append(&mut page.masked);
        if page.is_last() {
            return Ok(masked);
        }
        page = gate.view(subject)?.next_blobs(&page, 1024)?;
    }
}

/// Each few blocks pass the gate again as they are read, so a mask that comes during a long export holds at once.
fn export_as(
    store: &Store,
    subject: &Subject,
    scope: Option<Scope>,
    write: &mut dyn FnMut(&Cid, &[u8]) -> Result<()>,
) -> Result<Vec<Masked>> {
    let gate = store.gate();
    let mut copy = |cids: &[Cid]| {
        for cids in cids.chunks(EXPORT_PAGE) {
            let blocks: Vec<Option<Bytes>> = gate.view(subject)?.read(cids)?;
            cids.iter().zip(blocks).try_for_each(|(cid, data)| data.map_or(Ok(()), |data| write(cid, &data)))?;
        }
        Ok(())
    };
    match scope {
        None => each_page(store, subject, &mut copy),
        Some(scope) => {
            let (cids, masked) = gate.view(subject)?.related(&scope)?;
            copy(&cids).map(|()| masked)
        }
    }
}

/// Reads and verifies the archive in batches, and returns why it stopped early, if it did.
fn read_batches(mut reader: CarReader<impl Read>, batches: &Batches) -> Option<String> {
    loop {
        let (mut blocks, mut problems, mut bytes, mut end) = (Vec::new(), Vec::new(), 0, None);
        while end.is_none() && blocks.len() + problems.len() < BATCH_BLOCKS && bytes < BATCH_BYTES {
            match reader.section() {
                Ok(Some(Section::Block(cid, data))) => {
                    bytes += data.len();
                    blocks.push((cid, data));
                }
                Ok(Some(Section::Oversized(cid, size))) => {
                    problems.push(format!("{cid}: {}", BlockError::TooLarge(size)))
                }
                Ok(Some(Section::MalformedCid(offset))) => {
                    problems.push(format!("the section at byte {offset} has a malformed CID"))
                }
                Ok(None) => end = Some(None),
                Err(error) => end = Some(Some(error.to_string())),
            }
        }
        batches.send(Batch { blocks, problems, known: 0, position: reader.offset() }).ok()?;
        if let Some(damage) = end {
            return damage;
        }
    }
}
