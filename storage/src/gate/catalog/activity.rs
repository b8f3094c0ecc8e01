//! What has happened, newest first, by the signers' own clocks.

use std::{
    collections::{BTreeSet, HashMap, hash_map::Entry},
    hash::Hash,
};

use scrim_proto::{Cid, Kind, Millis, Principal, Resource, blob::Body, block::parse_cid};

use super::{CommentHead, ContactState, GrantState, RecordId, unless_masked};
use crate::{
    CommentState, Concealed, Depth, Error, Filter, Paging, Result, View,
    model::{BlobId, BlobRow, KeyId, Place, Set, select_blobs},
};

/// A page ends early once its comments and versions take about this much memory.
const MAX_PAGE_WEIGHT: usize = 16 << 20;
const HEAD_WEIGHT: usize = 256;

/// Which events to list.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ActivityFilter {
    /// If there are any, only those that one of these signed.
    pub authors: BTreeSet<Principal>,
    /// If set, only those at this resource, or below it.
    pub within: Option<Filter>,
}

/// What an event is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum EventKind {
    /// A Ref gave a document these heads.
    Update(Vec<Cid>),
    /// A comment was written, or last edited.
    Comment(CommentState),
    /// A grant was made that still holds.
    Grant(GrantState),
    /// A contact was written, or last edited.
    Contact(ContactState),
}

/// Something that was signed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Event {
    /// Its blob.
    pub cid: Cid,
    /// Where it belongs.
    pub resource: Resource,
    /// Who signed it.
    pub author: Principal,
    /// When.
    pub ts: Millis,
    /// What it is.
    pub kind: EventKind,
}

/// One page of events.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Activity {
    /// The events, newest first.
    pub events: Vec<Event>,
    /// The token of the next page, if there is one. It is the time and the CID of this page's last event.
    pub next: Option<String>,
}

/// What has been looked up for one page, so that many events about one thing cost no more than one.
#[derive(Default)]
struct Met {
    /// Whether the subject is shown a document there.
    documents: HashMap<Resource, bool>,
    /// Each comment's latest version.
    comments: HashMap<RecordId, Option<BlobId>>,
    /// Each account's current contacts.
    contacts: HashMap<Principal, HashMap<Cid, ContactState>>,
    weight: usize,
}

/// The value of a key, which is worked out the first time.
fn once<K: Eq + Hash, V>(known: &mut HashMap<K, V>, key: K, make: impl FnOnce() -> Result<V>) -> Result<&mut V> {
    Ok(match known.entry(key) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(unknown) => unknown.insert(make()?),
    })
}

fn position(token: &str) -> Result<(Millis, Vec<u8>)> {
    let parts = token.split_once('.').and_then(|(ts, cid)| Some((ts.parse().ok()?, parse_cid(cid).ok()?)));
    let position = parts.map(|(ts, cid)| (ts, cid.hash().to_bytes()));
    position.ok_or_else(|| Error::Request("the page is not a token that this node gave: start without it".into()))
}

impl View<'_> {
    /// The updates, comments, grants and contacts that the subject may read.
    ///
    /// An event is an author and a time, so if the paging conceals either, only a member at its resource gets it.
    pub fn activity(&self, filter: &ActivityFilter, paging: &Paging) -> Result<Activity> {
        if !(1..=Paging::MAX_LIMIT).contains(&paging.limit) {
            return Err(Error::Request(format!("the limit must be from 1 to {}", Paging::MAX_LIMIT)));
        }
        let (before, hash) = paging.page.as_deref().map(position).transpose()?.unwrap_or((Millis::MAX, vec![0xff]));
        let signers = filter.authors.iter().filter_map(|author| KeyId::find(&self.db, author).transpose());
        let signers = signers.collect::<Result<Set<_>>>()?;
        let (top, depth) = match &filter.within {
            Some(Filter { resource, depth }) => match Place::find(&self.db, &self.to_read(resource)?)? {
                Some(top) => (Some(top), *depth),
                None => return Ok(Activity::default()),
            },
            None => (None, Depth::Subtree),
        };
        let mut candidates = self.db.prepare_cached(&format!(
            "{}, r.space, r.path FROM resources r CROSS JOIN blobs b ON b.resource = r.id
             WHERE {} AND b.type != 'Profile' AND (b.ts, b.multihash) < (?3, ?4) ORDER BY b.ts DESC, b.multihash DESC",
            select_blobs!(""),
            if top.is_some() { "r.space = ?1 AND r.path >= ?2 AND r.path < ?2 || '0'" } else { "1" },
        ))?;
        let (space, path) = top.as_ref().map(|top| (top.space, &top.path)).unzip();
        let mut candidates = candidates.query((space, path, before, hash))?;
        let mut activity = Activity::default();
        let mut met = Met::default();
        while let Some(candidate) = candidates.next()? {
            let row = BlobRow::try_from(candidate)?;
            let place = Place { space: candidate.get(BlobRow::COLUMNS)?, path: candidate.get(BlobRow::COLUMNS + 1)? };
            let wanted = (filter.authors.is_empty() || row.signer.is_some_and(|signer| signers.contains(&signer)))
                && top.as_ref().is_none_or(|top| depth.covers(&top.path, &place.path))
                && (paging.concealed == Concealed::default() || self.rights.reads_private_at(&place));
            let Some(event) = (if wanted { self.event(&row, &mut met)? } else { None }) else { continue };
            if activity.events.len() == paging.limit || met.weight > MAX_PAGE_WEIGHT && !activity.events.is_empty() {
                activity.next = activity.events.last().map(|last| format!("{}.{}", last.ts, last.cid));
                break;
            }
            activity.events.push(event);
        }
        Ok(activity)
    }

    /// A comment's event, if this version is its latest, and is no deletion.
    fn comment_event(&self, head: CommentHead, met: &mut Met) -> Result<Option<Event>> {
        let latest = || Ok(self.latest_version(&head.record)?.map(|latest| latest.id));
        if head.deleted || *once(&mut met.comments, head.record.clone(), latest)? != Some(head.row.id) {
            return Ok(None);
        }
        let Some(weight) = self.listed_weight(&head)? else { return Ok(None) };
        met.weight += weight;
        let comment = self.content_of(head)?;
        let CommentState { cid, author, ts, .. } = comment;
        Ok(Some(Event { cid, resource: comment.content.target.clone(), author, ts, kind: EventKind::Comment(comment) }))
    }

    fn event(&self, row: &BlobRow, met: &mut Met) -> Result<Option<Event>> {
        if row.kind == Some(Kind::Comment) {
            return self.head_of(*row)?.map_or(Ok(None), |head| self.comment_event(head, met));
        }
        let Some((cid, blob)) = self.open_blob(row)? else { return Ok(None) };
        let Some(resource) = blob.resource() else { return Ok(None) };
        let kind = match blob.body {
            // A readable Ref can name Changes that are not. It is then no update of anything that the subject knows.
            Body::Ref(to) if !to.heads.is_empty() && !self.readable(&to.heads)?.contains(&false) => {
                let is_shown = || Ok(unless_masked(self.shown_at(&resource))?.is_some());
                let heads = once(&mut met.documents, resource.clone(), is_shown)?.then_some(to.heads);
                met.weight += heads.as_ref().map_or(0, |heads| HEAD_WEIGHT * heads.len());
                heads.map(EventKind::Update)
            }
            Body::Capability(_) => self.grant_in_force(row)?.map(EventKind::Grant),
            Body::Contact(_) => {
                let by_cid = |contact: ContactState| (contact.cid, contact);
                let current = || Ok(self.contacts(resource.space())?.into_iter().map(by_cid).collect());
                once(&mut met.contacts, resource.space(), current)?.remove(&cid).map(EventKind::Contact)
            }
            _ => None,
        };
        Ok(kind.map(|kind| Event { cid, resource, author: blob.signer, ts: blob.ts, kind }))
    }
}
