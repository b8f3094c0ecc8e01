//! Copies one file to the mirror, reading it as the public does.

use bytes::Bytes;
use object_store::{Attribute, Attributes, buffered::BufWriter, path::Path as Key};
use scrim_proto::{Block, Cid, unixfs::FileCursor};
use scrim_storage::{Gate, ReadAhead, Subject};
use tokio::io::AsyncWriteExt;

use crate::{
    buckets::{Bucket, Place},
    error::{Error, Result},
    tasks::blocking,
};

/// How much is read through one view.
const PIECE_BYTES: usize = 1 << 20;
const PIECE_BLOCKS: usize = 1024;
/// A larger file goes up in parts of this size, two at a time.
const PART_BYTES: usize = 8 << 20;
/// Browsers cannot be purged, so they keep a file this long.
const CACHE_CONTROL: &str = "public, max-age=60";

/// How far a file has been read.
struct Position {
    cursor: FileCursor,
    ahead: ReadAhead,
}

pub(super) fn key(file: &Cid) -> Key {
    file.to_string().into()
}

fn withdrawn() -> Error {
    Error::request("it is no longer a whole public file")
}

/// The object appears whole or not at all. If the file stops being public on the way, it does not stay.
pub(super) async fn upload(gate: &Gate, bucket: &Bucket, file: Cid) -> Result<()> {
    let failed = |error: &dyn std::error::Error| Error::Request(bucket.describe(error));
    let start = Position { cursor: FileCursor::new(file, 0..u64::MAX), ahead: ReadAhead::default() };
    let (mut position, first) = read(gate, start).await?;
    let mut writer = BufWriter::with_capacity(bucket.store.clone(), key(&file), PART_BYTES).with_max_concurrency(2);
    if matches!(bucket.location.place, Place::S3 { .. }) {
        let attributes = [(Attribute::ContentType, content_type(&first)), (Attribute::CacheControl, CACHE_CONTROL)];
        writer = writer.with_attributes(Attributes::from_iter(attributes));
    }
    let copy = async {
        let mut piece = first;
        loop {
            writer.put(piece).await.map_err(|error| failed(&error))?;
            if position.cursor.wanted().is_none() {
                return still_public(gate, file).await;
            }
            (position, piece) = read(gate, position).await?;
        }
    };
    if let Err(error) = copy.await {
        _ = writer.abort().await;
        return Err(error);
    }
    writer.shutdown().await.map_err(|error| failed(&error))?;
    let checked = still_public(gate, file).await;
    if checked.is_err() {
        // If this fails, the ledger still has the removal to come.
        bucket.remove(&[key(&file)]).await;
    }
    checked
}

async fn still_public(gate: &Gate, file: Cid) -> Result<()> {
    let gate = gate.clone();
    let public = blocking(move || gate.view(&Subject::public().on_web())?.is_whole_file(&file)).await?;
    public.then_some(()).ok_or_else(withdrawn)
}

async fn read(gate: &Gate, Position { mut cursor, mut ahead }: Position) -> Result<(Position, Bytes)> {
    let gate = gate.clone();
    blocking(move || {
        let (view, mut piece) = (gate.view(&Subject::public().on_web())?, Vec::new());
        for _ in 0..PIECE_BLOCKS {
            let Some(cid) = cursor.wanted().filter(|_| piece.len() < PIECE_BYTES) else { break };
            view.read_ahead(&mut ahead, cursor.upcoming());
            let data = view.read(&[cid])?.pop().flatten().ok_or_else(withdrawn)?;
            Block::verify(&cid, data.clone()).map_err(|error| Error::Request(format!("{cid}: {error}")))?;
            piece.extend_from_slice(&cursor.supply(data).map_err(|error| Error::Request(format!("{cid}: {error}")))?);
        }
        Ok::<_, Error>((Position { cursor, ahead }, piece.into()))
    })
    .await
}

/// A bucket adds no security policy to its answers, so only types that cannot run script are named.
fn content_type(start: &[u8]) -> &'static str {
    let media = |kind: &&str| {
        ["image/", "audio/", "video/"].iter().any(|family| kind.starts_with(family)) && !kind.contains("xml")
    };
    let sample = &start[..start.len().min(4096)];
    let text =
        !sample.contains(&0) && std::str::from_utf8(sample).err().is_none_or(|error| error.error_len().is_none());
    let other = if text { "text/plain; charset=utf-8" } else { "application/octet-stream" };
    infer::get(start).map(|kind| kind.mime_type()).filter(media).unwrap_or(other)
}

#[cfg(test)]
mod tests {
    use super::content_type;

    #[test]
    fn no_object_gets_a_type_that_runs_script() {
        assert_eq!(content_type(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "image/png");
        for page in ["<!DOCTYPE html><script>1</script>", "<?xml version=\"1.0\"?><svg onload=\"1\"/>", "%PDF-1.7"] {
            assert_eq!(content_type(page.as_bytes()), "text/plain; charset=utf-8");
        }
        assert_eq!(content_type(b"%PDF-1.7\n\xe2\xe3\0"), "application/octet-stream");
    }
}
