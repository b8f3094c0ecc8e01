//! The sign-in cookie, and the requests for which it counts.

use http::{HeaderMap, HeaderValue, header};
use scrim_proto::Millis;

/// Over TLS, the prefix keeps a neighbouring host from setting it.
fn name(secure: bool) -> &'static str {
    if secure { "__Host-scrim" } else { "scrim" }
}

pub(super) fn read(headers: &HeaderMap, secure: bool) -> Option<&str> {
    let pairs =
        headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let mut pairs = pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
    pairs.find(|(key, _)| *key == name(secure)).map(|(_, value)| value)
}

/// A `Set-Cookie` header. A life of zero removes the cookie.
pub(super) fn set(value: &str, life: Millis, secure: bool) -> Option<HeaderValue> {
    let only_tls = if secure { "; Secure" } else { "" };
    let line = format!("{}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{only_tls}", name(secure), life / 1000);
    HeaderValue::try_from(line).ok()
}

/// Whether the browser's user or one of the site's own pages asks, as far as the browser says.
///
/// `SameSite` is not enough: to a browser, another port or a sibling host is the same site. An uploaded file is in a
/// sandbox, and so of another origin.
pub(super) fn is_from_here(headers: &HeaderMap, origin: &str) -> bool {
    match headers.get("sec-fetch-site") {
        Some(site) => site == "same-origin" || site == "none",
        None => headers.get(header::ORIGIN).is_none_or(|sender| sender == origin),
    }
}

/// Whether the answer will fill a whole window, as when someone follows a link.
pub(super) fn is_navigation(headers: &HeaderMap) -> bool {
    let says = |name, value| headers.get(name).is_some_and(|said| said == value);
    says("sec-fetch-mode", "navigate") && says("sec-fetch-dest", "document")
}
