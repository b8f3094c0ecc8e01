//! Carries requests to S3. One may take any time, and fails only when it stops moving.

use std::{
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use futures::future::BoxFuture;
use hyper::body::{Body, Frame, SizeHint};
use object_store::{
    ClientOptions,
    client::{
        HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse, HttpService,
    },
};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use crate::{
    buckets::outbound::Route,
    error::{Error, Result, with_causes},
};

/// A body is handed over in pieces of this size, and each that is taken shows that the request moves.
const PIECE_BYTES: usize = 16 << 10;
/// What was taken may still lie in buffers on the way. It gets the time that it needs at this rate,
const SLOWEST_BYTES_A_SECOND: u64 = 4 << 10;
/// up to this.
const LONGEST_DRAIN: Duration = Duration::from_secs(300);
/// Above any block, and any page of a listing.
const MAX_ANSWER_BYTES: usize = 8 << 20;

#[derive(Debug, Clone)]
pub(super) struct Transport {
    client: reqwest::Client,
    stall: Duration,
}

/// When a request counts as stalled, unless it moves again.
type Deadline = Arc<Mutex<Instant>>;

/// A request's body, which puts off the deadline as it is taken.
struct Watched {
    body: HttpRequestBody,
    piece: Bytes,
    length: u64,
    taken: u64,
    stall: Duration,
    deadline: Deadline,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        let this = self.get_mut();
        while this.piece.is_empty() {
            let Some(frame) = ready!(Pin::new(&mut this.body).poll_frame(context)) else { return Poll::Ready(None) };
            this.piece = frame?.into_data().unwrap_or_default();
        }
        let piece = this.piece.split_to(this.piece.len().min(PIECE_BYTES));
        this.taken += piece.len() as u64;
        let drain = Duration::from_secs(this.taken / SLOWEST_BYTES_A_SECOND).min(LONGEST_DRAIN);
        *this.deadline.lock() = Instant::now() + this.stall + drain;
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.length - self.taken)
    }
}

fn failure(kind: HttpErrorKind, cause: String) -> HttpError {
    HttpError::new_boxed(kind, cause.into())
}

/// Every request that Scrim makes may be repeated, so a broken connection is of the kind that is tried again.
fn broken(error: reqwest::Error) -> HttpError {
    let kind = if error.is_timeout() { HttpErrorKind::Timeout } else { HttpErrorKind::Request };
    failure(kind, with_causes(&error.without_url()))
}

impl Transport {
    pub(super) fn new(stall: Duration, https_only: bool) -> Result<Self> {
        let client = Route::ByEnvironment.client().http1_only().https_only(https_only).build();
        Ok(Self { client: client.map_err(|error| Error::Request(with_causes(&error)))?, stall })
    }

    fn stalled(&self) -> HttpError {
        failure(HttpErrorKind::Timeout, format!("it stalled: nothing moved for {:?}", self.stall))
    }

    /// Sends a request, and reads its whole answer.
    pub(super) async fn exchange(&self, request: HttpRequest) -> Result<http::Response<Bytes>, HttpError> {
        let deadline = Deadline::new(Mutex::new(Instant::now() + self.stall));
        let request = request.map(|body| match body.content_length() as u64 {
            0 => reqwest::Body::from(Bytes::new()),
            length => reqwest::Body::wrap(Watched {
                body,
                piece: Bytes::new(),
                length,
                taken: 0,
                stall: self.stall,
                deadline: deadline.clone(),
            }),
        });
        let mut sent = pin!(self.client.execute(request.try_into().map_err(broken)?));
        let mut response = loop {
            let until = *deadline.lock();
            match timeout_at(until, &mut sent).await {
                Ok(response) => break response.map_err(broken)?,
                Err(_) if *deadline.lock() == until => return Err(self.stalled()),
                Err(_) => {}
            }
        };
        let mut body = Vec::new();
        while let Some(chunk) =
            timeout(self.stall, response.chunk()).await.map_err(|_| self.stalled())?.map_err(broken)?
        {
            if body.len() + chunk.len() > MAX_ANSWER_BYTES {
                return Err(failure(HttpErrorKind::Decode, "its answer is over 8 MiB".into()));
            }
            body.extend_from_slice(&chunk);
        }
        body.shrink_to_fit();
        Ok(http::Response::<reqwest::Body>::from(response).map(|_| body.into()))
    }
}

impl HttpService for Transport {
    fn call<'a, 'call>(&'a self, request: HttpRequest) -> BoxFuture<'call, Result<HttpResponse, HttpError>>
    where
        'a: 'call,
        Self: 'call,
    {
        Box::pin(async move { Ok(self.exchange(request).await?.map(Into::into)) })
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::{TcpListener, TcpStream},
        time::sleep,
    };

    use super::*;

    const STALL: Duration = Duration::from_secs(2);
    /// Twelve of these outlast `STALL`.
    const PAUSE: Duration = Duration::from_millis(250);

    /// Puts so many bytes to a server that has read the request's head.
    async fn put(length: usize, server: impl AsyncFnOnce(&mut TcpStream)) -> Result<Bytes, HttpErrorKind> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let request = http::Request::put(format!("http://{}/a", listener.local_addr().unwrap()));
        let transport = Transport { client: Route::Direct.client().tls_certs_only([]).build().unwrap(), stall: STALL };
        let serve = async {
            let mut stream = listener.accept().await.unwrap().0;
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.push(stream.read_u8().await.unwrap());
            }
            assert!(length == 0 || String::from_utf8(head).unwrap().contains(&format!("content-length: {length}\r")));
            server(&mut stream).await;
            std::future::pending().await
        };
        tokio::select! {
            answer = transport.exchange(request.body(vec![7; length].into()).unwrap()) => {
                answer.map(http::Response::into_body).map_err(|error| error.kind())
            }
            never = serve => never,
        }
    }

    async fn trickle(stream: &mut TcpStream, bytes: usize) {
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 12\r\n\r\n").await.unwrap();
        for _ in 0..bytes {
            sleep(PAUSE).await;
            stream.write_all(b"x").await.unwrap();
        }
    }

    #[tokio::test]
    async fn a_request_takes_as_long_as_it_moves() {
        // The small one fits in the sockets' buffers, so its sender sees nothing move.
        let slow = |piece: usize| {
            put(12 * piece, async move |stream: &mut TcpStream| {
                let mut buffer = vec![0; piece];
                for _ in 0..12 {
                    sleep(PAUSE).await;
                    stream.read_exact(&mut buffer).await.unwrap();
                    assert!(buffer == vec![7; piece]);
                }
                trickle(stream, 12).await;
            })
        };
        let answers = tokio::join!(slow(4 << 10), slow(1 << 20));
        assert_eq!(answers, (Ok("xxxxxxxxxxxx".into()), Ok("xxxxxxxxxxxx".into())));
    }

    #[tokio::test]
    async fn a_request_fails_wherever_it_stalls() {
        let answers = tokio::join!(
            put(0, async |_: &mut TcpStream| {}),
            put(5000, async |_: &mut TcpStream| {}),
            put(0, async |stream: &mut TcpStream| trickle(stream, 3).await)
        );
        assert_eq!(<[_; 3]>::from(answers), [const { Err(HttpErrorKind::Timeout) }; 3]);
    }
}
