//! A local write, indexed in a transaction that is kept only if its author accepts what it would open.

use std::sync::Arc;

use scrim_proto::{Cid, Principal, Space};

use super::openings::{Comparison, Opening};
use crate::{
    Error, Operator, Outcome, Result, Verified, View,
    index::Tx,
    model::{KeyId, Set},
    sql::Sql,
};

/// Some blobs that one of the node's keys is about to store.
#[derive(Debug)]
pub struct Proposal {
    /// Who writes.
    pub signer: Principal,
    /// What it has signed, or some blocks of a file.
    pub blobs: Vec<Verified>,
    /// The roots of the files whose bytes came with the write. Like what is signed, they are meant for its readers.
    pub attached: Vec<Cid>,
}

/// What storing a [`Proposal`] does.
#[derive(Debug, Default)]
pub struct Effects {
    /// What becomes of each blob.
    pub outcomes: Vec<Outcome>,
    /// The other blobs that someone can read afterwards, and cannot now.
    pub openings: Vec<Opening>,
    /// The spaces that get another site, with its URL. It reads all that is private there.
    pub sites: Vec<(Space, String)>,
}

impl Operator {
    /// Stores a proposal as the operator's if `judge` accepts its effects, and otherwise leaves no trace of it.
    ///
    /// The writer is held throughout, so nothing can arrive between the judgement and the commit.
    #[doc(hidden)]
    pub fn propose<E>(
        &self,
        proposal: Proposal,
        judge: impl FnOnce(Effects) -> Result<(), E>,
    ) -> Result<Result<(), E>> {
        // What an exclusion's end opens is not this write's doing.
        self.end_expired_exclusions()?;
        let mut pending = Some((proposal, judge));
        let mut has_put_off = false;
        while pending.is_some() {
            // A record that is still to come may be what keeps a blob closed, so the index must have caught up.
            self.0.resume_members_work()?;
            let mut refusal = None;
            let stored = self.0.write(|tx| {
                let is_behind = tx.is_behind()?;
                let Some((proposal, judge)) = pending.take_if(|_| !is_behind) else { return Ok(()) };
                refusal = judge(self.try_out(tx, proposal)?).err();
                has_put_off = tx.has_put_off();
                if refusal.is_some() { Err(Error::Request("the write is rolled back".into())) } else { Ok(()) }
            });
            match refusal {
                Some(refusal) => return Ok(Err(refusal)),
                None => stored?,
            }
        }
        if has_put_off {
            self.0.resume_put_off()?;
        }
        Ok(Ok(()))
    }

    fn try_out(&self, tx: &mut Tx<'_>, Proposal { signer, blobs, attached }: Proposal) -> Result<Effects> {
        let core = &*self.0;
        let cids: Vec<Cid> = blobs.iter().map(|blob| blob.block().cid()).collect();
        let before = View::new(core, core.database.snapshot()?, Arc::default());
        let outcomes = tx.take_own(blobs, &core.workload)?;
        let after = View::new(core, core.database.uncommitted(tx.db)?, Arc::default());

        let mut sites = Vec::new();
        if tx.changes.rights {
            let of = |view: &View<'_>| view.db.rows::<(KeyId, String)>("SELECT space, url FROM sites", ());
            let earlier: Set<_> = of(&before)?.into_iter().collect();
            for (space, url) in of(&after)?.into_iter().filter(|site| !earlier.contains(site)) {
                sites.push((space.principal(&after.db)?, url));
            }
        }
        let openings = Comparison::new(before, after, &cids, &attached)?.openings(&tx.changes, signer)?;
        Ok(Effects { outcomes, openings, sites })
    }
}
