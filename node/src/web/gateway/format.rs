//! The format that a request asks for, in its query or else in `Accept`.

use http::{HeaderMap, HeaderName, StatusCode, header};
use scrim_proto::text::excerpt;

use super::ranges::Offsets;
use crate::http::Failure;

/// A form of the answer, other than a file's bytes or a directory's page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Raw,
    Car,
    Tar,
    DagCbor,
    DagJson,
    Cbor,
    Json,
}

impl Format {
    const ALL: [Self; 7] = [Self::Raw, Self::Car, Self::Tar, Self::DagCbor, Self::DagJson, Self::Cbor, Self::Json];

    /// What `format` calls it.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Car => "car",
            Self::Tar => "tar",
            Self::DagCbor => "dag-cbor",
            Self::DagJson => "dag-json",
            Self::Cbor => "cbor",
            Self::Json => "json",
        }
    }

    pub(super) fn media(self) -> &'static str {
        match self {
            Self::Raw => "application/vnd.ipld.raw",
            Self::Car => "application/vnd.ipld.car",
            Self::Tar => "application/x-tar",
            Self::DagCbor => "application/vnd.ipld.dag-cbor",
            Self::DagJson => "application/vnd.ipld.dag-json",
            Self::Cbor => "application/cbor",
            Self::Json => "application/json",
        }
    }

    pub(super) fn extension(self) -> &'static str {
        if self == Self::Raw { "bin" } else { self.name().trim_start_matches("dag-") }
    }

    pub(super) fn is_json(self) -> bool {
        matches!(self, Self::DagJson | Self::Json)
    }

    /// Whether a file may be of this type too, and is then sent as it is.
    pub(super) fn is_plain(self) -> bool {
        matches!(self, Self::Cbor | Self::Json)
    }
}

/// How much of the DAG below the path's end goes into a CAR.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Scope {
    Block,
    /// A directory without its entries, or these bytes of a file.
    Entity(Offsets),
    All,
}

/// What an answer does at a block that it has had already.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Repeats {
    Skip,
    Send,
}

/// A format, with what it takes if it is a CAR.
pub(super) struct Wanted {
    pub(super) format: Option<Format>,
    pub(super) scope: Scope,
    pub(super) repeats: Repeats,
    /// The query parameters that `Accept` stood in for.
    pub(super) negotiated: Vec<String>,
}

impl Wanted {
    /// What the query says counts before what `Accept` says.
    pub(super) fn read<'a>(headers: &HeaderMap, param: impl Fn(&str) -> Option<&'a str>) -> Result<Self, Failure> {
        let offers = Offer::all(headers);
        let format = match param("format") {
            Some(name) => Some(named(name)?),
            None => preferred(&offers)?,
        };
        let mut wanted = Self { format, scope: Scope::All, repeats: Repeats::Skip, negotiated: Vec::new() };
        if let Some(format) = format.filter(|_| param("format").is_none()) {
            wanted.negotiated.push(format!("format={}", format.name()));
        }
        if format != Some(Format::Car) {
            return Ok(wanted);
        }
        if !is_car_served(param("car-version"), param("car-order"), param("car-dups")) {
            return Err(Failure::bad_request("car-version is 1, car-order is dfs or unk, and car-dups is y or n"));
        }
        wanted.scope = scope(param("dag-scope"), param("entity-bytes"))?;
        let offered = offers.iter().find(|offer| offer.served && offer.format == format);
        let repeats_offered = param("car-dups").is_none() && offered.is_some_and(|offer| offer.repeats);
        if repeats_offered {
            wanted.negotiated.push("car-dups=y".into());
        }
        if repeats_offered || param("car-dups") == Some("y") {
            wanted.repeats = Repeats::Send;
        }
        Ok(wanted)
    }
}

fn named(name: &str) -> Result<Format, Failure> {
    Format::ALL.into_iter().find(|format| format.name() == name).ok_or_else(|| {
        let names = Format::ALL.map(Format::name).join(", ");
        Failure::bad_request(format!("format {:?} is none of {names}", excerpt(name)))
    })
}

/// Depth first is one of the orders that `unk` leaves open.
fn is_car_served(version: Option<&str>, order: Option<&str>, dups: Option<&str>) -> bool {
    matches!((version, order, dups), (None | Some("1"), None | Some("dfs" | "unk"), None | Some("y" | "n")))
}

fn scope(name: Option<&str>, bytes: Option<&str>) -> Result<Scope, Failure> {
    match (name, bytes) {
        (None | Some("entity"), Some(bytes)) => Offsets::of_entity(bytes)
            .map(Scope::Entity)
            .ok_or_else(|| Failure::bad_request("entity-bytes is FROM:TO, in order, where TO may be *")),
        (_, Some(_)) => Err(Failure::bad_request("entity-bytes goes only with dag-scope=entity")),
        (None | Some("all"), None) => Ok(Scope::All),
        (Some("entity"), None) => Ok(Scope::Entity(Offsets::WHOLE)),
        (Some("block"), None) => Ok(Scope::Block),
        _ => Err(Failure::bad_request("dag-scope is block, entity or all")),
    }
}

/// The items of a header that is a list, on however many lines.
pub(super) fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

/// One item of `Accept`.
struct Offer {
    /// `None` for an ordinary type.
    format: Option<Format>,
    weight: f32,
    served: bool,
    repeats: bool,
}

impl Offer {
    /// Those that the client takes at all, the best first.
    fn all(headers: &HeaderMap) -> Vec<Self> {
        let offers = items(headers, header::ACCEPT).map(|item| Self::read(&item.to_ascii_lowercase()));
        let mut offers: Vec<Self> = offers.filter(|offer| offer.weight > 0.0).collect();
        offers.sort_by(|a, b| b.weight.total_cmp(&a.weight).then(a.place().cmp(&b.place())));
        offers
    }

    fn read(item: &str) -> Self {
        let param = |name: &str| {
            let value = item.split(';').skip(1).find_map(|param| param.trim().strip_prefix(name));
            value.map(|value| value.trim_matches('"'))
        };
        let media = item.split(';').next().unwrap_or_default().trim();
        let format = Format::ALL.into_iter().find(|format| format.media() == media);
        Self {
            format,
            weight: param("q=").and_then(|weight| weight.parse().ok()).unwrap_or(1.0),
            served: format != Some(Format::Car) || is_car_served(param("version="), param("order="), param("dups=")),
            repeats: param("dups=") == Some("y"),
        }
    }

    /// Its place among those of one weight. Many clients list JSON beside `*/*` whatever they fetch, so that is last.
    fn place(&self) -> u8 {
        self.format.map_or(1, |format| if format.is_plain() { 2 } else { 0 })
    }
}

fn preferred(offers: &[Offer]) -> Result<Option<Format>, Failure> {
    match offers.iter().find(|offer| offer.served) {
        Some(offer) => Ok(offer.format),
        None if offers.is_empty() => Ok(None),
        None => Err(Failure::new(StatusCode::NOT_ACCEPTABLE, "a CAR has version=1, order=dfs, and dups=y or dups=n")),
    }
}
