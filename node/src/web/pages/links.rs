//! Every URL that a page has. None is copied from a signer's text: each is parsed, and written anew.

use scrim_proto::{Cid, Resource, blob::version_text, block::parse_cid, clients::Address};
use url::Url;

use crate::web::spaces::{Spaces, escaped};

const MAX_LINK_BYTES: usize = 8192;
/// The schemes of links to elsewhere. None runs anything in the page.
const SCHEMES: [&str; 5] = ["http", "https", "mailto", "nostr", "tel"];

/// The gateway's path for `ipfs://CID`, or for a CID alone.
pub(super) fn file(link: &str) -> Option<String> {
    let link = Some(link.trim()).filter(|link| link.len() <= MAX_LINK_BYTES)?;
    let link = link.strip_prefix("ipfs://").unwrap_or(link).split(['?', '#']).next()?;
    let mut names = link.split('/').filter(|name| !matches!(*name, "" | "." | ".."));
    let root = format!("/ipfs/{}", parse_cid(names.next()?).ok()?);
    Some(names.fold(root, |path, name| path + "/" + &escaped(name)))
}

pub(super) fn address(link: &str) -> Option<Address> {
    Some(link.trim()).filter(|link| link.len() <= MAX_LINK_BYTES)?.parse().ok()
}

/// A document's page. One that is no page of this site keeps its address on the network, which the Seed app opens.
pub(super) fn page(spaces: &Spaces, resource: &Resource) -> String {
    if spaces.shows(resource) {
        return spaces.path_of(resource);
    }
    let names = resource.path().split('/').map(escaped);
    format!("hm://{}{}", resource.space(), Vec::from_iter(names).join("/"))
}

pub(super) fn version(spaces: &Spaces, resource: &Resource, heads: &[Cid]) -> String {
    format!("{}?v={}", page(spaces, resource), version_text(heads))
}

pub(super) fn fragment(id: &str) -> String {
    format!("#{}", escaped(id))
}

pub(super) fn addressed(spaces: &Spaces, address: &Address) -> String {
    let page = match address.latest {
        true => page(spaces, &address.resource),
        false => version(spaces, &address.resource, &address.version),
    };
    page + &address.block.as_deref().map(fragment).unwrap_or_default()
}

/// A URL on another host, or a mail address.
pub(super) fn elsewhere(link: &str) -> Option<Url> {
    Url::parse(Some(link).filter(|link| link.len() <= MAX_LINK_BYTES)?)
        .ok()
        .filter(|url| SCHEMES.contains(&url.scheme()))
}

/// Where any link leads from a document, or `None` if it is to be shown as text.
pub(super) fn any(spaces: &Spaces, from: &Resource, link: &str) -> Option<String> {
    let link = Some(link.trim()).filter(|link| !link.is_empty() && link.len() <= MAX_LINK_BYTES)?;
    if link.starts_with("hm://") {
        return address(link).map(|address| addressed(spaces, &address));
    }
    if link.starts_with("ipfs://") {
        return file(link);
    }
    if let Some(id) = link.strip_prefix('#') {
        return Some(fragment(id));
    }
    elsewhere(link).map(String::from).or_else(|| relative(spaces, from, link))
}

/// A path, as Markdown has them, is one in the document's own space.
fn relative(spaces: &Spaces, from: &Resource, link: &str) -> Option<String> {
    let mut base = Url::parse("https://space.invalid").ok()?;
    base.path_segments_mut().ok()?.clear().extend(from.path().split('/').skip(1));
    let url = base.join(link).ok().filter(|url| url.origin() == base.origin() && url.scheme() == base.scheme())?;
    let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8().ok();
    let resource = Resource::new(from.space(), decoded(url.path())?.trim_end_matches('/')).ok()?;
    Some(page(spaces, &resource) + &url.fragment().and_then(decoded).as_deref().map(fragment).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use scrim_proto::scene;

    use super::*;

    #[test]
    fn a_link_leads_to_the_site_or_has_a_harmless_scheme_or_is_text() {
        let (own, other) = (scene::resource(&scene::key("own"), ""), scene::resource(&scene::key("other"), "/a b"));
        let spaces = Spaces { tops: Some(vec![own.clone()]), front: Some(own.clone()) };
        let from = Resource::new(own.space(), "/docs/here").unwrap();
        let cid = scene::file("file", 1)[0].cid();
        for (link, expected) in [
            (format!("{own}/docs?v={cid}#b1[2:5]"), format!("/docs?v={cid}#b1")),
            (format!("{own}/docs?v={cid}&l"), "/docs".into()),
            (format!("{own}/search"), format!("/hm/{}/search", own.space())),
            (other.to_string(), format!("hm://{}/a%20b", other.space())),
            (format!("ipfs://{cid}/../a b"), format!("/ipfs/{cid}/a%20b")),
            ("there#part".into(), "/docs/there#part".into()),
            ("/".into(), "/".into()),
            (" HTTPS://Example.org/\"x".into(), "https://example.org/%22x".into()),
        ] {
            assert_eq!(any(&spaces, &from, &link), Some(expected), "{link}");
        }
        for link in [
            "javascript:alert(1)",
            "JaVaScRiPt:alert(1)",
            " \u{1}javascript:alert(1)",
            "java\tscr\nipt:alert(1)",
            "vbscript:x",
            "data:text/html,x",
            "blob:https://space.invalid/x",
            "file:///x",
            "//elsewhere.example",
            "\\\\elsewhere.example",
            "hm://nobody",
            "ipfs://nothing",
        ] {
            assert_eq!(any(&spaces, &from, link), None, "{link:?}");
        }
        assert_eq!(any(&spaces, &from, "javascript&colon;x").unwrap(), "/docs/javascript%26colon%3Bx");
    }
}
