//! Reads a request's headers.

use http::{HeaderMap, header, uri::Authority};

/// A header's text, unless it is absent or repeated.
pub(crate) fn single(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = single(headers, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// The host in a `Host` header's text, without its port.
pub(crate) fn host_name(authority: &str) -> Option<String> {
    canonical_host(authority.parse::<Authority>().ok().filter(|_| !authority.contains('@'))?.host())
}

/// A host name in lower-case ASCII, without a last dot.
pub(crate) fn canonical_host(name: &str) -> Option<String> {
    url::Host::parse(name.strip_suffix('.').unwrap_or(name)).ok().map(|host| host.to_string())
}
