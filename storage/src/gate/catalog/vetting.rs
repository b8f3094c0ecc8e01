//! Which Refs to refuse from a client that would not notice what they do.
//!
//! Each Ref is judged by what its own signer may read. For any other, the answer is that of a node without the rest.

use std::collections::{BTreeMap, HashMap, HashSet};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource, Visibility,
    blob::{Body, Change, Profile, Ref},
};

use crate::{
    Access, Error, Gate, Result, Subject, View,
    gate::Verdict,
    model::{BlobId, BlobRow, KeyId, ResourceId},
    sql::Sql,
};

/// The most accounts that sign the Refs of one request, each of which needs a view and a walk.
const MAX_SIGNERS: usize = 16;
/// The most deps of Changes from earlier requests that are followed for one request. Nobody pays for that walk.
const MAX_EARLIER_DEPS: usize = 10_000;

/// Why a Ref or a Profile is refused.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Objection {
    /// Its signer may not write at its resource.
    MayNotWrite(Principal),
    /// It is another account's Profile, and its signer is not that account's agent.
    NoAgent(Principal),
    /// It is public, and would take the place of a private document.
    Supersedes,
    /// It is public, and its heads reach a Change that only members may read.
    PublishesHistory,
    /// A head that came with it, or that its signer may read, is no Change of its genesis.
    ForeignHead(Cid),
}

/// The way back from one request's Refs.
struct Walk<'a> {
    /// The Changes that came with them.
    sent: HashMap<Cid, &'a Change>,
    /// The Changes that one signer's Refs have led to.
    seen: HashSet<Cid>,
    /// How many deps of Changes from earlier requests it has followed.
    earlier: usize,
}

impl Gate {
    /// The first Ref or Profile among some signed blobs that should not be stored, with its resource.
    #[doc(hidden)]
    pub fn vet(&self, blobs: &[(Cid, Blob)]) -> Result<Option<(Resource, Objection)>> {
        let mut refs: BTreeMap<Principal, Vec<(Millis, &Ref)>> = BTreeMap::new();
        let mut changes = HashMap::new();
        for (cid, blob) in blobs {
            match &blob.body {
                Body::Ref(to) => refs.entry(blob.signer).or_default().push((blob.ts, to)),
                Body::Change(change) => drop(changes.insert(*cid, change)),
                Body::Profile(Profile { account: Some(account), .. }) if !self.speaks_for(blob.signer, *account)? => {
                    return Ok(Some((Resource::home(*account), Objection::NoAgent(blob.signer))));
                }
                _ => {}
            }
        }
        if refs.len() > MAX_SIGNERS {
            return Err(Error::Request(format!("at most {MAX_SIGNERS} accounts may sign the Refs of one request")));
        }
        let mut walk = Walk { sent: changes, seen: HashSet::new(), earlier: 0 };
        for (signer, refs) in refs {
            let view = self.view(&Subject::account(signer))?;
            let mut built_on = Vec::new();
            walk.seen.clear();
            for (ts, to) in refs {
                let objection = match view.foreign_head(to, &walk.sent)? {
                    Some(head) => Objection::ForeignHead(head),
                    None if view.write_right(signer, &to.resource)?.is_none() => Objection::MayNotWrite(signer),
                    None if to.visibility == Visibility::Private => continue,
                    None if view.would_supersede_private(to, ts)? => Objection::Supersedes,
                    None => {
                        let known = view.readable_ancestors(signer, &to.heads, &mut walk)?;
                        built_on.extend(known.into_iter().map(|cid| (cid, &to.resource)));
                        continue;
                    }
                };
                return Ok(Some((to.resource.clone(), objection)));
            }
            // What a peer may read has been published already, whether or not it is still live.
            let public = view.with_rights_of(&Subject::public())?;
            for (cid, resource) in built_on {
                if public.access(&cid)? == Access::Hidden {
                    return Ok(Some((resource.clone(), Objection::PublishesHistory)));
                }
            }
        }
        Ok(None)
    }

    /// Whether a key is an account, or its agent. Grants are public, so this needs no view.
    fn speaks_for(&self, signer: Principal, account: Principal) -> Result<bool> {
        let sql = "SELECT 1 FROM capabilities WHERE role = 'AGENT' AND repeat = 0 AND NOT revoked
                   AND delegate = (SELECT id FROM principals WHERE key = ?) AND issuer = (SELECT id FROM principals WHERE key = ?)";
        Ok(signer == account || self.0.database.snapshot()?.any(sql, (signer.as_bytes(), account.as_bytes()))?)
    }
}

impl View<'_> {
    fn with_rights_of(self, subject: &Subject) -> Result<Self> {
        let rights = crate::gate::Rights::of(&self.db, subject)?;
        Ok(self.with_rights(rights))
    }

    /// A head that would make a Ref invalid, as far as this view can tell.
    fn foreign_head(&self, to: &Ref, sent: &HashMap<Cid, &Change>) -> Result<Option<Cid>> {
        for head in &to.heads {
            let genesis = match (sent.get(head), BlobRow::find(&self.db, head)?) {
                (Some(change), _) => Some(change.genesis.unwrap_or(*head)),
                (None, Some(row)) if self.verdict(&row)? != Verdict::Hidden => {
                    row.genesis.map(|genesis| genesis.cid(&self.db)).transpose()?
                }
                _ => continue,
            };
            if genesis != Some(to.genesis) {
                return Ok(Some(*head));
            }
        }
        Ok(None)
    }

    fn would_supersede_private(&self, to: &Ref, ts: Millis) -> Result<bool> {
        let Some(resource) = ResourceId::find(&self.db, &to.resource)? else { return Ok(false) };
        let newest: Option<BlobId> = self.db.value(
            "SELECT ref FROM documents WHERE resource = ? AND private AND NOT deleted AND (generation, newest) < (?, ?)",
            (resource, to.generation, ts),
        )?;
        newest.map_or(Ok(false), |newest| Ok(self.verdict(&BlobRow::get(&self.db, newest)?)? != Verdict::Hidden))
    }

    /// The first Changes that this view may read on each way back from some heads. The way leads through the Changes
    /// that came with them, and through those that the signer sent earlier and that no Ref has reached.
    fn readable_ancestors(&self, signer: Principal, heads: &[Cid], walk: &mut Walk<'_>) -> Result<Vec<Cid>> {
        let signer = KeyId::find(&self.db, &signer)?;
        let (mut pending, mut readable) = (heads.to_vec(), Vec::new());
        while let Some(cid) = pending.pop() {
            if !walk.seen.insert(cid) {
                continue;
            }
            let held = BlobRow::find(&self.db, &cid)?.filter(|row| row.kind == Some(Kind::Change));
            match (held, walk.sent.get(&cid)) {
                (Some(row), _) if self.verdict(&row)? != Verdict::Hidden => readable.push(cid),
                (_, Some(change)) => pending.extend(&change.deps),
                (Some(row), None) if row.signer == signer => {
                    let sql = "SELECT target FROM blob_links WHERE source = ?1 AND type = 'change/dep'
                               AND NOT EXISTS (SELECT 1 FROM blob_visibility WHERE blob = ?1)";
                    for dep in self.db.values::<BlobId>(sql, [row.id])? {
                        pending.push(dep.cid(&self.db)?);
                        walk.earlier += 1;
                    }
                    if walk.earlier > MAX_EARLIER_DEPS {
                        return Err(Error::Request(
                            "the Changes that came earlier without a Ref have over 10,000 deps: \
                             send a Ref for part of them first"
                                .into(),
                        ));
                    }
                }
                _ => {}
            }
        }
        Ok(readable)
    }
}
