//! Takes a stored blob to its status: it waits for what it needs, is found invalid, or is indexed.

use scrim_proto::{
    Blob, Cid, Kind, Principal, Unportable,
    block::{DAG_CBOR, DAG_PB, RAW},
};

use super::{
    Tx, Verified,
    authority::tops_of,
    verified::{Detail, Facts, Signed},
};
use crate::{
    Result, Status,
    model::{BlobId, BlobRow, BlockId, KeyId, Origin, found},
    sql::{Sql, meter},
};

const BAD_DEPS: &str = "its deps are not Changes of its genesis";
const BAD_HEADS: &str = "its heads do not descend from its genesisBlob";
const BAD_THREAD: &str = "its threadRoot or replyParent is not a Comment";
const MAX_CHANGES_MET: usize = 256;

/// The blobs that are valid by themselves, and invalid beside others.
pub(crate) fn misfits(db: &rusqlite::Connection) -> Result<Vec<BlobId>> {
    db.values("SELECT id FROM blobs WHERE problem IN (?, ?, ?)", (BAD_DEPS, BAD_HEADS, BAD_THREAD))
}

enum Verdict {
    /// `portable` says whether all that it needs is.
    Ready {
        genesis: Option<BlobId>,
        portable: bool,
        /// Some of the blobs that were looked up on the way, which it links to.
        met: Vec<(Cid, BlobId)>,
    },
    Waits {
        blobs: Vec<BlobId>,
        grant_in: Option<KeyId>,
    },
    Invalid(&'static str),
}

/// As much of a blob as another is judged by. Once it is indexed, that stays as it is until it is removed.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) id: BlobId,
    status: Status,
    kind: Option<Kind>,
    genesis: Option<BlobId>,
    portable: bool,
}

impl From<BlobRow> for Need {
    fn from(BlobRow { id, status, kind, genesis, portable, .. }: BlobRow) -> Self {
        Self { id, status, kind, genesis, portable }
    }
}

/// A blob on its way into the index.
pub(super) struct Candidate {
    pub(super) row: BlobRow,
    pub(super) facts: Facts,
    /// Its row was made for it just now, so nothing links to it or waits for it.
    fresh: bool,
}

impl Tx<'_> {
    /// Gives a blob its block, settles it, and returns its status. What follows from it is left in the backlog.
    pub(super) fn place(
        &mut self,
        mut row: BlobRow,
        block: BlockId,
        origin: Origin,
        blob: Verified,
        fresh: bool,
    ) -> Result<Status> {
        let borrowed = row.block.replace(block).is_some();
        if row.twin.is_some() {
            self.raise_floor(&row, origin)?;
        }
        row.standing = row.standing.max(origin.floor());
        if borrowed {
            self.db.run("UPDATE blobs SET block = ? WHERE id = ?", (block, row.id))?;
            return Ok(row.status);
        }
        match blob.facts {
            Ok(facts) => self.settle_with_twins(Candidate { row, facts, fresh }),
            Err(fault) => {
                let kind = Kind::of_codec(row.codec).or_else(|| Blob::claimed_kind(blob.block.data()));
                self.set_unindexed(&row, kind, Status::Invalid, Some(&fault.to_string()))
            }
        }
    }

    /// Settles a blob, and the DagPB blobs that it brings to life from bytes held as Raw.
    pub(super) fn settle_with_twins(&mut self, candidate: Candidate) -> Result<Status> {
        let status = self.settle(candidate)?;
        while let Some(id) = self.twins.pop() {
            self.waited(id)?.map(|twin| self.settle(twin)).transpose()?;
        }
        Ok(status)
    }

    /// Settles one of the [`misfits`] again, which waits if one of those others is gone. Returns its status.
    pub(crate) fn judge_again(&mut self, blob: BlobId) -> Result<Option<Status>> {
        let sql = "UPDATE blobs SET status = ?, problem = NULL WHERE id = ? AND problem IN (?, ?, ?)";
        if self.db.run(sql, (Status::Waiting, blob, BAD_DEPS, BAD_HEADS, BAD_THREAD))? == 0 {
            return Ok(None);
        }
        self.waited(blob)?.map(|candidate| self.settle(candidate)).transpose()
    }

    /// A blob that still waits, or a DagPB blob whose bytes are held as Raw.
    pub(super) fn waited(&mut self, id: BlobId) -> Result<Option<Candidate>> {
        let mut row = BlobRow::get(self.db, id)?;
        match (row.status, row.twin) {
            (Status::Waiting, _) => {}
            (Status::Missing, Some(twin)) if row.codec == DAG_PB => row.block = BlobRow::get(self.db, twin)?.block,
            _ => return Ok(None),
        }
        let facts = match self.waiting.remove(&id) {
            Some(facts) => Some(facts),
            None => {
                let data: Option<Vec<u8>> =
                    self.db.value("SELECT data FROM blocks WHERE id = ?", [row.block])?.flatten();
                meter::count(data.as_ref().map_or(0, Vec::len) as u64 / 16)?;
                data.and_then(|data| Facts::read(row.codec, &data.into(), Blob::decode).ok())
            }
        };
        Ok(facts.map(|facts| Candidate { row, facts, fresh: false }))
    }

    fn settle(&mut self, mut candidate: Candidate) -> Result<Status> {
        let Candidate { row, ref facts, .. } = candidate;
        let verdict = match &facts.signed {
            Some(signed) => self.judge(row.id, signed)?,
            None => Verdict::Ready { genesis: None, portable: true, met: Vec::new() },
        };
        match verdict {
            Verdict::Ready { genesis, portable, met } => {
                candidate.facts.unportable = facts.unportable.or((!portable).then_some(Unportable::Inherited));
                self.index(candidate, genesis, &met).map(|()| Status::Indexed)
            }
            Verdict::Invalid(problem) => self.set_unindexed(&row, Some(facts.kind), Status::Invalid, Some(problem)),
            Verdict::Waits { blobs, grant_in } => {
                for needs in blobs {
                    self.db.run("INSERT OR IGNORE INTO blob_waits VALUES (?, ?)", (row.id, needs))?;
                }
                if let Some((space, signed)) = grant_in.zip(facts.signed.as_ref()) {
                    let signer = self.principal_id(signed.signer)?;
                    let path = signed.resource.as_ref().map_or("", |resource| resource.path());
                    self.db
                        .run("INSERT OR IGNORE INTO grant_waits VALUES (?, ?, ?, ?)", (row.id, signer, space, path))?;
                }
                let status = self.set_unindexed(&row, Some(facts.kind), Status::Waiting, None)?;
                self.waiting.insert(row.id, candidate.facts);
                Ok(status)
            }
        }
    }

    fn set_unindexed(
        &self,
        row: &BlobRow,
        kind: Option<Kind>,
        status: Status,
        problem: Option<&str>,
    ) -> Result<Status> {
        self.db.run(
            "UPDATE blobs SET status = ?, block = ?, type = ?, standing = ?, problem = ? WHERE id = ?",
            (status, row.block, kind.map(Kind::name), row.standing, problem, row.id),
        )?;
        Ok(status)
    }

    /// A blob is judged against others only once all of them are indexed, so the verdict is the same in any order.
    fn judge(&mut self, id: BlobId, signed: &Signed) -> Result<Verdict> {
        let (needs, kind, genesis, problem): (&[Cid], _, _, _) = match &signed.detail {
            Detail::Change { genesis, deps, .. } => (deps, Kind::Change, *genesis, BAD_DEPS),
            Detail::Ref(to) => (&to.heads, Kind::Change, Some(to.genesis), BAD_HEADS),
            Detail::Comment { thread, .. } => (thread, Kind::Comment, None, BAD_THREAD),
            _ => (&[], Kind::Other, None, ""),
        };
        if needs.iter().any(|cid| cid.codec() != DAG_CBOR) {
            return Ok(Verdict::Invalid(problem));
        }
        let first = needs.first().copied();
        let need = |cid| self.find_need(cid)?.map_or_else(|| self.new_blob_row(cid).map(Need::from), Ok);
        let needs = needs.iter().map(need).collect::<Result<Vec<_>>>()?;
        let blobs: Vec<_> = needs.iter().filter(|need| need.status != Status::Indexed).map(|need| need.id).collect();
        let grant_in = self.lacking_grant(signed)?;
        if !blobs.is_empty() || grant_in.is_some() {
            return Ok(Verdict::Waits { blobs, grant_in });
        }
        let mut met = Vec::from_iter(first.zip(needs.first().map(|need| need.id)));
        let named = genesis.filter(|_| !needs.is_empty());
        let genesis = named.map(|cid| self.find_need(&cid)).transpose()?.flatten().map(|row| row.id);
        met.extend(named.zip(genesis).filter(|(cid, _)| cid.codec() == DAG_CBOR));
        let portable = needs.iter().all(|need| need.portable);
        Ok(match &signed.detail {
            _ if needs.iter().any(|need| need.kind != Some(kind) || need.genesis != genesis) => {
                Verdict::Invalid(problem)
            }
            Detail::Change { .. } => Verdict::Ready { genesis: genesis.or(Some(id)), portable, met },
            _ => Verdict::Ready { genesis: None, portable, met },
        })
    }

    pub(super) fn find_need(&mut self, cid: &Cid) -> Result<Option<Need>> {
        if let Some(&met) = self.changes_met.get(cid) {
            return Ok(Some(met));
        }
        let need = BlobRow::find(self.db, cid)?.map(Need::from);
        if let Some(need @ Need { status: Status::Indexed, kind: Some(Kind::Change), .. }) = need {
            if self.changes_met.len() == MAX_CHANGES_MET {
                self.changes_met.clear();
            }
            self.changes_met.insert(*cid, need);
        }
        Ok(need)
    }

    /// The space in which the signer needs a capability that is not here. A revoked one will do: the blob is then void.
    fn lacking_grant(&mut self, signed: &Signed) -> Result<Option<KeyId>> {
        let (space, path): (Principal, _) = match &signed.detail {
            Detail::Ref(to) if to.resource.space() != signed.signer => (to.resource.space(), Some(to.resource.path())),
            Detail::Profile { agent_of: Some(account) } => (*account, None),
            _ => return Ok(None),
        };
        let pair = (self.principal_id(space)?, self.principal_id(signed.signer)?);
        let granted = match path {
            Some(path) => {
                let sql = "SELECT 1 FROM grantees WHERE space = ? AND account = ? AND path = ?";
                let mut tops = tops_of(path);
                let mut granted = false;
                while !granted && let Some(top) = tops.next() {
                    granted = self.db.any(sql, (pair.0, pair.1, top))?;
                }
                granted
            }
            None => self.db.any(
                "SELECT 1 FROM capabilities WHERE issuer = ? AND delegate = ? AND repeat = 0 AND role = 'AGENT'",
                pair,
            )?,
        };
        Ok((!granted).then_some(pair.0))
    }

    fn index(
        &mut self,
        Candidate { mut row, facts, fresh }: Candidate,
        genesis: Option<BlobId>,
        met: &[(Cid, BlobId)],
    ) -> Result<()> {
        let signed = facts.signed.as_deref();
        let signer = signed.map(|signed| self.principal_id(signed.signer)).transpose()?;
        let resource = signed
            .and_then(|signed| signed.resource.as_ref())
            .map(|resource| self.resource_id(resource))
            .transpose()?;
        row = BlobRow {
            status: Status::Indexed,
            kind: Some(facts.kind),
            ts: signed.map_or(0, |signed| signed.ts),
            signer,
            genesis,
            portable: facts.unportable.is_none(),
            ..row
        };
        self.db.run(
            "UPDATE blobs SET status = ?, block = ?, type = ?, ts = ?, signer = ?, resource = ?, genesis = ?, standing = ? WHERE id = ?",
            (row.status, row.block, facts.kind.name(), row.ts, signer, resource, genesis, row.standing, row.id),
        )?;
        if let Some(reason) = facts.unportable {
            self.db.run("UPDATE blobs SET unportable = ? WHERE id = ?", (reason.to_string(), row.id))?;
        }
        for link in &facts.links.blobs {
            let known = met.iter().find(|(cid, _)| *cid == link.target);
            let target = known.map_or_else(|| self.link_target(&link.target), |&(_, id)| Ok(id))?;
            self.db.run("INSERT INTO blob_links VALUES (?, ?, ?)", (row.id, target, &link.kind))?;
        }
        for cited in &facts.links.resources {
            let cited = self.resource_id(cited)?;
            self.db.run("INSERT INTO resource_links VALUES (?, ?)", (row.id, cited))?;
        }
        if let Some((signed, signer)) = signed.zip(signer) {
            let void = resource.map_or(Ok(false), |resource| self.anchor(&row, signed, resource))?;
            self.note(&row, signed, signer, resource, void)?;
        }
        if !fresh {
            self.inherit(&row)?;
            self.wake(row.id)?;
        }
        if let Some(twin) = row.twin
            && row.codec == RAW
            && self.is_linked(twin)?
        {
            self.twins.push(twin);
        }
        Ok(())
    }

    /// The blob that a new link is to. Bytes held as Raw are tried as DagPB once, at the first link.
    fn link_target(&mut self, cid: &Cid) -> Result<BlobId> {
        let BlobRow { id, codec, status, twin, .. } = self.blob_row(cid)?;
        if codec == DAG_PB && status == Status::Missing && twin.is_some() && !self.is_linked(id)? {
            self.twins.push(id);
        }
        Ok(id)
    }

    fn is_linked(&self, blob: BlobId) -> Result<bool> {
        self.db.any("SELECT 1 FROM blob_links WHERE target = ?", [blob])
    }

    /// Readies the blobs for which this one was the last that they needed.
    fn wake(&mut self, arrived: BlobId) -> Result<()> {
        for blob in self.db.values::<BlobId>("SELECT blob FROM blob_waits WHERE needs = ?", [arrived])? {
            self.db.run("DELETE FROM blob_waits WHERE blob = ? AND needs = ?", (blob, arrived))?;
            if !self.db.any("SELECT 1 FROM blob_waits WHERE blob = ?", [blob])? {
                self.backlog.woken.push(blob);
            }
        }
        Ok(())
    }

    /// The facts of a held signed blob.
    pub(super) fn facts_of(&self, row: &BlobRow) -> Result<Option<Box<Signed>>> {
        let data: Vec<u8> = found(self.db.value("SELECT data FROM blocks WHERE id = ?", [row.block])?)?;
        Ok(Facts::read(row.codec, &data.into(), Blob::decode).ok().and_then(|facts| facts.signed))
    }
}
