//! The link guard's bookkeeping: each label's standing, and each blob's highest.

use std::rc::Rc;

use scrim_proto::{Cid, Kind, Principal, Space};

use super::Tx;
use crate::{
    Error, Result, Standing, Status,
    model::{Basis, BlobId, BlobRow, BlockId, KeyId, LabelId, Origin, Place, found},
    sql::Sql,
};

/// Where in the home spaces an account may write.
#[derive(Clone, Default)]
pub(super) struct Trust(Rc<[Place]>);

impl Trust {
    pub(super) fn writes(&self) -> bool {
        !self.0.is_empty()
    }
}

impl Tx<'_> {
    pub(super) fn is_home(&self, space: Space) -> Result<bool> {
        self.db.any("SELECT 1 FROM homes WHERE space = ?", [space.as_bytes()])
    }

    pub(super) fn is_home_writer(&mut self, account: Principal) -> Result<bool> {
        match KeyId::find(self.db, &account)? {
            Some(id) => Ok(self.trust(id)?.writes()),
            None => self.is_home(account),
        }
    }

    pub(super) fn trust(&mut self, account: KeyId) -> Result<Trust> {
        if let Some(trust) = self.trust.get(&account) {
            return Ok(trust.clone());
        }
        // An agent that an excluded account names afterwards gains no standing, not even for what it has signed already.
        let places = self.db.rows(
            "SELECT m.space, m.path
             FROM (SELECT space, path, agency FROM members WHERE account = ?1 UNION ALL SELECT ?1, '', NULL) m
             JOIN principals p ON p.id = m.space WHERE p.key IN (SELECT space FROM homes)
               AND NOT EXISTS (SELECT 1 FROM blobs b JOIN blocks k ON k.id = b.block WHERE b.id = m.agency AND k.origin = ?2)",
            (account, Origin::Distrusted),
        )?;
        let trust = Trust(places.into_iter().map(|(space, path)| Place { space, path }).collect());
        self.trust.insert(account, trust.clone());
        Ok(trust)
    }

    /// The standing of an anchor, and the path that makes its signer a writer there if that is all it is.
    pub(super) fn standing_of(
        &mut self,
        signer: KeyId,
        at: &Place,
        basis: Basis,
    ) -> Result<(Standing, Option<String>)> {
        let Trust(places) = if basis == Basis::Distrusted { Trust::default() } else { self.trust(signer)? };
        if basis == Basis::Approved || places.iter().any(|place| place.path.is_empty()) {
            return Ok((Standing::Member, None));
        }
        let path = places.iter().filter(|place| place.contains(at)).map(|place| &place.path).min().cloned();
        Ok((if path.is_some() || basis == Basis::Operator { Standing::Local } else { Standing::Foreign }, path))
    }

    /// Raises the standing that a record needs in order to count on a blob and on its twin.
    pub(super) fn raise_standing(&mut self, row: &BlobRow, standing: Standing) -> Result<()> {
        for blob in [row.id].into_iter().chain(row.twin) {
            if self.db.run("UPDATE blobs SET standing = ?1 WHERE id = ?2 AND standing < ?1", (standing, blob))? > 0 {
                self.withdraw_blob(blob)?;
            }
        }
        Ok(())
    }

    /// Works out a blob's standing again, after one of its records changed or went.
    pub(super) fn reweigh(&mut self, blob: BlobId) -> Result<()> {
        let row = BlobRow::get(self.db, blob)?;
        let (highest, origin): (Option<Standing>, Option<Origin>) = found(self.db.row(
            "SELECT (SELECT max(l.standing) FROM blob_visibility v JOIN labels l ON l.id = v.label WHERE v.blob IN (?1, ?2)),
                    (SELECT max(k.origin) FROM blobs b JOIN blocks k ON k.id = b.block WHERE b.id IN (?1, ?2))",
            (blob, row.twin),
        )?)?;
        let standing = highest.max(origin.map(Origin::floor)).unwrap_or(Standing::Foreign);
        if highest > Some(Standing::Foreign) {
            self.discharge(row.block)?;
        }
        for blob in [blob].into_iter().chain(row.twin) {
            self.db.run("UPDATE blobs SET standing = ? WHERE id = ?", (standing, blob))?;
            self.withdraw_blob(blob)?;
        }
        Ok(())
    }

    /// Works out again the standing of everything that an account signed.
    pub(super) fn restand(&mut self, signer: KeyId) -> Result<()> {
        self.trust.remove(&signer);
        let labels: Vec<(LabelId, KeyId, String, Basis, Standing, Option<String>)> = self.db.rows(
            "SELECT l.id, r.space, r.path, l.basis, l.standing, l.writer_path FROM labels l JOIN resources r ON r.id = l.resource WHERE l.signer = ?",
            [signer],
        )?;
        let mut blobs = Vec::new();
        for (label, space, path, basis, standing, writer_path) in labels {
            let now = self.standing_of(signer, &Place { space, path }, basis)?;
            if now != (standing, writer_path) {
                self.db.run("UPDATE labels SET standing = ?, writer_path = ? WHERE id = ?", (now.0, now.1, label))?;
                blobs.extend(self.db.values::<BlobId>("SELECT blob FROM blob_visibility WHERE label = ?", [label])?);
            }
        }
        blobs.sort_unstable();
        blobs.dedup();
        blobs.into_iter().try_for_each(|blob| self.reweigh(blob))
    }

    /// Follows a space's becoming, or ceasing to be, a home space.
    pub(crate) fn home_changed(&mut self, space: Space) -> Result<()> {
        self.changes.rights = true;
        let Some(space) = KeyId::find(self.db, &space)? else { return Ok(()) };
        let accounts: Vec<KeyId> =
            self.db.values("SELECT account FROM members WHERE space = ?1 UNION SELECT ?1", [space])?;
        accounts.into_iter().try_for_each(|account| self.restand(account))
    }

    /// Notes that a held blob has come again, from a source that may be more trusted than its first.
    pub(super) fn raise_origin(&mut self, row: &BlobRow, block: BlockId, origin: Origin) -> Result<()> {
        if self.db.run("UPDATE blocks SET origin = ?1 WHERE id = ?2 AND origin < ?1", (origin, block))? == 0 {
            return Ok(());
        }
        self.raise_standing(row, origin.floor())?;
        if origin == Origin::Operator {
            self.discharge(Some(block))?;
        }
        if let Some(delegate) = self.db.value("SELECT delegate FROM capabilities WHERE blob = ?", [row.id])? {
            self.restand(delegate)?;
        }
        self.reanchor(row)
    }

    /// Gives an anchor a member's standing, or takes that back.
    pub(crate) fn approve(&mut self, cid: &Cid, approved: bool) -> Result<()> {
        let row = BlobRow::find(self.db, cid)?.filter(|row| row.status != Status::Missing);
        let row = row.ok_or_else(|| Error::Request(format!("{cid} is not held here")))?;
        if !matches!(row.kind, Some(Kind::Ref | Kind::Comment | Kind::Profile)) {
            return Err(Error::Request(format!(
                "{cid} is not a Ref, a Comment or a Profile: `scrim why {cid}` names its anchors"
            )));
        }
        match self.db.run("UPDATE blocks SET approved = ?1 WHERE id = ?2 AND approved != ?1", (approved, row.block))? {
            0 => Ok(()),
            _ => self.reanchor(&row),
        }
    }
}
