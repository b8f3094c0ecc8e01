//! The stream on which Bitswap messages go to a peer.

use std::time::Duration;

use futures::AsyncWriteExt;
use libp2p::{Stream, StreamProtocol};
use scrim_proto::bitswap::{Outgoing, Version};
use tokio::time::timeout;

use super::connections::Connections;
use crate::error::{Error, Result};

/// How long one message may take to send or to arrive.
pub(super) const MESSAGE_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) fn version_of(protocol: &StreamProtocol) -> Option<Version> {
    Version::ALL.into_iter().find(|version| protocol.as_ref() == version.protocol())
}

/// An outbound stream that is kept between messages. It is opened again if it has broken, or can leave a relay.
#[derive(Default)]
pub(crate) struct Sender {
    open: Option<(Version, Stream)>,
    direct: bool,
}

impl Sender {
    pub(crate) async fn send(&mut self, connections: &Connections, message: &Outgoing) -> Result<()> {
        let direct = connections.is_direct();
        if std::mem::replace(&mut self.direct, direct) != direct
            && let Some((_, mut stream)) = self.open.take()
        {
            _ = timeout(MESSAGE_TIMEOUT, stream.close()).await;
        }
        let mut retry = self.open.is_some();
        loop {
            // The stream is put back only after a whole message, so a cancelled send leaves no half of one in use.
            let (version, mut stream) = match self.open.take() {
                Some(open) => open,
                None => {
                    let (protocol, stream) = connections
                        .open(Version::ALL.map(|version| StreamProtocol::new(version.protocol())).into())
                        .await?;
                    (version_of(&protocol).unwrap_or(Version::V1_2), stream)
                }
            };
            let write = async {
                stream.write_all(&message.frame(version)).await?;
                stream.flush().await
            };
            match timeout(MESSAGE_TIMEOUT, write).await.unwrap_or_else(|late| Err(late.into())) {
                Ok(()) => {
                    self.open = Some((version, stream));
                    return Ok(());
                }
                Err(_) if std::mem::take(&mut retry) => {}
                Err(error) => {
                    return Err(Error::peer(connections.peer, format!("cannot send to it over Bitswap: {error}")));
                }
            }
        }
    }
}
