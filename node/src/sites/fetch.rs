//! Asks a site's URL for its peer, and a page's for its id. Anyone can sign a `siteUrl`, so the request is confined and bounded.

use std::{net::IpAddr, sync::Arc, time::Duration};

use libp2p::{Multiaddr, PeerId};
use reqwest::{
    Client, Method, Response, Url,
    dns::{Addrs, Name, Resolve, Resolving},
    redirect,
};
use scrim_proto::{Space, text::excerpt};
use scrim_storage::SitePeer;
use serde::Deserialize;

use crate::{
    address::is_public,
    error::{Error, Result, with_causes},
};

/// For all tries together.
const TIMEOUT: Duration = Duration::from_secs(10);
const TRIES: usize = 3;
const PAUSE: Duration = Duration::from_millis(300);
const MAX_REDIRECTS: usize = 3;
const MAX_BODY_BYTES: usize = 64 << 10;
const MAX_ADDRESSES: usize = 16;
const HINT: &str = "--allow-private-sites permits it";

/// Whether a URL may be asked, as far as its text tells. A host name is judged by [`public_addresses`].
fn check_url(url: &Url, allow_private: bool) -> Result<(), String> {
    let ip: Option<IpAddr> = match url.host() {
        Some(url::Host::Ipv4(ip)) => Some(ip.into()),
        Some(url::Host::Ipv6(ip)) => Some(ip.into()),
        _ => None,
    };
    match url.scheme() {
        _ if !url.username().is_empty() || url.password().is_some() => {
            Err("a site's URL may not hold a user name or password".into())
        }
        "http" | "https" if allow_private => Ok(()),
        "https" => ip.map_or(Ok(()), |ip| public_addresses(&[ip])),
        "http" => Err(format!("it is plain HTTP; {HINT}")),
        _ => Err("it is not an HTTPS URL".into()),
    }
}

/// A name with any address that is not public is refused whole.
fn public_addresses(ips: &[IpAddr]) -> Result<(), String> {
    ips.iter().find(|&&ip| !is_public(ip)).map_or(Ok(()), |ip| Err(format!("{ip} is not a public address; {HINT}")))
}

/// The client connects to exactly the addresses that were judged here, so a name cannot change between the two.
struct PublicOnly;

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let found: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            public_addresses(&found.iter().map(|address| address.ip()).collect::<Vec<_>>())?;
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

/// A client for sites. Unless `tls`, it trusts no certificate, which saves reading the system's.
pub(super) async fn client(allow_private: bool, tls: bool) -> Result<Client, String> {
    tokio::task::spawn_blocking(move || build_client(allow_private, tls)).await.map_err(|error| error.to_string())?
}

fn build_client(allow_private: bool, tls: bool) -> Result<Client, String> {
    let redirects = redirect::Policy::custom(move |attempt| match check_url(attempt.url(), allow_private) {
        _ if attempt.previous().len() > MAX_REDIRECTS => attempt.error("it redirects more than three times"),
        Ok(()) if !tls && attempt.url().scheme() == "https" => attempt.stop(),
        Ok(()) if tls && attempt.url().scheme() != "https" => attempt.error("it redirects from HTTPS to plain HTTP"),
        Ok(()) => attempt.follow(),
        Err(cause) => attempt.error(format!("it redirects to a URL that is refused: {cause}")),
    });
    // A proxy would resolve the name itself.
    let builder =
        Client::builder().no_proxy().redirect(redirects).referer(false).pool_max_idle_per_host(0).user_agent("scrim");
    let builder = if allow_private { builder } else { builder.dns_resolver(Arc::new(PublicOnly)) };
    if tls { builder } else { builder.tls_certs_only([]) }.build().map_err(|error| with_causes(&error))
}

/// What a site says of itself.
pub(crate) struct SiteConfig {
    pub(crate) peer: SitePeer,
    /// The space whose pages it shows at its root.
    pub(crate) registered: Option<Space>,
    /// The spaces that it hosts, if it lists them.
    pub(crate) hosted: Vec<Space>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConfigJson {
    peer_id: String,
    #[serde(default)]
    addrs: Option<Vec<String>>,
    // A site resolves whatever these two hold.
    #[serde(default)]
    registered_account_uid: serde_json::Value,
    #[serde(default)]
    hosted_accounts: serde_json::Value,
}

enum Failure {
    Passing(String),
    Final(String),
    /// A plain URL redirects to this one.
    NeedsTls(Url),
}

/// Asks a site. `clients` gives the client for plain HTTP, or for TLS.
pub(super) async fn ask<F>(
    site_url: &str,
    allow_private: bool,
    clients: impl Fn(bool) -> F,
) -> Result<SiteConfig, String>
where
    F: Future<Output = Result<Client, String>>,
{
    let mut url = Url::parse(site_url).map_err(|error| format!("it is not a URL: {error}"))?;
    url.set_path(&format!("{}/hm/api/config", url.path().trim_end_matches('/')));
    url.set_query(None);
    request(Method::GET, url, allow_private, clients, read_config).await
}

/// Asks for a page's `X-Hypermedia-Id`. A server that refuses the question has none to give.
pub(super) async fn page_id<F>(
    url: &Url,
    allow_private: bool,
    clients: impl Fn(bool) -> F,
) -> Result<Option<String>, String>
where
    F: Future<Output = Result<Client, String>>,
{
    let read = |response: Response| {
        let id = response.headers().get("x-hypermedia-id").filter(|_| response.status().is_success());
        std::future::ready(Ok(id.map(|id| String::from_utf8_lossy(id.as_bytes()).into_owned())))
    };
    request(Method::OPTIONS, url.clone(), allow_private, clients, read).await
}

/// Makes a request under the rules, and gives `read` the first answer that is no redirect and no server's error.
async fn request<T, F, R>(
    method: Method,
    mut url: Url,
    allow_private: bool,
    clients: impl Fn(bool) -> F,
    read: impl Fn(Response) -> R,
) -> Result<T, String>
where
    F: Future<Output = Result<Client, String>>,
    R: Future<Output = Result<T, Failure>>,
{
    let tries = async {
        for tries_left in (0..TRIES).rev() {
            check_url(&url, allow_private)?;
            let client = clients(url.scheme() == "https").await?;
            match async { read(send(&client, &method, &url).await?).await }.await {
                Ok(answer) => return Ok(answer),
                Err(Failure::NeedsTls(secure)) => url = secure,
                Err(Failure::Passing(_)) if tries_left > 0 => tokio::time::sleep(PAUSE).await,
                Err(Failure::Passing(cause) | Failure::Final(cause)) => return Err(cause),
            }
        }
        Err("it redirects too often".into())
    };
    tokio::time::timeout(TIMEOUT, tries).await.unwrap_or_else(|_| Err("it did not answer in 10 seconds".into()))
}

/// Asks the site at a URL for its peer id. The answer is the site's own word.
///
/// The caller chose the URL, so it may be plain HTTP or lead to a private address.
pub async fn site_peer_id(url: &str) -> Result<PeerId> {
    let failure = |cause: String| Error::Request(format!("the site {:?} gives no peer id: {cause}", excerpt(url)));
    let site = ask(url, true, |tls| client(true, tls)).await.map_err(failure)?;
    site.peer.id.parse::<PeerId>().map_err(|error| failure(error.to_string()))
}

fn failure(error: reqwest::Error) -> Failure {
    let (redirect, cause) = (error.is_redirect(), with_causes(&error.without_url()));
    if redirect || cause.contains(HINT) { Failure::Final(cause) } else { Failure::Passing(cause) }
}

async fn send(client: &Client, method: &Method, url: &Url) -> Result<Response, Failure> {
    let response = client.request(method.clone(), url.clone()).send().await.map_err(failure)?;
    let location =
        response.headers().get(reqwest::header::LOCATION).and_then(|location| location.to_str().ok()?.parse().ok());
    match (response.status(), location) {
        (status, Some(secure)) if status.is_redirection() => Err(Failure::NeedsTls(secure)),
        (status, _) if status.is_server_error() => Err(Failure::Passing(format!("it answered {status}"))),
        _ => Ok(response),
    }
}

async fn read_config(mut response: Response) -> Result<SiteConfig, Failure> {
    if !response.status().is_success() {
        return Err(Failure::Final(format!("it answered {}", response.status())));
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(failure)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_BODY_BYTES {
            return Err(Failure::Final("its answer is larger than 64 KiB".into()));
        }
    }
    parse(&body).ok_or_else(|| Failure::Final("its answer is not JSON with a valid peerId".into()))
}

fn parse(body: &[u8]) -> Option<SiteConfig> {
    let config: ConfigJson = serde_json::from_str(&scrim_proto::text::decode(body).ok()?).ok()?;
    let id: PeerId = Some(config.peer_id.trim()).filter(|id| id.len() < 128)?.parse().ok()?;
    let addrs = config
        .addrs
        .into_iter()
        .flatten()
        .filter(|address| address.len() <= 512 && address.parse::<Multiaddr>().is_ok());
    let space = |value: &serde_json::Value| value.as_str()?.trim().parse().ok();
    Some(SiteConfig {
        peer: SitePeer { id: id.to_string(), addrs: addrs.take(MAX_ADDRESSES).collect() },
        registered: space(&config.registered_account_uid),
        hosted: config.hosted_accounts.as_array().into_iter().flatten().filter_map(space).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_https_to_a_public_host_is_asked() {
        let refused = "http://example.com ftp://example.com file:///etc/passwd https://127.0.0.1 https://[::1] https://10.0.0.1:8443
            https://169.254.169.254 https://2130706433 https://0x7f.1 https://0177.0.0.1 https://[::ffff:192.168.0.1] https://a:b@example.com";
        for url in refused.split_whitespace() {
            assert!(check_url(&url.parse().unwrap(), false).is_err(), "{url}");
        }
        for url in ["https://example.com", "https://1.1.1.1:8443/site"] {
            assert_eq!(check_url(&url.parse().unwrap(), false), Ok(()));
        }
        assert_eq!(check_url(&"http://127.0.0.1:1".parse().unwrap(), true), Ok(()));
        assert!(check_url(&"file:///etc/passwd".parse().unwrap(), true).is_err());
    }

    #[test]
    fn a_name_with_one_private_address_is_refused() {
        let [public, private] = ["1.1.1.1", "192.168.1.1"].map(|ip| ip.parse().unwrap());
        assert_eq!(public_addresses(&[public]), Ok(()));
        assert!(public_addresses(&[public, private]).unwrap_err().starts_with("192.168.1.1 is not a public address"));
    }
}
