//! The write side: from verified blobs to links, records and documents.
//!
//! A blob is admitted (`admit`), stored (`ingest`), waits until it has what it needs (`settle`), and then starts or
//! takes records (`propagate`), whose labels `authority` rates by the `grants` that are left, and `guard` keeps up to
//! date as far as a change can `reach`. No step depends on which blob came first, so neither order nor batching
//! changes the result.
//! What a stranger causes draws on its `budget`. Long work goes in `slices`, and what is left of it is the `backlog`.

mod admit;
mod authority;
mod backlog;
mod budget;
mod documents;
mod feed;
mod grants;
mod guard;
mod ingest;
mod keeping;
mod outline;
mod propagate;
mod reach;
mod rebuild;
mod records;
mod removal;
mod rules;
mod settle;
mod site;
mod slices;
mod verified;

use rusqlite::Connection;
use scrim_proto::{
    Cid, Principal, Resource,
    block::{DAG_PB, RAW},
};

pub(crate) use self::{
    authority::Chain,
    backlog::has_backlog,
    budget::{EVERYONE, Workload},
    grants::chains_through,
    removal::Aftermath,
    rules::Rules,
    settle::misfits,
};
use self::{authority::Known, backlog::Backlog, reach::Reach, settle::Need, verified::Facts};
pub use self::{
    feed::Feed,
    ingest::{Arrival, Outcome, Refusal, Source},
    verified::Verified,
};
use crate::{
    Clock, Policy, Result, Standing, Status,
    masks::Matcher,
    model::{BlobId, BlobRow, KeyId, LabelId, Map, ResourceId, Set},
    packs::{Appender, Packs},
    sql::{Sql, cid_columns, write_numbers},
    turns::Slice,
};

/// How many revisions the journal keeps. A cached set that is further behind is built again.
const JOURNAL_REVISIONS: i64 = 4096;

/// What a transaction has changed, for the caches and the indexes that follow it.
#[derive(Default)]
pub(crate) struct Changes {
    /// Blobs that may have become readable.
    pub(crate) touched: Vec<BlobId>,
    /// Resources about which anything changed.
    active: Set<ResourceId>,
    /// Resources from which something may have been taken.
    pub(crate) withdrawn: Set<ResourceId>,
    /// Someone may have lost a blob.
    pub(crate) narrowed: bool,
    /// Someone's spaces, paths or exclusions may differ.
    pub(crate) rights: bool,
}

impl Changes {
    fn absorb(&mut self, Self { touched, active, withdrawn, narrowed, rights }: Self) {
        self.touched.extend(touched);
        self.active.extend(active);
        self.withdrawn.extend(withdrawn);
        self.narrowed |= narrowed;
        self.rights |= rights;
    }
}

/// One write transaction, and what it has looked up so far.
pub(crate) struct Tx<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) packs: &'a Packs,
    pub(crate) policy: Policy,
    pub(crate) changes: Changes,
    pub(crate) masks: Matcher,
    pub(crate) appender: Option<Appender>,
    /// Without one, it is never cut short.
    pub(crate) slice: Option<Slice>,
    rules: Rules,

    is_anyone_charged: Option<bool>,
    is_any_contestable: Option<bool>,
    /// While a stranger's blob is indexed, what its records cost so far.
    derived: Option<u64>,
    /// The work done for strangers.
    strangers_steps: u64,
    backlog: Backlog,
    /// DagPB blobs whose bytes may be held as Raw.
    twins: Vec<BlobId>,
    /// What is known of the blobs that began to wait in this transaction, so that they are not decoded again.
    waiting: Map<BlobId, Facts>,
    /// Labels that have lost an anchor, and must flow again from those that are left.
    orphaned: Set<LabelId>,
    /// Spaces whose site may be another now.
    rehomed: Set<KeyId>,
    principals: Map<Principal, KeyId>,
    known: Known,
    /// Indexed Changes that were looked up lately, since a history names each a few times in a row.
    changes_met: Map<Cid, Need>,
    /// Accounts whose rights have changed since their labels were rated.
    unrated: Set<(KeyId, Reach)>,
    /// Labels that have taken over another's records.
    merged: Set<LabelId>,
}

impl<'a> Tx<'a> {
    pub(crate) fn begin(db: &'a Connection, packs: &'a Packs) -> Result<Self> {
        Ok(Self {
            db,
            packs,
            policy: Policy::read(db)?,
            changes: Changes::default(),
            masks: Matcher::read(db)?,
            appender: None,
            slice: None,
            rules: Rules::read(db)?,

            is_anyone_charged: None,
            is_any_contestable: None,
            derived: None,
            strangers_steps: 0,
            backlog: Backlog::default(),
            twins: Vec::new(),
            waiting: Map::default(),
            orphaned: Set::default(),
            rehomed: Set::default(),
            principals: Map::default(),
            known: Known::default(),
            changes_met: Map::default(),
            unrated: Set::default(),
            merged: Set::default(),
        })
    }

    /// Does the work that is done once for many blobs.
    fn catch_up(&mut self) -> Result<()> {
        for label in std::mem::take(&mut self.orphaned) {
            self.reflow(label)?;
        }
        self.update_ratings()?;
        for space in std::mem::take(&mut self.rehomed) {
            self.update_site(space)?;
        }
        Ok(())
    }

    /// Stores some of the operator's blobs, and does all that follows from them, so that the gate can be asked at once.
    /// The transaction must be no slice, and not be behind.
    pub(crate) fn take_own(&mut self, blobs: Vec<Verified>, workload: &Workload) -> Result<Vec<Outcome>> {
        let mut outcomes = Vec::new();
        for blob in blobs {
            let taken = self.take_one(blob, &Source::Operator, workload)?;
            outcomes.push(taken.unwrap_or_else(|(refusal, _)| Outcome::Refused(refusal)));
            self.follow_up(workload)?;
        }
        self.catch_up().map(|()| outcomes)
    }

    /// Whether it leaves work for a later transaction.
    pub(crate) fn has_put_off(&self) -> bool {
        self.backlog.has_put_off
    }

    /// Completes the transaction's work, and returns the new clock if it moved.
    pub(crate) fn finish(mut self) -> Result<Option<Clock>> {
        self.catch_up()?;
        if let Some(appender) = self.appender.take() {
            appender.finish(self.db)?;
        }
        let Changes { mut touched, mut active, withdrawn, narrowed, rights } = self.changes;
        active.extend(&withdrawn);
        if touched.is_empty() && active.is_empty() && !narrowed && !rights {
            return Ok(None);
        }
        let db = self.db;
        db.run(
            "UPDATE clock SET revision = revision + 1, epoch = epoch + ?, rights_epoch = rights_epoch + ?",
            (narrowed, narrowed || rights),
        )?;
        let clock = Clock::read(db)?;
        touched.sort_unstable();
        touched.dedup();
        let ids = write_numbers(touched.iter().map(|id| id.0));
        db.run("INSERT INTO journal VALUES (?, ?)", (clock.revision, ids))?;
        db.run("DELETE FROM journal WHERE revision <= ?", [clock.revision - JOURNAL_REVISIONS])?;
        withdrawn.into_iter().try_for_each(|resource| crate::search::withdraw(db, resource))?;
        for resource in active {
            db.run("INSERT OR REPLACE INTO activity VALUES (?, ?, 1)", (resource, clock.revision))?;
        }
        Ok(Some(clock))
    }

    /// Notes that something may have been taken from a resource.
    pub(crate) fn withdraw(&mut self, resource: ResourceId) {
        self.changes.withdrawn.insert(resource);
    }

    /// Notes that someone may have lost this blob.
    pub(crate) fn withdraw_blob(&mut self, blob: BlobId) -> Result<()> {
        let sql = "SELECT l.resource FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ?";
        let resources: Vec<ResourceId> = self.db.values(sql, [blob])?;
        self.changes.narrowed |= !resources.is_empty();
        self.changes.withdrawn.extend(&resources);
        Ok(())
    }

    /// Notes that anyone may have lost anything.
    pub(crate) fn withdraw_everything(&mut self) -> Result<()> {
        self.changes.narrowed = true;
        self.changes.withdrawn.extend(self.db.values::<ResourceId>("SELECT id FROM resources", ())?);
        Ok(())
    }

    fn principal_id(&mut self, principal: Principal) -> Result<KeyId> {
        if let Some(&id) = self.principals.get(&principal) {
            return Ok(id);
        }
        let id = match KeyId::find(self.db, &principal)? {
            Some(id) => id,
            None => {
                // Rights are held as ids, and a subject may have proved this account before any blob named it.
                self.changes.rights = true;
                self.db.add("INSERT INTO principals (key) VALUES (?)", [principal.as_bytes()])?
            }
        };
        self.principals.insert(principal, id);
        Ok(id)
    }

    fn resource_id(&mut self, resource: &Resource) -> Result<ResourceId> {
        let key = (self.principal_id(resource.space())?, resource.path());
        if let Some(id) = self.db.value("SELECT id FROM resources WHERE space = ? AND path = ?", key)? {
            return Ok(id);
        }
        let folded = Some(scrim_proto::text::nfc(resource.path())).filter(|folded| folded != resource.path());
        let id = self.db.add("INSERT INTO resources (space, path, folded) VALUES (?, ?, ?)", (key.0, key.1, folded))?;
        self.match_resource(id, resource)?;
        Ok(id)
    }

    /// The row of a CID, which is made if there is none.
    fn blob_row(&mut self, cid: &Cid) -> Result<BlobRow> {
        BlobRow::find(self.db, cid)?.map_or_else(|| self.new_blob_row(cid), Ok)
    }

    fn new_blob_row(&mut self, cid: &Cid) -> Result<BlobRow> {
        let twin = match cid.codec() {
            RAW => BlobRow::find(self.db, &Cid::new_v1(DAG_PB, *cid.hash()))?,
            DAG_PB => BlobRow::find(self.db, &Cid::new_v1(RAW, *cid.hash()))?,
            _ => None,
        };
        let ((multihash, codec), standing) = (cid_columns(cid), twin.map_or(Standing::Foreign, |twin| twin.standing));
        let twin = twin.map(|twin| twin.id);
        let sql = "INSERT INTO blobs (multihash, codec, twin, standing) VALUES (?, ?, ?, ?)";
        let id = self.db.add(sql, (multihash, codec, twin, standing))?;
        if twin.is_some() {
            self.db.run("UPDATE blobs SET twin = ? WHERE id = ?", (id, twin))?;
        }
        self.match_name(id, cid)?;
        let (status, codec) = (Status::Missing, cid.codec());
        Ok(BlobRow {
            id,
            status,
            block: None,
            twin,
            kind: None,
            ts: 0,
            signer: None,
            genesis: None,
            standing,
            codec,
            portable: true,
        })
    }
}
