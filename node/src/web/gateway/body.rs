//! Sends an answer's bytes in batches. Each batch has a view of its own, so a withdrawal ends a download.

use std::{io, ops::Range};

use axum::body::Body;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use scrim_proto::{Cid, block::MAX_BLOCK_BYTES, car, unixfs::FileCursor};
use scrim_storage::{ReadAhead, Subject};

use super::{
    blocks::{Blocks, is_inline, malformed},
    reach::Reach,
    tar_writer::TarWriter,
    walk::{MAX_LINKS, Met, Route, Walk},
};
use crate::{error::Error, http::Failure, web::site::Site};

/// A batch ends with the block that brings it to either of these.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_STEPS: usize = 256;
/// A smaller piece is copied, since a slice keeps the whole of its block in memory.
const COPIED_BYTES: usize = 128 << 10;
/// A file can name one block exponentially often. Beyond [`MAX_LINKS`] reads, each must have sent this much.
const MIN_BYTES_A_READ: u64 = 1024;
/// A large block counts as one more read for each so many bytes, since a node can be padded to any size.
const MAX_BYTES_A_READ: u64 = 4096;

pub(super) enum Source {
    Ready(Bytes),
    Block(Cid, Range<u64>),
    File { cursor: FileCursor, ahead: ReadAhead, reads: u64, sent: u64 },
    Car { root: Option<Cid>, walk: Box<Walk>, digest: u64 },
    Tar { writer: Box<TarWriter>, walk: Box<Walk>, digest: u64 },
    Done,
}

/// One step of a walk that a plan has checked.
enum Next {
    Block(Cid, Reach),
    Nothing,
    End,
}

fn next(walk: &mut Walk, planned_digest: u64, blocks: &Blocks<'_>) -> Result<Next, Failure> {
    walk.read_ahead(blocks);
    match walk.step(blocks)? {
        Some(Met::Block(cid, reach)) => Ok(Next::Block(cid, reach)),
        Some(Met::Nothing) => Ok(Next::Nothing),
        Some(Met::Masked(masked)) => Err(scrim_storage::Error::Masked(masked).into()),
        None if walk.digest() == planned_digest => Ok(Next::End),
        Some(Met::Absent) | None => Err(Failure::unavailable("the DAG changed as it was sent")),
    }
}

impl Source {
    pub(super) fn file(cursor: FileCursor) -> Self {
        Self::File { cursor, ahead: ReadAhead::default(), reads: 0, sent: 0 }
    }

    pub(super) fn car(root: Cid, route: Route, digest: u64) -> Self {
        Self::Car { root: Some(root), walk: Box::new(Walk::new(route)), digest }
    }

    pub(super) fn tar(route: Route, digest: u64) -> Self {
        Self::Tar { writer: Box::default(), walk: Box::new(Walk::new(route)), digest }
    }

    /// Whether it keeps more in memory than about one block.
    fn is_heavy(&self) -> bool {
        match self {
            Self::Ready(bytes) => bytes.len() > MAX_BLOCK_BYTES,
            Self::Car { .. } | Self::Tar { .. } => true,
            Self::Block(..) | Self::File { .. } | Self::Done => false,
        }
    }

    /// The next bytes, which may be none.
    fn step(&mut self, blocks: &Blocks<'_>) -> Result<Bytes, Failure> {
        let last = match self {
            Self::Ready(bytes) if bytes.len() > BATCH_BYTES => return Ok(bytes.split_to(BATCH_BYTES)),
            Self::Ready(bytes) => std::mem::take(bytes),
            Self::Block(cid, range) => {
                let data = blocks.read(cid)?;
                let [start, end] = [range.start, range.end].map(|offset| data.len().min(offset as usize));
                data.slice(start..end)
            }
            Self::File { cursor, ahead, reads, sent } => {
                blocks.read_ahead(ahead, cursor.upcoming());
                let cid = cursor.wanted().ok_or_else(Failure::not_found)?;
                let block = blocks.read(&cid)?;
                *reads += 1 + block.len() as u64 / MAX_BYTES_A_READ;
                let bytes = cursor.supply(block).map_err(|error| malformed(&cid, error))?;
                *sent += bytes.len() as u64;
                if *reads > MAX_LINKS as u64 + *sent / MIN_BYTES_A_READ {
                    return Err(malformed(&cid, "the file repeats too many small blocks"));
                }
                if cursor.wanted().is_some() {
                    return Ok(bytes);
                }
                bytes
            }
            Self::Car { root, walk, digest } => {
                let mut section = Vec::new();
                let written = match root.take() {
                    Some(root) => car::write_header(&mut section, &[root]),
                    None => match next(walk, *digest, blocks)? {
                        Next::Block(cid, _) if is_inline(&cid) => Ok(()),
                        Next::Block(cid, _) => car::write_block(&mut section, &cid, &blocks.read(&cid)?),
                        Next::Nothing => Ok(()),
                        Next::End => {
                            *self = Self::Done;
                            Ok(())
                        }
                    },
                };
                written.map_err(|cause| Error::Io { what: "a CAR".into(), cause })?;
                return Ok(section.into());
            }
            Self::Tar { writer, walk, digest } => match next(walk, *digest, blocks)? {
                Next::Block(cid, reach) => return writer.block(blocks, cid, reach),
                Next::Nothing => return Ok(Bytes::new()),
                Next::End => match writer.next_symlink(blocks)? {
                    Some(entry) => return Ok(entry),
                    None => writer.end(),
                },
            },
            Self::Done => Bytes::new(),
        };
        *self = Self::Done;
        Ok(last)
    }

    async fn batch(mut self, site: &Site, subject: &Subject) -> Result<(Vec<Bytes>, Self), Failure> {
        if let Some(cause) = site.parts.edge.outage() {
            return Err(Failure::unavailable(cause));
        }
        let work = site.read(subject, move |view| {
            let blocks = if matches!(self, Self::Car { .. }) { Blocks::for_car(view) } else { Blocks::new(view) };
            let mut batch = Vec::new();
            let mut size = 0;
            while size < BATCH_BYTES && batch.len() < BATCH_STEPS && !matches!(self, Self::Done) {
                let bytes = self.step(&blocks)?;
                size += bytes.len();
                batch.push(if bytes.len() < COPIED_BYTES { Bytes::copy_from_slice(&bytes) } else { bytes });
            }
            batch.retain(|bytes| !bytes.is_empty());
            Ok((batch, self))
        });
        work.await
    }

    /// Reads the first batch, whose failure can still be a status. A later one breaks the connection, so that the
    /// client cannot take a part for the whole. A light answer that ends with it is one piece, whose size is known.
    pub(super) async fn start(self, site: &Site, subject: Subject) -> Result<Body, Failure> {
        let turn = self.is_heavy().then(|| site.archives.clone().try_acquire_owned()).transpose();
        let turn = turn.map_err(|_| Failure::unavailable("too many archives and long pages are being sent"))?;
        let (first, source) = self.batch(site, &subject).await?;
        if matches!(source, Self::Done) && turn.is_none() {
            return Ok(first.concat().into());
        }
        let rest = stream::try_unfold((source, site.clone(), subject), |(source, site, subject)| async move {
            if matches!(source, Self::Done) {
                return Ok(None);
            }
            let (batch, source) = source.batch(&site, &subject).await.map_err(|failure| {
                match failure {
                    Failure::Node(error) => tracing::warn!("a download is cut short: {error}"),
                    Failure::Refused(_, cause) => tracing::debug!("a download is cut short: {cause}"),
                }
                io::Error::other("the download is cut short")
            })?;
            Ok::<_, io::Error>(Some((stream::iter(batch).map(Ok::<_, io::Error>), (source, site, subject))))
        });
        let pieces = stream::iter(first).map(Ok).chain(rest.try_flatten());
        // The stream owns the turn, so that is given back when the answer ends, in whatever way.
        Ok(Body::from_stream(pieces.inspect(move |_| _ = turn.as_ref())))
    }
}
