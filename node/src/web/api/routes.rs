//! The keys, and the envelope of their answers.

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    body::Body,
    extract::{Path, RawQuery, State, rejection::PathRejection},
    response::{IntoResponse, Response},
    routing::get,
};
use bytes::Bytes;
use http::{StatusCode, header, request::Parts};
use scrim_proto::text::excerpt;
use scrim_storage::{Error as StorageError, View};
use serde_json::json;
use tokio::sync::Semaphore;

use super::{
    accounts, comments, documents,
    parameters::Parameters,
    prepare, publish,
    room::{Room, sender},
    search,
    shapes::{Reading, Reply},
};
use crate::{
    error::Error,
    http::Failure,
    web::{
        answers::Answers,
        site::Site,
        visitor::{self, Visitor},
    },
};

type Read = fn(&Reading<'_>, &Parameters) -> Result<Reply, Failure>;

const READS: [(&str, Read); 16] = [
    ("Account", accounts::account),
    ("AccountContacts", accounts::contacts),
    ("Comment", comments::comment),
    ("GetCID", documents::blob),
    ("InteractionSummary", comments::summary),
    ("ListAccounts", accounts::all),
    ("ListCapabilities", accounts::capabilities),
    ("ListChanges", documents::changes),
    ("ListCitations", comments::citations),
    ("ListComments", comments::list),
    ("ListDiscussions", comments::discussions),
    ("ListEvents", accounts::events),
    ("Query", documents::query),
    ("Resource", documents::resource),
    ("ResourceMetadata", documents::metadata),
    ("SubjectContacts", accounts::contacts_about),
];
const SEARCH: &str = "Search";
const PUBLISH: &str = "PublishBlobs";
const PREPARE: &str = "PrepareDocumentChange";

/// How many requests to publish are checked at once.
const CHECKS: usize = 4;

struct Shared {
    answers: Answers,
    room: Arc<Room>,
    checks: Arc<Semaphore>,
}

type Key = Result<Path<String>, PathRejection>;

pub(in crate::web) fn routes() -> Router<Site> {
    let shared = Shared { answers: Answers::default(), room: Arc::default(), checks: Arc::new(Semaphore::new(CHECKS)) };
    Router::new().route("/api/{key}", get(on_get).post(on_post)).layer(Extension(Arc::new(shared)))
}

async fn on_get(
    State(site): State<Site>,
    Extension(shared): Extension<Arc<Shared>>,
    key: Key,
    visitor: Result<Visitor, Failure>,
    RawQuery(query): RawQuery,
) -> Response {
    let answer = async {
        let Visitor(subject) = visitor?;
        let Path(key) = key.map_err(|_| unknown(""))?;
        let (viewer, concealed) = (site.finders.of(subject), site.parts.concealed);
        let query = query.unwrap_or_default();
        if key == SEARCH {
            return Ok(search::search(&viewer, &Parameters::of(&query), concealed).await?.into_bytes());
        }
        let &(key, read) = READS.iter().find(|(name, _)| *name == key).ok_or_else(|| unknown(&key))?;
        let work = move |view: View<'_>| {
            let reply = |query: &str| read(&Reading { view: &view, concealed }, &Parameters::of(query));
            Ok(shared.answers.get_or_make(view.stamp(), key, query, |query| reply(query).map(Reply::into_bytes)))
        };
        viewer.view(work).await?
    };
    respond(answer.await)
}

async fn on_post(
    State(site): State<Site>,
    Extension(shared): Extension<Arc<Shared>>,
    key: Key,
    visitor: Result<Visitor, Failure>,
    parts: Parts,
    body: Body,
) -> Response {
    let answer = async {
        let Visitor(subject) = visitor?;
        let Path(key) = key.map_err(|_| unknown(""))?;
        let sender = sender(visitor::address(&parts, &site.parts.config)?);
        let reply = match key.as_str() {
            PUBLISH => {
                publish::check_open(&site).await?;
                let received = shared.room.receive(sender, &parts.headers, body, publish::MAX_BODY_BYTES).await?;
                publish::publish(&site, shared.checks.clone(), received).await?
            }
            PREPARE => {
                let received = shared.room.receive(sender, &parts.headers, body, prepare::MAX_BODY_BYTES).await?;
                site.finders.of(subject).view(move |view| Ok(prepare::prepare(&view, &received))).await??
            }
            _ => return Err(unknown(&key)),
        };
        Ok(reply.into_bytes())
    };
    respond(answer.await)
}

fn unknown(key: &str) -> Failure {
    let is_read = key == SEARCH || READS.iter().any(|(name, _)| *name == key);
    match key {
        PUBLISH | PREPARE => Failure::bad_request(format!("{key} takes POST")),
        _ if is_read => Failure::bad_request(format!("{key} takes GET")),
        _ => Failure::new(StatusCode::NOT_FOUND, format!("this site has no API key {:?}", excerpt(key))),
    }
}

/// The clients print a failure's `error`.
fn respond(answer: Result<Bytes, Failure>) -> Response {
    match answer {
        Ok(json) => ([(header::CONTENT_TYPE, "application/json")], json).into_response(),
        Err(Failure::Node(Error::Storage(ref error @ StorageError::Masked(ref masked)))) => {
            let body = json!({"error": error.to_string(), "masked": masked});
            (StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS, Json(body)).into_response()
        }
        Err(failure) => failure.respond_with(|cause| Json(json!({"error": cause})).into_response()),
    }
}
