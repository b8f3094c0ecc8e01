//! Which Refs to refuse from a client that would not notice what they do.
//!
//! Each Ref is judged by what its own signer may read. For any other, the answer is that of a node without the rest.

use std::collections::{BTreeMap, HashMap, HashSet};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Resource, Visibility,
    blob::{Body, Change, Ref},
};

use crate::{
    Access, Error, Gate, Result, Subject, View,
    gate::Verdict,
    model::{BlobId, BlobRow, KeyId, ResourceId},
    sql::Sql,
};

/// The most accounts that sign the Refs of one request, each of which needs a view and a walk.
const MAX_SIGNERS: usize = 16;

/// Why a Ref is refused.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Objection {
    /// Its signer may not write at its resource.
    MayNotWrite(Principal),
    /// It is public, and would take the place of a private document.
    Supersedes,
    /// It is public, and its heads reach a Change that only members may read.
    PublishesHistory,
    /// A head that came with it is no Change of its genesis.
    ForeignHead(Cid),
}

impl Gate {
    /// The first Ref among some signed blobs that should not be stored, with its resource.
    #[doc(hidden)]
    pub fn vet(&self, blobs: &[(Cid, Blob)]) -> Result<Option<(Resource, Objection)>> {
        let mut refs: BTreeMap<Principal, Vec<(Millis, &Ref)>> = BTreeMap::new();
        let mut changes = HashMap::new();
        for (cid, blob) in blobs {
            match &blob.body {
                Body::Ref(to) => refs.entry(blob.signer).or_default().push((blob.ts, to)),
                Body::Change(change) => drop(changes.insert(*cid, change)),
                _ => {}
            }
        }
        if refs.len() > MAX_SIGNERS {
            return Err(Error::Request(format!("at most {MAX_SIGNERS} accounts may sign the Refs of one request")));
        }
        for (signer, refs) in refs {
            let view = self.view(&Subject::account(signer))?;
            let (mut seen, mut built_on) = (HashSet::new(), Vec::new());
            for (ts, to) in refs {
                let is_foreign = |head: &&Cid| {
                    changes.get(*head).is_some_and(|change| change.genesis.unwrap_or(**head) != to.genesis)
                };
                let objection = match to.heads.iter().find(is_foreign) {
                    Some(head) => Objection::ForeignHead(*head),
                    None if view.write_right(signer, &to.resource)?.is_none() => Objection::MayNotWrite(signer),
                    None if to.visibility == Visibility::Private => continue,
                    None if view.would_supersede_private(to, ts)? => Objection::Supersedes,
                    None => {
                        let known = view.readable_ancestors(signer, &to.heads, &changes, &mut seen)?;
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
}

impl View<'_> {
    fn with_rights_of(self, subject: &Subject) -> Result<Self> {
        let rights = crate::gate::Rights::of(&self.db, subject)?;
        Ok(self.with_rights(rights))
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
    fn readable_ancestors(
        &self,
        signer: Principal,
        heads: &[Cid],
        sent: &HashMap<Cid, &Change>,
        seen: &mut HashSet<Cid>,
    ) -> Result<Vec<Cid>> {
        let signer = KeyId::find(&self.db, &signer)?;
        let (mut pending, mut readable) = (heads.to_vec(), Vec::new());
        while let Some(cid) = pending.pop() {
            if !seen.insert(cid) {
                continue;
            }
            let held = BlobRow::find(&self.db, &cid)?.filter(|row| row.kind == Some(Kind::Change));
            match (held, sent.get(&cid)) {
                (Some(row), _) if self.verdict(&row)? != Verdict::Hidden => readable.push(cid),
                (_, Some(change)) => pending.extend(&change.deps),
                (Some(row), None) if row.signer == signer => {
                    let sql = "SELECT target FROM blob_links WHERE source = ?1 AND type = 'change/dep'
                               AND NOT EXISTS (SELECT 1 FROM blob_visibility WHERE blob = ?1)";
                    for dep in self.db.values::<BlobId>(sql, [row.id])? {
                        pending.push(dep.cid(&self.db)?);
                    }
                }
                _ => {}
            }
        }
        Ok(readable)
    }
}
