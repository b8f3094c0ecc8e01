//! The values that arguments take, and how they are shown.

use std::{fmt, str::FromStr, time::Duration};

use scrim_node::{
    Cid, PeerId, Principal, Resource,
    proto::{block::parse_cid, text::nfc},
};
use serde::{Deserialize, Serialize};

/// An argument that crosses the control socket as its text.
macro_rules! text_value {
    ($name:ident) => {
        impl Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

/// A CID, also written as `ipfs://CID`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CidArg(pub(crate) Cid);
text_value!(CidArg);

impl FromStr for CidArg {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_cid(text.trim().trim_start_matches("ipfs://")).map(Self).map_err(|error| error.to_string())
    }
}

impl fmt::Display for CidArg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a command is pointed at.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Address {
    Document(Resource),
    Blob(CidArg),
    Version(Vec<CidArg>),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let text = text.strip_prefix("hm://c/").unwrap_or(text);
        match text.split_once("?v=").map_or(text, |(_, version)| version) {
            text if text.starts_with("hm://") => text.parse().map(Self::Document).map_err(|error| error.to_string()),
            version if version != text || version.contains('.') => {
                version.split('.').map(str::parse).collect::<Result<_, _>>().map(Self::Version)
            }
            cid => cid.parse().map(Self::Blob).map_err(|error| format!("{error}, nor a resource (hm://…)")),
        }
    }
}

/// An account or its space, or the name of the key that this node holds for it.
#[derive(Debug, Clone)]
pub(crate) enum Account {
    Given(Principal),
    KeyName(String),
}
text_value!(Account);

impl FromStr for Account {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = &*nfc(text.trim());
        // A mistyped account or peer id is an error here, and not a name to look up.
        let is_name = !text.is_empty()
            && !["z6Mk", "zDn", "12D3", "Qm"].iter().any(|start| text.starts_with(start))
            && text.chars().all(|char| char.is_alphanumeric() || "-_.@".contains(char));
        space(text).map(Self::Given).or_else(|error| is_name.then(|| Self::KeyName(text.into())).ok_or(error))
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Given(account) => account.fmt(f),
            Self::KeyName(name) => f.write_str(name),
        }
    }
}

/// Whom `--as` names.
#[derive(Debug, Clone)]
pub(crate) enum Who {
    Public,
    Account(Account),
    Peer(PeerId),
}
text_value!(Who);

impl FromStr for Who {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim() {
            "public" => Ok(Self::Public),
            text => text
                .parse()
                .map(Self::Account)
                .or_else(|_| text.parse().map(Self::Peer))
                .map_err(|_| "expected `public`, an account (z6Mk…), a key's name or a peer id"),
        }
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => f.write_str("public"),
            Self::Account(account) => account.fmt(f),
            Self::Peer(peer) => peer.fmt(f),
        }
    }
}

/// Reads a space: its owner's account, or its home document's address.
pub(crate) fn space(text: &str) -> Result<Principal, String> {
    text.trim()
        .trim_start_matches("hm://")
        .trim_end_matches('/')
        .parse::<Principal>()
        .map_err(|error| error.to_string())
}

fn with_unit(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|char: char| !char.is_ascii_digit()).unwrap_or(text.len()));
    let (_, factor) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    number.parse::<u64>().ok()?.checked_mul(*factor).filter(|&value| value < 1 << 62)
}

/// Reads a size such as `512MiB`.
pub(crate) fn size(text: &str) -> Result<u64, &'static str> {
    let units = [
        ("", 1),
        ("B", 1),
        ("KiB", 1 << 10),
        ("MiB", 1 << 20),
        ("GiB", 1 << 30),
        ("TiB", 1 << 40),
        ("kB", 1000),
        ("MB", 1_000_000),
        ("GB", 1_000_000_000),
    ];
    with_unit(text, &units).ok_or("expected a size such as 500MiB or 2GiB")
}

/// Reads a duration such as `30d`.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    let zero = (text.trim() == "0").then_some(0);
    zero.or(with_unit(text, &units))
        .map(Duration::from_millis)
        .ok_or("expected a duration such as 90s, 15m, 12h or 30d")
}

/// Reads a time in Unix milliseconds: a date (its start, in UTC), an RFC 3339 time, or a duration from now.
pub(crate) fn time(text: &str) -> Result<i64, &'static str> {
    moment(text, |now, span| now.checked_add(span).ok())
}

/// The same, where a duration says how long ago.
pub(crate) fn past_time(text: &str) -> Result<i64, &'static str> {
    moment(text, |now, span| now.checked_sub(span).ok())
}

fn moment(text: &str, shift: fn(jiff::Timestamp, Duration) -> Option<jiff::Timestamp>) -> Result<i64, &'static str> {
    let date =
        || text.parse::<jiff::civil::Date>().ok().filter(|_| text.len() == 10)?.to_zoned(jiff::tz::TimeZone::UTC).ok();
    let from_now = || shift(jiff::Timestamp::now(), duration(text).ok()?);
    let time = text.parse().ok().or_else(|| date().map(|date| date.timestamp())).or_else(from_now);
    time.map(jiff::Timestamp::as_millisecond)
        .ok_or("expected a date (2027-01-31), a time (2027-01-31T12:00:00Z) or a duration (30d)")
}

/// Shows a time in RFC 3339, to the second.
pub(crate) fn show_time(millis: i64) -> String {
    jiff::Timestamp::from_second(millis.div_euclid(1000)).map_or_else(|_| millis.to_string(), |time| time.to_string())
}

/// Shows a count with its noun.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The lower-case name that a value has in JSON.
pub(crate) fn name(value: impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or("unknown").to_owned()
}
