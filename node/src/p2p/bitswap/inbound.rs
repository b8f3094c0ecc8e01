//! Reads the Bitswap messages that a peer sends.

use std::io;

use bytes::Bytes;
use futures::{AsyncReadExt, AsyncWriteExt, io::BufReader};
use libp2p::Stream;
use scrim_proto::bitswap::{Incoming, MAX_MESSAGE_BYTES};
use tokio::time::timeout;

use crate::p2p::{peer::Peer, sender::MESSAGE_TIMEOUT, serving::Serving};

/// Reads one stream's messages until it ends or breaks a rule.
pub(crate) async fn read_messages(serving: &Serving, peer: &Peer, stream: Stream) {
    let mut stream = BufReader::with_capacity(4096, stream);
    loop {
        let read = async {
            let Some(length) = read_length(&mut stream).await? else { return Ok(false) };
            let _room = peer.bitswap.arriving.acquire_many(length as u32).await.map_err(io::Error::other)?;
            let mut bytes = vec![0; length];
            timeout(MESSAGE_TIMEOUT, stream.read_exact(&mut bytes)).await??;
            receive(serving, peer, Incoming::decode(Bytes::from(bytes)).map_err(io::Error::other)?).await;
            Ok::<_, io::Error>(true)
        };
        match read.await {
            Ok(true) => {}
            // The sender waits for this side to close before it opens its next stream.
            Ok(false) => return stream.close().await.unwrap_or_default(),
            Err(error) => return tracing::debug!("Bitswap from {}: {error}", peer.id),
        }
    }
}

async fn read_length(stream: &mut BufReader<Stream>) -> io::Result<Option<usize>> {
    let mut length = 0;
    for position in 0..4 {
        let mut byte = [0];
        if stream.read(&mut byte).await? == 0 {
            return Ok(None);
        }
        length |= usize::from(byte[0] & 0x7f) << (7 * position);
        if byte[0] < 0x80 && length <= MAX_MESSAGE_BYTES {
            return Ok(Some(length));
        } else if byte[0] < 0x80 {
            break;
        }
    }
    Err(io::Error::other("a message is larger than 4 MiB"))
}

async fn receive(serving: &Serving, peer: &Peer, message: Incoming) {
    if message.full || !message.wants.is_empty() || !message.cancels.is_empty() {
        peer.ledger.lock().receive(&message);
        peer.wanting.notify_one();
    }
    if !message.payloads.is_empty() || !message.dont_haves.is_empty() {
        let (blocks, fetch) = (message.payloads.len() as u64, peer.bitswap.answers.lock().clone());
        match fetch {
            Some(fetch) if fetch.send(message).await.is_ok() => {}
            _ => _ = serving.metrics.blocks_unasked.inc_by(blocks),
        }
    }
}
