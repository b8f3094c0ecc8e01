//! Authentication: a request's token or cookie, address and host become a subject.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{ConnectInfo, FromRequestParts};
use http::{Method, StatusCode, header, request::Parts};
use scrim_proto::{Principal, Resource};
use scrim_storage::{Subject, now};

use super::{config::WebConfig, cookie, site::Site, token};
use crate::http::{Failure, bearer, host_name, single};

/// Who makes a request.
pub(super) struct Visitor(pub(super) Subject);

impl FromRequestParts<Site> for Visitor {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, site: &Site) -> Result<Self, Failure> {
        subject(parts, site, signed_in(parts, site, Arrival::FromHere)).map(Self)
    }
}

/// A token counts before the account that a browser is signed in as.
pub(super) fn subject(parts: &Parts, site: &Site, signed_in: Option<Principal>) -> Result<Subject, Failure> {
    let mut subject = Subject::public().on_web();
    subject.addresses.insert(address(parts, &site.parts.config)?);
    subject.within = within(parts, &site.parts.config)?;
    if parts.headers.contains_key(header::AUTHORIZATION) {
        let token = bearer(&parts.headers).ok_or("expected one header `Authorization: Bearer TOKEN`");
        let account = token.and_then(|token| token::check(token, &site.parts.peer_id, now()));
        subject.accounts.insert(account.map_err(|cause| Failure::new(StatusCode::UNAUTHORIZED, cause))?);
    } else {
        subject.accounts.extend(signed_in);
    }
    Ok(subject)
}

/// How a request may have come, for its cookie to count.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrival {
    FromHere,
    /// For pages alone, since their headers leave whoever opened the window no hold on it.
    ByAnyLink,
}

/// The account of the browser's session, if the request only reads. A cookie that is no session's is none.
pub(super) fn signed_in(parts: &Parts, site: &Site, arrival: Arrival) -> Option<Principal> {
    let config = &site.parts.config;
    let value = cookie::read(&parts.headers, is_secure(parts, config))?;
    let is_welcome = cookie::is_from_here(&parts.headers, &origin(parts, config).ok()?)
        || (arrival == Arrival::ByAnyLink && cookie::is_navigation(&parts.headers));
    let only_reads = matches!(parts.method, Method::GET | Method::HEAD);
    site.sessions.account(value, now()).filter(|_| is_welcome && only_reads)
}

/// Whether a trusted proxy says that the visitor came over TLS.
pub(super) fn is_secure(parts: &Parts, config: &WebConfig) -> bool {
    remote(parts).is_ok_and(|remote| config.trusts(remote)) && hops(parts, "x-forwarded-proto").next() == Some("https")
}

fn remote(parts: &Parts) -> Result<IpAddr, Failure> {
    let remote = parts.extensions.get::<ConnectInfo<SocketAddr>>();
    remote.map(|remote| remote.ip().to_canonical()).ok_or_else(|| Failure::bad_request("the request has no address"))
}

/// The items of a list that each proxy appends to, the nearest proxy's first.
fn hops<'a>(parts: &'a Parts, name: &str) -> impl Iterator<Item = &'a str> {
    let items = parts.headers.get_all(name).into_iter().flat_map(|value| value.as_bytes().split(|&byte| byte == b','));
    items.rev().map(|item| str::from_utf8(item).unwrap_or_default().trim())
}

/// The nearest hop that is not a trusted proxy. Whatever lies to its left is that hop's own claim.
pub(super) fn address(parts: &Parts, config: &WebConfig) -> Result<IpAddr, Failure> {
    let (mut address, mut hops) = (remote(parts)?, hops(parts, "x-forwarded-for"));
    while config.trusts(address)
        && let Some(hop) = hops.next()
    {
        let hop = hop.parse::<IpAddr>().or_else(|_| hop.parse::<SocketAddr>().map(|hop| hop.ip()));
        address = hop.map_err(|_| Failure::bad_request("X-Forwarded-For is not a list of addresses"))?.to_canonical();
    }
    Ok(address)
}

/// The resources that exist under the request's host, or `None` for all.
pub(super) fn within(parts: &Parts, config: &WebConfig) -> Result<Option<Vec<Resource>>, Failure> {
    if config.collections.is_empty() {
        return Ok(None);
    }
    Ok(config.within(authority(parts, config)?.and_then(host_name).as_deref()))
}

/// The host and port that the visitor asked for.
fn authority<'a>(parts: &'a Parts, config: &WebConfig) -> Result<Option<&'a str>, Failure> {
    let forwarded = if config.trusts(remote(parts)?) { hops(parts, "x-forwarded-host").next() } else { None };
    Ok(forwarded.or_else(|| single(&parts.headers, header::HOST)))
}

/// The site's URL as the visitor has it, or nothing if the request names no host.
pub(super) fn origin(parts: &Parts, config: &WebConfig) -> Result<String, Failure> {
    let secure = is_secure(parts, config);
    let authority = authority(parts, config)?.filter(|authority| host_name(authority).is_some());
    Ok(authority.map(|authority| format!("http{}://{authority}", if secure { "s" } else { "" })).unwrap_or_default())
}
