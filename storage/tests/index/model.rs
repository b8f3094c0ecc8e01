//! The design's rules, written as plainly as they can be: everything is worked out again until nothing changes.

mod rights;

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use scrim_proto::{
    Blob, Kind, Principal, Resource, Visibility,
    blob::{Body, Comment, Link, Ref},
    block::{DAG_CBOR, DAG_PB, RAW},
    dagpb,
};

pub(crate) use self::rights::Excluded;
use crate::scene::*;

#[derive(Default)]
pub(crate) struct Model {
    pub(crate) statuses: BTreeMap<Cid, Status>,
    held: BTreeMap<Cid, Bytes>,
    by_operator: BTreeSet<Cid>,
    approved: BTreeSet<Cid>,
    homes: Vec<Principal>,
    exclusions: Vec<Excluded>,
    pub(crate) signed: BTreeMap<Cid, Blob>,
    revoked: BTreeSet<Cid>,
    pub(crate) void: BTreeSet<Cid>,
    /// For each blob, the anchors whose records count on it.
    counting: BTreeMap<Cid, Vec<Cid>>,
    links: BTreeMap<Cid, Vec<Link>>,
    /// For each blob, the anchors whose records it has.
    pub(crate) anchors: BTreeMap<Cid, BTreeSet<Cid>>,
}

fn twin(cid: &Cid) -> Option<Cid> {
    [RAW, DAG_PB].contains(&cid.codec()).then(|| Cid::new_v1(RAW + DAG_PB - cid.codec(), *cid.hash()))
}

impl Model {
    /// Each block comes with whether the operator stored it.
    pub(crate) fn of(blocks: &[(Block, bool)], homes: &[Principal], approved: &[Cid]) -> Self {
        Self::excluding(blocks, homes, approved, &[])
    }

    pub(crate) fn excluding(
        blocks: &[(Block, bool)],
        homes: &[Principal],
        approved: &[Cid],
        exclusions: &[Excluded],
    ) -> Self {
        let mut model = Self {
            exclusions: exclusions.to_vec(),
            held: blocks.iter().map(|(block, _)| (block.cid(), block.data().clone())).collect(),
            by_operator: blocks.iter().filter(|(_, operator)| *operator).map(|(block, _)| block.cid()).collect(),
            approved: approved.iter().copied().collect(),
            homes: homes.to_vec(),
            ..Self::default()
        };
        model.statuses = model.held.keys().map(|cid| (*cid, Status::Waiting)).collect();
        while model.settle_one() {}
        model.anchors = model
            .signed
            .iter()
            .filter(|(_, blob)| blob.kind() != Kind::Change)
            .map(|(cid, _)| (*cid, [*cid].into()))
            .collect();
        model.revoked = model.find_revoked();
        model.void = model.anchors.keys().copied().filter(|anchor| model.find_void(anchor)).collect();
        while model.flow_once() {}
        model.counting = model.anchors.keys().map(|cid| (*cid, model.find_counting(cid))).collect();
        model
    }

    fn is_indexed(&self, cid: &Cid) -> bool {
        self.statuses.get(cid) == Some(&Status::Indexed)
    }

    fn settle_one(&mut self) -> bool {
        let borrowed = self.links.values().flatten().map(|link| link.target).find_map(|cid| {
            let data =
                self.held.get(&twin(&cid)?).filter(|_| cid.codec() == DAG_PB && !self.held.contains_key(&cid))?;
            dagpb::Node::decode(data.clone()).is_ok().then(|| (cid, data.clone()))
        });
        if let Some((cid, data)) = borrowed {
            self.held.insert(cid, data);
            self.statuses.insert(cid, Status::Waiting);
        }
        let mut waiting = self.statuses.iter().filter(|(_, status)| **status == Status::Waiting);
        let Some((cid, valid)) = waiting.find_map(|(cid, _)| Some((*cid, self.judge(cid)?))) else { return false };
        self.statuses.insert(cid, if valid { Status::Indexed } else { Status::Invalid });
        let data = self.held[&cid].clone();
        match cid.codec() {
            DAG_PB if valid => {
                _ = self.links.insert(cid, dagpb::Node::decode(data).unwrap().typed_links().unwrap().blobs)
            }
            DAG_CBOR if valid => {
                let blob = Blob::decode(&data).unwrap().unwrap();
                self.links.insert(cid, blob.links().unwrap().blobs);
                self.signed.insert(cid, blob);
            }
            _ => {}
        }
        true
    }

    /// Whether a blob is valid, or `None` while it waits.
    fn judge(&self, cid: &Cid) -> Option<bool> {
        let data = &self.held[cid];
        let blob = match cid.codec() {
            RAW => return Some(true),
            DAG_PB => return Some(dagpb::Node::decode(data.clone()).is_ok()),
            _ if data.windows(64).any(|window| window == [7; 64]) => return Some(false),
            _ => Blob::decode(data).unwrap().unwrap(),
        };
        let descend = |cids: &[Cid], from: Option<Cid>| {
            let genesis = |cid: &Cid| {
                if let Body::Change(change) = &self.signed[cid].body { change.genesis.or(Some(*cid)) } else { None }
            };
            cids.iter().all(|cid| self.is_indexed(cid)).then(|| cids.iter().all(|cid| genesis(cid) == from))
        };
        match &blob.body {
            Body::Change(change) => descend(&change.deps, change.genesis),
            Body::Ref(to) => {
                descend(&to.heads, Some(to.genesis)).filter(|_| self.was_ever_granted(blob.signer, &to.resource))
            }
            Body::Comment(comment) => comment.thread_root.is_none_or(|root| self.is_indexed(&root)).then_some(true),
            Body::Profile(profile) => profile
                .account
                .is_none_or(|account| account == blob.signer || self.agencies(blob.signer, account).next().is_some())
                .then_some(true),
            _ => Some(true),
        }
    }

    fn flow_once(&mut self) -> bool {
        let mut changed = false;
        for (source, links) in &self.links {
            for Link { kind, target } in links {
                let kind_of = |cid| self.signed.get(cid).map(Blob::kind);
                let flows = twin(target).is_some()
                    || matches!(
                        (kind_of(source), &**kind, kind_of(target)),
                        (Some(Kind::Ref), "ref/head", Some(Kind::Change))
                            | (Some(Kind::Change), "change/dep", Some(Kind::Change))
                    );
                if flows && self.is_indexed(target) {
                    for anchor in self.anchors.get(source).cloned().unwrap_or_default() {
                        changed |= self.anchors.entry(*target).or_default().insert(anchor);
                    }
                }
            }
        }
        changed
    }

    fn place(&self, anchor: &Cid) -> Resource {
        self.signed[anchor].resource().unwrap()
    }

    fn counting(&self, cid: &Cid) -> &[Cid] {
        self.counting.get(cid).map_or(&[], Vec::as_slice)
    }

    /// The Refs that are not void, each with its time.
    fn refs(&self) -> impl Iterator<Item = (&Cid, i64, &Ref)> {
        self.signed.iter().filter_map(|(cid, blob)| match &blob.body {
            Body::Ref(to) if !self.void.contains(cid) => Some((cid, blob.ts, to)),
            _ => None,
        })
    }

    /// The spaces that an anchor is private to; none if it is public.
    pub(crate) fn audience(&self, anchor: &Cid) -> Vec<Principal> {
        let blob = &self.signed[anchor];
        match &blob.body {
            Body::Ref(to) if to.visibility == Private => vec![to.resource.space()],
            Body::Comment(comment) if comment.visibility == Private => vec![comment.target.space(), blob.signer],
            _ => vec![],
        }
    }

    /// Whether a blob is public, and the spaces whose members may read it.
    pub(crate) fn visibility(&self, cid: &Cid) -> (bool, BTreeSet<Principal>) {
        let audiences: Vec<_> = self.counting(cid).iter().map(|anchor| self.audience(anchor)).collect();
        (audiences.iter().any(Vec::is_empty), audiences.into_iter().flatten().collect())
    }

    pub(crate) fn may_read(&self, account: Option<Principal>, cid: &Cid, on_web: bool) -> bool {
        self.counting(cid).iter().any(|anchor| {
            let place = self.place(anchor);
            let member = |space: &Principal| account.is_some_and(|account| self.is_member(account, *space, &place));
            match &self.audience(anchor)[..] {
                _ if self.is_hidden(account, &place) => false,
                [] => !on_web || self.is_live(anchor) || member(&place.space()),
                spaces => spaces.iter().any(member),
            }
        }) || self.revokes_one_for(account, cid)
    }

    /// Whether it is the revocation of a held grant that an account may read.
    fn revokes_one_for(&self, account: Option<Principal>, cid: &Cid) -> bool {
        let Some(Blob { signer, body: Body::Capability(revocation), .. }) = self.signed.get(cid) else { return false };
        let Some(named) = revocation.revokes() else { return false };
        self.revoked.iter().any(|grant| {
            self.signed[grant].signer == *signer
                && Blob::hashes_of_copies(&self.held[grant]).contains(named.hash())
                && !self.is_hidden(account, &self.place(grant))
        })
    }

    /// The generation of a document that is public and not deleted.
    fn live_generation(&self, resource: &Resource) -> Option<i64> {
        let refs: Vec<_> =
            self.refs().filter(|(.., to)| to.resource == *resource).map(|(_, ts, to)| (ts, to)).collect();
        let generation = refs.iter().map(|(_, to)| to.generation).max()?;
        let newest = |keep: &dyn Fn(Visibility, bool) -> bool| {
            refs.iter()
                .filter(|(_, to)| to.generation == generation && keep(to.visibility, to.is_tombstone()))
                .map(|(ts, _)| *ts)
                .max()
        };
        let private = newest(&|visibility, _| visibility == Private) >= newest(&|visibility, _| visibility == Public);
        let deleted = newest(&|_, tombstone| tombstone) > newest(&|_, tombstone| !tombstone);
        (!private && !deleted).then_some(generation)
    }

    /// The public Ref that decides what is at a resource.
    fn newest_public_ref(&self, resource: &Resource) -> Option<&Ref> {
        let refs = self.refs().filter(|(.., to)| to.resource == *resource);
        let newest =
            refs.max_by_key(|&(cid, ts, to)| (to.generation, ts, to.visibility == Private, !to.is_tombstone(), cid));
        newest.map(|(.., to)| to).filter(|to| to.visibility == Public)
    }

    fn is_on_a_live_document(&self, comment: &Comment) -> bool {
        let onward = |at: &&Ref| self.newest_public_ref(&at.redirect.as_ref().filter(|_| at.heads.is_empty())?.to);
        let way = std::iter::successors(self.newest_public_ref(&comment.target), onward);
        let Some(document) = way.take(17).find(|to| !to.heads.is_empty()) else { return false };
        let is_in_history = |anchor: &Cid| {
            matches!(&self.signed[anchor].body, Body::Ref(to) if to.visibility == Public && !self.void.contains(anchor)
                && (&to.resource, to.generation, to.genesis) == (&document.resource, document.generation, document.genesis))
        };
        comment.version.iter().all(|cid| {
            self.signed.get(cid).is_some_and(|blob| blob.kind() == Kind::Change)
                && self.anchors.get(cid).is_some_and(|anchors| anchors.iter().any(is_in_history))
        })
    }

    fn is_live(&self, anchor: &Cid) -> bool {
        let blob = &self.signed[anchor];
        let record = |cid: &Cid| (self.signed[cid].signer, self.signed[cid].record_id(&self.held[cid]));
        match &blob.body {
            Body::Ref(to) => self.live_generation(&to.resource) == Some(to.generation),
            Body::Comment(comment) => {
                let versions = self.signed.iter().filter_map(|(cid, other)| match &other.body {
                    Body::Comment(version)
                        if version.visibility == Public
                            && !self.void.contains(cid)
                            && record(cid) == record(anchor) =>
                    {
                        Some((other.ts, version.body.is_empty()))
                    }
                    _ => None,
                });
                self.is_on_a_live_document(comment) && versions.max().is_some_and(|(_, deleted)| !deleted)
            }
            _ => true,
        }
    }
}
