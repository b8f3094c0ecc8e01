//! The stream of what becomes readable to one subject.

use scrim_storage::{Channel, Clock, Feed, Update};
use tokio::sync::watch;

use super::{view_source::ViewSource, viewer::Viewer};
use crate::error::{Error, Result};

/// What a [`Changes`] stream gives.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Heard {
    /// These Refs and Comments have become readable, by a write, a sync or a new grant. There is at least one.
    Updates(Vec<Update>),
    /// More has changed than can be listed: read again whatever is shown. The stream goes on from here.
    Lagged,
}

/// The changes that one subject may learn of. It queues nothing, so a slow reader costs the node nothing.
pub struct Changes {
    viewer: Viewer,
    clock: watch::Receiver<Clock>,
    feed: Feed,
}

impl Viewer {
    /// Starts a stream of changes from now. Start it before reading what it is to keep up to date.
    pub async fn changes(&self) -> Result<Changes> {
        let mut viewer = self.clone();
        // A public tombstone is not live, and is how a non-member hears of a deletion.
        if let ViewSource::Subject(_, subject) = &mut viewer.source {
            subject.channel = Channel::Peers;
        }
        let feed = viewer.view(|view| Ok(view.feed())).await?;
        Ok(Changes { clock: viewer.shared.clock.clone(), viewer, feed })
    }
}

impl Changes {
    /// Waits for the next changes. It fails with [`Error::Closed`] once the node has closed.
    /// Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Heard> {
        let closing = &self.viewer.shared.closing;
        loop {
            self.clock.mark_unchanged();
            let before = self.feed.clone();
            let (updates, feed) = self.viewer.view(move |view| Ok((view.updates_since(&before)?, view.feed()))).await?;
            self.feed = feed;
            match updates {
                None => return Ok(Heard::Lagged),
                Some(updates) if !updates.is_empty() => return Ok(Heard::Updates(updates)),
                Some(_) => {
                    closing.run_until_cancelled(self.clock.changed()).await.and_then(Result::ok).ok_or(Error::Closed)?
                }
            }
        }
    }
}
