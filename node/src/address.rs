//! Peers' addresses: their text, and which of them are public.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use libp2p::{Multiaddr, PeerId, identity::PublicKey, multiaddr::Protocol};
use scrim_proto::{Principal, text::excerpt};

use crate::error::{Error, Result};

/// A multiaddr that ends in a peer id. The peer id alone, `/p2p/…`, is for a peer that connects or is found by mDNS.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PeerAddress {
    /// The peer.
    pub id: PeerId,
    /// The way to it, without its id.
    pub address: Multiaddr,
}

impl FromStr for PeerAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bad = |cause: &dyn fmt::Display| {
            Error::Request(format!("{:?} is not a peer's multiaddr: {cause}", excerpt(text)))
        };
        if let Ok(id) = text.trim().parse() {
            return Ok(Self { id, address: Multiaddr::empty() });
        }
        let mut address: Multiaddr = text.trim().parse().map_err(|error| bad(&error))?;
        match address.pop() {
            Some(Protocol::P2p(id)) => Ok(Self { id, address }),
            _ => Err(bad(&"it must end in /p2p/<peer id>")),
        }
    }
}

impl fmt::Display for PeerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/p2p/{}", self.address, self.id)
    }
}

impl TryFrom<String> for PeerAddress {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<PeerAddress> for String {
    fn from(address: PeerAddress) -> Self {
        address.to_string()
    }
}

/// A peer's key as a principal. Only an Ed25519 peer has one, and so only such a peer can prove an account.
pub(crate) fn principal_of(peer: &PeerId) -> Option<Principal> {
    let key = PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok().filter(|key| key.to_peer_id() == *peer)?;
    Some(Principal::from_ed25519(key.try_into_ed25519().ok()?.to_bytes()))
}

/// A peer to reach.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Target {
    pub(crate) id: PeerId,
    pub(crate) addresses: Vec<Multiaddr>,
    /// The addresses are a stranger's word, so only public ones are dialled.
    pub(crate) public_only: bool,
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.addresses[..] {
            [address] => write!(f, "{address}/p2p/{}", self.id),
            _ => self.id.fmt(f),
        }
    }
}

impl From<&PeerAddress> for Target {
    fn from(peer: &PeerAddress) -> Self {
        Self { id: peer.id, addresses: vec![peer.address.clone()], public_only: false }
    }
}

/// An address of a peer, less a last `/p2p/…` that names that peer.
pub(crate) fn without_id(mut address: Multiaddr, id: PeerId) -> Multiaddr {
    if address.iter().last() == Some(Protocol::P2p(id)) {
        address.pop();
    }
    address
}

pub(crate) fn is_relayed(address: &Multiaddr) -> bool {
    address.iter().any(|part| part == Protocol::P2pCircuit)
}

/// The IP address that a multiaddr starts with.
pub(crate) fn ip_of(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(IpAddr::from(ip).to_canonical()),
        _ => None,
    }
}

/// Whether an address is on the open internet, rather than this machine, a private network or a special range.
pub(crate) fn is_public(ip: IpAddr) -> bool {
    const SPECIAL_V4: [([u8; 4], u32); 14] = [
        ([0, 0, 0, 0], 8),
        ([10, 0, 0, 0], 8),
        ([100, 64, 0, 0], 10),
        ([127, 0, 0, 0], 8),
        ([169, 254, 0, 0], 16),
        ([172, 16, 0, 0], 12),
        ([192, 0, 0, 0], 24),
        ([192, 0, 2, 0], 24),
        ([192, 88, 99, 0], 24),
        ([192, 168, 0, 0], 16),
        ([198, 18, 0, 0], 15),
        ([198, 51, 100, 0], 24),
        ([203, 0, 113, 0], 24),
        ([224, 0, 0, 0], 3),
    ];
    let embedded = |ip: Ipv6Addr| is_public(Ipv4Addr::from_bits(ip.to_bits() as u32).into());
    match ip.to_canonical() {
        IpAddr::V4(ip) => {
            !SPECIAL_V4.iter().any(|&(start, bits)| (ip.to_bits() ^ u32::from_be_bytes(start)) >> (32 - bits) == 0)
        }
        IpAddr::V6(ip) => match ip.segments() {
            // NAT64 leads to the IPv4 address in it.
            [0x64, 0xff9b, 0, 0, 0, 0, ..] => embedded(ip),
            // Teredo and other protocol assignments, documentation, and 6to4.
            [0x2001, 0..0x200 | 0xdb8, ..] | [0x2002, ..] | [0x3fff, 0..0x1000, ..] => false,
            [first, ..] => first >> 13 == 1,
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_on_the_open_internet_are_public() {
        let special = "0.0.0.0 10.1.2.3 100.64.0.1 100.127.255.255 127.0.0.1 169.254.169.254 172.16.0.1 172.31.255.255 192.0.0.8
            192.0.2.1 192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 fe80::1
            fc00::1 fd12::1 fec0::1 ff02::1 64:ff9b::7f00:1 64:ff9b:1::1 2001::1 2001:db8::1 2002:7f00:1::";
        let public = "1.1.1.1 100.63.255.255 100.128.0.1 172.15.0.1 172.32.0.1 223.255.255.255 ::ffff:8.8.8.8 64:ff9b::808:808 2606:4700::1 2001:4860::1";
        for (addresses, expected) in [(special, false), (public, true)] {
            for address in addresses.split_whitespace() {
                assert_eq!(is_public(address.parse().unwrap()), expected, "{address}");
            }
        }
    }

    #[test]
    fn a_peer_address_needs_its_peer_id() {
        let id = PeerId::random();
        let text = format!("/dns4/example.com/tcp/1/p2p/{id}");
        assert_eq!(text.parse::<PeerAddress>().unwrap().to_string(), text);
        assert_eq!(id.to_string().parse::<PeerAddress>().unwrap().to_string(), format!("/p2p/{id}"));
        assert!("/ip4/127.0.0.1/tcp/1".parse::<PeerAddress>().unwrap_err().to_string().contains("must end in /p2p/"));
    }
}
