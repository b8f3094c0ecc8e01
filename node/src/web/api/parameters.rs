//! A read's input: scalars as text, lists and objects as JSON, and a bare text under `__value`.

use std::{fmt::Display, str::FromStr};

use scrim_proto::{Resource, clients::Address};
use scrim_storage::{Concealed, Paging};
use serde::{Deserialize, de::DeserializeOwned};

use crate::http::Failure;

pub(super) const BARE: &str = "__value";
const MAX_PAGE: usize = 100;

pub(super) struct Parameters(Vec<(String, String)>);

/// The part of the clients' Id that names a resource.
#[derive(Deserialize)]
struct Id {
    uid: String,
    path: Option<Vec<String>>,
}

pub(super) fn wrong(name: &str, cause: impl Display) -> Failure {
    Failure::bad_request(format!("`{name}`: {cause}"))
}

/// A space, and a path with or without its slashes.
pub(super) fn resource_at(name: &str, space: &str, path: &str) -> Result<Resource, Failure> {
    let path: String =
        path.split('/').filter(|segment| !segment.is_empty()).flat_map(|segment| ["/", segment]).collect();
    Resource::new(space.parse().map_err(|error| wrong(name, error))?, &path).map_err(|error| wrong(name, error))
}

impl Parameters {
    /// It cannot fail: bytes that are not UTF-8 become replacement characters.
    pub(super) fn of(query: &str) -> Self {
        Self(url::form_urlencoded::parse(query.as_bytes()).into_owned().collect())
    }

    /// The first value of a parameter. An empty one is none.
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.as_str())
    }

    pub(super) fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Failure> {
        self.text(name).map(|text| text.parse().map_err(|error| wrong(name, error))).transpose()
    }

    pub(super) fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Failure> {
        self.optional(name)?.ok_or_else(|| wrong(name, "it is missing"))
    }

    pub(super) fn json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Failure> {
        let read = |text| serde_json::from_str(text).map_err(|error| wrong(name, format!("bad JSON: {error}")));
        self.text(name).map(read).transpose()
    }

    /// An id, as text or as JSON.
    pub(super) fn resource(&self, name: &str) -> Result<Resource, Failure> {
        if !self.text(name).is_some_and(|text| text.starts_with('{')) {
            return Ok(self.required::<Address>(name)?.resource);
        }
        let Id { uid, path } = self.json(name)?.ok_or_else(|| wrong(name, "it is missing"))?;
        resource_at(name, &uid, &path.unwrap_or_default().join("/"))
    }

    /// `pageSize` and `pageToken`. A larger size than the limit gives a page of the limit.
    pub(super) fn paging(&self, default: usize, concealed: Concealed) -> Result<Paging, Failure> {
        let size = self.optional::<usize>("pageSize")?.filter(|&size| size > 0).unwrap_or(default);
        let mut paging = Paging::first(size.min(MAX_PAGE));
        paging.page = self.text("pageToken").map(str::to_owned);
        paging.concealed = concealed;
        Ok(paging)
    }
}
