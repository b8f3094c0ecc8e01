//! Who uses the quota.

use serde::Serialize;

use crate::{
    Operator, Result,
    index::EVERYONE,
    sql::{Sql, meter},
};

/// How many senders are listed.
const LISTED: u32 = 20;

/// What one sender, or all the senders at one address, use of the quota.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct QuotaUse {
    /// A peer id, an account that uploads, `http:` and the address of anonymous requests, or an address.
    pub sender: String,
    /// The address in whose share it counts too.
    pub address: Option<String>,
    /// What its held blobs count for.
    pub bytes: u64,
    /// What its work of the last hour counts for besides, in bytes.
    pub work: u64,
}

impl Operator {
    /// How many bytes count against the quota.
    pub fn quota_used(&self) -> Result<u64> {
        let charged = self.0.database.snapshot()?.value("SELECT charged FROM senders WHERE name = ?", [EVERYONE])?;
        Ok(charged.map_or(0, i64::unsigned_abs))
    }

    /// The twenty senders and addresses whose blobs count for most.
    pub fn quota_users(&self) -> Result<Vec<QuotaUse>> {
        let sql = "SELECT name, address, charged FROM senders WHERE name != ? ORDER BY charged DESC, name LIMIT ?";
        let rows: Vec<(String, Option<String>, i64)> = self.0.database.snapshot()?.rows(sql, (EVERYONE, LISTED))?;
        let used = |(sender, address, bytes): (String, _, i64)| QuotaUse {
            work: self.0.workload.of(&sender),
            bytes: bytes.unsigned_abs(),
            sender,
            address,
        };
        Ok(rows.into_iter().map(used).collect())
    }

    /// How many steps some work takes in the index, on this thread.
    #[doc(hidden)]
    pub fn count_steps(work: impl FnOnce()) -> u64 {
        meter::measure(u64::MAX, work).1
    }
}
