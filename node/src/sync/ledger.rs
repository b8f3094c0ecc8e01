//! The stored list of local writes that have not reached their site, and why.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use scrim_proto::{Cid, Millis, Resource, Space};
use scrim_storage::{Depth, Operator};
use serde::{Deserialize, Serialize};

use crate::{error::Result, tasks::blocking};

const NAME: &str = "outbox";
/// The most resources that are listed one by one for a space with no site. Past that, the space is listed whole.
const MAX_WITHOUT_SITE: usize = 256;

/// Why a write is not on its site.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Obstacle {
    /// It has not been tried yet, or is on its way.
    #[default]
    Queued,
    /// The node lacks the space's home document, which would name the site.
    SiteUnknown,
    /// The space's home document names no site.
    NoSite,
    /// The site does not resolve, or its peer cannot be reached. The text says how.
    Unreachable(String),
    /// The site did not store all of it. The text is what it said.
    Refused(String),
    /// This node does not let the site read the blob with this CID.
    Withheld(String),
}

impl Obstacle {
    /// A word for scripts.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::SiteUnknown => "site_unknown",
            Self::NoSite => "no_site",
            Self::Unreachable(_) => "site_unreachable",
            Self::Refused(_) => "refused",
            Self::Withheld(_) => "withheld",
        }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Queued => f.write_str("it is waiting to be sent"),
            Self::SiteUnknown => f.write_str("no site is known, since this node lacks the space's home document"),
            Self::NoSite => f.write_str("the space has no site"),
            Self::Unreachable(cause) | Self::Refused(cause) => f.write_str(cause),
            Self::Withheld(cid) => write!(f, "this node does not let the site read {cid}"),
        }
    }
}

/// A resource with local writes that its site does not have.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Undelivered {
    /// Where they are.
    pub resource: Resource,
    /// Why they wait.
    pub obstacle: Obstacle,
    /// When the last of them was made, if that was recorded.
    pub written: Option<Millis>,
}

/// Release 0.1.0 stored the first two fields alone.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Entry {
    /// Rises with each write, so that a push that began before a write does not take it off the list.
    pub(super) writes: u64,
    pub(super) recursive: bool,
    /// When the first of its writes began. What the node's keys signed from then on is owed to the site.
    pub(super) since: Millis,
    pub(super) written: Option<Millis>,
    /// The CIDs of blobs from anywhere that the site is owed too, after the writes: revocations and their grants.
    pub(super) also: BTreeSet<String>,
    /// How the last try ended.
    pub(super) obstacle: Obstacle,
}

impl Entry {
    pub(super) fn depth(&self) -> Depth {
        if self.recursive { Depth::Subtree } else { Depth::Exact }
    }

    /// Takes on the duties of another entry.
    fn absorb(&mut self, other: &Self) {
        self.writes += other.writes;
        self.recursive |= other.recursive;
        self.since = self.since.min(other.since);
        self.written = self.written.max(other.written);
        self.also.extend(other.also.iter().cloned());
        self.obstacle = Obstacle::Queued;
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Ledger(pub(super) BTreeMap<Resource, Entry>);

impl Ledger {
    pub(super) async fn read(operator: &Operator) -> Result<Self> {
        let operator = operator.clone();
        blocking(move || operator.setting(NAME)).await
    }

    pub(super) async fn change(operator: &Operator, change: impl FnOnce(&mut Self) + Send + 'static) -> Result<()> {
        let operator = operator.clone();
        blocking(move || operator.update_setting(NAME, change).map(drop)).await
    }

    /// Lists a write that began at a time.
    pub(super) fn post(&mut self, resource: Resource, depth: Depth, began: Millis) {
        let recursive = depth != Depth::Exact;
        self.add(resource, Entry { writes: 1, recursive, since: began, written: Some(began), ..Entry::default() });
    }

    /// Lists some blobs as owed to a space's site, wherever they belong.
    pub(super) fn owe(&mut self, space: Space, blobs: &[Cid], at: Millis) {
        let also = blobs.iter().map(Cid::to_string).collect();
        self.add(Resource::home(space), Entry { writes: 1, since: at, written: Some(at), also, ..Entry::default() });
    }

    /// Keeps the list short for a space that has nowhere to send its writes.
    pub(super) fn fold(&mut self, space: Space) {
        if self.0.keys().filter(|resource| resource.space() == space).count() > MAX_WITHOUT_SITE {
            let (folded, others) = std::mem::take(&mut self.0).into_iter().partition(|(at, _)| at.space() == space);
            self.0 = others;
            for entry in BTreeMap::<Resource, Entry>::into_values(folded) {
                self.add(Resource::home(space), Entry { recursive: true, ..entry });
            }
        }
    }

    pub(super) fn by_space(self) -> BTreeMap<Space, Vec<(Resource, Entry)>> {
        let mut spaces = BTreeMap::<_, Vec<_>>::new();
        for (resource, entry) in self.0 {
            spaces.entry(resource.space()).or_default().push((resource, entry));
        }
        spaces
    }

    fn add(&mut self, resource: Resource, entry: Entry) {
        self.0.entry(resource).and_modify(|listed| listed.absorb(&entry)).or_insert(entry);
    }
}

#[cfg(test)]
mod tests {
    use scrim_proto::{Signer, scene};

    use super::*;

    #[test]
    fn a_long_list_for_one_space_becomes_the_whole_space_from_its_first_write_on() {
        let [ann, bob] = ["ann", "bob"].map(scene::key);
        let mut ledger = Ledger::default();
        ledger.post(scene::resource(&bob, "/other"), Depth::Exact, 1);
        for index in 0..=MAX_WITHOUT_SITE {
            assert_eq!(ledger.0.len(), index + 1);
            ledger.post(scene::resource(&ann, &format!("/{index}")), Depth::Exact, 1000 - index as i64);
            ledger.fold(ann.principal());
        }
        let whole = &ledger.0[&scene::resource(&ann, "")];
        assert_eq!((ledger.0.len(), whole.depth(), whole.since), (2, Depth::Subtree, 1000 - MAX_WITHOUT_SITE as i64));
    }
}
