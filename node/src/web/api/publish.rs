//! `PublishBlobs`: a stranger's push, counted by its address. The answer never tells what was held already.

use std::{
    collections::{HashMap, VecDeque},
    net::IpAddr,
    sync::Arc,
};

use http::StatusCode;
use scrim_proto::{Blob, Cid, Kind, Resource, blob::Body, clients::offered_blobs};
use scrim_storage::{Arrival, Objection, Refusal, Source, Verified};
use serde_json::json;
use tokio::sync::Semaphore;

use super::{
    room::{BYTES_FOR_ONE, Received},
    shapes::Reply,
};
use crate::{error::Error, http::Failure, tasks::blocking, web::site::Site};

pub(super) const MAX_BODY_BYTES: usize = BYTES_FOR_ONE;
const MAX_BLOBS: usize = 10_000;
/// The most bytes of signed blobs, which take more memory once they are decoded.
const MAX_SIGNED_BYTES: usize = 8 << 20;
/// One commit has about this much, so that no other writer waits long.
const BATCH_BYTES: usize = 2 << 20;
const BATCH_BLOBS: usize = 1024;

/// Refuses before the body is read, if no blob could be stored.
pub(super) async fn check_open(site: &Site) -> Result<(), Failure> {
    if site.parts.network.is_none() {
        return Err(scrim_storage::Error::ReadOnly.into());
    }
    let intake = site.parts.ingester.intake.clone();
    match blocking(move || intake.takes_pushes()).await? {
        true => Ok(()),
        false => Err(Failure::new(StatusCode::FORBIDDEN, "this node takes no pushes or uploads")),
    }
}

/// A request's blobs, all valid by themselves.
#[derive(Default)]
struct Delivery {
    /// In the order in which they came.
    cids: Vec<Cid>,
    grants: Vec<Verified>,
    /// The other signed blobs, and then the files.
    rest: Vec<Verified>,
    /// The Changes, Refs and Profiles among them, without their ops.
    writes: Vec<(Cid, Blob)>,
}

impl Delivery {
    fn read(received: &Received) -> Result<Self, Failure> {
        let offered = offered_blobs(&received.body).map_err(Failure::bad_request)?;
        if offered.len() > MAX_BLOBS {
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "a request has 10,000 blobs at most"));
        }
        let blocks = offered.into_iter().map(|offered| offered.into_block()).collect::<Result<Vec<_>, _>>();
        let blocks = blocks.map_err(Failure::bad_request)?;
        let is_file = |cid: Cid| Kind::of_codec(cid.codec()).is_some();
        let signed_bytes: usize =
            blocks.iter().filter(|block| !is_file(block.cid())).map(|block| block.data().len()).sum();
        if signed_bytes > MAX_SIGNED_BYTES {
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "a request has 8 MiB of signed blobs at most"));
        }
        let (mut delivery, mut files) = (Self::default(), Vec::new());
        for verified in Verified::all(blocks, Ok::<_, ()>).into_iter().flatten() {
            let cid = verified.block().cid();
            if let Some(fault) = verified.fault() {
                return Err(Failure::bad_request(format!("{cid}: {fault}")));
            }
            delivery.cids.push(cid);
            if is_file(cid) {
                files.push(verified);
                continue;
            }
            let blob = Blob::decode(verified.block().data()).and_then(Result::ok);
            let mut blob =
                blob.ok_or_else(|| Failure::bad_request(format!("{cid} is neither a signed blob nor a file")))?;
            if let Body::Change(change) = &mut blob.body {
                change.ops = Vec::new();
            }
            let kind = blob.kind();
            if kind == Kind::Capability { &mut delivery.grants } else { &mut delivery.rest }.push(verified);
            delivery.writes.extend(matches!(kind, Kind::Change | Kind::Ref | Kind::Profile).then_some((cid, blob)));
        }
        delivery.rest.extend(from_the_top(files));
        Ok(delivery)
    }
}

/// Puts each file block after one that links to it, so that a member's link vouches for it when it arrives.
/// The client sends a file's nodes under raw CIDs, so blocks are matched by their hashes.
fn from_the_top(files: Vec<Verified>) -> Vec<Verified> {
    let positions: HashMap<_, usize> =
        files.iter().enumerate().map(|(position, file)| (*file.block().cid().hash(), position)).collect();
    let below = |file: &Verified| {
        Vec::from_iter(file.outline().files.iter().filter_map(|cid| positions.get(cid.hash()).copied()))
    };
    let children: Vec<Vec<usize>> = files.iter().map(below).collect();
    let mut parents = vec![0_usize; files.len()];
    children.iter().flatten().for_each(|&child| parents[child] += 1);
    let mut ready: VecDeque<usize> = (0..files.len()).filter(|&position| parents[position] == 0).collect();
    let mut files: Vec<Option<Verified>> = files.into_iter().map(Some).collect();
    let mut ordered = Vec::new();
    // Hashes make no circle, so every block gets its turn.
    while let Some(position) = ready.pop_front() {
        ordered.extend(files[position].take());
        for &child in &children[position] {
            parents[child] -= 1;
            ready.extend((parents[child] == 0).then_some(child));
        }
    }
    ordered
}

/// Returns once the blobs are on disk, or at the first refusal.
async fn store(site: &Site, sender: IpAddr, blobs: Vec<Verified>) -> Result<(), Failure> {
    let mut blobs = VecDeque::from(blobs);
    while !blobs.is_empty() {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES
            && batch.len() < BATCH_BLOBS
            && let Some(blob) = blobs.pop_front()
        {
            bytes += blob.block().data().len();
            batch.push(blob);
        }
        let cids: Vec<Cid> = batch.iter().map(|blob| blob.block().cid()).collect();
        let source = Source::PushFrom { peer: None, address: sender };
        let refusals = site.parts.ingester.queue(Arrival { source, blobs: batch }).await?.await?;
        if let Some((cid, refusal)) = cids.iter().zip(refusals).find_map(|(cid, refusal)| Some((cid, refusal?))) {
            let status = match refusal {
                Refusal::NotWelcome => StatusCode::FORBIDDEN,
                _ => StatusCode::INSUFFICIENT_STORAGE,
            };
            return Err(Failure::new(status, format!("{cid} is refused: {refusal}")));
        }
    }
    Ok(())
}

fn refusal(resource: &Resource, objection: &Objection) -> Failure {
    let on_purpose = "To make it public on purpose, use `scrim publish --public`";
    match objection {
        Objection::MayNotWrite(signer) => Failure::new(
            StatusCode::FORBIDDEN,
            format!("{signer} may not write at {resource}: ask its owner for a grant"),
        ),
        Objection::NoAgent(signer) => Failure::new(
            StatusCode::FORBIDDEN,
            format!("{signer} may not set the profile of {resource}: that takes an AGENT grant from it"),
        ),
        Objection::Supersedes => Failure::new(
            StatusCode::CONFLICT,
            format!(
                "{resource} is a private document, which this public version would replace. {on_purpose}; to remove it, `scrim delete`"
            ),
        ),
        Objection::PublishesHistory => Failure::new(
            StatusCode::CONFLICT,
            format!("this public version of {resource} would publish a private document's history. {on_purpose}"),
        ),
        Objection::ForeignHead(head) => {
            Failure::bad_request(format!("the Ref at {resource} has the head {head}, which is not of its genesis"))
        }
    }
}

/// `checks` limits how many requests are hashed and judged at once.
pub(super) async fn publish(site: &Site, checks: Arc<Semaphore>, received: Received) -> Result<Reply, Failure> {
    // A task of its own keeps the body's room until the blobs are stored, even if the client hangs up.
    let site = site.clone();
    let work = async move {
        let turn = checks.acquire_owned().await.map_err(|_| Error::Closed)?;
        let read = blocking(move || Ok::<_, Error>((Delivery::read(&received), received))).await?;
        let (Delivery { cids, grants, rest, writes }, received) = (read.0?, read.1);
        // A Ref's right to write may come with it.
        store(&site, received.sender, grants).await?;
        let gate = site.parts.gate.clone();
        if let Some((resource, objection)) = blocking(move || gate.vet(&writes)).await? {
            return Err(refusal(&resource, &objection));
        }
        drop(turn);
        store(&site, received.sender, rest).await?;
        Ok(json!({"cids": Vec::from_iter(cids.iter().map(Cid::to_string))}).into())
    };
    tokio::spawn(work).await.map_err(|_| Error::Closed)?
}
