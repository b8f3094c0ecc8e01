//! What the grants that are left, and the exclusions, make of an anchor: whether it is void, and its standing.
//!
//! A revocation and an exclusion both end a [`Chain`], the first everywhere and the second at one resource. Nothing
//! else knows of either, and nothing here depends on when a blob came.

use std::{collections::BTreeSet, ops::Range, rc::Rc};

use rusqlite::Connection;
use scrim_proto::{Kind, Principal, Space};

use super::Tx;
use crate::{
    Result, Standing,
    exclusions::{self, Cut, ExclusionIds},
    model::{Basis, KeyId, Map, Place},
    sql::{Sql, meter},
};

/// One way in which an account came to write in a space: as its owner, a delegate, or a delegate's agent.
#[derive(Clone)]
pub(crate) struct Chain {
    /// Where it lets the account write, with all below.
    pub(crate) top: Place,
    /// The owner's delegate.
    pub(crate) through: KeyId,
    pub(crate) account: KeyId,
    pub(crate) revoked: bool,
}

impl Chain {
    fn of_owner(space: KeyId) -> Self {
        Self { top: Place::home(space), through: space, account: space, revoked: false }
    }

    /// The exclusions of its accounts, less those that keep the anchor in question.
    pub(super) fn cuts<'a>(&'a self, all: &'a [Cut], kept: &'a ExclusionIds) -> impl Iterator<Item = &'a Cut> {
        let accounts = [self.top.space, self.through, self.account];
        all.iter().filter(move |cut| accounts.contains(&cut.account) && !kept.contains(cut.id))
    }

    /// Whether it still lets its account write at a place.
    pub(crate) fn holds_at(&self, at: &Place, cuts: &[Cut], kept: &ExclusionIds) -> bool {
        !self.revoked && self.top.contains(at) && !self.cuts(cuts, kept).any(|cut| cut.place.encloses(at))
    }
}

/// What a label says of its anchors. It never changes.
pub(super) struct Anchor {
    pub(super) signer: KeyId,
    pub(super) kind: Kind,
    pub(super) place: Place,
    pub(super) series: i64,
    pub(super) basis: Basis,
    pub(super) kept: ExclusionIds,
}

/// The columns of a label that follow from its signer's rights. schema.sql explains each.
#[derive(Clone, PartialEq)]
pub(super) struct Rating {
    pub(super) standing: Standing,
    pub(super) writer_path: Option<String>,
    pub(super) void: bool,
    pub(super) former: bool,
    pub(super) barred: ExclusionIds,
}

/// What one transaction has looked up of grants and exclusions.
#[derive(Default)]
pub(super) struct Known {
    cuts: Option<Rc<[Cut]>>,
    /// For each account, its chains in one space, or with `None` in all home spaces.
    chains: Map<KeyId, Map<Option<KeyId>, Rc<[Chain]>>>,
}

impl Known {
    pub(super) fn forget(&mut self, account: KeyId) {
        self.chains.remove(&account);
    }
}

/// The paths at which a grant covers this one.
pub(super) fn tops_of(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(slash, _)| &path[..slash]).chain([path])
}

/// A chain's space, path, `through` and `revoked`.
type ChainRow = (KeyId, String, KeyId, bool);

/// Sorts an account's chains by path, and at each puts the revoked last.
fn sorted_chains(account: KeyId, mut rows: Vec<ChainRow>) -> Vec<Chain> {
    rows.sort_by(|one, other| (&one.1, one.3).cmp(&(&other.1, other.3)));
    let chain = |(space, path, through, revoked)| Chain { top: Place { space, path }, through, account, revoked };
    rows.into_iter().map(chain).collect()
}

/// The chains that the grants make, with the owner's own.
fn read_chains(db: &Connection, account: KeyId, space: Option<KeyId>) -> Result<Vec<Chain>> {
    let spaces = match space {
        Some(space) if space == account => return Ok(vec![Chain::of_owner(space)]),
        Some(space) => BTreeSet::from([space]),
        None => homes_of(db, account)?,
    };
    let mut rows: Vec<ChainRow> = Vec::new();
    for space in spaces {
        let sql = "SELECT space, path, through, revoked FROM grantees WHERE account = ? AND space = ?";
        rows.extend(db.rows::<ChainRow>(sql, (account, space))?);
        rows.extend((space == account).then_some((space, String::new(), space, false)));
    }
    Ok(sorted_chains(account, rows))
}

pub(super) fn is_home_id(db: &Connection, space: KeyId) -> Result<bool> {
    db.any("SELECT 1 FROM principals p JOIN homes h ON h.space = p.key WHERE p.id = ?", [space])
}

/// The home spaces in which an account has a chain. Any other space costs one look, however much it has granted.
fn homes_of(db: &Connection, account: KeyId) -> Result<BTreeSet<KeyId>> {
    let mut homes = BTreeSet::from_iter(is_home_id(db, account)?.then_some(account));
    for through in agent_of(db, account)?.into_iter().chain([account]) {
        let sql =
            "SELECT issuer FROM capabilities WHERE delegate = ? AND repeat = 0 AND issuer > ? ORDER BY issuer LIMIT 1";
        let mut last = KeyId(0);
        while let Some(space) = db.value(sql, (through, last))? {
            homes.extend(is_home_id(db, space)?.then_some(space));
            last = space;
        }
    }
    Ok(homes)
}

/// Those whose agent an account is or was.
fn agent_of(db: &Connection, account: KeyId) -> Result<Vec<KeyId>> {
    db.values("SELECT issuer FROM capabilities WHERE delegate = ? AND role = 'AGENT' AND repeat = 0", [account])
}

/// At least those chains, of an account that is not the owner, which begin above some paths or in the spans below them.
pub(super) fn read_chains_near(
    db: &Connection,
    account: KeyId,
    space: KeyId,
    tops: &[&str],
    spans: &[Range<String>],
) -> Result<Vec<Chain>> {
    let above = BTreeSet::from_iter(tops.iter().flat_map(|top| tops_of(top)));
    // All its chains are read, unless they are more than the looks that it takes to pick some.
    let looks = (above.len() + spans.len()) * (agent_of(db, account)?.len() + 1);
    let sql = "SELECT space, path, through, revoked FROM grantees WHERE account = ? AND space = ? LIMIT ? + 0";
    let mut rows: Vec<ChainRow> = db.rows(sql, (account, space, looks as i64))?;
    if rows.len() == looks {
        rows.clear();
        for path in above {
            let sql = "SELECT space, path, through, revoked FROM grantees WHERE account = ? AND space = ? AND path = ?";
            rows.extend(db.rows::<ChainRow>(sql, (account, space, path))?);
        }
        for span in spans {
            let sql = "SELECT space, path, through, revoked FROM grantees WHERE account = ? AND space = ? AND path >= ? AND path < ?";
            rows.extend(db.rows::<ChainRow>(sql, (account, space, &span.start, &span.end))?);
        }
    }
    Ok(sorted_chains(account, rows))
}

/// As [`Tx::writes_at_home`], in a snapshot.
pub(super) fn writes_at_home(db: &Connection, account: Principal) -> Result<bool> {
    let Some(account) = KeyId::find(db, &account)? else { return Ok(false) };
    Ok(any_holds(&read_chains(db, account, None)?, &Cut::all(db)?))
}

fn any_holds(chains: &[Chain], cuts: &[Cut]) -> bool {
    chains.iter().any(|chain| chain.holds_at(&chain.top, cuts, &ExclusionIds::NONE))
}

impl Tx<'_> {
    pub(super) fn is_home(&self, space: Space) -> Result<bool> {
        self.db.any("SELECT 1 FROM homes WHERE space = ?", [space.as_bytes()])
    }

    pub(super) fn is_home_writer(&mut self, account: Principal) -> Result<bool> {
        let id = match KeyId::find(self.db, &account)? {
            Some(id) => id,
            None if self.is_home(account)? => self.principal_id(account)?,
            None => return Ok(false),
        };
        self.writes_at_home(id)
    }

    /// Whether an account may write somewhere in a home space now.
    pub(super) fn writes_at_home(&mut self, account: KeyId) -> Result<bool> {
        let cuts = self.cuts()?;
        Ok(any_holds(&self.chains(account, None)?, &cuts))
    }

    pub(super) fn chains(&mut self, account: KeyId, space: Option<KeyId>) -> Result<Rc<[Chain]>> {
        let chains = self.known_chains(account, space)?;
        // Its caller looks at each.
        meter::count(chains.len() as u64 / 4).map(|()| chains)
    }

    fn known_chains(&mut self, account: KeyId, space: Option<KeyId>) -> Result<Rc<[Chain]>> {
        let known = self.known.chains.entry(account).or_default();
        if let Some(chains) = known.get(&space) {
            return Ok(chains.clone());
        }
        let chains: Rc<[Chain]> = read_chains(self.db, account, space)?.into();
        known.insert(space, chains.clone());
        Ok(chains)
    }

    /// The exclusions of accounts. Their principals get ids now, so that the list holds for blobs yet to come.
    pub(super) fn cuts(&mut self) -> Result<Rc<[Cut]>> {
        if let Some(cuts) = &self.known.cuts {
            return Ok(cuts.clone());
        }
        for (_, account, resource) in exclusions::of_accounts(self.db)? {
            self.principal_id(account)?;
            self.principal_id(resource.space())?;
        }
        Ok(self.known.cuts.insert(Cut::all(self.db)?.into()).clone())
    }

    /// `near` has all of the signer's chains that cover the anchor's place, if the caller has read them.
    pub(super) fn rate(&mut self, anchor: &Anchor, near: Option<Rc<[Chain]>>) -> Result<Rating> {
        let Anchor { signer, place, basis, kept, .. } = anchor;
        let cuts = self.cuts()?;
        let chains = self.chains(*signer, None)?;
        let is_root = |chain: &Chain| chain.top.path.is_empty();
        let had_standing =
            *basis >= Basis::Operator || chains.iter().any(|chain| is_root(chain) || chain.top.contains(place));
        let foreign = Rating {
            standing: Standing::Foreign,
            writer_path: None,
            void: self.is_void(anchor, &cuts, near)?,
            former: had_standing,
            barred: ExclusionIds::NONE,
        };
        if foreign.void {
            return Ok(foreign);
        }
        if *basis == Basis::Approved {
            return Ok(Rating { standing: Standing::Member, former: false, ..foreign });
        }
        let usable = chains.iter().filter(|_| *basis != Basis::Demoted);
        let mut giving: Vec<&Chain> =
            usable.clone().filter(|chain| is_root(chain) && chain.holds_at(&chain.top, &cuts, kept)).collect();
        let mut standing = Standing::Member;
        if giving.is_empty() {
            giving = usable.filter(|chain| chain.holds_at(place, &cuts, kept)).collect();
            standing =
                if !giving.is_empty() || *basis == Basis::Operator { Standing::Local } else { Standing::Foreign };
        }
        let writer_path = giving.iter().map(|chain| &chain.top.path).min().filter(|path| !path.is_empty()).cloned();
        // Anyone can name an agent, so an exclusion bars a signer only if no chain of its own goes round it.
        let alone = Chain::of_owner(*signer);
        if giving.is_empty() {
            giving.push(&alone);
        }
        let bars = |cut: &&Cut| {
            giving.iter().any(|chain| chain.cuts(&cuts, kept).any(|own| own.id == cut.id))
                && giving.iter().all(|chain| chain.cuts(&cuts, kept).any(|own| own.place.encloses(&cut.place)))
        };
        let barred = cuts.iter().filter(bars).map(|cut| cut.id).collect();
        Ok(Rating { standing, writer_path, void: false, former: had_standing && standing == Standing::Foreign, barred })
    }

    /// Whether an anchor's signer may write at its place. Grants at other paths are not looked at, however many.
    fn may_write(&mut self, anchor: &Anchor, cuts: &[Cut], near: Option<Rc<[Chain]>>) -> Result<bool> {
        let Anchor { signer, place, kept, .. } = anchor;
        let chains = near.map_or_else(|| self.known_chains(*signer, Some(place.space)), Ok)?;
        for top in tops_of(&place.path) {
            let first = chains.partition_point(|chain| chain.top.path.as_str() < top);
            for chain in chains[first..].iter().take_while(|chain| chain.top.path == top && !chain.revoked) {
                if chain.holds_at(place, cuts, kept) {
                    return Ok(true);
                }
                meter::count(1)?;
            }
        }
        Ok(false)
    }

    fn is_void(&mut self, anchor: &Anchor, cuts: &[Cut], near: Option<Rc<[Chain]>>) -> Result<bool> {
        let Anchor { signer, place, series, kept, .. } = anchor;
        let may_write = |tx: &mut Self| tx.may_write(anchor, cuts, near.clone());
        match anchor.kind {
            Kind::Ref => Ok(!may_write(self)?),
            Kind::Profile => {
                let sql = "SELECT 1 FROM capabilities WHERE delegate = ? AND repeat = 0 AND issuer = ? AND role = 'AGENT' AND NOT revoked";
                Ok(*series != 0 && !self.db.any(sql, (signer, series))? || !may_write(self)?)
            }
            Kind::Capability => Ok(false),
            // Anyone may comment, so only an exclusion voids a comment. An agent counts as the excluded account if it
            // was one by then: naming strangers as agents afterwards must not silence them.
            _ => {
                let sql = "SELECT 1 FROM capabilities c JOIN kept_blobs k ON k.blob = c.blob AND k.exclusion = ?
                           WHERE c.delegate = ? AND c.issuer = ? AND c.role = 'AGENT' AND NOT c.revoked";
                for cut in cuts.iter().filter(|cut| cut.place.encloses(place) && !kept.contains(cut.id)) {
                    if cut.account == *signer || self.db.any(sql, (cut.id, signer, cut.account))? && !may_write(self)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
        }
    }
}
