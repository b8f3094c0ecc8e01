//! The inbound connections of peers that are not on this node's network, such as plain IPFS nodes.
//!
//! They read what is public like any stranger, but hold only a share of the connections: past it the oldest goes.

use std::{collections::VecDeque, net::IpAddr};

use libp2p::swarm::ConnectionId;

/// A quarter of all inbound connections, and a quarter of those that one address may have.
const MAX_GUESTS: usize = 512;
const MAX_GUESTS_AN_ADDRESS: usize = 16;

/// Oldest first.
#[derive(Default)]
pub(super) struct Guests(VecDeque<(ConnectionId, Option<IpAddr>)>);

impl Guests {
    /// Notes a guest, and returns the connection that must close to make room for it.
    pub(super) fn admit(&mut self, connection: ConnectionId, from: Option<IpAddr>) -> Option<ConnectionId> {
        if self.0.iter().any(|(known, _)| *known == connection) {
            return None;
        }
        let from = from.filter(|ip| !ip.is_loopback());
        let neighbours: Vec<usize> = (0..self.0.len()).filter(|&at| from.is_some() && self.0[at].1 == from).collect();
        let oldest = match neighbours[..] {
            [oldest, ..] if neighbours.len() >= MAX_GUESTS_AN_ADDRESS => Some(oldest),
            _ => (self.0.len() >= MAX_GUESTS).then_some(0),
        };
        self.0.push_back((connection, from));
        self.0.remove(oldest?).map(|(connection, _)| connection)
    }

    /// The connection has closed, or its peer has turned out to be on the network.
    pub(super) fn forget(&mut self, connection: ConnectionId) {
        self.0.retain(|(known, _)| *known != connection);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(number: usize) -> ConnectionId {
        ConnectionId::new_unchecked(number)
    }

    #[test]
    fn past_their_share_the_oldest_guest_makes_room() {
        let (mut guests, here) = (Guests::default(), Some([127, 0, 0, 1].into()));
        assert!((0..MAX_GUESTS).all(|number| guests.admit(id(number), here).is_none()));
        assert_eq!(guests.admit(id(7), here), None, "a second Identify is no second guest");
        assert_eq!(guests.admit(id(1000), here), Some(id(0)));
        guests.forget(id(1));
        assert_eq!([1001, 1002].map(|number| guests.admit(id(number), here)), [None, Some(id(2))]);
    }

    #[test]
    fn guests_at_one_address_push_out_only_each_other() {
        let [elsewhere, crowded] = [1, 2].map(|last| Some(IpAddr::from([192, 0, 2, last])));
        let mut guests = Guests::default();
        guests.admit(id(0), elsewhere);
        assert!((1..=MAX_GUESTS_AN_ADDRESS).all(|number| guests.admit(id(number), crowded).is_none()));
        assert_eq!([guests.admit(id(100), crowded), guests.admit(id(101), elsewhere)], [Some(id(1)), None]);
    }
}
