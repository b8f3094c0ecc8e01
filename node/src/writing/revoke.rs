//! Ends a membership, and keeps the member's work.
//!
//! A revoked grant never gave anything, so every Ref that rested on it becomes void. Those that matter are therefore
//! signed again first, by the key that revokes, and go to the site ahead of the revocation.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures::future::{join_all, try_join_all};
use scrim_proto::{
    Blob, Cid, Millis, Principal, Resource, Space,
    blob::{Body, Capability, Ref, Role},
};
use scrim_storage::{Bequest, Depth, Fate, now};

use super::{
    author::Author,
    commit::{Committer, PendingWrite, store_unchecked},
};
use crate::{
    error::{Error, Result},
    tasks::blocking,
};

/// How many Refs are signed again in one transaction, so that the writer is never held for long.
const BATCH: usize = 250;
/// The most spaces of others whose sites hear of a device's revocation. Anyone can make a key a writer.
const MAX_OTHER_SPACES: usize = 64;

/// How long the first sync may take. The member may have named the site, and must not be able to put its end off.
const PATIENCE: Duration = Duration::from_secs(120);
/// What arrives now is not kept then, so the sync only looks for grants.
const PATIENCE_AFTER_THEFT: Duration = Duration::from_secs(15);

/// What ending a membership does.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revocation {
    /// The grants that become void.
    pub revoked: Vec<Cid>,
    /// The documents in which the account's work is signed again, and so stays.
    pub kept: Vec<Resource>,
    /// The account's Refs that stay void. Each document falls back to its last version that does not.
    pub dropped: Vec<DroppedRef>,
    /// The spaces whose site the account named. They have none afterwards, until a member names one.
    pub siteless: Vec<Space>,
    /// The sites that the account moved a space away from. Each still holds the space, so it gets the revocation too.
    pub displaced_sites: BTreeMap<Space, String>,
    /// The spaces whose site could not be synced with first, and why. Work that only the site has is not kept.
    pub unsynced: BTreeMap<Space, String>,
    /// The spaces whose site does not have the revocation yet, and why. It waits in the outbox.
    pub undelivered: BTreeMap<Space, String>,
}

/// A former member's Ref that is not signed again.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DroppedRef {
    /// Its document.
    pub resource: Resource,
    /// The Ref.
    pub cid: Cid,
    /// The blob that signing it might open. Without one, it came after the given time, or it `freezes`.
    pub opens: Option<Cid>,
    /// Whether its generation or a Change's time is so high that nobody could change the document again.
    pub freezes: bool,
}

struct Plan {
    revocation: Revocation,
    /// Every space that the grants reach, with the Refs to sign again there.
    spaces: BTreeMap<Space, Vec<Bequest>>,
}

impl Author {
    /// What [`Author::revoke`] would do now. It syncs with the site, and signs nothing.
    pub async fn revocation(&self, account: Principal, held_by: Option<Millis>) -> Result<Revocation> {
        Ok(self.plan_revocation(account, held_by).await?.revocation)
    }

    /// Voids this key's grants to an account, for good, and delivers that to the sites that they reach.
    ///
    /// It first syncs with each site, and signs the account's work again, unless that would open something. For a
    /// stolen key, `held_by` keeps only what this node already held at that time. A site that is out of reach is no
    /// error: the revocation holds here, and waits in the outbox.
    pub async fn revoke(&self, account: Principal, held_by: Option<Millis>) -> Result<Revocation> {
        let Plan { mut revocation, spaces } = self.plan_revocation(account, held_by).await?;
        let (outbox, syncer) = (&self.parts.outbox, &self.parts.syncer);
        let reached: Vec<Space> = spaces.keys().copied().collect();
        for (space, bequests) in spaces.into_iter().filter(|(_, bequests)| !bequests.is_empty()) {
            let sign = self.typed();
            let sign = sign.with_committer(move |committer| sign_again(committer, &bequests, Run::ForReal));
            let late = outbox.posting(&Resource::home(space), Depth::Subtree, sign).await?;
            revocation.kept.retain(|resource| late.iter().all(|dropped| dropped.resource != *resource));
            revocation.dropped.extend(late);
        }

        let sign =
            |grant| Blob::sign(&self.key, now(), Body::Capability(Capability::revocation(self.account(), grant)));
        let blocks = revocation.revoked.iter().map(sign).collect::<Result<Vec<_>, _>>().map_err(Error::request)?;
        // A site that lacks a grant gets it too, so that it cannot come there alone later.
        let owed: Vec<Cid> = blocks.iter().map(|block| block.cid()).chain(revocation.revoked.clone()).collect();
        // The outbox finds neither a site that ends with the grants, nor one that the account has displaced.
        let mut former_sites = Vec::from_iter(revocation.displaced_sites.clone());
        for &space in &revocation.siteless {
            former_sites.extend(syncer.site_url(space).await?.map(|url| (space, url)));
        }
        // They are listed before they are stored as well as after, so that neither a crash nor a delivery can come between.
        let list = || try_join_all(reached.iter().map(|&space| outbox.owe(space, &owed)).collect::<Vec<_>>());
        list().await?;
        let operator = self.parts.operator.clone();
        blocking(move || store_unchecked(&operator, blocks)).await?;
        list().await?;

        let mut failures =
            join_all(reached.into_iter().map(|space| async move { (space, outbox.deliver_to(space).await) })).await;
        for (space, url) in former_sites {
            let told = match syncer.call_url(&url).await {
                Ok(Some(site)) => syncer.send_blobs(&site, &Resource::home(space), owed.clone()).await,
                other => other.map(drop),
            };
            failures.push((space, told.map_err(|error| Error::Request(format!("{url}: {error}")))));
            // Where the account's move is not kept, the site is the earlier one again.
            if syncer.site_url(space).await?.is_some() {
                revocation.siteless.retain(|other| *other != space);
                revocation.displaced_sites.remove(&space);
            }
        }
        revocation.undelivered = causes(failures);
        Ok(revocation)
    }

    async fn plan_revocation(&self, account: Principal, held_by: Option<Millis>) -> Result<Plan> {
        let (issuer, syncer) = (self.account(), &self.parts.syncer);
        let patience = if held_by.is_some() { PATIENCE_AFTER_THEFT } else { PATIENCE };
        // The grant may have been made on another device.
        let mut synced = vec![(issuer, syncer.catch_up(issuer, patience).await)];
        let operator = self.parts.operator.clone();
        let mut grants = blocking(move || operator.grants(issuer)).await?;
        grants.retain(|grant| grant.issuer == issuer && grant.delegate == account && grant.revocations.is_empty());
        if grants.is_empty() {
            return Err(Error::NoGrant { issuer, account });
        }

        // An agent acts wherever its issuer is a writer.
        let operator = self.parts.operator.clone();
        let others = match grants.iter().any(|grant| grant.role == Role::Agent) {
            true => blocking(move || operator.spaces_of(issuer, MAX_OTHER_SPACES)).await?,
            false => Vec::new(),
        };
        synced.extend(
            join_all(others.iter().map(|&space| async move { (space, syncer.catch_up(space, patience).await) })).await,
        );
        let mut spaces: BTreeMap<_, _> = synced.iter().map(|(space, _)| (*space, Vec::new())).collect();

        let revoked: Vec<Cid> = grants.iter().map(|grant| grant.cid).collect();
        let (operator, voided) = (self.parts.operator.clone(), revoked.clone());
        let handover = blocking(move || operator.handover(&voided, issuer, held_by)).await?;
        let keeping: Vec<Bequest> =
            handover.refs.iter().filter(|bequest| bequest.fate == Fate::Keep).cloned().collect();
        let opening = self.typed().with_committer(move |committer| sign_again(committer, &keeping, Run::Dry)).await?;
        // An older Ref must not take the place of one that is dropped, since that may be what made the document private.
        let opening: BTreeMap<Resource, Cid> =
            opening.into_iter().filter_map(|dropped| Some((dropped.resource, dropped.opens?))).collect();
        let mut kept = BTreeSet::new();
        let mut dropped = Vec::new();
        for bequest in handover.refs {
            let resource = bequest.reference.resource.clone();
            let opens = opening.get(&resource).filter(|_| bequest.fate == Fate::Keep);
            match opens.map_or(bequest.fate, |&blob| Fate::Opens(blob)) {
                Fate::Keep => {
                    spaces.entry(resource.space()).or_default().push(bequest);
                    kept.insert(resource);
                }
                fate => {
                    let opens = if let Fate::Opens(blob) = fate { Some(blob) } else { None };
                    dropped.push(DroppedRef { resource, cid: bequest.cid, opens, freezes: fate == Fate::Freezes });
                }
            }
        }
        let revocation = Revocation {
            revoked,
            kept: kept.into_iter().collect(),
            dropped,
            siteless: handover.sites,
            displaced_sites: handover.displaced_sites,
            unsynced: causes(synced),
            undelivered: BTreeMap::new(),
        };
        Ok(Plan { revocation, spaces })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Run {
    Dry,
    ForReal,
}

/// Signs Refs again, and returns those that it leaves void because the check finds that they would open something.
///
/// The handover has left out what might open on the space's other nodes. Nobody is asked: no consent opens anything here.
fn sign_again(committer: &Committer, bequests: &[Bequest], run: Run) -> Result<Vec<DroppedRef>> {
    let mut dropped = Vec::new();
    for batch in bequests.chunks(BATCH) {
        if opened_by(committer, batch, run)?.is_none() {
            continue;
        }
        for document in batch.chunk_by(|one, other| one.reference.resource == other.reference.resource) {
            let Some(blob) = opened_by(committer, document, run)? else { continue };
            dropped.extend(document.iter().map(|Bequest { reference, cid, .. }| DroppedRef {
                resource: reference.resource.clone(),
                cid: *cid,
                opens: Some(blob),
                freezes: false,
            }));
        }
    }
    Ok(dropped)
}

/// Signs some Refs again in one transaction, unless that would open a blob, which it returns.
fn opened_by(committer: &Committer, bequests: &[Bequest], run: Run) -> Result<Option<Cid>> {
    let plan = |write: &mut PendingWrite<'_>| {
        bequests.iter().try_for_each(|Bequest { reference, ts, .. }| {
            let capability = write.capability(&reference.resource)?;
            write.sign(*ts, Body::Ref(Ref { capability, ..reference.clone() })).map(drop)
        })
    };
    let judged = committer.commit_if(plan, |_, effects| {
        let moves_a_site = bequests.first().filter(|_| !effects.sites.is_empty()).map(|bequest| bequest.cid);
        match effects.openings.first().map(|opening| opening.blob).or(moves_a_site) {
            None if run == Run::ForReal => Ok(()),
            opened => Err(opened),
        }
    })?;
    Ok(judged.err().flatten())
}

fn causes(results: Vec<(Space, Result<()>)>) -> BTreeMap<Space, String> {
    // Of a space's failures, the first is the one that stays.
    results.into_iter().rev().filter_map(|(space, result)| Some((space, result.err()?.to_string()))).collect()
}
