//! Imports and exports CAR archives.

use std::{
    io::{BufReader, BufWriter, Read, Write},
    sync::mpsc,
};

use bytes::Bytes;
use scrim_proto::{
    Cid, Resource,
    block::BlockError,
    car::{self, CarReader, Section},
};
use scrim_storage::{Depth, Masked, Operator, Outcome, Scope, Source, Status, Store, Subject, Verified};

use crate::{
    error::{Error, Result},
    progress::Progress,
    tasks::blocking,
};

/// A batch is verified while the one before it is committed. The first is small, so that both start early.
const FIRST_BATCH_BLOCKS: usize = 256;
const MAX_BATCH_BLOCKS: usize = 2048;
pub(crate) const BATCH_BYTES: usize = 4 << 20;
const MAX_PROBLEMS: usize = 100;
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

/// What an import did. Each block of the archive is counted once.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// New and indexed.
    pub stored: u64,
    /// Already held.
    pub known: u64,
    /// New, and waiting for something that has not come.
    pub waiting: u64,
    /// Damaged, invalid or refused.
    pub invalid: u64,
    /// What is wrong with the first hundred of those.
    pub problems: Vec<String>,
    /// Why the archive could not be read to its end. The blocks before that point are stored.
    pub damage: Option<String>,
}

impl Imported {
    fn reject(&mut self, problem: String) {
        self.invalid += 1;
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(problem);
        }
    }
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

/// What a reader hands over to be stored in one transaction.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) checked: Vec<Result<Verified, (Box<Cid>, BlockError)>>,
    /// What is wrong with the blocks that could not be read.
    pub(crate) problems: Vec<String>,
    /// How many blocks it passed over because they are held.
    pub(crate) known: u64,
    /// How far it has come, for a progress bar.
    pub(crate) position: u64,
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

/// Stores what `read` hands over, while it reads on. It returns why it stopped early, if it did. This call blocks.
pub(crate) fn store_batches(
    operator: &Operator,
    source: &Source,
    read: impl FnOnce(&mpsc::SyncSender<Batch>) -> Option<String> + Send + 'static,
    report: impl Fn(u64),
) -> Result<Imported> {
    let (batches, queue) = mpsc::sync_channel(1);
    // Not scoped: if a commit fails, the import returns without waiting for a slow input.
    let reading = std::thread::spawn(move || read(&batches));
    let (mut imported, mut waiting) = (Imported::default(), Vec::new());
    for Batch { checked, problems, known, position } in queue {
        imported.known += known;
        problems.into_iter().for_each(|problem| imported.reject(problem));
        let blobs: Vec<_> = checked
            .into_iter()
            .filter_map(|blob| blob.map_err(|(cid, error)| imported.reject(format!("{cid}: {error}"))).ok())
            .collect();
        let cids: Vec<Cid> = blobs.iter().map(|blob| blob.block().cid()).collect();
        for (cid, outcome) in cids.into_iter().zip(operator.store(source.clone(), blobs)?) {
            match outcome {
                Outcome::Known => imported.known += 1,
                Outcome::Waiting => waiting.push(cid.to_bytes().into_boxed_slice()),
                Outcome::Invalid(problem) => imported.reject(format!("{cid}: {problem}")),
                Outcome::Refused(refusal) => imported.reject(format!("{cid}: refused: {refusal}")),
                _ => imported.stored += 1,
            }
        }
        report(position);
    }
    imported.damage = reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    // What waited may have been settled by a later batch.
    for page in waiting.chunks(4096) {
        let cids: Vec<Cid> = page.iter().filter_map(|bytes| scrim_proto::block::cid_from_bytes(bytes)).collect();
        for (cid, status) in cids.iter().zip(operator.statuses(&cids)?) {
            match status {
                Status::Indexed => imported.stored += 1,
                Status::Waiting => imported.waiting += 1,
                _ => {
                    let problem = operator.inspect(&[*cid])?.pop().and_then(|info| info.problem);
                    imported.reject(format!("{cid}: {}", problem.as_deref().unwrap_or("it is no longer held")));
                }
            }
        }
    }
    Ok(imported)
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
fn read_batches(mut reader: CarReader<impl Read>, batches: &mpsc::SyncSender<Batch>) -> Option<String> {
    let mut limit = FIRST_BATCH_BLOCKS;
    loop {
        let (mut blocks, mut problems, mut bytes, mut end) = (Vec::new(), Vec::new(), 0, None);
        while end.is_none() && blocks.len() + problems.len() < limit && bytes < BATCH_BYTES {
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
        batches
            .send(Batch { checked: Verified::claimed(blocks), problems, known: 0, position: reader.offset() })
            .ok()?;
        if let Some(damage) = end {
            return damage;
        }
        limit = (2 * limit).min(MAX_BATCH_BLOCKS);
    }
}
