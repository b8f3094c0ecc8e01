//! What a request to the gateway asks for. Nothing here depends on what is held.

use std::{collections::HashMap, ops::Range};

use http::{HeaderMap, StatusCode, header, request::Parts};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use scrim_proto::{Cid, block::parse_cid, text::excerpt};

use crate::http::{Failure, single};

const MAX_NAMES: usize = 64;
const MAX_PATH_BYTES: usize = 4096;
const MAX_FILENAME_BYTES: usize = 255;
/// What is escaped in a name, be it in a path, a link or a header.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) fn escape(name: &str) -> String {
    utf8_percent_encode(name, RESERVED).to_string()
}

/// The form of the answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Form {
    /// A file's bytes, or a directory's page.
    Content,
    Raw,
    Car(Scope),
}

/// How much of the DAG below the path's end goes into a CAR.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Scope {
    Block,
    /// A directory without its entries, or these bytes of a file.
    Entity(Offsets),
    All,
}

/// A first and a last byte. A negative offset counts from the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Offsets(i128, i128);

impl Offsets {
    const WHOLE: Self = Self(0, -1);

    /// What they cover of a file.
    pub(super) fn within(self, size: u64) -> Range<u64> {
        let size = i128::from(size);
        let [first, last] = [self.0, self.1].map(|offset| if offset < 0 { size + offset } else { offset });
        let start = first.clamp(0, size);
        start as u64..(last + 1).clamp(start, size) as u64
    }

    /// Reads `entity-bytes`.
    fn of_entity(text: &str) -> Option<Self> {
        let (first, last) = text.split_once(':')?;
        let (first, last): (i64, i64) = (first.parse().ok()?, if last == "*" { -1 } else { last.parse().ok()? });
        (first <= last || (first < 0) != (last < 0)).then_some(Self(first.into(), last.into()))
    }

    /// Reads a `Range` header of one range. Any other is ignored, as RFC 9110 allows.
    fn of_range(text: &str) -> Option<Self> {
        let number = |digits: &str| {
            let valid = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
            valid.then(|| i128::from(digits.parse().unwrap_or(u64::MAX)))
        };
        let (_, range) = text.split_once('=').filter(|(unit, _)| unit.eq_ignore_ascii_case("bytes"))?;
        match range.trim().split_once('-')? {
            ("", length) => number(length).map(|length| Self(if length == 0 { u64::MAX.into() } else { -length }, -1)),
            (first, "") => Some(Self(number(first)?, -1)),
            (first, last) => Some(Self(number(first)?, number(last)?)).filter(|range| range.0 <= range.1),
        }
    }
}

/// Which of the content's bytes are sent.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Span {
    Whole,
    Part(Range<u64>),
    /// The range asked for has none of them.
    Outside,
}

pub(super) struct Ask {
    pub(super) root: Cid,
    pub(super) names: Vec<String>,
    /// The whole path, escaped afresh, with its last slash if it has one.
    pub(super) path: String,
    /// The query, escaped afresh.
    pub(super) query: Option<String>,
    pub(super) form: Form,
    pub(super) filename: Option<String>,
    pub(super) download: Option<bool>,
    /// The `format` that the `Accept` header stood in for.
    negotiated: Option<&'static str>,
    range: Option<Offsets>,
    if_range: Option<String>,
    known_tags: Vec<String>,
}

impl Ask {
    pub(super) fn read(parts: &Parts) -> Result<Self, Failure> {
        let (headers, path) = (&parts.headers, parts.uri.path());
        if headers.contains_key("service-worker") {
            return Err(Failure::bad_request("a file cannot be this site's service worker"));
        }
        let segments: Vec<&str> = path.split('/').filter(|name| !name.is_empty()).skip(1).collect();
        if path.len() > MAX_PATH_BYTES || segments.len() > MAX_NAMES + 1 {
            return Err(Failure::new(StatusCode::URI_TOO_LONG, "a path is 64 names and 4,096 bytes at most"));
        }
        let decode = |name: &str| match percent_decode_str(name).decode_utf8() {
            Ok(name) if name != "." && name != ".." => Ok(name.into_owned()),
            _ => Err(Failure::bad_request("each name in a path is UTF-8, and neither `.` nor `..`")),
        };
        let segments = segments.into_iter().map(decode).collect::<Result<Vec<_>, _>>()?;
        let (root, names) = segments.split_first().ok_or_else(Failure::not_found)?;
        let escaped: Vec<String> = segments.iter().map(|name| escape(name)).collect();

        let pairs = url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        let params: HashMap<_, _> = pairs.collect();
        let param = |name: &str| params.get(name).map(|value| value.as_ref()).filter(|value| !value.is_empty());
        if param("filename").is_some_and(|name| name.len() > MAX_FILENAME_BYTES) {
            return Err(Failure::bad_request("a filename is 255 bytes at most"));
        }
        let negotiated = if param("format").is_none() { negotiate(headers)? } else { None };
        let form = match param("format").or(negotiated) {
            None => Form::Content,
            Some("raw") => Form::Raw,
            Some("car") if param("car-version").is_some_and(|version| version != "1") => {
                return Err(Failure::bad_request("only version 1 of CAR is served"));
            }
            Some("car") => Form::Car(scope(param("dag-scope"), param("entity-bytes"))?),
            Some(other) => return Err(Failure::bad_request(format!("format {:?} is not raw or car", excerpt(other)))),
        };
        let tags = headers.get_all(header::IF_NONE_MATCH).into_iter().filter_map(|tags| tags.to_str().ok());
        Ok(Self {
            root: parse_cid(root).map_err(Failure::bad_request)?,
            names: names.to_vec(),
            path: format!("/ipfs/{}{}", escaped.join("/"), if path.ends_with('/') { "/" } else { "" }),
            query: Some(query).filter(|query| !query.is_empty()),
            form,
            filename: param("filename").map(str::to_owned),
            download: param("download").and_then(|download| download.parse().ok()),
            negotiated,
            range: single(headers, header::RANGE).and_then(Offsets::of_range),
            if_range: headers.get(header::IF_RANGE).map(|tag| tag.to_str().unwrap_or_default().to_owned()),
            known_tags: tags.flat_map(|tags| tags.split(',')).map(|tag| tag.trim().to_owned()).collect(),
        })
    }

    /// Whether `If-None-Match` names this tag.
    pub(super) fn is_known(&self, etag: &str) -> bool {
        self.known_tags.iter().any(|tag| tag == "*" || tag.trim_start_matches("W/") == etag.trim_start_matches("W/"))
    }

    /// What is wanted of content with this size and tag.
    pub(super) fn span(&self, size: u64, etag: &str) -> Span {
        let range = self.range.filter(|_| self.if_range.as_ref().is_none_or(|tag| tag == etag));
        match range.map(|range| range.within(size)) {
            None => Span::Whole,
            Some(range) if range.is_empty() => Span::Outside,
            Some(range) => Span::Part(range),
        }
    }

    /// The URL that gives the same answer without an `Accept` header.
    pub(super) fn negotiated_location(&self) -> Option<String> {
        let rest = self.query.as_ref().map(|query| format!("{query}&")).unwrap_or_default();
        self.negotiated.map(|format| format!("{}?{rest}format={format}", self.path))
    }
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

/// The verifiable format that `Accept` prefers, unless it prefers an ordinary type.
fn negotiate(headers: &HeaderMap) -> Result<Option<&'static str>, Failure> {
    let values = headers.get_all(header::ACCEPT).into_iter().filter_map(|value| value.to_str().ok());
    let (mut best, mut unserved) = (None, false);
    for item in values.flat_map(|value| value.split(',')).map(str::to_ascii_lowercase) {
        let param = |name: &str| item.split(';').skip(1).find_map(|param| param.trim().strip_prefix(name));
        let weight = param("q=").and_then(|weight| weight.parse::<f32>().ok()).unwrap_or(1.0);
        let format = match item.split(';').next().unwrap_or_default().trim() {
            "application/vnd.ipld.raw" => Some("raw"),
            "application/vnd.ipld.car" if param("version=").is_none_or(|version| version == "1") => Some("car"),
            "application/vnd.ipld.car" | "application/vnd.ipld.dag-json" | "application/x-tar" => {
                unserved = true;
                continue;
            }
            _ => None,
        };
        let rank = (weight, format.is_some());
        if weight > 0.0 && best.is_none_or(|(best, _)| rank > best) {
            best = Some((rank, format));
        }
    }
    if best.is_none() && unserved {
        return Err(Failure::new(StatusCode::NOT_ACCEPTABLE, "files, raw blocks and CARs of version 1 are served"));
    }
    Ok(best.and_then(|(_, format)| format))
}
