//! A small HTTP server that keeps what it is sent, and answers as it is told.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::Arc,
};

use parking_lot::Mutex;

#[derive(Debug, Clone)]
pub(super) struct Request {
    /// Its method and path.
    pub(super) line: String,
    pub(super) headers: HashMap<String, String>,
    pub(super) body: String,
    pub(super) status: u16,
}

pub(super) struct Server {
    pub(super) url: String,
    pub(super) status: Arc<Mutex<u16>>,
    pub(super) requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    pub(super) fn answering(status: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let server = Self { url, status: Arc::new(Mutex::new(status)), requests: Arc::default() };
        let (status, requests) = (server.status.clone(), server.requests.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                answer(&stream, *status.lock(), &requests);
            }
        });
        server
    }
}

/// The answer quotes the request's `Authorization`, as an S3 server's refusal does.
fn answer(mut stream: &TcpStream, status: u16, requests: &Mutex<Vec<Request>>) -> Option<()> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |line: &String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let headers: HashMap<_, _> = head.iter().filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(Some(0), |length| length.parse().ok())?];
    reader.read_exact(&mut body).ok()?;
    let (line, quote) =
        (head.first()?.rsplit_once(' ')?.0.into(), headers.get("authorization").cloned().unwrap_or_default());
    requests.lock().push(Request { line, headers, body: String::from_utf8_lossy(&body).into(), status });
    write!(stream, "HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{quote}", quote.len()).ok()
}
