//! Tells caches to forget every URL of some CIDs, whatever its path or query, and the pages that may have shown them.

use std::{path::Path, time::Duration};

use futures::future::join_all;
use http::{Method, header};
use scrim_proto::{Cid, block::DAG_CBOR};
use zeroize::Zeroizing;

use super::config::MirrorConfig;
use crate::{
    buckets::purge_token,
    error::{Error, Result, with_causes},
};

/// The most CIDs in one `PURGE`, and the most prefixes in one `POST`.
pub(super) const BATCH: usize = 30;
const TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Purger {
    client: reqwest::Client,
    token: Option<Zeroizing<String>>,
    config: MirrorConfig,
}

impl Purger {
    pub(super) fn new(config: &MirrorConfig, data_dir: &Path) -> Result<Self> {
        let client = reqwest::Client::builder().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none()).no_proxy();
        Ok(Self {
            client: client.build().map_err(Error::request)?,
            token: purge_token(data_dir)?,
            config: config.clone(),
        })
    }

    /// Purges up to [`BATCH`] CIDs from every cache. One that fails stops no other.
    pub(super) async fn purge(&self, cids: &[Cid]) -> Result<(), String> {
        let names = cids.iter().map(Cid::to_string).collect::<Vec<_>>().join("|");
        let method = Method::from_bytes(b"PURGE").expect("it is a token");
        let mut requests = Vec::new();
        for url in &self.config.purge {
            let request = self.client.request(method.clone(), url).header("scrim-purge", &names);
            requests.push((url, if is_on_pages(cids) { request.header("scrim-purge-pages", "all") } else { request }));
        }
        for url in &self.config.purge_apis {
            for prefixes in self.prefixes(cids).chunks(BATCH) {
                let request = self.client.post(url).header(header::CONTENT_TYPE, "application/json");
                requests.push((url, request.body(serde_json::json!({"prefixes": prefixes}).to_string())));
            }
        }
        let sent: Vec<_> = requests.into_iter().map(|(url, request)| self.send(url, request)).collect();
        join_all(sent).await.into_iter().collect()
    }

    async fn send(&self, url: &str, request: reqwest::RequestBuilder) -> Result<(), String> {
        let request = self.token.iter().fold(request, |request, token| request.bearer_auth(token.as_str()));
        match request.send().await {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(format!("the purge at {url} was answered with {}", response.status())),
            Err(error) => Err(format!("the purge at {url} failed: {}", with_causes(&error.without_url()))),
        }
    }

    /// Each is a host and a path. A gateway's URL may spell a CID as version 0 too.
    fn prefixes(&self, cids: &[Cid]) -> Vec<String> {
        let bare = |url: &str| url.split_once("://").map_or(url, |(_, rest)| rest).to_owned();
        let mut prefixes = Vec::new();
        for cid in cids {
            let old = Cid::new_v0(*cid.hash()).ok().filter(|old| old.codec() == cid.codec());
            for gateway in &self.config.gateway_urls {
                prefixes.extend([*cid].into_iter().chain(old).map(|cid| format!("{}/ipfs/{cid}", bare(gateway))));
            }
            prefixes.extend(self.config.public_url.iter().map(|mirror| format!("{}/{cid}", bare(mirror))));
        }
        if is_on_pages(cids) {
            prefixes.extend(self.config.gateway_urls.iter().map(|gateway| format!("{}/", bare(gateway))));
        }
        prefixes
    }
}

/// Any page may show a signed blob, in a menu, a list or an embed, so they all go. A page only links to a file.
fn is_on_pages(cids: &[Cid]) -> bool {
    cids.iter().any(|cid| cid.codec() == DAG_CBOR)
}
