//! What a request to the gateway asks for. Nothing here depends on what is held.

use std::collections::HashMap;

use http::{StatusCode, header, request::Parts};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use scrim_proto::{Cid, block::parse_cid};

use super::{
    format::{Wanted, items},
    ranges::{Offsets, Span},
};
use crate::http::{Failure, single};

const MAX_NAMES: usize = 64;
const MAX_PATH_BYTES: usize = 4096;
pub(super) const MAX_FILENAME_BYTES: usize = 255;
/// What is escaped in a name, be it in a path, a link or a header.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) fn escape(name: &str) -> String {
    utf8_percent_encode(name, RESERVED).to_string()
}

pub(super) struct Ask {
    pub(super) root: Cid,
    pub(super) names: Vec<String>,
    /// The whole path, escaped afresh, with its last slash if it has one.
    pub(super) path: String,
    /// The query, escaped afresh.
    pub(super) query: Option<String>,
    pub(super) wanted: Wanted,
    pub(super) filename: Option<String>,
    pub(super) download: Option<bool>,
    /// Whether it wants a 412 for what the node would have to fetch.
    pub(super) only_if_cached: bool,
    ranges: Vec<Offsets>,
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
        let filename = param("filename").map(unescape);
        if filename.as_ref().is_some_and(|name| name.len() > MAX_FILENAME_BYTES) {
            return Err(Failure::bad_request("a filename is 255 bytes at most"));
        }
        Ok(Self {
            root: cid_as_written(root)?,
            names: names.to_vec(),
            path: format!("/ipfs/{}{}", escaped.join("/"), if path.ends_with('/') { "/" } else { "" }),
            query: Some(query).filter(|query| !query.is_empty()),
            wanted: Wanted::read(headers, param)?,
            filename,
            download: param("download").and_then(|download| download.parse().ok()),
            only_if_cached: items(headers, header::CACHE_CONTROL)
                .any(|item| item.eq_ignore_ascii_case("only-if-cached")),
            ranges: single(headers, header::RANGE).map(Offsets::of_header).unwrap_or_default(),
            if_range: headers.get(header::IF_RANGE).map(|tag| tag.to_str().unwrap_or_default().to_owned()),
            known_tags: items(headers, header::IF_NONE_MATCH).map(str::to_owned).collect(),
        })
    }

    /// Whether `If-None-Match` names this tag.
    pub(super) fn is_known(&self, etag: &str) -> bool {
        self.known_tags.iter().any(|tag| tag == "*" || tag.trim_start_matches("W/") == etag.trim_start_matches("W/"))
    }

    /// What is wanted of content with this size and tag.
    pub(super) fn span(&self, size: u64, etag: &str) -> Span {
        if self.if_range.as_ref().is_none_or(|tag| tag == etag) { Span::of(&self.ranges, size) } else { Span::Whole }
    }

    /// The URL that gives the same answer without an `Accept` header.
    pub(super) fn negotiated_location(&self) -> Option<String> {
        let rest = self.query.as_ref().map(|query| format!("{query}&")).unwrap_or_default();
        let negotiated = self.wanted.negotiated.join("&");
        (!negotiated.is_empty()).then(|| format!("{}?{rest}{negotiated}", self.path))
    }
}

/// Undoes [`escape`], if that is what made this text. A listing's links escape a `filename` once more than a query needs.
fn unescape(name: &str) -> String {
    let plain = percent_decode_str(name).decode_utf8_lossy();
    if escape(&plain) == name { plain.into_owned() } else { name.to_owned() }
}

fn cid_as_written(text: &str) -> Result<Cid, Failure> {
    let cid = parse_cid(text).map_err(Failure::bad_request)?;
    Ok(Cid::new_v0(*cid.hash()).ok().filter(|_| text.starts_with("Qm")).unwrap_or(cid))
}
