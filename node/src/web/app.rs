//! The routes by which the Seed app finds this site's peer, and makes it a space's site.

use std::time::{Duration, Instant};

use axum::{
    Json,
    body::{Body, to_bytes},
    extract::State,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, StatusCode, header, request::Parts};
use libp2p::PeerId;
use serde::Deserialize;
use serde_json::json;

use super::{guesses::Guesses, site::Site, visitor};
use crate::{
    http::Failure,
    p2p::Network,
    sync::{Registered, Registration},
    tasks::blocking,
};

const MAX_BODY_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ADDRESS_BYTES: usize = 512;

fn network(site: &Site) -> Result<&Network, Failure> {
    site.parts.network.as_ref().ok_or_else(|| Failure::unavailable("this node is a read-only replica: ask its primary"))
}

pub(super) async fn config(State(site): State<Site>, parts: Parts) -> Result<Response, Failure> {
    let network = network(&site)?;
    let within = visitor::within(&parts, &site.parts.config)?;
    let sites = site.parts.sites.clone();
    let mut hosted = blocking(move || sites.hosted()).await?;
    let hosts_any = !hosted.is_empty();
    hosted.retain(|&space| within.as_ref().is_none_or(|within| within.iter().any(|top| top.space() == space)));
    let mut config = json!({
        "peerId": site.parts.peer_id.to_string(),
        "addrs": network.addresses(),
        "protocolId": network.protocol.as_ref(),
        "hostname": visitor::origin(&parts, &site.parts.config)?,
        "isGateway": false,
        "hostedAccounts": hosted,
    });
    if hosts_any {
        // The app registers where this is empty, so a collection's space is named only once it is hosted.
        config["registeredAccountUid"] = json!(hosted.first().map(ToString::to_string).unwrap_or_default());
    }
    Ok(([(header::CACHE_CONTROL, "no-cache")], Json(config)).into_response())
}

/// For someone who opens a registration link in a browser. It does not look at the secret.
pub(super) async fn explain_link() -> &'static str {
    "This link makes this server your space's site. Paste it into the Seed desktop app, where it asks for one.\n"
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Request {
    registration_secret: String,
    account_uid: String,
    peer_id: String,
    #[serde(default)]
    addrs: Option<Vec<String>>,
}

/// The app shows an answer's `message`, whatever its status.
fn say(status: StatusCode, message: &str) -> Response {
    (status, Json(json!({"message": message}))).into_response()
}

pub(super) async fn register(State(site): State<Site>, parts: Parts, body: Body) -> Result<Response, Failure> {
    network(&site)?;
    if !site.guesses.allow(visitor::address(&parts, &site.parts.config)?, Instant::now()) {
        let mut response = say(StatusCode::TOO_MANY_REQUESTS, "too many tries from this address: wait a minute");
        response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from(Guesses::PERIOD.as_secs()));
        return Ok(response);
    }
    let registration = match tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(Ok(body)) => parse(&body, site.parts.peer_id),
        _ => Err("the request must be at most 64 KiB, and arrive in 30 seconds".into()),
    };
    let registration = match registration {
        Ok(registration) => registration,
        Err(cause) => return Ok(say(StatusCode::BAD_REQUEST, &cause)),
    };
    // A task of its own, so that a client who hangs up cannot leave it half done.
    let registered = tokio::spawn(site.parts.registrar.clone().register(registration)).await;
    Ok(match registered.map_err(|_| Failure::unavailable("the node is shutting down"))?? {
        Registered::Yes => say(StatusCode::OK, "this node is the space's site now"),
        Registered::NoSuchLink => {
            say(StatusCode::FORBIDDEN, "this link is wrong, used or expired: ask the site's operator for a new one")
        }
        Registered::LinkIsForAnotherSpace => say(StatusCode::FORBIDDEN, "this link was made for another space"),
    })
}

fn parse(body: &[u8], this_node: PeerId) -> Result<Registration, String> {
    let text = scrim_proto::text::decode(body).map_err(|error| error.to_string())?;
    let request: Request = serde_json::from_str(&text)
        .map_err(|_| "expected JSON with the texts registrationSecret, accountUid and peerId, and the list addrs")?;
    let peer = Some(request.peer_id.trim()).filter(|id| id.len() < 128).and_then(|id| id.parse().ok());
    let addresses = request.addrs.iter().flatten().filter(|address| address.len() <= MAX_ADDRESS_BYTES);
    Ok(Registration {
        secret: request.registration_secret.trim().to_owned(),
        space: request.account_uid.trim().parse().map_err(|error| format!("accountUid: {error}"))?,
        peer: peer.filter(|&peer| peer != this_node).ok_or("peerId is not the id of another peer")?,
        addresses: addresses.filter_map(|address| address.parse().ok()).collect(),
    })
}
