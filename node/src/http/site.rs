//! What the site's routes share: who asks, and how a failure is answered.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    response::{IntoResponse, Response},
};
use http::{StatusCode, request::Parts};
use scrim_storage::Subject;

use crate::{Error, scale::Edge, serving::Serving};

/// The state of the site's routes. It has no operator's view.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) serving: Arc<Serving>,
    pub(crate) edge: Edge,
}

/// Who makes a request.
pub(crate) struct Visitor(pub(crate) Subject);

impl FromRequestParts<Site> for Visitor {
    type Rejection = Failure;

    async fn from_request_parts(_: &mut Parts, _: &Site) -> Result<Self, Failure> {
        Ok(Self(Subject::public().on_web()))
    }
}

/// An error as an HTTP answer. A `Request` error of the node or the store is a 400.
pub(crate) struct Failure(Error);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        match self.0 {
            Error::Request(cause) | Error::Storage(scrim_storage::Error::Request(cause)) => {
                (StatusCode::BAD_REQUEST, cause).into_response()
            }
            _ => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        }
    }
}
