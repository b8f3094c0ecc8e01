//! The limit on tries at a registration secret.

use std::{
    net::{IpAddr, Ipv6Addr},
    num::NonZeroUsize,
    time::{Duration, Instant},
};

use lru::LruCache;
use parking_lot::Mutex;

/// How often each address has tried to register lately.
pub(super) struct Guesses(Mutex<LruCache<IpAddr, (Instant, u32)>>);

impl Default for Guesses {
    fn default() -> Self {
        Self(Mutex::new(LruCache::sparse(Self::ADDRESSES)))
    }
}

impl Guesses {
    const ADDRESSES: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
    pub(super) const PERIOD: Duration = Duration::from_secs(60);
    const MOST: u32 = 10;

    /// Counts a try, and says whether it is within the limit. One IPv6 network counts as one address.
    pub(super) fn allow(&self, address: IpAddr, now: Instant) -> bool {
        let address = match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        let mut tries = self.0.lock();
        let (since, count) = tries.get_or_insert_mut(address, || (now, 0));
        if now.duration_since(*since) >= Self::PERIOD {
            (*since, *count) = (now, 0);
        }
        *count = count.saturating_add(1);
        *count <= Self::MOST
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_or_an_ipv6_network_gets_ten_tries_a_minute() {
        let (guesses, start) = (Guesses::default(), Instant::now());
        let allow =
            |address: &str, second| guesses.allow(address.parse().unwrap(), start + Duration::from_secs(second));
        assert!((0..10).all(|host| allow(&format!("2001:db8::{host}"), 0)));
        assert!(!allow("2001:db8::ffff", 59));
        assert!(allow("2001:db8:0:1::1", 59) && allow("2001:db8::1", 60));
    }
}
