//! How a failure is answered.

use std::borrow::Cow;

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, StatusCode, header};
use scrim_storage::Error as Storage;
use serde_json::json;

use crate::error::Error;

/// An error as an HTTP answer. A `Request` error of the node or the store is a 400, and a mask is a 451.
#[derive(Debug)]
pub(crate) enum Failure {
    Node(Error),
    /// A status, and its cause for the visitor.
    Refused(StatusCode, Cow<'static, str>),
}

impl Failure {
    pub(crate) fn new(status: StatusCode, cause: impl Into<Cow<'static, str>>) -> Self {
        Self::Refused(status, cause.into())
    }

    pub(crate) fn bad_request(cause: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause.to_string())
    }

    /// The one answer for all that is hidden and all that is absent.
    pub(crate) fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "not found")
    }

    pub(crate) fn unavailable(cause: &'static str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Node(error)
    }
}

impl From<Storage> for Failure {
    fn from(error: Storage) -> Self {
        Self::Node(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        self.respond_with(|cause| format!("{cause}\n").into_response())
    }
}

impl Failure {
    /// The answer, with a body that is made of the cause.
    pub(crate) fn respond_with(self, body: impl FnOnce(&str) -> Response) -> Response {
        let (status, cause): (_, Cow<'_, str>) = match self {
            Self::Refused(status, cause) => (status, cause),
            Self::Node(Error::Storage(Storage::Masked(masked))) => {
                return (StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS, Json(json!({"masked": masked}))).into_response();
            }
            Self::Node(Error::Request(cause) | Error::Storage(Storage::Request(cause))) => {
                (StatusCode::BAD_REQUEST, cause.into())
            }
            Self::Node(error @ (Error::Closed | Error::Storage(Storage::ReadOnly | Storage::Busy))) => {
                (StatusCode::SERVICE_UNAVAILABLE, error.to_string().into())
            }
            // The details name files and servers, so they go to the log alone.
            Self::Node(error) => {
                tracing::warn!("an HTTP request failed: {error}");
                match error {
                    Error::Storage(Storage::Unavailable { .. }) => {
                        (StatusCode::SERVICE_UNAVAILABLE, "a block's bytes cannot be read now".into())
                    }
                    Error::Storage(Storage::DiskFull) => (StatusCode::INSUFFICIENT_STORAGE, "the disk is full".into()),
                    _ => (StatusCode::INTERNAL_SERVER_ERROR, "the node failed: its log says why".into()),
                }
            }
        };
        let mut response = (status, body(&cause)).into_response();
        let extra = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, HeaderValue::from_static("5"))),
            _ => None,
        };
        response.headers_mut().extend(extra);
        response
    }
}
