//! A small HTTP server on loopback that keeps what it is sent, and answers as it is told.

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
    pub(super) body: Vec<u8>,
    /// What it was answered with.
    pub(super) status: u16,
}

pub(super) struct Answer {
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Answer {
    pub(super) fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: String::new(), body: body.into() }
    }

    pub(super) fn header(self, name: &str, value: &str) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self }
    }
}

pub(super) struct Server {
    pub(super) url: String,
    /// Unless it is 200, every request is refused with it.
    pub(super) status: Arc<Mutex<u16>>,
    pub(super) requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    pub(super) fn answering(status: u16) -> Self {
        let server = Self::new(|_| Answer::new(200, ""));
        *server.status.lock() = status;
        server
    }

    pub(super) fn new(answer: impl Fn(&Request) -> Answer + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let server = Self { url, status: Arc::new(Mutex::new(200)), requests: Arc::default() };
        let status = server.status.clone();
        let requests = server.requests.clone();
        let serve = Arc::new(move |mut stream: TcpStream| {
            let request = read(&stream)?;
            let status = *status.lock();
            let Answer { status, headers, body } =
                if status == 200 { answer(&request) } else { refusal(status, &request) };
            requests.lock().push(Request { status, ..request });
            let head =
                format!("HTTP/1.1 {status} -\r\nConnection: close\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
            stream.write_all(&[head.as_bytes(), &body].concat()).ok()
        });
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let serve = serve.clone();
                std::thread::spawn(move || serve(stream));
            }
        });
        server
    }

    /// The method and path of each request so far.
    pub(super) fn lines(&self) -> Vec<String> {
        self.requests.lock().iter().map(|request| request.line.clone()).collect()
    }
}

/// It quotes the request, as an S3 server's refusal does.
fn refusal(status: u16, request: &Request) -> Answer {
    let quoted = ["authorization", "x-amz-security-token"].map(|name| request.headers.get(name).cloned());
    Answer::new(status, quoted.map(Option::unwrap_or_default).join(" ") + &String::from_utf8_lossy(&request.body))
}

fn read(stream: &TcpStream) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |line: &String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let headers: HashMap<_, _> = head.iter().filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(Some(0), |length| length.parse().ok())?];
    reader.read_exact(&mut body).ok()?;
    Some(Request { line: head.first()?.rsplit_once(' ')?.0.into(), headers, body, status: 0 })
}
