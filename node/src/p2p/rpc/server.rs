//! Routes a peer's calls to their methods, within that peer's limits.

use std::{convert::Infallible, sync::Arc};

use futures::StreamExt;
use hyper::{body::Incoming, server::conn::http2, service::service_fn};
use hyper_util::rt::TokioExecutor;
use libp2p::Stream;
use scrim_proto::wire::{Bounded, MAX_MESSAGE_BYTES};
use tokio::sync::OwnedSemaphorePermit;
use tonic::{Status, body::Body, server::Grpc};

use super::{
    codec::BoundedCodec,
    methods::{Call, Responses},
    names::{ANNOUNCE_BLOBS, AUTHENTICATE, LIST_BLOBS, LIST_PEERS, LIST_SPACES, RECONCILE_BLOBS, WATCH},
};
use crate::p2p::{
    channel::{WINDOW_BYTES, io},
    peer::Peer,
    serving::Serving,
    sessions::{MAX_CALLS, MAX_WATCHES},
};

/// Serves the HTTP/2 connection on one stream.
pub(crate) async fn answer_calls(serving: Arc<Serving>, peer: Arc<Peer>, stream: Stream) {
    let call = Call { serving, peer };
    let service = service_fn(|request| {
        let call = call.clone();
        async move { Ok::<_, Infallible>(route(call, request).await) }
    });
    let connection = http2::Builder::new(TokioExecutor::new())
        .max_concurrent_streams(2 * (MAX_CALLS + MAX_WATCHES) as u32)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .auto_date_header(false)
        .serve_connection(io(stream), service);
    if let Err(error) = connection.await {
        tracing::debug!("gRPC from {}: {error}", call.peer.id);
    }
}

async fn route(call: Call, request: http::Request<Incoming>) -> http::Response<Body> {
    let path = request.uri().path();
    let running = if path == WATCH { &call.peer.rpc.watches } else { &call.peer.rpc.calls };
    let Ok(permit) = running.clone().try_acquire_owned() else {
        return Status::resource_exhausted("this peer has too many calls running: try again when one has ended")
            .into_http();
    };
    match path {
        AUTHENTICATE => run(request, permit, |message| one(call.authenticate(message))).await,
        LIST_BLOBS => run(request, permit, |message| call.list_blobs(message)).await,
        LIST_SPACES => run(request, permit, |message| one(call.list_spaces(message))).await,
        LIST_PEERS => run(request, permit, |message| one(call.list_peers(message))).await,
        RECONCILE_BLOBS => run(request, permit, |message| one(call.reconcile(message))).await,
        ANNOUNCE_BLOBS => run(request, permit, |message| call.announce(message)).await,
        WATCH => run(request, permit, |message| call.watch(message)).await,
        _ => Status::unimplemented("this node has no such method").into_http(),
    }
}

async fn one<T: Send + 'static>(response: impl Future<Output = Result<T, Status>>) -> Result<Responses<T>, Status> {
    Ok(futures::stream::iter([Ok(response.await?)]).boxed())
}

/// Runs a method. The permit is held until its last response has been taken.
async fn run<In, Out, F>(
    request: http::Request<Incoming>,
    permit: OwnedSemaphorePermit,
    method: impl FnOnce(In) -> F,
) -> http::Response<Body>
where
    In: Bounded + 'static,
    Out: prost::Message + 'static,
    F: Future<Output = Result<Responses<Out>, Status>>,
{
    let mut once = Some((method, permit));
    let service = tower::service_fn(move |request: tonic::Request<In>| {
        let started = once.take().map(|(method, permit)| (method(request.into_inner()), permit));
        async move {
            let (responses, permit) = started.ok_or_else(|| Status::internal("a call has one request"))?;
            Ok(tonic::Response::new(responses.await?.inspect(move |_| _ = &permit)))
        }
    });
    Grpc::new(BoundedCodec::<Out, In>::default())
        .max_decoding_message_size(MAX_MESSAGE_BYTES)
        .server_streaming(service, request)
        .await
}
