//! What an issuer must sign again before it revokes, so that the former member's work stays and nothing opens.

use std::{cmp::Reverse, collections::BTreeMap};

use scrim_proto::{
    Blob, Cid, Kind, Millis, Principal, Space, Visibility,
    blob::{Body, Ref},
};

use crate::{
    Error, Operator, Result, Standing, Status, View,
    exclusions::{Cut, ExclusionIds},
    index::{Chain, Rules, chains_through},
    model::{BlobId, BlobRow, KeyId, Label, LabelId, Map, Place, ResourceId, Set, found, select_blobs},
    now,
    sql::Sql,
};

/// A Change or a generation beyond these leaves no room for the versions that must be able to follow it.
const LAST_TIME: Millis = 1 << 47;
const LAST_GENERATION: i64 = 1 << 62;

/// What revoking some grants would take from the documents.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Handover {
    /// The Refs that would become void and matter, by resource and oldest first.
    pub refs: Vec<Bequest>,
    /// The spaces whose `siteUrl` was signed by an account that would no longer write at the root.
    pub sites: Vec<Space>,
    /// For each space whose site such an account has moved or ended, the URL that a remaining member named last.
    pub displaced_sites: BTreeMap<Space, String>,
}

/// A Ref that would become void, and that decides a document's state or reaches a Change that no other does.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bequest {
    /// The Ref.
    pub cid: Cid,
    /// Who signed it.
    pub signer: Principal,
    /// Its fields, less the hint at its signer's capability.
    pub reference: Ref,
    /// The time to sign it with: its own, or for one from the future a recent one that keeps its order.
    pub ts: Millis,
    /// Whether to sign it again.
    pub fate: Fate,
}

/// What becomes of a [`Bequest`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// Signing it again opens nothing.
    Keep,
    /// It stays void, since signing it again would open this blob, or might if it is not held.
    Opens(Cid),
    /// It stays void, since it or its signer's grant came after the given time.
    Late,
    /// It stays void, since its generation or a Change's time is so high that nobody could change the document again.
    Freezes,
}

/// A label that would become void.
struct Doomed {
    label: Label,
    /// Whether a grant that covers it was held in time.
    granted_in_time: bool,
    /// The path of a path writer to whom this node gives a member's standing, which the space's other nodes do not.
    overrated: Option<Place>,
}

/// One Ref of a document that has a doomed one.
struct Held {
    blob: BlobId,
    label: LabelId,
    standing: Standing,
    received: Millis,
    signer: Principal,
    ts: Millis,
    reference: Ref,
}

impl Doomed {
    /// Whether a member's standing would be more than it has.
    fn may_open(&self) -> bool {
        self.label.standing != Standing::Member || !self.label.barred.is_empty() || self.overrated.is_some()
    }
}

impl Operator {
    /// Works out what revoking some grants would make void. It changes nothing, and is asked before they are revoked.
    ///
    /// `signer` is who will sign the Refs again. With `held_by`, only what this node held by then is kept.
    pub fn handover(&self, grants: &[Cid], signer: Principal, held_by: Option<Millis>) -> Result<Handover> {
        loop {
            match self.try_handover(grants, signer, held_by)? {
                Some(handover) => return Ok(handover),
                None => self.0.resume_members_work()?,
            }
        }
    }

    /// `None` if the answer rests on records that are still to flow.
    fn try_handover(&self, grants: &[Cid], signer: Principal, held_by: Option<Millis>) -> Result<Option<Handover>> {
        let view = self.view_with(|rights| rights.link_guard = true)?;
        let mut estate = Estate {
            rules: Rules::read(&view.db)?,
            held_by: held_by.unwrap_or(Millis::MAX),
            now: now(),
            doomed: Map::default(),
            leaving: Set::default(),
            view: &view,
        };
        let mut handover = estate.find_doomed(grants, signer)?;
        let resources: Set<ResourceId> = estate.doomed.values().map(|doomed| doomed.label.resource).collect();
        if estate.rests_on_backlog(&resources)? {
            return Ok(None);
        }
        for resource in resources {
            handover.refs.extend(estate.bequests(resource)?);
        }
        handover.refs.sort_by(|one, other| one.reference.resource.cmp(&other.reference.resource));
        Ok(Some(handover))
    }
}

struct Estate<'a> {
    view: &'a View<'a>,
    rules: Rules,
    held_by: Millis,
    now: Millis,
    doomed: Map<LabelId, Doomed>,
    /// Each space and account that would not write at the root afterwards, of those that the grants reach.
    leaving: Set<(KeyId, KeyId)>,
}

impl Estate<'_> {
    /// Finds the labels that would become void, and returns what becomes of the sites.
    fn find_doomed(&mut self, grants: &[Cid], issuer: Principal) -> Result<Handover> {
        let db = &self.view.db;
        let issuer_id = KeyId::find(db, &issuer)?;
        let mut voided = Set::default();
        let mut affected = Set::default();
        for grant in grants {
            let copies: Vec<(BlobId, KeyId)> = db.rows(
                "SELECT c.blob, c.delegate FROM grant_names n JOIN capabilities c USING (message) WHERE n.hash = ? AND c.issuer = ?",
                (grant.hash().to_bytes(), issuer_id),
            )?;
            let Some(&(_, delegate)) = copies.first() else {
                return Err(Error::Request(format!("{grant} is not a grant by {issuer} that is held here")));
            };
            voided.extend(copies.iter().map(|(blob, _)| *blob));
            affected.extend(chains_through(db, found(issuer_id)?, delegate)?);
        }
        let cuts = Cut::all(db)?;
        for (space, account) in affected.into_iter().filter(|(space, account)| space != account) {
            let chains = self.chains(space, account, &voided)?;
            let is_left =
                |at: &Place, kept: &ExclusionIds| chains.iter().any(|(chain, _)| chain.holds_at(at, &cuts, kept));
            let labels: Vec<(LabelId, ExclusionIds)> = db.rows(
                "SELECT l.id, l.kept FROM labels l JOIN resources r ON r.id = l.resource
                 WHERE l.signer = ? AND +r.space = ? AND l.type = ? AND NOT l.void",
                (account, space, Kind::Ref.name()),
            )?;
            for (id, kept) in labels {
                let label = Label::get(db, id)?;
                if !is_left(&label.place, &kept) {
                    let in_time =
                        |(chain, since): &(Chain, Millis)| *since <= self.held_by && chain.top.contains(&label.place);
                    let tops = chains.iter().map(|(chain, _)| &chain.top).filter(|top| top.contains(&label.place));
                    let overrated = tops
                        .min_by_key(|top| top.path.len())
                        .filter(|top| Some(space) == issuer_id && !top.path.is_empty())
                        .filter(|_| label.standing == Standing::Member)
                        .cloned();
                    self.doomed.insert(id, Doomed { granted_in_time: chains.iter().any(in_time), overrated, label });
                }
            }
            if !is_left(&Place::home(space), &ExclusionIds::NONE) {
                self.leaving.insert((space, account));
            }
        }
        self.sites()
    }

    fn rests_on_backlog(&self, resources: &Set<ResourceId>) -> Result<bool> {
        let flowing: Vec<(ResourceId, KeyId, String)> = self.view.db.rows(
            "SELECT r.id, r.space, r.path FROM labels l JOIN resources r ON r.id = l.resource
             WHERE l.id IN (SELECT label FROM pending_records)",
            (),
        )?;
        let is_left = |space: &KeyId| self.leaving.iter().any(|(left, _)| left == space);
        let is_behind = !flowing.is_empty() || self.view.db.any("SELECT 1 FROM woken_blobs WHERE charged = 0", ())?;
        Ok(is_behind && self.doomed.values().any(Doomed::may_open)
            || flowing
                .iter()
                .any(|(resource, space, path)| resources.contains(resource) || path.is_empty() && is_left(space)))
    }

    fn sites(&self) -> Result<Handover> {
        let (db, mut handover) = (&self.view.db, Handover::default());
        for space in self.leaving.iter().map(|(space, _)| *space).collect::<Set<KeyId>>() {
            let stays = |signer: &KeyId| !self.leaving.contains(&(space, *signer));
            let sql = "SELECT b.signer, s.url FROM sites s JOIN blobs b ON b.id = s.claim WHERE s.space = ?";
            let in_force: Option<(KeyId, String)> = db.row(sql, [space])?;
            match &in_force {
                Some((signer, _)) if stays(signer) => continue,
                Some(_) => handover.sites.push(space.principal(db)?),
                None => {}
            }
            let claims: Vec<(KeyId, String)> = db.rows(
                "SELECT b.signer, c.url FROM resources r CROSS JOIN labels l ON l.resource = r.id
                 CROSS JOIN blob_visibility v ON v.label = l.id CROSS JOIN site_claims c ON c.blob = v.blob
                 CROSS JOIN blobs b ON b.id = c.blob
                 WHERE r.space = ?1 AND r.path = '' AND l.type = ?2 AND NOT l.void
                   AND (b.signer = ?1 OR b.signer IN (SELECT account FROM members WHERE space = ?1 AND path = ''))
                 ORDER BY b.ts DESC",
                (space, Kind::Ref.name()),
            )?;
            if let Some((_, url)) = claims.into_iter().find(|(signer, _)| stays(signer))
                && !url.is_empty()
                && in_force.is_none_or(|(_, in_force)| in_force != url)
            {
                handover.displaced_sites.insert(space.principal(db)?, url);
            }
        }
        handover.sites.sort_unstable();
        Ok(handover)
    }

    /// The blobs at a resource whose history has a Change from beyond [`LAST_TIME`].
    fn frozen(&self, resource: ResourceId) -> Result<Set<BlobId>> {
        let blobs = self.view.db.values(
            "WITH RECURSIVE frozen (id) AS (
                 SELECT b.id FROM labels l CROSS JOIN blob_visibility v ON v.label = l.id CROSS JOIN blobs b ON b.id = v.blob
                 WHERE l.resource = ?1 AND b.type = 'Change' AND b.ts > ?2
                 UNION SELECT k.source FROM frozen f CROSS JOIN blob_links k ON k.target = f.id
                 WHERE k.type IN ('ref/head', 'change/dep'))
             SELECT id FROM frozen",
            (resource, LAST_TIME),
        )?;
        Ok(blobs.into_iter().collect())
    }

    /// An account's chains that are in force, as they would be with `voided` revoked, and since when each is held.
    fn chains(&self, space: KeyId, account: KeyId, voided: &Set<BlobId>) -> Result<Vec<(Chain, Millis)>> {
        // `grantees` passes over grants that repeat another, and one of those may be all that is left.
        let rows: Vec<(String, KeyId, BlobId, BlobId, Millis)> = self.view.db.rows(
            "SELECT path, through, capability, agency,
                    (SELECT max(k.received) FROM blobs b JOIN blocks k ON k.id = b.block WHERE b.id IN (capability, agency))
             FROM (SELECT path, delegate AS through, blob AS capability, blob AS agency FROM capabilities
                   WHERE issuer = ?1 AND delegate = ?2 AND NOT revoked
                   UNION ALL
                   SELECT c.path, c.delegate, c.blob, a.blob FROM capabilities a JOIN capabilities c ON c.delegate = a.issuer
                   WHERE c.issuer = ?1 AND a.delegate = ?2 AND a.role = 'AGENT' AND NOT a.revoked AND NOT c.revoked)",
            (space, account),
        )?;
        let chain = |(path, through, capability, agency, since)| {
            let revoked = voided.contains(&capability) || voided.contains(&agency);
            (Chain { top: Place { space, path }, through, account, revoked }, since)
        };
        Ok(rows.into_iter().map(chain).collect())
    }

    /// A document's Refs that are not void, the highest generation first, and in each the doomed last and newest first.
    fn refs_at(&self, resource: ResourceId) -> Result<Vec<Held>> {
        let rows: Vec<(BlobId, LabelId, Standing, Millis, Vec<u8>)> = self.view.db.rows(
            "SELECT b.id, l.id, l.standing, k.received, k.data FROM blobs b CROSS JOIN blob_visibility v ON v.blob = b.id AND v.own
             CROSS JOIN labels l ON l.id = v.label CROSS JOIN blocks k ON k.id = b.block
             WHERE b.resource = ? AND b.type = ? AND NOT l.void ORDER BY b.multihash",
            (resource, Kind::Ref.name()),
        )?;
        let mut refs = Vec::new();
        for (blob, label, standing, received, data) in rows {
            let Some(Ok(Blob { signer, ts, body: Body::Ref(reference) })) = Blob::decode(&data) else {
                return Err(Error::Database(format!("{} is damaged: run `scrim check`", blob.cid(&self.view.db)?)));
            };
            refs.push(Held {
                blob,
                label,
                standing,
                received,
                signer,
                ts,
                reference: Ref { capability: None, ..reference },
            });
        }
        refs.sort_by_key(|held| {
            let is_public = held.reference.visibility == Visibility::Public;
            (Reverse(held.reference.generation), self.doomed.contains_key(&held.label), Reverse(held.ts), is_public)
        });
        Ok(refs)
    }

    fn bequests(&self, resource: ResourceId) -> Result<Vec<Bequest>> {
        let (refs, frozen) = (self.refs_at(resource)?, self.frozen(resource)?);
        let mut staying = Staying::default();
        let mut searches: Map<LabelId, Search> = Map::default();
        // The newest private Ref that cannot be kept. An older public one would put the page on the web again.
        let mut lost_private: Option<(i64, Millis)> = None;
        let mut bequests = Vec::new();
        for held in &refs {
            let Some(doomed @ Doomed { label, granted_in_time, .. }) = self.doomed.get(&held.label) else {
                staying.add(self.view, held)?;
                continue;
            };
            if !staying.lacks(self.view, held)? {
                continue;
            }
            let is_private = held.reference.visibility == Visibility::Private;
            let fate = match lost_private {
                _ if held.received > self.held_by || !granted_in_time => Fate::Late,
                _ if held.reference.generation > LAST_GENERATION || frozen.contains(&held.blob) => Fate::Freezes,
                Some(age) if !is_private && staying.newest <= Some(age) => Fate::Opens(held.blob.cid(&self.view.db)?),
                _ => searches
                    .entry(label.id)
                    .or_default()
                    .opened_by(self, held.blob, doomed)?
                    .map_or(Fate::Keep, Fate::Opens),
            };
            let cid = held.blob.cid(&self.view.db)?;
            match fate {
                Fate::Keep => staying.add(self.view, held)?,
                Fate::Opens(_) | Fate::Freezes if is_private => _ = lost_private.get_or_insert(held.age()),
                _ => {}
            }
            bequests.push(Bequest { cid, signer: held.signer, reference: held.reference.clone(), ts: held.ts, fate });
        }
        bequests.reverse();
        let mut future: BTreeMap<Millis, Millis> =
            bequests.iter().filter(|one| one.ts > self.now).map(|one| (one.ts, 0)).collect();
        future.values_mut().rev().zip(0..).for_each(|(ts, back)| *ts = self.now - back);
        bequests.iter_mut().for_each(|one| one.ts = future.get(&one.ts).copied().unwrap_or(one.ts));
        Ok(bequests)
    }

    /// Whether a label's record on a blob would reach a new reader if it had a member's standing.
    fn would_open(&self, row: &BlobRow, Doomed { label, overrated, .. }: &Doomed) -> Result<bool> {
        let space = label.place.space;
        let counts = match overrated {
            // What counts here says nothing of the site, so any private use outside the writer's path may guard it there.
            Some(top) => self.view.guarding(row)?.iter().all(|other| {
                other.audience == KeyId::PUBLIC
                    || top.contains(&other.place)
                    || self.leaving.contains(&(space, other.signer))
            }),
            None => self.view.counts(row, label, false)?,
        };
        if counts {
            return Ok(false);
        }
        let counts_everywhere =
            |(other, counts): &(Label, bool)| *counts && (overrated.is_none() || other.signer == space);
        for (other, _) in self.view.records(row)?.into_iter().filter(counts_everywhere) {
            let covers = match (other.audience, label.audience) {
                (KeyId::PUBLIC, KeyId::PUBLIC) => other.is_live(&self.view.db, |_| true)?,
                (KeyId::PUBLIC, _) => true,
                (theirs, ours) => theirs == ours && label.place.contains(&other.place),
            };
            if covers {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Held {
    /// A document's state is that of its Refs that are greatest by this.
    fn age(&self) -> (i64, Millis) {
        (self.reference.generation, self.ts)
    }
}

/// What the Refs that will count give a document, from the highest generation down to the one in hand.
#[derive(Default)]
struct Staying<'a> {
    newest: Option<(i64, Millis)>,
    /// The Refs of that age.
    deciding: Vec<&'a Ref>,
    /// The highest standing with which they reach each Change. A lower one than a doomed Ref's would guard it less.
    reached: Map<(BlobId, Visibility), Standing>,
}

impl<'a> Staying<'a> {
    fn add(&mut self, view: &View<'_>, held: &'a Held) -> Result<()> {
        if Some(held.age()) > self.newest {
            self.newest = Some(held.age());
            self.deciding.clear();
        }
        self.deciding.extend((Some(held.age()) == self.newest).then_some(&held.reference));
        let mut pending = earlier(view, held.blob)?;
        while let Some(change) = pending.pop() {
            if !self.reaches(change, held) {
                self.reached.insert((change, held.reference.visibility), held.standing);
                pending.extend(earlier(view, change)?);
            }
        }
        Ok(())
    }

    fn reaches(&self, change: BlobId, like: &Held) -> bool {
        self.reached.get(&(change, like.reference.visibility)).is_some_and(|&standing| standing >= like.standing)
    }

    /// Whether a Ref adds anything to them.
    fn lacks(&self, view: &View<'_>, held: &Held) -> Result<bool> {
        let decides = Some(held.age()) > self.newest
            || Some(held.age()) == self.newest && !self.deciding.contains(&&held.reference);
        Ok(decides || earlier(view, held.blob)?.iter().any(|&head| !self.reaches(head, held)))
    }
}

/// A Ref's heads, or a Change's deps.
fn earlier(view: &View<'_>, blob: BlobId) -> Result<Vec<BlobId>> {
    view.db.values("SELECT target FROM blob_links WHERE source = ? AND type IN ('ref/head', 'change/dep')", [blob])
}

/// Looks for what one label's Refs would open. It remembers what it found, so a long history is walked about once.
#[derive(Default)]
struct Search {
    /// The blobs that lead to one that would open, and that one.
    opening: Map<BlobId, Cid>,
    harmless: Set<BlobId>,
}

impl Search {
    fn opened_by(&mut self, estate: &Estate<'_>, start: BlobId, doomed: &Doomed) -> Result<Option<Cid>> {
        if !doomed.may_open() {
            return Ok(None);
        }
        let db = &estate.view.db;
        let mut linked_from: Map<BlobId, BlobId> = Map::default();
        let mut pending = vec![BlobRow::get(db, start)?];
        while let Some(row) = pending.pop() {
            let opened = match self.opening.get(&row.id) {
                Some(&known) => Some(known),
                None if row.id == start => None,
                None if row.status == Status::Missing || estate.would_open(&row, doomed)? => Some(row.id.cid(db)?),
                None => None,
            };
            if let Some(opened) = opened {
                let way = std::iter::successors(Some(row.id), |blob| linked_from.get(blob).copied());
                self.opening.extend(way.map(|blob| (blob, opened)));
                return Ok(Some(opened));
            }
            let source = found(row.kind)?;
            let mut links = db.prepare_cached(select_blobs!(
                ", k.type FROM blob_links k JOIN blobs b ON b.id = k.target WHERE k.source = ?"
            ))?;
            let mut links = links.query([row.id])?;
            while let Some(link) = links.next()? {
                let target = BlobRow::try_from(link)?;
                let link: String = link.get(BlobRow::COLUMNS)?;
                let flows = target
                    .kind
                    .or(Kind::of_codec(target.codec))
                    .is_some_and(|kind| estate.rules.allow(source, &link, kind));
                let is_new = !self.harmless.contains(&target.id) && !linked_from.contains_key(&target.id);
                if flows && is_new && matches!(target.status, Status::Indexed | Status::Missing) {
                    linked_from.insert(target.id, row.id);
                    pending.push(target);
                }
            }
        }
        self.harmless.extend(linked_from.into_keys());
        Ok(None)
    }
}
