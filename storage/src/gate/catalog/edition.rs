//! A document at one version, with its history.

use std::collections::{BTreeMap, HashMap, HashSet};

use scrim_proto::{
    Blob, Cid, Millis, Principal, Resource,
    blob::{Body, Change, Ipld, Op},
    clients::{AnnotationKeys, annotation_keys, weight},
    document::Document,
};

use crate::{DocumentState, Result, View, gate::History, model::ResourceId};

/// What a Change takes in memory besides its content, and what each move of a block does.
const CHANGE_OVERHEAD: usize = 256;
const MOVE_OVERHEAD: usize = 256;
/// An edition is not shaped for a client, so it takes this much less than its Changes' [`weight`].
const UNSHAPED: usize = 4;

/// One Change of a document.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangeInfo {
    /// Its blob.
    pub cid: Cid,
    /// Who signed it.
    pub author: Principal,
    /// When, by its author's account.
    pub ts: Millis,
    /// The Changes that it follows.
    pub deps: Vec<Cid>,
    /// One more than its deepest dep.
    pub depth: u64,
}

/// A document at one version, with the Changes that made it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Edition {
    /// Where it is written.
    pub resource: Resource,
    /// Its content, heads and authors.
    pub state: DocumentState,
    /// Every Change that its heads reach and no other, newest first: by depth, then by time.
    pub changes: Vec<ChangeInfo>,
    /// The time of its first Change that has one. A home document's genesis has none.
    pub created: Millis,
    revisions: HashMap<String, Cid>,
    annotation_keys: AnnotationKeys,
    /// About how many bytes it takes.
    pub(super) weight: usize,
}

impl Edition {
    /// The Change that last wrote a block.
    pub fn revision(&self, block: &str) -> Option<Cid> {
        self.revisions.get(block).copied()
    }

    /// About how many bytes it takes.
    #[doc(hidden)]
    pub fn weight(&self) -> usize {
        self.weight
    }

    /// For each of a block's annotations, its further keys, such as a colour. It is empty if none has any.
    pub fn annotation_keys(&self, block: &str) -> &[BTreeMap<String, Ipld>] {
        self.annotation_keys.get(block).map_or(&[], Vec::as_slice)
    }
}

/// A version that a new Change can follow.
#[derive(Debug, Default)]
pub struct Base {
    /// Its content.
    pub content: Document,
    /// The next Change's genesis, deps and depth.
    pub next: Change,
    /// The time of its latest Change.
    pub latest: Millis,
}

fn change_of(blob: &Blob) -> Option<&Change> {
    if let Body::Change(change) = &blob.body { Some(change) } else { None }
}

impl View<'_> {
    /// The latest version at a resource, unless it is deleted.
    pub(super) fn make_edition(&self, resource: ResourceId) -> Result<Option<Edition>> {
        let Some(state) = self.document_at(resource)?.filter(|state| !state.deleted) else { return Ok(None) };
        let Some(history) = self.history(state.heads.iter().copied().collect(), Vec::new())? else { return Ok(None) };
        self.edition_of(resource.resource(&self.db)?, state, history.changes).map(Some)
    }

    /// An earlier version of a document, if its history has all these heads.
    pub fn earlier_edition(&self, latest: &Edition, heads: &[Cid]) -> Result<Option<Edition>> {
        let known: HashSet<Cid> = latest.changes.iter().map(|change| change.cid).collect();
        if heads.is_empty() || !heads.iter().all(|head| known.contains(head)) {
            return Ok(None);
        }
        let Some(History { changes, heads }) = self.history(heads.iter().copied().collect(), Vec::new())? else {
            return Ok(None);
        };
        let blobs = || changes.iter().map(|(_, blob)| blob);
        let state = DocumentState {
            content: Document::replay(changes.clone()),
            heads,
            depth: blobs().filter_map(change_of).map(|change| change.depth).max().unwrap_or(0),
            updated: blobs().map(|blob| blob.ts).max().unwrap_or(0),
            authors: blobs().map(|blob| blob.signer).collect(),
            redirect: None,
            ..latest.state
        };
        self.edition_of(latest.resource.clone(), state, changes).map(Some)
    }

    fn edition_of(&self, resource: Resource, state: DocumentState, mut changes: Vec<(Cid, Blob)>) -> Result<Edition> {
        changes.sort_unstable_by_key(|(cid, blob)| (blob.ts, *cid));
        let mut edition = Edition {
            resource,
            state,
            changes: Vec::new(),
            created: changes.iter().map(|(_, blob)| blob.ts).find(|&ts| ts > 0).unwrap_or(0),
            revisions: HashMap::new(),
            annotation_keys: AnnotationKeys::new(),
            weight: 0,
        };
        for (cid, Blob { signer, ts, body }) in changes {
            let Body::Change(Change { deps, depth, ops, .. }) = body else { continue };
            let data = self.read(&[cid])?.pop().flatten().unwrap_or_default();
            edition.weight += CHANGE_OVERHEAD + data.len() + weight(&data) / UNSHAPED;
            let mut has_annotations = false;
            for op in ops {
                match op {
                    Op::ReplaceBlock(block) => {
                        has_annotations |= !block.annotations.is_empty();
                        edition.annotation_keys.remove(&block.id);
                        edition.revisions.insert(block.id, cid);
                    }
                    Op::MoveBlocks { blocks, .. } | Op::DeleteBlocks { blocks } => {
                        edition.weight += MOVE_OVERHEAD * blocks.len();
                    }
                    _ => {}
                }
            }
            if has_annotations {
                edition.annotation_keys.extend(annotation_keys(&data));
            }
            edition.changes.push(ChangeInfo { cid, author: signer, ts, deps, depth });
        }
        edition.changes.sort_unstable_by_key(|change| std::cmp::Reverse((change.depth, change.ts, change.cid)));
        Ok(edition)
    }

    /// The version at some heads, if they are Changes of one document and the subject may read all that they reach.
    #[doc(hidden)]
    pub fn base(&self, heads: &[Cid]) -> Result<Option<Base>> {
        let Some(History { changes, heads }) = self.history(heads.iter().copied().collect(), Vec::new())? else {
            return Ok(None);
        };
        let mut base = Base { next: Change { deps: heads, ..Change::default() }, ..Base::default() };
        for (cid, blob) in &changes {
            let Some(change) = change_of(blob) else { return Ok(None) };
            let genesis = change.genesis.unwrap_or(*cid);
            if *base.next.genesis.get_or_insert(genesis) != genesis {
                return Ok(None);
            }
            base.next.depth = base.next.depth.max(change.depth.saturating_add(1));
            base.latest = base.latest.max(blob.ts);
        }
        Ok(Some(Base { content: Document::replay(changes), ..base }))
    }
}
