//! Accepts HTTP connections, within limits, and tells each request where it came from.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use axum::{
    Router,
    extract::{ConnectInfo, Request},
    middleware::map_request,
};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    time::Sleep,
};
use tower::ServiceExt;

use super::{failure::Failure, seats::Seats};
use crate::{error::Error, open_files, tasks::Tasks};

const MAX_CONNECTIONS: usize = 4096;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// How long a connection may take to send a request's head, or stay idle between requests.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a client may take nothing of an answer.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// The connection's own limit lets a larger head through if it arrives in one read.
async fn limit_head(request: Request) -> Result<Request, Failure> {
    let headers: usize = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if headers + request.uri().path_and_query().map_or(0, |target| target.as_str().len()) > MAX_HEAD_BYTES {
        let cause = "a request's head is 64 KiB at most";
        return Err(Failure::new(http::StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, cause));
    }
    Ok(request)
}

/// A bound port. It is bound before anything else starts, so that a port in use fails `serve` at once.
pub(crate) struct Listener(TcpListener);

impl Listener {
    pub(crate) async fn bind(address: Option<SocketAddr>) -> crate::error::Result<Option<Self>> {
        let Some(address) = address else { return Ok(None) };
        let failed = |cause: io::Error| Error::Listen { address: address.to_string(), cause: cause.to_string() };
        Ok(Some(Self(TcpListener::bind(address).await.map_err(failed)?)))
    }

    /// Starts to serve, and returns where.
    pub(crate) fn serve(self, router: Router, tasks: &Tasks) -> Option<SocketAddr> {
        let address = self.0.local_addr().ok();
        tasks.spawn(accept(self.0, router, tasks.clone()));
        address
    }
}

async fn accept(listener: TcpListener, router: Router, tasks: Tasks) {
    let router = router.layer(map_request(limit_head));
    let seats = Seats::new(MAX_CONNECTIONS.min(open_files::connections_each()));
    loop {
        let (stream, remote): (_, SocketAddr) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!("cannot accept an HTTP connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Some(seat) = seats.take().await.map(Arc::new) else { continue };
        let in_use = seat.clone();
        _ = stream.set_nodelay(true);
        let router = router.clone();
        let service = service_fn(move |mut request: http::Request<_>| {
            in_use.used();
            request.extensions_mut().insert(ConnectInfo(remote));
            router.clone().oneshot(request)
        });
        tasks.spawn(async move {
            let mut builder = http1::Builder::new();
            builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
            let stream = Impatient { stream, patience: WRITE_TIMEOUT, stalled: None };
            let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
            if seat.leave.run_until_cancelled(&mut connection).await.is_none() {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
            }
        });
    }
}

/// A stream whose writes fail once the other end has taken nothing for a time.
struct Impatient {
    stream: TcpStream,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for Impatient {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[io::IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, patience, stalled } = self.get_mut();
        let written = Pin::new(stream).poll_write_vectored(cx, slices);
        if written.is_ready() {
            *stalled = None;
            return written;
        }
        let timer = stalled.get_or_insert_with(|| Box::pin(tokio::time::sleep(*patience)));
        timer.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_client_that_reads_nothing_is_given_up_on() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let _client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let (stream, _) = listener.accept().await.unwrap();
        let mut stream = Impatient { stream, patience: Duration::from_millis(20), stalled: None };
        let error = tokio::io::copy(&mut tokio::io::repeat(0), &mut stream).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    }
}
