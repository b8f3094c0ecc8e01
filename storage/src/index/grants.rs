//! Records grants and revocations, in either order, and finds the accounts whose rights they change.

use std::{collections::BTreeSet, rc::Rc};

use scrim_proto::{Blob, Cid, Principal, blob::Role};

use super::{
    Tx,
    authority::is_home_id,
    budget::CHAIN_COST,
    reach::{Reach, Turn},
};
use crate::{
    Result,
    model::{BlobId, KeyId},
    sql::Sql,
};

/// What a Capability grants, and the names by which a revocation may know it.
#[derive(Debug)]
pub(super) struct Grant {
    delegate: Principal,
    role: Role,
    message: [u8; 32],
    hashes: Vec<Vec<u8>>,
}

impl Grant {
    pub(super) fn new(delegate: Principal, role: Role, encoded: &[u8]) -> Option<Self> {
        let hashes = Blob::hashes_of_copies(encoded).iter().map(|hash| hash.to_bytes()).collect();
        Some(Self { delegate, role, message: Blob::message_digest(encoded)?, hashes })
    }
}

/// A chain, revoked or not, of which some grant is a link.
struct Linked {
    space: KeyId,
    account: KeyId,
    top: Rc<str>,
}

impl Tx<'_> {
    pub(super) fn note_grant(&mut self, blob: BlobId, issuer: KeyId, grant: &Grant, path: &str) -> Result<()> {
        let delegate = self.principal_id(grant.delegate)?;
        let role = grant.role.name();
        let repeat = self.is_granted(issuer, delegate, path, role)?;
        self.db.run(
            "INSERT INTO capabilities (blob, issuer, delegate, role, path, message, revoked, repeat) VALUES (?, ?, ?, ?, ?, ?, 0, ?)",
            (blob, issuer, delegate, role, path, grant.message, repeat),
        )?;
        for hash in &grant.hashes {
            self.db.run("INSERT OR IGNORE INTO grant_names VALUES (?, ?)", (hash, grant.message))?;
        }
        if !repeat {
            let chains = self.chains_of_grant(issuer, delegate, path, role)?;
            if let Some(derived) = &mut self.derived {
                *derived += chains.iter().skip(1).map(|chain| CHAIN_COST + chain.top.len() as u64).sum::<u64>();
            }
            for (space, account) in self.follow_chains(issuer, delegate, chains, Turn::Began)? {
                self.end_waits(space, account, (space == issuer).then_some(path))?;
            }
        }
        let revocations: Vec<BlobId> =
            self.db.values("SELECT revocation FROM revoked_grants WHERE capability = ?", [blob])?;
        if !revocations.is_empty() {
            self.changes.touched.extend(revocations);
            self.revoke(issuer, &grant.message)?;
        }
        Ok(())
    }

    fn is_granted(&self, issuer: KeyId, delegate: KeyId, path: &str, role: &str) -> Result<bool> {
        self.db.any(
            "SELECT 1 FROM capabilities WHERE delegate = ? AND repeat = 0 AND issuer = ? AND path = ? AND role = ? AND NOT revoked",
            (delegate, issuer, path, role),
        )
    }

    /// Wakes what an account signed at a path and below, or with `None` wherever it has been let write in the space.
    fn end_waits(&mut self, space: KeyId, account: KeyId, top: Option<&str>) -> Result<()> {
        let tops: Vec<String> = match top {
            Some(top) => vec![top.to_owned()],
            None if !self.db.any("SELECT 1 FROM grant_waits WHERE signer = ? AND space = ?", (account, space))? => {
                Vec::new()
            }
            None => self.db.values("SELECT path FROM grantees WHERE space = ? AND account = ?", (space, account))?,
        };
        for top in tops {
            // `0` is the character after `/`.
            for sql in [
                "DELETE FROM grant_waits WHERE signer = ?1 AND space = ?2 AND path = ?3 RETURNING blob",
                "DELETE FROM grant_waits WHERE signer = ?1 AND space = ?2 AND path >= ?3 || '/' AND path < ?3 || '0' RETURNING blob",
            ] {
                self.backlog.woken.extend(self.db.values::<BlobId>(sql, (account, space, &top))?);
            }
        }
        Ok(())
    }

    pub(super) fn note_revocation(&mut self, blob: BlobId, issuer: KeyId, grant: &Cid) -> Result<()> {
        let hash = grant.hash().to_bytes();
        self.db.run("INSERT INTO revocations VALUES (?, ?, ?)", (blob, issuer, &hash))?;
        match self.db.value::<Vec<u8>>("SELECT message FROM grant_names WHERE hash = ?", [&hash])? {
            Some(message) => self.revoke(issuer, &message),
            None => Ok(()),
        }
    }

    /// Undoes a grant on which no anchor stands, or a revocation of no held grant.
    pub(super) fn forget_capability(&mut self, blob: BlobId) -> Result<()> {
        self.db.run("DELETE FROM revocations WHERE blob = ?", [blob])?;
        let sql = "SELECT issuer, delegate, path, role, message FROM capabilities WHERE blob = ?";
        let Some((issuer, delegate, path, role, message)) =
            self.db.row::<(_, _, String, String, Vec<u8>)>(sql, [blob])?
        else {
            return Ok(());
        };
        self.follow_chains(issuer, delegate, self.chains_of_grant(issuer, delegate, &path, &role)?, Turn::Ended)?;
        if self.cuts()?.iter().any(|cut| cut.account == issuer) {
            self.rate_again(delegate, Reach::Void);
        }
        self.db.run("DELETE FROM capabilities WHERE blob = ?", [blob])?;
        let sql =
            "DELETE FROM grant_names WHERE message = ?1 AND NOT EXISTS (SELECT 1 FROM capabilities WHERE message = ?1)";
        self.db.run(sql, [message])?;
        self.pick_among_repeats(issuer, delegate, &path, &role)
    }

    /// Of the rows that grant the same, one that is revoked and one that is not stand for the rest.
    fn pick_among_repeats(&self, issuer: KeyId, delegate: KeyId, path: &str, role: &str) -> Result<()> {
        for revoked in [true, false] {
            self.db.run(
                "UPDATE capabilities SET repeat = 0 WHERE blob = (
                     SELECT blob FROM capabilities WHERE delegate = ? AND repeat IN (0, 1) AND issuer = ? AND path = ?
                     AND role = ? AND revoked = ? ORDER BY repeat LIMIT 1)",
                (delegate, issuer, path, role, revoked),
            )?;
        }
        Ok(())
    }

    /// Voids every held copy of one signed message, if this issuer signed it.
    fn revoke(&mut self, issuer: KeyId, message: &[u8]) -> Result<()> {
        let copies: Vec<(KeyId, String, String)> = self.db.rows(
            "UPDATE capabilities SET revoked = 1, repeat = 1 WHERE message = ? AND +issuer = ? AND NOT revoked
             RETURNING delegate, path, role",
            (message, issuer),
        )?;
        let Some((delegate, path, role)) = copies.first() else { return Ok(()) };
        self.pick_among_repeats(issuer, *delegate, path, role)?;
        self.changes.rights = true;
        // The comments of an excluded account's agent are void in a space that no chain need lead to.
        let sql = "SELECT 1 FROM capabilities c CROSS JOIN kept_blobs k ON k.blob = c.blob WHERE c.message = ?";
        if role == Role::Agent.name() && self.db.any(sql, [message])? {
            self.rate_again(*delegate, Reach::Void);
        }
        if self.is_granted(issuer, *delegate, path, role)? {
            return Ok(());
        }
        let chains = self.chains_of_grant(issuer, *delegate, path, role)?;
        for (_, account) in self.follow_chains(issuer, *delegate, chains, Turn::Ended)? {
            // Sets hold what other software refuses only if a member signed it.
            let sql = "SELECT 1 FROM blobs WHERE signer = ? AND unportable IS NOT NULL";
            self.changes.narrowed |= self.db.any(sql, [account])?;
        }
        Ok(())
    }

    /// The chains of which a held grant is a link. The first is the one that it makes by itself.
    fn chains_of_grant(&self, issuer: KeyId, delegate: KeyId, path: &str, role: &str) -> Result<Vec<Linked>> {
        let top = Rc::<str>::from(path);
        let sql = "SELECT delegate FROM capabilities WHERE issuer = ? AND repeat = 0 AND role = 'AGENT'";
        let accounts = [delegate].into_iter().chain(self.db.values(sql, [delegate])?);
        let mut chains = Vec::from_iter(accounts.map(|account| Linked { space: issuer, account, top: top.clone() }));
        if role == Role::Agent.name() {
            let sql = "SELECT issuer, path FROM capabilities WHERE delegate = ? AND repeat = 0";
            let granted: Vec<(KeyId, String)> = self.db.rows(sql, [issuer])?;
            chains.extend(granted.into_iter().map(|(space, top)| Linked { space, account: delegate, top: top.into() }));
        }
        Ok(chains)
    }

    /// Has the anchors rated again on which the chains of a grant bear, and returns each of their spaces and accounts.
    fn follow_chains(
        &mut self,
        issuer: KeyId,
        delegate: KeyId,
        chains: Vec<Linked>,
        turn: Turn,
    ) -> Result<BTreeSet<(KeyId, KeyId)>> {
        self.changes.rights = true;
        self.rate_again(delegate, Reach::Profiles(issuer));
        let mut changed = BTreeSet::new();
        for Linked { space, account, top } in chains {
            self.known.forget(account);
            changed.insert((space, account));
            self.rehomed.extend(top.is_empty().then_some(space));
            if is_home_id(self.db, space)? {
                self.rate_again(account, Reach::All);
            } else if account != space && self.db.any("SELECT 1 FROM labels WHERE signer = ?", [account])? {
                self.rate_again(account, Reach::Below(turn, space, top));
            }
        }
        Ok(changed)
    }
}

/// Whether a revocation by this signer would void a grant that is held and in force.
pub(super) fn would_revoke(db: &rusqlite::Connection, signer: Principal, grant: &Cid) -> Result<bool> {
    db.any(
        // In another order, SQLite would go through all of the signer's grants.
        "SELECT 1 FROM grant_names n CROSS JOIN capabilities c ON c.message = n.message CROSS JOIN principals p ON p.id = c.issuer
         WHERE n.hash = ? AND p.key = ? AND NOT c.revoked",
        (grant.hash().to_bytes(), signer.as_bytes()),
    )
}

/// Each space and account with a chain, revoked or not, of which a held grant by the issuer to the delegate is a link.
pub(crate) fn chains_through(db: &rusqlite::Connection, issuer: KeyId, delegate: KeyId) -> Result<Vec<(KeyId, KeyId)>> {
    db.rows(
        // Going through `grantees` would pair each of the issuer's paths with each of the delegate's agents.
        "SELECT ?1, ?2
         UNION SELECT ?1, delegate FROM capabilities WHERE issuer = ?2 AND repeat = 0 AND role = 'AGENT'
         UNION SELECT issuer, ?2 FROM capabilities WHERE delegate = ?1 AND repeat = 0 AND (?1 = ?2 OR EXISTS (
             SELECT 1 FROM capabilities WHERE delegate = ?2 AND repeat = 0 AND issuer = ?1 AND path = '' AND role = 'AGENT'))",
        (issuer, delegate),
    )
}
