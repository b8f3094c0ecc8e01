//! Calls to a peer.

use std::{sync::Arc, time::Duration};

use futures::FutureExt;
use hyper::client::conn::http2::{self};
use hyper_util::rt::TokioExecutor;
use libp2p::StreamProtocol;
use scrim_proto::{AccountKey, Cid, Signer, auth::Ends, wire::*};
use scrim_storage::{Scope, now};
use tonic::{Code, Status, Streaming, client::Grpc};

use super::{
    codec::BoundedCodec,
    names::{ANNOUNCE_BLOBS, AUTHENTICATE, RECONCILE_BLOBS, WATCH},
};
use crate::{
    address::principal_of,
    error::{Error, Result},
    p2p::{
        channel::{Channel, WINDOW_BYTES, io},
        peer::Peer,
        serving::Serving,
    },
};

/// How long a peer has to start its answer.
const CALL_TIMEOUT: Duration = Duration::from_secs(60);
/// The pauses before a call is made again to a peer that says that it is busy.
const BUSY_PAUSES_MS: [u64; 5] = [100, 300, 1000, 3000, 6000];

/// This node as the caller of one peer.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) serving: Arc<Serving>,
    pub(crate) peer: Arc<Peer>,
    pub(crate) protocol: StreamProtocol,
}

impl Caller {
    /// Proves an account to the peer, unless that has been done on this connection. Returns whether it was new.
    pub(crate) async fn authenticate(&self, key: &AccountKey) -> Result<bool> {
        if self.peer.shown.lock().contains(&key.principal()) {
            return Ok(false);
        }
        let callee = principal_of(&self.peer.id)
            .ok_or_else(|| self.peer.error("its key is not Ed25519, so no account can be proved to it"))?;
        let proof = Ends { caller: self.serving.principal, callee }.prove(key, now());
        self.unary::<_, AuthenticateResponse>(AUTHENTICATE, proof).await?;
        Ok(self.peer.shown.lock().insert(key.principal()))
    }

    pub(crate) async fn reconcile(&self, scope: &Scope, ranges: Vec<Range>) -> Result<Vec<Range>> {
        let request = ReconcileBlobsRequest { filters: scope.to_wire(), ranges };
        Ok(self.unary::<_, ReconcileBlobsResponse>(RECONCILE_BLOBS, request).await?.ranges)
    }

    pub(crate) async fn announce(&self, cids: &[Cid]) -> Result<Streaming<AnnounceBlobsProgress>> {
        let request = AnnounceBlobsRequest { cids: cids.iter().map(Cid::to_string).collect() };
        self.call(ANNOUNCE_BLOBS, request).await?.map_err(|status| self.failure(ANNOUNCE_BLOBS, &status))
    }

    /// The peer's notices of a scope, if it gives any.
    pub(crate) async fn watch(&self, scope: &Scope) -> Option<Streaming<Notice>> {
        self.call(WATCH, WatchRequest { filters: scope.to_wire() }).await.ok()?.ok()
    }

    pub(crate) fn failure(&self, method: &str, status: &Status) -> Error {
        let method = method.rsplit('/').next().unwrap_or(method);
        // The same code also says that a peer is busy, or that its disk is full.
        let over_quota = status.code() == Code::ResourceExhausted && status.message().contains("quota");
        match self.peer.error(format!("{method} failed ({:?}): {}", status.code(), status.message())) {
            Error::Peer { peer, cause } if over_quota => Error::OverQuota { peer, cause },
            error => error,
        }
    }

    async fn unary<Out: prost::Message + Clone + 'static, In: Bounded + 'static>(
        &self,
        method: &'static str,
        request: Out,
    ) -> Result<In> {
        let mut pauses = BUSY_PAUSES_MS.into_iter();
        loop {
            let response = match self.call(method, request.clone()).await? {
                Ok(mut responses) => tokio::time::timeout(CALL_TIMEOUT, responses.message()).await.unwrap_or(Ok(None)),
                Err(status) => Err(status),
            };
            match (response, pauses.next()) {
                (Ok(Some(response)), _) => return Ok(response),
                (Ok(None), _) => return Err(self.failure(method, &Status::deadline_exceeded("it gave no answer"))),
                (Err(status), Some(pause)) if matches!(status.code(), Code::ResourceExhausted | Code::Unavailable) => {
                    tokio::time::sleep(Duration::from_millis(pause)).await;
                }
                (Err(status), _) => return Err(self.failure(method, &status)),
            }
        }
    }

    /// The outer error is the connection's, and the inner one the peer's answer.
    pub(crate) async fn call<Out, In>(
        &self,
        method: &'static str,
        request: Out,
    ) -> Result<Result<Streaming<In>, Status>>
    where
        Out: prost::Message + 'static,
        In: Bounded + 'static,
    {
        let call = async {
            let mut grpc = Grpc::with_origin(self.channel().await?, http::Uri::from_static("http://peer"))
                .max_decoding_message_size(MAX_MESSAGE_BYTES);
            grpc.ready().await.map_err(|error| self.peer.error(error))?;
            let response = grpc.server_streaming(
                tonic::Request::new(request),
                http::uri::PathAndQuery::from_static(method),
                BoundedCodec::default(),
            );
            Ok(response.await.map(tonic::Response::into_inner))
        };
        tokio::time::timeout(CALL_TIMEOUT, call)
            .await
            .unwrap_or_else(|_| Ok(Err(Status::deadline_exceeded("it gave no answer"))))
    }

    async fn channel(&self) -> Result<Channel> {
        let mut outbound = self.peer.rpc.outbound.lock().await;
        let direct = self.peer.connections.is_direct();
        if let Some((channel, _)) =
            outbound.as_ref().filter(|(channel, then)| !channel.0.is_closed() && *then == direct)
        {
            return Ok(channel.clone());
        }
        let (_, stream) = self.peer.connections.open(vec![self.protocol.clone()]).await?;
        let mut builder = http2::Builder::new(TokioExecutor::new());
        let handshake = builder
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(4 * WINDOW_BYTES)
            .handshake(io(stream));
        let (sender, connection) = handshake.await.map_err(|error| self.peer.error(error))?;
        self.serving.tasks.spawn_until(&self.peer.gone, connection.map(drop));
        Ok(outbound.insert((Channel(sender), direct)).0.clone())
    }
}
