//! What a write would show to those who cannot read it now.
//!
//! A member's record opens all that it reaches, whoever wrote the links on the way. So each write is checked by
//! where its records would flow, and not by the visibility that the document seems to have.

use std::collections::BTreeSet;

use scrim_proto::{
    Cid, Kind, Visibility,
    blob::{Content, named},
};
use scrim_storage::{Access, Subject, Unread};

use super::{
    commit::PendingWrite,
    draft::{Text, links},
};
use crate::{
    error::{Error, Result},
    exposure::Exposure,
};

/// Refuses a write that has exposures, unless they are agreed to.
pub(super) fn require_consent(exposures: &[Exposure], confirmed: bool) -> Result<()> {
    if confirmed || exposures.is_empty() {
        return Ok(());
    }
    Err(Error::NeedsConsent(exposures.to_vec()))
}

impl PendingWrite<'_> {
    /// Whether a Ref on these heads would open something to the public.
    /// It fails if the Ref would open something to its own signer.
    pub(super) fn exposes_history(&self, heads: &[Cid], visibility: Visibility) -> Result<bool> {
        self.require_own(heads)?;
        let withheld = || self.operator.unread_from(heads, &Subject::public()).map(|unread| unread.withheld.is_some());
        Ok(visibility == Visibility::Public && withheld()?)
    }

    /// What the links of a text would open to the public, less those that `before` has.
    /// It fails if one would open something to its own signer.
    pub(super) fn link_exposures(
        &self,
        text: &Text,
        before: &[Content],
        visibility: Visibility,
    ) -> Result<Vec<Exposure>> {
        let cids = |blocks| links(blocks).flat_map(|link| named(link).cids).collect::<BTreeSet<Cid>>();
        let new = &(&cids(&text.blocks) - &cids(before)) - &text.attached;
        let (files, signed): (Vec<Cid>, Vec<Cid>) =
            new.iter().partition(|cid| matches!(Kind::of_codec(cid.codec()), Some(Kind::Raw | Kind::DagPB)));
        self.require_own(&files)?;
        let mut exposures = Vec::new();
        if visibility == Visibility::Public {
            for file in files {
                let Unread { withheld, unknown, .. } = self.operator.unread_from(&[file], &Subject::public())?;
                exposures.extend(
                    withheld.map(|_| Exposure::PrivateFile(file)).or(unknown.map(|_| Exposure::UnknownFile(file))),
                );
            }
            for cid in signed {
                if self.view.access(&cid)? != Access::Hidden && !self.are_public(&[cid])? {
                    exposures.push(Exposure::Citation(cid));
                }
            }
        }
        Ok(exposures)
    }

    pub(super) fn are_public(&self, cids: &[Cid]) -> Result<bool> {
        let public = self.gate.view(&Subject::public())?;
        cids.iter().try_fold(true, |all, cid| Ok(all && public.access(cid)? != Access::Hidden))
    }

    /// The keys of one node all have a member's standing, so the link guard does not keep them from each other.
    fn require_own(&self, roots: &[Cid]) -> Result<()> {
        match self.operator.unread_from(roots, &Subject::account(self.account))?.withheld {
            Some(cid) => Err(Error::Request(format!("this would link to {cid}, which {} may not read", self.account))),
            None => Ok(()),
        }
    }
}
