//! A libp2p behaviour that hands over raw streams, each with the peer that it belongs to.
//!
//! Every inbound stream goes to its own task at once, since a peer may open one for each Bitswap message.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use futures::future::{Ready, ready};
use libp2p::{
    Multiaddr, PeerId, Stream, StreamProtocol,
    core::{Endpoint, InboundUpgrade, OutboundUpgrade, UpgradeInfo, transport::PortUse},
    swarm::{
        ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm, NetworkBehaviour,
        StreamUpgradeError, SubstreamProtocol, ToSwarm, handler::ConnectionEvent,
    },
};
use scrim_proto::bitswap::Version;
use tokio::sync::{mpsc, oneshot};

use super::{
    bitswap::{answer_wants, read_messages},
    connections::{Connection, Opening},
    peer::Peer,
    rpc::answer_calls,
    sender::version_of,
    serving::Serving,
};
use crate::{address::is_relayed, error::with_causes};

pub(crate) struct Streams {
    serving: Arc<Serving>,
    protocols: Protocols,
}

impl Streams {
    pub(super) fn new(serving: Arc<Serving>, hypermedia: StreamProtocol) -> Self {
        let bitswap = Version::ALL.map(|version| StreamProtocol::new(version.protocol()));
        Self { serving, protocols: Protocols([hypermedia].into_iter().chain(bitswap).collect()) }
    }

    fn handler(&self, connection: ConnectionId, id: PeerId, address: &Multiaddr) -> Handler {
        let (serving, (opener, openings)) = (self.serving.clone(), mpsc::unbounded_channel());
        let (peer, new) = serving.peers.attach(
            id,
            Connection { id: connection, address: address.clone(), opener },
            &serving.tasks.closing,
        );
        if new {
            serving.tasks.spawn_until(&peer.gone, answer_wants(serving.clone(), peer.clone()));
        }
        Handler { serving, peer, connection, protocols: self.protocols.clone(), openings }
    }
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

    fn handle_pending_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        match self.serving.peers.has_room_for(remote) {
            true => Ok(()),
            false => Err(ConnectionDenied::new("too many connections from this address")),
        }
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.handle_pending_inbound_connection(connection, local, remote)?;
        Ok(self.handler(connection, peer, if is_relayed(local) { local } else { remote }))
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler(connection, peer, address))
    }

    fn on_swarm_event(&mut self, _: FromSwarm<'_>) {}

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, event: Infallible) {
        match event {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}

/// One connection. The peer's state lasts as long as it has a handler, so no stream can outlive it or come before it.
pub(crate) struct Handler {
    serving: Arc<Serving>,
    peer: Arc<Peer>,
    connection: ConnectionId,
    protocols: Protocols,
    openings: mpsc::UnboundedReceiver<Opening>,
}

impl Drop for Handler {
    fn drop(&mut self) {
        self.serving.peers.detach(&self.peer, self.connection);
    }
}

type Reply = oneshot::Sender<Result<(StreamProtocol, Stream), String>>;

impl Handler {
    fn accept(&self, protocol: &StreamProtocol, stream: Stream) {
        // Past the limit the stream is dropped, which resets it.
        let Ok(permit) = self.peer.streams.clone().try_acquire_owned() else { return };
        let (serving, peer) = (self.serving.clone(), self.peer.clone());
        let version = version_of(protocol);
        self.serving.tasks.spawn_until(&self.peer.gone, async move {
            match version {
                Some(_) => read_messages(&serving, &peer, stream).await,
                None => answer_calls(serving, peer, stream).await,
            }
            drop(permit);
        });
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Protocols;
    type OutboundProtocol = Protocols;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Reply;

    fn listen_protocol(&self) -> SubstreamProtocol<Protocols> {
        SubstreamProtocol::new(self.protocols.clone(), ())
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<ConnectionHandlerEvent<Protocols, Reply, Infallible>> {
        match self.openings.poll_recv(context) {
            Poll::Ready(Some((protocols, reply))) => {
                let protocol = SubstreamProtocol::new(Protocols(protocols.into()), reply);
                Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
            }
            _ => Poll::Pending,
        }
    }

    fn on_behaviour_event(&mut self, event: Infallible) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Protocols, Protocols, (), Reply>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(inbound) => self.accept(&inbound.protocol.0, inbound.protocol.1),
            ConnectionEvent::FullyNegotiatedOutbound(outbound) => _ = outbound.info.send(Ok(outbound.protocol)),
            ConnectionEvent::DialUpgradeError(failed) => {
                _ = failed.info.send(Err(match failed.error {
                    StreamUpgradeError::NegotiationFailed => "it does not speak this node's protocol".into(),
                    other => format!("cannot open a stream: {}", with_causes(&other)),
                }));
            }
            _ => {}
        }
    }
}

/// Negotiates one of some protocols, and does nothing more with the stream.
#[derive(Clone)]
pub(crate) struct Protocols(Arc<[StreamProtocol]>);

impl UpgradeInfo for Protocols {
    type Info = StreamProtocol;
    type InfoIter = Vec<StreamProtocol>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.0.to_vec()
    }
}

impl InboundUpgrade<Stream> for Protocols {
    type Output = (StreamProtocol, Stream);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: Stream, protocol: StreamProtocol) -> Self::Future {
        ready(Ok((protocol, stream)))
    }
}

impl OutboundUpgrade<Stream> for Protocols {
    type Output = (StreamProtocol, Stream);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_outbound(self, stream: Stream, protocol: StreamProtocol) -> Self::Future {
        ready(Ok((protocol, stream)))
    }
}
