//! The URL of a page or a site, and what can be read off it without asking anyone.

use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;
use scrim_proto::{Resource, Space, text::excerpt};
use url::Url;

use crate::error::{Error, Result};

const MAX_BYTES: usize = 8192;

/// The URL of a page or of a site, as a browser shows it.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct WebAddress(pub(super) Url);

impl WebAddress {
    /// The scheme, the host and the port.
    pub(super) fn origin(&self) -> String {
        self.0.origin().ascii_serialization()
    }

    /// The address as a site's URL, to which a route is appended.
    pub(super) fn as_site(&self) -> String {
        self.origin() + self.0.path().trim_end_matches('/')
    }

    /// For `SITE/hm/SPACE[/path]`: the site's URL, and the resource.
    pub(super) fn spelled_out(&self) -> Option<(String, Result<Resource>)> {
        self.0.path().match_indices("/hm/").find_map(|(at, marker)| {
            let (before, rest) = self.0.path().split_at(at);
            let rest = &rest[marker.len()..];
            rest.split('/').next()?.parse::<Space>().ok()?;
            Some((
                self.origin() + before,
                resource_of(&format!("hm://{}", percent_decode_str(rest).decode_utf8_lossy())),
            ))
        })
    }
}

/// Reads the header `X-Hypermedia-Id`, which is percent-encoded and may name a version or a block.
pub(super) fn resource_of_header(value: &str) -> Result<Resource> {
    let id = percent_decode_str(value.trim()).decode_utf8_lossy();
    resource_of(id.split(['?', '#']).next().unwrap_or_default())
}

/// The apps add a segment such as `:comments` for a view of a document.
fn resource_of(id: &str) -> Result<Resource> {
    id.split_once("/:").map_or(id, |(document, _)| document).parse().map_err(Error::request)
}

impl FromStr for WebAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refuse = |cause: &str| Error::Request(format!("that is not the URL of a page or a site: {cause}"));
        let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "https" | "http"));
        match url
            .ok_or_else(|| refuse(&format!("expected one such as https://example.org, not {:?}", excerpt(text))))?
        {
            url if !url.username().is_empty() || url.password().is_some() => {
                Err(refuse("it may hold no user name or password"))
            }
            url if url.as_str().len() > MAX_BYTES => Err(refuse("it is longer than 8,192 bytes")),
            mut url => {
                url.set_query(None);
                url.set_fragment(None);
                Ok(Self(url))
            }
        }
    }
}

impl fmt::Display for WebAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl TryFrom<String> for WebAddress {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<WebAddress> for String {
    fn from(address: WebAddress) -> Self {
        address.to_string()
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::{Signer, scene};

    use super::*;

    #[test]
    fn a_url_that_spells_out_its_space_needs_no_request() {
        let ann = scene::key("ann");
        let read = |url: &str| {
            let url: WebAddress = url.replace("ANN", &ann.principal().to_string()).parse().unwrap();
            url.spelled_out().map(|(site, resource)| (site, resource.unwrap()))
        };
        for (url, site, path) in [
            ("https://example.org/hm/ANN", "https://example.org", ""),
            (" HTTPS://Example.org:8443/hm/ANN/a/b/?v=x&l#block ", "https://example.org:8443", "/a/b"),
            ("https://example.org/hm/ANN/caf%C3%A9%20noir/:comments", "https://example.org", "/café noir"),
            ("https://example.org/site/hm/ANN/hm/x", "https://example.org/site", "/hm/x"),
        ] {
            assert_eq!(read(url), Some((site.to_owned(), scene::resource(&ann, path))), "{url}");
        }
        for url in ["https://example.org", "https://example.org/news", "https://example.org/hm/api/config"] {
            assert_eq!(read(url), None, "{url}");
        }
    }

    #[test]
    fn a_header_is_read_with_or_without_its_encoding_and_its_version() {
        let news = scene::resource(&scene::key("ann"), "/news");
        for value in
            [format!("{news}"), format!("{news}?v=x").replace(':', "%3A").replace('/', "%2F").replace('?', "%3F")]
        {
            assert_eq!(resource_of_header(&value).unwrap(), news);
        }
        assert!(resource_of_header("https://example.org").is_err());
    }
}
