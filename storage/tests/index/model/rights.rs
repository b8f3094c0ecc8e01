//! Rules 5, 6 and 10: who may write where, and what that makes of each anchor.

use std::collections::BTreeSet;

use scrim_proto::{
    Blob, Principal, Resource,
    blob::{Body, Capability, Ipld, Op},
};
use scrim_storage::Standing;

use super::Model;
use crate::scene::*;

/// An account's exclusion.
#[derive(Clone)]
pub(crate) struct Excluded {
    pub(crate) account: Principal,
    pub(crate) resource: Resource,
    pub(crate) kept: BTreeSet<Cid>,
}

/// The owner, a delegate, and the delegate's agent. Fewer accounts repeat the last.
pub(super) struct Chain {
    accounts: [Principal; 3],
    top: Resource,
    revoked: bool,
}

impl Model {
    fn grants(&self) -> impl Iterator<Item = (&Cid, &Capability)> {
        self.signed.iter().filter_map(|(cid, blob)| match &blob.body {
            Body::Capability(grant) if grant.revokes().is_none() => Some((cid, grant)),
            _ => None,
        })
    }

    pub(super) fn find_revoked(&self) -> BTreeSet<Cid> {
        let is_named = |cid: &Cid| {
            let names = Blob::hashes_of_copies(&self.held[cid]);
            self.signed.values().any(|other| {
                matches!(&other.body, Body::Capability(revocation) if other.signer == self.signed[cid].signer
                    && revocation.revokes().is_some_and(|named| names.contains(named.hash())))
            })
        };
        self.grants().map(|(cid, _)| *cid).filter(is_named).collect()
    }

    /// The grants, revoked or not, that make one account another's agent.
    pub(super) fn agencies(&self, agent: Principal, of: Principal) -> impl Iterator<Item = &Cid> {
        self.grants()
            .filter(move |(_, grant)| {
                grant.role == Some(Agent) && grant.delegate == agent && grant.resource.space() == of
            })
            .map(|(cid, _)| cid)
    }

    fn is_agent(&self, agent: Principal, of: Principal) -> bool {
        self.agencies(agent, of).any(|agency| !self.revoked.contains(agency))
    }

    fn chains(&self, account: Principal, space: Principal) -> Vec<Chain> {
        let mut chains = Vec::new();
        chains.extend((account == space).then(|| Chain {
            accounts: [space; 3],
            top: Resource::home(space),
            revoked: false,
        }));
        for (cid, grant) in self.grants().filter(|(_, grant)| grant.resource.space() == space) {
            let direct = (grant.delegate == account).then_some(cid);
            chains.extend(self.agencies(account, grant.delegate).chain(direct).map(|last| Chain {
                accounts: [space, grant.delegate, account],
                top: grant.resource.clone(),
                revoked: self.revoked.contains(cid) || self.revoked.contains(last),
            }));
        }
        chains
    }

    pub(super) fn was_ever_granted(&self, account: Principal, at: &Resource) -> bool {
        self.chains(account, at.space()).iter().any(|chain| chain.top.contains(at))
    }

    /// Whether one of some accounts is excluded from a resource, by an exclusion that does not keep a blob.
    fn is_cut(&self, accounts: &[Principal], at: &Resource, blob: Option<&Cid>) -> bool {
        self.exclusions.iter().any(|excluded| {
            accounts.contains(&excluded.account)
                && excluded.resource.contains(at)
                && blob.is_none_or(|blob| !excluded.kept.contains(blob))
        })
    }

    fn holds(&self, chain: &Chain, at: &Resource, blob: Option<&Cid>) -> bool {
        !chain.revoked && chain.top.contains(at) && !self.is_cut(&chain.accounts, at, blob)
    }

    pub(crate) fn may_write(&self, account: Principal, at: &Resource, blob: Option<&Cid>) -> bool {
        self.chains(account, at.space()).iter().any(|chain| self.holds(chain, at, blob))
    }

    pub(super) fn is_hidden(&self, account: Option<Principal>, at: &Resource) -> bool {
        self.is_cut(account.as_slice(), at, None)
    }

    /// Whether an account reads what is private to a space and lies at a place.
    pub(super) fn is_member(&self, account: Principal, space: Principal, place: &Resource) -> bool {
        let at = if space == place.space() { place.clone() } else { Resource::home(space) };
        !self.is_hidden(Some(account), &at)
            && self
                .chains(account, space)
                .iter()
                .any(|chain| self.holds(chain, &at, None) && !self.is_cut(&chain.accounts, place, None))
    }

    /// What an exclusion that is added now keeps.
    pub(crate) fn exclusion(&self, account: Principal, resource: Resource) -> Excluded {
        let is_affected = |signer| {
            signer == account
                || self.is_agent(signer, account)
                || resource.space() == account && self.chains(signer, account).iter().any(|chain| !chain.revoked)
        };
        let kept = self.signed.iter().filter(|(_, blob)| is_affected(blob.signer)).map(|(cid, _)| *cid).collect();
        Excluded { account, resource, kept }
    }

    pub(super) fn find_void(&self, anchor: &Cid) -> bool {
        let Blob { signer, body, .. } = &self.signed[anchor];
        let place = self.place(anchor);
        let may_write = self.may_write(*signer, &place, Some(anchor));
        match body {
            Body::Ref(_) => !may_write,
            Body::Profile(_) => !may_write || place.space() != *signer && !self.is_agent(*signer, place.space()),
            Body::Capability(_) => false,
            _ => self.exclusions.iter().any(|Excluded { account, resource, kept }| {
                let was_agent =
                    self.agencies(*signer, *account).any(|cid| kept.contains(cid) && !self.revoked.contains(cid));
                resource.contains(&place) && !kept.contains(anchor) && (account == signer || was_agent && !may_write)
            }),
        }
    }

    /// The chains in home spaces that give an anchor its standing: those to a root, or else those to where it is.
    fn giving(&self, anchor: &Cid) -> Vec<Chain> {
        let chains = self.homes.iter().flat_map(|home| self.chains(self.signed[anchor].signer, *home));
        let (roots, rest): (Vec<_>, Vec<_>) =
            chains.partition(|chain| self.holds(chain, &Resource::home(chain.top.space()), Some(anchor)));
        let inside = |chain: &Chain| self.holds(chain, &self.place(anchor), Some(anchor));
        if roots.is_empty() { rest.into_iter().filter(inside).collect() } else { roots }
    }

    pub(crate) fn standing(&self, anchor: &Cid) -> Standing {
        let giving = self.giving(anchor);
        if self.void.contains(anchor) {
            Standing::Foreign
        } else if self.approved.contains(anchor) || giving.iter().any(|chain| chain.top.path().is_empty()) {
            Standing::Member
        } else if self.by_operator.contains(anchor) || !giving.is_empty() {
            Standing::Local
        } else {
            Standing::Foreign
        }
    }

    /// Whether it would have standing if nothing had been revoked or excluded.
    fn was_member(&self, anchor: &Cid) -> bool {
        let (signer, place) = (self.signed[anchor].signer, self.place(anchor));
        self.approved.contains(anchor)
            || self.by_operator.contains(anchor)
            || self.homes.iter().any(|home| self.was_ever_granted(signer, &Resource::home(*home)))
            || self.homes.contains(&place.space()) && self.was_ever_granted(signer, &place)
    }

    /// The standing that it makes other records need. A former member's private anchor sets foreign ones aside.
    fn weight(&self, anchor: &Cid) -> Standing {
        let least =
            if self.was_member(anchor) && self.is_private(anchor) { Standing::Local } else { Standing::Foreign };
        self.standing(anchor).max(least)
    }

    pub(crate) fn is_private(&self, anchor: &Cid) -> bool {
        !self.audience(anchor).is_empty()
    }

    /// Whether an anchor's signer is excluded from where another is, by each of its chains.
    fn is_barred_from(&self, anchor: &Cid, other: &Cid) -> bool {
        let mut chains: Vec<[Principal; 3]> = self.giving(anchor).iter().map(|chain| chain.accounts).collect();
        if chains.is_empty() {
            chains.push([self.signed[anchor].signer; 3]);
        }
        !self.void.contains(anchor)
            && !self.approved.contains(anchor)
            && chains.iter().all(|accounts| self.is_cut(accounts, &self.place(other), Some(anchor)))
            && (self.is_private(other) || self.weight(other) > Standing::Foreign)
    }

    /// The anchors whose records count on a blob.
    pub(super) fn find_counting(&self, cid: &Cid) -> Vec<Cid> {
        let pair = || [*cid].into_iter().chain(super::twin(cid));
        let all: Vec<Cid> = pair().flat_map(|cid| self.anchors.get(&cid).cloned().unwrap_or_default()).collect();
        let is_barred =
            |anchor: &Cid| !self.exclusions.is_empty() && all.iter().any(|other| self.is_barred_from(anchor, other));
        let weights: Vec<_> = all.iter().map(|other| (other, self.weight(other), is_barred(other))).collect();
        let counts = |anchor: &Cid| {
            let standing = self.standing(anchor);
            let mut higher = weights.iter().filter(|(_, weight, _)| *weight > standing);
            if standing == Standing::Foreign {
                let is_own = |other: &Cid| {
                    self.signed[other].signer == self.signed[anchor].signer
                        && self.standing(other) == Standing::Foreign
                        && !self.void.contains(other)
                };
                let was_member = self.was_member(anchor);
                return !pair().any(|cid| self.by_operator.contains(&cid))
                    && higher.all(|(other, _, barred)| was_member && (*barred || is_own(other)));
            }
            let members: Vec<&Cid> = higher.filter(|(.., barred)| !barred).map(|(other, ..)| *other).collect();
            let tops = self.giving(anchor);
            members.is_empty()
                || tops.iter().any(|chain| members.iter().any(|member| chain.top.contains(&self.place(member))))
                || !tops.is_empty() && !self.is_private(anchor) && !members.iter().any(|member| self.is_private(member))
        };
        let reaching = self.anchors.get(cid).into_iter().flatten().filter(|anchor| !self.void.contains(anchor));
        reaching.filter(|anchor| *anchor == cid || !is_barred(anchor) && counts(anchor)).copied().collect()
    }

    /// A space's `siteUrl`.
    pub(crate) fn site(&self, space: Principal) -> Option<String> {
        let home = Resource::home(space);
        let at_home = self.refs().filter(|(.., to)| to.resource == home);
        let (.., newest) = at_home.max_by_key(|&(cid, ts, to)| (to.generation, ts, *cid))?;
        let is_reached = |cid: &Cid| {
            self.refs().any(|(anchor, _, to)| {
                to.resource == home
                    && (to.generation, to.genesis) == (newest.generation, newest.genesis)
                    && self.anchors.get(cid).is_some_and(|all| all.contains(anchor))
            })
        };
        let is_passed_over = |cid: &Cid, signer| {
            let cut_somewhere = |chain: &Chain| {
                self.exclusions
                    .iter()
                    .any(|one| one.resource.space() == space && self.is_cut(&chain.accounts, &one.resource, Some(cid)))
            };
            self.may_write(signer, &home, None)
                && self.chains(signer, space).iter().filter(|chain| self.holds(chain, &home, None)).all(cut_somewhere)
        };
        let claims: Vec<(&Cid, &Blob, &String)> = self
            .signed
            .iter()
            .filter_map(|(cid, blob)| Some((cid, blob, claimed_url(blob)?)))
            .filter(|(cid, blob, _)| is_reached(cid) && !is_passed_over(cid, blob.signer))
            .collect();
        let standing = claims.iter().filter(|(cid, ..)| !claims.iter().any(|(later, ..)| self.descends(later, cid)));
        let (_, blob, url) =
            standing.max_by_key(|(cid, blob, _)| (blob.ts, blob.signer.actor(), cid.hash().to_bytes()))?;
        (!url.is_empty() && self.may_write(blob.signer, &home, None)).then(|| (*url).clone())
    }

    fn descends(&self, later: &Cid, earlier: &Cid) -> bool {
        let Body::Change(change) = &self.signed[later].body else { return false };
        change.deps.iter().any(|dep| dep == earlier || self.descends(dep, earlier))
    }
}

fn claimed_url(blob: &Blob) -> Option<&String> {
    let Body::Change(change) = &blob.body else { return None };
    let [Op::SetAttributes { attrs, .. }] = &change.ops[..] else { return None };
    if let [(key, Ipld::String(url))] = &attrs[..] { (key == &["siteUrl"]).then_some(url) } else { None }
}
