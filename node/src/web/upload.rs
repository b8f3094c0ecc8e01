//! Members' uploads. An answer tells what was sent and what was refused, never whether a blob was already held.

use std::{
    io::{self, BufReader, Read},
    time::Duration,
};

use axum::{
    Json,
    body::{Body, BodyDataStream},
    extract::{FromRequestParts, Path},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures::{FutureExt, StreamExt, future::BoxFuture};
use http::{StatusCode, header, request::Parts};
use scrim_proto::{
    Block, Cid, Principal,
    block::{BlockError, MAX_BLOCK_BYTES, parse_cid},
    car::{CarError, CarReader, Section},
    unixfs::{CHUNK_BYTES, FileBuilder},
};
use scrim_storage::{Arrival, Refusal, Source, Verified};
use serde_json::{Value, json};
use tokio::{runtime::Handle, sync::OwnedSemaphorePermit, time::Instant};

use super::{site::Site, visitor::Visitor};
use crate::{
    error::Error,
    http::{Failure, single},
    ingest::Ingester,
    tasks::blocking,
};

const MAX_BYTES: u64 = 4 << 30;
const MAX_BLOBS: u64 = 200_000;
const BATCH_BYTES: usize = 2 << 20;
const BATCH_BLOBS: usize = 1024;
/// How many rejected blobs an answer names.
const MAX_PROBLEMS: usize = 100;
/// An upload may pause for this long, and fall this far behind [`MIN_BYTES_A_SECOND`].
const PATIENCE: Duration = Duration::from_secs(30);
const MIN_BYTES_A_SECOND: u64 = 8 << 10;

/// A member of a home space, with a turn to upload.
pub(super) struct Member {
    account: Principal,
    ingester: Ingester,
    _turn: OwnedSemaphorePermit,
}

impl FromRequestParts<Site> for Member {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, site: &Site) -> Result<Self, Failure> {
        let Visitor(subject) = Visitor::from_request_parts(parts, site).await?;
        let Some(&account) = subject.accounts.first() else {
            return Err(Failure::new(StatusCode::UNAUTHORIZED, "an upload needs a member's token: see `scrim token`"));
        };
        let (gate, ingester) = (site.parts.gate.clone(), site.parts.ingester.clone());
        let intake = ingester.intake.clone();
        let rights = move || Ok::<_, Error>((gate.may_upload(&subject)?, intake.takes_pushes()?));
        match blocking(rights).await? {
            (false, _) => return Err(Failure::new(StatusCode::FORBIDDEN, "only a member of this site may upload")),
            (_, false) => return Err(Failure::new(StatusCode::FORBIDDEN, "this node takes no pushes or uploads")),
            _ => {}
        }
        let length = single(&parts.headers, header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
        if length.is_some_and(|length| length > MAX_BYTES) {
            return Err(unreadable(io::ErrorKind::FileTooLarge.into()));
        }
        let turn = site.uploads.clone().try_acquire_owned();
        Ok(Self { account, ingester, _turn: turn.map_err(|_| Failure::unavailable("too many uploads are running"))? })
    }
}

/// A request's body, for a thread that may block, within the limits of size and pace.
struct Input {
    frames: BodyDataStream,
    unread: Bytes,
    received: u64,
    started: Instant,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let earned = self.started + Duration::from_secs(self.received / MIN_BYTES_A_SECOND);
            let frame = tokio::time::timeout_at(earned.min(Instant::now()) + PATIENCE, self.frames.next());
            let Some(frame) = Handle::current().block_on(frame)? else { return Ok(0) };
            self.unread = frame.map_err(io::Error::other)?;
            self.received += self.unread.len() as u64;
            if self.received > MAX_BYTES {
                return Err(io::ErrorKind::FileTooLarge.into());
            }
        }
        let taken = self.unread.split_to(buffer.len().min(self.unread.len()));
        buffer[..taken.len()].copy_from_slice(&taken);
        Ok(taken.len())
    }
}

fn unreadable(error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::FileTooLarge => Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "an upload is 4 GiB at most"),
        io::ErrorKind::TimedOut => Failure::new(StatusCode::REQUEST_TIMEOUT, "the upload is too slow"),
        _ => Failure::bad_request("the upload broke off before its end"),
    }
}

type Commit = BoxFuture<'static, crate::error::Result<Vec<Option<Refusal>>>>;

/// Hands blocks to the writer in batches. One batch is committed while the next is read.
struct Storing {
    member: Member,
    batch: Vec<Block>,
    batch_bytes: usize,
    committing: Option<(Vec<Cid>, Commit)>,
    accepted: u64,
    rejected: u64,
    problems: Vec<Value>,
    /// The first refusal, which ends the upload.
    refusal: Option<Refusal>,
}

impl Storing {
    fn reject(&mut self, cid: Option<Cid>, reason: impl ToString) {
        self.rejected += 1;
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(json!({"cid": cid.map(|cid| cid.to_string()), "reason": reason.to_string()}));
        }
    }

    fn claim(&mut self, cid: Cid, data: Bytes) -> Result<(), Failure> {
        match Block::verify(&cid, data) {
            Ok(block) => return self.add(block),
            Err(error) => self.reject(Some(cid), error),
        }
        Ok(())
    }

    fn add(&mut self, block: Block) -> Result<(), Failure> {
        self.batch_bytes += block.data().len();
        self.batch.push(block);
        if self.batch_bytes >= BATCH_BYTES || self.batch.len() >= BATCH_BLOBS { self.send() } else { Ok(()) }
    }

    /// Waits for the batch before, and queues this one.
    fn send(&mut self) -> Result<(), Failure> {
        let (runtime, mut blobs) = (Handle::current(), Vec::new());
        self.batch_bytes = 0;
        for Ok(blob) in Verified::all(std::mem::take(&mut self.batch), Ok::<_, std::convert::Infallible>) {
            match blob.fault() {
                Some(fault) => self.reject(Some(blob.block().cid()), fault),
                None => blobs.push(blob),
            }
        }
        if let Some((cids, committed)) = self.committing.take() {
            for (cid, refusal) in cids.into_iter().zip(runtime.block_on(committed)?) {
                match refusal {
                    Some(refusal) => self.reject(Some(cid), refusal),
                    None => self.accepted += 1,
                }
                self.refusal = self.refusal.or(refusal);
            }
        }
        if !blobs.is_empty() {
            let cids = blobs.iter().map(|blob| blob.block().cid()).collect();
            let arrival = Arrival { source: Source::Upload(self.member.account), blobs };
            self.committing = Some((cids, runtime.block_on(self.member.ingester.queue(arrival))?.boxed()));
        }
        Ok(())
    }

    /// Returns once all that was added is on disk, or refused.
    fn flush(&mut self) -> Result<(), Failure> {
        self.send()?;
        self.send()
    }

    fn status(&self) -> StatusCode {
        match self.refusal {
            Some(Refusal::NotWelcome) => StatusCode::FORBIDDEN,
            Some(_) => StatusCode::INSUFFICIENT_STORAGE,
            None if self.rejected > 0 => StatusCode::UNPROCESSABLE_ENTITY,
            None => StatusCode::OK,
        }
    }

    fn report(mut self) -> Result<Response, Failure> {
        self.flush()?;
        let report = json!({"accepted": self.accepted, "rejected": self.rejected, "problems": self.problems});
        Ok((self.status(), Json(report)).into_response())
    }
}

async fn receive(
    member: Member,
    body: Body,
    work: impl FnOnce(Input, Storing) -> Result<Response, Failure> + Send + 'static,
) -> Result<Response, Failure> {
    let input = Input { frames: body.into_data_stream(), unread: Bytes::new(), received: 0, started: Instant::now() };
    let (batch, problems) = Default::default();
    let storing =
        Storing { member, batch, batch_bytes: 0, committing: None, accepted: 0, rejected: 0, problems, refusal: None };
    blocking(move || Ok::<_, Error>(work(input, storing))).await?
}

/// `POST /files`: the body is a file's bytes.
pub(super) async fn file(member: Member, body: Body) -> Result<Response, Failure> {
    let work = |mut input: Input, mut storing: Storing| {
        let (mut builder, mut buffer) = (FileBuilder::default(), vec![0; CHUNK_BYTES]);
        let refused = |storing: &Storing| match storing.refusal {
            Some(refusal) => Err(Failure::new(storing.status(), refusal.to_string())),
            None => Ok(()),
        };
        while let length @ 1.. = input.read(&mut buffer).map_err(unreadable)? {
            builder.write(&buffer[..length]).into_iter().try_for_each(|block| storing.add(block))?;
            refused(&storing)?;
        }
        let (cid, last) = builder.finish();
        last.into_iter().try_for_each(|block| storing.add(block))?;
        storing.flush()?;
        refused(&storing)?;
        let answer = Json(json!({"cid": cid.to_string(), "size": input.received}));
        Ok((StatusCode::CREATED, [(header::LOCATION, format!("/ipfs/{cid}"))], answer).into_response())
    };
    receive(member, body, work).await
}

/// `POST /blobs`: the body is a CAR. A bad blob fails alone.
pub(super) async fn archive(member: Member, body: Body) -> Result<Response, Failure> {
    let work = |input: Input, mut storing: Storing| {
        let mut reader = CarReader::new(BufReader::new(input)).map_err(|error| match error {
            CarError::Io(error) => unreadable(error),
            other => Failure::bad_request(other),
        })?;
        let mut sections = 0;
        while storing.refusal.is_none() {
            sections += 1;
            match reader.section() {
                Ok(None) => break,
                Ok(Some(_)) if sections > MAX_BLOBS => {
                    storing.flush()?;
                    let cause = "an upload is 200,000 blobs at most: send the rest in another";
                    return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, cause));
                }
                Ok(Some(Section::Block(cid, data))) => storing.claim(cid, data)?,
                Ok(Some(Section::Oversized(cid, size))) => storing.reject(Some(cid), BlockError::TooLarge(size)),
                Ok(Some(Section::MalformedCid(at))) => storing.reject(None, format!("no CID starts at byte {at}")),
                Err(CarError::Io(error)) => return storing.flush().and(Err(unreadable(error))),
                Err(damage) => {
                    storing.reject(None, damage);
                    break;
                }
            }
        }
        storing.report()
    };
    receive(member, body, work).await
}

/// `PUT /blobs/CID`: the body is that block.
pub(super) async fn block(member: Member, Path(cid): Path<String>, body: Body) -> Result<Response, Failure> {
    let cid = parse_cid(&cid).map_err(Failure::bad_request)?;
    let work = move |input: Input, mut storing: Storing| {
        let mut data = Vec::new();
        if input.take(MAX_BLOCK_BYTES as u64 + 1).read_to_end(&mut data).map_err(unreadable)? > MAX_BLOCK_BYTES {
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "a blob is 2 MiB at most"));
        }
        storing.claim(cid, data.into())?;
        storing.report()
    };
    receive(member, body, work).await
}
