//! `PrepareDocumentChange`: edits become a Change for the client to sign. Nothing is stored.

use http::StatusCode;
use scrim_proto::{Millis, clients::Proposal};
use scrim_storage::{Base, View, now};
use serde_json::{Map, Value, json};

use super::{room::Received, shapes::Reply};
use crate::http::Failure;

/// Edits that take more than this make a Change past a blob's limit.
pub(super) const MAX_BODY_BYTES: usize = 4 << 20;
/// No op id holds this time, so a Change that had it would do nothing.
const END_OF_TIME: Millis = (1 << 48) - 1;

pub(super) fn prepare(view: &View<'_>, received: &Received) -> Result<Reply, Failure> {
    let proposal = Proposal::read(&received.body).map_err(Failure::bad_request)?;
    let resource = &proposal.resource;
    let Base { content, next, latest } = match &proposal.base[..] {
        [] if view.shown_at(resource)?.is_some_and(|shown| shown.redirect.is_none()) => {
            return Err(Failure::new(
                StatusCode::CONFLICT,
                format!("{resource} exists: give its version as `baseVersion`"),
            ));
        }
        [] => Base::default(),
        heads => view
            .base(heads)?
            .ok_or(Failure::new(StatusCode::NOT_FOUND, "`baseVersion` is no version of a document here"))?,
    };
    let ts = now().max(latest.saturating_add(1));
    if ts >= END_OF_TIME {
        return Err(Failure::bad_request("`baseVersion` has a Change that is dated so late that none can follow it"));
    }
    let change = proposal.unsigned_change(&content, next, ts).map_err(Failure::bad_request)?;
    let types = Map::from_iter([("unsignedChange".to_owned(), json!([["typed-array", "Uint8Array"]]))]);
    Ok(Reply { value: Value::from_iter([("unsignedChange", change)]), types })
}
