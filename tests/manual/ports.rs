//! Gives each port that a page names a free one, so that pages run beside each other and beside a real node.

use std::{
    collections::BTreeMap,
    hash::{BuildHasher, RandomState},
    net::{Ipv4Addr, TcpListener, UdpSocket},
};

const BEFORE_A_PORT: [&str; 2] = ["127.0.0.1:", "127.0.0.1/tcp/"];

/// The UDP socket keeps other runs from choosing the port, and leaves TCP to the page.
#[derive(Default)]
pub(crate) struct Ports(BTreeMap<u16, UdpSocket>);

impl Ports {
    pub(crate) fn replace(&mut self, text: &str) -> String {
        BEFORE_A_PORT.iter().fold(text.to_owned(), |text, before| {
            let mut parts = text.split(before);
            let first = parts.next().unwrap_or_default().to_owned();
            parts.fold(first, |done, part| {
                let rest = part.trim_start_matches(|char: char| char.is_ascii_digit());
                match part[..part.len() - rest.len()].parse() {
                    Ok(named @ 1..) => format!("{done}{before}{}{rest}", self.stand_in(named)),
                    _ => format!("{done}{before}{part}"),
                }
            })
        })
    }

    fn stand_in(&mut self, named: u16) -> u16 {
        self.0.entry(named).or_insert_with(reserve).local_addr().unwrap().port()
    }
}

/// Chooses below the ports that a system hands out by itself, so that no connection takes it meanwhile.
fn reserve() -> UdpSocket {
    let random = RandomState::new();
    let free = |attempt| {
        let address = (Ipv4Addr::LOCALHOST, 20_000 + (random.hash_one(attempt) % 12_000) as u16);
        UdpSocket::bind(address).ok().filter(|_| TcpListener::bind(address).is_ok())
    };
    (0..1000).find_map(free).expect("no port is free")
}
