//! Room in memory for the bodies of requests, which anyone may send.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
    time::Duration,
};

use axum::body::Body;
use bytes::Bytes;
use futures::StreamExt;
use http::{HeaderMap, StatusCode, header};
use parking_lot::Mutex;
use tokio::{
    sync::oneshot,
    time::{Instant, timeout_at},
};

use crate::http::{Failure, single};

/// The most bytes of bodies that are held at once for one address, and for all.
pub(super) const BYTES_FOR_ONE: usize = 128 << 20;
const BYTES_FOR_ALL: usize = 3 * BYTES_FOR_ONE;
/// A body may pause for this long, and fall this far behind [`MIN_BYTES_A_SECOND`].
const PATIENCE: Duration = Duration::from_secs(30);
const MIN_BYTES_A_SECOND: u64 = 32 << 10;

/// The address that a request counts against. One machine can have a whole IPv6 /64.
pub(super) fn sender(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

#[derive(Default)]
pub(super) struct Room(Mutex<Taken>);

#[derive(Default)]
struct Taken {
    total: usize,
    by_sender: HashMap<IpAddr, usize>,
    /// By the number of its share. There is one for each open request at most.
    bodies: HashMap<u64, Held>,
    next_number: u64,
}

/// What one body takes.
struct Held {
    sender: IpAddr,
    bytes: usize,
    /// Dropping it ends the request. A whole body has none, and gives its room back soon by itself.
    arriving: Option<oneshot::Sender<()>>,
}

impl Taken {
    fn of(&self, sender: IpAddr) -> usize {
        self.by_sender.get(&sender).copied().unwrap_or(0)
    }

    fn free(&mut self, number: u64) {
        let Some(Held { sender, bytes, .. }) = self.bodies.remove(&number) else { return };
        self.total -= bytes;
        match self.of(sender) - bytes {
            0 => self.by_sender.remove(&sender),
            left => self.by_sender.insert(sender, left),
        };
    }

    /// Ends the largest unfinished body of the sender that holds most, if that is more than `bytes`.
    fn push_out_above(&mut self, bytes: usize) -> Result<(), Failure> {
        let unfinished = self.bodies.iter().filter(|(_, held)| held.arriving.is_some() && held.bytes > 0);
        let largest = unfinished.map(|(&number, held)| (self.of(held.sender), held.bytes, number)).max();
        let (.., number) = largest.filter(|&(most, ..)| most > bytes).ok_or_else(no_room)?;
        self.free(number);
        Ok(())
    }
}

fn no_room() -> Failure {
    Failure::unavailable("too much is being sent at once: try again")
}

/// Some of the room, until it is dropped or pushed out.
struct Share {
    room: Arc<Room>,
    number: u64,
    pushed_out: oneshot::Receiver<()>,
}

/// A whole body.
pub(super) struct Received {
    pub(super) body: Bytes,
    pub(super) sender: IpAddr,
    _share: Share,
}

impl Share {
    fn new(room: &Arc<Room>, sender: IpAddr) -> Self {
        let (arriving, pushed_out) = oneshot::channel();
        let mut taken = room.0.lock();
        let number = taken.next_number;
        taken.next_number += 1;
        taken.bodies.insert(number, Held { sender, bytes: 0, arriving: Some(arriving) });
        Self { room: room.clone(), number, pushed_out }
    }

    /// If the room is full, senders that hold more than this one will make way.
    fn grow(&self, bytes: usize) -> Result<(), Failure> {
        let mut taken = self.room.0.lock();
        let sender = taken.bodies.get(&self.number).ok_or_else(no_room)?.sender;
        let own = taken.of(sender) + bytes;
        if own > BYTES_FOR_ONE {
            return Err(no_room());
        }
        while taken.total + bytes > BYTES_FOR_ALL {
            taken.push_out_above(own)?;
        }
        taken.by_sender.insert(sender, own);
        taken.total += bytes;
        taken.bodies.entry(self.number).and_modify(|held| held.bytes += bytes);
        Ok(())
    }

    fn finish(self) -> Result<Self, Failure> {
        self.room.0.lock().bodies.get_mut(&self.number).ok_or_else(no_room)?.arriving = None;
        Ok(self)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.room.0.lock().free(self.number);
    }
}

impl Room {
    /// Reads a body of at most `limit` bytes. Only what has arrived takes room.
    pub(super) async fn receive(
        self: &Arc<Self>,
        sender: IpAddr,
        headers: &HeaderMap,
        body: Body,
        limit: usize,
    ) -> Result<Received, Failure> {
        let too_large =
            || Failure::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is {} MiB at most", limit >> 20));
        let announced = single(headers, header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
        if announced.is_some_and(|length| length > limit as u64) {
            return Err(too_large());
        }
        let mut share = Share::new(self, sender);
        let (started, mut frames, mut data) = (Instant::now(), body.into_data_stream(), Vec::new());
        loop {
            let earned = started + Duration::from_secs(data.len() as u64 / MIN_BYTES_A_SECOND);
            let frame = tokio::select! {
                frame = timeout_at(earned.min(Instant::now()) + PATIENCE, frames.next()) => frame,
                _ = &mut share.pushed_out => return Err(no_room()),
            };
            let frame = frame.map_err(|_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body comes too slowly"))?;
            let Some(frame) = frame else { return Ok(Received { body: data.into(), sender, _share: share.finish()? }) };
            let frame = frame.map_err(|_| Failure::bad_request("the body broke off before its end"))?;
            if data.len() + frame.len() > limit {
                return Err(too_large());
            }
            share.grow(frame.len())?;
            data.extend_from_slice(&frame);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use futures::{FutureExt, stream};

    use super::*;

    fn share(room: &Arc<Room>, address: &str, bytes: usize) -> Result<Share, Failure> {
        let share = Share::new(room, sender(address.parse().unwrap()));
        share.grow(bytes).map(|()| share)
    }

    #[test]
    fn one_sender_cannot_take_all_the_room_and_gives_its_own_back() {
        let room = Arc::<Room>::default();
        let whole = |address| share(&room, address, BYTES_FOR_ONE).unwrap().finish().unwrap();
        let first = whole("2001:db8::1");
        assert!(share(&room, "2001:db8::2", 1).is_err());
        let others = ["2001:db8:0:1::1", "192.0.2.1"].map(whole);
        assert!(share(&room, "192.0.2.2", 1).is_err());
        drop(first);
        share(&room, "2001:db8::2", 1).unwrap();
        drop(others);
        let taken = room.0.lock();
        assert_eq!((taken.total, taken.by_sender.len(), taken.bodies.len()), (0, 0, 0));
    }

    #[test]
    fn a_sender_makes_way_only_for_one_that_holds_less() {
        let room = Arc::<Room>::default();
        let half = BYTES_FOR_ONE / 2;
        let addresses = ["192.0.2.1", "192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4", "192.0.2.5"];
        let [split @ .., a, b, c, d] = addresses.map(|address| share(&room, address, half).unwrap());
        assert!(a.grow(half).is_err());
        let _newcomer = share(&room, "192.0.2.6", half).unwrap();
        assert!(share(&room, "192.0.2.7", half).is_err());
        assert_eq!(split.into_iter().filter_map(|share| share.finish().ok()).count(), 1);
        assert!([a, b, c, d].into_iter().all(|share| share.finish().is_ok()));
    }

    #[tokio::test]
    async fn a_body_that_is_pushed_out_ends_at_once() {
        let room = Arc::<Room>::default();
        let headers = HeaderMap::new();
        let receive = |address: &str, body| room.receive(address.parse().unwrap(), &headers, body, BYTES_FOR_ONE);
        let stalling = stream::iter([Ok::<_, Infallible>("a long start")]).chain(stream::pending());
        let mut stalled = Box::pin(receive("192.0.2.1", Body::from_stream(stalling)));
        assert!((&mut stalled).now_or_never().is_none());
        let rest = [("192.0.2.1", BYTES_FOR_ONE - 12), ("192.0.2.2", BYTES_FOR_ONE), ("192.0.2.3", BYTES_FOR_ONE)];
        let _rest = rest.map(|(address, bytes)| share(&room, address, bytes).unwrap().finish().unwrap());
        assert_eq!(receive("192.0.2.4", "a comment".into()).await.unwrap().body, "a comment");
        assert!(stalled.now_or_never().unwrap().is_err());
    }
}
