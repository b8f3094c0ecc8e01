//! The connections to one peer, and new streams on them.

use libp2p::{Multiaddr, PeerId, Stream, StreamProtocol, swarm::ConnectionId};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use crate::{
    address::is_relayed,
    error::{Error, Result},
};

/// A request for a new stream that speaks one of some protocols.
pub(super) type Opening = (Vec<StreamProtocol>, oneshot::Sender<Result<(StreamProtocol, Stream), String>>);

pub(super) struct Connection {
    pub(super) id: ConnectionId,
    pub(super) address: Multiaddr,
    pub(super) opener: mpsc::UnboundedSender<Opening>,
}

pub(crate) struct Connections {
    pub(super) peer: PeerId,
    pub(super) open: Mutex<Vec<Connection>>,
}

impl Connections {
    pub(super) fn to(peer: PeerId) -> Self {
        Self { peer, open: Mutex::default() }
    }

    /// Their addresses.
    pub(crate) fn addresses(&self) -> Vec<Multiaddr> {
        self.open.lock().iter().map(|connection| connection.address.clone()).collect()
    }

    /// Whether one passes through no relay.
    pub(crate) fn is_direct(&self) -> bool {
        self.open.lock().iter().any(|connection| !is_relayed(&connection.address))
    }

    /// Opens a stream on the newest direct connection, or failing that through a relay.
    pub(crate) async fn open(&self, protocols: Vec<StreamProtocol>) -> Result<(StreamProtocol, Stream)> {
        let (reply, stream) = oneshot::channel();
        if let Some(connection) = self.open.lock().iter().max_by_key(|connection| !is_relayed(&connection.address)) {
            _ = connection.opener.send((protocols, reply));
        } else {
            drop(reply);
        }
        stream
            .await
            .unwrap_or_else(|_| Err("the connection closed".into()))
            .map_err(|cause| Error::peer(self.peer, cause))
    }
}
