//! The orders in which documents are listed.

use std::cmp::Ordering;

use scrim_proto::{Millis, Resource, blob::Ipld, document::Document};
use scrim_storage::{CommentHead, Shown};
use serde::Deserialize;

use super::veil::Reading;
use crate::http::Failure;

/// Titles that are alike for so long keep the order of their paths.
const COMPARED_CHARS: usize = 256;

#[derive(Deserialize)]
pub(super) struct Sort {
    pub(super) term: Option<Term>,
    #[serde(default)]
    pub(super) reverse: bool,
}

#[derive(Deserialize, Clone, Copy)]
#[serde(rename_all = "camelCase")]
pub(super) enum Term {
    Title,
    Path,
    Created,
    Updated,
    Activity,
    DisplayTime,
}

/// What a document is sorted by. Its times are those that the reader is shown, so that the order tells no others.
pub(super) struct Place {
    resource: Resource,
    title: String,
    created: Millis,
    updated: Millis,
    active: Millis,
    displayed: Millis,
}

impl Place {
    /// `latest` is the document's latest comment.
    pub(super) fn of(reading: &Reading<'_>, shown: &Shown, latest: Option<&CommentHead>) -> Result<Self, Failure> {
        let edition = &shown.edition;
        let veil = reading.veil(&edition.resource)?;
        let updated = veil.millis(edition.state.updated);
        let commented = match latest {
            Some(latest) if !veil.hides_any() && !reading.veil(&latest.target)?.hides_any() => latest.ts,
            _ => updated,
        };
        Ok(Self {
            resource: shown.resource.clone(),
            title: edition.state.content.title().chars().take(COMPARED_CHARS).flat_map(char::to_lowercase).collect(),
            created: veil.millis(edition.created),
            updated,
            active: updated.max(commented),
            displayed: stated_time(&edition.state.content).unwrap_or(updated),
        })
    }

    pub(super) fn compare(&self, other: &Self, Sort { term, reverse }: &Sort) -> Ordering {
        let order = match term.unwrap_or(Term::Updated) {
            Term::Title => self.title.cmp(&other.title),
            Term::Path => self.resource.cmp(&other.resource),
            Term::Created => self.created.cmp(&other.created),
            Term::Updated => self.updated.cmp(&other.updated),
            Term::Activity => self.active.cmp(&other.active),
            Term::DisplayTime => self.displayed.cmp(&other.displayed),
        };
        if *reverse { order.reverse() } else { order }
    }
}

/// When a document says that it was published: a time or a day in ISO 8601, or a day as JavaScript writes it,
/// `Tue Mar 03 2026`.
pub(super) fn stated_time(document: &Document) -> Option<Millis> {
    let Some(Ipld::String(text)) = document.attribute("displayPublishTime") else { return None };
    let text = Some(text).filter(|text| text.len() <= COMPARED_CHARS)?;
    let day = || text.parse().or_else(|_| jiff::civil::Date::strptime("%a %b %d %Y", text));
    let time = text
        .parse::<jiff::Timestamp>()
        .or_else(|_| Ok::<_, jiff::Error>(day()?.to_zoned(jiff::tz::TimeZone::UTC)?.timestamp()));
    time.ok().map(jiff::Timestamp::as_millisecond)
}
