//! The one budget on which all that a stranger causes draws: bytes, rows, text to search, and work.
//!
//! A blob is indexed inside a savepoint, under a meter. If that would take more than its sender has left, it is
//! undone and the blob is not held, so the blobs that are held always have all their records.

use std::{
    net::{IpAddr, Ipv6Addr},
    num::NonZeroUsize,
    time::{Duration, Instant},
};

use lru::LruCache;
use parking_lot::Mutex;

use super::{Refusal, Source, Tx, Verified, authority::Known};
use crate::{
    Result,
    model::{BlobId, BlockId},
    sql::{Sql, meter},
};

/// What a blob's rows, each of its links, and each record that it causes cost the index, in bytes of quota.
pub(super) const BLOB_COST: u64 = 256;
pub(super) const LINK_COST: u64 = 192;
pub(super) const RECORD_COST: u64 = 32;
/// What each chain costs that a grant makes besides its own, with its path: the work of revoking it, which is never refused.
pub(super) const CHAIN_COST: u64 = 128;
/// How much work a byte of quota pays for.
const STEPS_A_BYTE: u64 = 4;
/// The most work for one blob, which cannot be split between transactions.
const MAX_BLOB_STEPS: u64 = 5_000_000;
/// How many peers' quotas one address may use.
const PEERS_AN_ADDRESS: u64 = 2;
/// How long work counts against a sender, beyond what its blobs pay for; and for how many senders it is remembered.
const WORK_COUNTS_FOR: Duration = Duration::from_secs(3600);
const MAX_WORKERS: NonZeroUsize = NonZeroUsize::new(65_536).unwrap();

/// The row of `senders` that counts everyone.
pub(crate) const EVERYONE: &str = "*";

/// Whose shares of the budget something is taken from.
#[derive(Clone)]
pub(super) struct Sender {
    name: String,
    address: Option<String>,
}

impl Sender {
    /// `None` for a source to which no quota applies.
    pub(super) fn of(source: &Source) -> Option<Self> {
        let (name, address) = match source {
            Source::Operator | Source::Pull => return None,
            Source::Push(peer) | Source::PullFrom { peer, .. } => (peer.clone(), None),
            Source::Upload(account) => (account.to_string(), None),
            Source::PushFrom { peer, address } => {
                let network = network_of(*address);
                let name = peer.clone().unwrap_or_else(|| format!("http:{network}"));
                (name, (!address.to_canonical().is_loopback()).then_some(network))
            }
        };
        Some(Self { name, address })
    }

    fn own_shares(&self) -> impl Iterator<Item = &str> {
        [self.name.as_str()].into_iter().chain(self.address.as_deref())
    }
}

/// One subscriber has a whole IPv6 /64.
fn network_of(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => format!("{}/64", Ipv6Addr::from_bits(address.to_bits() >> 64 << 64)),
    }
}

/// The work that senders have caused lately and that no held blob pays for, in bytes of quota.
pub(crate) struct Workload(Mutex<LruCache<String, (Instant, u64)>>);

impl Default for Workload {
    fn default() -> Self {
        let mut recent = LruCache::unbounded();
        recent.resize(MAX_WORKERS);
        Self(Mutex::new(recent))
    }
}

impl Workload {
    pub(crate) fn of(&self, name: &str) -> u64 {
        self.0.lock().peek(name).filter(|(since, _)| since.elapsed() < WORK_COUNTS_FOR).map_or(0, |(_, bytes)| *bytes)
    }

    /// Adds what some steps cost beyond the bytes that were paid.
    pub(super) fn add(&self, sender: &Sender, steps: u64, paid: u64) {
        let bytes = (steps / STEPS_A_BYTE).saturating_sub(paid);
        for name in sender.own_shares().filter(|_| bytes > 0) {
            let mut recent = self.0.lock();
            let entry = recent.get_or_insert_mut(name.to_owned(), || (Instant::now(), 0));
            if entry.0.elapsed() >= WORK_COUNTS_FOR {
                *entry = (Instant::now(), 0);
            }
            entry.1 += bytes;
        }
    }
}

/// What a blob counts for by itself, against whom, and how far that may grow.
pub(super) struct Charge {
    pub(super) sender: Sender,
    pub(super) bytes: u64,
    /// What is left of each share. A revocation has none to keep to.
    room: Vec<(u64, Refusal)>,
}

impl Charge {
    pub(super) fn unlimited(self) -> Self {
        Self { room: Vec::new(), ..self }
    }

    /// The first share that has no room for so many bytes.
    pub(super) fn refusal(&self, bytes: u64) -> Option<Refusal> {
        self.room.iter().find(|(room, _)| bytes > *room).map(|(_, refusal)| *refusal)
    }

    /// Whether a blob will not have to be undone. The first version of a comment without files makes two records at
    /// most, whatever else is held.
    pub(super) fn covers_for_certain(&self, blob: &Verified) -> bool {
        blob.is_plain_comment() && self.refusal(self.bytes + 2 * RECORD_COST).is_none()
    }

    fn max_steps(&self) -> u64 {
        let steps = |(room, _): &(u64, Refusal)| room.saturating_mul(STEPS_A_BYTE).min(MAX_BLOB_STEPS);
        self.room.iter().map(steps).min().unwrap_or(u64::MAX)
    }
}

impl Tx<'_> {
    /// Looks up what a sender has left. A peer counts against the address that it first sent from.
    pub(super) fn charge_for(&self, mut sender: Sender, bytes: u64, workload: &Workload) -> Result<Charge> {
        if let Some(address) = self.db.value("SELECT address FROM senders WHERE name = ?", [&sender.name])? {
            sender.address = address;
        }
        let address_quota = self.policy.peer_quota.saturating_mul(PEERS_AN_ADDRESS);
        let mut room = Vec::new();
        for (name, quota, refusal) in [
            (Some(sender.name.as_str()), self.policy.peer_quota, Refusal::PeerQuota),
            (sender.address.as_deref(), address_quota, Refusal::AddressQuota),
            (Some(EVERYONE), self.policy.total_quota, Refusal::TotalQuota),
        ] {
            let Some(name) = name else { continue };
            let charged: i64 = self.db.value("SELECT charged FROM senders WHERE name = ?", [name])?.unwrap_or(0);
            room.push((quota.saturating_sub(charged.unsigned_abs() + workload.of(name)), refusal));
        }
        Ok(Charge { sender, bytes, room })
    }

    /// Who pays for a held block, if anyone does, and how much so far.
    pub(super) fn payer_of(&mut self, block: Option<BlockId>) -> Result<Option<(Sender, u64)>> {
        let is_anyone_charged = match self.is_anyone_charged {
            Some(known) => known,
            None => *self.is_anyone_charged.insert(self.db.any("SELECT 1 FROM senders", ())?),
        };
        if !is_anyone_charged {
            return Ok(None);
        }
        let sql = "SELECT s.name, s.address, k.charge FROM blocks k JOIN senders s ON s.id = k.sender WHERE k.id = ?";
        let payer: Option<(String, Option<String>, i64)> = self.db.row(sql, [block])?;
        Ok(payer.map(|(name, address, bytes)| (Sender { name, address }, bytes.unsigned_abs())))
    }

    /// The charge for indexing a blob that waited. It may use as much again as it has paid, so that a full quota
    /// does not undo an ordinary one.
    pub(super) fn charge_after_waiting(&self, sender: Sender, paid: u64, workload: &Workload) -> Result<Charge> {
        let mut charge = self.charge_for(sender, 0, workload)?;
        charge.room.iter_mut().for_each(|(room, _)| *room = room.saturating_add(paid));
        Ok(charge)
    }

    /// Indexes a blob on its sender's account, or else leaves all as it was. `work` returns the blob and its block.
    pub(super) fn on_account(
        &mut self,
        charge: &Charge,
        paid: u64,
        workload: &Workload,
        work: impl FnOnce(&mut Self) -> Result<(BlobId, BlockId)>,
    ) -> Result<Result<BlobId, Refusal>> {
        self.db.run("SAVEPOINT blob", ())?;
        let changes = std::mem::take(&mut self.changes);
        let rehomed = std::mem::take(&mut self.rehomed);
        let unrated = std::mem::take(&mut self.unrated);
        let woken = self.backlog.woken.len();
        self.derived = Some(0);

        let limit = charge.max_steps();
        let (result, steps) =
            meter::measure(limit, || work(self).and_then(|stored| self.spread_whole().map(|()| stored)));
        let bytes = charge.bytes + self.derived.take().unwrap_or(0);
        self.strangers_steps += steps;
        let own_changes = std::mem::replace(&mut self.changes, changes);
        let own_rehomed = std::mem::replace(&mut self.rehomed, rehomed);
        let own_unrated = std::mem::replace(&mut self.unrated, unrated);

        let refusal = match (result, charge.refusal(bytes)) {
            _ if steps > limit => charge.refusal(steps.div_ceil(STEPS_A_BYTE)).unwrap_or(Refusal::TooCostly),
            (Err(error), _) => return Err(error),
            (Ok(_), Some(refusal)) => refusal,
            (Ok((blob, block)), None) => {
                self.db.run("RELEASE blob", ())?;
                self.changes.absorb(own_changes);
                self.rehomed.extend(own_rehomed);
                self.unrated.extend(own_unrated);
                workload.add(&charge.sender, steps, paid + bytes);
                return self.charge(blob, block, &charge.sender, bytes).map(|()| Ok(blob));
            }
        };
        self.db.run("ROLLBACK TO blob", ())?;
        self.db.run("RELEASE blob", ())?;
        // The ids of the rows that are gone will be given out again.
        self.principals.clear();
        self.known = Known::default();
        self.changes_met.clear();
        self.waiting.clear();
        self.twins.clear();
        self.backlog.woken.truncate(woken);
        self.backlog.records.iter_mut().for_each(Vec::clear);
        self.is_anyone_charged = None;
        // Large bytes stay in their pack until `gc`.
        workload.add(&charge.sender, steps.max(charge.bytes * STEPS_A_BYTE), 0);
        Ok(Err(refusal))
    }

    /// Indexes a [plain](Charge::covers_for_certain) blob on its sender's account, without the cost of a savepoint.
    pub(super) fn on_credit(
        &mut self,
        charge: &Charge,
        workload: &Workload,
        work: impl FnOnce(&mut Self) -> Result<(BlobId, BlockId)>,
    ) -> Result<BlobId> {
        self.derived = Some(0);
        let (result, steps) = meter::measure(u64::MAX, || work(self));
        let bytes = charge.bytes + self.derived.take().unwrap_or(0);
        self.strangers_steps += steps;
        workload.add(&charge.sender, steps, bytes);
        let (blob, block) = result?;
        self.charge(blob, block, &charge.sender, bytes).map(|()| blob)
    }

    /// Counts more bytes of a block against its sender, unless it gained a member's record while it was indexed.
    fn charge(&mut self, blob: BlobId, block: BlockId, sender: &Sender, bytes: u64) -> Result<()> {
        let sql = "SELECT 1 FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob = ? AND l.standing > 0";
        if bytes == 0 || self.db.any(sql, [blob])? {
            return Ok(());
        }
        self.is_anyone_charged = Some(true);
        self.add_to_shares(sender, bytes.cast_signed())?;
        let sql =
            "UPDATE blocks SET sender = (SELECT id FROM senders WHERE name = ?), charge = charge + ? WHERE id = ?";
        self.db.run(sql, (&sender.name, bytes.cast_signed(), block)).map(drop)
    }

    /// Stops counting a block against its sender.
    pub(crate) fn discharge(&mut self, block: Option<BlockId>) -> Result<()> {
        let Some((sender, bytes)) = self.payer_of(block)? else { return Ok(()) };
        self.db.run("UPDATE blocks SET sender = NULL, charge = 0 WHERE id = ?", [block])?;
        self.add_to_shares(&sender, -bytes.cast_signed())
    }

    fn add_to_shares(&self, sender: &Sender, bytes: i64) -> Result<()> {
        for name in sender.own_shares().chain([EVERYONE]) {
            self.db.run(
                "INSERT INTO senders (name, charged, address) VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET charged = charged + ?2",
                (name, bytes, sender.address.as_ref().filter(|_| name == sender.name)),
            )?;
            if bytes < 0 {
                self.db.run("DELETE FROM senders WHERE name = ? AND charged <= 0", [name])?;
            }
        }
        Ok(())
    }
}
