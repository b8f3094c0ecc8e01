//! The URL of a bucket or a folder.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use object_store::path::Path as Key;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::error::{Error, Result};

/// Where objects are kept: `file:///folder`, or `s3://bucket[/prefix]` with the options `endpoint`, `region` and
/// `profile` as its query. It never holds a secret.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Location {
    url: Url,
    pub(crate) place: Place,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Place {
    Folder(PathBuf),
    S3 { bucket: String, prefix: Key },
}

impl FromStr for Location {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let expected = || Error::request("expected s3://BUCKET[/PREFIX] or file:///ABSOLUTE/FOLDER");
        let mut url = Url::parse(text.trim()).map_err(|_| expected())?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(Error::request(
                "a bucket's URL must hold no credentials: put them in the environment or a file",
            ));
        }
        _ = url.path_segments_mut().map(|mut segments| _ = segments.pop_if_empty());
        let place = match (url.scheme(), url.host_str()) {
            _ if url.fragment().is_some() || url.port().is_some() => return Err(expected()),
            ("file", None) if url.query().is_none() && text.trim().starts_with("file:/") => {
                Place::Folder(url.to_file_path().map_err(|()| expected())?)
            }
            ("s3", Some(bucket)) if !bucket.is_empty() => {
                Place::S3 { bucket: bucket.to_owned(), prefix: Key::from_url_path(url.path()).map_err(|_| expected())? }
            }
            _ => return Err(expected()),
        };
        for (option, value) in url.query_pairs() {
            match &*option {
                "endpoint" => drop(http_url("the endpoint", &value)?),
                "region" | "profile" => {}
                _ => return Err(Error::request("the options of an s3:// URL are endpoint, region and profile")),
            }
        }
        Ok(Self { url, place })
    }
}

impl TryFrom<String> for Location {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Location> for String {
    fn from(location: Location) -> Self {
        location.url.into()
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.url.fmt(f)
    }
}

impl Location {
    pub(crate) fn option(&self, name: &str) -> Option<String> {
        self.url.query_pairs().find(|(option, _)| option == name).map(|(_, value)| value.into_owned())
    }

    /// Whether this build has a client for it.
    pub(crate) fn is_in_reach(&self) -> bool {
        cfg!(feature = "s3") || matches!(self.place, Place::Folder(_))
    }

    pub(crate) fn out_of_reach(&self) -> Error {
        Error::Request(format!("{self} is in S3, and this program was built without scrim-node's feature `s3`"))
    }

    /// Whether another is this place, or inside it. One server has many names, so endpoints are not compared.
    pub(crate) fn contains(&self, other: &Self) -> bool {
        match (&self.place, &other.place) {
            (_, Place::Folder(folder)) => self.contains_folder(folder),
            (Place::S3 { bucket, prefix }, Place::S3 { bucket: theirs, prefix: inner }) => {
                bucket.eq_ignore_ascii_case(theirs) && inner.prefix_matches(prefix)
            }
            _ => false,
        }
    }

    pub(crate) fn contains_folder(&self, inner: &Path) -> bool {
        matches!(&self.place, Place::Folder(folder) if resolved(inner).starts_with(resolved(folder)))
    }
}

/// A path with the links in it followed, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let through = |existing: &Path| Some(existing.canonicalize().ok()?.join(path.strip_prefix(existing).ok()?));
    path.ancestors().find_map(through).unwrap_or_else(|| path.to_owned())
}

/// Checks an HTTP URL that will be stored and logged, and returns it without a final slash.
pub(crate) fn http_url(what: &str, text: &str) -> Result<String> {
    let plain = |url: &Url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().or(url.query()).or(url.fragment()).is_none()
    };
    let url = Url::parse(text.trim()).ok().filter(plain);
    url.map(|url| url.as_str().trim_end_matches('/').to_owned()).ok_or_else(|| {
        Error::Request(format!("{what} must be an http:// or https:// URL with no credentials and no query"))
    })
}
