//! HTTP/2 on a libp2p stream.

use std::task::{Context, Poll};

use futures::{FutureExt, future::BoxFuture};
use hyper::client::conn::http2::SendRequest;
use tonic::body::Body;

/// The HTTP/2 window, which is what one call can have in flight.
pub(super) const WINDOW_BYTES: u32 = 1 << 20;

pub(super) fn io(stream: libp2p::Stream) -> hyper_util::rt::TokioIo<tokio_util::compat::Compat<libp2p::Stream>> {
    hyper_util::rt::TokioIo::new(tokio_util::compat::FuturesAsyncReadCompatExt::compat(stream))
}

/// An HTTP/2 connection, as tonic wants it.
#[derive(Clone)]
pub(super) struct Channel(pub(super) SendRequest<Body>);

impl tower::Service<http::Request<Body>> for Channel {
    type Response = http::Response<hyper::body::Incoming>;
    type Error = hyper::Error;
    type Future = BoxFuture<'static, hyper::Result<Self::Response>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<hyper::Result<()>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        self.0.send_request(request).boxed()
    }
}
