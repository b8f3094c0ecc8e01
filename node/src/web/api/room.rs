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
use tokio::time::{Instant, timeout_at};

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
}

/// Some of the room, until it is dropped.
struct Share {
    room: Arc<Room>,
    sender: IpAddr,
    bytes: usize,
}

/// A whole body.
pub(super) struct Received {
    pub(super) body: Bytes,
    pub(super) sender: IpAddr,
    _share: Share,
}

impl Share {
    fn grow(&mut self, bytes: usize) -> Result<(), Failure> {
        let mut taken = self.room.0.lock();
        let own = taken.by_sender.get(&self.sender).copied().unwrap_or(0) + bytes;
        if own > BYTES_FOR_ONE || taken.total + bytes > BYTES_FOR_ALL {
            return Err(Failure::unavailable("too much is being sent at once: try again"));
        }
        taken.by_sender.insert(self.sender, own);
        taken.total += bytes;
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut taken = self.room.0.lock();
        taken.total -= self.bytes;
        match taken.by_sender.get(&self.sender).copied().unwrap_or(0) - self.bytes {
            0 => taken.by_sender.remove(&self.sender),
            left => taken.by_sender.insert(self.sender, left),
        };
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
        let mut share = Share { room: self.clone(), sender, bytes: 0 };
        let (started, mut frames, mut data) = (Instant::now(), body.into_data_stream(), Vec::new());
        loop {
            let earned = started + Duration::from_secs(data.len() as u64 / MIN_BYTES_A_SECOND);
            let frame = timeout_at(earned.min(Instant::now()) + PATIENCE, frames.next()).await;
            let frame = frame.map_err(|_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body comes too slowly"))?;
            let Some(frame) = frame else { return Ok(Received { body: data.into(), sender, _share: share }) };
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
    use super::*;

    #[test]
    fn one_sender_cannot_take_all_the_room_and_gives_its_own_back() {
        let room = Arc::<Room>::default();
        let share = |address: &str| Share { room: room.clone(), sender: sender(address.parse().unwrap()), bytes: 0 };
        let mut first = share("2001:db8::1");
        first.grow(BYTES_FOR_ONE).unwrap();
        assert!(share("2001:db8::2").grow(1).is_err());
        let mut others = [share("2001:db8:0:1::1"), share("192.0.2.1")];
        others.iter_mut().for_each(|other| other.grow(BYTES_FOR_ONE).unwrap());
        assert!(share("192.0.2.2").grow(1).is_err());
        drop(first);
        share("2001:db8::2").grow(1).unwrap();
        drop(others);
        let taken = room.0.lock();
        assert_eq!((taken.total, taken.by_sender.len()), (0, 0));
    }
}
