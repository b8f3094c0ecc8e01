//! What the site needs to know of the mirror in front of it, and of being a replica.

use std::{sync::Arc, time::Duration};

use scrim_proto::Cid;
use scrim_storage::{Clock, Subject};
use tokio::sync::watch;

use crate::reading::Viewers;

pub(crate) struct Edge {
    pub(crate) viewers: Viewers,
    pub(crate) clock: watch::Receiver<Clock>,
    /// Set on a replica.
    pub(crate) stale_after: Option<Duration>,
    pub(crate) mirror_base: Option<Arc<str>>,
}

impl Edge {
    /// Why the node must not serve now, if it must not.
    pub(crate) fn outage(&self) -> Option<&'static str> {
        let limit = self.stale_after?;
        // A heartbeat from the future means that a clock is wrong, and so says nothing of the copy's age.
        let age = Duration::from_millis(scrim_storage::now().abs_diff(self.clock.borrow().beat));
        (age > limit).then_some("this replica has not heard from its primary in time")
    }

    /// The URL of a file in the mirror, if it is current there. The caller has checked that the public may read it.
    pub(crate) async fn mirror_url(&self, file: &Cid) -> Option<String> {
        let (base, file) = (self.mirror_base.as_ref()?, Cid::new_v1(file.codec(), *file.hash()));
        let current = self.viewers.of(Subject::public()).view(move |view| view.is_mirrored(&file)).await;
        current.ok()?.then(|| format!("{base}/{file}"))
    }
}
