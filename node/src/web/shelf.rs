//! Small files that every anonymous visitor gets alike, ready to be sent again until the next write to the index.

use std::sync::Arc;

use axum::{body::Body, response::Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header, request::Parts, uri::PathAndQuery};
use scrim_proto::Resource;
use scrim_storage::{Gate, Lull, Subject};

use super::answers::Answers;

/// A request with one of these may get another status.
const CONDITIONS: [header::HeaderName; 3] =
    [header::RANGE, header::IF_NONE_MATCH, header::HeaderName::from_static("service-worker")];
/// What a map of headers takes besides their values.
const HEADER_MAP_BYTES: usize = 2048;

/// All that the answer to a plain request depends on, but for the visitor's address.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Place {
    lull: Lull,
    within: Option<Vec<Resource>>,
    target: PathAndQuery,
    accept: Vec<HeaderValue>,
}

impl Place {
    /// Call it before any view is taken for the request. Only an anonymous request for a whole answer has a place.
    pub(super) fn of(gate: &Gate, subject: &Subject, Parts { uri, headers, .. }: &Parts) -> Option<Self> {
        if !subject.accounts.is_empty() || CONDITIONS.iter().any(|name| headers.contains_key(name)) {
            return None;
        }
        Some(Self {
            lull: gate.lull()?,
            within: subject.within.clone(),
            target: uri.path_and_query()?.clone(),
            accept: headers.get_all(header::ACCEPT).iter().cloned().collect(),
        })
    }

    /// The same, in memory of its own. A request's parts keep all of its connection's buffer.
    fn copied(self) -> Option<Self> {
        let accept = self.accept.iter().map(|value| HeaderValue::from_bytes(value.as_bytes()).ok());
        Some(Self { target: self.target.as_str().parse().ok()?, accept: accept.collect::<Option<_>>()?, ..self })
    }

    fn bytes(&self) -> usize {
        let within = self.within.iter().flatten().map(|top| size_of::<Resource>() + top.path().len());
        let accept = self.accept.iter().map(|value| size_of::<HeaderValue>() + value.len());
        self.target.as_str().len() + within.chain(accept).sum::<usize>()
    }
}

#[derive(Default)]
pub(super) struct Shelf(Answers<Arc<(HeaderMap, Bytes)>, Place>);

impl Shelf {
    pub(super) fn get(&self, place: &Place) -> Option<Response> {
        let (headers, body) = &*self.0.get(place)?;
        let mut response = Response::new(Body::from(body.clone()));
        *response.headers_mut() = headers.clone();
        Some(response)
    }

    /// The least trusted visitor must have been given the same plan, so that no address is excluded from it.
    pub(super) fn put(&self, place: Place, headers: &HeaderMap, body: &Bytes) {
        let Some(place) = place.copied() else { return };
        let bytes = place.bytes() + HEADER_MAP_BYTES + headers.values().map(HeaderValue::len).sum::<usize>();
        self.0.keep(place, Arc::new((headers.clone(), body.clone())), bytes + body.len());
    }
}
