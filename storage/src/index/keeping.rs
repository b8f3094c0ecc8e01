//! What an account's exclusion does to the index as it begins and as it ends.

use scrim_proto::{Principal, Resource};

use super::{Tx, authority::Known, reach::Reach};
use crate::{
    Result,
    exclusions::ExclusionIds,
    model::{KeyId, LabelId},
    sql::Sql,
};

/// The account `?1`, its agents, and if the space `?2` is its own, that space's members.
const KEPT_SIGNERS: &str = "
    SELECT ?1 UNION SELECT delegate FROM capabilities WHERE issuer = ?1 AND role = 'AGENT' AND NOT revoked
    UNION SELECT account FROM members WHERE space = ?1 AND ?1 = ?2";

impl Tx<'_> {
    /// Lists what a new exclusion keeps: all that is indexed of the accounts whose rights it can cut.
    pub(crate) fn begin_exclusion(&mut self, id: i64, account: Principal, resource: &Resource) -> Result<()> {
        let (account, space) = self.follow_exclusion(account, resource)?;
        for signer in self.db.values::<KeyId>(KEPT_SIGNERS, (account, space))? {
            self.db.run(
                "INSERT OR IGNORE INTO kept_blobs
                 SELECT v.blob, ?1 FROM labels l JOIN blob_visibility v ON v.label = l.id WHERE l.signer = ?2 AND v.own
                 UNION ALL SELECT c.blob, ?1 FROM site_claims c CROSS JOIN blobs b ON b.id = c.blob WHERE b.signer = ?2",
                (id, signer),
            )?;
            // Every anchor of these labels is kept, so no record moves. The new id is the highest.
            self.db.run("UPDATE labels SET kept = kept || ? || ' ' WHERE signer = ?", (id, signer))?;
        }
        Ok(())
    }

    /// Follows the removal of an exclusion's row. What was signed meanwhile counts from now on.
    pub(crate) fn end_exclusion(&mut self, id: i64, account: Principal, resource: &Resource) -> Result<()> {
        let labels: Vec<(LabelId, ExclusionIds)> = self.db.rows(
            "SELECT DISTINCT l.id, l.kept FROM kept_blobs k CROSS JOIN blob_visibility v ON v.blob = k.blob AND v.own
             CROSS JOIN labels l ON l.id = v.label WHERE k.exclusion = ?",
            [id],
        )?;
        self.db.run("DELETE FROM kept_blobs WHERE exclusion = ?", [id])?;
        for (label, kept) in labels {
            let kept = kept.without(id);
            let alike: Option<LabelId> = self.db.value(
                "SELECT other.id FROM labels l JOIN labels other USING (resource, type, series, signer, audience, basis)
                 WHERE l.id = ? AND other.kept = ?",
                (label, &kept),
            )?;
            alike.map_or(Ok(()), |alike| self.merge_label(alike, label))?;
            self.db.run("UPDATE labels SET kept = ? WHERE id = ?", (kept, label))?;
        }
        self.follow_exclusion(account, resource).map(drop)
    }

    /// Gives one label's records to another that now says the same.
    fn merge_label(&mut self, from: LabelId, into: LabelId) -> Result<()> {
        self.db.run(
            "INSERT INTO blob_visibility SELECT blob, ?2, own FROM blob_visibility WHERE label = ?1
             ON CONFLICT DO UPDATE SET own = own OR excluded.own",
            (from, into),
        )?;
        self.db.run("DELETE FROM blob_visibility WHERE label = ?", [from])?;
        self.db.run("UPDATE OR REPLACE pending_records SET label = ?2 WHERE label = ?1", (from, into))?;
        self.db.run("DELETE FROM labels WHERE id = ?", [from])?;
        self.merged.insert(into);
        Ok(())
    }

    /// Has every anchor rated again whose signer has a chain through an account. Returns the ids of the account
    /// and of the resource's space.
    fn follow_exclusion(&mut self, account: Principal, resource: &Resource) -> Result<(KeyId, KeyId)> {
        self.known = Known::default();
        let space = self.principal_id(resource.space())?;
        self.rehomed.insert(space);
        let account = self.principal_id(account)?;
        // Its own space's grantees include its agents.
        for signer in self.db.values("SELECT account FROM grantees WHERE space = ?1 UNION SELECT ?1", [account])? {
            self.rate_again(signer, Reach::All);
        }
        Ok((account, space))
    }
}
