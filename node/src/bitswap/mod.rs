//! Bitswap over libp2p streams. `server` answers a peer's wants through its view, and `client` fetches from one peer.

mod client;
mod server;

use std::{io, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{AsyncReadExt, AsyncWriteExt, io::BufReader};
use libp2p::{Stream, StreamProtocol};
use scrim_proto::bitswap::{Incoming, MAX_MESSAGE_BYTES, Outgoing, Version};
use tokio::{
    sync::{Semaphore, mpsc},
    time::timeout,
};

pub(crate) use self::{
    client::{Fetch, Fetched},
    server::answer_wants,
};
use crate::{Result, net::Peer, serving::Serving};

/// How long one message may take to send or to arrive.
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(120);

/// The Bitswap state of one peer, besides its ledger.
pub(crate) struct Session {
    /// Where its answers go while a fetch runs.
    pub(crate) answers: parking_lot::Mutex<Option<mpsc::Sender<Incoming>>>,
    /// Held by the one fetch that runs, so that the wants open at the peer stay few.
    turn: Arc<tokio::sync::Mutex<Sender>>,
    /// How many more bytes of its messages may be in the middle of arriving.
    arriving: Semaphore,
}

impl Default for Session {
    fn default() -> Self {
        Self {
            answers: parking_lot::Mutex::default(),
            turn: Arc::default(),
            arriving: Semaphore::new(2 * MAX_MESSAGE_BYTES),
        }
    }
}

pub(crate) fn version_of(protocol: &StreamProtocol) -> Option<Version> {
    Version::ALL.into_iter().find(|version| protocol.as_ref() == version.protocol())
}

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

/// An outbound stream that is kept between messages, and opened again if it has broken.
#[derive(Default)]
pub(crate) struct Sender(Option<(Version, Stream)>);

impl Sender {
    pub(crate) async fn send(&mut self, peer: &Peer, message: &Outgoing) -> Result<()> {
        let mut retry = self.0.is_some();
        loop {
            // The stream is put back only after a whole message, so a cancelled send leaves no half of one in use.
            let (version, mut stream) = match self.0.take() {
                Some(open) => open,
                None => {
                    let (protocol, stream) =
                        peer.open(Version::ALL.map(|version| StreamProtocol::new(version.protocol())).into()).await?;
                    (version_of(&protocol).unwrap_or(Version::V1_2), stream)
                }
            };
            let write = async {
                stream.write_all(&message.frame(version)).await?;
                stream.flush().await
            };
            match timeout(MESSAGE_TIMEOUT, write).await.unwrap_or_else(|late| Err(late.into())) {
                Ok(()) => {
                    self.0 = Some((version, stream));
                    return Ok(());
                }
                Err(_) if std::mem::take(&mut retry) => {}
                Err(error) => return Err(peer.error(format!("cannot send to it over Bitswap: {error}"))),
            }
        }
    }
}
