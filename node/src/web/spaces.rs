//! The spaces that a site shows as pages, and the way between a document's address and its page's.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use scrim_proto::{Resource, Space};
use scrim_storage::{Result, View};

/// The first names of the routes. A document that has one is linked to below `/hm/SPACE`.
const ROUTES: [&str; 12] = [
    "api",
    "blobs",
    "documents",
    "feed.xml",
    "files",
    "healthz",
    "hm",
    "ipfs",
    "openapi.json",
    "robots.txt",
    "search",
    "sitemap.xml",
];

/// All but the characters that mean nothing anywhere in a URL.
const IN_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_NAME.remove(b'/');

/// Text as one part of a URL.
pub(super) fn escaped(text: &str) -> String {
    utf8_percent_encode(text, IN_NAME).to_string()
}

pub(super) struct Spaces {
    /// What is shown, each with all below it: a host's collection, or else the home spaces. `None` is everything.
    pub(super) tops: Option<Vec<Resource>>,
    /// The site's first page. Paths that name no space are in its space.
    pub(super) front: Option<Resource>,
}

impl Spaces {
    /// `within` is the collection of the request's host.
    pub(super) fn of(view: &View<'_>, within: Option<&[Resource]>, all_spaces: bool) -> Result<Self> {
        let (hosted, homes) = (view.hosted_spaces()?, view.home_spaces()?);
        if let Some(tops) = within {
            let front = hosted.iter().find_map(|&space| tops.iter().find(|top| top.space() == space));
            return Ok(Self { front: front.or(tops.first()).cloned(), tops: Some(tops.to_vec()) });
        }
        let own = hosted.first().or(homes.first().filter(|_| homes.len() == 1));
        let tops = (!all_spaces).then(|| homes.iter().copied().map(Resource::home).collect());
        Ok(Self { front: own.copied().map(Resource::home), tops })
    }

    fn own(&self) -> Option<Space> {
        self.front.as_ref().map(Resource::space)
    }

    pub(super) fn shows(&self, resource: &Resource) -> bool {
        self.tops.as_ref().is_none_or(|tops| tops.iter().any(|top| top.contains(resource)))
    }

    /// The resource of `/hm/SPACE/PATH`, or of `/PATH` in the site's own space.
    pub(super) fn resource_at(&self, path: &str) -> Option<Resource> {
        let path = percent_decode_str(path).decode_utf8().ok()?;
        match path.strip_prefix("/hm/") {
            Some(rest) => format!("hm://{rest}").parse().ok(),
            None => format!("hm://{}{path}", self.own()?).parse().ok(),
        }
    }

    /// The shortest path of a resource's page. It never starts with two slashes, which would name another host.
    pub(super) fn path_of(&self, resource: &Resource) -> String {
        let (space, path) = (resource.space(), resource.path());
        let mut names = path.split('/').skip(1);
        // A browser or a proxy would tidy such names away.
        if names.clone().any(|name| matches!(name, "" | "." | "..")) {
            return format!("/hm/{space}{}", escaped(path));
        }
        let path = utf8_percent_encode(path, IN_PATH);
        match names.next() {
            None if self.own() == Some(space) => "/".into(),
            Some(first) if self.own() == Some(space) && !ROUTES.contains(&first) => path.to_string(),
            _ => format!("/hm/{space}{path}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::scene;

    use super::*;

    #[test]
    fn a_browser_finds_any_document_at_its_pages_path_and_on_this_host() {
        let [own, other] = ["own", "other"].map(scene::key);
        let spaces = Spaces { tops: None, front: Some(scene::resource(&own, "")) };
        let site = url::Url::parse("https://site.example/some/page").unwrap();
        let paths = ["", "/a/b", "//elsewhere.example", "/a/../b", "/.", "/%2e%2e", "/é ?#&<", "/hm/x", "/a//b"];
        for resource in paths.into_iter().flat_map(|path| [&own, &other].map(|key| scene::resource(key, path))) {
            let url = site.join(&spaces.path_of(&resource)).unwrap();
            assert_eq!((url.origin(), url.query(), url.fragment()), (site.origin(), None, None));
            assert_eq!(spaces.resource_at(url.path()), Some(resource));
        }
    }

    #[test]
    fn no_page_is_linked_to_at_a_routes_path() {
        let description: serde_json::Value = serde_json::from_str(include_str!("openapi.json")).unwrap();
        let firsts = description["paths"].as_object().unwrap().keys().filter_map(|path| path.split('/').nth(1));
        let firsts = std::collections::BTreeSet::from_iter(firsts.filter(|first| !matches!(*first, "" | "{path}")));
        assert_eq!(Vec::from_iter(firsts), ROUTES);
    }
}
