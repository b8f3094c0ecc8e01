//! The requests that make a cache forget every URL of some CIDs, whatever its path or query, and the pages that may have
//! shown them.

use http::{Method, header};
use reqwest::{Client, RequestBuilder};
use scrim_proto::{Cid, block::DAG_CBOR};

use super::config::MirrorConfig;

/// The most CIDs in one `PURGE`, whose header must stay short.
const CIDS_A_REQUEST: usize = 30;
/// The most prefixes in one `POST`.
const PREFIXES_A_REQUEST: usize = 100;

/// How a cache is told.
#[derive(Clone, Copy)]
pub(super) enum Dialect {
    Purge,
    Prefixes,
}

pub(super) struct Request {
    pub(super) http: RequestBuilder,
    /// How many of the CIDs, from the first, are purged once this request and those before it have been taken.
    pub(super) covers: usize,
    /// Whether it has room for more, at a cache that counts requests.
    pub(super) has_room: bool,
}

/// Any page may show a signed blob, in a menu, a list or an embed, so they all go. A page only links to a file.
pub(super) fn is_on_pages(cid: &Cid) -> bool {
    cid.codec() == DAG_CBOR
}

impl Dialect {
    /// As few requests as hold the CIDs, in their order.
    pub(super) fn requests(self, client: &Client, url: &str, config: &MirrorConfig, cids: &[Cid]) -> Vec<Request> {
        match self {
            Self::Purge => {
                let method = Method::from_bytes(b"PURGE").expect("it is a token");
                let request = |(before, batch): (usize, &[Cid])| {
                    let names = batch.iter().map(Cid::to_string).collect::<Vec<_>>().join("|");
                    let mut http = client.request(method.clone(), url).header("scrim-purge", names);
                    if batch.iter().any(is_on_pages) {
                        http = http.header("scrim-purge-pages", "all");
                    }
                    Request { http, covers: before * CIDS_A_REQUEST + batch.len(), has_room: false }
                };
                cids.chunks(CIDS_A_REQUEST).enumerate().map(request).collect()
            }
            Self::Prefixes => {
                let request = |batch: &[Prefix]| {
                    let texts: Vec<_> = batch.iter().map(|prefix| prefix.text.as_str()).collect();
                    let http = client.post(url).header(header::CONTENT_TYPE, "application/json");
                    Request {
                        http: http.body(serde_json::json!({"prefixes": texts}).to_string()),
                        covers: batch.last().map_or(0, |last| last.covers),
                        has_room: batch.len() < PREFIXES_A_REQUEST,
                    }
                };
                prefixes(config, cids).chunks(PREFIXES_A_REQUEST).map(request).collect()
            }
        }
    }
}

struct Prefix {
    /// A host and a path.
    text: String,
    /// How many CIDs have no prefix after this one.
    covers: usize,
}

/// A gateway's URL may spell a CID as version 0 too. The pages go once, with the first blob that may be on them.
fn prefixes(config: &MirrorConfig, cids: &[Cid]) -> Vec<Prefix> {
    let bare = |url: &str| url.split_once("://").map_or(url, |(_, rest)| rest).to_owned();
    let first_on_pages = cids.iter().position(is_on_pages);
    let mut prefixes = Vec::new();
    for (before, cid) in cids.iter().enumerate() {
        let old = Cid::new_v0(*cid.hash()).ok().filter(|old| old.codec() == cid.codec());
        let mut texts = Vec::new();
        for gateway in config.gateway_urls.iter().map(|url| bare(url)) {
            texts.extend((first_on_pages == Some(before)).then(|| format!("{gateway}/")));
            texts.extend([*cid].into_iter().chain(old).map(|cid| format!("{gateway}/ipfs/{cid}")));
        }
        // A signed blob is never a file in the mirror.
        if !is_on_pages(cid) {
            texts.extend(config.public_url.iter().map(|mirror| format!("{}/{cid}", bare(mirror))));
        }
        let count = texts.len();
        let prefix = |(at, text)| Prefix { text, covers: before + usize::from(at + 1 == count) };
        prefixes.extend(texts.into_iter().enumerate().map(prefix));
    }
    prefixes
}
