//! From a peer's addresses, which may hold DNS names, to the IP addresses that are dialled.

use std::{collections::VecDeque, io, net::IpAddr, time::Duration};

use futures::future::join_all;
use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};

use super::txt_records::{system_servers, txt_records};
use crate::address::{Target, ip_of, is_public, without_id};

/// For one `/dnsaddr`: how many names are asked, those that its records name included, and how many addresses it gives.
const MAX_NAMES: usize = 16;
const MAX_ADDRESSES: usize = 16;
const MAX_IPS_A_NAME: usize = 4;
const TIMEOUT: Duration = Duration::from_secs(8);

/// A peer's addresses with every name resolved, less those that may not be dialled. The error says why there are none.
pub(super) async fn dialable(target: &Target) -> Result<Vec<Multiaddr>, String> {
    resolve(target, |name| async move { txt_records(&name, &system_servers().await?).await }).await
}

async fn resolve<F>(target: &Target, records_of: impl Fn(String) -> F) -> Result<Vec<Multiaddr>, String>
where
    F: Future<Output = io::Result<Vec<String>>>,
{
    let records_of = &records_of;
    let resolve_one = |address| async move {
        let listed = expand(address, target.id, records_of).await?;
        let found = join_all(listed.iter().map(with_ips)).await;
        keep_good(found)
    };
    let lookups =
        target.addresses.iter().map(|address| {
            let lookup = tokio::time::timeout(TIMEOUT, resolve_one(address));
            async move {
                lookup.await.unwrap_or_else(|late| Err(late.into())).map_err(|error| format!("{address}: {error}"))
            }
        });
    let mut addresses = keep_good(join_all(lookups.collect::<Vec<_>>()).await)?;
    // Judged last, so that no name leads round the rule.
    addresses.retain(|address| !target.public_only || ip_of(address).is_some_and(is_public));
    Ok(addresses)
}

/// All that some lookups found, or else the failure of one.
fn keep_good<E>(lookups: Vec<Result<Vec<Multiaddr>, E>>) -> Result<Vec<Multiaddr>, E> {
    let (mut found, mut failure) = (Vec::new(), None);
    for lookup in lookups {
        match lookup {
            Ok(addresses) => found.extend(addresses),
            Err(error) => failure = Some(error),
        }
    }
    failure.filter(|_| found.is_empty()).map_or(Ok(found), Err)
}

/// The addresses that a `/dnsaddr` lists for a peer, or any other address as it is.
async fn expand<F>(address: &Multiaddr, peer: PeerId, records_of: impl Fn(String) -> F) -> io::Result<Vec<Multiaddr>>
where
    F: Future<Output = io::Result<Vec<String>>>,
{
    let Some(Protocol::Dnsaddr(first)) = address.iter().next() else { return Ok(vec![address.clone()]) };
    // What follows the name picks among its records. In a relayed address, the records are the relay's.
    let mut ending: Multiaddr = address.iter().skip(1).take_while(|part| *part != Protocol::P2pCircuit).collect();
    let listed = if let Some(Protocol::P2p(relay)) = ending.iter().last() { relay } else { peer };
    ending = without_id(ending, listed);
    let onward: Multiaddr = address.iter().skip(1 + ending.iter().count()).collect();

    let (mut names, mut asked) = (VecDeque::from([first.into_owned()]), Vec::new());
    let (mut found, mut failure) = (Vec::new(), None);
    while let Some(name) = names.pop_front().filter(|_| asked.len() < MAX_NAMES && found.len() < MAX_ADDRESSES) {
        if asked.contains(&name) {
            continue;
        }
        let records = records_of(format!("_dnsaddr.{name}")).await.map_err(|error| failure = Some(error));
        asked.push(name);
        for record in records.unwrap_or_default() {
            let Some(Ok(entry)) = record.trim().strip_prefix("dnsaddr=").map(str::parse) else { continue };
            let entry = without_id(entry, listed);
            match (entry.iter().next(), entry.iter().last()) {
                (None, _) | (_, Some(Protocol::P2p(_))) => {}
                (Some(Protocol::Dnsaddr(name)), _) => names.push_back(name.into_owned()),
                _ if entry.ends_with(&ending) => found.push(entry.iter().chain(onward.iter()).collect()),
                _ => {}
            }
        }
    }
    found.truncate(MAX_ADDRESSES);
    let none = || failure.unwrap_or_else(|| io::Error::other("its TXT records list no address of that peer"));
    if found.is_empty() { Err(none()) } else { Ok(found) }
}

/// The same address with each IP address that its DNS name has, or as it is if it has no name.
async fn with_ips(address: &Multiaddr) -> io::Result<Vec<Multiaddr>> {
    let (name, wanted): (_, fn(&IpAddr) -> bool) = match address.iter().next() {
        Some(Protocol::Dns(name)) => (name, |_| true),
        Some(Protocol::Dns4(name)) => (name, IpAddr::is_ipv4),
        Some(Protocol::Dns6(name)) => (name, IpAddr::is_ipv6),
        Some(_) => return Ok(vec![address.clone()]),
        None => return Ok(Vec::new()),
    };
    let ips = tokio::net::lookup_host((&*name, 0)).await?.map(|found| found.ip()).filter(wanted).take(MAX_IPS_A_NAME);
    Ok(ips.filter_map(|ip| address.replace(0, |_| Some(ip.into()))).collect())
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, future::ready};

    use super::*;

    /// Resolves an address against a zone whose lines are `NAME TEXT`. Nothing is dialled.
    async fn in_zone(zone: &str, address: &str, id: PeerId, public_only: bool) -> Result<Vec<String>, String> {
        let records_of = |name: String| {
            let records = zone.lines().filter_map(|line| line.trim().strip_prefix(&format!("{name} ")));
            ready(Ok(records.map(str::to_owned).collect()))
        };
        let target = Target { id, addresses: vec![address.parse().unwrap()], public_only };
        Ok(resolve(&target, records_of).await?.iter().map(Multiaddr::to_string).collect())
    }

    #[tokio::test]
    async fn a_dnsaddr_gives_the_addresses_of_the_peer_that_is_meant() {
        let [peer, other, absent] = [(); 3].map(|()| PeerId::random());
        let zone = format!(
            "_dnsaddr.site.test dnsaddr=/dnsaddr/eu.site.test/p2p/{peer}
             _dnsaddr.site.test dnsaddr=/ip4/192.0.2.2/tcp/2/p2p/{other}
             _dnsaddr.site.test dnsaddr=nonsense
             _dnsaddr.site.test dnsaddr=
             _dnsaddr.site.test v=spf1 -all
             _dnsaddr.eu.site.test dnsaddr=/ip4/192.0.2.1/tcp/1/p2p/{peer}
             _dnsaddr.eu.site.test dnsaddr=/ip4/192.0.2.1/udp/1/quic-v1/p2p/{peer}"
        );
        let found = async |address: &str, id| in_zone(&zone, address, id, false).await;
        assert_eq!(
            found("/dnsaddr/site.test", peer).await.unwrap(),
            ["/ip4/192.0.2.1/tcp/1", "/ip4/192.0.2.1/udp/1/quic-v1"]
        );
        assert_eq!(found("/dnsaddr/site.test/tcp/1", peer).await.unwrap(), ["/ip4/192.0.2.1/tcp/1"]);
        assert_eq!(
            found(&format!("/dnsaddr/site.test/p2p/{other}/p2p-circuit"), absent).await.unwrap(),
            [format!("/ip4/192.0.2.2/tcp/2/p2p/{other}/p2p-circuit")]
        );
        assert_eq!(
            found("/dnsaddr/site.test", absent).await.unwrap_err(),
            "/dnsaddr/site.test: its TXT records list no address of that peer"
        );
    }

    #[tokio::test]
    async fn a_strangers_dnsaddr_leads_only_to_public_addresses() {
        let zone = "_dnsaddr.site.test dnsaddr=/ip4/10.0.0.1/tcp/1
                    _dnsaddr.site.test dnsaddr=/dns4/localhost/tcp/1
                    _dnsaddr.site.test dnsaddr=/ip4/1.1.1.1/tcp/1";
        let found = async |public_only| in_zone(zone, "/dnsaddr/site.test", PeerId::random(), public_only).await;
        assert_eq!(found(true).await.unwrap(), ["/ip4/1.1.1.1/tcp/1"]);
        assert!(found(false).await.unwrap().contains(&"/ip4/127.0.0.1/tcp/1".to_owned()));
    }

    #[tokio::test]
    async fn loops_endless_chains_and_long_lists_are_cut() {
        let (asked, start) = (Cell::new(0), "/dnsaddr/a.test".parse().unwrap());
        let count = async |records: fn(usize) -> Vec<String>| {
            asked.set(0);
            let found = expand(&start, PeerId::random(), |_| ready(Ok(records(asked.replace(asked.get() + 1))))).await;
            (found.map_or(0, |found| found.len()), asked.get())
        };
        assert_eq!(count(|_| vec!["dnsaddr=/dnsaddr/a.test".into()]).await, (0, 1));
        assert_eq!(count(|turn| vec![format!("dnsaddr=/dnsaddr/{turn}.test")]).await, (0, MAX_NAMES));
        let long = |_| (0..500).map(|port| format!("dnsaddr=/ip4/192.0.2.1/tcp/{port}")).collect();
        assert_eq!(count(long).await, (MAX_ADDRESSES, 1));
    }
}
