//! Registration: the operator hands out a link with a secret, and whoever presents that makes this node a space's site.

use std::time::Duration;

use data_encoding::HEXLOWER;
use libp2p::{Multiaddr, PeerId};
use scrim_proto::{Millis, Resource, Space, block::sha256, text::excerpt};
use scrim_storage::{HomeReason, Operator, now};
use serde::{Deserialize, Serialize};
use url::Url;

use super::{remote::Remote, subscriptions::Subscriptions};
use crate::{
    address::{PeerAddress, ip_of, is_public, without_id},
    error::{Error, Result},
    tasks::blocking,
};

const NAME: &str = "registration_links";
const MAX_LINKS: usize = 64;
const MAX_ADDRESSES: usize = 16;
const MAX_LIFE: Duration = Duration::from_secs(30 * 86_400);

/// A link that has not been used.
#[derive(Clone, Serialize, Deserialize)]
struct Open {
    /// The SHA-256 of its secret, which is too long to guess and so needs no slow hash.
    hash: String,
    expires: Millis,
    space: Option<Space>,
}

fn hash_of(secret: &str) -> String {
    HEXLOWER.encode(&sha256(secret.as_bytes()))
}

/// A link that a space's owner pastes into the Seed app, to make this node the space's site. It works once.
#[derive(Clone)]
#[non_exhaustive]
pub struct RegistrationLink {
    /// `ORIGIN/hm/register?secret=…`. The node keeps only a hash of the secret.
    pub url: String,
    /// When it stops working.
    pub expires: Millis,
}

impl RegistrationLink {
    pub(crate) fn issue(
        operator: &Operator,
        origin: &str,
        space: Option<Space>,
        life: Duration,
        allow_plain: bool,
    ) -> Result<Self> {
        let origin = parse_origin(origin, allow_plain)?;
        if life.is_zero() || life > MAX_LIFE {
            return Err(Error::request("a registration link lasts longer than no time, and 30 days at most"));
        }
        let mut secret = [0; 24];
        getrandom::fill(&mut secret).map_err(|error| Error::request(format!("no random bytes: {error}")))?;
        let secret = HEXLOWER.encode(&secret);
        let link = Open { hash: hash_of(&secret), expires: now() + life.as_millis() as Millis, space };
        let mut added = false;
        operator.update_setting(NAME, |links: &mut Vec<Open>| {
            links.retain(|open| open.expires > now());
            added = links.len() < MAX_LINKS;
            links.extend(added.then(|| link.clone()));
        })?;
        match added {
            true => Ok(Self { url: format!("{origin}/hm/register?secret={secret}"), expires: link.expires }),
            false => Err(Error::request("64 registration links are unused already: cancel them, or let some expire")),
        }
    }

    /// Returns how many still worked.
    pub(crate) fn cancel_all(operator: &Operator) -> Result<usize> {
        let mut cancelled = Vec::new();
        operator.update_setting(NAME, |links: &mut Vec<Open>| cancelled = std::mem::take(links))?;
        Ok(cancelled.iter().filter(|open| open.expires > now()).count())
    }
}

/// The app makes the link's origin the space's `siteUrl`, so it can have nothing more.
fn parse_origin(text: &str, allow_plain: bool) -> Result<String> {
    let text = text.trim();
    let wrong = |cause: &str| Error::Request(format!("{:?} is not a site's origin: {cause}", excerpt(text)));
    let url = Url::parse(&if text.contains("://") { text.to_owned() } else { format!("https://{text}") });
    let url = url.map_err(|error| wrong(&error.to_string()))?;
    let origin = url.origin().ascii_serialization();
    match url.scheme() {
        "http" if !allow_plain => Err(wrong("it is plain HTTP, and private sites are not allowed on this node")),
        "http" | "https" if url.as_str() == format!("{origin}/") => Ok(origin),
        _ => Err(wrong("give a scheme, a host and perhaps a port, as in https://example.org")),
    }
}

/// What the app sends.
pub(crate) struct Registration {
    pub(crate) secret: String,
    pub(crate) space: Space,
    /// The app's daemon, and where it says that it is.
    pub(crate) peer: PeerId,
    pub(crate) addresses: Vec<Multiaddr>,
}

pub(crate) enum Registered {
    Yes,
    /// The secret is wrong, used or expired.
    NoSuchLink,
    LinkIsForAnotherSpace,
}

/// Takes registrations, and can do nothing else.
#[derive(Clone)]
pub(crate) struct Registrar {
    operator: Operator,
    subscriptions: Subscriptions,
}

impl Registrar {
    pub(crate) fn new(operator: Operator, subscriptions: Subscriptions) -> Self {
        Self { operator, subscriptions }
    }

    /// Spends the secret, hosts the space, and keeps it in sync with the app. A refusal writes nothing.
    pub(crate) async fn register(
        self,
        Registration { secret, space, peer, addresses }: Registration,
    ) -> Result<Registered> {
        let operator = self.operator;
        let host = move || {
            let hash = hash_of(&secret);
            let links: Vec<Open> = operator.setting(NAME)?;
            match links.iter().find(|open| open.hash == hash && open.expires > now()) {
                None => return Ok(Registered::NoSuchLink),
                Some(Open { space: Some(meant), .. }) if *meant != space => {
                    return Ok(Registered::LinkIsForAnotherSpace);
                }
                Some(_) => {}
            }
            // Of two requests with one secret, only one finds it here.
            let mut spent = false;
            operator.update_setting(NAME, |links: &mut Vec<Open>| {
                spent = links.extract_if(.., |open| open.hash == hash).count() > 0;
            })?;
            if !spent {
                return Ok(Registered::NoSuchLink);
            }
            operator.set_home(space, HomeReason::Host, true).map(|_| Registered::Yes)
        };
        let registered = blocking(host).await?;
        if let Registered::Yes = registered {
            tracing::info!("a registration link made this node the site of {space}");
            self.subscriptions.add(Resource::home(space), Some(app(peer, addresses))).await?;
        }
        Ok(registered)
    }
}

/// An app lists every interface of its machine, so those that are likeliest to be dialled are kept first.
fn app(id: PeerId, addresses: Vec<Multiaddr>) -> Remote {
    let addresses = addresses.into_iter().map(|address| PeerAddress { id, address: without_id(address, id) });
    // They are stored as words, and a DNS name may hold anything.
    let is_one_word = |address: &PeerAddress| address.to_string().bytes().all(|byte| byte.is_ascii_graphic());
    let mut addresses: Vec<PeerAddress> = addresses.filter(is_one_word).collect();
    addresses.sort_by_key(|known| ip_of(&known.address).is_some_and(|ip| !is_public(ip)));
    addresses.truncate(MAX_ADDRESSES);
    if addresses.is_empty() {
        addresses.push(PeerAddress { id, address: Multiaddr::empty() });
    }
    Remote::App(addresses)
}
