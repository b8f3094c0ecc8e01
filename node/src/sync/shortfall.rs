//! Why a pull may have been given only the public blobs.

use std::fmt;

use scrim_proto::{Principal, Resource};
use scrim_storage::{Depth, Scope, Subject};

use super::syncer::Syncer;
use crate::{error::Result, p2p::Caller, tasks::blocking};

/// Why a peer may have kept private blobs back. It never says whether it has any.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shortfall {
    /// The node holds no key of a member of the space.
    NoMember,
    /// The peer is not the space's site and was not named for the space, so it was shown no account.
    NotProved,
    /// This account is a member at a path that does not cover all that was pulled.
    OutsidePath(Principal),
    /// This account is only an agent, and the peer is not Scrim: Seed's daemon gives private blobs to writers alone.
    Agent(Principal),
}

impl Shortfall {
    /// A word for scripts.
    pub fn code(self) -> &'static str {
        match self {
            Self::NoMember => "no_member",
            Self::NotProved => "not_proved",
            Self::OutsidePath(_) => "outside_path",
            Self::Agent(_) => "agent",
        }
    }
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoMember => {
                f.write_str("this node has no key of a member of the space, so it got only what is public")
            }
            Self::NotProved => {
                f.write_str("the peer is not this space's site, so it was shown no account and sent nothing private")
            }
            Self::OutsidePath(account) => {
                write!(f, "{account} is a member only at a path, so elsewhere it may have got only what is public")
            }
            Self::Agent(account) => {
                write!(
                    f,
                    "{account} is only an agent, and a peer that runs Seed's daemon gives an agent nothing private"
                )
            }
        }
    }
}

impl Syncer {
    /// `members` are the node's accounts that are members of the resource's space.
    pub(super) async fn shortfall(
        &self,
        caller: &Caller,
        resource: &Resource,
        members: &[Principal],
    ) -> Result<Option<Shortfall>> {
        let space = resource.space();
        let shown: Vec<Principal> =
            members.iter().copied().filter(|member| caller.peer.shown.lock().contains(member)).collect();
        if shown.contains(&space) {
            return Ok(None);
        }
        let mut covering = Vec::new();
        for &account in &shown {
            let at = resource.clone();
            if self.serving.reader.view(Subject::account(account), move |view| view.is_member_at(&at)).await? {
                covering.push(account);
            }
        }
        let shortfall = match (members.first(), shown.first(), covering.first()) {
            (None, ..) => Shortfall::NoMember,
            (_, None, _) => Shortfall::NotProved,
            (_, Some(&account), None) => Shortfall::OutsidePath(account),
            (.., Some(&account)) => {
                let operator = self.operator.clone();
                let writers = move || {
                    shown
                        .iter()
                        .map(|&account| operator.is_direct_writer(space, account))
                        .collect::<Result<Vec<_>, _>>()
                };
                // Only Scrim sends notices, and Scrim serves agents.
                let scope = Scope::of(resource.clone(), Depth::Exact);
                if blocking(writers).await?.contains(&true) || caller.watch(&scope).await.is_some() {
                    return Ok(None);
                }
                Shortfall::Agent(account)
            }
        };
        // A site needs no account.
        let is_site = self.resolver.is_site(space, self.serving.peer_id, false).await?;
        Ok((!is_site).then_some(shortfall))
    }
}
